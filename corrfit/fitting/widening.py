"""Widening the textbook posterior so that it holds for a new run.

Rows of one run share errors, and every correlation is a somewhat wrong form. Models of those
errors predict new runs worse, so the centre stays that of independent rows and only the width
changes, in two steps:

1. The likelihood is tempered by the mean design effect. The sampler then sees about the right
   amount of data, which keeps curved posteriors and the pull of the priors right.
2. Each draw is rescaled, direction by direction, to the bias-reduced cluster sandwich (CR2) with
   Bell and McCaffrey's degrees of freedom, never beyond the prior.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from corrfit.arrays import Array
from corrfit.fitting.least_squares import Mode, inverse_root
from corrfit.fitting.problem import Problem

# Directions that owe less than this share of their precision to the data are left alone.
LEAST_DATA_SHARE = 0.01
FEWEST_SPARE_ROWS = 3.0
MOST_GROUPS_FOR_EXACT_DOF = 300
FLOOR_QUANTILE = 0.95
MODEL_SAY = 3.0


@dataclass(frozen=True)
class Components:
    """Variance within and between runs, in units of the residual variance."""

    within: float
    between: float
    between_dof: float
    total_dof: float


@dataclass(frozen=True)
class Sandwich:
    # Rows are directions in the free space, scaled so that independent rows give precision 1.
    directions: Array
    design_effects: Array
    dof: Array
    components: Components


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


def _sum_by(codes: Array, columns: Array) -> Array:
    return (
        np.array([np.bincount(codes, column) for column in columns.T])
        .reshape(-1, codes.max() + 1)
        .T
    )


def _components(residuals: Array, codes: Array, basis_sums: Array) -> Components:
    """Method of moments for a random offset, allowing for what the coefficients absorbed."""
    count, sizes = len(residuals), np.bincount(codes)
    absorbed = np.sum(basis_sums**2, axis=1)
    crossed = np.einsum("gi,ij,gj->g", basis_sums, basis_sums.T @ basis_sums, basis_sums)
    spare = count - basis_sums.shape[1]
    between_dof = float(np.sum(1 - absorbed / sizes))
    expected = np.array(
        [
            [spare, count - absorbed.sum()],
            [between_dof, np.sum(sizes - 2 * absorbed + crossed / sizes)],
        ]
    )
    seen = [np.sum(residuals**2), np.sum(np.bincount(codes, residuals) ** 2 / sizes)]
    if between_dof < 0.2 or spare - between_dof < 0.5:
        return Components(1.0, 0.0, max(between_dof, 1.0), spare)
    within, between = np.linalg.solve(expected, seen)
    if between <= 0:
        return Components(1.0, 0.0, max(between_dof, 1.0), spare)
    within = max(within, 0.0)
    of_means = between + within / sizes.mean()
    noise = of_means**2 / between_dof + (within * (1 - 1 / sizes.mean())) ** 2 / (
        spare - between_dof
    )
    return Components(
        within, between, max(between_dof, 1.0), max((within + between) ** 2 / noise, 1.0)
    )


def _matrix_function(matrices: Array, function: Callable[[Array], Array]) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ np.swapaxes(vectors, -1, -2)


def _sandwich(mode: Mode, codes: Array) -> Sandwich:
    whiten = inverse_root(mode.jacobian.T @ mode.jacobian + mode.prior_precision)
    basis, strengths, _ = np.linalg.svd(mode.jacobian @ whiten, full_matrices=False)
    basis = basis[:, strengths**2 > LEAST_DATA_SHARE]
    count, size = basis.shape
    residuals = mode.residuals - basis @ (basis.T @ mode.residuals)
    residuals = residuals / max(np.sqrt(np.sum(residuals**2) / max(count - size, 1)), 1e-300)
    sums = _sum_by(codes, basis)
    parts = _components(residuals, codes, sums)
    if not size:
        return Sandwich(np.zeros((0, len(mode.free))), np.ones(0), np.ones(0), parts)
    scores = _sum_by(codes, basis * residuals[:, None])
    hats = np.stack([_sum_by(codes, basis * column[:, None]) for column in basis.T], axis=1)
    unshrink = _matrix_function(
        hats, lambda h: np.where(h < 0.99, 1 / np.sqrt(abs(1 - h) + 1e-12), 0)
    )
    corrected = np.einsum("gij,gj->gi", unshrink, scores)

    # A direction that one run alone decides leaves no residual, so the sandwich is blind to it.
    # What it would miss under a random offset is added back.
    modelled = parts.within * hats + parts.between * sums[:, :, None] * sums[:, None, :]
    total = modelled.sum(axis=0)
    visible = (
        unshrink @ (modelled - hats @ modelled - modelled @ hats + hats @ total @ hats) @ unshrink
    )
    missed = _matrix_function(total - visible.sum(axis=0), lambda v: np.maximum(v, 0))
    effects, axes = np.linalg.eigh(corrected.T @ corrected + missed)

    def degrees_of_freedom(axis: Array) -> float:
        each = np.einsum("i,gij,j->g", axis, visible, axis)
        if each.sum() <= 0.5 * (axis @ total @ axis):
            return parts.between_dof
        squares = np.sum(each**2)
        if len(each) <= MOST_GROUPS_FOR_EXACT_DOF:
            loads = unshrink @ axis
            own, shared = (np.einsum("gij,gj->gi", m, loads) for m in (modelled, hats))
            cross = shared @ total @ shared.T - own @ shared.T - shared @ own.T
            squares += np.sum(cross**2) - np.sum(np.diag(cross) ** 2)
        return max(float(each.sum() ** 2 / squares), 1.0)

    # With few runs the sandwich is noisy, so the random-offset model gets a few runs' say.
    seen = np.array([degrees_of_freedom(axis) for axis in axes.T])
    expected = np.einsum("ik,ij,jk->k", axes, total, axes)
    effects = (seen * effects + MODEL_SAY * expected) / (seen + MODEL_SAY)
    across = np.sum((sums @ axes) ** 2 / np.bincount(codes)[:, None], axis=0)
    between_share = 1 - parts.within * (1 - across) / expected
    dof = np.minimum(
        seen + MODEL_SAY, np.maximum(seen, parts.between_dof / np.maximum(between_share, 1e-3) ** 2)
    )
    # Chance can make a few runs agree too well; no interval ends up narrower than the textbook's.
    floor = (
        special.stdtrit(max(count - size, 1), FLOOR_QUANTILE) / special.stdtrit(dof, FLOOR_QUANTILE)
    ) ** 2
    return Sandwich(
        axes.T @ basis.T @ mode.jacobian, np.maximum(effects, np.minimum(floor, 1)), dof, parts
    )


def plan(problem: Problem, mode: Mode) -> Widening:
    sandwich, effect = None, problem.inflation
    if problem.groups is not None and len(set(problem.groups)) > 1:
        sandwich = _sandwich(mode, np.unique(problem.groups.astype(str), return_inverse=True)[1])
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
    problem: Problem, mode: Mode, widening: Widening, free: Array, scatter: Array, seed: int
) -> tuple[Array, Array]:
    """The draws of the coefficients (draw, size) and of the scatter, for a new run."""
    sandwich = widening.sandwich
    if sandwich is None:
        return free, scatter
    known = 0.0 if problem.known_variance is None else float(np.mean(problem.known_variance))
    precision = 1 / (scatter**2 + known)
    # Each draw keeps its rank in precision, and takes it from a chi-square with fewer degrees.
    ties = np.random.default_rng(seed).random(len(scatter))
    ranks = (np.argsort(np.lexsort((ties, precision))) + 0.5) / len(scatter)

    def chi_square(dof: Array | float) -> Array:
        return 2 * special.gammaincinv(np.asarray(dof) / 2, ranks[:, None]) / dof

    if sandwich.dof.size:
        was = np.outer(
            precision / precision.mean(), np.full(len(sandwich.dof), widening.sampled_precision)
        )
        wanted = chi_square(sandwich.dof) / (sandwich.design_effects * problem.inflation)
        free = _rescaled(free, mode, sandwich.directions, was, wanted, widening.sampled_precision)
    if "scatter" not in problem.fixed:
        parts = sandwich.components
        spare = len(problem) * widening.weight - len(sandwich.dof)
        variance = (
            (parts.within + parts.between)
            * widening.sampled_precision
            / widening.weight
            / precision.mean()
        )
        variance = variance / chi_square(min(parts.total_dof, max(spare, FEWEST_SPARE_ROWS)))[:, 0]
        scatter = np.sqrt(np.maximum(variance - known, scatter**2) if known else variance)
    return free, scatter


def _rescaled(
    free: Array, mode: Mode, directions: Array, was: Array, wanted: Array, typical: float
) -> Array:
    information = mode.jacobian.T @ mode.jacobian
    reference = typical * information + mode.prior_precision
    whiten = inverse_root(reference)
    loads = directions @ whiten
    rest = np.eye(len(whiten)) - typical * loads.T @ loads

    def power(strengths: Array, exponent: float) -> Array:
        precisions = rest + np.einsum("sk,ki,kj->sij", strengths, loads, loads, optimize=True)
        return _matrix_function(precisions, lambda v: np.maximum(v, 1e-8) ** exponent)

    centre = np.median(free @ reference @ whiten, axis=0)
    deviations = (free @ reference @ whiten - centre)[:, :, None]
    moved = power(wanted, -0.5) @ (power(was, 0.5) @ deviations) - deviations
    return free + moved[:, :, 0] @ whiten.T
