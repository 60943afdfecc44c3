"""A weighted mixture of fits."""

from dataclasses import dataclass

import pandas as pd

from corrfit.errors import Notice
from corrfit.files import PathLike
from corrfit.fitting.job import Member
from corrfit.fitting.predictor import Predictor
from corrfit.fitting.result import Fit
from corrfit.fitting.shown import Shown
from corrfit.physics.quantities import RESTATES


@dataclass(repr=False, eq=False)
class Stack(Shown, Predictor):
    """Predicts by pooling its fits' draws in proportion to their stacking weights."""

    fits: list[Fit]
    weights: list[float]
    level: float
    # What the compared forms were scored on; None gives the fits' own response if they agree.
    physical: str | None = None

    @property
    def warnings(self) -> list[Notice]:  # type: ignore[override]
        return list(dict.fromkeys(notice for fit in self.fits for notice in fit.warnings))

    @property
    def response(self) -> str:
        first = self.fits[0].response
        agreed = all(fit.response == first for fit in self.fits)
        return self.physical or (first if agreed else RESTATES.get(first, first))

    def members(self) -> list[tuple[Member, float]]:
        return list(zip(self.fits, self.weights, strict=True))

    def summary(self) -> pd.DataFrame:
        """Each member's weight and equation."""
        names = pd.Index([fit.form.name for fit in self.fits], name="name")
        return pd.DataFrame(
            {"weight": self.weights, "equation": [fit.form.text for fit in self.fits]}, index=names
        )

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, whole or not at all."""
        from corrfit.fitting import storage

        storage.save(self, path)
