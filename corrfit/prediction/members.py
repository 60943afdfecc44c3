"""The forms that take part in a prediction, and what each knows of where it holds."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from corrfit.arrays import Arrays
from corrfit.errors import InputError, Notice, listing
from corrfit.fitting.diagnostics.circularity import circular
from corrfit.fitting.posterior import Posterior
from corrfit.models.curve import Curve
from corrfit.models.form import Form
from corrfit.models.solving.balances import UNKNOWNS
from corrfit.physics.library import LIBRARY
from corrfit.physics.outcomes import WALL_TEMPERATURES
from corrfit.physics.quantities import unit_of
from corrfit.physics.rules import PRINTED_FP_SCALE
from corrfit.physics.rules.correlations import AS_FORMERLY
from corrfit.physics.rules.heat import GLIDES
from corrfit.prediction.forecast import Forecast
from corrfit.prediction.model import PredictiveModel
from corrfit.prediction.transfer import extrapolation
from corrfit.prediction.transfer.conventions import changed_conventions
from corrfit.tables.blends import has_blend
from corrfit.tables.derive import Quantities
from corrfit.tables.opening import open_table
from corrfit.tables.table import Column, Table
from corrfit.uncertainty import coverage
from corrfit.uncertainty.dependence import Correlogram
from corrfit.uncertainty.domain import Domain
from corrfit.uncertainty.folds import Folds
from corrfit.uncertainty.record import FitRecord
from corrfit.uncertainty.residual_model import ResidualModel

ASSUMED_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Member:
    """One form with its predictive model, and what it knows of where that holds."""

    form: Form
    model: PredictiveModel
    # None for a published set, whose coefficients have no uncertainty.
    fit: FitRecord | None = None

    @classmethod
    def of(cls, source: Form | FitRecord, scatter: float = 0.0) -> "Member":
        """A published set may be given a `scatter`, on logs, which all the rows of a run share."""
        if isinstance(source, FitRecord):
            return cls(source.form, PredictiveModel.of(source), source)
        if source.chosen is None:
            named = listing(f"{source.name}@{name}" for name in source.sets)
            sets = f"a published set ({named}) or " if named else ""
            raise InputError(f"{source.name} has no coefficients yet. Give {sets}a fit file.")
        posterior = Posterior({"scatter": np.full(ASSUMED_DRAWS if scatter else 1, scatter)})
        curve, residual = Curve(source.at_set(source.chosen)), ResidualModel(Correlogram(run=1.0))
        return cls(source, PredictiveModel(curve, posterior, residual))

    @property
    def has_band(self) -> bool:
        return len(self.model.posterior) > 1

    def completed(self, table: Table) -> Table:
        """Older fits hold only on the one scale of f_p, and the library's values, that they had."""
        source = self.fit and self.fit.provenance.quantities.get("f_p")
        if source == "derived from P" and "fp_scale" not in table:
            table = table.with_values("fp_scale", np.full(len(table), PRINTED_FP_SCALE))
        if self.has_bubble_point:
            table = table.without({GLIDES, *["T_sat"] * ("P" in table and "T_b" in table)})
        return table.with_values(AS_FORMERLY, np.ones(len(table))) if self.superseded else table

    @cached_property
    def thermometers(self) -> dict[str, float]:
        """If a solved fit's wall was read to so many kelvins, so is a new one."""
        fit, found = self.fit, {}
        if fit and fit.form.relation and fit.response in WALL_TEMPERATURES:
            for name in WALL_TEMPERATURES & fit.posterior.response_variances.keys():
                sds = fit.data[f"u({name})"].to_numpy(float)
                if sds.std() / sds.mean() < (shares := sds / fit.measured).std() / shares.mean():
                    found[name] = float(np.median(sds))
        return found

    def with_thermometers(self, table: Table) -> Table:
        if any(f"u({n})" in table for n in (*WALL_TEMPERATURES, "h", self.form.written.response)):
            return table
        for name, sd in self.thermometers.items():
            title, typical = f"u({name})", np.full(len(table), sd)
            table = table.with_column(title, Column(title, typical, is_si=True, origin="as fitted"))
        return table

    @cached_property
    def has_bubble_point(self) -> bool:
        """Whether it was fitted to a blend whose T_sat was taken there, whatever the quality."""
        source = self.fit and self.fit.provenance.quantities.get("T_sat")
        return source == "CoolProp at fluid, P" and has_blend(self.fluids)

    @cached_property
    def superseded(self) -> list[str]:
        """The library functions that corrfit has come to call otherwise since this was fitted."""
        if self.fit is None or "ht" in self.fit.provenance.versions:
            return []
        entries = (LIBRARY[name] for name in self.fit.provenance.quantities if name in LIBRARY)
        return [entry.name for entry in entries if entry.corrected or entry.formerly]

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return extrapolation.fitted_ranges(self.model.curve, self.fit.data) if self.fit else {}

    @cached_property
    def domain(self) -> Domain | None:
        """A band that does not widen with distance is still flagged by it."""
        if (fit := self.fit) is None or self.model.residual.domain:
            return self.model.residual.domain
        inputs, groups = fit.inputs(fit.data), fit.data[fit.group].to_numpy() if fit.group else None
        return Domain.of(inputs, inputs, Folds.of(groups, fit.fitted, inputs).numbers)

    @cached_property
    def fluids(self) -> list[str]:
        if self.fit:
            return [*dict.fromkeys(map(str, self.fit.data.get("fluid", ())))]
        return [*self.form.sets[str(self.form.chosen)].fluids]

    def watched(self) -> set[str]:
        """Quantities whose range matters even if the form does not read them."""
        return {
            "is_heated",
            *extrapolation.published_range(self.form),
            *(self.ranges.keys() & {"P", "G", "q", "D", "T_b", "T_w", "T_sat", "x"}),
        }

    def findings(
        self, forecast: Forecast, rows: slice, values: Arrays
    ) -> Iterator[extrapolation.Finding]:
        if "is_heated" not in values and {"T_w", "T_b"} <= values.keys():  # As it was solved.
            values = values | {"is_heated": 1.0 - (values["T_w"] < values["T_b"])}
        units = extrapolation.Units(self.form.inputs, forecast.quantities.table.stated_units())
        yield from extrapolation.outside_fitted(self.ranges, self.domain, values, units)
        yield from extrapolation.outside_published(self.form, values, units)
        if self.fit and self.form.physics == "single-phase":
            yield from extrapolation.other_direction(self.fit.data, values)
        labels = {name: own[rows] for name, own in forecast.labels.items()}
        yield from extrapolation.unseen_levels(self.model.posterior, labels)
        whose = "fitted" if self.fit else "that this set was made for"
        yield from extrapolation.other_fluids(forecast.fluids(rows), self.fluids, whose)

    def cautions(self, forecast: Forecast) -> Iterator[Notice]:
        if not self.has_band:
            yield Notice(
                "no-band",
                f"{self.form.name} has published coefficients and no uncertainty, so the bands are "
                f"blank. `corrfit fit {self.form.name} DATA` learns its scatter on your data.",
            )
        yield from self._other_question(forecast)
        if (fit := self.fit) is None:
            return
        table = forecast.quantities.table
        defined = fit.provenance.rig.get("define", {}).keys() & fit.form.terms.keys()
        if idle := sorted(n for n in defined if n in table and not table.columns[n].origin):
            message = (
                f"The fit works {listing(idle)} out as it was defined, and not from the column."
            )
            yield Notice("unused", message)
        if forecast.balance and forecast.balance.name == "q":
            yield from circular(fit.form.name, fit.response, fit.shared, True)
        if self.superseded:
            yield Notice(
                "conventions",
                f"This fit was made before corrfit mended its use of {listing(self.superseded)}, "
                "so it still gets the values that it was fitted to. Refit it.",
            )
        yield from changed_conventions(
            lambda: self.completed(open_table(fit.data)), fit.provenance.quantities, forecast
        )
        if fit.coverage is not None:
            yield from self._where_too_narrow(fit.coverage, forecast.quantities)

    def _other_question(self, forecast: Forecast) -> Iterator[Notice]:
        """A rating finds q and the wall together, and so asks neither question."""
        made_for, asked = self.form.solve_for, forecast.balance and forecast.balance.name
        if made_for and asked in UNKNOWNS and (made_for == "q") != (asked == "q"):
            message = (
                f"{self.form.name} was fitted to give {made_for}, and holds only for that. Solved "
                f"for {asked} it is not the best of its family, and its band may be too narrow. "
                "In a row with several solutions, the answer may be wholly wrong."
            )
            yield Notice("other-question", message, self.form.name)

    def _where_too_narrow(
        self, by_region: pd.DataFrame, quantities: Quantities
    ) -> Iterator[Notice]:
        """For the rows that lie in, or beyond, a region that the fit warned of."""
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
            si = self.form.inputs.get(name, unit_of(name))
            place = coverage.span(region, si, quantities.table.stated_units())
            width = f"about {factor:.1f}" if factor < np.inf else "several"
            yield Notice(
                "uneven-band",
                f"{subject} where the band was too narrow on held-out rows: {place}. It would "
                f"have had to be {width} times as wide there.",
            )
