"""From a search's folds to its held-out bands, its ladder, and what its fit must allow for."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from corrfit.arrays import Array, even_sample
from corrfit.discovery.record import Rung
from corrfit.discovery.selection import OuterFold, Search, within
from corrfit.discovery.terms import Equation
from corrfit.discovery.writing import FOUND
from corrfit.fitting.diagnostics import accuracy
from corrfit.fitting.posterior import Posterior
from corrfit.models.error_model import LOGNORMAL
from corrfit.models.form import Form
from corrfit.models.records import form_from_record
from corrfit.prediction.model import PredictiveModel
from corrfit.tables.fingerprint import sketch
from corrfit.tables.table import Table
from corrfit.tables.usable import where_readable
from corrfit.uncertainty.dependence import design_effect, intraclass_correlation
from corrfit.uncertainty.domain import Domain
from corrfit.uncertainty.folds import MOST_FOLDS
from corrfit.uncertainty.residual_model import ResidualModel
from corrfit.uncertainty.scatter import HeldOut, learn_shape, learn_tails

DRAWS, COMPARED_ROWS = 1000, 2000
MOST_RUNGS = 6
# A rung must lower the error of the one below it by this share.
WORTH_A_RUNG = 0.03
RECOMMENDED, OTHER = "recommended.toml", "with-{:02d}-coefficients.toml"


def _band(search: Search, fold: OuterFold, level: float) -> Array:
    """(end, row), on logs: the one that the other rows' held-out errors give the fold's rows."""
    folds, errors = search.folds_of(fold.others, MOST_FOLDS), fold.inner_residuals
    held = HeldOut(folds, errors, np.zeros(len(errors)), LOGNORMAL, {"scatter": 1.0})
    coordinates = search.posed.writer.coordinates
    read = {coordinates[j].name for term in fold.equation.terms for j in term.places}
    names = [n for n in search.values if n in read or n in search.posed.writer.form.inputs]
    values = {name: search.values[name][fold.others] for name in names}
    shape, factors = learn_shape(held, values, names, insist=False)
    tails, domain = learn_tails(held, factors), Domain.of(values, names, folds.numbers)
    dof = len(errors) / design_effect(
        folds.groups, intraclass_correlation(errors, folds.groups) ** 2
    )
    squares = 2 * special.gammaincinv(dof / 2, (np.arange(DRAWS) + 0.5) / DRAWS) / dof
    posterior = Posterior({"scatter": held.scatter() / np.sqrt(squares)})
    residual = ResidualModel(shape=shape, tails=tails, domain=domain)
    model = PredictiveModel(search.posed.sample.points.form.curve, posterior, residual)
    local = model.local({name: search.values[name][fold.rows, None] for name in names})
    drawn = model.errors(local, 0.0, model.shared_normals())[1]
    ends = np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], axis=1)
    return np.broadcast_to(ends, (2, len(fold.rows)))


def held_out(search: Search, folds: list[OuterFold], level: float) -> pd.DataFrame:
    measured = search.posed.rows.response
    logs = np.zeros((3, len(measured)))
    for fold in folds:
        logs[:, fold.rows] = -search.residuals(fold.equation, fold.rows)
        logs[1:, fold.rows] += _band(search, fold, level)
    columns = dict(zip(("median", "lower", "upper"), measured * np.exp(logs), strict=True))
    index = pd.Index(search.posed.rows.table.rows, name="row")
    return pd.DataFrame({"measured": measured} | columns | {"fold": search.folds.numbers}, index)


def curve_variance(search: Search, folds: list[OuterFold]) -> float:
    """The jackknife's, over whole searches, at a typical row."""
    rows = np.argsort(search.folds.ranks)[even_sample(len(search.folds.ranks), COMPARED_ROWS)]
    curves = np.array([search.residuals(fold.equation, rows) for fold in folds])
    return float(np.median(curves.var(axis=0)) * (len(folds) - 1))


def errors_of(residuals: Array) -> accuracy.Errors:
    return accuracy.errors(np.exp(-residuals), np.ones(len(residuals)))


def by_size(path: list[Equation], residuals: Array) -> pd.DataFrame:
    """`residuals` are held out, by the coefficients that were added."""
    first, most = len(path[0]), max(map(len, path))
    found = {size: errors_of(residuals[size - first]) for size in range(first, most + 1)}
    frame = pd.DataFrame({size: [e.mape, e.median_ape] for size, e in found.items()}).T
    return frame.set_axis(["mape", "median_ape"], axis=1).rename_axis("coefficients")


def _ranges(inputs: Iterable[str], form: Form, table: Table) -> dict[str, list[float]]:
    """As measured: of the inputs, also those that move with an unknown, and of the conditions."""
    conditions = ["D", "G", "P", "q", *["is_heated"] * (form.physics == "single-phase")]
    names = dict.fromkeys([*inputs, *(name for name in conditions if name != form.response)])
    found = where_readable(table, list(names), each=True).items()
    return {n: [float(np.nanmin(v)), float(np.nanmax(v))] for n, v in found if np.isfinite(v).any()}


def _form(search: Search, equation: Equation, name: str) -> Form:
    posed = search.posed
    record, known = posed.writer.record(equation), posed.rows.quantities
    record |= {"name": name, "title": f"Found by a search of {posed.rows.table.source}"}
    if solve_for := posed.rows.curve.form.solve_for:
        record["solve_for"] = solve_for
    record["sets"][FOUND]["range"] = _ranges(record["inputs"], posed.rows.curve.form, known.table)
    if "fluid" in known.table:
        record["sets"][FOUND]["fluids"] = sorted(set(known.table.labels("fluid")))
    form = form_from_record(record, name)
    return replace(form, record=form.record | {"chosen_on": sketch(known.table, form.measured)})


def rungs(search: Search, path: list[Equation], residuals: Array, added: int) -> list[Rung]:
    """The start, the recommended equation and the most accurate, with a few between."""
    best, first = within(path, added), len(path[0])
    reached = list(dict.fromkeys(within(path, size) for size in range(len(residuals))))
    # An equation stands for all the sizes that end at it, and the recommended for the chosen one.
    sizes = {own: added if own is best else max(len(own) - first, 0) for own in reached}
    errors = {own: errors_of(residuals[size]) for own, size in sizes.items()}
    kept = reached[:1]
    for own in reached[1:]:
        is_better = errors[own].mape < (1 - WORTH_A_RUNG) * errors[kept[-1]].mape
        if own is best or is_better:
            kept.append(own)
    while len(kept) > MOST_RUNGS:
        steps = {
            own: errors[below].mape / errors[own].mape
            for below, own in zip(kept, kept[1:-1], strict=False)
            if own is not best
        }
        kept.remove(min(steps, key=steps.__getitem__))
    every, found = np.arange(len(search.posed.sample)), []
    for own in kept:
        name = RECOMMENDED if own is best else OTHER.format(len(own))
        found.append(
            Rung(_form(search, search.finished(own, every), name), errors[own], own is best)
        )
    return found
