"""A file's content as rows of cells, and the limits on it."""

from dataclasses import dataclass, field
from typing import Any

MAX_BYTES = 200_000_000
MAX_ROWS = 1_000_000
MAX_COLUMNS = 2_000
SNIFFED_LINES = 300
Row = tuple[int, list[Any]]


@dataclass
class Grid:
    """Rows of cells, each with its row number in the file."""

    source: str
    rows: list[Row]
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)
    # The decimal mark, if the file declares it.
    decimal: str | None = None
    # In a workbook: the numbers of the hidden rows, and the units that number formats show.
    hidden: set[int] = field(default_factory=set)
    shown_units: dict[tuple[int, int], str] = field(default_factory=dict)
