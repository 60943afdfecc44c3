"""Rewriting an equation so that it is cheap to evaluate for many draws."""

import ast
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from corrfit.models import expression as ex


def number(value: float) -> ast.expr:
    """A literal that keeps its meaning when printed as the base of a power."""
    return ast.UnaryOp(ast.USub(), ast.Constant(-value)) if value < 0 else ast.Constant(value)


def value_of(node: ast.expr) -> float | None:
    """The value of a tree that has no names."""
    if isinstance(node, ast.List | ast.Compare) or ex.names(node):
        return None
    return float(ex.evaluate(node, {}))


def equation_text(name: str, tree: ast.expr) -> str:
    """As a user would type it."""
    text = ast.unparse(tree).replace(" ** ", "^").replace("+ -", "- ")
    text = re.sub(r"(?<![\w.])([1-9])(0{5,})\.0\b", lambda m: f"{m[1]}e{len(m[2])}", text)
    return f"{name} = " + re.sub(r"(?<=\d)\.0\b", "", text)


def fold(node: ast.expr, constants: Mapping[str, float]) -> ast.expr:
    """Put in fixed coefficients. A factor that they switch off goes, and its inputs with it."""
    if isinstance(node, ast.Name):
        return number(constants[node.id]) if node.id in constants else node
    node = ex.with_children(node, [fold(child, constants) for child in ex.children(node)])
    if isinstance(node, ast.BinOp):
        left, right = value_of(node.left), value_of(node.right)
        match node.op:
            case ast.Pow() if right == 0:
                return number(1)
            case ast.Mult() if 0 in (left, right):
                return number(0)
            case ast.Div() if left == 0:
                return number(0)
            case ast.Mult() | ast.Div() | ast.Pow() if right == 1:
                return node.left
            case ast.Mult() if left == 1:
                return node.right
    return node


@dataclass(frozen=True)
class Lowered:
    """`model` holds only coefficients and features; a feature holds only data."""

    model: ast.expr
    features: dict[str, ast.expr]


def lower(
    tree: ast.expr, coefficients: Collection[str], positive: Collection[str], on_logs: bool
) -> Lowered:
    """Split `tree`, or its logarithm, into what varies by draw and what is computed once.

    A power law becomes a sum over logs that were taken beforehand.
    """
    fitted = set(coefficients)
    tree = _with_reciprocals(tree, fitted)

    def is_positive(node: ast.expr) -> bool:
        match node:
            case ast.Name(id=name):
                return name in positive
            case ast.BinOp(op=ast.Pow()):
                return _is_fractional(node.right) or is_positive(node.left)
            case ast.BinOp(op=ast.Mult() | ast.Div() | ast.Add()):
                return is_positive(node.left) and is_positive(node.right)
        return ex.called(node) in ("exp", "sqrt") or (value_of(node) or 0) > 0

    def log_of(node: ast.expr, may_vanish: bool = False, is_divisor: bool = False) -> ast.expr:
        if fitted.isdisjoint(ex.names(node)):
            return ex.call(ex.FLOORED_LOG if may_vanish else "log", node)
        match node:
            case ast.BinOp(left, ast.Mult() | ast.Div() as op, right) if is_positive(
                left
            ) or is_positive(right):
                return ast.BinOp(
                    log_of(left, may_vanish, is_divisor),
                    ast.Add() if isinstance(op, ast.Mult) else ast.Sub(),
                    log_of(right, may_vanish, is_divisor)
                    if isinstance(op, ast.Mult)
                    else log_of(right, False, not is_divisor),
                )
            case ast.BinOp(left, ast.Pow(), right) if is_positive(node):
                return ast.BinOp(plain(right), ast.Mult(), log_of(left, may_vanish, is_divisor))
            case ast.Call(func=ast.Name(id="exp")):
                return plain(node.args[0])
        return ex.call("log", plain(node, is_divisor))

    def plain(node: ast.expr, is_divisor: bool = False) -> ast.expr:
        """Outside a divisor, the base of a power may be zero, as V is in A + B * V**n."""
        if (
            isinstance(node, ast.BinOp)
            and isinstance(node.op, ast.Pow)
            and not fitted.isdisjoint(ex.names(node.right))
        ):
            return ex.call("exp", log_of(node, not is_divisor, is_divisor))
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
            return ast.BinOp(plain(node.left, is_divisor), node.op, plain(node.right, True))
        return ex.with_children(node, [plain(child, is_divisor) for child in ex.children(node)])

    features: dict[str, ast.expr] = {}
    seen: dict[str, str] = {}

    def hoist(node: ast.expr, varying: set[str]) -> ast.expr:
        used = ex.names(node)
        if not used:
            return node
        has_points = any(ex.called(part) == ex.POINTS for part in ex.walk(node))
        if varying.isdisjoint(used) and not isinstance(node, ast.Compare) and not has_points:
            name = seen.setdefault(ast.dump(node), f"_f{len(seen)}")
            features[name] = node
            return ast.Name(name)
        if ex.called(node) == ex.FIXED_POINT:
            varying = varying | {ast.unparse(ex.children(node)[0])}
        return ex.with_children(node, [hoist(child, varying) for child in ex.children(node)])

    return Lowered(hoist(log_of(tree) if on_logs else plain(tree), fitted), features)


def _with_reciprocals(node: ast.expr, fitted: set[str], is_added: bool = False) -> ast.expr:
    """In a sum, C / X becomes C * (1 / X), which is finite where X is not: at a quality of 0."""
    if not isinstance(node, ast.BinOp) or fitted.isdisjoint(ex.names(node)):
        return node
    if isinstance(node.op, ast.Add | ast.Sub | ast.Mult):
        is_added |= not isinstance(node.op, ast.Mult)
        parts = [_with_reciprocals(part, fitted, is_added) for part in ex.children(node)]
        return ex.with_children(node, parts)
    match node:
        case ast.BinOp(above, ast.Div(), below) if is_added and fitted.isdisjoint(ex.names(below)):
            return ast.BinOp(above, ast.Mult(), ast.BinOp(number(1), ast.Div(), below))
        case ast.BinOp(above, ast.Div(), ast.BinOp(base, ast.Pow(), power)) if (
            is_added and fitted.isdisjoint(ex.names(base))
        ):
            inverse = ast.BinOp(ast.BinOp(number(1), ast.Div(), base), ast.Pow(), power)
            return ast.BinOp(above, ast.Mult(), inverse)
    return node


def _is_fractional(exponent: ast.expr) -> bool:
    value = value_of(exponent)
    return value is None or not np.isfinite(value) or value != round(value)


def factors(node: ast.expr) -> list[ast.expr]:
    """The parts of a product or quotient."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
        return factors(node.left) + factors(node.right)
    return [node]


def powers(tree: ast.expr) -> list[ast.BinOp]:
    return [n for n in ex.walk(tree) if isinstance(n, ast.BinOp) and isinstance(n.op, ast.Pow)]


def names_in_exponents(tree: ast.expr) -> set[str]:
    return {name for power in powers(tree) for name in ex.names(power.right)}


def is_affine(
    node: ast.expr, plain: Collection[str], logged: Collection[str], others: Collection[str]
) -> bool:
    """Whether `node` is linear in `plain` and in the logs of `logged`, and free of `others`."""

    def is_constant(part: ast.expr) -> bool:
        return {*plain, *logged, *others}.isdisjoint(ex.names(part))

    def holds(part: ast.expr) -> bool:
        match part:
            case ast.Name(id=name) if name in plain:
                return True
            case ast.Call(func=ast.Name(id="log"), args=[ast.Name(id=name)]) if name in logged:
                return True
            case ast.UnaryOp() | ast.BinOp(op=ast.Add() | ast.Sub()):
                return all(map(holds, ex.children(part)))
            case ast.BinOp(left, ast.Mult() | ast.Div(), right) if is_constant(right):
                return holds(left)
            case ast.BinOp(left, ast.Mult(), right) if is_constant(left):
                return holds(right)
        return is_constant(part)

    return holds(node)
