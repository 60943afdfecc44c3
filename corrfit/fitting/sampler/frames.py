"""Maps from about standard normal coordinates, which the sampler sees, to the free parameters."""

import ast
from dataclasses import dataclass
from math import erf, sqrt

import numpy as np
from scipy.linalg import block_diag

from corrfit.arrays import Array
from corrfit.fitting.least_squares import Mode, inverse_root
from corrfit.fitting.problem import Problem
from corrfit.fitting.sampler.density import Density
from corrfit.models import expression as ex
from corrfit.models.priors import Support

GRID_POINTS = 80
# Where pooling gives more of the levels' precision than this, its funnel is worse than a break.
FUNNEL_SHARE = 0.02


@dataclass(frozen=True)
class Straight:
    """`free = centre + scale @ z`, from the curvature at the mode."""

    centre: Array
    scale: Array

    def linear(self, z: Array) -> Array:
        return self.centre + z @ self.scale.T

    def free(self, z: Array) -> Array:
        return self.linear(z)

    def pull_back(self, density: Density, z: Array) -> tuple[float, Array]:
        value, gradient = density(self.centre + self.scale @ z)
        return float(value), gradient @ self.scale


@dataclass(frozen=True)
class AlongBreak(Straight):
    """For a form with a fitted break, whose posterior is a bent ridge with several peaks.

    Given the break, the rest is nearly normal. So the rest is centred and scaled anew at each
    break, and the break itself is mapped through its own approximate marginal distribution.
    """

    pivot: int
    breaks: Array
    cumulative: Array
    centres: Array
    scales: Array

    def _frame(self, w: float) -> tuple[Array, Array, float]:
        share = min(max(0.5 * (1 + erf(w / sqrt(2))), 1e-15), 1 - 1e-15)
        cell = int(np.searchsorted(self.cumulative, share)) - 1
        mass = self.cumulative[cell + 1] - self.cumulative[cell]
        along = (share - self.cumulative[cell]) / mass
        centre, scale = (
            v[cell] + along * (v[cell + 1] - v[cell]) for v in (self.centres, self.scales)
        )
        return centre, scale, (self.breaks[cell + 1] - self.breaks[cell]) / mass

    def free(self, z: Array) -> Array:
        rows = z.reshape(-1, z.shape[-1])
        frames = (self._frame(w) for w in rows[:, self.pivot])
        return np.array(
            [centre + scale @ row for (centre, scale, _), row in zip(frames, rows, strict=True)]
        ).reshape(z.shape)

    def pull_back(self, density: Density, z: Array) -> tuple[float, Array]:
        w = z[self.pivot]
        if not abs(w) < 30:
            return np.nan, z
        centre, scale, stretch = self._frame(w)
        value, gradient = density(centre + scale @ z)
        gradient = gradient @ scale
        # The true slope is jagged, and this is its average. NUTS stays exact with any force,
        # since it weighs each point by the exact density.
        gradient[self.pivot] = -w
        return float(value) + _log_volume(scale, self.pivot) + np.log(stretch) - w * w / 2, gradient


@dataclass(frozen=True)
class Pooled(Straight):
    """For levels that may hardly differ, where a small spread squeezes them into a funnel.

    The levels are centred and scaled anew at each spread.
    """

    # The coefficients with each set of levels at its mean, and the mode's distance from there.
    pooled: Array
    distance: Array
    # (spread, direction): the share of each direction's precision that each spread gives.
    shares: Array
    spreads: list[int]

    def _parts(self, z: Array) -> tuple[Array, Array, Array]:
        size, free = len(self.pooled), self.linear(z)
        tightening = np.exp(-2 * (free - self.centre)[..., self.spreads])
        precision = 1 + (tightening - 1) @ self.shares
        moved = self.distance / precision + z[..., :size] / np.sqrt(precision)
        free[..., :size] = self.pooled + moved @ self.scale[:size, :size].T
        return free, precision, tightening

    def free(self, z: Array) -> Array:
        return self._parts(z)[0]

    def pull_back(self, density: Density, z: Array) -> tuple[float, Array]:
        size, (free, precision, tightening) = len(self.pooled), self._parts(z)
        value, gradient = density(free)
        gradient, root = gradient @ self.scale, np.sqrt(precision)
        by_precision = (
            -(gradient[:size] * (self.distance / precision + z[:size] / root / 2) + 0.5) / precision
        )
        gradient[self.spreads] -= (
            2 * tightening * (self.shares @ by_precision) * self.scale.diagonal()[self.spreads]
        )
        gradient[:size] /= root
        return float(value - np.log(root).sum()), gradient


def _pooled(problem: Problem, mode: Mode, curvature: Array, straight: Straight) -> Pooled | None:
    names = [
        name for name in problem.varying if problem.priors[f"{name}_spread"].support == Support(0.0)
    ]
    whiten, pooled, pulls = inverse_root(curvature), mode.free.copy(), []
    for name in names:
        slot = problem.slots[name]
        contrasts = (whiten[slot] - whiten[slot].mean(axis=0)) / mode.spreads[name]
        pulls.append(contrasts.T @ contrasts)
        pooled[slot] = pooled[slot].mean()
    if not pulls:
        return None
    # Unequal weights keep apart the directions that belong to different spreads.
    axes = np.linalg.eigh(sum((1 + 0.7 * i) * pull for i, pull in enumerate(pulls)))[1]
    shares = np.array([np.diag(axes.T @ pull @ axes) for pull in pulls]).clip(0, 1 - 1e-9)
    scale = straight.scale.copy()
    scale[: problem.size, : problem.size] = whiten @ axes
    distance = (whiten @ axes).T @ curvature @ (mode.free - pooled)
    places = [problem.size + problem.nuisances.index(f"{name}_spread") for name in names]
    return Pooled(straight.centre, scale, pooled, distance, shares, places)


def _log_volume(scale: Array, pivot: int) -> float:
    diagonal = scale.diagonal().copy()
    diagonal[pivot] = 1.0
    return float(np.log(diagonal).sum())


def _nuisances(problem: Problem, mode: Mode, rows: float) -> tuple[list[float], list[float]]:
    centre, sds = [], []
    for name in problem.nuisances:
        middle, sd = problem.priors[name].gaussian if name in problem.priors else (0.0, 1.0)
        if name == "scatter" or name.endswith("_spread"):
            guess = (
                mode.scatter if name == "scatter" else mode.spreads[name.removesuffix("_spread")]
            )
            if np.isfinite(free := problem.priors[name].support.free(guess)):
                middle = free
            sd = min(sd, 1 / np.sqrt(2 * rows) if name == "scatter" else 0.5)
        centre.append(middle)
        sds.append(sd)
    return centre, sds


def _break_position(problem: Problem) -> int | None:
    """The place of the only coefficient that moves a kink, if there is such a one."""
    kinks = [
        n
        for n in ex.walk(problem.curve.lowered.model)
        if isinstance(n, ast.Compare) or ex.called(n) in ("min", "max", "abs")
    ]
    movers = {name for kink in kinks for name in ex.names(kink) if name in problem.slots}
    if len(movers) != 1 or movers & set(problem.varying):
        return None
    return problem.slots[movers.pop()].start


def choose(
    problem: Problem, mode: Mode, density: Density, precision: float, weight: float
) -> Straight:
    """`precision` and `weight` say how far the likelihood is tempered."""
    middles, sds = _nuisances(problem, mode, weight * len(problem))
    centre = np.concatenate([mode.free, middles])
    curvature = precision * mode.jacobian.T @ mode.jacobian + mode.prior_precision
    straight = Straight(centre, block_diag(inverse_root(curvature), np.diag(sds)))
    pivot, pooled = _break_position(problem), _pooled(problem, mode, curvature, straight)
    if pivot is None or (pooled and pooled.shares.max() > FUNNEL_SHARE):
        return pooled or straight
    others = np.delete(np.arange(problem.size), pivot)
    matrix, target = problem.prior_equations(mode.spreads)
    weights = np.sqrt(precision) * mode.row_weights
    misfit = np.mean((problem.residuals(mode.free) * weights) ** 2)

    def given_break(value: float) -> tuple[Array, Array, float]:
        free = mode.free.copy()
        free[pivot] = value
        for _ in range(2):  # Gauss-Newton; one step is exact for a power law.
            design = np.vstack([problem.jacobian(free) * weights[:, None], matrix])[:, others]
            residuals = np.nan_to_num(
                np.concatenate([problem.residuals(free) * weights, target - matrix @ free])
            )
            root = _triangular_root(design.T @ design)
            free[others] += root @ (root.T @ (design.T @ residuals))
        point, scale = centre.copy(), np.diag([0.0] * problem.size + sds)
        point[: problem.size] = free
        growth = np.sqrt(np.mean((problem.residuals(free) * weights) ** 2) / misfit)
        if (
            "scatter" in problem.nuisances
            and problem.known_variance is None
            and 0 < growth < np.inf
        ):
            point[problem.size + problem.nuisances.index("scatter")] += np.log(growth)
        scale[np.ix_(others, others)] = root
        height = float(density(point)[0] + _log_volume(scale, pivot))
        return point, scale, -np.inf if np.isnan(height) else height

    middle, sd = target[pivot] / matrix[pivot, pivot], 1 / matrix[pivot, pivot]
    local = inverse_root(curvature)[pivot]
    local_sd = float(np.linalg.norm(local))
    new = np.concatenate(
        [
            middle + sd * np.linspace(-5, 5, GRID_POINTS),
            mode.free[pivot] + local_sd * np.linspace(-5, 5, 11),
        ]
    )
    frames: dict[float, tuple[Array, Array, float]] = {}
    for _ in range(3):
        with np.errstate(all="ignore"):
            frames |= {value: given_break(value) for value in new}
        breaks = np.array(sorted(frames))
        heights = np.array([frames[value][2] for value in breaks])
        heights = np.exp(np.maximum(heights - heights.max(), -25))
        cumulative = np.concatenate(
            [[0], np.cumsum(np.diff(breaks) * (heights[1:] + heights[:-1]))]
        )
        cumulative /= cumulative[-1]
        new = np.interp((np.arange(GRID_POINTS) + 0.37) / GRID_POINTS, cumulative, breaks)
    centres, scales = (np.array([frames[value][part] for value in breaks]) for part in (0, 1))
    tangent = np.diag([0.0] * problem.size + sds)
    tangent[np.ix_(others, others)] = _triangular_root(curvature[np.ix_(others, others)])
    tangent[: problem.size, pivot] = inverse_root(curvature) @ local / local_sd
    return AlongBreak(centre, tangent, pivot, breaks, cumulative, centres, scales)


def _triangular_root(precision: Array) -> Array:
    """Triangular roots can be interpolated, and their volume read off the diagonal."""
    if not precision.size:
        return precision
    upper = np.linalg.qr(inverse_root(precision).T, mode="r")
    return upper.T * np.sign(upper.diagonal())
