"""`corrfit.fit`: the main job, from a form and a table to a `Fit`."""

import platform
from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from corrfit.datasets import bundled
from corrfit.datasets.derive import Quantities
from corrfit.datasets.opening import Data
from corrfit.datasets.plausibility import suspect_units
from corrfit.errors import InputError
from corrfit.fitting import scores, starts
from corrfit.fitting.balances import wall_balance
from corrfit.fitting.circularity import circular, shared_variables
from corrfit.fitting.curve import Array, Arrays
from corrfit.fitting.predictor import DEFAULT_LEVEL
from corrfit.fitting.preparing import Options, Rows, build_problem, check_rows, labelled
from corrfit.fitting.problem import Problem
from corrfit.fitting.progress import Progress, announce, reporter
from corrfit.fitting.published import suspect_scale
from corrfit.fitting.result import DesignError, Fit, Provenance
from corrfit.fitting.rows import (
    Reading,
    check_level,
    check_seed,
    group_column,
    on_usable_rows,
    read_rows,
)
from corrfit.fitting.solving import Trials
from corrfit.models.form import Form
from corrfit.models.lookup import FormSpec, load_form

if TYPE_CHECKING:
    from corrfit.fitting.inference import Inference

DESIGN_ROWS = 1000
_RECORDED = ("corrfit", "pymc", "nutpie", "pytensor", "CoolProp", "numpy", "scipy")


def fit(
    form: FormSpec,
    data: Data,
    *,
    fix: Mapping[str, float] | None = None,
    prior: Mapping[str, str] | None = None,
    start: Mapping[str, float] | None = None,
    errors: str = "lognormal",
    group: str | None = None,
    vary: Mapping[str, str] | None = None,
    level: float = DEFAULT_LEVEL,
    seed: int = 0,
    progress: bool | Progress = True,
    **reading: Unpack[Reading],
) -> Fit:
    """Refit a form to a table.

    `form` is a catalogue name, a TOML file or an equation; `data` a bundled name, a file or a
    DataFrame. `group` names the column whose rows share a run, day or rig: intervals and bands
    then hold for a new one. The other arguments mirror the flags of `corrfit fit`.

    >>> fit("Nu = C * Re**m * Pr**0.4", "rig.csv", group="run", prior={"m": "Normal(0.8, 0.1)"})
    """
    check_level(level)
    check_seed(seed)
    say = reporter(progress)
    options = Options(fix or {}, prior or {}, start or {}, vary or {}, errors)
    loaded, options, rows = prepare(form, data, options, group, reading)
    for line in rows.table.notes:
        say(line)
    say(f"Fitting {loaded.name} to {len(rows.table):,} rows of {rows.table.source} ...")
    problem, begin = build_problem(loaded, rows, options)
    result = fit_problem(
        loaded, options, rows, problem, begin, level, seed, reading.get("where"), say
    )
    announce(result.warnings)
    return result


def prepare(
    form: FormSpec, data: Data, options: Options, group: str | None, reading: Reading
) -> tuple[Form, Options, Rows]:
    """Everything up to sampling: the form, the checked options and the checked rows."""
    table = read_rows(data, **reading)
    loaded = load_form(form, table, options.named)
    options = replace(options, group=group_column(table, group)).checked(loaded)
    rows, _ = on_usable_rows(
        labelled(table, options),
        lambda t: check_rows(loaded, t, options),
        reading.get("skip_bad_rows", False),
    )
    review(loaded, rows)
    return loaded, options, rows


def review(form: Form, rows: Rows) -> None:
    """Warn of what looks wrong in the table, though it can be fitted."""
    rows.quantities.report_cautions()
    for notice in suspect_units(rows.table, rows.quantities.values) + suspect_scale(
        form, rows.quantities, rows.response
    ):
        rows.table.warn(notice)


def fit_problem(
    form: Form,
    options: Options,
    rows: Rows,
    problem: Problem,
    start: Arrays,
    level: float,
    seed: int,
    where: str | None,
    say: Progress,
) -> Fit:
    # Imported late, so that bad input is refused before PyMC has to load.
    from corrfit.fitting import diagnostics, sampling
    from corrfit.fitting.inference import infer

    table, quantities = rows.table, rows.quantities
    data, sources = _fitted_rows(rows, options), quantities.sources()
    inference = infer(problem, start, seed, progress=say)
    posterior, chains = inference.posterior, inference.chains
    free = _median_curve(problem, inference)
    by_row = {name: values[:, 0] for name, values in problem.coefficients(free[None]).items()}
    shared = shared_variables(problem.curve, quantities, by_row)
    notices = [
        *diagnostics.convergence(chains, sampling.FULL),
        *circular(form.name, form.response, shared),
        *diagnostics.few_groups(problem, inference, options.group),
        *diagnostics.unidentified(problem, inference, quantities),
        *diagnostics.prior_sensitivity(problem, inference),
        *diagnostics.outliers(table, problem, inference.mode.residuals),
    ]
    if options.group is None:
        notices += diagnostics.clustering(
            table,
            problem.residuals(free),
            {*sources} - {"fluid"} | {v.column for v in rows.varying.values()},
        )
    named = {
        name: draws for name, draws in posterior.named_draws().items() if name not in options.fix
    }
    ess, r_hat = sampling.ess_and_r_hat(
        np.stack(list(named.values()), axis=-1).reshape(*chains.free.shape[:2], -1)
    )
    point = {name: float(np.median(posterior.draws[name])) for name in problem.slots}
    for name, slot in problem.slots.items():
        titles = (
            [f"{name}[{label}]" for label in problem.varying[name].labels]
            if name in problem.varying
            else [name]
        )
        point |= dict(
            zip(titles, problem.priors[name].support.constrain(free[slot]).tolist(), strict=True)
        )
    citation = bundled.describe(table.source).citation if table.source in bundled.names() else ""
    versions = {name: version(name) for name in _RECORDED} | {"python": platform.python_version()}
    return Fit(
        form=form,
        errors=options.errors,
        fixed=dict(options.fix),
        priors=problem.priors,
        posterior=posterior,
        point=point,
        data=data,
        group=options.group,
        mixing={name: (float(e), float(r)) for name, e, r in zip(named, ess, r_hat, strict=True)},
        statistics=chains.statistics,
        converged=chains.converged(sampling.FULL),
        effective_rows=inference.widening.weight * len(problem),
        shared=shared,
        design_error=_design_error(problem, rows, by_row),
        provenance=Provenance(table.source, citation, where, sources, versions, seed),
        warnings=[*notices, *table.notices],
        notes=list(table.notes),
        level=level,
    )


def _fitted_rows(rows: Rows, options: Options) -> pd.DataFrame:
    labels = {v.column: v.by_row for v in rows.varying.values()}
    if options.group and rows.groups is not None:
        labels[options.group] = rows.groups
    # A label column that the equation also reads stays numeric.
    columns = {**rows.table.frame().to_dict("series"), **labels, **rows.quantities.values}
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
        starts.descend(target, x, tolerance, (pull, pull @ middle))
        for x in (middle, inference.mode.free)
    ]
    return min(found, key=lambda pair: pair[1])[0]


def _design_error(problem: Problem, rows: Rows, coefficients: Arrays) -> DesignError | None:
    form = problem.curve.form
    keep = np.unique(np.linspace(0, len(problem) - 1, DESIGN_ROWS).astype(int))
    table = rows.table.take(keep)
    try:
        difference = wall_balance("q", form, table).given[0]
        balance = wall_balance(difference, form, table)
        measured = Quantities(table)[difference]
        sweep = Trials(problem.curve, balance, Quantities(balance.hide(table))).grid()
    except InputError:  # The form is not for h, or the table has no heat flux.
        return None
    at_rows = {name: (v[keep] if len(v) > 1 else v)[:, None] for name, v in coefficients.items()}
    roots = sweep.roots(at_rows, np.zeros((1, 1)))[0].lowest[:, 0]
    return DesignError(difference, len(keep), scores.errors(roots, measured))
