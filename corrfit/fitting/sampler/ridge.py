"""A frame for a posterior that lies along a narrow, bent ridge.

No single linear map suits such a posterior: a step that fits one stretch of the ridge leaves it at
the next. But given one coefficient, the *pivot*, the rest are nearly normal. So the rest are
centred and scaled anew at each value of the pivot, and the pivot itself is mapped through its own
approximate marginal distribution. The approximations decide only how fast the sampler mixes, since
it weighs each point by the exact density.
"""

from bisect import bisect_right
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator, PPoly, make_interp_spline

from corrfit.arrays import Array
from corrfit.fitting.least_squares import Mode
from corrfit.fitting.problem import Problem
from corrfit.fitting.sampler.density import Density
from corrfit.fitting.sampler.frames import Straight

# The ridge is followed until the log density has fallen by this much.
DEPTH = 22.0
MOST_STEPS = 80
GRID_POINTS = 80


class _Pieces:
    """A piecewise polynomial with its slope. SciPy's own call costs more than the density does."""

    def __init__(self, spline: Any) -> None:
        self.spline, self.knots = spline, spline.x.tolist()
        self.by_piece = np.ascontiguousarray(np.moveaxis(spline.c[::-1], 1, 0))

    def __call__(self, x: float) -> Array:
        """The value, and its first and second derivatives."""
        piece = min(max(bisect_right(self.knots, x) - 1, 0), len(self.knots) - 2)
        t, terms = float(x) - self.knots[piece], self.by_piece[piece]
        powers = np.array([1, t, t * t, t * t * t, 0, 1, 2 * t, 3 * t * t, 0, 0, 2, 6 * t])
        return powers.reshape(3, 4)[:, : len(terms)].dot(terms)


@dataclass(frozen=True)
class AlongRidge(Straight):
    """`z[pivot]` gives the place along the ridge, and the rest of `z` the offset from it."""

    pivot: int
    # Whether the pivot moves a kink in the form, which makes the density jagged along it.
    is_jagged: bool
    place_of: _Pieces
    # At each place: the centre, the logs of the scales, and a unit triangular matrix.
    slice_at: _Pieces

    @property
    def log_volume(self) -> float:
        return 0.0

    def free(self, z: Array) -> Array:
        size = z.shape[-1]
        slices = self.slice_at.spline(self.place_of.spline(z[..., self.pivot]))
        centres, logs, shapes = np.split(slices, [size, 2 * size], axis=-1)
        return centres + np.einsum("...ij,...j", shapes.reshape(*z.shape, size), np.exp(logs) * z)

    def pull_back(self, density: Density, z: Array) -> tuple[float, Array]:
        size, w = len(z), z[self.pivot]
        if not self.place_of.knots[0] < w < self.place_of.knots[-1]:
            return np.nan, z
        place, stretch, bending = self.place_of(w).tolist()
        here, change, _ = self.slice_at(place)
        logs, shape = here[size : 2 * size], here[2 * size :].reshape(size, size)
        sds = np.exp(logs)
        offset = sds * z
        value, gradient = density(here[:size] + shape.dot(offset))
        pulled = gradient.dot(shape) * sds
        if self.is_jagged:
            # The true slope jumps at every row. NUTS stays exact with any force, so use its mean.
            pulled[self.pivot] = -w
        else:
            drift = change[:size] + change[2 * size :].reshape(size, size).dot(offset)
            along = gradient.dot(drift) + (pulled * z + 1).dot(change[size : 2 * size])
            pulled[self.pivot] = along * stretch + bending / stretch
        return float(value) + sum(logs.tolist()) + np.log(stretch), pulled


class _Slice(NamedTuple):
    """The normal approximation at one value of the pivot, and the log of its mass."""

    centre: Array
    scale: Array
    height: float


@dataclass
class Tracer:
    """Follows the ridge along one pivot. `precision` says how far the likelihood is tempered."""

    problem: Problem
    mode: Mode
    density: Density
    straight: Straight
    precision: float
    pivot: int
    slices: dict[float, _Slice] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.others = np.delete(np.arange(self.problem.size), self.pivot)
        self.matrix, self.target = self.problem.prior_equations(self.mode.spreads)
        self.weights = np.sqrt(self.precision) * self.mode.row_weights
        self.misfit = np.mean((self.problem.residuals(self.mode.free) * self.weights) ** 2)
        row = self.straight.scale[self.pivot]
        self.local_sd = float(np.linalg.norm(row))
        self.tangent = (self.straight.scale @ row / self.local_sd**2)[: self.problem.size]

    def _residuals(self, free: Array, growth: float) -> Array:
        of_rows = self.problem.residuals(free) * self.weights / growth
        return np.concatenate([of_rows, self.target - self.matrix @ free])

    def _growth(self, free: Array) -> float:
        """How much larger the scatter is at `free` than at the mode."""
        if "scatter" not in self.problem.nuisances or self.problem.known_variance is not None:
            return 1.0
        growth = np.sqrt(np.mean((self.problem.residuals(free) * self.weights) ** 2) / self.misfit)
        return float(growth) if 0 < growth < np.inf else 1.0

    def _solve(self, value: float, guess: Array, steps: int) -> _Slice:
        """Gauss-Newton with the pivot held at `value`."""
        problem, free = self.problem, guess.copy()
        free[self.pivot] = value
        growth = self._growth(free)
        for _ in range(steps):
            design = np.vstack(
                [problem.jacobian(free) * (self.weights / growth)[:, None], self.matrix]
            )[:, self.others]
            root, residuals = _triangular_root(design), self._residuals(free, growth)
            if not (np.isfinite(root).all() and np.isfinite(residuals).all()):
                return _Slice(self.straight.centre, self.straight.scale, -np.inf)
            distance = root.T @ (design.T @ residuals)
            for length in (1, 0.3, 0.1, 0.02):
                moved = free.copy()
                moved[self.others] += length * root @ distance
                if np.sum(self._residuals(moved, growth) ** 2) <= residuals @ residuals:
                    free = moved
                    break
            growth = self._growth(free)
            if distance @ distance < 1e-4:
                break
        centre, scale = self.straight.centre.copy(), self.straight.scale.copy()
        centre[: problem.size], scale[: problem.size] = free, 0
        scale[np.ix_(self.others, self.others)] = root
        if growth != 1:
            centre[problem.size + problem.nuisances.index("scatter")] += np.log(growth)
        try:
            height = float(self.density(centre)[0] + np.log(root.diagonal()).sum())
        except ZeroDivisionError:
            height = np.nan
        return _Slice(centre, scale, -np.inf if np.isnan(height) else height)

    def _add(self, value: float, guess: Array, steps: int) -> None:
        if np.isfinite((found := self._solve(value, guess, steps)).height):
            self.slices[value] = found

    def across_break(self) -> AlongRidge | None:
        """The peaks along a break can lie anywhere, so its whole prior is searched."""
        centre, sd = self.problem.priors[self._pivot_name()].gaussian
        values = np.concatenate(
            [
                centre + sd * np.linspace(-5, 5, GRID_POINTS),
                self.mode.free[self.pivot] + self.local_sd * np.linspace(-5, 5, 11),
            ]
        )
        for _ in range(3):
            for value in values:
                self._add(value, self.mode.free, 2)  # One step is exact for a power law.
            if len(self.slices) < 4:
                return None
            places, cumulative = self._marginal()
            values = np.interp((np.arange(GRID_POINTS) + 0.37) / GRID_POINTS, cumulative, places)
        return self._frame(is_jagged=True)

    def _pivot_name(self) -> str:
        return next(name for name, slot in self.problem.slots.items() if slot.start == self.pivot)

    def along_ridge(self) -> AlongRidge | None:
        """Step away from the mode in both directions, in steps that suit the ridge's bend."""
        size, start = self.problem.size, self.mode.free[self.pivot]
        self._add(start, self.mode.free, 8)
        for step in (self.local_sd / 4, -self.local_sd / 4) if self.slices else ():
            value, last, tangent = start, self.slices[start], self.tangent
            for _ in range(MOST_STEPS):
                new = self._solve(value + step, last.centre[:size] + step * tangent, 8)
                fall = max(s.height for s in self.slices.values()) - last.height
                change = abs(new.height - last.height) / (0.5 + fall / 3) + self._unlike(last, new)
                if not change < 2 and abs(step) > 1e-3 * self.local_sd:
                    step /= 3
                    continue
                if not np.isfinite(new.height):
                    break
                value, tangent = value + step, (new.centre - last.centre)[:size] / step
                self.slices[value] = last = new
                if fall > DEPTH:
                    break
                step *= np.clip(0.8 / max(change, 1e-9), 0.7, 1.5)
        return self._frame(is_jagged=False) if len(self.slices) >= 4 else None

    def _unlike(self, first: _Slice, second: _Slice) -> float:
        widths = [np.log(part.scale.diagonal()[self.others]) for part in (first, second)]
        return 3 * float(abs(widths[0] - widths[1]).max(initial=0))

    def _marginal(self) -> tuple[Array, Array]:
        """The places traced so far, and the pivot's cumulative distribution there."""
        places = np.array(sorted(self.slices))
        heights = np.array([self.slices[place].height for place in places])
        # Flattened a little, so that the frame errs towards covering too much.
        masses = np.exp(0.9 * np.maximum(heights - heights.max(), -DEPTH))
        cumulative = np.concatenate([[0], np.cumsum(np.diff(places) * (masses[1:] + masses[:-1]))])
        return places, cumulative / cumulative[-1]

    def _frame(self, is_jagged: bool) -> AlongRidge:
        places, cumulative = self._marginal()
        normals, distinct = np.unique(
            special.ndtri(cumulative.clip(1e-13, 1 - 1e-13)), return_index=True
        )
        rows = []
        for centre, scale, _ in map(self.slices.get, places):  # type: ignore[misc]
            sds = np.where(np.arange(len(centre)) == self.pivot, 1.0, scale.diagonal())
            rows.append(np.concatenate([centre, np.log(sds), (scale / sds).ravel()]))
        spline = make_interp_spline(places, np.array(rows), k=1 if is_jagged else 3)
        orders = range(spline.k, -1, -1)
        terms = [spline(places[:-1], nu=order) / special.factorial(order) for order in orders]
        return AlongRidge(
            self.straight.centre,
            self.straight.scale,
            self.pivot,
            is_jagged,
            _Pieces(PchipInterpolator(normals, places[distinct])),
            _Pieces(PPoly(np.array(terms), places)),
        )


def _triangular_root(design: Array) -> Array:
    """`R` with `R @ R.T = inv(design.T @ design)`. Triangular roots can be interpolated."""
    if not np.isfinite(design).all():
        return np.full((design.shape[1],) * 2, np.nan)
    upper = np.linalg.qr(design, mode="r")
    return np.linalg.inv(upper * np.where(upper.diagonal() < 0, -1, 1)[:, None])
