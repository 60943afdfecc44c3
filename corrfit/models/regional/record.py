"""All that a fit adds to its form from region to region."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from corrfit.arrays import Array
from corrfit.models.regional.correction import Correction
from corrfit.models.regional.scatter import ScatterShape
from corrfit.models.regional.space import Footprint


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
        own, correction = self.footprint, self.correction
        of_form = own.doubt(own.distance(values)) if own else 0.0
        if correction is None:
            return of_form
        return correction.doubt(correction.footprint.distance(values), of_form)
