"""Which kind of table this is, and which correlations are tried on that kind."""

from dataclasses import dataclass

import numpy as np

from corrfit.errors import InputError, flag, unknown_name
from corrfit.models import catalogue
from corrfit.physics.library import KINDS, LIBRARY
from corrfit.tables.derive import Quantities
from corrfit.tables.log import aside
from corrfit.tables.table import Table
from corrfit.tables.usable import where_readable
from corrfit.uncertainty.record import FitRecord


@dataclass(frozen=True)
class Candidate:
    name: str
    # What `load_form` takes for it.
    spec: str
    is_for_plates: bool
    # In place of a published set.
    fit: FitRecord | None = None


def with_factors(form: str) -> list[str]:
    """The published sets of a catalogue form that are also tried with further factors."""
    specs = (spec for kind in catalogue.kinds()["kinds"].values() for spec in kind)
    return [spec for spec in dict.fromkeys(specs) if spec.startswith(f"{form}:")]


def versions() -> dict[str, dict[str, str]]:
    """For each correlation that has several, what sets each version apart."""
    return catalogue.kinds()["versions"]


def candidates(kind: str) -> list[Candidate]:
    listed, found = catalogue.kinds(), []
    for entry in listed["kinds"][kind]:
        specs = (
            [entry] if "@" in entry else [f"{entry}@{s}" for s in catalogue.record(entry)["sets"]]
        )
        found += [Candidate(s, s, bool({s, entry} & set(listed["plates"]))) for s in specs]
    return found + [
        Candidate(name, f"{name}@{catalogue.AS_PUBLISHED}", entry.plates)
        for name, entry in LIBRARY.items()
        if kind in entry.kinds
    ]


def _mostly_above(quantities: Quantities, name: str, other: str) -> bool | None:
    """None if the table does not show."""
    try:
        high, low = (
            quantities.table.numbers(n, allow_blank=True)
            if n in quantities.table
            else quantities[n]
            for n in (name, other)
        )
    except InputError:
        return None
    return bool(np.mean(high > low) > 0.5)


def _of_heat_transfer(table: Table, is_two_phase: bool) -> list[str]:
    quantities, physics = Quantities(table), table.physics
    is_single = "T_b" in table or "Nu" in table or "Re" in table
    is_saturated = is_two_phase or bool({"T_sat", "dT_sat", "dT_cond"} & quantities.columns)
    if physics == "single-phase" or (physics is None and is_single and not is_saturated):
        return ["supercritical" if _mostly_above(quantities, "P", "P_crit") else "single-phase"]
    boiling = "flow-boiling" if is_two_phase or quantities.has("G") else "pool-boiling"
    if physics is None and not is_single:
        is_hotter = _mostly_above(quantities, "T_w", "T_sat") if "T_w" in table else None
        if "dT_sat" in table or "dT_cond" in table or is_hotter is not None:
            physics = "boiling" if "dT_sat" in table or is_hotter else "condensing"
    if physics:
        return [boiling if physics == "boiling" else "condensation"]
    return [boiling, "condensation", *([] if is_two_phase else ["single-phase"])]


def _comes_out_two_phase(table: Table) -> bool:
    """A heat balance gives any channel a quality, which may be below zero or have no meaning."""
    quantities = Quantities(table)
    if not quantities.has("x") or _mostly_above(quantities, "P", "P_crit"):
        return False
    x = where_readable(table, ["x"])["x"]
    return bool(np.mean((x > 0) & (x < 1)) > 0.5)


@aside()
def kind_of(table: Table, asked: str | None) -> str:
    """The kind that was `asked` for, or else the only one that the table's columns allow."""
    if asked is not None:
        if asked not in KINDS:
            raise InputError(f"--for: {unknown_name('kind', asked, KINDS)}")
        if table.physics and KINDS[asked] not in (None, table.physics):
            raise InputError(f"--for {asked} is not {table.physics}. Leave out --physics.")
        return asked
    quantities, possible = Quantities(table), []
    is_two_phase = bool({"x", "X", "X_tt"} & quantities.columns) or _comes_out_two_phase(table)
    if quantities.has("h") or {"Nu", "Y"} & quantities.columns:
        possible += _of_heat_transfer(table, is_two_phase)
    if {"f", "dp", "dp_dz", "head_loss", "phi2_l", "phi2_lo"} & quantities.columns:
        possible.append("two-phase-friction" if is_two_phase else "friction")
    if not possible and "void_fraction" in quantities.columns:
        return "void-fraction"
    if len(possible) == 1:
        return possible[0]
    choices = ", or ".join(flag("for", kind) for kind in possible or KINDS)
    raise InputError(
        f"The columns of {table.source} do not settle what it measures. Add {choices}."
    )
