"""What every export takes from a fit, or from a published set."""

import ast
from collections.abc import Iterator, Set
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from corrfit.errors import InputError, listing
from corrfit.export.band import Band
from corrfit.fitting.posterior import Levels
from corrfit.models.form import Form
from corrfit.physics.library import LIBRARY
from corrfit.physics.quantities import QUANTITIES, unit_of
from corrfit.prediction.bands import bands
from corrfit.prediction.forecast import at_fitted_rows
from corrfit.prediction.members import Member
from corrfit.prediction.transfer.conventions import columns_of, own_conventions
from corrfit.prediction.transfer.extrapolation import CONDITIONS, published_range
from corrfit.reporting import facts, regional_facts
from corrfit.tables.blends import has_blend
from corrfit.tables.opening import open_table
from corrfit.tables.usable import where_readable
from corrfit.uncertainty.domain import Domain
from corrfit.uncertainty.record import FitRecord

# How far the median and a band's end may be off `predict`'s before the draws are carried.
CLOSE_ENOUGH, ENDS_CLOSE_ENOUGH = 0.003, 0.025
# What a file's own check allows.
TOLERANCES = {"median": 0.005, "lower": 0.03, "upper": 0.03}
# A point's arguments, and each result there with its tolerance.
CheckValues = tuple[dict[str, Any], dict[str, tuple[float, float]]]


class Portable:
    """A published set. It has no band."""

    has_band = is_median_drawn = is_band_drawn = is_synthetic = False
    band: Band
    # What the fitted table defined in its own way, which therefore stays an argument.
    own_columns: Set[str] = frozenset()

    def __init__(self, source: Form | FitRecord) -> None:
        self.member = Member.of(source)
        model = self.member.model
        self.curve, self.form, self.residual = model.curve, model.curve.form, model.residual
        self.levels: dict[str, Levels] = model.posterior.levels
        self.name, self.fluids = self.member.form.name, self.member.fluids
        self.values: dict[str, float] = {}
        self.label_columns = list(dict.fromkeys(own.column for own in self.levels.values()))
        self.inputs = [
            n for n in self.curve.reads if not (n in QUANTITIES and QUANTITIES[n].is_text)
        ]
        self.arguments = [*self.inputs, *self.label_columns]

    @property
    def title(self) -> str:
        return f"{self.name}, as {'discovered' if 'chosen_on' in self.form.record else 'published'}"

    @property
    def domain(self) -> Domain | None:
        return self.member.domain

    @cached_property
    def limits(self) -> dict[str, tuple[float, float]]:
        """Of inputs, and of the operating conditions behind them."""
        stated = published_range(self.member.form).items()
        return {n: ends for n, ends in stated if n not in {*CONDITIONS, *self.form.terms}}

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The set's check point, or else the middle of its range, if that gives the inputs."""
        form = self.member.form
        middle = {
            name: (low * high) ** 0.5 if low > 0 else (low + high) / 2
            for name, (low, high) in self.limits.items()
        }
        point = form.sets[str(form.chosen)].check.get("at") or middle
        if lacking := [name for name in self.inputs if name not in point]:
            found = (
                where_readable(open_table(pd.DataFrame([point])), lacking, each=True)
                if point
                else {}
            )
            point = point | {name: values[0] for name, values in found.items()}
        is_whole = all(np.isfinite(point.get(name, np.nan)) for name in self.inputs)
        return pd.DataFrame([point] * is_whole, columns=list(dict.fromkeys([*point, *self.inputs])))

    def examples(self, most: int) -> pd.DataFrame:
        return self.rows

    def check_values(self) -> Iterator[CheckValues]:
        for values in self.rows.to_dict("records"):
            median = float(self.form.evaluate({name: values[name] for name in self.inputs}))
            yield values, {"median": (median, 1e-5 * abs(median))}

    def unit(self, name: str) -> str:
        own = self.form.inputs | self.form.written.inputs | {self.form.response: self.curve.unit}
        return own.get(name, unit_of(name))

    def meaning(self, name: str) -> str:
        if name in self.own_columns:
            return f"{facts.words(name) or name}, as the fitted table had it"
        if name == "T_sat" and self.has_glide:
            return "the blend's own temperature, at the local pressure and quality"
        return facts.meaning(self.member.form, name)

    @property
    def has_glide(self) -> bool:
        return has_blend(self.fluids) and not self.member.has_bubble_point

    @property
    def equations(self) -> list[tuple[str, ast.expr]]:
        return [(self.form.response, self.form.equation), *reversed(self.form.terms.items())]

    @property
    def sources(self) -> list[str]:
        form = self.member.form
        return [f"Form: {form.record['source']}."] if "source" in form.record else []

    def remarks(self, with_band: bool = True, with_draws: bool = False) -> list[str]:
        """What must travel with the numbers."""
        form = self.member.form
        conditions = [
            f"It is for {CONDITIONS[name][bool(low)]}."
            for name, (low, high) in published_range(form).items()
            if name in CONDITIONS and low == high
        ]
        lines = [
            f"Coefficients: {form.sets[str(form.chosen)].source}. They have no band until they "
            "are fitted to data.",
            *conditions,
            f"It holds ONLY WHEN SOLVED for {form.solve_for} with the heat balance, which this "
            "file does not do. The export of its fit does." * bool(form.solve_for),
            ""
            if self.limits or self.fluids
            else "No range is stated, so every point passes the range check.",
            form.record.get("conventions", ""),
            *self.sources,
        ]
        return [line for line in lines if line]


class Fitted(Portable):
    has_band = True

    def __init__(self, fit: FitRecord, whole: bool) -> None:
        """Unless it is to be `whole`, it leaves out a correction and the widening with distance."""
        self.summed, fit = fit if fit.form.is_summed else None, fit.local()
        self.left_out = None if whole else fit.residual.correction
        super().__init__(fit := fit if whole else fit.form_alone())
        self.fit, self.name, self.is_synthetic = fit, fit.name, fit.is_synthetic
        self.values = {n: v for n, v in facts.rounded(fit).items() if n not in self.levels}
        self.band, self.own_columns = Band(fit, self.values, whole), own_conventions(fit)
        self.is_median_drawn = self.band.departure > CLOSE_ENOUGH
        self.is_band_drawn = self.is_median_drawn or (whole and self.band.miss > ENDS_CLOSE_ENOUGH)

    @property
    def title(self) -> str:
        return f"{self.name}, refitted by corrfit"

    @cached_property
    def limits(self) -> dict[str, tuple[float, float]]:
        data = self.fit.data
        sizes = (
            {"D": (data["D"].min(), data["D"].max())} if "D" in data.select_dtypes("number") else {}
        )
        return facts.limits(self.fit) | sizes

    @cached_property
    def rows(self) -> pd.DataFrame:
        return self.fit.data

    def examples(self, most: int) -> pd.DataFrame:
        return self.fit.sample_of_rows(most)

    def check_values(self) -> Iterator[CheckValues]:
        rows = self.examples(7).iloc[1::2] if len(self.rows) > 6 else self.rows
        found = bands(at_fitted_rows(self.fit, rows).draws(), self.fit.level)
        for at, values in enumerate(rows.to_dict("records")):
            least = 0.0 if self.curve.on_logs else (found["upper"] - found["lower"])[at] / 2
            expected = {
                end: (found[end][at], share * max(abs(found[end][at]), least))
                for end, share in TOLERANCES.items()
                if end == "median" or not self.band.kelvins
            }
            if np.isfinite([*expected.values()]).all():
                yield values | {n: str(values[n]) for n in self.label_columns}, expected

    @property
    def equations(self) -> list[tuple[str, ast.expr]]:
        return facts.fitted_equations(self.fit)

    @property
    def sources(self) -> list[str]:
        citation = self.fit.provenance.citation
        return super().sources + [f"Data: {citation}."] * bool(citation)

    @property
    def direction(self) -> str:
        """Whether the flow was heated, and on which side of it a solved wall lies."""
        form, data = self.form, self.fit.data
        if form.physics != "single-phase":
            sums = {"dT_sat": "T_sat + dT_sat", "dT_cond": "T_sat - dT_cond"}
            return (
                f"The wall's temperature is {sums[form.response]}." if form.response in sums else ""
            )
        seen = (
            set(data["is_heated"] > 0.5)
            if "is_heated" in data
            else {True}
            if "T_w" in data
            else set()
        )
        words = " or ".join(CONDITIONS["is_heated"][own] for own in sorted(seen))
        wall = " or ".join(f"T_b {'-+'[own]} dT" for own in sorted(seen or {True}))
        return f"It is for {words}." * bool(seen) + f" The wall's temperature is {wall}." * (
            form.response == "dT"
        )

    @property
    def _of_columns(self) -> str:
        if own := sorted(self.own_columns):
            return (
                f"The fitted table's {listing(own, 30)} differ from what corrfit or CoolProp would "
                "give. Work them out as that table did."
            )
        given = sorted(columns_of(self.fit) & {*self.inputs})
        return (
            f"The fitted table gave {listing(given, 30)}. Check that they are meant as here."
            * bool(given)
        )

    @property
    def fidelity(self) -> str:
        if self.left_out:
            return (
                "This holds ONLY THE FORM, with its own errors and band, and not the learned "
                f"correction in {listing(self.left_out.names, 30)}. So it differs from `corrfit "
                "predict`; the exports to code have both."
            )
        return (
            f"On the fitted rows the equation is within {facts.percent(self.band.departure)} of "
            "the "
            "median that `corrfit predict` gives."
        )

    def remarks(self, with_band: bool = True, with_draws: bool = False) -> list[str]:
        fit, share = self.fit, f"{self.fit.level * 100:g}%"
        errors = [
            f"Median error on the fitted rows, in {row[0]}: {row[2]}."
            for row in facts.errors(self.summed or fit).rows
        ]
        linear = (
            f"The {share} band is for a new measurement, and is linearised: on the fitted rows it "
            "is no narrower than that of `corrfit predict`."
        )
        drawn = (
            f"The {'median and the ' * self.is_median_drawn}{share} bands are taken over the "
            "posterior's draws."
        )
        is_plain = not (self.residual.domain or self.residual.correction)
        lines = [
            facts.SYNTHETIC + "." if fit.is_synthetic else "",
            f"Fitted to {facts.overview(self.summed or fit)}",
            *regional_facts.correction(fit),
            self.direction,
            self._of_columns,
            *errors,
            self.fidelity,
            drawn if with_draws else linear * with_band,
            regional_facts.scatter(fit),
            "Beyond the fitted rows this band is not to be trusted." * is_plain,
            *(f"Warning {notice}" for notice in fit.warnings),
            *self.sources,
        ]
        return [line for line in lines if line]


def portable_of(source: Form | FitRecord, whole: bool) -> Portable:
    if isinstance(source, FitRecord):
        return Fitted(source, whole)
    if source.name.partition("@")[0] in LIBRARY:
        raise InputError(
            f"{source.name} is a function of another library, so corrfit has no equation to "
            "export. "
            "Call it there, or export a form of the catalogue."
        )
    return Portable(source)
