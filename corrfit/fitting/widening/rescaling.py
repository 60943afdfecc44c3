"""Widening the textbook posterior so that it holds for a new run.

Rows of one run share errors, and every correlation is a somewhat wrong form. Models of those
errors predict new runs worse, so the centre stays that of independent rows and only the width
changes:

1. The likelihood is tempered by the mean design effect. The sampler then sees about the right
   amount of data, which keeps curved posteriors and the pull of the priors right.
2. Each draw is rescaled, direction by direction, to the cluster sandwich, never beyond the prior.
   For a nonlinear form it is the draw's curve that is rescaled, and its coefficients follow.
3. The scatter is drawn from its posterior given as many rows as the runs are worth.

Along a direction with design effect d and v degrees of freedom, a draw's wanted precision is
chi2_v / (v d) times that of independent rows. `sandwich` gives d and v, and their source.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator

from corrfit.arrays import Array, Arrays
from corrfit.fitting.least_squares import Mode, inverse_root
from corrfit.fitting.problem import Problem
from corrfit.fitting.widening.sandwich import Sandwich, cluster_sandwich, matrix_function
from corrfit.fitting.widening.surface import Surface

FEWEST_SPARE_ROWS = 3.0
# Draws times the square of the coefficients that are held at once.
BLOCK = 4_000_000
# In standard deviations of the sampled scatter: dense at the centre, and reaching far out.
SCATTER_GRID = np.sinh(np.linspace(-4.5, 4.5, 61))


@dataclass(frozen=True)
class Widening:
    weight: float
    # The likelihood's precision in the tempered posterior, over that of independent rows.
    sampled_precision: float
    sandwich: Sandwich | None

    @property
    def run_share(self) -> float:
        if self.sandwich is None:
            return 0.0
        parts = self.sandwich.components
        return parts.between / (parts.between + parts.within)


def plan(problem: Problem, mode: Mode) -> Widening:
    sandwich, effect = None, problem.inflation
    if problem.groups is not None and len(set(problem.groups)) > 1:
        sandwich = cluster_sandwich(problem, mode, problem.groups)
        if sandwich.design_effects.size:
            effect *= max(float(np.exp(np.mean(np.log(sandwich.design_effects)))), 1.0)
    size = len(sandwich.dof) if sandwich else problem.size
    spare = max(len(problem) - size, 1)
    if problem.known_variance is not None or "scatter" in problem.fixed:
        return Widening(1 / effect, 1 / effect, sandwich)
    # A free scatter grows as the rows count for less, so the weight is set by the spare rows.
    effective = max(spare / effect, min(FEWEST_SPARE_ROWS, spare))
    return Widening((effective + size) / (spare + size), effective / spare, sandwich)


def widen(
    problem: Problem, mode: Mode, widening: Widening, free: Array, scales: Arrays, seed: int
) -> tuple[Array, Array]:
    """The draws of the coefficients (draw, size) and of the scatter, for a new run.

    `scales` holds the sampled draws of the error model's parameters and of each spread.
    """
    sandwich, scatter = widening.sandwich, scales["scatter"]
    if sandwich is None:
        return free, scatter
    # Each draw keeps its rank, so that a large scatter still goes with far-flung coefficients.
    ties = np.random.default_rng(seed).random(len(scatter))
    ranks = (np.argsort(np.lexsort((ties, scatter))) + 0.5) / len(scatter)
    if sandwich.dof.size:
        chi_squares = 2 * special.gammainccinv(sandwich.dof / 2, ranks[:, None]) / sandwich.dof
        wanted = chi_squares / (sandwich.design_effects * problem.inflation)
        sampled = widening.weight * _precision(problem, scales) / np.mean(mode.row_weights**2)
        surface = None if problem.is_linear else Surface(problem, mode, widening.sampled_precision)
        flat = surface.flattened(free) if surface else free
        change = _rescaling(
            problem, mode, widening, sandwich.directions, flat, scales, sampled, wanted
        )
        free = surface.moved(free, change) if surface else free + change
    if "scatter" not in problem.fixed:
        scatter = _scatter_at(ranks, problem, mode, widening, sandwich, scales)
    return free, scatter


def _precision(problem: Problem, scales: Arrays) -> Array:
    """For each draw, the information in an average row."""
    known = problem.known_variance
    if known is not None:
        known = np.quantile(known, (np.arange(200) + 0.5) / 200)[:, None]
    return np.atleast_2d(problem.curve.errors.precision(scales, known)).mean(axis=0)


def _rescaling(
    problem: Problem,
    mode: Mode,
    widening: Widening,
    directions: Array,
    free: Array,
    scales: Arrays,
    sampled: Array,
    wanted: Array,
) -> Array:
    """The change that takes each draw from the `sampled` precision to the `wanted` one.

    Both are relative to independent rows; `wanted` has a column for each of `directions`.
    """
    typical = widening.sampled_precision
    reference = typical * mode.jacobian.T @ mode.jacobian + mode.prior_precision
    whiten = inverse_root(reference)
    loads, identity = directions @ whiten, np.eye(len(whiten))
    blocks = np.array_split(
        np.arange(len(free)), min(1 + len(free) * identity.size // BLOCK, len(free))
    )

    def pooling(draws: Array) -> Array:
        """How much closer than the mode each draw's spread holds the levels together."""
        total = np.zeros((1, *identity.shape))
        for name in problem.varying:
            contrasts = whiten[problem.slots[name]] - whiten[problem.slots[name]].mean(axis=0)
            extra = scales[f"{name}_spread"][draws] ** -2.0 - mode.spreads[name] ** -2.0
            total = total + extra[:, None, None] * (contrasts.T @ contrasts)
        return total

    def power(draws: Array, strengths: Array, exponent: float) -> Array:
        of_rows = (loads.T * (strengths[draws] - typical)[:, None]) @ loads
        return matrix_function(
            identity + pooling(draws) + of_rows, lambda v: np.maximum(v, 1e-8) ** exponent
        )

    # Each draw is measured from where its own spread puts the centre.
    deviations, at_mode = (free - mode.free) @ reference @ whiten, mode.free @ reference @ whiten
    for draws in blocks:
        extra = pooling(draws)
        deviations[draws] += np.linalg.solve(identity + extra, extra @ at_mode[:, None])[:, :, 0]
    deviations = (deviations - np.median(deviations, axis=0))[:, :, None]
    moved = np.concatenate(
        [power(d, wanted, -0.5) @ (power(d, sampled[:, None], 0.5) @ deviations[d]) for d in blocks]
    )
    return (moved - deviations)[:, :, 0] @ whiten.T


def _scatter_at(
    ranks: Array,
    problem: Problem,
    mode: Mode,
    widening: Widening,
    sandwich: Sandwich,
    scales: Arrays,
) -> Array:
    """Quantiles of the scatter under its prior and the error model's likelihood, by quadrature.

    The residuals are first enlarged by what the coefficients absorbed, within and between runs.
    """
    count, parts, size = len(problem), sandwich.components, len(sandwich.dof)
    enlarged = (parts.within + parts.between) * count / max(count - size, 1)
    residuals = (problem.residuals(mode.free) * np.sqrt(enlarged))[:, None]
    rows_worth = min(parts.total_dof, max(count * widening.weight - size, FEWEST_SPARE_ROWS))
    errors, prior = problem.curve.errors, problem.priors["scatter"]
    known = None if problem.known_variance is None else problem.known_variance[:, None]
    low, middle, high = prior.support.free(np.quantile(scales["scatter"], [0.16, 0.5, 0.84]))
    grid = middle + min(max((high - low) / 2, 1e-6), 0.6) * SCATTER_GRID
    fine = np.interp(np.arange(0, len(grid) - 1, 0.02), np.arange(len(grid)), grid)
    others = [name for name in errors.parameters if name != "scatter"]
    cumulative = np.zeros(len(fine))
    for share in (0.1, 0.3, 0.5, 0.7, 0.9) if others else (0.5,):
        values = {name: np.quantile(scales[name], share) for name in others}
        values["scatter"] = prior.support.constrain(grid)
        with np.errstate(all="ignore"):
            heights = rows_worth * errors.log_density(residuals, values, known).mean(axis=0)
            heights = np.nan_to_num(heights + prior.free_log_density(grid), nan=-1e300)
        masses = np.exp(PchipInterpolator(grid, np.maximum(heights - heights.max(), -1e4))(fine))
        summed = cumulative_trapezoid(masses, fine, initial=0)
        cumulative += summed / summed[-1]
    return prior.support.constrain(np.interp(ranks, cumulative / cumulative[-1], fine))
