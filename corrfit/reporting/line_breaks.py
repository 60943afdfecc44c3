"""Fitting a long equation to a page, by breaking its lines and naming its widest parts."""

import ast
import re
from collections.abc import Iterable, Iterator
from itertools import count

from corrfit.models import expression as ex
from corrfit.reporting import latex

# In characters. An article's text is 345 pt wide, and holds about 62.
LINE = 54
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: r"\times"}
_COMMAND = re.compile(r"\\(?!mathrm)[a-zA-Z]+")
Equation = tuple[str, ast.expr]
Pieces = list[tuple[str, float]]


def _parts(node: ast.expr) -> list[ast.expr]:
    return node.elts if isinstance(node, ast.List | ast.Tuple) else ex.children(node)


def width(node: ast.expr) -> float:
    """Roughly, in characters, as `latex.expression` sets it."""
    parts = [width(child) for child in _parts(node)]
    match node:
        case ast.Constant() | ast.Name():
            return len(re.sub(r"\\mathrm|[{}_^ ]", "", _COMMAND.sub("xx", latex.expression(node))))
        case ast.BinOp(op=ast.Div()):
            return max(parts) + 1
        case ast.BinOp(left, ast.Pow()):
            return parts[0] + 0.8 * parts[1] + (2 if ex.children(left) else 0)
        case ast.BinOp(op=ast.Mult()):
            return sum(parts) + 0.5 + 2 * sum(map(_is_sum, ex.children(node)))
        case ast.Call():
            return sum(parts) + 2 * len(parts) + len(str(ex.called(node)))
    return sum(parts) + 1.5 * len(parts)


def _is_sum(node: ast.expr) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)


def _chain(node: ast.expr) -> list[tuple[str, ast.expr]]:
    """The terms of a sum or the factors of a product, each with the sign before it."""
    if not isinstance(node, ast.BinOp) or type(node.op) not in _SIGNS:
        return [("", node)]
    is_same_kind = _is_sum(node.left) == _is_sum(node)
    before = _chain(node.left) if is_same_kind else [("", node.left)]
    return [*before, (_SIGNS[type(node.op)], node.right)]


def _narrowed(node: ast.expr, room: float, names: Iterator[str], parts: list[Equation]) -> ast.expr:
    """`node` within `room`, with its widest parts moved to `parts` under new names."""
    if width(node) > room and len(_chain(node)) > 1:  # It can be broken on a line of its own.
        parts.append((name := next(names), node))
        return ast.Name(name)
    while width(node) > room:
        children = ex.children(node)
        widest = max(filter(_parts, children), key=width, default=None)
        if widest is None or isinstance(widest, ast.Compare):
            break
        parts.append((name := next(names), widest))
        node = ex.with_children(node, [ast.Name(name) if c is widest else c for c in children])
    return node


def _pieces(tree: ast.expr, room: float, names: Iterator[str], parts: list[Equation]) -> Pieces:
    """Where a line may break: each piece's LaTeX, and its width."""
    if width(tree) <= room:
        return [(latex.expression(tree), 0.0)]
    if isinstance(tree, ast.List | ast.Tuple):
        texts = [f"{latex.expression(item)},\\ " for item in tree.elts]
        texts[0], texts[-1] = f"[{texts[0]}", f"{latex.expression(tree.elts[-1])}]"
        return list(zip(texts, (width(item) + 2 for item in tree.elts), strict=True))
    links, pieces = _chain(tree), []
    for sign, whole in links:
        link = _narrowed(whole, room - 4, names, parts)
        is_bare = len(links) == 1 or (not sign and _is_sum(tree))
        text = latex.expression(link) if is_bare else latex.wrapped(link, latex.PRODUCT)
        pieces.append((f"{sign} {text}".lstrip(), width(link) + 3))
    return pieces


def broken(equations: Iterable[Equation]) -> list[list[str]]:
    """Each equation's lines of LaTeX, with further equations for any parts that were named."""
    waiting, found = list(equations), []
    taken = {n for name, tree in waiting for n in (name, *ex.names(tree))}
    names = (f"t_{k}" for k in count(1) if taken.isdisjoint({f"t_{k}", f"t{k}"}))
    while waiting:
        name, tree = waiting.pop(0)
        room, parts = LINE - min(width(ast.Name(name)), LINE / 3) - 3, list[Equation]()
        lines, used = [f"{latex.symbol(name)} ="], 0.0
        for text, size in _pieces(tree, room, names, parts):
            if used and used + size > room:
                lines.append(r"\quad {}")
                used = 0.0
            lines[-1] += f" {text}"
            used += size
        found.append(lines)
        waiting[:0] = parts
    return found
