"""Finding the table in a grid: its header, a units row, and the notes around it."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

from corrfit.errors import InputError, listing
from corrfit.physics import units
from corrfit.tables.cells import MAX_COLUMNS, Grid, Row
from corrfit.tables.headers import split_header
from corrfit.tables.numbers import MISSING, looks_numeric

SAMPLED_ROWS = 500
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|mean|average|avg)( (of|for) .*)?\W*"
    r"|(sums?|median|s\.?d|std?\.? ?dev|std|standard deviation|variance)\W*",
    re.IGNORECASE,
)
# These could also name a series, so they count only below the table.
_CLOSING = re.compile(r"(min|max|minimum|maximum|count|range)\W*", re.IGNORECASE)


@dataclass
class Layout:
    headers: list[str]
    rows: list[Row]
    notes: list[str]


def _text(cell: Any) -> str:
    return " ".join(str(cell).split())


def _filled(cells: list[Any]) -> list[int]:
    return [place for place, cell in enumerate(cells) if not isinstance(cell, str) or cell.strip()]


def _numeric(cells: list[Any]) -> frozenset[int]:
    return frozenset(place for place, cell in enumerate(cells) if looks_numeric(cell))


def _words(cells: list[Any]) -> set[int]:
    return {p for p in _filled(cells) if _text(cells[p]).lower() not in MISSING} - _numeric(cells)


def _bare_unit(cell: Any) -> str:
    text = _text(cell)
    return text[1:-1] if re.fullmatch(r"\[.*\]|\([^/]*\)|\([^)]*\)", text) else text


def _is_units_row(cells: list[Any], numeric: frozenset[int]) -> bool:
    entries = [_text(cells[place]) for place in _filled(cells) if place in numeric]
    if not entries or any(looks_numeric(entry) and entry != "1" for entry in entries):
        return False
    known = [entry[0] in "[(" or units.is_unit(entry) for entry in entries]
    return 2 * sum(known) > len(known) and set(entries) != {"1"}


def _number_columns(rows: list[Row]) -> frozenset[int]:
    """Where the numbers stand in a typical row of data."""
    patterns = Counter(_numeric(cells) for _, cells in rows[:SAMPLED_ROWS])
    return max(patterns, key=lambda places: patterns[places] * len(places), default=frozenset())


def _find_header(rows: list[Row], numeric: frozenset[int], source: str) -> int:
    def is_header(cells: list[Any]) -> bool:
        return 2 * len(_words(cells) & numeric) > len(numeric) - 1 and not _numeric(cells) & numeric

    first_data = next(
        (
            i
            for i, (_, cells) in enumerate(rows)
            if _numeric(cells) == numeric
            and i
            and any(is_header(c) for _, c in rows[max(0, i - 50) : i])
        ),
        None,
    )
    if first_data is None:
        raise InputError(f"{source} has no header. Put a row of column names above the numbers.")
    header = max(i for i in range(first_data) if is_header(rows[i][1]))
    cells, above = rows[header][1], rows[header - 1][1]
    if header and is_header(above) and _words(above) >= _words(cells) & numeric:
        # The lower of two rows of words is units, or a first row of data that has no numbers.
        labels = {_text(c[p]) for _, c in rows[header + 1 : SAMPLED_ROWS] for p in _words(c)}
        if _is_units_row(cells, numeric) or labels & {_text(cells[p]) for p in _words(cells)}:
            return header - 1
    return header


def _starts_with(label: re.Pattern[str], cells: list[Any]) -> bool:
    return bool(label.fullmatch(next(_text(cell) for cell in cells if _text(cell))))


def _without_footer(rows: list[Row], numeric: frozenset[int], spaced: bool) -> list[Row]:
    end = len(rows)
    while end > 1:
        (number, cells), (before, others) = rows[end - 1], rows[end - 2]
        wordy = 2 * len(_numeric(cells) & numeric) < len(numeric) + (len(numeric) == 1)
        lone = len(_filled(cells)) == 1 and not _numeric(cells)
        apart = number > before + 1 or not _numeric(others) & numeric
        prose = spaced and 2 * len(_words(cells)) > len(cells)
        # A label that other rows share, such as a series called "max", marks data.
        first = _filled(cells)[0]
        repeated = others[first : first + 1] == [cells[first]]
        if repeated or not (lone or (wordy and (apart or prose)) or _starts_with(_CLOSING, cells)):
            break
        end -= 1
    return rows[:end]


def _is_comment(cells: list[Any]) -> bool:
    first = cells[0]
    return (
        isinstance(first, str)
        and first.lstrip()[:1] == "#"
        and len(_numeric(cells)) * 2 < len(cells)
    )


def find_table(grid: Grid) -> Layout:
    rows = [(number, cells) for number, cells in grid.rows if _filled(cells)]
    numeric = _number_columns(rows)
    if not numeric:
        raise InputError(f"{grid.source} has no rows of numbers. Give a header and a row a point.")
    at = _find_header(rows, numeric, grid.source)
    names = rows[at][1]
    headers = [_text(cell) for cell in names]
    if headers[0].startswith("#") and len(headers) > 1:
        commented = grid.delimiter == " " and headers[0] == "#"
        headers = headers[1:] if commented else [headers[0].lstrip("# ") or "#", *headers[1:]]
    if len(headers) > MAX_COLUMNS:
        raise InputError(f"{grid.source} is over the limit of {MAX_COLUMNS} columns.")
    body = rows[at + 1 :]
    if _is_units_row(body[0][1], numeric):
        headers = _with_units(headers, body.pop(0), grid)
    kept = [row for row in body if row[1] != names and not _is_comment(row[1])]
    kept = [row for row in kept if not _starts_with(_SUMMARY, row[1])] or kept
    kept = _without_footer(kept, numeric, grid.delimiter == " ")
    _check_widths(headers, kept, grid)
    numbers = {number for number, _ in kept}
    skipped = [number for number, _ in rows[:at] + body if number not in numbers]
    notes = [f"{grid.source}: rows {listing(skipped)} were read as titles, notes or totals."]
    return Layout(headers, kept, notes if skipped else [])


def _with_units(headers: list[str], row: Row, grid: Grid) -> list[str]:
    number, cells = row
    if grid.delimiter == " " and len(cells) != len(headers):
        raise InputError(
            f"{grid.source}, row {number}: {len(cells)} units for {len(headers)} columns. "
            "Write - under each column that has none."
        )
    titled = list(headers)
    for place, (name, unit) in enumerate(zip(headers, map(_bare_unit, cells), strict=False)):
        own = split_header(name)[1] if name.endswith(("]", ")")) else None
        if own and unit.lower() not in units.NO_UNIT and split_header(f"_ [{unit}]")[1] != own:
            raise InputError(
                f"{grid.source}, row {number}: '{name}' has a second unit, '{unit}'. Keep one."
            )
        if name and unit and not own:
            titled[place] = f"{name} [{unit}]"
    return titled


def _check_widths(headers: list[str], rows: list[Row], grid: Grid) -> None:
    """A row of the wrong width would slide values into their neighbours' columns."""
    if not grid.delimiter:
        return
    usual = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    for number, cells in rows:
        too_wide = len(cells) > len(headers) and (
            _filled(cells)[-1] >= len(headers) or len(cells) > usual
        )
        too_narrow = len(cells) < len(headers) and grid.delimiter == " "
        if too_wide or too_narrow:
            cure = (
                "In space-separated text, write NaN for a blank and join words with _."
                if grid.delimiter == " "
                else "Quote any value that holds the separator, or name the extra column."
            )
            raise InputError(
                f"{grid.source}, row {number}: {len(cells)} cells under {len(headers)} "
                f"column names. {cure}"
            )
