"""Which predicted rows lie outside the fitted data or a published range."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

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
from corrfit.physics.quantities import unit_of
from corrfit.physics.units import in_handy_unit
from corrfit.tables.derive import Quantities
from corrfit.uncertainty.domain import SAME_SETTING, Domain

# A row's position and what is unusual about it.
Finding = tuple[int, str]
ROUNDING = 1e-6
# So many standard deviations beyond the domain's reach widen a band by a tenth.
FAR = 0.25
# Conditions that a published range can hold, each as the quantity's values 0 and 1.
CONDITIONS = {
    "is_heated": ("a cooled fluid", "a heated fluid"),
    "is_vapour": ("a gas of another substance", "a liquid and its own vapour"),
}


@dataclass(frozen=True)
class Units:
    """In which a finding is told: the form's own, and those that the table stated."""

    of_form: Mapping[str, str]
    stated: Mapping[str, str]


def with_slack(low: float, high: float) -> tuple[float, float]:
    slack = SAME_SETTING if low == high else ROUNDING
    return low - slack * abs(low), high + slack * abs(high)


def far_distance(domain: Domain) -> float:
    return max(domain.reach + FAR, 1)


def outside(
    name: str, values: Array, low: float, high: float, whose: str, units: Units
) -> Iterator[Finding]:
    least, most = with_slack(low, high)
    beyond, si = (
        np.flatnonzero((values < least) | (values > most)),
        units.of_form.get(name, unit_of(name)),
    )
    if not beyond.size:
        return
    unit, (bottom, top, *shown) = in_handy_unit(
        name, si, [low, high, *values[beyond]], units.stated
    )
    span = f"{bottom:.4g} to {top:.4g} {unit}".strip()
    for at, value in zip(beyond.tolist(), shown, strict=True):
        # A share of a temperature in degC would mean nothing.
        how_far = (
            _how_far(values[at], low, high)
            if min(low, values[at]) > 0
            else _how_far(value, bottom, top)
        )
        yield (
            at,
            f"{name} = {f'{value:.4g} {unit}'.strip()} is outside the {whose} {span}, {how_far}",
        )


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


def published_range(form: Form) -> dict[str, tuple[float, float]]:
    if not form.chosen:
        return {}
    changes_phase = form.physics in ("boiling", "condensing")
    return ({"is_vapour": (1.0, 1.0)} if changes_phase else {}) | form.sets[form.chosen].range


def outside_published(form: Form, values: Arrays, units: Units) -> Iterator[Finding]:
    for name, (low, high) in published_range(form).items():
        tree = form.expand(form.terms[name]) if name in form.terms else None
        if tree is not None and set(ex.names(tree)) <= set(values):
            yield from outside(name, ex.evaluate(tree, values), low, high, "published", units)
        elif name in CONDITIONS and name in values and low == high:
            meant, other = CONDITIONS[name][bool(low)], CONDITIONS[name][not low]
            for at in np.flatnonzero(abs(values[name] - low) > 0.5).tolist():
                yield at, f"it is published for {meant}, not {other}"
        elif name in values:
            yield from outside(name, values[name], low, high, "published", units)


def other_direction(fitted: pd.DataFrame, values: Arrays) -> Iterator[Finding]:
    """A fit to heated rows says little of cooling, and the reverse."""
    if "is_heated" in fitted:
        seen = set(fitted["is_heated"] > 0.5)
    else:
        seen = {True} if {"T_w", "T_b"} <= set(fitted) else {True, False}
    for at, is_heated in enumerate(values.get("is_heated", np.zeros(0)) > 0.5):
        if is_heated not in seen:
            other, meant = CONDITIONS["is_heated"][:: -1 if is_heated else 1]
            yield at, f"it was fitted to {meant}, not {other}"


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


def fitted_ranges(curve: Curve, fitted: pd.DataFrame) -> dict[str, tuple[float, float]]:
    inputs = curve.names
    # A coefficient fitted at some heat fluxes says little of others, even if q is no input.
    related = set(inputs).union(*map(ancestors, inputs), ancestors(curve.form.response) & {"q"})
    numeric = [str(n) for n in fitted.select_dtypes("number") if n in related]
    # A property only restates the state at which it was looked up.
    names = [n for n in numeric if n in inputs or "fluid" not in ancestors(n)]
    names = [name for name in names if name not in CONDITIONS]
    return {name: (fitted[name].min(), fitted[name].max()) for name in names}


def outside_fitted(
    ranges: dict[str, tuple[float, float]], domain: Domain | None, values: Arrays, units: Units
) -> Iterator[Finding]:
    single = [
        f for n in ranges if n in values for f in outside(n, values[n], *ranges[n], "fitted", units)
    ]
    yield from single
    if domain and len(domain.axes) > 1:
        distance, flagged = domain.distance(values), {at for at, _ in single}
        for at in set(np.flatnonzero(distance > far_distance(domain)).tolist()) - flagged:
            names, far = listing(domain.names), f"{distance[at]:.1f} sd from the nearest fitted row"
            yield at, f"{names} are each in range, but together lie {far}"
