"""Which of a table's rows a fit has seen already."""

import numpy as np
import pandas as pd

from corrfit.arrays import Array
from corrfit.errors import Notice, listing
from corrfit.models.binding import bound
from corrfit.prediction.members import Member
from corrfit.tables.log import aside
from corrfit.tables.table import Table
from corrfit.tables.usable import signed_values
from corrfit.uncertainty.record import FitRecord

# A row is a fitted one if all its numbers agree to the first. To the second, as after rounding,
# that may be chance or a good repeat, unless far more rows agree so than only to the third.
SAME, ROUNDED, REPEATED = 2e-5, 1.5e-3, 5e-3
# A coarser copy shows by its errors, which differ by under a share of their spread. For a true
# repeat with noise of its own, that share is about 1.
COARSE, SAME_ERROR, LIKE_ERROR, FEWEST_COPIES = 0.06, 0.35, 0.6, 5


@aside()
def _numbers(fit: FitRecord, table: Table) -> pd.DataFrame:
    """The response, and then the inputs."""
    table = bound(Member.of(fit).completed(table), fit.form)
    names = dict.fromkeys([fit.response, *fit.curve.names])
    return pd.DataFrame({name: signed_values(table, name) for name in names}, dtype=float)


def _nearest(fit: FitRecord, rows: pd.DataFrame, within: float) -> tuple[Array, Array]:
    """Each row's nearest fitted one: the greatest relative difference, and its position."""
    from scipy.spatial import KDTree

    old, new = (own[rows.columns].to_numpy(float).clip(-1e100, 1e100) for own in (fit.data, rows))
    # Like a logarithm, but for values near zero or below it.
    small = 1e-3 * np.median(abs(old), axis=0) + 1e-12 * abs(old).max(axis=0) + 1e-200
    old, new = np.arcsinh(old / small), np.arcsinh(new / small)
    found, places, known = (
        np.full(len(new), np.inf),
        np.zeros(len(new), int),
        np.isfinite(new).all(1),
    )
    found[known], places[known] = KDTree(old).query(
        new[known], p=np.inf, distance_upper_bound=within
    )
    return found, places


def _coarse_copies(
    fit: FitRecord, rows: pd.DataFrame, is_seen: Array
) -> tuple[Array, Array, Array]:
    """Rows that repeat fitted inputs, their fitted twins, and how unlike their errors are."""
    inputs, none = rows.drop(columns=fit.response), np.zeros(0, int)
    if inputs.empty:
        return none, none, np.zeros(0)
    distances, places = _nearest(fit, inputs, COARSE)
    near = np.flatnonzero((distances < COARSE) & ~is_seen)
    if len(near) < FEWEST_COPIES:
        return none, none, np.zeros(0)
    twins, scale = fit.data.iloc[places[near]], fit.curve.to_scale
    copies = twins.assign(**{str(name): own.to_numpy()[near] for name, own in rows.items()})
    with np.errstate(all="ignore"):
        old, new = (
            scale(own[fit.response].to_numpy(float)) - scale(fit.median_curve(own))
            for own in (twins, copies)
        )
    return near, places[near], abs(new - old) / max(old.std(), 1e-300)


def seen_by(fit: FitRecord, table: Table, group: str | None, whole_runs: bool = True) -> Array:
    """With `whole_runs`, also the rows that share a run, and so its error, with such a row."""
    distances = _nearest(fit, rows := _numbers(fit, table), REPEATED)[0]
    near, nearly = np.sum(distances < ROUNDED), np.sum(distances < REPEATED)
    is_seen = distances < (ROUNDED if near > 4 * (nearly - near) + 2 else SAME)
    runs = table.filled_down(group).labels(group) if group else None
    copies, twins, unlike = _coarse_copies(fit, rows, is_seen)
    is_alike = np.zeros(len(copies), bool)
    if runs is not None and fit.group:
        is_alike = runs[copies] == fit.data[fit.group].to_numpy(str)[twins]
    if is_alike.sum() >= FEWEST_COPIES and np.median(unlike[is_alike]) < SAME_ERROR:
        is_seen[copies[is_alike]] = True
    elif copies.size and np.median(unlike) < LIKE_ERROR:
        message = (
            f"Up to {len(copies):,} rows of {table.source} repeat fitted rows, and their errors "
            "too, as closely as a rounded copy would. They are taken as new. If they are copies, "
            "leave them out: they test nothing, and would narrow a refit's band falsely."
        )
        table.warn(Notice("fitted-rows", message))
    return np.isin(runs, runs[is_seen]) if runs is not None and whole_runs else is_seen


def continued_runs(fit: FitRecord, table: Table, group: str, is_seen: Array) -> Array:
    """For each row of a run that has a seen row, the position of a fitted row of it; else -1."""
    runs = table.filled_down(group).labels(group)
    distances, places = _nearest(fit, _numbers(fit, table), 2 * COARSE)
    known = np.flatnonzero(is_seen & np.isfinite(distances))
    twins = dict(zip(runs[known], places[known], strict=True))
    return np.array([twins.get(run, -1) for run in runs])


def seen_notice(name: str, table: Table, is_seen: Array, consequence: str) -> Notice:
    rows = tuple(map(str, table.rows[is_seen]))
    message = (
        f"{name} was fitted to {len(rows):,} of the {len(table):,} rows ({listing(rows)}), or to "
        f"their runs. {consequence}"
    )
    return Notice("fitted-rows", message, name, rows)
