"""Inputs that a fit took from one source and a prediction takes from another.

A paper's printed Pr and CoolProp's can differ by more than the fit's band allows for.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from corrfit.errors import Notice, listing
from corrfit.physics.library import LIBRARY
from corrfit.prediction.forecast import Forecast
from corrfit.prediction.transfer.extrapolation import also_known
from corrfit.tables.derive import Quantities
from corrfit.tables.table import Table

NOTABLE_SHIFT = 0.02
SAMPLED_ROWS = 100


def _shifts(table: Table, names: set[str], also_hidden: set[str]) -> list[str]:
    """How far the table's own columns are from what corrfit would derive."""
    table, shifts = table.take(np.arange(0, len(table), len(table) // SAMPLED_ROWS + 1)), []
    for name, derived in also_known(names, Quantities(table.without(names | also_hidden))).items():
        with np.errstate(all="ignore"):
            shift = float(np.nanquantile(abs(derived / table.numbers(name) - 1), 0.9))
        if shift > NOTABLE_SHIFT:
            shifts.append(f"{name} by up to {shift:.0%}")
    return shifts


def changed_conventions(
    fitted: Callable[[], Table], sources: Mapping[str, str], forecast: Forecast
) -> list[Notice]:
    inputs, now = set(forecast.curve.reads) - {"fluid"}, forecast.quantities
    were_columns = {name for name in inputs if sources[name].startswith("column")}
    now_derived = {*now.steps, *(forecast.trials.moving if forecast.trials else ())}
    found = {}
    if names := were_columns & now_derived:
        change = (
            "read inputs from its table that corrfit derives here. Give those columns, or refit "
            "without them"
        )
        found[change] = _shifts(
            replace(fitted(), physics=now.table.physics),
            names,
            set(now.steps) - {"P", "T_sat"},
        )
    if names := inputs - were_columns - now_derived:
        change = "derived inputs that this table has as columns. Leave those columns out"
        found[change] = _shifts(now.table, names, set())
    if names := (inputs - were_columns) & now_derived & LIBRARY.keys():
        change = "had other values from a library than the installed one gives. Refit it"
        found[change] = _shifts(fitted(), names, {"Rohsenow_exponent"})
    return [
        Notice(
            "conventions",
            f"The fit {change}. On nine rows in ten the two differ, {listing(shifts)}, which the "
            "bands do not include.",
        )
        for change, shifts in found.items()
        if shifts
    ]
