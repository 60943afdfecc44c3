"""The expression language: parsed with `ast` against a whitelist, and never passed to `eval`.

One tree evaluates on NumPy and on PyTensor, since both modules name their functions alike.
"""

import ast
import operator
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from corrfit.errors import InputError
from corrfit.physics.library import LIBRARY, PACKAGES, unknown_correlation

MAX_LENGTH = 10_000
MAX_DEPTH = 100
FIXED_POINT = "fixed_point"
FIXED_POINT_STEPS = 12
# These put the values at several points of a channel along a new first axis, and sum over it.
# Like the two beside them, they are made by corrfit and cannot be typed.
POINTS, TOTAL = "at_points", "total_over_points"
# From a function's values at -1, 0 and 1, the position of its root.
ROOT_STEP = "root_step"
# A logarithm that is finite at zero, so that exp(n log(0)) is zero and has a slope in n.
FLOORED_LOG, LOG_OF_ZERO = "floored_log", -1e6
CONSTANTS = {"pi": np.pi}
# The fewest and most arguments of each function.
FUNCTIONS = {
    **dict.fromkeys(
        ["exp", "log", "ln", "log10", "sqrt", "abs", "tanh", "sin", "cos", "tan", "atan"], (1, 1)
    ),
    "min": (2, 20),
    "max": (2, 20),
    "where": (3, 3),
    "interp": (3, 3),
}
ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
ORDERINGS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
TYPOGRAPHY = str.maketrans(
    {"^": "**", "−": "-", "×": "*", "·": "*", "²": "**2", "³": "**3", "\n": " "}
)


def syntax_tree(text: str, place: str) -> ast.expr:
    """Python's tree for `text`, within the limits. The caller must whitelist its nodes."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"{place} is over the limit of {MAX_LENGTH:,} characters.")
    too_deep = InputError(f"{place} is nested over the limit of {MAX_DEPTH} levels.")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text.strip(), mode="eval").body
    except (RecursionError, MemoryError):
        raise too_deep from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise too_deep from None
        at = getattr(error, "offset", None)
        where = f" near character {at}" if at else ""
        raise InputError(
            f"{place}: cannot read '{text.strip()}'{where}. Check the brackets, write * for each "
            "product, and use no Python keyword (such as lambda) as a name."
        ) from None
    level: list[ast.AST] = [tree]
    for _ in range(MAX_DEPTH + 1):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise too_deep
    return tree


def parse(text: str, place: str) -> ast.expr:
    """The tree of an arithmetic expression. `place` starts any error message."""
    if "#" in text:
        raise InputError(f"{place}: '#' is not allowed in an expression.")
    tree = _with_library_names(syntax_tree(text.translate(TYPOGRAPHY), place), place)
    check(tree, place)
    return tree


def _with_library_names(node: ast.expr, place: str) -> ast.expr:
    """`ht.Shah` becomes one name. It is only ever looked up in the reviewed table."""
    match node:
        case ast.Attribute(value=ast.Name(id=package), attr=function) if package in PACKAGES:
            if (name := f"{package}.{function}") not in LIBRARY:
                raise InputError(f"{place}: {unknown_correlation(name)}")
            return ast.Name(name)
        case ast.Call(func=ast.Attribute(value=ast.Name(id=package))) if package in PACKAGES:
            raise InputError(
                f"{place}: write {ast.unparse(node.func)} with no brackets. Its arguments come "
                "from the table."
            )
        case ast.Call(keywords=[_, *_]):
            return node
    return with_children(node, [_with_library_names(child, place) for child in children(node)])


def check(node: ast.expr, place: str) -> None:
    match node:
        case ast.Constant(value=int() | float() as value) if (
            not isinstance(value, bool) and abs(value) < 1e308
        ):
            return
        case ast.Name(id=name) if not name.startswith("_") and name not in FUNCTIONS:
            return
        case ast.BinOp(op=op) if type(op) in ARITHMETIC:
            pass
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            pass
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if name in FUNCTIONS:
            _check_call(name, args, place)
            return
        case _:
            raise InputError(
                f"{place}: '{ast.unparse(node)[:80]}' is not allowed. An expression holds numbers, "
                f"names, + - * / ** ^ and the functions {', '.join(FUNCTIONS)}."
            )
    for child in children(node):
        check(child, place)


def _check_call(name: str, args: list[ast.expr], place: str) -> None:
    fewest, most = FUNCTIONS[name]
    if not fewest <= len(args) <= most:
        raise InputError(f"{place}: {name}() takes {fewest} arguments, not {len(args)}.")
    if name == "where":
        test = args[0]
        if not (
            isinstance(test, ast.Compare) and len(test.ops) == 1 and type(test.ops[0]) in ORDERINGS
        ):
            raise InputError(f"{place}: write where(a < b, value if so, value if not).")
        args = [*children(test), *args[1:]]
    if name == "interp":
        try:
            xs, ys = knots(args)
            valid = len(xs) == len(ys) > 1 and all(a < b for a, b in pairwise(xs))
        except (ValueError, TypeError, OverflowError):
            valid = False
        if not valid:
            raise InputError(f"{place}: write interp(x, [rising numbers], [as many values]).")
        args = args[:1]
    for argument in args:
        check(argument, place)


def knots(args: list[ast.expr]) -> tuple[list[float], list[float]]:
    xs, ys = ([float(v) for v in ast.literal_eval(points)] for points in args[1:])
    return xs, ys


def children(node: ast.expr) -> list[ast.expr]:
    match node:
        case ast.BinOp():
            return [node.left, node.right]
        case ast.UnaryOp():
            return [node.operand]
        case ast.Compare():
            return [node.left, *node.comparators]
        case ast.Call():
            return node.args
    return []


def with_children(node: ast.expr, new: list[ast.expr]) -> ast.expr:
    match node:
        case ast.BinOp():
            return ast.BinOp(new[0], node.op, new[1])
        case ast.UnaryOp():
            return ast.UnaryOp(node.op, new[0])
        case ast.Compare():
            return ast.Compare(new[0], node.ops, new[1:])
        case ast.Call():
            return ast.Call(node.func, new, [])
    return node


def call(name: str, *args: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name), list(args), [])


def called(node: ast.expr) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def walk(node: ast.expr) -> Iterator[ast.expr]:
    yield node
    for child in children(node):
        yield from walk(child)


def names(node: ast.expr) -> list[str]:
    """The free names, in order of appearance."""
    if isinstance(node, ast.Name):
        return [] if node.id in CONSTANTS else [node.id]
    found = dict.fromkeys(name for child in children(node) for name in names(child))
    if called(node) == FIXED_POINT:
        del found[ast.unparse(children(node)[0])]
    return list(found)


def substitute(node: ast.expr, replacements: Mapping[str, ast.expr]) -> ast.expr:
    if isinstance(node, ast.Name):
        return replacements.get(node.id, node)
    return with_children(node, [substitute(child, replacements) for child in children(node)])


# A tree as a function of the values and the array module.
Program = Callable[[Mapping[str, Any], Any], Any]
# A search evaluates one tree thousands of times, and walking it costs more than its arithmetic.
_programs: WeakKeyDictionary[ast.expr, Program] = WeakKeyDictionary()


def evaluate(node: ast.expr, values: Mapping[str, Any], xp: Any = np) -> Any:
    """The tree's value, with `xp` either `numpy` or `pytensor.tensor`."""
    if node not in _programs:
        _programs[node] = _program(node)
    with np.errstate(all="ignore"):
        return _programs[node](values, xp)


def _program(node: ast.expr) -> Program:
    match node:
        case ast.Constant(value=int() | float() as value):
            number = np.float64(value)
            return lambda *_: number
        case ast.Name(id=name):
            return lambda values, _: CONSTANTS[name] if name in CONSTANTS else values[name]
        case ast.Call(func=ast.Name(id="fixed_point"), args=[ast.Name(id=name), body, start]):
            return _iteration(name, body, _program(start))
        case ast.Call(func=ast.Name(id="interp"), args=args):
            return _program(interp_as_ramps(args))
    parts = [_program(child) for child in children(node)]
    match node:
        case ast.BinOp(op=op) | ast.Compare(ops=[op]):
            (left, right), operation = parts, (ARITHMETIC | ORDERINGS)[type(op)]
            return lambda values, xp: operation(left(values, xp), right(values, xp))
        case ast.UnaryOp(op=ast.USub()):
            return lambda values, xp: -parts[0](values, xp)
        case ast.UnaryOp():
            return parts[0]
    function = str(called(node))
    return lambda values, xp: _applied(function, [part(values, xp) for part in parts], xp)


def _iteration(name: str, body: ast.expr, start: Program) -> Program:
    """The parts of `body` that do not depend on `name` are evaluated once."""
    steady: dict[str, Program] = {}

    def without_steady(part: ast.expr) -> ast.expr:
        if children(part) and name not in names(part):
            steady[key := f"{name} {len(steady)}"] = _program(part)
            return ast.Name(key)
        if called(part) == FIXED_POINT:
            return part
        return with_children(part, [without_steady(child) for child in children(part)])

    step = _program(without_steady(body))

    def iterated(values: Mapping[str, Any], xp: Any) -> Any:
        known = {**values, **{key: part(values, xp) for key, part in steady.items()}}
        known[name] = start(values, xp)
        for _ in range(FIXED_POINT_STEPS):
            known[name] = step(known, xp)
        return known[name]

    return iterated


def _applied(function: str, parts: list[Any], xp: Any) -> Any:
    match function:
        case "min" | "max":
            return reduce(getattr(xp, f"{function}imum"), parts)
        case "at_points":
            return xp.stack(parts)
        case "total_over_points":
            return parts[0].sum(axis=0)
        case "root_step":
            below, at, above = parts
            newton = 2 * at / (below - above)
            # Chebyshev's correction for the curvature, bounded so that a long step has no pole.
            return newton * xp.exp(xp.tanh(newton * (below - 2 * at + above) / (below - above)))
        case "floored_log":
            return xp.where(abs(parts[0]) <= 0, LOG_OF_ZERO, xp.log(parts[0]))
        case "abs":  # Written so, it also carries the complex steps that give derivatives.
            return xp.where(parts[0] < 0, -parts[0], parts[0])
    return getattr(xp, {"ln": "log", "atan": "arctan"}.get(function, function))(*parts)


def interp_as_ramps(args: list[ast.expr]) -> ast.expr:
    """Linear interpolation, level beyond its ends, in terms of min and max."""
    xs, ys = knots(args)
    total: ast.expr = ast.Constant(ys[0])
    for (x0, y0), (x1, y1) in pairwise(zip(xs, ys, strict=True)):
        clipped = call("min", call("max", args[0], ast.Constant(x0)), ast.Constant(x1))
        rise = ast.BinOp(
            ast.Constant((y1 - y0) / (x1 - x0)),
            ast.Mult(),
            ast.BinOp(clipped, ast.Sub(), ast.Constant(x0)),
        )
        total = ast.BinOp(total, ast.Add(), rise)
    return total
