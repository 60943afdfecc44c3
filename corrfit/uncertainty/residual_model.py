"""All that a fit knows of its errors beside their typical size."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from corrfit.arrays import Array
from corrfit.models.curve import Curve
from corrfit.uncertainty.correction import Correction, Trial
from corrfit.uncertainty.dependence import Correlogram
from corrfit.uncertainty.domain import Domain
from corrfit.uncertainty.scatter import ScatterShape

# At d standard deviations beyond the data, the form is taken to have a further error of
# GROWTH ln(1 + d) times its scatter. It was set by benchmarks/ranges.py.
GROWTH = 2.0


@dataclass(frozen=True, eq=False)
class ResidualModel:
    """With none of its parts, errors are independent, and have one size everywhere."""

    correlogram: Correlogram = Correlogram()
    shape: ScatterShape | None = None
    tails: float = 0.0
    domain: Domain | None = None
    correction: Correction | None = None
    # There is one whenever a correction was asked for, however little of it was kept.
    trial: Trial | None = None
    # For an equation that a search chose: how far another search's would lie, over the scatter.
    search_error: float = 0.0

    @cached_property
    def names(self) -> list[str]:
        parts = (self.domain, self.correction, self.shape)
        return list(dict.fromkeys(name for part in parts if part for name in part.names))

    def added_to(self, curve: Curve) -> Curve:
        correction = self.correction.mean if self.correction else None
        return replace(curve, correction=correction, also_reads=tuple(self.names))

    def scatter_factor(self, values: Mapping[str, Array]) -> Array | float:
        """Each row's scatter, over the typical one."""
        return self.shape.factor(values) if self.shape else 1.0

    def extrapolation_sd(self, values: Mapping[str, Array]) -> Array | float:
        """What distance from the data, or a search, adds to the curve's error, over the scatter."""
        of_form = GROWTH * np.log1p(self.domain.beyond(values)) if self.domain else 0.0
        if (own := self.correction) is None:
            return np.hypot(of_form, self.search_error) if self.search_error else of_form
        # Where the correction has faded, the error that it would have removed is back.
        returned = (1 - own.hold(values) ** 2) * max(1 - own.scatter_ratio**2, 0)
        between = own.growth * own.domain.gap(own.domain.distance(values))
        return np.sqrt((of_form**2 + returned) / own.scatter_ratio**2 + between**2)
