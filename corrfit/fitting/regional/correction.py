"""Learning a correction from a form's residuals, with every choice scored on held-out groups.

A likelihood would tune the process to the shape within runs, which says little about a new run. So
the length scale, the noise ratio and the inputs are those with the least mean absolute error on
folds that neither the form nor the process has seen.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from corrfit.arrays import Array, Arrays, even_sample
from corrfit.fitting.regional.geometry import (
    axes_of,
    distance_when_unseen,
    footprint_of,
    spread_out,
)
from corrfit.fitting.regional.held_out import HeldOut
from corrfit.models.regional.correction import Correction, matern
from corrfit.models.regional.space import Axes, coordinates, distances

# In standard deviations of the inputs. A short one is taken only if it is clearly better.
LENGTHS, SHORT_LENGTHS = (1.5, 3.0, 6.0), (0.6,)
# The rows' noise variance over the variance of the process.
NOISE_RATIOS = (0.01, 0.1, 1.0, 10.0)
MOST_CENTRES, CENTRE_SPACING = 250, 0.1
TUNING_ROWS = 4000
# The share of the held-out error that a correction has to remove, as does a change of its inputs.
LEAST_GAIN, CONFIDENCE = 0.03, 0.975
# The most of the held-out variance that is put down to the curve, and so not to the scatter.
MOST_OF_CURVE = 0.3
GROWTHS = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 10.0)


class _Process:
    """Kernel ridge regression at one length scale, ready to leave out each fold."""

    def __init__(self, held: HeldOut, values: Arrays, axes: Axes, length: float) -> None:
        self.held, self.axes, self.length = held, axes, length
        points = coordinates(axes, values)
        sample = points[even_sample(len(points), TUNING_ROWS)]
        self.centres = spread_out(sample, MOST_CENTRES, CENTRE_SPACING)[0]
        strengths, shapes = np.linalg.eigh(matern(distances(self.centres, self.centres) / length))
        kept = strengths > 1e-7 * strengths.max()
        # In this basis the weights are independent and of variance 1 under the process.
        self.whiten = shapes[:, kept] / np.sqrt(strengths[kept])
        self.bases = [
            matern(distances(points[rows], self.centres) / length) @ self.whiten
            for rows in held.parts
        ]
        # Stated uncertainty and, under Student-t errors, a wild residual lessen a row's weight.
        errors, scales = held.errors, held.scales
        trust = np.minimum(errors.robust_weights(held.residuals, scales, held.known), 1)
        self.trust = trust / errors.size(scales, held.known) ** 2
        self.trust /= self.trust.mean()
        rooted = (b * np.sqrt(self.trust[rows, None]) for b, rows in self.by_fold())
        self.grams = np.array([basis.T @ basis for basis in rooted])
        self.gram = self.grams.sum(axis=0)

    def by_fold(self) -> Iterator[tuple[Array, Array]]:
        return zip(self.bases, self.held.parts, strict=True)

    def moments(self, targets: Array) -> Array:
        """(fold, basis, target), for `targets` (row, target)."""
        weighted = self.trust[:, None] * targets
        return np.array([basis.T @ weighted[rows] for basis, rows in self.by_fold()])

    def solve(self, moments: Array, noise: float, without: int | None = None) -> Array:
        """The weights (basis, target), from all the folds or all but one."""
        gram, moment = self.gram + noise * np.eye(len(self.gram)), moments.sum(axis=0)
        if without is not None:
            gram, moment = gram - self.grams[without], moment - moments[without]
        factor = linalg.cho_factor(gram.T, overwrite_a=True, check_finite=False)
        return linalg.cho_solve(factor, moment, check_finite=False)

    def unseen(self, noise: float) -> Array:
        """Each row's residual, when the form and the process are both fitted without its fold."""
        held = self.held
        moments, left = self.moments(np.c_[held.residuals, held.slopes]), held.unseen.copy()
        for fold, (basis, rows) in enumerate(self.by_fold()):
            left[rows] -= basis @ (self.solve(moments, noise, fold) @ np.r_[1, held.shifts[fold]])
        return left


@dataclass(frozen=True)
class _Choice:
    axes: Axes
    length: float
    noise: float
    # The size of each row's held-out residual.
    misses: Array


def _best(
    held: HeldOut, values: Arrays, axes: Axes, lengths: Sequence[float], noises: Sequence[float]
) -> _Choice:
    processes = (_Process(held, values, axes, length) for length in lengths)
    choices = (
        _Choice(axes, process.length, noise, abs(process.unseen(noise)))
        for process in processes
        for noise in noises
    )
    return min(choices, key=lambda choice: choice.misses.sum())


def _is_clearly_less(held: HeldOut, misses: Array, before: Array) -> bool:
    return held.is_gain(before - misses, LEAST_GAIN * before.mean(), CONFIDENCE)


def _tuning_rows(held: HeldOut) -> Array:
    """About `TUNING_ROWS` of the rows, thinning the largest groups first."""
    sizes = np.bincount(held.groups)
    limits = np.arange(1, sizes.max() + 1)
    most = max(int(np.sum([np.minimum(sizes, limit).sum() <= TUNING_ROWS for limit in limits])), 1)
    members = np.split(np.argsort(held.groups, kind="stable"), np.cumsum(sizes)[:-1])
    return np.sort(np.concatenate([rows[even_sample(len(rows), most)] for rows in members]))


def _tuned(held: HeldOut, values: Arrays, axes: Axes, own: Collection[str] | None) -> _Choice:
    """If given, the form's `own` inputs go if they clearly harm, and others unless they help."""
    rows = _tuning_rows(held)
    held, values = held.take(rows), {axis.name: values[axis.name][rows] for axis in axes}
    best = _best(held, values, axes, LENGTHS, NOISE_RATIOS)
    for axis in reversed(axes):
        if own is not None and (fewer := tuple(other for other in best.axes if other != axis)):
            trial = _best(held, values, fewer, [best.length], [best.noise])
            is_idle = axis.name not in own and trial.misses.sum() <= best.misses.sum()
            if is_idle or _is_clearly_less(held, trial.misses, best.misses):
                best = trial
    if best.axes != axes:
        best = _best(held, values, best.axes, LENGTHS, NOISE_RATIOS)
    if best.length > min(LENGTHS):
        return best
    short = _best(held, values, best.axes, SHORT_LENGTHS, NOISE_RATIOS)
    return short if _is_clearly_less(held, short.misses, best.misses) else best


@dataclass(frozen=True)
class FormDraws:
    """The form's draws at the fitted rows, as `median + loads @ modes`."""

    residuals: Array
    loads: Array
    modes: Array


@dataclass(frozen=True)
class Learned:
    """`correction` is None if it gained nothing. `unseen` holds its held-out residuals anyway."""

    names: list[str]
    unseen: Array
    correction: Correction | None = None
    # For each held-out row: the variance that is not put down to the scatter, and all the variance
    # that its band would get from the curve.
    not_scatter: Array | float = 0.0
    of_curve: Array | None = None


def learn_correction(
    held: HeldOut, form: FormDraws, values: Arrays, names: list[str], own: Collection[str] | None
) -> Learned:
    axes = axes_of(values, names, least_skewed=True)
    if not axes or held.group_count < 3:
        return Learned([axis.name for axis in axes], held.unseen)
    choice = _tuned(held, values, axes, own)
    names = [axis.name for axis in choice.axes]
    process = _Process(held, values, choice.axes, choice.length)
    unseen = process.unseen(choice.noise)
    if not _is_clearly_less(held, abs(unseen), abs(held.unseen)):
        return Learned(names, unseen)

    # Each draw of the coefficients gets the correction of its own residuals. Among the data that
    # cancels the form's uncertainty, and the jackknife over folds gives the correction's own.
    moments, folds = process.moments(np.c_[form.residuals, -form.loads]), len(held.parts)
    without = np.hstack([process.solve(moments[..., :1], choice.noise, k) for k in range(folds)])
    jackknife = (without - without.mean(axis=1, keepdims=True)) * np.sqrt((folds - 1) / folds)
    weights = process.whiten @ np.hstack([process.solve(moments, choice.noise), jackknife])
    footprint = footprint_of(axes_of(values, names), values, held.groups)
    assert footprint

    # Held-out residuals hold the curve's error too, which the band must not count twice. A fold's
    # own mode is left in, as a margin for the luck in all the choices above.
    of_curve = np.empty(len(held))
    for fold, (basis, rows) in enumerate(process.by_fold()):
        of_curve[rows] = np.sum(np.delete(basis @ jackknife, fold, axis=1) ** 2, axis=1)
    counted = np.minimum(of_curve, MOST_OF_CURVE * held.scatter(unseen) ** 2)
    distance = distance_when_unseen(footprint, values, held.folds)
    gaps = footprint.gap(distance)
    left, growth = _scatter_and_growth(replace(held, known=held.known + counted), unseen, gaps)
    ratio = left / held.scatter(held.unseen)
    correction = Correction(
        choice.axes, process.centres, choice.length, weights, footprint, ratio, growth
    )
    doubt = left * correction.doubt(distance, footprint.doubt(distance))
    not_scatter = counted + (left * growth * gaps) ** 2
    return Learned(names, unseen, correction, not_scatter, of_curve + doubt**2)


def _scatter_and_growth(held: HeldOut, residuals: Array, gaps: Array) -> tuple[float, float]:
    """The likeliest, if a row's variance is scatter^2 (1 + (growth * gap)^2) and what is known."""
    options = []
    for growth in GROWTHS:
        factors = np.sqrt(1 + (growth * gaps) ** 2)
        scatter = held.scatter(residuals, factors)
        scales = held.scales | {"scatter": scatter * factors}
        options.append(
            (held.errors.log_density(residuals, scales, held.known).sum(), scatter, growth)
        )
    return max(options, key=lambda option: option[0])[1:]
