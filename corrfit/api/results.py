"""The results that users hold: a fit, a stack of fits and a comparison."""

from functools import cached_property
from typing import Any

from corrfit.api.display import Displayable
from corrfit.api.predictor import Predictor
from corrfit.comparison.record import ComparisonRecord
from corrfit.files import PathLike
from corrfit.fitting.record import FitRecord, field_values
from corrfit.prediction.members import FittedMember, Member
from corrfit.prediction.stack import StackRecord

# Rows times draws above which `idata` leaves out the groups that have one value for each.
MOST_POINTWISE = 40_000_000
LEAST_WEIGHT = 0.005


class Fit(FitRecord, Predictor, Displayable):
    """A form, its posterior and the rows behind it. Made by `corrfit.fit` or `corrfit.load`."""

    @classmethod
    def of(cls, record: FitRecord) -> "Fit":
        return cls(**field_values(record))

    @cached_property
    def _member(self) -> Member:
        return FittedMember(self.local())

    def members(self) -> list[tuple[Member, float]]:
        return [(self._member, 1.0)]

    @cached_property
    def idata(self) -> Any:
        """An `xarray.DataTree` for ArviZ, holding the widened draws that the bands use."""
        from corrfit.storage.arviz_view import as_tree

        return as_tree(self, pointwise=self.rows * len(self.posterior) <= MOST_POINTWISE)

    def export(self, to: str, path: PathLike) -> None:
        """Write the fit as `python`, `excel` or `latex`."""
        from corrfit.reporting import exports

        exports.export(self, to, path)


class Stack(StackRecord[Fit], Predictor, Displayable):
    """Predicts by pooling its fits' draws in proportion to their stacking weights."""

    def members(self) -> list[tuple[Member, float]]:
        return [(fit._member, weight) for fit, weight in zip(self.fits, self.weights, strict=True)]


class Comparison(ComparisonRecord[Fit], Displayable):
    """Made by `corrfit.compare` or `corrfit.load`."""

    @cached_property
    def stack(self) -> Stack:
        """The forms mixed by their stacking weights; it predicts, saves and loads like a fit."""
        kept = self.ranking[self.ranking["weight"] >= LEAST_WEIGHT]
        weights = (kept["weight"] / kept["weight"].sum()).tolist()
        responses = {fit.response for fit in self.fits.values()}
        physical = (
            Stack(list(self.fits.values()), [], self.level).response if len(responses) > 1 else None
        )
        return Stack([self.fits[name] for name in kept["name"]], weights, self.level, physical)
