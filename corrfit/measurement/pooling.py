"""Several tables as one, with a column `source`."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from corrfit.arrays import Array
from corrfit.errors import BadRows, InputError, listing
from corrfit.measurement.propagation import Lenient
from corrfit.physics.quantities import QUANTITIES
from corrfit.physics.rules.heat import GLIDES
from corrfit.tables.channels.stations import CHANNEL
from corrfit.tables.derive import Quantities
from corrfit.tables.headers import is_uncertainty
from corrfit.tables.opening import laid_out
from corrfit.tables.table import Column, Table
from corrfit.tables.uncertainty import stated_uncertainties
from corrfit.tables.usable import signed_values

SOURCE = "source"
# What a table's other columns may come to. It is worked out before those are given up.
_STATE = ("G", "z", "q", "T_w", "P", "x", "T_b")


def _numbers(table: Table, name: str) -> Array:
    """What it says of a unit is said, and a bad cell is refused only if it is needed."""
    try:
        return table.numbers(name) if name in table else signed_values(table, name)
    except BadRows:
        return table.numbers(name, allow_blank=True)


def _joined(tables: list[Table], name: str) -> Column:
    owners = [table for table in tables if name in table]
    first = owners[0].columns[name] if owners else Column(name, np.zeros(0), origin="derived")
    if owners and not all(table.is_numeric(name) for table in owners):
        labels = (t.labels(name) if name in t else np.full(len(t), "", object) for t in tables)
        return Column(name, np.concatenate(list(labels)))
    if (
        len(owners) == len(tables)
        and len({(t.columns[name].header, t.columns[name].unit) for t in owners}) == 1
    ):
        return replace(first, cells=np.concatenate([t.raw_numbers(name) for t in tables]))
    found = {t.conversion(name).unit for t in owners}
    if len(found) > 1:
        raise InputError(
            f"{name} is in {listing(sorted(u or 'no unit' for u in found))} in different files. "
            "Give it one kind of unit."
        )
    cells = [
        _numbers(t, name) if Quantities(t).has(name) else np.full(len(t), np.nan) for t in tables
    ]
    unit = next(iter(found), QUANTITIES[name].unit if name in QUANTITIES else "")
    return Column(
        name, np.concatenate(cells), unit or None, foreign=first.foreign, origin=first.origin
    )


def _uncertainties(tables: list[Table]) -> dict[str, Column]:
    """In SI. A file that states none has none."""
    each, found = [stated_uncertainties(table) for table in tables], {}
    for name in dict.fromkeys(name for own in each for name in own):
        sds = [
            own[name].sd(signed_values(table, name)) if name in own else np.zeros(len(table))
            for table, own in zip(tables, each, strict=True)
        ]
        title = f"u({name})"
        origin = max(t.columns[title].origin if title in t else "" for t in tables)
        found[title] = Column(title, np.nan_to_num(np.concatenate(sds)), is_si=True, origin=origin)
    return found


def distinct_labels(labels: list[Array], sources: list[str]) -> Array:
    """Run 1 of one file is not run 1 of another."""
    counts = Counter(str(label).casefold() for own in labels for label in set(own))
    if max(counts.values()) == 1:
        return np.concatenate(labels)
    each = zip(sources, labels, strict=True)
    return np.array([f"{source}: {label}" for source, own in each for label in own], object)


def _shared(tables: list[Table], names: set[str]) -> dict[str, dict[str, Array]]:
    """What a sensor does to a quantity that has become a column is worked out first."""
    found: dict[str, dict[str, Array]] = {}
    starts = np.cumsum([0, *map(len, tables)])
    for table, start in zip(tables, starts, strict=False):
        lenient, rows = Lenient(table), slice(start, start + len(table))
        made = [name for name in names if name not in table and lenient.whole.has(name)]
        before = lenient.moved({})
        for label, shifts in table.shared.items():
            after = lenient.moved(
                {name: before(name) + shift / 100 for name, shift in shifts.items()}
            )
            shifts = shifts | {
                name: np.nan_to_num(100 * (after(name) - before(name))) for name in made
            }
            for name, shift in shifts.items():
                if shift.any():
                    found.setdefault(label, {}).setdefault(name, np.zeros(starts[-1]))[rows] = shift
    return found


def pooled(tables: list[Table]) -> Table:
    """Each has its `source` already. A known quantity stays only if every file has it."""
    if len({table.group is None for table in tables}) > 1:
        raise InputError("Some of the files have a group and some have none. Name one for each.")
    group, sources = tables[0].group, [str(table.labels(SOURCE)[0]) for table in tables]
    known = [Quantities(table) for table in tables]
    names = [
        n for n in dict.fromkeys(n for t in tables for n in t.columns) if not is_uncertainty(n)
    ]
    lacking = [n for n in names if n in QUANTITIES and not all(own.has(n) for own in known)]
    if any((n in t) != (n in tables[0]) for n in names if n in QUANTITIES for t in tables):
        state = (n for n in _STATE if all(own.has(n) for own in known))
        names += [n for n in state if n not in names]
    names = [n for n in names if n not in (*lacking, GLIDES, "is_heated")]
    columns = {}
    for name in names:
        try:
            columns[name] = _joined(tables, name)
        except InputError:
            if name in QUANTITIES and all(name in table for table in tables):
                raise
            lacking.append(name)
    # A state that no file has, such as T_b of two phases.
    columns = {n: c for n, c in columns.items() if c.origin != "derived" or pd.notna(c.cells).any()}
    if any("is_heated" in table for table in tables):
        cells = [t.numbers("is_heated") if "is_heated" in t else np.ones(len(t)) for t in tables]
        columns["is_heated"] = Column("is_heated", np.concatenate(cells), is_si=True)
    if group:
        labels = [t.filled_down(str(t.group)).labels(str(t.group)) for t in tables]
        columns[group] = Column(group, distinct_labels(labels, sources))
    if any(CHANNEL in table for table in tables):
        labels = [
            t.filled_down(n := CHANNEL if CHANNEL in t else t.group or SOURCE).labels(n)
            for t in tables
        ]
        columns[CHANNEL] = Column(CHANNEL, distinct_labels(labels, sources))
    stated = {t: c for t, c in _uncertainties(tables).items() if t[2:-1] not in lacking}
    rows = [
        f"{row} of {source}" for t, source in zip(tables, sources, strict=True) for row in t.rows
    ]
    whole = Table(
        listing([table.source for table in tables]),
        columns | stated,
        np.array(rows, object),
        group,
        physics=tables[0].physics,
        notes=list(dict.fromkeys(note for table in tables for note in table.notes)),
        notices=list(dict.fromkeys(notice for table in tables for notice in table.notices)),
        shared=_shared(tables, {n for n, c in columns.items() if c.cells.dtype == float}),
        definitions={
            n: d
            for n, d in tables[0].definitions.items()
            if all(t.definitions.get(n) == d for t in tables)
        },
    )
    counts = Counter(label for table in tables for label in table.shared)
    if common := [label for label, count in counts.items() if count > 1]:
        whole.note(
            f"Each of {listing(common)} is taken as one sensor in all the files that have it."
        )
    if lacking:
        whole.note(f"{listing(lacking, 30)} cannot be had for every file, and so is left out.")
    return laid_out(whole, None if CHANNEL in whole else group)
