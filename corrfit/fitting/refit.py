"""From a problem to the whole record of its fit."""

import platform
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from corrfit.arrays import Array
from corrfit.datasets import bundled
from corrfit.errors import Notice
from corrfit.fitting import least_squares
from corrfit.fitting.diagnostics.circularity import circular, shared_variables
from corrfit.fitting.options import Options
from corrfit.fitting.problem import Problem
from corrfit.fitting.record import FitRecord, Provenance
from corrfit.fitting.rows import Rows
from corrfit.models.form import Form
from corrfit.physics.quantities import unit_of
from corrfit.progress import Progress, silent
from corrfit.tables.headers import is_uncertainty
from corrfit.tables.uncertainty import stated_uncertainties

if TYPE_CHECKING:
    from corrfit.fitting.inference import Inference

_RECORDED = ("corrfit", "pymc", "nutpie", "pytensor", "CoolProp", "numpy", "scipy")


@dataclass(frozen=True)
class Settings:
    """What a fit records or uses beside its form, options and rows."""

    level: float
    seed: int
    where: str | None = None
    progress: Progress = silent


def refit(
    form: Form, ways: list[Options], rows: Rows, problem: Problem, settings: Settings
) -> list[FitRecord]:
    """A fit for each of `ways`, which differ only in what is learned after sampling."""
    # Imported late, so that bad input is refused before PyMC has to load.
    from corrfit.fitting.inference import infer
    from corrfit.fitting.sampler.nuts import FULL

    inference, options = infer(problem, settings.seed, progress=settings.progress), ways[0]
    free = _median_curve(problem, inference)
    by_row = {name: values[:, 0] for name, values in problem.coefficients(free[None]).items()}
    data, provenance = _fitted_rows(rows, options), _provenance(rows, settings)
    shared = shared_variables(problem.curve, rows.quantities, by_row)
    notices = _warnings(
        problem, inference, rows, options, circular(form.name, form.response, shared)
    )
    plain = FitRecord(
        form=form,
        errors=options.errors,
        fixed=dict(options.fix),
        priors=problem.priors,
        posterior=inference.posterior,
        point=_named_point(problem, inference, free),
        data=data,
        group=options.group,
        mixing=inference.chains.mixing,
        statistics=inference.chains.statistics,
        converged=inference.chains.converged(FULL),
        effective_rows=inference.widening.weight * len(problem),
        shared=shared,
        design_error=None,
        provenance=provenance,
        warnings=notices,
        notes=list(rows.table.notes),
        level=settings.level,
    )
    if any(way.correction for way in ways):
        settings.progress("Learning a correction on held-out groups ...")
    return [_by_region(plain, problem, inference, rows, way) for way in ways]


def _by_region(
    plain: FitRecord, problem: Problem, inference: "Inference", rows: Rows, options: Options
) -> FitRecord:
    from corrfit.fitting.diagnostics import residuals
    from corrfit.fitting.regional import coverage, inputs, learning

    learned = learning.learn(problem, inference, rows, options)
    regional, values, by_region = learned.regional, learned.inputs.values, None
    own_scatter = 1.0 if regional.correction else regional.scatter_factor(values)
    notices = [*residuals.outliers(rows.table, problem, inference.mode.residuals / own_scatter)]
    if regional.trial:
        notices += inputs.giveaway(regional.trial.inputs, values, rows.quantities, plain.response)
    if options.group is None:
        used = {*rows.quantities.values, *regional.names} - {"fluid"}
        used |= {v.column for v in rows.varying.values()}
        left = problem.residuals(inference.mode.free)
        if regional.correction:
            left = left - regional.correction.mean(values)
        notices += residuals.clustering(rows.table, left, used)
    elif len(set(plain.data[options.group])) > 1:
        by_region = learning.held_out_coverage(problem, inference, learned)
        units = {name: plain.form.inputs.get(name, unit_of(name)) for name in values}
        notices += coverage.uneven_band(by_region, options, units)
    added = {name: values[name] for name in regional.names if name not in rows.quantities.values}
    sources = {name: f"column '{rows.table.columns[name].header}'" for name in added}
    return replace(
        plain,
        posterior=learned.posterior,
        regional=regional,
        coverage=by_region,
        data=plain.data.assign(**added),
        provenance=replace(plain.provenance, quantities=plain.provenance.quantities | sources),
        warnings=[*plain.warnings, *notices, *rows.table.notices],
    )


def _warnings(
    problem: Problem,
    inference: "Inference",
    rows: Rows,
    options: Options,
    circularity: list[Notice],
) -> list[Notice]:
    from corrfit.fitting.diagnostics import (
        convergence,
        hardware,
        identifiability,
        residuals,
        rivals,
    )

    return [
        *convergence.not_converged(inference.chains),
        *circularity,
        *residuals.few_groups(problem, inference, options.group),
        *hardware.few_settings(problem, inference.mode, rows.quantities),
        *identifiability.unidentified(problem, inference, rows.quantities),
        *rivals.rival_optima(problem, inference),
        *identifiability.prior_sensitivity(problem, inference),
    ]


def _named_point(problem: Problem, inference: "Inference", free: Array) -> dict[str, float]:
    named = problem.parameters(np.concatenate([free, np.zeros(len(problem.nuisances))]))
    point = {name: float(value) for name, value in named.items() if name not in problem.nuisances}
    centres = {name: float(np.median(inference.posterior.draws[name])) for name in problem.varying}
    return {name: point[name] for name in problem.slots} | point | centres


def _provenance(rows: Rows, settings: Settings) -> Provenance:
    source, sources = rows.table.source, rows.quantities.sources()
    sources |= {f"u({name})": "as stated, in SI" for name in stated_uncertainties(rows.table)}
    citation = bundled.describe(source).citation if source in bundled.names() else ""
    versions = {name: version(name) for name in _RECORDED} | {"python": platform.python_version()}
    return Provenance(
        source,
        citation,
        settings.where,
        sources,
        versions,
        settings.seed,
        list(rows.table.titles),
        rows.table.mapping,
    )


def _fitted_rows(rows: Rows, options: Options) -> pd.DataFrame:
    labels = {v.column: v.by_row for v in rows.varying.values()}
    if options.group and rows.groups is not None:
        labels[options.group] = rows.groups
    # A label column that the equation also reads stays numeric.
    columns = {**rows.table.frame().to_dict("series"), **labels, **rows.quantities.values}
    # A percentage becomes an amount, so that the column means the same when it is read again.
    columns = {name: values for name, values in columns.items() if not is_uncertainty(str(name))}
    for name, uncertainty in stated_uncertainties(rows.table).items():
        columns[f"u({name})"] = uncertainty.sd(rows.quantities.get(name, False))
    frame = pd.DataFrame({name: np.asarray(values) for name, values in columns.items()})
    return frame.set_axis(pd.Index(rows.table.rows, name="row"))


def _median_curve(problem: Problem, inference: "Inference") -> Array:
    """The coefficients whose curve is the posterior's median curve.

    Each coefficient's own median will not do: they are so correlated that the Monte Carlo error
    of one would move the curve by percents.
    """
    if not problem.size:
        return np.zeros(0)
    sample, draws = problem.sample_of_rows(200), inference.free
    with np.errstate(all="ignore"):
        median = np.nanmedian(sample.locations(draws), axis=1)
    low, middle, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=0)
    # A slight pull towards the middle settles whatever the curve leaves open.
    pull = np.diag(1 / np.maximum(high - low, 1e-300))
    target, tolerance = (
        replace(sample, observed=median),
        1e-3 * min(inference.mode.scatter, sample.typical_size),
    )
    found = [
        least_squares.descend(target, x, tolerance, (pull, pull @ middle))
        for x in (middle, inference.mode.free)
    ]
    return min(found, key=lambda pair: pair[1])[0]
