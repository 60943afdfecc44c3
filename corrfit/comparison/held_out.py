"""Scoring one form on rows that it was not fitted to."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from corrfit.arrays import Array, Arrays
from corrfit.fitting.inference import infer
from corrfit.fitting.posterior import Posterior
from corrfit.fitting.problem import Problem
from corrfit.fitting.rows import Rows
from corrfit.fitting.sampler import nuts
from corrfit.models.curve import Curve
from corrfit.prediction.balances import wall_balance
from corrfit.prediction.solving import Sweep, Trials
from corrfit.tables.derive import Quantities

STEP = 1e-3
# The log density given to a row that a form finds impossible, so that sums stay finite.
IMPOSSIBLE = -1e4
COLUMNS = ("log_density", "median", "lower", "upper", "rank")


@dataclass(frozen=True)
class Target:
    """What a form is scored against, row by row."""

    problem: Problem
    measured: Array
    # When solving: the whole grid, and the points just below, at and just above the measured.
    grid: Sweep | None = None
    around: Sweep | None = None

    def take(self, rows: Array) -> "Target":
        grid, around = (sweep and sweep.take(rows) for sweep in (self.grid, self.around))
        return Target(self.problem.take(rows), self.measured[rows], grid, around)


def design_trials(curve: Curve, rows: Rows, solve_for: str) -> tuple[Trials, Array]:
    """The form's trials, and the measured value of what is solved for (a difference, or q)."""
    balance = wall_balance(solve_for, curve.form, rows.table)
    trials = Trials(curve, balance, Quantities(balance.hide(rows.table)))
    return trials, rows.quantities[balance.variable]


def design_target(problem: Problem, rows: Rows, solve_for: str) -> tuple[Target, str]:
    trials, measured = design_trials(problem.curve, rows, solve_for)
    around = trials.at(slice(None), measured[:, None] * np.exp([-STEP, 0, STEP]))
    return Target(problem, measured, trials.grid(), around), trials.balance.variable


def _weighted_quantiles(draws: Array, weights: Array, levels: list[float]) -> list[Array]:
    order = np.argsort(draws, axis=1)
    ordered = np.take_along_axis(draws, order, axis=1)
    reached = np.cumsum(
        np.take_along_axis(np.broadcast_to(weights, draws.shape), order, axis=1), axis=1
    )
    return [ordered[np.arange(len(draws)), (reached >= level).argmax(axis=1)] for level in levels]


def evaluate(target: Target, posterior: Posterior) -> tuple[Array, Array, Array]:
    """(row, draw): the log density of the measured value, the curve and a new measurement.

    All three are in terms of `target.measured`, so the density includes the Jacobian from the
    form's own response. Forms for Nu, Y and h can then be compared.
    """
    problem, measured = target.problem, target.measured[:, None]
    curve, shape = problem.curve, (len(problem), len(posterior))
    coefficients = posterior.coefficients({v.column: v.by_row for v in problem.varying.values()})
    errors = posterior.scale(problem.known_variance) * posterior.shared_errors
    with np.errstate(all="ignore"):
        if target.grid and target.around:
            below, residuals, above = np.moveaxis(target.around.gaps(coefficients), -1, 0)
            slope = abs(above - below) / (2 * STEP * measured)
            centre, new = (
                r.lowest for r in target.grid.roots(coefficients, np.zeros((1, 1)), errors)
            )
        else:
            observed = problem.observed[:, None]
            location = curve.location(
                {n: f[:, None] for n, f in problem.features.items()}, coefficients
            )
            per_unit = np.where(
                curve.from_scale(observed) == measured, 1, curve.from_scale(observed) / measured
            )
            residuals, slope = observed - location, 1 / measured if curve.on_logs else abs(per_unit)
            centre, new = (curve.from_scale(v) / per_unit for v in (location, location + errors))
        log_density = posterior.log_density(residuals, problem.known_variance) + np.log(slope)
    log_density = np.maximum(np.nan_to_num(log_density, nan=IMPOSSIBLE), IMPOSSIBLE)
    return (
        np.broadcast_to(log_density, shape),
        np.broadcast_to(centre, shape),
        np.broadcast_to(new, shape),
    )


def score(
    target: Target, posterior: Posterior, level: float, log_weights: Array | None = None
) -> Array:
    """(row, COLUMNS). `log_weights` (row, draw) reweight the draws, as PSIS-LOO does."""
    log_density, centre, new = evaluate(target, posterior)
    log_weights = (
        np.full((1, len(posterior)), -np.log(len(posterior)))
        if log_weights is None
        else log_weights
    )
    weights = np.exp(log_weights)
    return np.column_stack(
        [
            special.logsumexp(log_density + log_weights, axis=1),
            *_weighted_quantiles(centre, weights, [0.5]),
            *_weighted_quantiles(new, weights, [(1 - level) / 2, (1 + level) / 2]),
            np.sum(weights * (new < target.measured[:, None]), axis=1),
        ]
    )


@dataclass(frozen=True)
class Fold:
    """All that one refit needs, so that it can run in another process."""

    training: Problem
    held_out: Target
    start: Arrays
    seed: int
    level: float


def run_fold(fold: Fold) -> tuple[Array, bool]:
    """The held-out rows' scores, and whether the refit converged."""
    inference = infer(fold.training, fold.start, fold.seed, nuts.FOLD)
    return score(fold.held_out, inference.posterior, fold.level), inference.chains.converged(
        nuts.FOLD
    )


def hold_out(target: Target, rows: Array, start: Arrays, seed: int, level: float) -> Fold:
    training = target.problem.take(np.setdiff1d(np.arange(len(target.problem)), rows))
    return Fold(training, target.take(rows), start, seed, level)


def importance_sampled(target: Target, posterior: Posterior, level: float) -> tuple[Array, Array]:
    """Leave-one-row-out scores by ArviZ's PSIS, and each row's Pareto k."""
    from arviz_stats.base import array_stats

    scored, shapes = [], []
    for rows in np.array_split(np.arange(len(target.problem)), len(target.problem) // 250 + 1):
        part = target.take(rows)
        as_fitted = replace(
            part,
            grid=None,
            around=None,
            measured=part.problem.curve.from_scale(part.problem.observed),
        )
        log_weights, k = array_stats.psislw(evaluate(as_fitted, posterior)[0], axis=-1)
        log_weights = log_weights - special.logsumexp(log_weights, axis=1, keepdims=True)
        scored.append(score(part, posterior, level, log_weights))
        shapes.append(k)
    return np.concatenate(scored), np.concatenate(shapes)
