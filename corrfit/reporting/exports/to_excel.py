"""A workbook with live formulas: the median, both bands and a range check for each row."""

import ast
from collections.abc import Mapping
from typing import Any

from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter as letter

from corrfit.files import PathLike, atomically
from corrfit.fitting.bands import BAND_COLUMNS
from corrfit.models import expression as ex
from corrfit.physics.quantities import with_unit
from corrfit.reporting import facts
from corrfit.reporting.exports.portable import Portable

EXAMPLE_ROWS = 100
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


def _put(sheet: Any, row: int, values: list[Any], bold: bool = False) -> None:
    """Write values. Text stays text even if it starts with =."""
    for column, value in enumerate(values, start=1):
        cell = sheet.cell(
            row, column, ILLEGAL_CHARACTERS_RE.sub(" ", value) if isinstance(value, str) else value
        )
        if isinstance(value, str):
            cell.data_type, cell.quotePrefix = "s", value[:1] in "=+-@"
        if bold:
            cell.font = Font(bold=True)
            sheet.column_dimensions[letter(column)].width = max(13, len(str(value)) + 2)


class _Working:
    """The columns of the Working sheet."""

    def __init__(self, portable: Portable) -> None:
        self.portable = portable
        self.columns: list[tuple[str, str]] = []
        given = [*portable.form.inputs, *portable.label_columns]
        self.given = {
            name: f"Calculator!{letter(place)}{ROW}" for place, name in enumerate(given, start=1)
        }
        self.places = {name: place for place, name in enumerate(portable.values, start=2)}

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
        cells = self.given | self.coefficients()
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


def _coefficient_sheet(sheet: Any, portable: Portable) -> dict[str, str]:
    _put(
        sheet,
        1,
        [
            "coefficient",
            "value",
            "step for slopes",
            "label",
            *(f"covariance with {n}" for n in portable.values),
        ],
        bold=True,
    )
    for at, (name, value) in enumerate(portable.values.items()):
        _put(
            sheet,
            at + 2,
            [
                name,
                value,
                float(portable.steps[at]),
                name.partition("[")[2][:-1] or None,
                *portable.covariance[at].tolist(),
            ],
        )
    constants = {
        "scatter": portable.scatter,
        "band factor": portable.band_factor,
        "curve factor": portable.curve_factor,
    }
    rows = dict(
        zip(constants, range(len(portable.values) + 3, len(portable.values) + 6), strict=True)
    )
    for name, value in constants.items():
        _put(sheet, rows[name], [name, value])
    return {name: f"Coefficients!$B${row}" for name, row in rows.items()}


def _range_sheet(sheet: Any, portable: Portable) -> None:
    fit = portable.fit
    _put(sheet, 1, ["quantity", "from", "to", "unit", "meaning"], bold=True)
    for at, (name, meaning, unit, *_) in enumerate(facts.valid_range(fit).rows, start=2):
        limits = (
            [min(float(end), 1e307) for end in fit.region.limits[name]]
            if name in fit.region.limits
            else [None, None]
        )
        _put(sheet, at, [name, *limits, unit, meaning])


def _about_sheet(sheet: Any, portable: Portable) -> None:
    usage = (
        "Type inputs in SI into the shaded cells of Calculator. For more rows, fill down both "
        "Calculator and Working."
    )
    equations = [
        f"{name} = {ast.unparse(tree)}" for name, tree in facts.fitted_equations(portable.fit)
    ]
    for at, line in enumerate(
        [portable.fit.form.name, *equations, usage, *portable.remarks()], start=1
    ):
        _put(sheet, at, [line], bold=at == 1)
        sheet.cell(at, 1).alignment = Alignment(wrap_text=True, vertical="top")
    sheet.column_dimensions["A"].width = 120


def write(portable: Portable, path: PathLike) -> None:
    fit, book = portable.fit, Workbook()
    calculator = book.worksheets[0]
    calculator.title = "Calculator"
    _about_sheet(book.create_sheet("About"), portable)
    constants = _coefficient_sheet(book.create_sheet("Coefficients"), portable)
    _range_sheet(book.create_sheet("Range"), portable)
    working, steps = _Working(portable), book.create_sheet("Working")
    centre, variance = working.centre_and_variance()
    band = f"{constants['band factor']}*SQRT({variance}+{constants['scatter']}^2)"
    curve = f"{constants['curve factor']}*SQRT({variance})"
    ends = [
        centre,
        f"{centre}-{band}",
        f"{centre}+{band}",
        f"{centre}-{curve}",
        f"{centre}+{curve}",
    ]
    outside = [
        f"{working.given[n]}<Range!$B${at},{working.given[n]}>Range!$C${at}"
        for at, n in enumerate(portable.form.inputs, start=2)
    ]
    always = '"synthetic"' if fit.is_synthetic else '""'
    flags = f'TRIM(IF(OR({",".join(outside) or "FALSE"}),"extrapolated ","")&{always})'
    results = [*(f"EXP({end})" if fit.curve.on_logs else end for end in ends), flags]

    given = [
        with_unit(n, facts.unit(fit, n)) for n in portable.form.inputs
    ] + portable.label_columns
    _put(
        calculator,
        1,
        [*given, *(with_unit(end, fit.curve.unit) for end in BAND_COLUMNS), "flags"],
        bold=True,
    )
    _put(steps, 1, [title for title, _ in working.columns], bold=True)
    examples = fit.sample_of_rows(EXAMPLE_ROWS)
    for row, (_, values) in enumerate(examples.iterrows(), start=2):
        _put(
            calculator,
            row,
            [min(float(values[n]), 1e307) for n in portable.form.inputs]
            + [str(values[c]) for c in portable.label_columns],
        )
        for column in range(1, len(given) + 1):
            calculator.cell(row, column).fill = PatternFill("solid", fgColor="FFF6DD")
        for column, text in enumerate(results, start=len(given) + 1):
            calculator.cell(
                row, column, "=" + text.replace("Calculator!", "").replace(ROW, str(row))
            )
        for column, (_, text) in enumerate(working.columns, start=1):
            steps.cell(row, column, "=" + text.replace("Working!", "").replace(ROW, str(row)))
    calculator.freeze_panes = "A2"
    with atomically(path) as scratch:
        book.save(scratch)
