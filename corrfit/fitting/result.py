"""A fitted form."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from corrfit.errors import Notice
from corrfit.files import PathLike
from corrfit.fitting import extrapolation, scores
from corrfit.fitting.circularity import Sharing, circular
from corrfit.fitting.conventions import changed_conventions
from corrfit.fitting.curve import Array, Arrays, Curve
from corrfit.fitting.forecast import Forecast
from corrfit.fitting.job import Member
from corrfit.fitting.posterior import Posterior
from corrfit.fitting.predictor import Predictor
from corrfit.fitting.rows import check_level
from corrfit.fitting.shown import Shown, reporting
from corrfit.models.form import Form
from corrfit.models.priors import Prior

# Rows times draws above which `idata` leaves out the groups that have one value for each.
MOST_POINTWISE = 40_000_000


@dataclass(frozen=True)
class DesignError:
    """The error on the fitted rows when the wall temperature is solved for, not read."""

    quantity: str
    rows: int
    errors: scores.Errors


@dataclass(frozen=True)
class Provenance:
    source: str
    citation: str
    where: str | None
    # Where each quantity came from: a column, other quantities, or CoolProp.
    quantities: dict[str, str]
    versions: dict[str, str]
    seed: int


@dataclass(repr=False, eq=False)
class Fit(Shown, Predictor, Member):
    """A form, its posterior and the rows behind it. Made by `corrfit.fit` or `corrfit.load`."""

    form: Form
    errors: str
    fixed: dict[str, float]
    priors: dict[str, Prior]
    posterior: Posterior
    # One set of coefficients that reproduces the median curve, named as in `summary`.
    point: dict[str, float]
    # The fitted rows in SI, with every quantity that was derived for them.
    data: pd.DataFrame
    group: str | None
    # ESS and R-hat by parameter, and the sampler's statistics as (chain, draw).
    mixing: dict[str, tuple[float, float]]
    statistics: Arrays
    converged: bool
    effective_rows: float
    shared: list[Sharing]
    design_error: DesignError | None
    provenance: Provenance
    warnings: list[Notice]
    notes: list[str]
    level: float

    @cached_property
    def curve(self) -> Curve:  # type: ignore[override]
        return Curve.of(self.form, self.fixed, self.errors, self.priors)

    @property
    def rows(self) -> int:
        return len(self.data)

    @property
    def divergences(self) -> int:
        return int(self.statistics["diverging"].sum())

    def point_values(
        self, rows: pd.DataFrame, point: dict[str, float] | None = None
    ) -> dict[str, Any]:
        """`point` by coefficient, with one value for each of `rows` where it varies."""
        point = point or self.point
        values: dict[str, Any] = {name: point[name] for name in self.curve.form.coefficients}
        for name, own in self.posterior.levels.items():
            values[name] = np.array([point[f"{name}[{label}]"] for label in rows[own.column]])
        return values

    @cached_property
    def fitted(self) -> Array:
        """The median curve at the fitted rows."""
        inputs = {name: self.data[name].to_numpy(float) for name in self.curve.form.inputs}
        return np.broadcast_to(
            self.curve.form.evaluate(inputs | self.point_values(self.data)), self.rows
        )

    @property
    def measured(self) -> Array:
        return self.data[self.response].to_numpy(float)

    @property
    def error(self) -> scores.Errors:
        """The error statistics of the fitted rows, as tabulated."""
        return scores.errors(self.fitted, self.measured)

    def summary(self, level: float | None = None) -> pd.DataFrame:
        """A row a parameter: mean, sd, median, interval, ESS, R-hat and each published value."""
        level = self.level if level is None else level
        check_level(level)
        rows = {}
        for name, draws in self.posterior.named_draws().items():
            if name not in self.fixed:
                lower, median, upper = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2])
                rows[name] = [
                    draws.mean(),
                    draws.std(ddof=1),
                    median,
                    lower,
                    upper,
                    *self.mixing[name],
                ]
        frame = pd.DataFrame.from_dict(
            rows, orient="index", columns=["mean", "sd", "median", "lower", "upper", "ess", "r_hat"]
        )
        for name, published in self.form.sets.items():
            frame[f"@{name}"] = [published.values.get(row.split("[")[0], np.nan) for row in rows]
        return frame

    def to_dict(self) -> dict[str, Any]:
        """What `corrfit fit --json` prints."""
        table = self.summary().iloc[:, :7].to_dict("index")
        return {
            "form": self.form.name,
            "equation": self.form.text,
            "rows": self.rows,
            "level": self.level,
            "converged": self.converged,
            "coefficients": {
                n: v for n, v in table.items() if str(n).split("[")[0] in self.form.coefficients
            },
            "scales": {
                n: v for n, v in table.items() if str(n).split("[")[0] not in self.form.coefficients
            },
            "fixed": self.fixed,
            "priors": {name: str(prior) for name, prior in self.priors.items()},
            "group": self.group,
            "divergences": self.divergences,
            "error": asdict(self.error),
            "design_error": asdict(self.design_error) if self.design_error else None,
            "amplification": {s.variable: s.amplification for s in self.shared},
            "seed": self.provenance.seed,
            "warnings": [asdict(notice) for notice in self.warnings],
        }

    def sample_of_rows(self, most: int) -> pd.DataFrame:
        return self.data.iloc[np.linspace(0, self.rows - 1, min(most, self.rows)).astype(int)]

    def curve_and_new(self, rows: pd.DataFrame) -> tuple[Array, Array]:
        """Draws (row, draw) on the error scale, at rows that already hold the form's inputs."""
        posterior = self.posterior
        inputs = {name: rows[name].to_numpy(float)[:, None] for name in self.curve.form.inputs}
        labels = {own.column: rows[own.column].to_numpy() for own in posterior.levels.values()}
        located = self.curve.location(self.curve.features(inputs), posterior.coefficients(labels))
        located = np.broadcast_to(located, (len(rows), len(posterior)))
        return located, located + posterior.scale(None) * posterior.shared_errors

    @cached_property
    def idata(self) -> Any:
        """An `xarray.DataTree` for ArviZ, holding the widened draws that the bands use."""
        from corrfit.fitting import storage

        return storage.as_tree(self, pointwise=self.rows * len(self.posterior) <= MOST_POINTWISE)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, whole or not at all."""
        from corrfit.fitting import storage

        storage.save(self, path)

    def export(self, to: str, path: PathLike) -> None:
        """Write the fit as `python`, `excel` or `latex`."""
        reporting("exports").export(self, to, path)

    def members(self) -> list[tuple[Member, float]]:
        return [(self, 1.0)]

    @cached_property
    def region(self) -> extrapolation.FittedRegion:
        return extrapolation.FittedRegion(self.curve.form, self.data)

    def watched(self) -> set[str]:
        published = self.form.sets[self.form.chosen].range if self.form.chosen else {}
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
        yield from extrapolation.outside_published(self.form, values)
        yield from extrapolation.unseen_levels(
            self.posterior, {n: v[rows] for n, v in forecast.labels.items()}
        )
        if "fluid" in forecast.quantities.table:
            yield from self.region.unseen_fluids(
                forecast.quantities.table.columns["fluid"].cells[rows].astype(str)
            )

    def cautions(self, forecast: Forecast) -> list[Notice]:
        solving_for_q = forecast.balance is not None and forecast.balance.name == "q"
        notices = (
            circular(self.form.name, self.response, self.shared, True) if solving_for_q else []
        )
        return notices + changed_conventions(self.data, self.provenance.quantities, forecast)
