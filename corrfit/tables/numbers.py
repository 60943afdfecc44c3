"""Numbers as people type them, and which mark is the decimal point."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

from corrfit.arrays import Array

_NUMBER = re.compile(
    r"(?P<sign>[-+]?) ?(?P<digits>[.,]?\d(?:[\d.,]|[ '](?=\d{3}))*)"
    r"(?: ?[EeDd] ?(?P<power>[-+]? ?\d+))?(?P<percent> ?%)?",
    re.ASCII,
)
_PLAIN = re.compile(r"-?\d+(\.\d*)?([eE][-+]?\d+)?", re.ASCII)
# The commonest cells, which need no closer look.
_POINT_FOR_SURE = re.compile(r"-?\d+\.(\d\d?|\d{4,})([eE][-+]?\d+)?", re.ASCII)
_DASHES = str.maketrans({"−": "-", "–": "-", "‐": "-", "’": "'"})
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_CERTAIN_CODES = [9.9e37, 9.91e37, 9.99e37, 9.999e37, 9.9999e37]
_CODES = [
    999,
    999.9,
    999.25,
    999.99,
    6999,
    7999,
    9999,
    9999.9,
    9999.99,
    32767,
    32768,
    65535,
    99999,
    99999.9,
    999999,
    9999999,
    1e9,
    9e9,
    2**31 - 1,
    2**31,
]
MISSING = {"", "-", "--", "—", "?", "na", "n/a", "#n/a", "nan", "null", "none", "n.a."}


def _match(cell: str) -> re.Match[str] | None:
    if not cell.isascii():
        cell = re.sub(r"[²³¹⁰-⁹]", "?", cell)  # Normalising would turn 10³ into 103.
        cell = unicodedata.normalize("NFKC", cell).translate(_DASHES).replace("\u200b", "")
    cell = cell.strip()
    if cell.startswith('="'):
        cell = cell[2:-1]
    return _NUMBER.fullmatch(cell.lstrip("'"))


def looks_numeric(cell: Any) -> bool:
    if not isinstance(cell, str):
        return cell is not None
    if _PLAIN.fullmatch(cell):
        return True
    return not (math.isnan(to_number(cell, ".")) and math.isnan(to_number(cell, ",")))


def is_percentage(cell: Any) -> bool:
    return isinstance(cell, str) and cell.rstrip().endswith("%")


def may_hold_percentages(cells: list[Any]) -> bool:
    try:
        return "%" in "".join(cells)
    except TypeError:  # Not all are text.
        return any(map(is_percentage, cells))


def to_number(cell: Any, decimal: str) -> float:
    """The cell's value, or NaN. The other mark is accepted only between groups of three."""
    if not isinstance(cell, str):
        try:
            return float(cell)
        except (TypeError, ValueError):
            return math.nan
    if not cell:
        return math.nan
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    match = _match(cell)
    if not match:
        return math.nan
    whole, _, fraction = match["digits"].partition(decimal)
    if not re.fullmatch(r"\d*|[1-9]\d{0,2}(?:[., ']\d{3})+", whole) or re.search(r"\D", fraction):
        return math.nan
    power = (match["power"] or "0").replace(" ", "")
    value = float(f"{match['sign']}{re.sub(r'[^0-9]', '', whole) or 0}.{fraction or 0}e{power}")
    return value / 100 if match["percent"] else value


def decimal_evidence(cells: Iterable[Any]) -> tuple[set[str], str | None]:
    """The marks that some cell proves to be decimal, and a cell that could be read either way."""
    proven, doubtful = set(), None
    for cell in cells:
        if isinstance(cell, str) and _POINT_FOR_SURE.fullmatch(cell):
            proven.add(".")
            continue
        match = _match(cell) if isinstance(cell, str) else None
        if not match or match["digits"].isdigit():
            continue
        if _EITHER_WAY.fullmatch(match["digits"]) and not match["power"]:
            doubtful = doubtful or cell
            continue
        works = {mark for mark in ".," if not math.isnan(to_number(cell, mark))}
        if match["power"] and len(works) == 2:
            works &= set(match["digits"])
        if len(works) == 1:
            proven |= works
    return proven, doubtful


def overloads(values: Array) -> Array:
    """Where a logger wrote a code, such as 9.9E+37 or -9999, in place of a reading."""
    sizes = abs(values)
    is_code = np.isin(sizes, _CODES) | (sizes >= 1e30)
    if not is_code.any():
        return is_code
    rest = values[~is_code & np.isfinite(values)]
    is_certain = np.isin(sizes, _CERTAIN_CODES)
    if not rest.size:
        return is_certain
    # A code could be a true reading, unless it lies far from the others.
    is_far = sizes > np.where(sizes >= 1e9, 1e3, 5) * abs(rest).max()
    return is_certain | (is_code & (is_far | ((values < 0) & (rest.min() >= 0))))
