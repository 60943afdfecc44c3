"""CSV that a spreadsheet can open safely."""

import re
from typing import Any

import pandas as pd

from corrfit.physics.quantities import with_unit

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"\s*[-+]?(\d[\d.,]*|\.\d+)([eE][-+]?\d+)?\s*|-+")


def as_text_cell(cell: Any) -> Any:
    """A spreadsheet would run `=1+1`; the apostrophe keeps it text."""
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def to_csv(frame: pd.DataFrame) -> str:
    """With the units of `frame.attrs` in the headers."""
    units = frame.attrs.get("units", {})
    safe = pd.DataFrame(
        {
            name: column if pd.api.types.is_numeric_dtype(column) else column.map(as_text_cell)
            for name, column in frame.items()
        }
    )
    header = [as_text_cell(with_unit(str(name), units.get(name, ""))) for name in frame.columns]
    return safe.to_csv(index=False, header=header, float_format="%.15g", lineterminator="\n")
