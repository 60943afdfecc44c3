"""Stated uncertainty, carried through every quantity that is made from it, for fit and forecast."""

from dataclasses import dataclass

import numpy as np

from corrfit.arrays import Array
from corrfit.errors import Notice
from corrfit.models.curve import Curve
from corrfit.models.expression import LOG_OF_ZERO
from corrfit.physics.quantities import physical_of
from corrfit.tables.derive import Quantities
from corrfit.tables.uncertainty import STEP, Uncertainty, independent_parts, is_carried, nudged


@dataclass(frozen=True)
class Source:
    """What one standard uncertainty does to (row, feature) and, last, to the observation."""

    name: str
    slope: Array
    bend: Array
    # Each row's variance over the column's mean, as it was stated.
    share: Array
    readings: Array

    @property
    def moves_inputs(self) -> bool:
        return bool(self.slope[:, :-1].any())


def carried(
    curve: Curve, quantities: Quantities, name: str, uncertainty: Uncertainty, sds: float
) -> Array:
    """(row, feature and observation), with `name` moved by `sds` standard uncertainties."""
    moved = nudged(quantities, name, uncertainty, sds)
    response = curve.form.response
    observed = moved.get(response)
    if curve.form.relation and physical_of(name) == "h":
        # Of q and the difference, the one that is given counts as exact.
        before, after = moved.before_and_after(name)
        observed = quantities.get(response, False) * (after / before) ** (
            1 if response == "q" else -1
        )
    features = curve.features(curve.inputs(moved))
    return np.column_stack([*features.values(), curve.to_scale(observed)])


def sources_of(curve: Curve, quantities: Quantities) -> list[Source]:
    """Those that move the rows of a fit. Raises `BadRows` where one cannot be carried."""
    table, sources = quantities.table, []
    for name, uncertainty in independent_parts(table).items():
        values = quantities.get(name, False)
        low, middle, high = (
            carried(curve, quantities, name, uncertainty, k * STEP) for k in (-1, 0, 1)
        )
        slope, bend = (high - low) / (2 * STEP), (high + low - 2 * middle) / STEP**2
        at_zero = (middle == LOG_OF_ZERO) & slope.any(axis=0)
        if (bad := np.flatnonzero((at_zero | ~np.isfinite(slope)).any(axis=1))).size:
            cause = (
                f"the uncertainty of {name} is far larger than the row allows, or cannot be "
                "carried through the columns that the table has; check its unit"
            )
            raise table.bad_rows(None, dict.fromkeys(bad.tolist(), cause))
        if slope.any():
            sd = uncertainty.sd(values)
            stated = min(sd, sd / np.maximum(abs(values), 1e-300), key=lambda u: u.std() / u.mean())
            sources.append(Source(name, slope, bend, stated**2 / np.mean(stated**2), values))
        elif not is_carried(table, name):
            message = (
                f"The uncertainty of {name} has no effect: it is zero, or {curve.form.name} "
                f"does not depend on {name}."
            )
            table.warn(Notice("unused", message))
    return sources
