"""From a form, a table and the user's options to a `Problem` with priors and a start."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from corrfit.datasets.derive import Quantities
from corrfit.datasets.table import Table
from corrfit.errors import InputError, Notice, unknown_name
from corrfit.fitting import default_priors, measurement, starts
from corrfit.fitting.curve import ERRORS, Array, Arrays, Curve
from corrfit.fitting.problem import Problem, Varying
from corrfit.models import expression as ex
from corrfit.models.form import Form
from corrfit.models.priors import Prior, parse_prior
from corrfit.models.rewriting import names_in_exponents
from corrfit.models.typed import with_foreign_columns


@dataclass(frozen=True)
class Options:
    fix: Mapping[str, float] = field(default_factory=dict)
    prior: Mapping[str, str] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)
    vary: Mapping[str, str] = field(default_factory=dict)
    errors: str = "lognormal"
    group: str | None = None

    @property
    def named(self) -> set[str]:
        return {*self.fix, *self.prior, *self.start, *self.vary}

    def error_parameters(self) -> list[str]:
        return ["scatter", "dof"] if self.errors == "student" else ["scatter"]

    def checked(self, form: Form) -> "Options":
        """With a chosen set's values fixed, and every name known to the form."""
        if self.errors not in ERRORS:
            raise unknown_name("kind of errors", self.errors, ERRORS)

        def known[T](flag: str, given: Mapping[str, T], extra: list[str]) -> dict[str, T]:
            valid = [*form.coefficients, *extra]
            renamed = {
                "scatter" if n == "sigma" and n not in valid else n: v for n, v in given.items()
            }
            for name in renamed:
                if name not in valid:
                    raise InputError(
                        f"--{flag}, for {form.name}: {unknown_name('coefficient', name, valid)}"
                    )
            return renamed

        spreads = [f"{name}_spread" for name in self.vary]
        prior = known("prior", self.prior, self.error_parameters() + spreads)
        vary, start = (
            known("vary", self.vary, []),
            _numbers("start", known("start", self.start, [])),
        )
        fix = _numbers("fix", known("fix", self.fix, self.error_parameters()))
        for name, value in fix.items():
            if name in prior or name in vary:
                raise InputError(f"{name} is fixed, so it cannot also have a --prior or --vary.")
            if name in self.error_parameters() and value <= 0:
                raise InputError(f"--fix {name}={value:g}: it must be positive.")
        if form.chosen:  # A prior or --vary frees that coefficient from the published value.
            fix = {
                n: v for n, v in form.published(form.chosen).items() if n not in prior | vary
            } | fix
        return replace(self, fix=fix, prior=prior, start=start, vary=vary)


def _numbers(flag: str, given: Mapping[str, float]) -> dict[str, float]:
    values = {}
    for name, value in given.items():
        try:
            values[name] = float(value)
        except (TypeError, ValueError):
            values[name] = np.nan
        if not np.isfinite(values[name]):
            raise InputError(f"--{flag} {name}={value}: give a finite number.")
    return values


@dataclass(frozen=True)
class Rows:
    """A table's rows, checked against one form."""

    quantities: Quantities
    response: Array
    groups: Array | None
    varying: dict[str, Varying]

    @property
    def table(self) -> Table:
        return self.quantities.table


def labelled(table: Table, options: Options) -> Table:
    """With blank cells of the label columns filled from above, before any row is left out."""
    columns = [table.require(column, "--vary") for column in options.vary.values()]
    for name in filter(None, [options.group, *columns]):
        table = table.filled_down(name)
    return replace(table, group=options.group)


def check_rows(form: Form, table: Table, options: Options) -> Rows:
    """Raise `BadRows` for rows that the form cannot take. `options` must be checked."""
    curve = Curve.of(form, options.fix, options.errors, _given_priors(form, options))
    quantities = Quantities(with_foreign_columns(table, form))
    curve.checked_features(quantities)
    response = curve.checked_response(quantities)
    measurement.noise_sources(curve, quantities)
    varying = {}
    for name, text in options.vary.items():
        column = table.require(text, "--vary")
        if name in curve.form.coefficients:
            varying[name] = Varying(column, table.complete_labels(column))
    groups = table.complete_labels(options.group) if options.group else None
    return Rows(quantities, response, groups, varying)


def _given_priors(form: Form, options: Options) -> dict[str, Prior]:
    active = form.with_fixed(options.fix)
    priors = default_priors.placeholders(active, options.errors != "normal", options.start)
    priors |= {name: c.prior for name, c in active.coefficients.items() if c.prior}
    for name, text in options.prior.items():
        priors[name] = parse_prior(text, f"--prior {name}")
        if name not in form.coefficients and priors[name].support.lower < 0:
            raise InputError(
                f"--prior {name}: it is positive, so use HalfNormal, LogNormal or the like."
            )
    return priors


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

    pooled = problem_with(_given_priors(form, options))
    _check_enough_rows(pooled, rows.table)
    free = starts.search(pooled, options.start)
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
    mode = starts.find_mode(problem, start_vector(problem, start))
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


def start_vector(problem: Problem, start: Arrays) -> Array:
    free = np.zeros(problem.size)
    for name, slot in problem.slots.items():
        free[slot] = start[name]
    return free


def _check_enough_rows(problem: Problem, table: Table) -> None:
    needed = problem.size + 2 * ("scatter" not in problem.fixed)
    if len(problem) < needed:
        raise InputError(
            f"{table.source} has {len(problem)} usable rows, but {problem.size} coefficients and "
            f"the scatter need at least {needed}. Add rows, or --fix some coefficients."
        )
    if not problem.size and not problem.nuisances:
        raise InputError("Everything is fixed, so there is nothing to fit.")


def _with_noise(problem: Problem, quantities: Quantities, mode: starts.Mode) -> Problem:
    sources = measurement.noise_sources(problem.curve, quantities)
    floor = starts.SMALLEST_SCATTER * problem.typical_size
    if not sources:
        # An exact table would drive the scatter to zero, where nothing can be sampled.
        exact = mode.scatter <= floor
        return (
            replace(problem, known_variance=np.full(len(problem), floor**2)) if exact else problem
        )
    calibrated = measurement.calibrate(problem.features, problem.observed, sources)
    if calibrated.capped:
        message = (
            "The stated uncertainty of an input is about as large as its spread over the rows, so "
            "its effect can be corrected only in part and its coefficient is not to be trusted."
        )
        quantities.table.warn(Notice("unidentified", message))
    problem = replace(problem, features=calibrated.features, observed=calibrated.observed)
    pilot = starts.find_mode(problem, mode.free)
    coefficients = {
        name: value[:, 0] for name, value in problem.coefficients(pilot.free[None]).items()
    }
    gradient = measurement.residual_gradient(problem.curve, problem.features, coefficients)
    gradient = np.broadcast_to(gradient, calibrated.remaining.shape[:2])
    known = (
        np.maximum(np.einsum("ni,nij,nj->n", gradient, calibrated.remaining, gradient), 0)
        + floor**2
    )
    # With groups, the sandwich sees uneven noise for itself.
    uneven = 1.0
    if problem.groups is None:
        uneven = measurement.unevenness(sources, gradient, pilot.jacobian, floor)
    removed = float(np.mean(np.einsum("ni,ij,nj->n", gradient, calibrated.removed, gradient)))
    return replace(
        problem,
        known_variance=known,
        response_variance=sum(float(np.mean(s.slope[:, -1] ** 2)) for s in sources),
        # Fuller's variance for the corrected slope, over that of the plain regression.
        inflation=uneven * (1 + 2 * removed / max(pilot.scatter**2, float(np.mean(known)))),
    )
