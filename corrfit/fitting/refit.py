"""From a problem to the whole record of its fit."""

import platform
from dataclasses import replace
from importlib.metadata import version
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from corrfit.arrays import Array, Arrays
from corrfit.datasets import bundled
from corrfit.fitting import least_squares
from corrfit.fitting.diagnostics.circularity import circular, shared_variables
from corrfit.fitting.options import Options
from corrfit.fitting.problem import Problem
from corrfit.fitting.record import FitRecord, Provenance
from corrfit.fitting.rows import Rows
from corrfit.models.form import Form
from corrfit.progress import Progress

if TYPE_CHECKING:
    from corrfit.fitting.inference import Inference

_RECORDED = ("corrfit", "pymc", "nutpie", "pytensor", "CoolProp", "numpy", "scipy")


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
) -> FitRecord:
    # Imported late, so that bad input is refused before PyMC has to load.
    from corrfit.fitting.diagnostics import convergence, identifiability, residuals
    from corrfit.fitting.inference import infer
    from corrfit.fitting.sampler import nuts

    table, quantities = rows.table, rows.quantities
    data, sources = _fitted_rows(rows, options), quantities.sources()
    inference = infer(problem, start, seed, progress=say)
    posterior, chains = inference.posterior, inference.chains
    free = _median_curve(problem, inference)
    by_row = {name: values[:, 0] for name, values in problem.coefficients(free[None]).items()}
    shared = shared_variables(problem.curve, quantities, by_row)
    notices = [
        *convergence.not_converged(chains, nuts.FULL),
        *circular(form.name, form.response, shared),
        *residuals.few_groups(problem, inference, options.group),
        *identifiability.unidentified(problem, inference, quantities),
        *identifiability.prior_sensitivity(problem, inference),
        *residuals.outliers(table, problem, inference.mode.residuals),
    ]
    if options.group is None:
        notices += residuals.clustering(
            table,
            problem.residuals(free),
            {*sources} - {"fluid"} | {v.column for v in rows.varying.values()},
        )
    named = {
        name: draws for name, draws in posterior.named_draws().items() if name not in options.fix
    }
    ess, r_hat = nuts.ess_and_r_hat(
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
    return FitRecord(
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
        converged=chains.converged(nuts.FULL),
        effective_rows=inference.widening.weight * len(problem),
        shared=shared,
        design_error=None,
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
        least_squares.descend(target, x, tolerance, (pull, pull @ middle))
        for x in (middle, inference.mode.free)
    ]
    return min(found, key=lambda pair: pair[1])[0]
