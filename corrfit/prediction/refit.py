"""From a problem to the whole record of its fit."""

import json
import platform
from dataclasses import replace
from importlib.metadata import version

import numpy as np
import pandas as pd

from corrfit.arrays import Array, Arrays, even_sample
from corrfit.datasets import bundled
from corrfit.errors import InputError, Notice
from corrfit.fitting import least_squares
from corrfit.fitting.diagnostics import (
    accuracy,
    circularity,
    hardware,
    identifiability,
    residuals,
    rivals,
)
from corrfit.fitting.diagnostics.convergence import not_converged
from corrfit.fitting.inference import Inference, moved, with_coefficients
from corrfit.fitting.options import Options
from corrfit.fitting.problem import Problem
from corrfit.fitting.rows import Rows
from corrfit.fitting.sampler.nuts import FULL
from corrfit.measurement.reduced import SHARED
from corrfit.models.binding import physics_for_solving
from corrfit.models.form import Form
from corrfit.models.solving.balances import wall_balance
from corrfit.models.solving.trials import Trials
from corrfit.physics.quantities import unit_of
from corrfit.physics.rules import PHYSICS
from corrfit.prediction.forecast import at_fitted_rows
from corrfit.progress import Progress
from corrfit.tables.derive import Quantities
from corrfit.tables.headers import is_uncertainty
from corrfit.tables.uncertainty import stated_uncertainties
from corrfit.uncertainty import coverage, learning
from corrfit.uncertainty.record import DesignError, FitRecord, Provenance
from corrfit.uncertainty.searched import Searched
from corrfit.uncertainty.sensors import shifts, systematic
from corrfit.uncertainty.sensors.record import SensorError, Systematic

# Coverage is counted on enough draws to leave this many beyond each end of the band.
TAIL_DRAWS, BLOCK_ROWS = 10, 2000
DESIGN_ROWS = 1000
# A shared error that the form cannot take up is worth a word from this share of the scatter.
LEFT_OVER = 0.3
_KEPT_OPTIONS = ("fix", "prior", "vary", "errors", "scatter", "correction")
_RECORDED = ("corrfit", "pymc", "nutpie", "pytensor", "CoolProp", "ht", "fluids", "numpy", "scipy")


def refit(
    form: Form,
    ways: list[Options],
    rows: Rows,
    problem: Problem,
    level: float,
    seed: int,
    where: str | None,
    progress: Progress,
    searched: Searched | None = None,
) -> list[FitRecord]:
    """A fit for each of `ways`, which differ only in what is learned after sampling."""
    sampled, options = learning.infer(problem, rows, seed, progress=progress), ways[0]
    free = _median_curve(problem, sampled.inference)
    if searched:
        sampled, free = _centred(sampled, free, searched)
    inference = sampled.inference
    by_row = {name: values[:, 0] for name, values in problem.coefficients(free[None]).items()}
    data, provenance = _fitted_rows(rows, options), _provenance(rows, where, seed)
    shared = circularity.shared_variables(problem.curve, rows.quantities, by_row)
    notices = [
        *not_converged(inference.chains),
        *circularity.circular(form.name, form.response, shared),
        *residuals.few_groups(problem, sampled.jackknife.basis, options.group),
        *rivals.other_roots(problem, rows),
        *hardware.few_settings(problem, inference.mode, rows.quantities),
        *identifiability.unidentified(problem, inference, rows.quantities),
        *rivals.rival_optima(problem, inference),
        *identifiability.prior_sensitivity(problem, inference),
    ]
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
        effective_rows=inference.weight * len(problem),
        shared=shared,
        design_error=None,
        provenance=provenance,
        warnings=notices,
        notes=list(rows.table.notes),
        level=level,
    )
    if any(way.correction for way in ways):
        progress("Learning a correction on held-out groups ...")
    effects = systematic.effects(problem, rows, inference.mode)
    return [_with_residual_model(plain, sampled, way, effects, searched) for way in ways]


def _centred(
    sampled: learning.Sampled, median: Array, searched: Searched
) -> tuple[learning.Sampled, Array]:
    """With the draws about the search's own coefficients, whose errors and trends are known."""
    problem, inference = sampled.problem, sampled.inference
    target = np.array([problem.priors[n].support.free(searched.values[n]) for n in problem.slots])
    if problem.inflation > 1:  # What noise on the inputs does to them still applies.
        target += inference.mode.free - problem.start
    change = np.broadcast_to(target - median, inference.free.shape)
    free = moved(problem, inference, change)
    posterior = with_coefficients(inference.posterior, problem, free, inference.chains)
    return replace(sampled, inference=replace(inference, free=free, posterior=posterior)), target


def _with_residual_model(
    plain: FitRecord,
    sampled: learning.Sampled,
    options: Options,
    effects: Arrays,
    searched: Searched | None,
) -> FitRecord:
    rows, problem, inference = sampled.rows, sampled.problem, sampled.inference
    unseen = systematic.unseen(problem, inference.mode, effects)
    sensors = systematic.Calibration.of(problem, inference, unseen) if unseen else None
    learned = learning.learn(sampled, options, sensors=sensors, searched=searched)
    contrasts = shifts.Contrasts(problem, rows, inference.mode, sampled.intraclass or 0.0)
    model, values, mode = learned.residual, learned.inputs.values, sampled.inference.mode
    added = {name: values[name] for name in model.names if name not in rows.quantities.values}
    sources = {name: f"column '{rows.table.columns[name].header}'" for name in added}
    fit = replace(
        plain,
        posterior=learned.posterior,
        residual=model,
        data=plain.data.assign(**added),
        provenance=replace(
            plain.provenance,
            quantities=plain.provenance.quantities | sources,
            options=json.loads(json.dumps({k: getattr(options, k) for k in _KEPT_OPTIONS})),
        ),
    )
    own_scatter = 1.0 if model.correction else model.scatter_factor(values)
    notices = [*residuals.outliers(rows.table, problem, mode.residuals / own_scatter)]
    if model.trial:
        inputs = {name: values[name] for name in model.trial.inputs}
        notices += circularity.target_leakage(inputs, rows.quantities, fit.response)
    if options.group is None:
        used = {*rows.quantities.values, *model.names} - {"fluid"}
        used |= {v.column for v in rows.varying.values()}
        left = problem.residuals(mode.free) - (
            model.correction.mean(values) if model.correction else 0
        )
        notices += residuals.clustering(rows.table, left, used)
    elif sampled.intraclass is not None:
        watched = {name: values[name] for name in learned.inputs.watched}
        ranks, groups = _ranks(fit, learned.out_of_fold), sampled.jackknife.folds.groups
        fit.coverage = coverage.by_region(ranks, groups, watched, fit.level)
        units = {name: fit.form.inputs.get(name, unit_of(name)) for name in values}
        apart = shifts.shifted(contrasts, fit.level)
        notices += [own.notice for own in apart]
        is_outside = abs(2 * ranks - 1) > fit.level
        explained = np.any([own.rows for own in apart], axis=0) if apart else None
        fit.coverage = coverage.unexplained(fit.coverage, watched, is_outside, explained)
        notices += coverage.uneven_band(fit.coverage, options, units, fit.provenance.units)
    fit.warnings = [*plain.warnings, *notices, *rows.table.notices]
    fit.design_error = _design_error(fit, rows)
    if effects:
        fit = _with_sensors(
            fit, sampled, sensors, shifts.sensor_errors(contrasts, effects, sensors)
        )
    return fit


def _with_sensors(
    fit: FitRecord,
    sampled: learning.Sampled,
    sensors: systematic.Calibration | None,
    errors: list[SensorError],
) -> FitRecord:
    """Last, since held-out rows share the rig's errors, and so are judged without them."""
    if sensors is None:
        return replace(fit, systematic=Systematic(errors))
    on_rig = {
        name: draws
        for name, draws in fit.posterior.named_draws().items()
        if name.partition("[")[0] in sampled.problem.slots
    }
    modes = len(sensors.labels) if fit.residual.correction else 0
    posterior = sensors.widened(sampled.problem, sampled.inference, fit.posterior)
    scatter, warnings = posterior.draws["scatter"], list(fit.warnings)
    if not modes and sensors.left_over > LEFT_OVER * np.median(scatter):
        is_free = "scatter" not in fit.fixed
        message = (
            "No free coefficient takes up all of the systematic errors, so the rest is "
            f"{'added to the scatter, but is ' * is_free}not in the curve's band. Leave the form's "
            "multiplier free to have it there."
        )
        warnings.append(Notice("systematic", message))
        if is_free:
            on_rig["scatter"], wider = scatter, np.hypot(scatter, sensors.left_over)
            posterior = replace(posterior, draws=posterior.draws | {"scatter": wider})
    fit = replace(fit, warnings=warnings)
    return replace(fit, posterior=posterior, systematic=Systematic(errors, on_rig, modes))


def _ranks(fit: FitRecord, out_of_fold: Array) -> Array:
    """The share of each fitted row's predictive draws that lie below its out-of-fold residual."""
    count = min(max(round(2 * TAIL_DRAWS / (1 - fit.level)), 400), len(fit.posterior))
    forecast = at_fitted_rows(replace(fit, posterior=fit.posterior.thinned(count)), fit.data, True)
    missed = fit.curve.from_scale(fit.curve.to_scale(fit.fitted) + out_of_fold)[:, None]
    blocks = (slice(at, at + BLOCK_ROWS) for at in range(0, fit.rows, BLOCK_ROWS))
    return np.concatenate([np.mean(forecast.draws(b).new < missed[b], axis=1) for b in blocks])


def _design_error(fit: FitRecord, rows: Rows) -> DesignError | None:
    """On its own rows, when the wall temperature is solved for and not read."""
    form = fit.curve.form
    if form.relation:
        return None
    coefficients = {n: np.atleast_1d(v) for n, v in fit.point_values(fit.data).items()}
    keep = np.argsort(fit.measured)[even_sample(fit.rows, DESIGN_ROWS)]
    table = rows.table.take(keep)
    try:
        difference = PHYSICS[physics_for_solving(form, table, "q")][0]
        balance = wall_balance(difference, form, table)
        measured = Quantities(table)[difference]
        sweep = Trials(fit.curve, balance, Quantities(balance.hide(table))).grid()
    except InputError:  # The form is not for h, or the table has no heat flux.
        return None
    at_rows = {name: (v[keep] if len(v) > 1 else v)[:, None] for name, v in coefficients.items()}
    roots = sweep.roots(at_rows, np.zeros((1, 1)))[0].lowest[:, 0]
    return DesignError(difference, len(keep), accuracy.errors(roots, measured))


def _named_point(problem: Problem, inference: Inference, free: Array) -> dict[str, float]:
    named = problem.parameters(np.concatenate([free, np.zeros(len(problem.nuisances))]))
    point = {name: float(value) for name, value in named.items() if name not in problem.nuisances}
    centres = {name: float(np.median(inference.posterior.draws[name])) for name in problem.varying}
    return {name: point[name] for name in problem.slots} | point | centres


def _provenance(rows: Rows, where: str | None, seed: int) -> Provenance:
    source, sources = rows.table.source, rows.quantities.sources()
    sources |= {f"u({name})": "as stated, in SI" for name in stated_uncertainties(rows.table)}
    citation = bundled.describe(source).citation if source in bundled.names() else ""
    versions = {name: version(name) for name in _RECORDED} | {"python": platform.python_version()}
    return Provenance(
        source,
        citation,
        where or rows.table.rig.get("where"),
        sources,
        versions,
        seed,
        list(rows.table.titles),
        rows.table.mapping,
        rows.table.rig,
        rows.table.stated_units(),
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
    for label, shifts_of in rows.table.shared.items():
        columns |= {SHARED.format(n, label): v for n, v in shifts_of.items() if n in columns}
    frame = pd.DataFrame({name: np.asarray(values) for name, values in columns.items()})
    return frame.set_axis(pd.Index(rows.table.rows, name="row"))


def _median_curve(problem: Problem, inference: Inference) -> Array:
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
    # A slight ridge penalty towards the middle settles whatever the curve leaves open.
    ridge = np.diag(1 / np.maximum(high - low, 1e-300))
    target = replace(sample, observed=median)
    tolerance = 1e-3 * min(inference.mode.scatter, sample.typical_size)
    found = [
        least_squares.descend(target, x, tolerance, (ridge, ridge @ middle))
        for x in (middle, inference.mode.free)
    ]
    return min(found, key=lambda pair: pair[1])[0]
