"""Letting the scatter follow the inputs, where held-out groups show that it does.

The log of the scatter is linear in the inputs' coordinates and their squares. It is fitted to
held-out residuals by Fisher scoring with a ridge penalty, under Student-t errors so that one slip
in a table cannot bend it. Each candidate (all the inputs at three penalties, or one input alone) is
scored on folds that it has not seen.

Harvey, A. C. (1976), "Estimating regression models with multiplicative heteroscedasticity",
Econometrica 44, 461-465.
"""

from dataclasses import dataclass

import numpy as np

from corrfit.arrays import Array, Arrays, even_sample
from corrfit.fitting.regional.geometry import axes_of
from corrfit.fitting.regional.held_out import HeldOut
from corrfit.models.regional.scatter import ScatterShape
from corrfit.models.regional.space import Axes, coordinates

DOF = 8.0
# Relative to the information in all the rows about the slope of one coordinate.
PENALTIES = (0.01, 0.1, 0.5)
# In log density a row. A scatter that changes by a tenth either way gains about this much.
LEAST_GAIN, CONFIDENCE = 0.01, 0.95
FEWEST_ROWS, FEWEST_GROUPS = 50, 6
MOST_ROWS = 6000
STEPS = 10


@dataclass(frozen=True)
class _Candidate:
    axes: Axes
    # Fitted to all the rows, and (fold, term) to all but each fold.
    terms: Array
    terms_without: Array
    # Of each row, under the terms that have not seen it.
    log_densities: Array


def _design(axes: Axes, values: Arrays, count: int) -> Array:
    z = coordinates(axes, values, within_data=True) if axes else np.zeros((count, 0))
    return np.hstack([np.ones((count, 1)), z, z**2])


def _candidate(
    held: HeldOut, squares: Array, known: Array, axes: Axes, values: Arrays, penalty: float
) -> _Candidate:
    """`squares` and `known` are in units of the typical variance."""
    design, count = _design(axes, values, len(held)), len(held)
    training = np.arange(len(held.parts) + 1)[:, None] != held.folds  # The last line has them all.
    # Scoring converges from any bound on the information, and this one never changes.
    information = np.array([2 * design[rows].T @ design[rows] for rows in held.parts])
    information = information.sum(axis=0) - np.concatenate([information, 0 * information[:1]])
    ridge = 2 * count * penalty * np.repeat([1e-6, 1, 2], [1, len(axes), len(axes)])
    inverse = np.linalg.inv(information + np.diag(ridge))
    terms = np.zeros((len(training), design.shape[1]))
    for _ in range(STEPS):
        own = np.exp(2 * np.clip(terms @ design.T, -20, 20))
        total = own + known
        pull = ((DOF + 1) * squares / (DOF * total + squares) - 1) * own / total * training
        terms += np.einsum("kij,kj->ki", inverse, pull @ design - ridge * terms)
    total = np.exp(2 * _log_factors(design, terms[:-1], held)) + known
    densities = -0.5 * np.log(total) - (DOF + 1) / 2 * np.log1p(squares / total / DOF)
    return _Candidate(axes, terms[-1], terms[:-1], densities)


def _log_factors(design: Array, terms_without: Array, held: HeldOut) -> Array:
    """For each row, by the terms that have not seen it, within the range that they did see."""
    logs = np.empty(len(held))
    for fold, rows in enumerate(held.parts):
        fitted = design @ terms_without[fold]
        seen = fitted[held.folds != fold]
        logs[rows] = np.clip(fitted[rows], seen.min(), seen.max())
    return logs


def learn_shape(
    held: HeldOut, residuals: Array, values: Arrays, names: list[str], insist: bool
) -> tuple[ScatterShape | None, Array | float]:
    """The shape that held-out `residuals` show, and each row's factor by the other folds.

    Unless told to `insist` on all of `names`, it gives None where one scatter does about as well.
    """
    axes = axes_of(values, names, least_skewed=True)
    if not axes or not (insist or (len(held) >= FEWEST_ROWS and held.group_count >= FEWEST_GROUPS)):
        return None, 1.0
    typical, rows = held.scatter(residuals), even_sample(len(held), MOST_ROWS)
    sample, sampled = held.take(rows), {axis.name: values[axis.name][rows] for axis in axes}
    squares, known = (residuals[rows] / typical) ** 2, sample.known / typical**2
    options = [(axes, penalty) for penalty in PENALTIES]
    if len(axes) > 1 and not insist:
        options += [((axis,), PENALTIES[0]) for axis in axes]
    constant, *candidates = (
        _candidate(sample, squares, known, own, sampled, penalty)
        for own, penalty in [((), 1.0), *options]
    )
    best = max(candidates, key=lambda candidate: candidate.log_densities.sum())
    if not (
        insist
        or sample.is_gain(best.log_densities - constant.log_densities, LEAST_GAIN, CONFIDENCE)
    ):
        return None, 1.0
    design = _design(best.axes, values, len(held))
    unseen = np.exp(_log_factors(design, best.terms_without, held))
    # The overall size is set by the fit's own error model, on factors that had not seen the rows.
    level = held.scatter(residuals, unseen) / typical
    factors, (first, *others) = level * np.exp(design @ best.terms), best.terms.tolist()
    shape = ScatterShape(
        best.axes,
        first + float(np.log(level)),
        tuple(others[: len(best.axes)]),
        tuple(others[len(best.axes) :]),
        float(factors.min()),
        float(factors.max()),
    )
    return shape, level * unseen
