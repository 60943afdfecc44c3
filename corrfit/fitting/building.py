"""From a form, a table and the user's options to a `Problem` with priors and a start."""

import ast
from dataclasses import replace

import numpy as np

from corrfit.arrays import Array
from corrfit.errors import InputError
from corrfit.fitting import default_priors, least_squares
from corrfit.fitting.anchoring import anchored
from corrfit.fitting.options import Options, given_priors
from corrfit.fitting.problem import Optimum, Problem
from corrfit.fitting.rows import Rows
from corrfit.fitting.search import search
from corrfit.models import expression as ex
from corrfit.models.curve import Curve
from corrfit.models.form import Form
from corrfit.models.rewriting import names_in_exponents
from corrfit.models.solving.curve import curve_of


def build_problem(form: Form, rows: Rows, options: Options) -> tuple[Problem, least_squares.Mode]:
    """Its priors, starts and scales are chosen from `rows`. The mode is that of exact inputs."""
    given, curve = given_priors(form, options), rows.curve
    fixed = {name: options.fix[name] for name in curve.errors.parameters if name in options.fix}
    observed = curve.to_scale(rows.response)
    pooled = Problem(curve, rows.features, observed, given, groups=rows.groups, fixed=fixed)
    found = search(pooled, options.start)
    pooled, found[0] = anchored(pooled, rows, found[0])
    undefined = np.flatnonzero(~np.isfinite(pooled.residuals(found[0])))
    if undefined.size:
        lacking = "solution" if form.relation else "finite value"
        cause = f"{form.name} has no {lacking} here at its best coefficients"
        raise rows.table.bad_rows(None, dict.fromkeys(undefined.tolist(), cause))
    optima = tuple(_optimum(pooled, free) for free in found)
    best = optima[0].values
    _check_settled(pooled.curve, rows, best)
    priors = pooled.priors | default_priors.from_estimate(pooled, found[0])
    exponents = names_in_exponents(pooled.curve.form.tree)
    for name in rows.varying:
        default = default_priors.for_spread(priors[name], best[name], name in exponents)
        priors.setdefault(f"{name}_spread", default)
    problem = replace(pooled, priors=priors, varying=rows.varying, optima=optima)
    positive = curve_of(form, options.fix, options.errors, priors).positive
    if (positive ^ curve.positive) & set(form.coefficients):  # It may now be taken as a log.
        final = replace(problem.curve, positive=positive)
        problem = replace(problem, curve=final, features=Rows.of(final, rows.quantities).features)
    mode = least_squares.find_mode(problem, problem.start)
    if form.relation:  # The priors, and any levels, have moved the roots.
        problem = anchored(problem, rows, mode.free, mode)[0]
        mode = least_squares.find_mode(problem, mode.free)
    defaults = {"scatter": default_priors.for_scatter(mode.scatter), "dof": default_priors.DOF}
    priors |= {n: defaults[n] for n in problem.nuisances if n in defaults and n not in priors}
    return replace(problem, priors=priors), mode


def _optimum(problem: Problem, free: Array) -> Optimum:
    matrix, target = problem.prior_equations({})
    values = {name: value.item() for name, value in problem.coefficients(free[None]).items()}
    return Optimum(values, float(np.sum((matrix @ free - target) ** 2)))


def _check_settled(curve: Curve, rows: Rows, coefficients: dict[str, float]) -> None:
    """One more iteration of an implicit term must leave it where it is."""
    form = curve.form
    for name in form.implicit.keys() & form.terms.keys():
        values = curve.at_solution(curve.inputs(rows.quantities), rows.response) | coefficients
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
