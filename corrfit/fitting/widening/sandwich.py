"""How uncertain the coefficients are when the rows of a group share errors.

With J the weighted Jacobian, e the residuals and H the hat matrix, the bias-reduced cluster
sandwich (CR2) is

    V = (J'J)^-1 [sum over groups g of J_g' A_g e_g e_g' A_g J_g] (J'J)^-1,  A_g = (I - H_gg)^-1/2.

Along each of its principal directions, the *design effect* is V over the covariance that
independent rows would give, and the degrees of freedom are Satterthwaite's.

Bell, R. M. and McCaffrey, D. F. (2002), "Bias reduction in standard errors for linear regression
with multi-stage samples", Survey Methodology 28, 169-181.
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
MOST_GROUPS_FOR_EXACT_DOF = 300
FLOOR_QUANTILE = 0.95
# The sandwich is averaged with a random-offset model, which is weighted as this many groups.
MODEL_GROUPS = 3.0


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


def matrix_function(matrices: Array, function: Callable[[Array], Array]) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ np.swapaxes(vectors, -1, -2)


def cluster_sandwich(problem: Problem, mode: Mode, groups: Array) -> Sandwich:
    codes = np.unique(groups.astype(str), return_inverse=True)[1]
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
    unshrink = matrix_function(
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
    missed = matrix_function(total - visible.sum(axis=0), lambda v: np.maximum(v, 0))
    effects, axes = np.linalg.eigh(corrected.T @ corrected + missed)

    # A group's own level is meant to include its offset, so only the scatter within it matters.
    offsets_are_fitted = not parts.between and _has_own_levels(problem, codes)

    def degrees_of_freedom(axis: Array) -> float:
        each = np.einsum("i,gij,j->g", axis, visible, axis)
        share = min(each.sum() / (axis @ total @ axis), 1.0)
        if share <= (1e-6 if offsets_are_fitted else 0.5):
            return parts.total_dof if offsets_are_fitted else parts.between_dof
        squares = np.sum(each**2)
        if len(each) <= MOST_GROUPS_FOR_EXACT_DOF:
            loads = unshrink @ axis
            own, shared = (np.einsum("gij,gj->gi", m, loads) for m in (modelled, hats))
            cross = shared @ total @ shared.T - own @ shared.T - shared @ own.T
            squares += np.sum(cross**2) - np.sum(np.diag(cross) ** 2)
        dof = max(float(each.sum() ** 2 / squares), 1.0)
        if offsets_are_fitted:
            return float(1 / (share**2 / dof + (1 - share) ** 2 / parts.total_dof))
        return dof

    # With few runs the sandwich is noisy, so it is averaged with the random-offset model.
    seen = np.array([degrees_of_freedom(axis) for axis in axes.T])
    expected = np.einsum("ik,ij,jk->k", axes, total, axes)
    effects = (seen * effects + MODEL_GROUPS * expected) / (seen + MODEL_GROUPS)
    across = np.sum((sums @ axes) ** 2 / np.bincount(codes)[:, None], axis=0)
    between_share = 1 - parts.within * (1 - across) / expected
    dof = np.minimum(
        seen + MODEL_GROUPS,
        np.maximum(seen, parts.between_dof / np.maximum(between_share, 1e-3) ** 2),
    )
    # Chance can make a few runs agree too well; no interval ends up narrower than the textbook's.
    floor = (
        special.stdtrit(max(count - size, 1), FLOOR_QUANTILE) / special.stdtrit(dof, FLOOR_QUANTILE)
    ) ** 2
    return Sandwich(
        axes.T @ basis.T @ mode.jacobian, np.maximum(effects, np.minimum(floor, 1)), dof, parts
    )


def _has_own_levels(problem: Problem, codes: Array) -> bool:
    """Whether some coefficient has levels that each lie within one group."""
    return any(
        len(set(zip(v.codes.tolist(), codes.tolist(), strict=True))) == len(v.labels)
        for v in problem.varying.values()
    )
