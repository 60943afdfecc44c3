"""A table of named columns that become SI numbers, or labels, only when they are needed."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
import pandas as pd

from corrfit.errors import (
    LISTED_ROWS,
    BadRows,
    InputError,
    Notice,
    UnreadableCells,
    flag,
    listing,
    unknown_name,
)
from corrfit.physics import units
from corrfit.physics.quantities import QUANTITIES, unit_of
from corrfit.physics.rules.heat import GLIDES
from corrfit.physics.unit_syntax import TIMES
from corrfit.tables import headers
from corrfit.tables.log import diverted
from corrfit.tables.numbers import (
    decimal_evidence,
    is_percentage,
    may_hold_percentages,
    overloads,
    to_number,
)

# How the origin of a column starts, if it was worked out from others.
MADE = ("defined", "reduced", "found")


@dataclass(frozen=True)
class Column:
    header: str
    cells: np.ndarray
    unit: str | None = None
    # Other headers that name the same quantity; using the column is then an error.
    rivals: tuple[str, ...] = ()
    # A user's own column that only happens to share a known quantity's name, as x [m] does.
    foreign: bool = False
    # Numbers that corrfit itself made or checked, among which infinity is a proper limit.
    is_si: bool = False
    # Whether the unit was read off the end of a name of the user's own, as in L_mm.
    has_suffix: bool = False
    # The header in other words, if the table's other headers settle what it means.
    reading: str = ""
    # Units that the file's notes mention, with their rows. None once a flag has stated the unit.
    mentioned: Mapping[str, int] | None = field(default_factory=dict)
    # How it was made, if the file does not have it.
    origin: str = ""

    @property
    def stem(self) -> str:
        """The header without its unit."""
        header = self.reading or self.header
        suffix = headers.own_suffix(header) if self.has_suffix else None
        return (suffix or headers.split_header(header))[0]


@lru_cache(maxsize=1024)
def _tidy(text: str) -> str:
    return " ".join(text.replace("\0", " ").split())


def _label(cell: Any) -> str:
    if isinstance(cell, str):
        return _tidy(cell)
    if cell is None or cell is pd.NA or cell is pd.NaT or cell != cell:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return _tidy(str(cell))


class AlongChannels(Protocol):
    """What follows from all the stations of a row's channel, whichever rows are still in use."""

    @property
    def names(self) -> frozenset[str]: ...

    def reads(self, name: str) -> set[str]: ...

    def values(self, name: str, table: "Table") -> np.ndarray: ...


@dataclass(frozen=True)
class Table:
    source: str
    columns: dict[str, Column]
    # Each row's number in its file, or its index in a DataFrame.
    rows: np.ndarray
    group: str | None = None
    decimal: str | None = None
    likely_decimal: str | None = "."
    # Which temperature the wall is measured from; see `physics.rules.PHYSICS`.
    physics: str | None = None
    # How the user read the table: its headers as they came, and each `--map` with its header.
    titles: tuple[str, ...] = ()
    mapping: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    # If the rows are stations: their channels, and each row's place in the table as it was read.
    channels: AlongChannels | None = None
    places: np.ndarray | None = None
    # For each sensor with a systematic error: what one sd of it adds to some quantities, its own
    # first.
    shared: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    # The rig that it was read with, and the expressions that define some of its columns.
    rig: dict[str, Any] = field(default_factory=dict)
    definitions: dict[str, str] = field(default_factory=dict)
    skips_bad_rows: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: object) -> bool:
        return name in self.columns

    def stated_units(self) -> dict[str, str]:
        """Of the columns that are not in SI."""
        found = {}
        for name, column in self.columns.items():
            with suppress(InputError):
                if column.unit and self.conversion(name).changes_values:
                    found[name] = column.unit
        return found

    def note(self, text: str) -> None:
        if text not in (notes := (diverted.get() or self).notes):
            notes.append(text)

    def warn(self, *notices: Notice) -> None:
        said = (diverted.get() or self).notices
        said += [notice for notice in dict.fromkeys(notices) if notice not in said]

    def take(self, keep: np.ndarray) -> "Table":
        columns = {name: replace(c, cells=c.cells[keep]) for name, c in self.columns.items()}
        places = None if self.places is None else self.places[keep]
        shared = {s: {name: v[keep] for name, v in own.items()} for s, own in self.shared.items()}
        return replace(self, columns=columns, rows=self.rows[keep], places=places, shared=shared)

    def without(self, names: set[str]) -> "Table":
        return replace(self, columns={n: c for n, c in self.columns.items() if n not in names})

    def with_values(self, name: str, values: np.ndarray, is_si: bool = False) -> "Table":
        """With a column of SI values added or replaced."""
        return self.with_column(name, Column(name, values, is_si=is_si))

    def with_column(self, name: str, column: Column) -> "Table":
        return replace(self, columns=self.columns | {name: column})

    def find(self, text: str) -> str | None:
        """The column that `text` names: by its name, its header, or its header less the unit."""
        if text in self.columns:
            return text
        for name, column in self.columns.items():
            stem = column.stem
            if text in (
                column.header,
                stem,
                headers.identifier(stem),
                headers.identifier(column.header),
            ):
                return name
        return None

    def require(self, text: str, purpose: str) -> str:
        """As `find`, but indifferent to case where that is safe, and raising if there is none."""
        alike = [n for n in self.columns if n.casefold() == text.casefold() and len(n) > 1]
        name = self.find(text.strip()) or (alike[0] if len(alike) == 1 else None)
        if name is None:
            raise InputError(
                f"{self.source}, {purpose}: {unknown_name('column', text, self.columns)}"
            )
        return name

    def bad_rows(
        self,
        name: str | None,
        causes: Mapping[int, str],
        kind: type[BadRows] = BadRows,
        own_cure: str = "",
    ) -> BadRows:
        place = self.source
        if name is not None:
            place += f", column '{self.columns[name].header}'" if name in self else f", {name}"
        lines = [f"  row {self.rows[at]}: {cause}" for at, cause in causes.items()]
        if len(lines) > 2 * LISTED_ROWS:
            more = [self.rows[at] for at in list(causes)[LISTED_ROWS:]]
            lines[LISTED_ROWS:] = [f"  and rows {listing(more, 100)}"]
        cure = "Correct these rows, or add --skip-bad-rows to leave them out."
        if len(causes) == len(self) > 1:
            lines[3:] = ["  and every other row."] if len(self) > 3 else []
            cure = "Check the column and its unit; --map 'NAME=HEADER [UNIT]' states both."
        return kind(
            "\n".join([f"{place}:", *lines, own_cure or cure]), causes, [f"{place}:", *lines]
        )

    def _column(self, name: str) -> Column:
        column = self.columns[name]
        if column.rivals:
            choice = flag("map", f"{name}={self.alias(column)}")
            raise InputError(
                f"{self.source}: the columns {listing(map(repr, (column.header, *column.rivals)))} "
                f"all stand for {name}. Rename one, or add {choice} "
                "or the like to choose."
            )
        return column

    def alias(self, column: Column) -> str:
        """What `--map` can call a column: its header, or its place if two share that header."""
        if self.titles.count(column.header) > 1:
            return f"column_{self.titles.index(column.header) + 1}"
        return column.header

    def conversion(self, name: str) -> units.Conversion:
        column = self._column(name)
        try:
            if name in QUANTITIES and not column.foreign and column.mentioned is not None:
                doubt = headers.doubt_of_unit(name, column.header, column.unit, column.mentioned)
                if doubt and not column.is_si:
                    raise InputError(doubt)
            if column.unit is None:
                return units.Conversion(unit="" if column.foreign else unit_of(name))
            return headers.converter("" if column.foreign else name, column.unit, column.header)
        except InputError as error:
            is_own = column.foreign or name not in QUANTITIES
            unit = "-" if is_own else unit_of(name) or "-"
            cure = flag("map", f"{name}={self.alias(column)} [{unit}]")
            meaning = "takes its numbers as they are" if is_own else "would say that it is in SI"
            raise InputError(
                f"{self.source}, column '{column.header}', read as {name}: {error}. Correct the "
                f"header, or state the unit: {cure} "
                f"{meaning}."
            ) from None

    def _decimal_mark(self, column: Column) -> str:
        if self.decimal:
            return self.decimal
        proven, doubtful = decimal_evidence(dict.fromkeys(column.cells.tolist()))
        if not proven and doubtful:
            cells = (cell for c in self.columns.values() for cell in c.cells[:500])
            proven = decimal_evidence(cells)[0]
            if len(proven) != 1 and "." in doubtful and self.likely_decimal:
                return "."
        if len(proven) == 1 or not (proven or doubtful):
            return proven.pop() if proven else "."
        if doubtful is None:
            return self.likely_decimal or ","
        raise InputError(
            f"{self.source}, column '{column.header}', row "
            f"{self.rows[column.cells.tolist().index(doubtful)]}: '{doubtful}' could hold a "
            "decimal mark or a thousands separator. Settle it with --decimal . or --decimal ,"
        )

    def raw_numbers(self, name: str) -> np.ndarray:
        """The column in its own unit, with NaN where a cell is not a number."""
        column = self._column(name)
        if column.cells.dtype.kind in "fiub":
            return column.cells.astype(float)
        if (self.decimal or self.likely_decimal) == ".":
            try:
                values = column.cells.astype(float)
            except (TypeError, ValueError):
                pass
            else:
                # 12.500 beside decimal commas in other columns would be twelve thousand.
                proven, doubtful = decimal_evidence(column.cells[:200])
                if self.decimal or proven or not doubtful:
                    return values
        mark = self._decimal_mark(column)
        values = np.array([to_number(cell, mark) for cell in column.cells], dtype=float)
        if column.unit in ("%", "percent"):
            values[[is_percentage(cell) for cell in column.cells]] *= 100
        return values

    def numbers(self, name: str, allow_blank: bool = False) -> np.ndarray:
        """The column in SI. With `allow_blank`, bad cells are NaN and nothing is announced."""
        if self.columns[name].is_si:
            return self.raw_numbers(name)
        values, to_si, column = self.raw_numbers(name), self.conversion(name), self.columns[name]
        cells, causes = column.cells, {}
        for at in np.flatnonzero(~np.isfinite(values)).tolist():
            shown = _label(cells[at])
            causes[at] = f"'{shown}' is not a number" if shown else "blank (a missing value)"
            if column.origin.startswith(MADE):
                causes[at] = f"it has no value, as {column.origin}"
        for at in np.flatnonzero(overloads(values) & np.isfinite(values)).tolist():
            causes[at] = f"{values[at]:.10g} is a logger's code for an overload or a missing value"
        if to_si.unit and cells.dtype == object and may_hold_percentages(cells.tolist()):
            for at in (at for at, cell in enumerate(cells.tolist()) if is_percentage(cell)):
                causes[at] = f"'{_label(cells[at])}' is a percentage, but {name} has a unit"
        if causes and not allow_blank:
            cure = ""
            if np.isfinite(values[0]) and not any(map(_label, cells[1:])):
                value = f"{values[0] * to_si.scale + to_si.offset:.12g} {to_si.unit}"
                if not (to_si.gauge or (column.unit or "x").startswith(("1", "x", "×"))):
                    value = f"{values[0]:.12g} {column.unit}"
                setting = flag("set", f"{name}={value}".strip())
                cure = f"Only its first row has a value. Add {setting} if that holds for all."
            raise self.bad_rows(name, dict(sorted(causes.items())), UnreadableCells, cure)
        values = values * to_si.scale + to_si.offset
        values[list(causes)] = np.nan
        if not allow_blank:
            self.announce(name)
        return values

    def announce(self, name: str) -> None:
        """An equation may have been written for an own column as it stands, and not for SI."""
        column, to_si = self.columns[name], self.conversion(name)
        if to_si.gauge:
            message = (
                f"'{column.header}' is gauge pressure; 101,325 Pa was added. If it is absolute, "
                "end its unit in abs."
            )
        elif TIMES.match(column.unit or ""):
            message = (
                f"The numbers of '{column.header}' were multiplied by its power of ten. If they "
                f"have been already, state their true unit with --map."
            )
        elif not to_si.changes_values or (name in QUANTITIES and not column.foreign):
            return
        elif to_si.offset:
            message = (
                f"'{column.header}' was converted to kelvin, as a temperature. If it is a "
                "difference, give its unit as delta_degC or delta_degF."
            )
        else:
            as_it_is = flag("map", f"{name}={self.alias(column)} [-]")
            message = (
                f"'{column.header}' was converted from {column.unit} to "
                f"{to_si.unit or 'a fraction'} (times {to_si.scale:.6g}), since equations work in "
                f"SI. If yours expects {column.unit}, add {as_it_is} to keep it so."
            )
        self.warn(Notice("units", message))

    def is_numeric(self, name: str) -> bool:
        if name in QUANTITIES and QUANTITIES[name].is_text:
            return False
        cells = [cell for cell in self.columns[name].cells[:200] if _label(cell)]
        readable = sum(any(np.isfinite(to_number(cell, mark)) for mark in ".,") for cell in cells)
        return 2 * readable > len(cells)

    def labels(self, name: str) -> np.ndarray:
        """The column as text. Labels that differ only in case or spacing are one label."""
        spellings: dict[str, str] = {}
        texts = map(_label, self._column(name).cells.tolist())
        return np.array([spellings.setdefault(t.casefold(), t) for t in texts], dtype=object)

    def filled_down(self, name: str) -> "Table":
        """Carry each label down over the blank cells below it, as under a merged cell."""
        labels = self.labels(name)
        blank = labels == ""
        if not blank.any():
            return self
        self.note(f"{self.source}: blank cells of '{name}' took the label above them.")
        source = np.maximum.accumulate(np.where(blank, 0, np.arange(len(self))))
        return replace(
            self, columns=self.columns | {name: replace(self.columns[name], cells=labels[source])}
        )

    def complete_labels(self, name: str) -> np.ndarray:
        labels = self.labels(name)
        if (labels == "").any():
            raise self.bad_rows(
                name, {int(at): "blank" for at in np.flatnonzero(labels == "")}, UnreadableCells
            )
        return labels

    def frame(self, by_header: bool = False) -> pd.DataFrame:
        """Every column, in SI where it is numeric. Cells that are not numbers stay as they are."""
        shown: dict[str, Any] = {}
        for name, column in self.without({GLIDES} if by_header else set()).columns.items():
            title, cells = column.header if by_header else name, column.cells
            try:
                to_si = self.conversion(name)
                if (
                    name != self.group
                    and self.is_numeric(name)
                    and (to_si.changes_values or cells.dtype == object)
                ):
                    values = self.numbers(name, allow_blank=True)
                    if all(
                        _label(cell) == "" for cell in cells[~np.isfinite(values)]
                    ) and not _are_codes(cells):
                        whole = (
                            not to_si.changes_values
                            and (values % 1 == 0).all()
                            and abs(values).max() < 1e15
                        )
                        cells = values.astype(int) if whole else values
                        if by_header and to_si.changes_values:
                            title = f"{column.stem} [{to_si.unit or '-'}]"
            except InputError:
                pass  # Nothing needs this column, so it is passed on untouched.
            shown[title if title not in shown else name] = cells
        return pd.DataFrame(shown)


def _are_codes(cells: np.ndarray) -> bool:
    """Labels such as 007, which a number would spoil."""
    return any(isinstance(c, str) and c.isdigit() and c[0] == "0" and c != "0" for c in cells[:200])
