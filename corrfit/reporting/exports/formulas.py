"""A fit as spreadsheet formulas."""

import ast
from collections.abc import Mapping
from functools import reduce

from openpyxl.utils import get_column_letter as letter

from corrfit.models import expression as ex
from corrfit.reporting.exports.portable import ERROR, Portable

# Excel's own limit is 8,192 characters.
LONGEST_FORMULA = 8000
_OPERATORS = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "^",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}
_FUNCTIONS = {"log": "LN", "where": "IF"}
# Formulas are built once, with this in place of the row's number.
ROW = "{row}"
# On the Coefficients sheet: name, value, step, label, then the covariance.
FIRST_COVARIANCE = 5


def formula(node: ast.expr, cells: Mapping[str, str]) -> str:
    """Fully bracketed, since Excel takes -x^2 as (-x)^2 and a^b^c as (a^b)^c."""
    match node:
        case ast.Constant(value=value):
            return repr(value)
        case ast.Name(id=name):
            return "PI()" if name == "pi" else cells[name]
        case ast.Call(func=ast.Name(id="interp"), args=args):
            return formula(ex.interp_as_ramps(args), cells)
    parts = [formula(child, cells) for child in ex.children(node)]
    match node:
        case ast.BinOp(op=op) | ast.Compare(ops=[op]):
            return f"({_OPERATORS[type(op)].join(parts)})"
        case ast.UnaryOp(op=sign):
            return f"(-{parts[0]})" if isinstance(sign, ast.USub) else parts[0]
    function = str(ex.called(node))
    return f"{_FUNCTIONS.get(function, function.upper())}({','.join(parts)})"


def _elementwise(node: ast.expr) -> ast.expr:
    """MIN and MAX would reduce a whole array, so they become IF."""
    if ex.called(node) == "interp":
        node = ex.interp_as_ramps(ex.children(node))
    parts = [_elementwise(child) for child in ex.children(node)]
    if ex.called(node) not in ("min", "max"):
        return ex.with_children(node, parts)
    order = ast.Lt() if ex.called(node) == "min" else ast.Gt()
    return reduce(lambda a, b: ex.call("where", ast.Compare(a, [order], [b]), a, b), parts)


class Working:
    """The columns of the Working sheet."""

    def __init__(self, portable: Portable) -> None:
        self.portable = portable
        self.columns: list[tuple[str, str]] = []
        self.cells: dict[str, str] = {}
        given = [*portable.inputs, *portable.label_columns]
        self.given = {
            name: f"Calculator!{letter(place)}{ROW}" for place, name in enumerate(given, start=1)
        }
        self.places = {name: place for place, name in enumerate(portable.values, start=2)}
        self.own_scatter = self.add(
            "scatter over the typical", formula(portable.own_scatter, self.given)
        )

    def add(self, title: str, text: str) -> str:
        self.columns.append((title, text))
        return f"Working!{letter(len(self.columns))}{ROW}"

    def coefficients(self) -> dict[str, str]:
        cells = {}
        for name in self.portable.form.coefficients:
            if own := self.portable.fit.posterior.levels.get(name):
                first, last = (
                    self.places[f"{name}[{label}]"] for label in (own.labels[0], own.labels[-1])
                )
                match = f'(Coefficients!$D${first}:$D${last}={self.given[own.column]}&"")'
                cells[name] = self.add(
                    name,
                    f"SUMPRODUCT({match}*Coefficients!$B${first}:$B${last})/SUMPRODUCT({match}*1)",
                )
            else:
                cells[name] = f"Coefficients!$B${self.places[name]}"
        return cells

    def response(self, cells: dict[str, str], changed: str | None = None) -> str:
        """Add the terms, or only those that a `changed` coefficient reaches, and the response."""
        form, reached = self.portable.form, {changed}
        suffix = f", {changed} stepped" if changed else ""
        for name, term in form.terms.items():
            if changed and reached.isdisjoint(ex.names(term)):
                continue
            reached.add(name)
            if name in form.implicit:
                cells[name] = f"({form.implicit[name]!r})"
            for _ in range(ex.FIXED_POINT_STEPS if name in form.implicit else 1):
                cells[name] = self.add(name + suffix, formula(term, cells))
        value = formula(form.equation, cells)
        return self.add(
            f"{'ln ' * self.portable.fit.curve.on_logs}{form.response}{suffix}",
            f"LN({value})" if self.portable.fit.curve.on_logs else value,
        )

    def centre_and_variance(self) -> tuple[str, str]:
        cells = self.cells = self.given | self.coefficients()
        centre, stepped = self.response(cells), {}
        for title, place in self.places.items():
            name, step = title.split("[")[0], f"Coefficients!$C${place}"
            own = self.portable.fit.posterior.levels.get(name)
            applies = f'*({self.given[own.column]}&""=Coefficients!$D${place})' if own else ""
            stepped[title] = self.response(cells | {name: f"({cells[name]}+{step}{applies})"}, name)
        slopes = [
            self.add(f"slope in {t}", f"({cell}-{centre})/Coefficients!$C${self.places[t]}")
            for t, cell in stepped.items()
        ]
        if not slopes:
            return centre, "0"
        span, last = (
            f"{slopes[0]}:{slopes[-1].removeprefix('Working!')}",
            letter(FIRST_COVARIANCE + len(slopes) - 1),
        )
        rows = [
            f"Coefficients!${letter(FIRST_COVARIANCE)}${p}:${last}${p}"
            for p in self.places.values()
        ]
        terms = [
            f"{slope}*SUMPRODUCT({span},{row})" for slope, row in zip(slopes, rows, strict=True)
        ]
        return centre, self.add("variance of the curve", f"ABS({'+'.join(terms)})")

    def ends_over_draws(self) -> list[str] | None:
        """The median and both bands as array formulas, after `centre_and_variance`, if they fit."""
        form, posterior, cells = self.portable.form, self.portable.fit.posterior, dict(self.cells)
        columns = {
            title: f"Draws!${letter(at - 1)}$2:${letter(at - 1)}${len(posterior) + 1}"
            for at, title in enumerate([*self.places, ERROR], start=2)
        }
        for name in form.coefficients:
            if own := posterior.levels.get(name):
                chosen = (
                    f'({self.given[own.column]}&""=Coefficients!$D${self.places[t]})*{columns[t]}'
                    for t in columns
                    if t.startswith(f"{name}[")
                )
                cells[name] = f"({'+'.join(chosen)})"
            else:
                cells[name] = columns[name]
        varying = set(form.coefficients)
        for name, term in [*form.terms.items(), ("", form.equation)]:
            if varying.isdisjoint(ex.names(term)):
                continue
            varying.add(name)
            if name in form.implicit:
                cells[name] = f"({form.implicit[name]!r})"
            for _ in range(ex.FIXED_POINT_STEPS if name in form.implicit else 1):
                cells[name] = formula(_elementwise(term), cells)
                if len(cells[name]) > LONGEST_FORMULA:
                    return None
        curve, fit, count = cells[""], self.portable.fit, len(posterior)
        error = f"{self.own_scatter}*{columns[ERROR]}"
        new = f"{curve}*EXP({error})" if fit.curve.on_logs else f"{curve}+{error}"
        tail = ((1 - fit.level) / 2 * count - 0.5) / (count - 1)
        ends = [
            f"PERCENTILE({draws},{share!r})" for draws in (new, curve) for share in (tail, 1 - tail)
        ]
        return [f"MEDIAN({curve})", *ends]
