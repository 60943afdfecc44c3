"""Opening a file, a DataFrame or a dict of columns as a `Table`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from corrfit.errors import InputError, Notice, listing
from corrfit.physics import units
from corrfit.physics.quantities import QUANTITIES
from corrfit.tables import headers
from corrfit.tables.cells import MAX_ROWS, read_grid
from corrfit.tables.layout import find_table
from corrfit.tables.table import Column, Table

type Data = str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any]
STATUSES = ("printed", "repaired", "excluded", "computed", "synthetic")


def open_table(
    data: Data,
    *,
    set: Mapping[str, float | str] | None = None,
    map: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal takes . or , but got '{decimal}'.")
    if isinstance(data, str | os.PathLike):
        table = _from_file(os.fspath(data), sheet, encoding)
    else:
        table = _from_frame(_as_frame(data))
    table = replace(table, decimal=decimal)
    table = _mapped(table, map or {})
    for name, value in (set or {}).items():
        table = _with_constant(table, name, value)
    if "fluid" in table:
        table = table.filled_down("fluid")
    return _with_status_applied(table)


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    try:
        data = dict(data.items())
        scalars = all(np.ndim(value) == 0 for value in data.values())
        return pd.DataFrame([data] if scalars else dict(data))
    except (AttributeError, ValueError) as error:
        raise InputError(
            "The data must be a dataset's name, a file, a DataFrame or a dict of equal columns."
        ) from error


def _from_file(name: str, sheet: str | None, encoding: str | None) -> Table:
    path = Path(name)
    if not os.path.exists(path):
        raise InputError(f"There is no file {name}. Check its name and folder.")
    grid = read_grid(path, sheet, encoding)
    layout = find_table(grid)
    width = len(layout.headers)
    cells = np.array([(row + [""] * width)[:width] for _, row in layout.rows], dtype=object)
    return Table(
        grid.source,
        _named_columns(layout.headers, list(cells.T)),
        np.array([number for number, _ in layout.rows]),
        likely_decimal=None if grid.delimiter == ";" else ".",
        notes=grid.notes + layout.notes,
    )


def _from_frame(frame: pd.DataFrame) -> Table:
    source = frame.attrs.get("dataset", "the DataFrame")
    if not 0 < len(frame) <= MAX_ROWS:
        raise InputError(f"{source} has {len(frame):,} rows; give 1 to {MAX_ROWS:,}.")
    titles = [
        f"{title[0]} [{title[1]}]" if isinstance(title, tuple) and len(title) == 2 else str(title)
        for title in frame.columns
    ]
    cells = [
        column.to_numpy()
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub"
        else column.to_numpy(dtype=object, na_value=None)
        for _, column in frame.items()
    ]
    columns = _named_columns(titles, cells)
    for name, unit in frame.attrs.get("units", {}).items():
        if name in columns and name in QUANTITIES and columns[name].unit is None:
            columns[name] = replace(columns[name], unit=unit)
    group = frame.attrs.get("group")
    table = Table(source, columns, frame.index.to_numpy(), group if group in columns else None)
    if frame.attrs.get("synthetic"):  # It stays so even if its status column is dropped.
        _mark_synthetic(table)
    return table


def _mark_synthetic(table: Table) -> None:
    table.warn(Notice("synthetic", f"{table.source} is synthetic: generated, not measured."))


def _named_columns(titles: Sequence[str], cells: Sequence[np.ndarray]) -> dict[str, Column]:
    claims: dict[str, list[tuple[str, Column]]] = {}
    for place, (title, values) in enumerate(zip(titles, cells, strict=True), start=1):
        if not title and all(str(cell).strip() == "" for cell in values):
            continue
        title = title or f"column_{place}"
        stem, unit = headers.split_header(title)
        name = headers.recognise(stem, unit)
        if name not in (None, stem) and unit and len(stem) == 1 and not headers.fits(name, unit):
            name = None
        own = headers.identifier(stem)
        claims.setdefault(name or own, []).append((own, Column(title, values, unit)))
    columns: dict[str, Column] = {}
    for name, claimants in claims.items():
        exact = [column for own, column in claimants if own == name]
        first, *rivals = exact or [column for _, column in claimants]
        columns[name] = replace(first, rivals=tuple(rival.header for rival in rivals))
        for own, column in claimants:
            if column is not first:
                columns[headers.unused_name(own, columns | claims)] = column
    return columns


def _mapped(table: Table, mapping: Mapping[str, str]) -> Table:
    """Apply `--map NAME=HEADER [UNIT]`. All sources are looked up first, so names can swap."""
    chosen: dict[str, Column] = {}
    used = set()
    by_header = {column.header: name for name, column in reversed(table.columns.items())}
    for name, text in mapping.items():
        header, unit = text.strip(), None
        if header not in by_header and header.endswith("]") and "[" in header:
            header, _, unit = (part.strip() for part in header[:-1].rpartition("["))
        elif header not in by_header and table.find(header) is None:
            header, unit = headers.split_header(header)
        source = by_header.get(header) or table.require(header or name, f"--map {name}")
        column = table.columns[source]
        chosen[headers.recognise(name, unit) or name] = replace(
            column, unit=unit or column.unit, rivals=()
        )
        used.add(source)
    columns = {}
    for name, column in table.columns.items():
        if name not in used:
            columns[headers.unused_name(name, table.columns) if name in chosen else name] = column
        columns |= {new: c for new, c in chosen.items() if c.cells is column.cells}
    return replace(table, columns=columns)


def _with_constant(table: Table, name: str, value: float | str) -> Table:
    name = table.find(name) or headers.recognise(name, None) or name
    known = QUANTITIES.get(name)
    number = units.split_value(value) if isinstance(value, str) else (float(value), "")
    if known and not known.is_text and number is None:
        raise InputError(f"--set {name}={value}: give a number and its unit, such as 'D=8.62 mm'.")
    if number is None or (known and known.is_text) or not (known or units.is_unit(number[1])):
        column = Column(name, np.full(len(table), str(value).strip(), dtype=object))
    else:
        header = f"{name} [{number[1]}]" if number[1] else name
        column = Column(header, np.full(len(table), number[0]), number[1] or None)
    if name in table:
        table.note(f"--set {name} replaces the column '{table.columns[name].header}'.")
    return replace(table, columns=table.columns | {name: column})


def _with_status_applied(table: Table) -> Table:
    """Honour the `status` column of a bundled table, which survives export to a file."""
    if "status" not in table:
        return table
    status = table.labels("status")
    if not set(status) <= set(STATUSES):
        return table
    if "synthetic" in status:
        _mark_synthetic(table)
    if "computed" in status:
        table.note(f"{table.source} is computed, so scatter about a form is approximation error.")
    excluded = status == "excluded"
    if excluded.all():
        raise InputError(f"Every row of {table.source} has the status 'excluded'.")
    if excluded.any():
        table.note(
            f"{table.source}: {excluded.sum()} rows with the status 'excluded' are left out "
            f"(rows {listing(table.rows[excluded])})."
        )
    return table.take(~excluded)
