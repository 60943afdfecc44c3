"""From a form, a table and the user's options to a `Problem` with priors and a start."""

import ast
from dataclasses import replace

import numpy as np

from corrfit.arrays import Arrays
from corrfit.errors import InputError, Notice
from corrfit.fitting import default_priors, input_noise, least_squares
from corrfit.fitting.options import Options, given_priors
from corrfit.fitting.problem import Problem
from corrfit.fitting.rows import Rows
from corrfit.models import expression as ex
from corrfit.models.curve import Curve
from corrfit.models.form import Form
from corrfit.models.priors import Prior
from corrfit.models.rewriting import names_in_exponents
from corrfit.tables.derive import Quantities
from corrfit.tables.table import Table


def build_problem(form: Form, rows: Rows, options: Options) -> tuple[Problem, Arrays]:
    """The problem, and each coefficient's starting value on the free scale."""

    def problem_with(priors: dict[str, Prior]) -> Problem:
        curve = Curve.of(form, options.fix, options.errors, priors)
        fixed = {
            name: options.fix[name] for name in options.error_parameters() if name in options.fix
        }
        features = curve.checked_features(rows.quantities)
        return Problem(
            curve, features, curve.to_scale(rows.response), priors, groups=rows.groups, fixed=fixed
        )

    pooled = problem_with(given_priors(form, options))
    _check_enough_rows(pooled, rows.table)
    free = least_squares.search(pooled, options.start)
    values = {name: value[0] for name, value in pooled.coefficients(free[None]).items()}
    undefined = np.flatnonzero(~np.isfinite(pooled.residuals(free)))
    if undefined.size:
        cause = f"{form.name} has no finite value here at its best coefficients"
        raise rows.table.bad_rows(None, dict.fromkeys(undefined.tolist(), cause))
    _check_settled(pooled.curve.form, rows, values)
    priors = pooled.priors | default_priors.from_estimate(pooled, free)
    exponents = names_in_exponents(pooled.curve.form.tree)
    for name in rows.varying:
        default = default_priors.for_spread(priors[name], float(values[name][0]), name in exponents)
        priors.setdefault(f"{name}_spread", default)
    start = {
        name: np.nan_to_num(priors[name].support.free(value), posinf=20, neginf=-20)
        for name, value in values.items()
    }
    problem = replace(problem_with(priors), varying=rows.varying)
    mode = least_squares.find_mode(problem, least_squares.start_vector(problem, start))
    problem = _with_noise(problem, rows.quantities, mode)
    defaults = {"scatter": default_priors.for_scatter(mode.scatter), "dof": default_priors.DOF}
    priors |= {n: defaults[n] for n in problem.nuisances if n in defaults and n not in priors}
    return replace(problem, priors=priors), start


def _check_settled(form: Form, rows: Rows, coefficients: Arrays) -> None:
    """One more iteration of an implicit term must leave it where it is."""
    values = {name: rows.quantities.values[name] for name in form.inputs} | coefficients
    for name in form.implicit.keys() & form.terms.keys():
        last, next_ = (
            ex.evaluate(form.expand(node), values) for node in (ast.Name(name), form.terms[name])
        )
        if not np.allclose(last, next_, rtol=1e-4, atol=0):
            raise InputError(
                f"{form.name}: the implicit term {name} has not settled after "
                f"{ex.FIXED_POINT_STEPS} "
                "iterations. Start it nearer its value, or rearrange it so that iteration "
                "converges."
            )


def _check_enough_rows(problem: Problem, table: Table) -> None:
    needed = problem.size + 2 * ("scatter" not in problem.fixed)
    if len(problem) < needed:
        raise InputError(
            f"{table.source} has {len(problem)} usable rows, but {problem.size} coefficients and "
            f"the scatter need at least {needed}. Add rows, or --fix some coefficients."
        )
    if not problem.size and not problem.nuisances:
        raise InputError("Everything is fixed, so there is nothing to fit.")


def _with_noise(problem: Problem, quantities: Quantities, mode: least_squares.Mode) -> Problem:
    sources = input_noise.noise_sources(problem.curve, quantities)
    floor = least_squares.SMALLEST_SCATTER * problem.typical_size
    if not sources:
        # An exact table would drive the scatter to zero, where nothing can be sampled.
        exact = mode.scatter <= floor
        return (
            replace(problem, known_variance=np.full(len(problem), floor**2)) if exact else problem
        )
    calibrated = input_noise.calibrate(problem.features, problem.observed, sources)
    if calibrated.capped:
        message = (
            "The stated uncertainty of an input is about as large as its spread over the rows, so "
            "its effect can be corrected only in part and its coefficient is not to be trusted."
        )
        quantities.table.warn(Notice("unidentified", message))
    problem = replace(problem, features=calibrated.features, observed=calibrated.observed)
    pilot = least_squares.find_mode(problem, mode.free)
    coefficients = {
        name: value[:, 0] for name, value in problem.coefficients(pilot.free[None]).items()
    }
    gradient = input_noise.residual_gradient(problem.curve, problem.features, coefficients)
    gradient = np.broadcast_to(gradient, calibrated.remaining.shape[:2])
    known = (
        np.maximum(np.einsum("ni,nij,nj->n", gradient, calibrated.remaining, gradient), 0)
        + floor**2
    )
    # With groups, the sandwich sees uneven noise for itself.
    uneven = 1.0
    if problem.groups is None:
        uneven = input_noise.unevenness(sources, gradient, pilot.jacobian, floor)
    removed = float(np.mean(np.einsum("ni,ij,nj->n", gradient, calibrated.removed, gradient)))
    return replace(
        problem,
        known_variance=known,
        response_variance=sum(float(np.mean(s.slope[:, -1] ** 2)) for s in sources),
        # Fuller's variance for the corrected slope, over that of the plain regression.
        inflation=uneven * (1 + 2 * removed / max(pilot.scatter**2, float(np.mean(known)))),
    )
