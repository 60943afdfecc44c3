"""The forms that take part in a prediction, and what each knows of where it holds."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from corrfit.arrays import Arrays
from corrfit.errors import InputError, Notice, listing
from corrfit.fitting.diagnostics.circularity import circular
from corrfit.fitting.posterior import Posterior
from corrfit.fitting.record import FitRecord
from corrfit.fitting.regional import coverage
from corrfit.models.curve import Curve
from corrfit.models.form import Form
from corrfit.physics.quantities import unit_of
from corrfit.physics.rules import PRINTED_FP_SCALE
from corrfit.prediction import extrapolation
from corrfit.prediction.conventions import changed_conventions
from corrfit.prediction.forecast import Forecast
from corrfit.tables.derive import Quantities
from corrfit.tables.table import Table


class Member:
    """One form with its draws, and what it knows of where it holds."""

    curve: Curve
    posterior: Posterior
    # False for a published set, which has coefficients but no uncertainty.
    has_bands = True

    def findings(
        self, forecast: Forecast, rows: slice, values: Arrays
    ) -> Iterator[extrapolation.Finding]:
        raise NotImplementedError

    def watched(self) -> set[str]:
        """Quantities whose range matters even if the form does not read them."""
        raise NotImplementedError

    def cautions(self, forecast: Forecast) -> list[Notice]:
        return []

    def completed(self, table: Table) -> Table:
        """With any column that the form's own conventions call for."""
        return table


class FittedMember(Member):
    def __init__(self, fit: FitRecord) -> None:
        self.fit, self.curve, self.posterior = fit, fit.curve, fit.posterior

    def completed(self, table: Table) -> Table:
        # Some saved fits derived f_p with one scale for every fluid, and hold only on that scale.
        if (
            self.fit.provenance.quantities.get("f_p") == "derived from P"
            and "fp_scale" not in table
        ):
            return table.with_values("fp_scale", np.full(len(table), PRINTED_FP_SCALE))
        return table

    @cached_property
    def region(self) -> extrapolation.FittedRegion:
        return extrapolation.FittedRegion(self.curve, self.fit.data)

    def watched(self) -> set[str]:
        published = self.fit.form.sets[self.fit.form.chosen].range if self.fit.form.chosen else {}
        given = {
            name
            for name in self.region.names
            if name in ("P", "G", "q", "D", "T_b", "T_w", "T_sat", "x")
        }
        return {*given, *published}

    def findings(
        self, forecast: Forecast, rows: slice, values: Arrays
    ) -> Iterator[extrapolation.Finding]:
        yield from self.region.findings(values)
        yield from extrapolation.outside_published(self.fit.form, values)
        yield from extrapolation.unseen_levels(
            self.posterior, {n: v[rows] for n, v in forecast.labels.items()}
        )
        yield from self.region.unseen_fluids(forecast.fluids(rows))

    def cautions(self, forecast: Forecast) -> list[Notice]:
        solving_for_q = forecast.balance is not None and forecast.balance.name == "q"
        notices = (
            circular(self.fit.form.name, self.fit.response, self.fit.shared, True)
            if solving_for_q
            else []
        )
        conventions = changed_conventions(self.fit.data, self.fit.provenance.quantities, forecast)
        return [*notices, *conventions, *self._where_too_narrow(forecast.quantities)]

    def _where_too_narrow(self, quantities: Quantities) -> Iterator[Notice]:
        """For the rows that lie in, or beyond, a region that the fit warned of."""
        if (by_region := self.fit.coverage) is None:
            return
        for region in coverage.failing(by_region):
            name, factor = region["quantity"], coverage.shortfall(region)
            rows = quantities.table.rows
            values = extrapolation.also_known({name}, quantities).get(name)
            if values is None:
                subject = "Any of these rows may lie"
            elif (inside := coverage.is_within(region, by_region, values)).any():
                subject = f"{inside.sum():,} of {len(rows):,} rows ({listing(rows[inside])}) lie"
            else:
                continue
            place = coverage.span(region, self.fit.form.inputs.get(name, unit_of(name)))
            width = f"about {factor:.1f}" if factor < np.inf else "several"
            yield Notice(
                "uneven-band",
                f"{subject} where the band was too narrow on held-out rows: {place}. It would "
                f"have had to be {width} times as wide there.",
            )


class PublishedMember(Member):
    has_bands = False

    def __init__(self, form: Form) -> None:
        if form.chosen is None:
            sets = (
                f"a published set ({listing(f'{form.name}@{s}' for s in form.sets)}) or "
                if form.sets
                else ""
            )
            raise InputError(f"{form.name} has no coefficients yet. Give {sets}a fit file.")
        self.form = form
        self.curve = Curve(form.at_set(form.chosen))
        self.posterior = Posterior({"scatter": np.zeros(1)})

    def watched(self) -> set[str]:
        return set(self.form.sets[str(self.form.chosen)].range)

    def findings(
        self, forecast: Forecast, rows: slice, values: Arrays
    ) -> Iterator[extrapolation.Finding]:
        yield from extrapolation.outside_published(self.form, values)
        made_for = self.form.sets[str(self.form.chosen)].fluids
        yield from extrapolation.other_fluids(
            forecast.fluids(rows), made_for, "that this set was made for"
        )

    def cautions(self, forecast: Forecast) -> list[Notice]:
        message = (
            f"{self.form.name} has published coefficients and no uncertainty, so the bands are "
            f"blank. `corrfit fit {self.form.name} DATA` learns its scatter on your data."
        )
        return [Notice("no-band", message)]
