"""A workbook with live formulas: the median, both bands and a range check for each row."""

from typing import Any

import numpy as np
from openpyxl import Workbook
from openpyxl.styles import Alignment, PatternFill
from openpyxl.worksheet.formula import ArrayFormula

from corrfit.export.formulas import ROW, Working
from corrfit.export.portable import Fitted, Portable
from corrfit.export.program.symbolic import LARGEST
from corrfit.files import PathLike, writing
from corrfit.models.rewriting import equation_text
from corrfit.physics.quantities import with_unit
from corrfit.prediction.bands import BAND_COLUMNS
from corrfit.reporting.sheets import put_row

EXAMPLE_ROWS = 100


def _finite(value: float) -> float:
    return float(np.clip(value, -LARGEST, LARGEST))


def _coefficient_sheet(sheet: Any, portable: Fitted) -> list[str]:
    """Gives the cells of the scatter and the two factors."""
    band, values = portable.band, portable.values
    titles = ["coefficient", "value", "step for slopes", "label"]
    put_row(sheet, 1, [*titles, *(f"covariance with {name}" for name in values)], bold=True)
    for at, (name, value) in enumerate(values.items()):
        own, _, label = name.partition("[")
        cells = [name, value, band.steps[own], label[:-1] or None]
        put_row(sheet, at + 2, [*cells, *band.covariance[at].tolist()])
    constants = {
        "scatter of the form alone" if portable.left_out else "scatter": band.scatter,
        "band factor": band.band_factor,
        "curve factor": band.curve_factor,
    }
    for row, pair in enumerate(constants.items(), start=len(values) + 3):
        put_row(sheet, row, list(pair))
    return [f"Coefficients!$B${len(values) + 3 + k}" for k in range(len(constants))]


def _range_sheet(sheet: Any, portable: Portable) -> None:
    put_row(sheet, 1, ["quantity", "from", "to", "unit", "meaning"], bold=True)
    for at, (name, ends) in enumerate(portable.limits.items(), start=2):
        put_row(sheet, at, [name, *map(_finite, ends), portable.unit(name), portable.meaning(name)])
    if portable.fluids:
        fluids = ", ".join(portable.fluids)
        put_row(sheet, len(portable.limits) + 2, ["fluid", None, None, "", fluids])


def _about_sheet(sheet: Any, portable: Portable, with_draws: bool) -> None:
    usage = (
        "Type inputs in SI into the shaded cells of Calculator. For more rows, fill down both "
        "Calculator and Working."
    )
    equations = [equation_text(name, tree) for name, tree in portable.equations]
    lines = [portable.name, *equations, usage, *portable.remarks(with_draws=with_draws)]
    for at, line in enumerate(lines, start=1):
        put_row(sheet, at, [line], bold=at == 1)
        sheet.cell(at, 1).alignment = Alignment(wrap_text=True, vertical="top")
    sheet.column_dimensions["A"].width = 120


def _linear_ends(book: Workbook, portable: Portable, working: Working) -> list[str]:
    ends = [centre := working.centre]
    if isinstance(portable, Fitted):
        scatter, of_band, of_curve = _coefficient_sheet(book.create_sheet("Coefficients"), portable)
        variance, own = working.variance(), f"({scatter}*{working.own_scatter()})"
        for reach in (f"{of_band}*SQRT({variance}+{own}^2)", f"{of_curve}*SQRT({variance})"):
            ends += [f"{centre}-{reach}", f"{centre}+{reach}"]
    return [f"EXP({end})" if portable.curve.on_logs else end for end in ends]


def _draw_sheet(sheet: Any, portable: Portable) -> None:
    draws = portable.band.draws
    put_row(sheet, 1, [*portable.values, "(error)", "(search)"], bold=True)
    for draw in np.vstack([draws.coefficients, draws.errors, draws.extrapolation]).T:
        sheet.append([float(f"{value:.9g}") for value in draw])


def write(portable: Portable, path: PathLike) -> bool:
    book, working = Workbook(), Working(portable)
    calculator, about = book.worksheets[0], book.create_sheet("About")
    calculator.title = "Calculator"
    ends = _linear_ends(book, portable, working)
    exact = working.ends_over_draws() if portable.is_median_drawn else None
    _about_sheet(about, portable, with_draws=exact is not None)
    _range_sheet(book.create_sheet("Range"), portable)
    steps = book.create_sheet("Working")
    if exact:
        _draw_sheet(book.create_sheet("Draws"), portable)
    outside = [
        f"{working.given[name]}<Range!$B${at},{working.given[name]}>Range!$C${at}"
        for at, name in enumerate(portable.limits, start=2)
        if name in portable.inputs
    ]
    always = '"synthetic"' if portable.is_synthetic else '""'
    flags = f'TRIM(IF(OR({",".join(outside) or "FALSE"}),"extrapolated ","")&{always})'

    given = [with_unit(n, portable.unit(n)) for n in portable.inputs] + portable.label_columns
    results = [with_unit(end, portable.curve.unit) for end in BAND_COLUMNS[: len(ends)]]
    put_row(calculator, 1, [*given, *results, "flags"], bold=True)
    put_row(steps, 1, [title for title, _ in working.columns.values()], bold=True)
    for row, values in enumerate(portable.examples(EXAMPLE_ROWS).to_dict("records") or [{}], 2):
        cells = [_finite(values[n]) if values else None for n in portable.inputs]
        put_row(calculator, row, [*cells, *(str(values[c]) for c in portable.label_columns)])
        for column in range(1, len(given) + 1):
            calculator.cell(row, column).fill = PatternFill("solid", fgColor="FFF6DD")
        for place, text in enumerate([*(exact or ends), flags]):
            cell = calculator.cell(row, len(given) + 1 + place)
            text = "=" + text.replace("Calculator!", "").replace(ROW, str(row))
            cell.value = (
                ArrayFormula(cell.coordinate, text) if exact and place < len(exact) else text
            )
        for column, text in enumerate(working.columns, start=1):
            steps.cell(row, column, "=" + text.replace("Working!", "").replace(ROW, str(row)))
    calculator.freeze_panes = "A2"
    with writing(path) as sink:
        book.save(sink)
    return exact is not None
