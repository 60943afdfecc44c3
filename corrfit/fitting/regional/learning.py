"""From a form's posterior to its correction, its scatter by region, and a check of its band."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from corrfit.arrays import Array, even_sample
from corrfit.fitting.inference import Inference
from corrfit.fitting.options import AUTO, CONSTANT, Options
from corrfit.fitting.posterior import Posterior
from corrfit.fitting.problem import Problem
from corrfit.fitting.regional import coverage
from corrfit.fitting.regional.correction import FormDraws, learn_correction
from corrfit.fitting.regional.geometry import axes_for_a_form, footprint_of
from corrfit.fitting.regional.held_out import HeldOut
from corrfit.fitting.regional.inputs import Inputs, choose_inputs
from corrfit.fitting.regional.scatter import learn_shape
from corrfit.fitting.rows import Rows
from corrfit.models.regional.record import Regional, Trial

MOST_FORM_MODES = 12
# How many rows, and how many draws, show how the form's curve can vary.
SAMPLE = 200
BLOCK_ROWS = 10_000


@dataclass(frozen=True)
class Learning:
    regional: Regional
    posterior: Posterior
    inputs: Inputs
    held: HeldOut
    # Each row's held-out residual, and its scatter over the typical one by the other folds.
    unseen: Array
    factors: Array | float
    # With a correction, the variance of the curve at each held-out row.
    of_curve: Array | None


def _curves(problem: Problem, free: Array) -> Array:
    with np.errstate(all="ignore"):
        return problem.locations(free)


def _form_draws(problem: Problem, free: Array) -> FormDraws:
    """The principal components of the curve's draws, so that a bent ridge is no obstacle."""

    def centred(curves: Array) -> tuple[Array, Array]:
        median = np.nanmedian(curves, axis=1) if np.isnan(curves).any() else np.median(curves, 1)
        return median, np.nan_to_num(curves - median[:, None], posinf=0, neginf=0)

    deviations = centred(_curves(problem.sample_of_rows(SAMPLE), free))[1]
    strengths, shapes = np.linalg.eigh(deviations @ deviations.T)
    kept = np.flatnonzero(strengths > 1e-6 * strengths.max(initial=0))[-MOST_FORM_MODES:]
    modes = (shapes[:, kept] * np.sqrt(len(free) / strengths[kept])).T @ deviations
    draws = even_sample(len(free), SAMPLE)
    median, deviations = centred(_curves(problem, free[draws]))
    # The sampled draws have a median of their own, which the constant term takes back.
    terms = deviations @ np.linalg.pinv(np.vstack([np.ones(len(draws)), modes[:, draws]]))
    return FormDraws(problem.observed - median - terms[:, 0], terms[:, 1:], modes)


def learn(problem: Problem, inference: Inference, rows: Rows, options: Options) -> Learning:
    """The coefficients stay as they are. Only `rows` are looked at, so a fold can call this."""
    posterior, form = inference.posterior, problem.curve.form
    scales = {n: float(np.median(posterior.draws[n])) for n in problem.curve.errors.parameters}
    held, inputs = (
        HeldOut.of(problem, inference.mode, scales),
        choose_inputs(form, options, rows.quantities),
    )
    unseen, correction, trial, of_curve, for_shape = held.unseen, None, None, None, held
    if options.correction:
        draws, own = _form_draws(problem, inference.free), None
        if options.correction == AUTO:
            own = form.inputs
        learned = learn_correction(held, draws, inputs.values, inputs.correction, own)
        trial = Trial(learned.names, *(float(np.mean(abs(e))) for e in (unseen, learned.unseen)))
        if correction := learned.correction:
            if "scatter" in problem.fixed:
                correction = replace(correction, scatter_ratio=1.0)
            unseen, of_curve = learned.unseen, learned.of_curve
            for_shape = replace(held, known=held.known + learned.not_scatter)
            posterior = replace(
                posterior.with_scatter_times(correction.scatter_ratio),
                form_modes=draws.modes,
                run_share=posterior.run_share and coverage.run_share(unseen, held.groups),
            )
    shape, footprint = None, None
    factors: Array | float = 1.0
    if options.scatter != CONSTANT and not form.is_summed:
        is_auto, corrected_by = options.scatter == AUTO, correction.names if correction else []
        names = list(dict.fromkeys([*inputs.scatter, *(corrected_by if is_auto else [])]))
        if "scatter" not in problem.fixed:
            shape, factors = learn_shape(
                for_shape, unseen, inputs.values, names, insist=not is_auto
            )
        names = list(dict.fromkeys([*form.inputs, *corrected_by, *(shape.names if shape else [])]))
        footprint = footprint_of(axes_for_a_form(inputs.values, names), inputs.values, held.groups)
    regional = Regional(shape, footprint, correction, trial)
    return Learning(regional, posterior, inputs, held, unseen, factors, of_curve)


def held_out_coverage(problem: Problem, inference: Inference, learning: Learning) -> pd.DataFrame:
    """By region, of the band that each row would get from a fit without its fold."""
    held, draws = learning.held, learning.posterior.draws
    if (of_curve := learning.of_curve) is None:
        free = inference.free[even_sample(len(inference.free), SAMPLE // 2)]
        blocks = np.array_split(np.arange(len(problem)), 1 + len(problem) // BLOCK_ROWS)
        ends = [np.quantile(_curves(problem.take(b), free), [0.05, 0.95], axis=1) for b in blocks]
        of_curve = np.nan_to_num(np.ptp(np.hstack(ends), axis=0) / 3.29) ** 2
    scales = held.scales | {"scatter": np.sqrt(np.mean(draws["scatter"] ** 2)) * learning.factors}
    half_width = held.errors.new_errors(
        -special.ndtri(coverage.TAIL), scales, held.known + of_curve
    )
    watched = {name: learning.inputs.values[name] for name in learning.inputs.watched}
    return coverage.by_region(learning.unseen / half_width, held.groups, watched)
