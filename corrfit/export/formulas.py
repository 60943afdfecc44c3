"""A program's equation, and the band about it, as spreadsheet formulas."""

import ast
from collections.abc import Mapping

from openpyxl.utils import get_column_letter as letter

from corrfit.errors import InputError
from corrfit.export.portable import Portable
from corrfit.export.program.equation import ROOT, add_equation
from corrfit.export.program.statements import (
    OWN,
    Function,
    Let,
    Program,
    Repeat,
    Require,
    Statement,
    named,
)
from corrfit.export.program.symbolic import tree_of
from corrfit.models import expression as ex

# Excel's own limits are 8,192 characters and 16,384 columns.
LONGEST_FORMULA, MOST_COLUMNS = 8000, 16_000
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
_DRAWS, _MEDIAN = "Draws!", OWN + "median"


class Working:
    """The columns of the Working sheet."""

    def __init__(self, portable: Portable) -> None:
        self.portable, self.program = portable, Program(set())
        self.equation = add_equation(self.program, portable.curve)
        # Each formula's title and cell.
        self.columns: dict[str, tuple[str, str]] = {}
        self.suffix = ""
        self.given = {
            name: f"Calculator!{letter(place)}{ROW}"
            for place, name in enumerate(portable.arguments, start=1)
        }
        self.places = {name: place for place, name in enumerate(portable.values, start=2)}
        self.positions = {name: self._position(name) for name in portable.form.coefficients}
        self.cells = self.given | {name: self._entry("B", name) for name in self.positions}
        if root := self.program.functions.get("lowest_root"):
            self.cells[ROOT] = self._result(root, self.cells)
        self.centre = self._located(self.cells)

    def add(self, title: str, text: str) -> str:
        """The cell that holds it. What differs from draw to draw can have none."""
        if _DRAWS in text:  # Cut once it is too long anyway, or each iteration would multiply it.
            return text[: LONGEST_FORMULA + 1]
        if len(text) > LONGEST_FORMULA or len(self.columns) == MOST_COLUMNS:
            raise InputError(
                f"The formulas for {title} would be more than Excel allows. Split a long one into "
                "[terms] in a form file, or export --to python."
            )
        cell = f"Working!{letter(len(self.columns) + 1)}{ROW}"
        return self.columns.setdefault(text, (title.removeprefix(OWN) + self.suffix, cell))[1]

    def formula(self, node: ast.expr, cells: Mapping[str, str]) -> str:
        """Fully bracketed, since Excel takes -x^2 as (-x)^2 and a^b^c as (a^b)^c."""
        match node:
            case ast.Constant(value=value):
                return repr(value)
            case ast.Name(id=name):
                return cells[name]
        parts = [self.formula(child, cells) for child in ex.children(node)]
        match node:
            case ast.BinOp(op=op) | ast.Compare(ops=[op]):
                return f"({_OPERATORS[type(op)].join(parts)})"
            case ast.UnaryOp():
                return f"(-{parts[0]})"
        name = str(ex.called(node))
        if function := self.program.functions.get(name.removeprefix(OWN)):
            return self._result(function, dict(zip(function.arguments, parts, strict=True)))
        if name in ("min", "max") and _DRAWS in "".join(parts):  # They would reduce the array.
            return f"IF({('<' if name == 'min' else '>').join(parts)},{','.join(parts)})"
        return f"{_FUNCTIONS.get(name, name.upper())}({','.join(parts)})"

    def _result(self, function: Function, given: Mapping[str, str]) -> str:
        """Its statements become columns, with any iteration unrolled."""
        cells, tests = dict(given), []

        def run(body: list[Statement]) -> None:
            for own in body:
                if isinstance(own, Let):
                    cells[own.name] = self.add(own.name, self.formula(own.value, cells))
                elif isinstance(own, Repeat):
                    run(own.body * own.count)
                elif isinstance(own, Require):
                    tests.append(self.formula(own.test, cells))

        run(function.body)
        found = cells[function.results[0]]
        return (
            self.add(function.name, f"IF(AND({','.join(tests)}),{found},NA())") if tests else found
        )

    def _located(self, cells: Mapping[str, str]) -> str:
        """The response, on the error scale."""
        value, name = self._result(self.equation, cells), self.portable.form.response
        return self.add(f"ln {name}", f"LN({value})") if self.portable.curve.on_logs else value

    def _position(self, name: str) -> str:
        """Of a coefficient among `portable.values`. One that varies is looked up by its label."""
        own = self.portable.levels.get(name)
        if own is None:
            return str(self.places[name] - 1)
        first, last = (self.places[f"{name}[{label}]"] for label in (own.labels[0], own.labels[-1]))
        labels = f"Coefficients!$D${first}:$D${last}"
        # MATCH would take * and ? in a label for wildcards. An unknown label gives #DIV/0!.
        match = f'({labels}={self.given[own.column]}&"")'
        return self.add(
            f"position of {name}", f"SUMPRODUCT({match}*ROW({labels}))/SUMPRODUCT({match}*1)-1"
        )

    def _entry(self, column: str, name: str) -> str:
        """A coefficient's cell in a column of the Coefficients sheet."""
        if name in self.places:
            return f"Coefficients!${column}${self.places[name]}"
        span = f"Coefficients!${column}$2:${column}${len(self.places) + 1}"
        return f"INDEX({span},{self.positions[name]})"

    def own_scatter(self) -> str:
        median = f"EXP({self.centre})" if self.portable.curve.on_logs else self.centre
        own = self.portable.band.own_scatter({n: named(n) for n in self.given}, named(_MEDIAN))
        return self.add(
            "scatter over the typical", self.formula(tree_of(own), self.given | {_MEDIAN: median})
        )

    def variance(self) -> str:
        count, slopes = len(self.places), {}
        for name in self.positions:
            step, self.suffix = self._entry("C", name), f", {name} stepped"
            stepped = self._located(self.cells | {name: f"({self.cells[name]}+{step})"})
            self.suffix = ""
            slopes[name] = self.add(f"slope in {name}", f"({stepped}-{self.centre})/{step}")
        if not slopes:
            return "0"
        first, last = letter(FIRST_COVARIANCE), letter(FIRST_COVARIANCE + count - 1)
        covariance, parts = f"Coefficients!${first}$2:${last}${count + 1}", []
        for name, slope in slopes.items():
            products = (
                f"{other}*INDEX({covariance},{self.positions[name]},{self.positions[partner]})"
                for partner, other in slopes.items()
            )
            parts.append(self.add(f"variance from {name}", f"{slope}*({'+'.join(products)})"))
        return self.add("variance of the curve", f"ABS({'+'.join(parts)})")

    def ends_over_draws(self) -> list[str] | None:
        """The median and both bands as array formulas, if they fit."""
        band, values = self.portable.band, len(self.places)
        count = len(band.errors)

        def columns(first: int, last: int) -> str:
            return f"{_DRAWS}${letter(first)}$2:${letter(last)}${count + 1}"

        drawn = {
            name: columns(self.places[name] - 1, self.places[name] - 1)
            if name in self.places
            else f"INDEX({columns(1, values)},0,{position})"
            for name, position in self.positions.items()
        }
        curve = self._result(self.equation, self.cells | drawn)
        searched, joined = (
            band.fit.residual.search_error,
            "{}*EXP({})" if self.portable.curve.on_logs else "({}+{})",
        )
        if searched:
            curve = joined.format(curve, f"{searched!r}*{columns(values + 2, values + 2)}")
        new = joined.format(curve, f"{self.own_scatter()}*{columns(values + 1, values + 1)}")
        tail = ((1 - band.level) / 2 * count - 0.5) / (count - 1)
        ends = [
            f"PERCENTILE({draws},{share!r})" for draws in (new, curve) for share in (tail, 1 - tail)
        ]
        return [f"MEDIAN({curve})", *ends] if len(ends[0]) <= LONGEST_FORMULA else None
