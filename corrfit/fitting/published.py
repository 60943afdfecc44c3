"""A form at its published coefficients."""

from collections.abc import Iterator

import numpy as np

from corrfit.datasets.derive import Quantities
from corrfit.errors import InputError, Notice, listing
from corrfit.fitting import extrapolation
from corrfit.fitting.curve import Array, Arrays, Curve
from corrfit.fitting.forecast import Forecast
from corrfit.fitting.job import Member
from corrfit.fitting.posterior import Posterior
from corrfit.fitting.predictor import Predictor
from corrfit.models.form import Form


class Published(Predictor, Member):
    """Predicts like a fit, but with no bands: `corrfit.fit("name@set", data)` learns those."""

    has_bands = False

    def __init__(self, form: Form) -> None:
        if form.chosen is None:
            sets = f"a published set ({listing(f'{form.name}@{s}' for s in form.sets)}) or " * bool(
                form.sets
            )
            raise InputError(f"{form.name} has no coefficients yet. Give {sets}a fit file.")
        self.form = form
        self.curve = Curve(form.with_fixed(form.published(form.chosen)))
        self.posterior = Posterior({"scatter": np.zeros(1)})
        self.warnings = []

    def __repr__(self) -> str:
        return f"<Published {self.form.name}: {self.curve.form.text}>"

    def members(self) -> list[tuple[Member, float]]:
        return [(self, 1.0)]

    def watched(self) -> set[str]:
        return set(self.form.sets[str(self.form.chosen)].range)

    def findings(
        self, forecast: Forecast, rows: slice, values: Arrays
    ) -> Iterator[extrapolation.Finding]:
        return extrapolation.outside_published(self.form, values)

    def cautions(self, forecast: Forecast) -> list[Notice]:
        message = (
            f"{self.form.name} has published coefficients and no uncertainty, so the bands are "
            f"blank. `corrfit fit {self.form.name} DATA` learns its scatter on your data."
        )
        return [Notice("no-band", message)]


# Factors by which a table in the wrong unit or convention misses every published curve.
_TELLTALE = {
    4.0: "Fanning's friction factor in place of Darcy's, or the reverse",
    1e3: "a unit that is out by 1,000, such as kW for W or mm for m",
    1e6: "a unit that is out by a million, such as MPa for Pa",
}


def suspect_scale(form: Form, quantities: Quantities, response: Array) -> list[Notice]:
    ratios = {}
    for name in form.sets:
        at_set = form.with_fixed(form.published(name))
        if set(at_set.inputs) <= set(quantities.values):
            with np.errstate(all="ignore"):
                logs = np.log(
                    response / at_set.evaluate({n: quantities.values[n] for n in at_set.inputs})
                )
            if np.isfinite(logs).any():
                ratios[name] = float(np.median(logs[np.isfinite(logs)]))
    if not ratios:
        return []
    nearest = min(ratios, key=lambda name: abs(ratios[name]))
    for factor, cause in _TELLTALE.items():
        tolerance = 1.3 if factor == 4 else 10.0
        if abs(abs(ratios[nearest]) - np.log(factor)) < np.log(tolerance) and (
            factor != 4 or form.response == "f"
        ):
            message = (
                f"{form.response} in {quantities.table.source} is {np.exp(ratios[nearest]):.3g} "
                f"times the published curve ({nearest}). Suspect {cause}. State units in the "
                "headers or with --map."
            )
            return [Notice("units", message)]
    return []
