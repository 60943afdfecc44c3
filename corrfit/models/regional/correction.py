"""A learned correction to a form: a Gaussian process on a finite basis.

On the error scale it adds

    hold(x) * sum over centres c of w_c * k(|x - c| / length),

where k is the Matern 5/2 kernel, k(r) = (1 + s + s^2/3) exp(-s) with s = sqrt(5) r. `hold` is 1
among the fitted rows and fades to 0 beyond them, so that far away only the form is left.

Rasmussen, C. E. and Williams, C. K. I. (2006), "Gaussian Processes for Machine Learning", MIT
Press, eq. 4.17 and section 8.3.1 (subset of regressors).
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from corrfit.arrays import Array
from corrfit.models.regional.space import Axes, Footprint, coordinates, distances

# The distance beyond the data, in standard deviations, at which `hold` has fallen to 1/e.
FADING = 2.0
BLOCK_ROWS = 2000


def matern(scaled_distances: Array) -> Array:
    s = np.sqrt(5) * scaled_distances
    return (1 + s * (1 + s / 3)) * np.exp(-s)


@dataclass(frozen=True, eq=False)
class Correction:
    axes: Axes
    centres: Array
    length: float
    # (centre, 1 + mode): the weights of the correction itself, and then of each way in which it
    # is uncertain. `Posterior.correction_draws` says how much of each mode a draw has.
    weights: Array
    footprint: Footprint
    # The scatter that is left on held-out groups, over the form's own.
    scatter_ratio: float
    # The error that held-out groups showed for each unit of gap, over the scatter that is left.
    growth: float

    @property
    def names(self) -> list[str]:
        return [axis.name for axis in self.axes]

    def hold(self, distance: Array) -> Array:
        """At a `distance` from its footprint."""
        return np.exp(-((np.maximum(distance - self.footprint.reach, 0) / FADING) ** 2))

    def doubt(self, distance: Array, of_form: Array | float) -> Array:
        """As `Regional.doubt`, given what distance adds to the form alone, over its own scatter."""
        # Where the correction has faded, the error that it would have removed is back.
        returned = (of_form**2 + 1 - self.hold(distance) ** 2) / self.scatter_ratio**2
        return np.sqrt(returned + (self.growth * self.footprint.gap(distance)) ** 2)

    def mean(self, values: Mapping[str, Array]) -> Array:
        return self._weighted(values, self.weights[:, :1])[..., 0]

    def modes(self, values: Mapping[str, Array]) -> Array:
        """(..., mode)"""
        return self._weighted(values, self.weights[:, 1:])

    def _weighted(self, values: Mapping[str, Array], weights: Array) -> Array:
        columns = np.broadcast_arrays(*(np.asarray(values[name], float) for name in self.names))
        flat = dict(zip(self.names, map(np.ravel, columns), strict=True))
        result = np.empty((columns[0].size, weights.shape[1]))
        for start in range(0, len(result), BLOCK_ROWS):
            rows = slice(start, start + BLOCK_ROWS)
            block = {name: column[rows] for name, column in flat.items()}
            basis = matern(distances(coordinates(self.axes, block), self.centres) / self.length)
            result[rows] = self.hold(self.footprint.distance(block))[:, None] * (basis @ weights)
        return result.reshape(*columns[0].shape, -1)
