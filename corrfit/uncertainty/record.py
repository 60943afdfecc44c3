"""A fitted form."""

from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from corrfit.arrays import Array, Arrays, even_sample
from corrfit.errors import Notice, Warned
from corrfit.fitting.diagnostics import accuracy
from corrfit.fitting.diagnostics.circularity import Sharing
from corrfit.fitting.posterior import Posterior
from corrfit.levels import check_level
from corrfit.models import expression as ex
from corrfit.models.curve import Curve
from corrfit.models.form import Form
from corrfit.models.priors import Prior
from corrfit.models.records import local_form
from corrfit.models.solving.curve import curve_of
from corrfit.physics.quantities import QUANTITIES
from corrfit.tables.channels import runs
from corrfit.uncertainty.dependence import Correlogram
from corrfit.uncertainty.residual_model import ResidualModel
from corrfit.uncertainty.sensors.record import Systematic

CORRECTED, SOLVED = " +correction", " +solved"
# The scatter is said to follow an input that changes its logarithm by this much over the rows.
NOTABLE = 0.1


def entry_name(form: Form) -> str:
    return form.name + (SOLVED if form.relation else "")


@dataclass(frozen=True)
class DesignError:
    """The error on the fitted rows when the wall temperature is solved for, not read."""

    quantity: str
    rows: int
    errors: accuracy.Errors


@dataclass(frozen=True)
class Provenance:
    source: str
    citation: str
    where: str | None
    # Where each quantity came from: a column, other quantities, or CoolProp.
    quantities: dict[str, str]
    versions: dict[str, str]
    seed: int
    # The table's headers, and the `--map` flags that it was read with.
    titles: list[str] = field(default_factory=list)
    mapping: dict[str, str] = field(default_factory=dict)
    rig: dict[str, Any] = field(default_factory=dict)
    # The units that its columns were converted from, and the options that the user gave.
    units: dict[str, str] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    # If it refits an earlier fit with more rows: that one's `rows`, `coefficients` and `bands`.
    previous: dict[str, Any] = field(default_factory=dict)


@dataclass(repr=False, eq=False)
class FitRecord(Warned):
    """A form, its posterior and the rows behind it."""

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
    residual: ResidualModel = ResidualModel()
    # With groups: how many held-out rows lie under and over the band, a row a region.
    coverage: pd.DataFrame | None = None
    systematic: Systematic = field(default_factory=Systematic)

    def __post_init__(self) -> None:
        # Given back as DATA, these rows must not be converted or mapped a second time.
        self.data.attrs["in_si"] = True

    @cached_property
    def curve(self) -> Curve:
        varying = {name: own.column for name, own in self.posterior.levels.items()}
        own = curve_of(self.form, self.fixed, self.errors, self.priors, self.point, varying)
        return self.residual.added_to(own)

    @property
    def name(self) -> str:
        return entry_name(self.form) + (CORRECTED if self.residual.trial else "")

    def on_rig(self) -> "FitRecord":
        """For further readings of the fitted rig, which share its systematic errors."""
        if not self.systematic.on_rig:
            return self
        posterior = self.systematic.without(self.posterior)
        return FitRecord(**field_values(self, posterior=posterior, systematic=Systematic()))

    def form_alone(self) -> "FitRecord":
        """Without its widening with distance or its correction, and with the form's own scatter."""
        changes: dict[str, Any] = {"residual": replace(self.residual, domain=None)}
        if correction := self.residual.correction:
            posterior = self.posterior.with_scatter_times(1 / correction.scatter_ratio)
            changes = {"posterior": posterior, "residual": ResidualModel()}
            changes |= {"coverage": None, "design_error": None}
        return FitRecord(**field_values(self, **changes))

    def local(self) -> "FitRecord":
        """For a fit to end pressures: its form for f, with a row for each point of each run.

        The whole drop's error is put down to friction, which makes up only a share of it.
        """
        if not self.form.is_summed:
            return self
        form, varying = local_form(self.form), self.form.record["along"]
        # How far the drop moves for a unit change in f, both on the error scale.
        slopes = self.data[runs.point_names(runs.WEIGHT)].sum(axis=1).to_numpy(float)
        if self.curve.on_logs:
            slopes = 1 - self.data[runs.REST].to_numpy(float) / self.fitted
        points = [
            self.data.assign(
                **{
                    n: self.data[runs.point_names(n)[k]]
                    for n in varying
                    if runs.point_names(n)[k] in self.data
                }
            )
            for k in range(len(runs.point_names(runs.WEIGHT)))
        ]
        gain = float(np.mean(slopes**-2.0))
        stated = {name: gain * own for name, own in self.posterior.response_variances.items()}
        posterior = replace(self.posterior.with_scatter_times(gain**0.5), response_variances=stated)
        sources = self.provenance.quantities | dict.fromkeys(varying, "derived along the channel")
        provenance = replace(self.provenance, quantities=sources)
        changes = {"form": form, "posterior": posterior, "provenance": provenance}
        residual = ResidualModel(Correlogram(run=1.0))
        return FitRecord(**field_values(self, data=pd.concat(points), residual=residual, **changes))

    def inputs(self, rows: pd.DataFrame) -> Arrays:
        """All that a prediction reads, from rows in the layout of `data`."""
        curve, texts = self.curve, {name for name, own in QUANTITIES.items() if own.is_text}
        found = {n: rows[n].to_numpy(object if n in texts else float) for n in curve.reads}
        return found | curve.settings(
            {n: rows[n].astype(str).to_numpy() for n in curve.label_columns}
        )

    @property
    def response(self) -> str:
        return self.form.response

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
            codes, labels = pd.factorize(rows[own.column].astype(str))
            fitted = (own.labels[own.place(label) or 0] for label in labels)
            values[name] = np.array([point[f"{name}[{label}]"] for label in fitted])[codes]
        return values

    def median_curve(self, rows: pd.DataFrame, point: dict[str, float] | None = None) -> Array:
        inputs = self.inputs(rows)
        form = self.curve.response(inputs, self.point_values(rows, point))
        return np.broadcast_to(self.curve.corrected(form, inputs), len(rows))

    @cached_property
    def fitted(self) -> Array:
        """The median curve at the fitted rows."""
        return self.median_curve(self.data)

    @property
    def measured(self) -> Array:
        return self.data[self.response].to_numpy(float)

    @property
    def error(self) -> accuracy.Errors:
        """The error statistics of the fitted rows, as tabulated."""
        return accuracy.errors(self.fitted, self.measured)

    def summary(self, level: float | None = None) -> pd.DataFrame:
        """The coefficients and the scatter, with their intervals.

        Parameters
        ----------
        level : float, optional
            The level of the intervals, by default the fit's own, [-]

        Returns
        -------
        DataFrame
            A row a parameter: `mean, sd, median, lower, upper, ess, r_hat`, and a column for each
            published set.

        Notes
        -----
        The coefficients trade against each other, so build an equation from `point`, not from
        these medians.

        Examples
        --------
        >>> list(corrfit.load("hydrogen-flux@niino").summary(level=0.9).index[:2])
        ['C', 'm']
        """
        level = self.level if level is None else level
        check_level(level)
        rows = {}
        for name, draws in self.posterior.named_draws().items():
            if name not in self.fixed:
                lower, median, upper = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2])
                reined = _without_far_tails(draws)
                rows[name] = [
                    reined.mean(),
                    reined.std(ddof=1),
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
        """What `corrfit fit --json` prints.

        Examples
        --------
        >>> corrfit.load("hydrogen-flux@niino").to_dict()["converged"]
        True
        """
        table = self.summary().iloc[:, :7].to_dict("index")
        trial, kept = self.residual.trial, self.residual.correction is not None
        return {
            "form": self.form.name,
            "equation": self.form.text,
            "solve_for": self.form.solve_for if self.form.relation else None,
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
            "scatter_inputs": list(self.scatter_effects),
            "tails": self.residual.tails,
            "correction": asdict(trial) | {"kept": kept} if trial else None,
            "coverage": None if self.coverage is None else self.coverage.to_dict("records"),
            "systematic": [asdict(sensor) for sensor in self.systematic.sensors],
            "previous": self.provenance.previous or None,
            "seed": self.provenance.seed,
            "warnings": [notice.to_dict() for notice in self.warnings],
        }

    @cached_property
    def scatter_effects(self) -> Arrays:
        """What each input adds to the log of the fitted rows' scatter, if enough to speak of."""
        terms = self.residual.shape.terms if self.residual.shape else {}
        inputs = self.inputs(self.data)
        effects = {name: ex.evaluate(term, inputs) for name, term in terms.items()}
        return {name: effect for name, effect in effects.items() if np.ptp(effect) > NOTABLE}

    def sample_of_rows(self, most: int) -> pd.DataFrame:
        """In their order, though that does not decide which they are."""
        return self.data.iloc[np.sort(np.argsort(self.fitted)[even_sample(self.rows, most)])]


@dataclass(repr=False)
class CheckRecord(Warned):
    """How a table is read for a form."""

    form: Form
    rows: int
    group: str | None
    groups: int
    # A row a quantity: where it comes from, its SI unit, and its least, median and greatest value.
    quantities: pd.DataFrame
    unused: list[str]
    notes: list[str]
    warnings: list[Notice]

    def to_dict(self) -> dict[str, Any]:
        """What `corrfit check --json` prints."""
        return {
            "equation": self.form.text,
            "coefficients": list(self.form.coefficients),
            "rows": self.rows,
            "group": self.group,
            "groups": self.groups,
            "quantities": self.quantities.to_dict("index"),
            "unused": self.unused,
            "warnings": [notice.to_dict() for notice in self.warnings],
        }


def field_values(record: Any, **changes: Any) -> dict[str, Any]:
    """A dataclass's fields by name. Unlike `asdict`, it leaves nested records as they are."""
    return {entry.name: getattr(record, entry.name) for entry in fields(record)} | changes


def _without_far_tails(draws: Array) -> Array:
    """With few runs the tails are so heavy that one draw would decide a mean or an sd.

    If holding the draws within three times the 95% interval (for a normal, six sds each way) takes
    over a tenth off their sd, they are so held.
    """
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975])
    held = np.clip(draws, median - 3 * (median - lower), median + 3 * (upper - median))
    with np.errstate(all="ignore"):
        return draws if 0.9 * draws.std() <= held.std() else held
