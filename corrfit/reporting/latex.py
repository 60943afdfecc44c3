"""Expressions as LaTeX, within the subset that Matplotlib can also typeset."""

import ast
import re
import unicodedata
from collections.abc import Sequence

from corrfit.models import expression as ex
from corrfit.physics.quantities import QUANTITIES

_GREEK = [
    "alpha",
    "beta",
    "gamma",
    "delta",
    "epsilon",
    "eta",
    "theta",
    "kappa",
    "mu",
    "nu",
    "xi",
    "pi",
    "rho",
    "sigma",
    "tau",
    "phi",
    "psi",
    "omega",
]
_RELATIONS = {ast.Lt: "<", ast.LtE: r"\leq", ast.Gt: ">", ast.GtE: r"\geq"}
_SPECIAL = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    '"': "''",
    "–": "--",
    "—": "---",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
}
_IN_MATHS = {"±": r"\pm", "×": r"\times", "≤": r"\leq", "≥": r"\geq", "°": r"^\circ", "µ": r"\mu"}
_IN_MATHS |= {"²": "^2", "³": "^3", "−": "-", "·": r"\cdot", "Δ": r"\Delta", "Ω": r"\Omega"}
_IN_MATHS |= {unicodedata.lookup(f"GREEK SMALL LETTER {n}"): f"\\{n}" for n in _GREEK}
_SPECIAL |= {character: rf"\({text}\)" for character, text in _IN_MATHS.items()}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
SUM, PRODUCT, POWER, ATOM = range(4)


def _plain(character: str) -> str:
    """What no font of LaTeX's own has is given by its code."""
    if character.isascii() and character.isprintable():
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"(U+{ord(character):04X})"


def escape(text: str) -> str:
    text = re.sub(r'(?<!\S)"', "``", " ".join(text.split()))
    return "".join(_SPECIAL.get(own) or _plain(own) for own in text)


def symbol(name: str) -> str:
    if name in QUANTITIES and QUANTITIES[name].symbol:
        return QUANTITIES[name].symbol
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(name[0], "")):
        letter = greek[2].lower().replace("lamda", "lambda")
        rest = name[1:].lstrip("_").replace("_", ",")
        command = letter if greek[1] == "SMALL" else letter.capitalize()
        return f"\\{command}" + (rf"_{{\mathrm{{{rest}}}}}" if rest else "")
    numbered = re.fullmatch(r"([^\W\d_]+)(\d+)", name)
    stem, _, subscript = ("_".join(numbered.groups()) if numbered else name).partition("_")
    stem = f"\\{stem}" if stem in _GREEK else stem if len(stem) == 1 else rf"\mathrm{{{stem}}}"
    return rf"{stem}_{{\mathrm{{{subscript.replace('_', ',')}}}}}" if subscript else stem


def unit(text: str) -> str:
    """`W/m2/K` as `W/(m² K)`, in plain characters."""
    top, *bottom = re.sub(r"(?<=[A-Za-z])[23]", lambda m: "²³"[int(m[0]) - 2], text).split("/")
    return "/".join([top, f"({' '.join(bottom)})"] if len(bottom) > 1 else [top, *bottom])


def number(value: float, digits: int = 10) -> str:
    mantissa, _, power = f"{value:.{digits}g}".partition("e")
    return rf"{mantissa} \times 10^{{{int(power)}}}" if power else mantissa


def wrapped(node: ast.expr, needed: int) -> str:
    text, binding = _typeset(node)
    return rf"\left({text}\right)" if binding < needed else text


def _typeset(node: ast.expr) -> tuple[str, int]:
    """The text, and how tightly it binds."""
    match node:
        case ast.Constant(value=int() | float() as value):
            return number(value), PRODUCT if "times" in number(value) else ATOM
        case ast.Name(id=name):
            return symbol(name), PRODUCT if re.search(r"[/^]|Delta|^-", symbol(name)) else ATOM
        case ast.UnaryOp(op=op, operand=inner):
            return ("-" if isinstance(op, ast.USub) else "") + wrapped(inner, PRODUCT), SUM
        case ast.BinOp(left, ast.Add() | ast.Sub() as op, right):
            return (
                f"{expression(left)} {'+' if isinstance(op, ast.Add) else '-'} "
                f"{wrapped(right, PRODUCT)}",
                SUM,
            )
        case ast.BinOp(left, ast.Mult(), right):
            second = wrapped(right, PRODUCT)
            first = expression(left) if isinstance(left, ast.UnaryOp) else wrapped(left, PRODUCT)
            return first + (r" \cdot " if second[0].isdigit() else r" \, ") + second, PRODUCT
        case ast.BinOp(left, ast.Div(), right):
            return rf"\frac{{{expression(left)}}}{{{expression(right)}}}", PRODUCT
        case ast.BinOp(left, ast.Pow(), right):
            exponent = expression(right)
            if isinstance(right, ast.BinOp) and isinstance(right.op, ast.Div):
                exponent = f"{wrapped(right.left, PRODUCT)}/{wrapped(right.right, POWER)}"
            return f"{{{wrapped(left, ATOM)}}}^{{{exponent}}}", POWER
        case ast.Compare(left, [op], [right]):
            return f"{expression(left)} {_RELATIONS[type(op)]} {expression(right)}", SUM
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return "[" + r",\ ".join(map(expression, items)) + "]", ATOM
    name, arguments = str(ex.called(node)), r",\ ".join(map(expression, ex.children(node)))
    if name == "sqrt":
        return rf"\sqrt{{{arguments}}}", POWER
    if name == "abs":
        return rf"\left|{arguments}\right|", ATOM
    head = {"log": r"\ln", "log10": r"\log_{10}", "where": r"\mathrm{if}"}.get(
        str(name), rf"\mathrm{{{name}}}"
    )
    return rf"{head}\left({arguments}\right)", ATOM


def expression(node: ast.expr, display: bool = False) -> str:
    """`display` asks for full-size fractions, which Matplotlib does not give unasked."""
    text = _typeset(node)[0]
    return text.replace(r"\frac", r"\dfrac") if display else text


def table(
    title: str,
    header: list[str],
    rows: list[list[str]],
    text_columns: int,
    notes: Sequence[str] = (),
    wrapped: int | None = None,
) -> list[str]:
    """The lines of a floating table. The cells of `rows` are LaTeX already."""
    kinds = "l" * text_columns + "r" * (len(header) - text_columns)
    is_wide = len(header) > 6
    paragraph = rf"p{{{0.27 if is_wide else 0.6}\linewidth}}"
    layout = "".join(paragraph if k == wrapped else own for k, own in enumerate(kinds))
    if wrapped is not None:
        rows = [
            [rf"\raggedright {c}" if k == wrapped else c for k, c in enumerate(row)] for row in rows
        ]
    return [
        r"\begin{table}[htbp] \centering \renewcommand{\arraystretch}{1.2}"
        + r" \footnotesize \setlength{\tabcolsep}{3pt}" * is_wide,
        rf"\caption{{{escape(title)}}}",
        rf"\begin{{tabular}}{{{layout}}} \hline",
        " & ".join(map(escape, header)) + r" \\ \hline",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\hline \end{tabular}",
        *(rf"\par {escape(note)}" for note in notes),
        r"\end{table}",
        "",
    ]
