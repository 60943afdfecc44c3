"""Inputs that a fit took from one source and a prediction takes from another.

A paper's printed Pr and CoolProp's can differ by more than the fit's band allows for.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from corrfit.errors import Notice, listing
from corrfit.models.solving.solution import PROPERTIES
from corrfit.physics.library import LIBRARY
from corrfit.physics.provenance import MEASURED
from corrfit.physics.quantities import QUANTITIES
from corrfit.physics.rules import RULES
from corrfit.prediction.forecast import Forecast
from corrfit.prediction.transfer.extrapolation import also_known
from corrfit.tables.derive import Quantities
from corrfit.tables.log import aside
from corrfit.tables.opening import open_table
from corrfit.tables.table import Table
from corrfit.uncertainty.record import FitRecord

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


def columns_of(fit: FitRecord) -> set[str]:
    """The groups and properties that its table gave, though corrfit has a rule for them."""
    given = {n for n, source in fit.provenance.quantities.items() if source.startswith("column")}
    return (
        {n for n in given & RULES.keys() if not QUANTITIES[n].is_text}
        - MEASURED
        - {"P", fit.response}
    )


@aside()
def own_conventions(fit: FitRecord) -> set[str]:
    """Those of `columns_of` that are not what corrfit would derive, and so must not be derived."""
    table = replace(open_table(fit.sample_of_rows(SAMPLED_ROWS)), physics=fit.form.physics)
    return {name for name in columns_of(fit) if name in table and _shifts(table, {name}, set())}


def changed_conventions(
    fitted: Callable[[], Table], sources: Mapping[str, str], forecast: Forecast
) -> list[Notice]:
    inputs, now = set(forecast.curve.reads) - {"fluid"}, forecast.quantities
    were_columns = {
        name
        for name in inputs | (PROPERTIES & sources.keys())
        if sources[name].startswith("column")
    }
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
