"""Tables as CSV or xlsx, with users' text kept as text."""

import math
import re
from pathlib import Path
from typing import Any

import pandas as pd

from corrfit.files import PathLike, write_text, writing
from corrfit.physics.quantities import with_unit

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"\s*[-+]?(\d[\d.,]*|\.\d+)([eE][-+]?\d+)?\s*|-+")


def as_text_cell(cell: Any) -> Any:
    """A spreadsheet would run `=1+1`; the apostrophe keeps it text."""
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def _header(frame: pd.DataFrame) -> list[str]:
    units = frame.attrs.get("units", {})
    return [with_unit(str(name), units.get(name, "")) for name in frame.columns]


def to_csv(frame: pd.DataFrame) -> str:
    """With the units of `frame.attrs` in the headers."""
    safe = pd.DataFrame(
        {
            name: column if pd.api.types.is_numeric_dtype(column) else column.map(as_text_cell)
            for name, column in frame.items()
        }
    )
    header = [as_text_cell(title) for title in _header(frame)]
    return safe.to_csv(index=False, header=header, float_format="%.15g", lineterminator="\n")


def put_row(sheet: Any, row: int, values: list[Any], bold: bool = False) -> None:
    """Write values to a worksheet. Text stays text even if it starts with =."""
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font

    for column, value in enumerate(values, start=1):
        if isinstance(value, float) and not math.isfinite(value):
            value = None if math.isnan(value) else str(value)
        is_text = isinstance(value, str)
        cell = sheet.cell(row, column, ILLEGAL_CHARACTERS_RE.sub(" ", value) if is_text else value)
        if is_text:
            cell.data_type, cell.quotePrefix = "s", bool(_FORMULA.match(value))
        if bold:
            cell.font = Font(bold=True)
            sheet.column_dimensions[cell.column_letter].width = max(13, len(str(value)) + 2)


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    """A workbook if the name ends in .xlsx, and CSV otherwise."""
    if Path(path).suffix.lower() != ".xlsx":
        write_text(path, to_csv(frame))
        return
    from openpyxl import Workbook

    book = Workbook()
    put_row(book.active, 1, _header(frame), bold=True)
    for row, values in enumerate(frame.itertuples(index=False), start=2):
        put_row(book.active, row, list(values))
    with writing(path) as sink:
        book.save(sink)
