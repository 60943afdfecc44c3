"""The results that users hold: a fit, a stack of fits and a comparison."""

from functools import cached_property
from typing import Any

from corrfit.api.campaign.plan import Planner
from corrfit.api.display import Displayable, Exportable
from corrfit.api.predictor import Predictor
from corrfit.comparison.record import ComparisonRecord
from corrfit.prediction.stack import StackRecord
from corrfit.uncertainty.record import FitRecord, field_values

# Rows times draws above which `idata` leaves out the groups that have one value for each.
MOST_POINTWISE = 40_000_000


class Fit(FitRecord, Exportable, Predictor, Planner, Displayable):
    """A form, its posterior and the rows behind it. Made by `corrfit.fit` or `corrfit.load`."""

    @classmethod
    def of(cls, record: FitRecord) -> "Fit":
        return cls(**field_values(record))

    @cached_property
    def idata(self) -> Any:
        """An `xarray.DataTree` for ArviZ, holding the widened draws that the bands use."""
        from corrfit.storage.arviz_view import as_tree

        return as_tree(self, pointwise=self.rows * len(self.posterior) <= MOST_POINTWISE)


class Stack(StackRecord[Fit], Predictor, Displayable):
    """Predicts by pooling its fits' draws in proportion to their stacking weights."""


class Comparison(ComparisonRecord[Fit], Planner, Displayable):
    """Made by `corrfit.compare` or `corrfit.load`."""

    @cached_property
    def stack(self) -> Stack:
        """The forms mixed by their stacking weights; it predicts, saves and loads like a fit."""
        return Stack(**field_values(self.stacked()))
