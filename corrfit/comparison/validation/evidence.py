"""Whether residuals are like those that a fit expects: posterior predictive checks by run.

`expected` holds (row, draw) residuals of the same rows, drawn jointly from the fit with both rigs'
systematic errors. A published set expects none, and is judged by the runs' own spread.

Gelman, A., Meng, X.-L. and Stern, H. (1996), "Posterior predictive assessment of model fitness via
realized discrepancies", Statistica Sinica 6, 733-807.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from corrfit.arrays import Array, Arrays
from corrfit.uncertainty.domain import axes_of, coordinates

# How seldom chance may give a trend in any input, or more scatter.
UNLIKELY = 0.005
# The least that matter: a trend's whole change, in sds of the rows, and the scatter's ratio.
NOTABLE_TREND, NOTABLE_SCATTER = 1.0, 1.2


@dataclass(frozen=True)
class Trend:
    name: str
    low: float
    high: float
    # The residual at those two values, and the slope in its own standard errors.
    at_low: float
    at_high: float
    size: float


@dataclass(frozen=True, eq=False)
class Evidence:
    residuals: Array
    expected: Array
    # Each row's, from 0.
    runs: Array
    has_scatter: bool

    @property
    def count(self) -> int:
        return int(self.runs.max()) + 1

    def by_run(self, values: Array) -> Array:
        sums = np.zeros((self.count, *values.shape[1:]))
        np.add.at(sums, self.runs, values)
        return (sums.T / np.bincount(self.runs)).T

    @cached_property
    def _expected_by_run(self) -> Array:
        return self.by_run(self.expected)

    def bias(self, level: float) -> Array:
        """Median, lower and upper. Runs that differ more than expected count for less."""
        means, count = self.by_run(self.residuals), self.count
        errors = self._expected_by_run.mean(axis=0)
        if count > 1:
            usual = np.mean(self._expected_by_run.var(axis=0, ddof=1))
            shares = np.random.default_rng(0).permutation(len(errors)) + 0.5
            excess = max(means.var(ddof=1) - usual, 0.0) / count
            errors = errors + np.sqrt(excess) * special.stdtrit(count - 1, shares / len(errors))
        elif not self.has_scatter:
            return np.array([means[0], np.nan, np.nan])
        low, middle, high = np.quantile(errors, [(1 - level) / 2, 0.5, (1 + level) / 2])
        return means.mean() - np.array([middle, high, low]) + middle

    def _spreads(self, residuals: Array) -> tuple[float, float]:
        """Over the expected ones: that of the rows, and that of the runs."""
        pairs = (residuals, self.expected), (self.by_run(residuals), self._expected_by_run)
        rows, runs = (own.std() / max(np.median(d.std(axis=0)), 1e-300) for own, d in pairs)
        return float(rows), float(runs)

    def trend(self, inputs: Arrays) -> tuple[Trend | None, Array]:
        """The clearest, and the residuals without it."""
        axes, found = axes_of(inputs, inputs), []
        for axis in axes:
            z = coordinates((axis,), inputs)[:, 0]
            weights = (z := z - z.mean()) / np.sum(z**2)
            slope = weights @ self.residuals
            left = self.residuals - slope * z
            chance = UNLIKELY / len(axes) / 2
            if self.has_scatter:
                error = (weights @ self.expected).std() * max(1.0, *self._spreads(left))
                margin = -special.ndtri(chance)
            else:  # The jackknife over runs.
                leverages = np.minimum(np.bincount(self.runs, weights * z + 1 / len(z)), 0.99)
                scores = np.bincount(self.runs, weights * (left - left.mean()))
                error = np.linalg.norm(scores / (1 - leverages))
                margin = -special.stdtrit(self.count - 1, chance)
            size = abs(slope) / max(error, 1e-12)
            if size > margin and abs(slope) * np.ptp(z) > NOTABLE_TREND * left.std() + 1e-3:
                first, last = (self.residuals.mean() + slope * end for end in (z.min(), z.max()))
                found.append((Trend(axis.name, axis.low, axis.high, first, last, size), left))
        return max(found, key=lambda own: own[0].size, default=(None, self.residuals))

    def scatter(self, residuals: Array) -> tuple[float, bool]:
        """Its ratio to the expected, and whether that is clearly more."""
        if not self.has_scatter or len(residuals) < 2:
            return np.nan, False
        ratio = self._spreads(residuals)[0]
        is_unlikely = np.mean(self.expected.std(axis=0) >= residuals.std()) < UNLIKELY
        return ratio, bool(is_unlikely and ratio > NOTABLE_SCATTER)
