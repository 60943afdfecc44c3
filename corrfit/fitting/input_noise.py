"""Stated measurement uncertainty, carried through derived quantities into the fit.

Noise on an input flattens its fitted exponent. The cure here is regression calibration: each
feature is replaced by its expected true value given what was measured (Fuller's estimator for a
linear model), and what stays unknown is added to that row's variance.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from corrfit.arrays import Array, Arrays
from corrfit.errors import InputError, Notice, UnreadableCells, unknown_name
from corrfit.models.curve import Curve
from corrfit.physics import units
from corrfit.physics.quantities import QUANTITIES, unit_of
from corrfit.tables import headers
from corrfit.tables.derive import Quantities, Shifted
from corrfit.tables.numbers import is_percentage
from corrfit.tables.table import Table

# The share of an input's spread that may be put down to noise.
MOST_NOISE = 0.8
# Derivatives are taken over this fraction of a standard uncertainty.
STEP = 0.1


def is_uncertainty(title: str) -> bool:
    return title.startswith("u(") and title.endswith(")")


def subject(title: str, table: Table) -> str:
    """The quantity that a `u(...)` column speaks of."""
    written = title[2:-1]
    return table.find(written) or headers.recognise(written, None) or written


def _stated(table: Table, title: str) -> Array:
    sd = table.raw_numbers(title)
    unusable = np.flatnonzero(~(np.isfinite(sd) & (sd >= 0))).tolist()
    if unusable:
        raise table.bad_rows(
            title, dict.fromkeys(unusable, "must be a number, 0 or more"), UnreadableCells
        )
    return sd


def relative_sd(table: Table, title: str) -> Array | None:
    """The column as fractions, if it is stated in percent."""
    column = table.columns[title]
    if column.unit in ("%", "percent"):
        return _stated(table, title) / 100
    return _stated(table, title) if is_percentage(column.cells[0]) else None


def absolute_sd(table: Table, title: str, values: Array) -> Array:
    """The column in SI. With no unit of its own, it has that of the column it speaks of."""
    if (relative := relative_sd(table, title)) is not None:
        return abs(values) * relative
    name, column = subject(title, table), table.columns[title]
    unit = column.unit or (table.columns[name].unit if name in table else None)
    if not unit:
        return _stated(table, title)
    target = table.conversion(name).unit if name in table else unit_of(name)
    try:
        scale = units.conversion(unit, target or None, difference=True).scale
    except InputError as error:
        raise InputError(f"{table.source}, column '{column.header}': {error}.") from None
    return _stated(table, title) * scale


def stated_uncertainties(
    quantities: Quantities, ignore: Callable[[str], bool] = lambda name: False
) -> Arrays:
    """One standard deviation in SI, for each quantity that has a `u(name)` column."""
    table, stated = quantities.table, {}
    for title in filter(is_uncertainty, table.columns):
        name = subject(title, table)
        if name not in table and name not in QUANTITIES:
            raise InputError(
                f"{table.source}, {title}: {unknown_name('column', name, table.columns)}"
            )
        if not ignore(name):
            stated[name] = absolute_sd(table, title, quantities.get(name, False))
    return stated


def nudged(quantities: Quantities, name: str, change: Array) -> Shifted:
    values = quantities.get(name, False) + change
    is_fraction = (
        name in QUANTITIES
        and QUANTITIES[name].domain == "0..1"
        and (quantities.get(name, False) <= 1).all()
    )
    return Shifted(quantities, {name: np.clip(values, 0, 1) if is_fraction else values})


@dataclass(frozen=True)
class Noise:
    """What one sd of a source does to each feature and, last, to the observation."""

    slope: Array
    bend: Array
    # Each row's variance relative to the column's, as it was stated.
    share: Array

    @property
    def moves_inputs(self) -> bool:
        return bool(self.slope[:, :-1].any())


def noise_sources(curve: Curve, quantities: Quantities) -> list[Noise]:
    def stacked(source: Quantities | Shifted) -> Array:
        observed = curve.to_scale(source.get(curve.form.response, False))
        return np.column_stack([*curve.features(curve.inputs(source)).values(), observed])

    sources = []
    for name, sd in stated_uncertainties(quantities).items():
        low, middle, high = (stacked(nudged(quantities, name, k * STEP * sd)) for k in (-1, 0, 1))
        slope, bend = (high - low) / (2 * STEP), (high + low - 2 * middle) / STEP**2
        bad = np.flatnonzero(~np.isfinite(slope).all(axis=1))
        if bad.size:
            cause = f"the uncertainty of {name} is far larger than the row allows; check its unit"
            raise quantities.table.bad_rows(None, dict.fromkeys(bad.tolist(), cause))
        if not slope.any():
            quantities.table.warn(
                Notice(
                    "unused",
                    f"The uncertainty of {name} has no effect: it is zero, or {curve.form.name} "
                    f"does not depend on {name}.",
                )
            )
            continue
        relative = sd / np.maximum(abs(quantities.get(name, False)), 1e-300)
        as_stated = min(sd, relative, key=lambda u: u.std() / u.mean())
        sources.append(Noise(slope, bend, as_stated**2 / np.mean(as_stated**2)))
    return sources


@dataclass(frozen=True)
class Calibrated:
    features: Arrays
    observed: Array
    # The covariance of each row's remaining error, over the features and the observation.
    remaining: Array
    # The part of the mean noise covariance that calibration removed.
    removed: Array
    capped: bool


def calibrate(features: Arrays, observed: Array, sources: list[Noise]) -> Calibrated:
    measured = np.column_stack([*features.values(), observed])
    count, width = measured.shape
    noise, direct = np.zeros((2, count, width, width))
    for source in sources:
        if source.moves_inputs:
            measured = measured - source.bend / 2
            noise += source.share[:, None, None] * (source.slope.T @ source.slope / count)
        else:
            direct[:, -1, -1] += source.slope[:, -1] ** 2
    centred = (measured - measured.mean(axis=0))[:, :-1]
    spreads, axes = np.linalg.eigh(centred.T @ centred / count)
    varying = spreads > 1e-12 * spreads.max(initial=0)
    whiten = axes[:, varying] / np.sqrt(spreads[varying])
    row_noise = whiten.T @ noise[:, :-1, :-1] @ whiten
    worst = np.linalg.eigvalsh(row_noise.mean(axis=0)).max(initial=0)
    kept = MOST_NOISE / max(worst, MOST_NOISE)
    spread = np.eye(whiten.shape[1]) + kept * (row_noise - row_noise.mean(axis=0))
    link = kept * noise[:, :, :-1] @ whiten
    gain = link @ np.linalg.inv(spread)
    expected = measured - np.einsum("nij,nj->ni", gain, centred @ whiten)
    removed = gain @ link.transpose(0, 2, 1)
    return Calibrated(
        dict(zip(features, expected.T.copy(), strict=False)),
        expected[:, -1].copy(),
        noise - removed + direct,
        removed.mean(axis=0),
        capped=kept < 1,
    )


def residual_gradient(curve: Curve, features: Arrays, coefficients: Arrays) -> Array:
    """How each row's residual moves with each feature and, last, with the observation."""
    count = max((len(values) for values in features.values()), default=1)
    slopes = [
        np.broadcast_to(
            -curve.location(features | {name: values + 1e-30j}, coefficients).imag / 1e-30, count
        )
        for name, values in features.items()
    ]
    return np.column_stack([*slopes, np.ones(count)])


def unevenness(sources: list[Noise], gradient: Array, jacobian: Array, scatter: float) -> float:
    """How much the worst direction's variance grows for noise that is uneven on the log scale.

    Calibration treats a column's noise as even, but 110 is more of a small flux than a large one.
    """
    actual, assumed = np.full((2, len(gradient)), scatter**2)
    for source in sources:
        variance = np.sum(gradient * source.slope, axis=1) ** 2
        actual += variance
        assumed += source.share * variance.mean() if source.moves_inputs else variance
    basis = np.linalg.qr(jacobian)[0]
    return float(np.linalg.eigvalsh(basis.T @ (basis * (actual / assumed)[:, None])).max(initial=1))
