"""A stand-in for an array, which writes down what NumPy is asked to do with it.

So an export holds the package's own formulas, and no second version of them.
"""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np

from corrfit.models import expression as ex
from corrfit.models.rewriting import number

# No language but Python can write infinity in the same way.
LARGEST = 1e300
_OPERATORS = {
    "add": ast.Add,
    "subtract": ast.Sub,
    "multiply": ast.Mult,
    "divide": ast.Div,
    "power": ast.Pow,
}
_NEUTRAL = {"add": 0, "subtract": 0, "multiply": 1, "divide": 1, "power": 1}
_ORDERINGS = {"less": ast.Lt, "less_equal": ast.LtE, "greater": ast.Gt, "greater_equal": ast.GtE}
_FUNCTIONS = {name: name for name in ("exp", "log", "log10", "sqrt", "tanh", "sin", "cos", "tan")}
_FUNCTIONS |= {"arctan": "atan", "absolute": "abs", "minimum": "min", "maximum": "max"}
_COMPOSITE: dict[str, Callable[..., Any]] = {
    "log1p": lambda a: np.log(1 + a),
    "hypot": lambda a, b: np.sqrt(a**2 + b**2),
    "equal": lambda a, b: abs(a - b) <= 0,
}


class NotArithmetic(TypeError):
    """A formula looks something up, or iterates."""


class Symbolic(np.lib.mixins.NDArrayOperatorsMixin):
    """A number, or a vector of `size` numbers."""

    def __init__(self, tree: ast.expr, size: int = 0) -> None:
        self.tree, self.size = tree, size

    def __array_ufunc__(self, function: Any, method: str, *parts: Any, **options: Any) -> Any:
        name = function.__name__
        if method != "__call__" or options:
            raise NotArithmetic(name)
        if name in _COMPOSITE:
            return _COMPOSITE[name](*parts)
        if name in _FUNCTIONS:
            return applied(_FUNCTIONS[name], *parts)
        trees = [tree_of(part) for part in parts]
        if name == "negative":
            return Symbolic(ast.UnaryOp(ast.USub(), trees[0]), self.size)
        if name in _ORDERINGS:
            return Symbolic(ast.Compare(trees[0], [_ORDERINGS[name]()], trees[1:]), size_of(parts))
        if name not in _OPERATORS:
            raise NotArithmetic(name)
        left, right = parts
        if _is(right, _NEUTRAL[name]):
            return left
        if name in ("add", "multiply") and _is(left, _NEUTRAL[name]):
            return right
        return Symbolic(ast.BinOp(trees[0], _OPERATORS[name](), trees[1]), size_of(parts))

    def __array_function__(self, function: Any, _: Any, parts: Any, options: Any) -> "Symbolic":
        if function is not np.where:
            raise NotArithmetic(function.__name__)
        return where(*parts)

    def __array__(self, *_: Any, **options: Any) -> Any:
        raise NotArithmetic("an array")

    def __bool__(self) -> bool:
        raise NotArithmetic("a branch")


def _is(part: Any, value: float) -> bool:
    return not isinstance(part, Symbolic) and part == value


def size_of(parts: Any) -> int:
    return max((part.size for part in parts if isinstance(part, Symbolic)), default=0)


def tree_of(part: Any) -> ast.expr:
    """A test counts as 1 or 0."""
    if isinstance(part, Symbolic):
        return where(part, 1, 0).tree if isinstance(part.tree, ast.Compare) else part.tree
    if isinstance(part, str):
        return ast.Constant(part)
    return number(float(np.clip(part, -LARGEST, LARGEST)))


def applied(function: str, *parts: Any, size: int | None = None) -> Symbolic:
    tree = ex.call(function, *map(tree_of, parts))
    return Symbolic(tree, size_of(parts) if size is None else size)


def where(test: Any, if_so: Any, if_not: Any) -> Any:
    if not isinstance(test, Symbolic):
        return if_so if test else if_not
    tree = ex.call("where", test.tree, tree_of(if_so), tree_of(if_not))
    return Symbolic(tree, size_of([test, if_so, if_not]))
