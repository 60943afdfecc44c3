"""Which predicted rows lie outside the fitted data or a published range."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from corrfit.arrays import Array, Arrays
from corrfit.errors import InputError, listing
from corrfit.fitting.posterior import Posterior
from corrfit.models import expression as ex
from corrfit.models.curve import Curve
from corrfit.models.form import Form
from corrfit.physics.fluid_names import unlike
from corrfit.physics.provenance import ancestors
from corrfit.tables.derive import Quantities

# A row's position and what is unusual about it.
Finding = tuple[int, str]
ROUNDING = 1e-6
# How far from a quantity that never varied still counts as the same setting.
SAME_SETTING = 0.01
# In standard deviations of the fitted inputs, after taking out their correlation.
NEAR = 1.5


def outside(name: str, values: Array, low: float, high: float, whose: str) -> Iterator[Finding]:
    slack = SAME_SETTING if low == high else ROUNDING
    beyond = (values < low - slack * abs(low)) | (values > high + slack * abs(high))
    for at in np.flatnonzero(beyond):
        span, how_far = f"{low:.4g} to {high:.4g}", _how_far(values[at], low, high)
        yield int(at), f"{name} = {values[at]:.4g} is outside the {whose} {span}, {how_far}"


def _how_far(value: float, low: float, high: float) -> str:
    end, side = (high, "above its top") if value > high else (low, "below its bottom")
    if end <= 0 or not 0 < value < np.inf:
        return f"{abs(value - end):.3g} {side}"
    ratio = value / end
    if 0.5 < ratio < 2:
        return f"{100 * abs(ratio - 1):.2g}% {side}"
    return f"a factor of {max(ratio, 1 / ratio):.3g} {side}"


def also_known(names: set[str], quantities: Quantities) -> Arrays:
    """Those of `names` that the table can give, though the form itself does not need them."""
    found = {}
    for name in sorted(names):
        try:
            if name in quantities.table:
                found[name] = quantities.table.numbers(name, allow_blank=True)
            elif quantities.has(name):
                found[name] = quantities[name]
        except InputError:
            continue
    return found


def outside_published(form: Form, values: Arrays) -> Iterator[Finding]:
    for name, (low, high) in form.sets[form.chosen].range.items() if form.chosen else ():
        tree = form.expand(form.terms[name]) if name in form.terms else None
        if tree is not None and set(ex.names(tree)) <= set(values):
            yield from outside(name, ex.evaluate(tree, values), low, high, "published")
        elif name in values:
            yield from outside(name, values[name], low, high, "published")


def other_fluids(fluids: Array, known: Sequence[str], whose: str) -> Iterator[Finding]:
    new = unlike(fluids, known) if known else set()
    for at, fluid in enumerate(fluids if new else ()):
        if fluid in new:
            yield at, f"fluid {fluid} is not among those {whose} ({listing(known)})"


def unseen_levels(posterior: Posterior, labels: Mapping[str, Array]) -> Iterator[Finding]:
    for name, own in posterior.levels.items():
        unseen = {label for label in set(labels[own.column]) if own.place(label) is None}
        for at, label in enumerate(labels[own.column]):
            if label in unseen:
                what = (
                    f"{own.column} '{label}' was not fitted"
                    if label
                    else f"no {own.column} is given"
                )
                yield at, f"{what}, so {name} is drawn from the population"


class FittedRegion:
    """Where a fit's data lie."""

    def __init__(self, curve: Curve, fitted: pd.DataFrame) -> None:
        self.fitted, form, inputs = fitted, curve.form, curve.names
        # A coefficient fitted at some heat fluxes says little of others, even if q is no input.
        related = set(inputs).union(*map(ancestors, inputs), ancestors(form.response) & {"q"})
        numeric = [str(n) for n in fitted.select_dtypes("number") if n in related]
        # A property only restates the state at which it was looked up.
        self.names = [n for n in numeric if n in inputs or "fluid" not in ancestors(n)]
        self.limits = {name: (fitted[name].min(), fitted[name].max()) for name in self.names}
        spread = {name: self.limits[name] for name in inputs if name in self.limits}
        self.axes = [
            n for n, (low, high) in spread.items() if low < high and np.isfinite(high - low)
        ]

    def findings(self, values: Arrays) -> Iterator[Finding]:
        single = [
            f
            for name in self.names
            if name in values
            for f in outside(name, values[name], *self.limits[name], "fitted")
        ]
        yield from single
        if len(self.axes) > 1:
            flagged = {at for at, _ in single}
            for at, distance in self._far(values):
                if at not in flagged:
                    yield (
                        at,
                        f"{listing(self.axes)} are each in range, but together lie {distance:.1f} "
                        "sd from the nearest fitted row",
                    )

    def unseen_fluids(self, fluids: Array) -> Iterator[Finding]:
        if "fluid" in self.fitted:
            yield from other_fluids(
                fluids, [str(f) for f in self.fitted["fluid"].unique()], "fitted"
            )

    def _coordinates(self, values: Any) -> Array:
        with np.errstate(all="ignore"):
            return np.column_stack(
                [np.log(values[n]) if self.limits[n][0] > 0 else values[n] for n in self.axes]
            )

    @cached_property
    def _cloud(self) -> tuple[Array, Any, float]:
        from scipy.spatial import KDTree

        points = self._coordinates(self.fitted)
        scale = points.std(axis=0)
        spreads, axes = np.linalg.eigh(np.corrcoef(points.T))
        whiten = axes / scale[:, None] / np.sqrt(np.maximum(spreads, 1e-6))
        tree = KDTree(np.unique(points @ whiten, axis=0))
        gaps = tree.query(tree.data[:: max(tree.n // 2000, 1)], k=2)[0][:, 1]
        return whiten, tree, max(NEAR, 1.5 * float(np.quantile(gaps, 0.95)))

    def _far(self, values: Arrays) -> Iterator[tuple[int, float]]:
        whiten, tree, reach = self._cloud
        points = self._coordinates(values) @ whiten
        usable = np.flatnonzero(np.isfinite(points).all(axis=1))
        distances = tree.query(points[usable])[0]
        yield from zip(
            usable[distances > reach].tolist(), distances[distances > reach], strict=True
        )
