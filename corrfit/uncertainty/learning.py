"""From a form's rows to its posterior for a new run, and its model of the residuals.

All that is chosen from data is chosen here or in `pose`, from the rows that are given. So a fold
can call both, and is a fit of its own rows.
"""

from dataclasses import dataclass, replace

import numpy as np

from corrfit.arrays import Array, even_sample
from corrfit.fitting import inference as sampling
from corrfit.fitting.inference import Inference
from corrfit.fitting.least_squares import find_mode
from corrfit.fitting.options import AUTO, CONSTANT, Options
from corrfit.fitting.posterior import Posterior
from corrfit.fitting.problem import Problem
from corrfit.fitting.rows import Rows
from corrfit.fitting.sampler.nuts import FULL, Effort
from corrfit.progress import Progress, silent
from corrfit.uncertainty.correction import learn_correction
from corrfit.uncertainty.dependence import Correlogram, intraclass_correlation, own_variance
from corrfit.uncertainty.domain import Domain, coordinates
from corrfit.uncertainty.folds import Folds
from corrfit.uncertainty.inputs import Inputs, choose_inputs, places_of
from corrfit.uncertainty.jackknife import Jackknife
from corrfit.uncertainty.residual_model import ResidualModel
from corrfit.uncertainty.scatter import HeldOut, learn_shape, learn_tails
from corrfit.uncertainty.searched import Searched
from corrfit.uncertainty.sensors.systematic import Calibration
from corrfit.uncertainty.widening import Widening, tempering

MOST_FORM_MODES = 12
# How many rows, and how many draws, show how the form's curve can vary.
SAMPLE = 200


@dataclass(frozen=True)
class Sampled:
    problem: Problem
    rows: Rows
    inference: Inference
    jackknife: Jackknife
    # None unless the rows come in several runs.
    intraclass: float | None


def infer(
    problem: Problem, rows: Rows, seed: int, effort: Effort = FULL, progress: Progress = silent
) -> Sampled:
    mode = find_mode(problem, problem.start)
    inputs = {name: rows.quantities.values[name] for name in problem.curve.form.inputs}
    jackknife = Jackknife.of(problem, mode, Folds.of(problem.groups, problem.observed, inputs))
    has_runs = problem.groups is not None and len(set(problem.groups)) > 1
    widening = Widening.of(problem, mode, jackknife) if has_runs else None
    tempered = widening.tempering if widening else tempering(problem, 1.0, problem.size)
    widen = widening.widened if widening else None
    inference = sampling.infer(problem, mode, tempered, widen, seed, effort, progress)
    return Sampled(problem, rows, inference, jackknife, widening.intraclass if widening else None)


def _form_errors(problem: Problem, free: Array) -> tuple[Array, Array]:
    """The residuals of every draw, as (row, 1 + mode) and (mode, draw).

    The modes are the principal components of the curve, so that a bent ridge is no obstacle.
    """

    def centred(rows: Problem, draws: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            curves = rows.locations(draws)
        median = np.nanmedian(curves, axis=1) if np.isnan(curves).any() else np.median(curves, 1)
        return median, np.nan_to_num(curves - median[:, None], posinf=0, neginf=0)

    deviations = centred(problem.sample_of_rows(SAMPLE), free)[1]
    strengths, shapes = np.linalg.eigh(deviations @ deviations.T)
    kept = np.flatnonzero(strengths > 1e-6 * strengths.max(initial=0))[-MOST_FORM_MODES:]
    modes = (shapes[:, kept] * np.sqrt(len(free) / strengths[kept])).T @ deviations
    draws = even_sample(len(free), SAMPLE)
    median, deviations = centred(problem, free[draws])
    # The sampled draws have a median of their own, which the constant term takes back.
    terms = deviations @ np.linalg.pinv(np.vstack([np.ones(len(draws)), modes[:, draws]]))
    return np.c_[problem.observed - median - terms[:, 0], -terms[:, 1:]], modes


@dataclass(frozen=True)
class Learned:
    posterior: Posterior
    residual: ResidualModel
    inputs: Inputs
    # Each row's out-of-fold residual, rescaled from the band that it had there to the one it has.
    out_of_fold: Array


def _correlogram(
    sampled: Sampled,
    held: HeldOut,
    factors: Array | float,
    intraclass: float | None,
    points: Array | None,
    scatter: float,
) -> Correlogram:
    """`scatter` is the one that predictions have, and `factors` each row's over it."""
    known, folds, errors = sampled.jackknife.known, held.folds, held.errors
    scales = {"scatter": held.scatter(factors) * factors}
    sizes, stated = (
        errors.size(scales, held.known),
        sum(sampled.problem.response_variances.values()),
    )
    of_new = max(1 - max(known.mean() - stated, 0) / np.mean(sizes**2), 0.05)
    places = places_of(sampled.rows.quantities)
    found = Correlogram.of(held.residuals / sizes, folds, intraclass, places, points, of_new)
    if not np.ptp(known):
        return found
    # Noisy rows say little of what a run shares, and must leave precise ones their own scatter.
    own = own_variance(held.residuals, folds.groups, scatter * factors * np.ones_like(known), known)
    most = (1 - own) * scatter**2 / (scatter**2 + stated)
    typical = errors.size(scales, held.known - known + known.mean())
    return found.of_typical_row(typical / sizes, folds.groups, most)


def learn(
    sampled: Sampled,
    options: Options,
    jointly: bool = True,
    sensors: Calibration | None = None,
    searched: Searched | None = None,
) -> Learned:
    """The coefficients stay as they are. Only joint draws need the correlogram."""
    problem, jackknife, intraclass = sampled.problem, sampled.jackknife, sampled.intraclass
    posterior, form, errors = sampled.inference.posterior, problem.curve.form, problem.curve.errors
    scales = {name: float(np.median(posterior.draws[name])) for name in errors.parameters}
    folds, inputs = jackknife.folds, choose_inputs(form, options, sampled.rows.quantities)
    held = HeldOut(folds, jackknife.out_of_fold, jackknife.known, errors, scales)
    model, values, is_free = ResidualModel(), inputs.values, "scatter" not in problem.fixed
    factors: Array | float = 1.0
    if searched:
        held, of_search = searched.held_out(held, jackknife)
        posterior = posterior.with_scatter_times(max(held.scatter() / scales["scatter"], 1.0))
        model = ResidualModel(search_error=of_search / max(held.scatter(), scales["scatter"]))
    if options.correction:
        form_errors, modes = _form_errors(problem, sampled.inference.free)
        if sensors:  # A correction learns what the form leaves of their errors.
            form_errors = np.c_[form_errors, -sensors.left]
            modes = np.vstack([modes, sensors.normals])
        optional = {*inputs.correction} - {*form.inputs} if options.correction == AUTO else ()
        trial, correction, held = learn_correction(
            held, jackknife, form_errors, values, inputs.correction, optional
        )
        if correction:
            correction = correction if is_free else replace(correction, scatter_ratio=1.0)
            posterior = replace(posterior, form_modes=modes)
            posterior = posterior.with_scatter_times(correction.scatter_ratio)
            if intraclass is not None:
                # The rows of a run also share the curve's error, which the draws have already.
                of_curve = np.mean(held.known - jackknife.known) / np.mean(held.residuals**2)
                intraclass = intraclass_correlation(held.residuals, folds.groups)
                intraclass = max((intraclass - of_curve) / (1 - of_curve), 0.0)
        model = ResidualModel(correction=correction, trial=trial)
    if options.scatter != CONSTANT and not form.is_summed:
        if is_free:
            is_auto = options.scatter == AUTO
            names = list(dict.fromkeys([*inputs.scatter, *(model.names if is_auto else [])]))
            shape, factors = learn_shape(held, values, names, insist=not is_auto)
            model = replace(model, shape=shape, tails=learn_tails(held, factors))
        names = list(dict.fromkeys([*form.inputs, *model.names]))
        model = replace(model, domain=Domain.of(values, names, folds.numbers))
    if jointly:
        points = coordinates(model.domain.axes, values) if model.domain else None
        scatter = float(np.median(posterior.draws["scatter"]))
        found = _correlogram(sampled, held, factors, intraclass, points, scatter)
        model = replace(model, correlogram=found)
    out_of_fold = held.residuals * model.scatter_factor(values) / factors
    return Learned(posterior, model, inputs, out_of_fold)
