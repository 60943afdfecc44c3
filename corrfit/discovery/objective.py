"""What a search minimises, and how it judges an equation on groups that it has not seen."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from corrfit.arrays import Array
from corrfit.discovery.sample import Points, Sample
from corrfit.discovery.terms import CURVATURE, POWER, TRANSITION, Equation
from corrfit.uncertainty.dependence import design_effect, intraclass_correlation
from corrfit.uncertainty.domain import LEAST_SPREAD
from corrfit.uncertainty.folds import Folds

# The priors' sds, for coordinates in their own standard deviations: of each kind's a, b or n, and
# of a transition's position and slopes.
PRIOR_SDS = {POWER: 1.0, CURVATURE: 0.1, TRANSITION: 1.0}
POSITION_SD, SLOPE_SD = 3.0, 3.0
# A fit is done when a step lowers its cost by less than this share.
TOLERANCE = 3e-4
# Of a held trend: the weight of a wrong step beside a row's error, and the step that is let pass.
TREND_WEIGHT, TREND_MARGIN, TREND_TOLERANCE = 300.0, 1e-4, 1e-9
WORST_RESIDUAL = 5.0


@dataclass(frozen=True, eq=False)
class Trend:
    """Pairs of points, between which the equation must not fall."""

    low: Points
    high: Points

    def rises(self, equation: Equation) -> Array:
        return np.nan_to_num(self.low.gaps(equation) - self.high.gaps(equation))


@dataclass(frozen=True, eq=False)
class Objective:
    """A pseudo-Huber loss of the residuals, with priors that keep the factors tame."""

    sample: Sample
    folds: Folds
    # Each coordinate's mean and standard deviation.
    centres: Array
    spreads: Array
    trend: Trend | None
    # The residuals' typical size, and the variance of a row that is worth an independent one.
    scale: float = 1.0
    variance: float = 1e-6

    @classmethod
    def of(cls, sample: Sample, folds: Folds, trend: Trend | None) -> "Objective":
        """An input that hardly varies gets no steeper an exponent for that."""
        z = np.nan_to_num(sample.z, posinf=0, neginf=0)
        return cls(sample, folds, z.mean(axis=1), np.maximum(z.std(axis=1), LEAST_SPREAD), trend)

    def settled(self, equation: Equation) -> tuple["Objective", Equation]:
        """The scales, the roots and the best fit, found in turn."""
        objective = self
        for _ in range(3 if self.sample.offsets is None else 5):
            objective = objective.around(equation)
            equation = objective.fitted(equation)
        return objective, equation

    def around(self, equation: Equation) -> "Objective":
        """At the equation's roots, with the scales that its residuals show."""
        sample = self.sample.solved(equation)
        residuals = _bounded(sample.residuals(equation))
        scale = max(1.4826 * float(np.median(abs(residuals))), 1e-6)
        held, groups = np.clip(residuals, -3 * scale, 3 * scale), self.folds.groups
        effect = design_effect(groups, intraclass_correlation(held, groups))
        return replace(self, sample=sample, scale=scale, variance=effect * scale**2)

    def weights(self, residuals: Array) -> Array:
        return 1 / np.sqrt(1 + (residuals / self.scale) ** 2)

    def prior(self, equation: Equation) -> tuple[Array, Array]:
        """`A, b` such that `A @ values - b` is of the size of a row's error under the priors."""
        matrix, target = np.zeros((len(equation), len(equation))), np.zeros(len(equation))
        own = slice(len(equation.own))
        matrix[own, own], target[own] = self._of_form
        for term, slot in zip(equation.terms, equation.slots, strict=True):
            spreads, at = self.spreads[term.places,], slot.start
            if term.kind == TRANSITION:
                matrix[slot, slot] = np.diag(
                    [1 / PRIOR_SDS[TRANSITION], 1 / POSITION_SD, *(spreads / SLOPE_SD)]
                )
                matrix[at + 1, at + 2 : slot.stop] = self.centres[term.places,] / POSITION_SD
            elif term.places:
                matrix[at, at] = spreads.prod() / PRIOR_SDS[term.kind]
        return matrix * self.variance**0.5, target * self.variance**0.5

    @cached_property
    def _of_form(self) -> tuple[Array, Array]:
        return self.sample.points.form.prior_equations({})

    def _wrong_steps(self, equation: Equation) -> Array:
        assert self.trend
        return TREND_WEIGHT * np.minimum(self.trend.rises(equation) - TREND_MARGIN, 0)

    def holds_trend(self, equation: Equation) -> bool:
        return not self.trend or self.trend.rises(equation).min() > -TREND_TOLERANCE

    def cost(self, equation: Equation) -> float:
        return self._cost(equation, self.prior(equation))[0]

    def _cost(self, equation: Equation, prior: tuple[Array, Array]) -> tuple[float, Array]:
        residuals = _bounded(self.sample.residuals(equation))
        cost = 2 * self.scale**2 * np.sum(1 / self.weights(residuals) - 1)
        cost += np.sum((prior[0] @ equation.values - prior[1]) ** 2)
        if self.trend:
            cost += np.sum(self._wrong_steps(equation) ** 2)
        return float(cost), residuals

    def _penalty(self, equation: Equation, prior: tuple[Array, Array]) -> tuple[Array, Array]:
        """The curvature and the score of the priors, and of any wrong steps."""
        matrix, misses = prior[0], prior[1] - prior[0] @ equation.values
        if self.trend and (wrong := np.flatnonzero(steps := self._wrong_steps(equation))).size:
            low, high = (
                end.slopes(equation)[:, wrong] for end in (self.trend.low, self.trend.high)
            )
            matrix = np.vstack([matrix, TREND_WEIGHT * np.nan_to_num(high - low).T])
            misses = np.concatenate([misses, -steps[wrong]])
        return matrix.T @ matrix, matrix.T @ misses

    def fitted(self, equation: Equation, steps: int = 30, free: Array | None = None) -> Equation:
        """By Levenberg and Marquardt's method. Only the `free` coefficients move."""
        prior, damping = self.prior(equation), 1e-4
        cost, residuals = self._cost(equation, prior)
        free = np.arange(len(equation)) if free is None else free
        for _ in range(steps if len(free) else 0):
            slopes = self.sample.slopes(equation)
            weighted = slopes * self.weights(residuals)
            curvature, score = self._penalty(equation, prior)
            curvature = (curvature + weighted @ slopes.T)[np.ix_(free, free)]
            score = (score + weighted @ residuals)[free]
            while damping < 1e4:
                values = equation.values.copy()
                values[free] += _solve(curvature, score, damping)
                new_cost, new_residuals = self._cost(trial := equation.at(values), prior)
                if new_cost <= cost:
                    break
                damping *= 8
            else:
                break
            is_done = cost - new_cost < TOLERANCE * cost and damping < 1e-2
            equation, cost, residuals, damping = trial, new_cost, new_residuals, damping / 8
            if is_done:
                break
        return equation

    def linearised(self, equation: Equation) -> "Linearised":
        residuals = _bounded(self.sample.residuals(equation))
        penalty = self._penalty(equation, self.prior(equation))[0]
        slopes = self.sample.slopes(equation)
        return Linearised(self, equation, residuals, self.weights(residuals), slopes, penalty)


@dataclass(frozen=True, eq=False)
class Linearised:
    """An equation near its best fit."""

    objective: Objective
    equation: Equation
    residuals: Array
    weights: Array
    slopes: Array
    penalty: Array

    @cached_property
    def curvature(self) -> Array:
        return (self.slopes * self.weights) @ self.slopes.T + self.penalty

    @cached_property
    def shifts(self) -> Array:
        """(fold, coefficient): how far each moves, by one Newton step, without each fold."""
        weighted, parts = self.slopes * self.weights, self.objective.folds.parts
        own = np.array([weighted[:, rows] @ self.slopes[:, rows].T for rows in parts])
        scores = np.array([weighted[:, rows] @ self.residuals[rows] for rows in parts])
        return -_solve(self.curvature - own, scores, 1e-9)

    @cached_property
    def errors(self) -> Array:
        """The size of each row's out-of-fold residual."""
        moves = np.sum(self.slopes * self.shifts[self.objective.folds.numbers].T, axis=0)
        return abs(_bounded(self.residuals - moves))

    @cached_property
    def error(self) -> float:
        return float(self.errors.mean())

    def gains(self, columns: Array, penalty: Array | float) -> tuple[Array, Array]:
        """For new (column, row) slopes, each alone: the fall in cost, and its best coefficient."""
        weights, slopes = (own.astype(columns.dtype) for own in (self.weights, self.slopes))
        shared = (columns @ (slopes * weights).T).astype(float)
        taken = np.sum(shared * _solve(self.curvature, shared.T, 1e-9).T, axis=1)
        whole = columns**2 @ weights
        left = np.maximum(whole - taken, 1e-5 * whole) + penalty + 1e-300
        scores = columns @ (weights * self.residuals.astype(columns.dtype))
        return scores**2 / left, scores / left


def _bounded(residuals: Array) -> Array:
    """A row with no value counts as the worst."""
    return np.fmax(np.fmin(residuals, WORST_RESIDUAL), -WORST_RESIDUAL)


def _solve(curvature: Array, score: Array, damping: float) -> Array:
    """With Marquardt's scaling. Stacked curvatures take a row of `score` each."""
    sizes = np.sqrt(np.maximum(np.diagonal(curvature, axis1=-2, axis2=-1), 1e-200))
    scaled = curvature / sizes[..., None] / sizes[..., None, :]
    scaled = scaled + (damping + 1e-12) * np.eye(curvature.shape[-1])
    if curvature.ndim > 2:
        return np.linalg.solve(scaled, (score / sizes)[..., None])[..., 0] / sizes
    return (np.linalg.solve(scaled, (score.T / sizes).T).T / sizes).T
