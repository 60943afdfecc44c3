"""All that a fit adds to its form from region to region."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from corrfit.arrays import Array
from corrfit.models.regional.correction import Correction
from corrfit.models.regional.scatter import ScatterShape
from corrfit.models.regional.space import Footprint

# Beyond the data the form's own error is taken to grow by this many times its scatter for each
# standard deviation of distance. benchmarks/ranges.py tests it.
GROWTH = 1.0


@dataclass(frozen=True)
class Trial:
    """How a correction did on held-out groups: the mean size of a residual, on the error scale."""

    inputs: list[str]
    before: float
    after: float


@dataclass(frozen=True, eq=False)
class Regional:
    """With none of its parts, there is one scatter everywhere."""

    shape: ScatterShape | None = None
    footprint: Footprint | None = None
    correction: Correction | None = None
    # There is one whenever a correction was asked for, whether or not it was kept.
    trial: Trial | None = None

    @cached_property
    def names(self) -> list[str]:
        parts = (self.footprint, self.correction, self.shape)
        return list(dict.fromkeys(name for part in parts if part for name in part.names))

    def scatter_factor(self, values: Mapping[str, Array]) -> Array | float:
        """Each row's scatter, over the typical one."""
        return self.shape.factor(values) if self.shape else 1.0

    def doubt(self, values: Mapping[str, Array]) -> Array | float:
        """The sd that distance from the data adds to the curve, over the typical scatter."""
        growth = GROWTH * self.footprint.beyond(values) if self.footprint else 0.0
        if self.correction is None:
            return growth
        # Where the correction has faded, the error that it would have removed is back.
        faded = 1 - self.correction.hold(values) ** 2
        of_form = (growth**2 + faded) / self.correction.scatter_ratio**2
        return np.sqrt(of_form + self.correction.doubt(values) ** 2)
