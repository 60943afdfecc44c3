"""`corrfit.compare`: fitting several forms and scoring each on rows that it has not seen."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor, Future
from typing import Any, Unpack

import numpy as np

from corrfit.api.fit import fit_rows
from corrfit.api.reading import Reading, check_seed, group_column, read_rows
from corrfit.api.results import Comparison, Fit
from corrfit.api.sources import frozen
from corrfit.arrays import Array
from corrfit.comparison.entries import (
    Entry,
    as_fitted,
    common_response,
    enter,
    load_forms,
    nothing_left,
)
from corrfit.comparison.running import InOrder, Runner, described
from corrfit.errors import InputError, Notice
from corrfit.fitting.options import Names, Options
from corrfit.fitting.rows import labelled
from corrfit.levels import DEFAULT_LEVEL, check_level
from corrfit.models import along
from corrfit.models.solving.balances import check_unknown
from corrfit.physics.quantities import QUANTITIES
from corrfit.prediction.transfer.recognition import seen_by, seen_notice
from corrfit.progress import Progress, announce, reporter, silent
from corrfit.tables.derive import Quantities
from corrfit.tables.opening import Data
from corrfit.tables.table import Table
from corrfit.uncertainty.folds import MOST_FOLDS, Folds
from corrfit.uncertainty.record import FitRecord

DEFAULT_FOLDS = 10
PSIS = "leaving out one row at a time (PSIS-LOO)"


def compare(
    data: Data,
    forms: Any,
    *more_forms: Any,
    group: str | None = None,
    solve_for: str | None = None,
    fitted: str = "tabulated",
    by: str | None = None,
    folds: int | None = None,
    fix: Mapping[str, float] | None = None,
    prior: Mapping[str, str] | None = None,
    start: Mapping[str, float] | None = None,
    errors: str = "lognormal",
    vary: Mapping[str, str] | None = None,
    scatter: Names = "auto",
    correction: Names | None = None,
    level: float = DEFAULT_LEVEL,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool | Progress = True,
    **reading: Unpack[Reading],
) -> Comparison:
    """Rank forms by how well they predict runs that they were not fitted to.

    Each form is refitted without one group at a time, and scored by

        elpd = sum over rows i of ln p(y_i | the rows outside i's group).

    Parameters
    ----------
    data : str, Path, DataFrame or dict
        A bundled table's name, a file, or columns. A column is in SI unless its header has a unit.
    forms, *more_forms : str, Path or a list of them
        As for `corrfit.fit`. A published set (`name@set`) keeps its coefficients, and a fit or its
        file stays as it is. No form is then scored on the rows that such a fit has seen.
    group : str, optional
        The column whose rows are held out together. With none, single rows are.
    solve_for : str, optional
        "T_w", "dT_sat", "dT_cond", "dT" or "q": score that, solved for as in design.
    fitted : str
        With `solve_for`: whether each form is fitted as "tabulated", "solved" as by
        `corrfit.fit(solve_for=...)`, or "both" ways.
    by : str, optional
        Also rank within each label of this column, or each fifth of a numeric one.
    folds : int, optional
        By default one a group, or 10 above 40 groups.
    fix, prior, start, vary : dict, optional
        As for `corrfit.fit`, for each refitted form that has the coefficient.
    errors, scatter, level, seed, progress
        As for `corrfit.fit`.
    correction : str or list, optional
        As for `corrfit.fit`. Each form is then ranked with and without it.
    executor : concurrent.futures.Executor, optional
        Runs the fits. Any gives the same result.
    **reading
        How to read `data`, as for `corrfit.fit`.

    Returns
    -------
    Comparison
        With the `ranking`, the `verdict`, the `best` fit and the `stack` of [1]_.

    Examples
    --------
    On a synthetic table whose true form has a plateau:

    >>> forms = ["lockhart-martinelli", "lockhart-martinelli-plateau"]
    >>> corrfit.compare("chiyoda-synthetic", forms, folds=2).best.name
    'lockhart-martinelli-plateau'

    References
    ----------
    .. [1] Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. (2018), "Using stacking to average
       Bayesian predictive distributions", Bayesian Analysis 13, 917-1007.
    """
    check_level(level)
    check_seed(seed)
    check_unknown(solve_for)
    say, table = reporter(progress), read_rows(data, None, group, **reading)
    shared = Options(
        fix or {},
        prior or {},
        start or {},
        vary or {},
        errors,
        group_column(table, group),
        scatter,
        correction,
    )
    table = labelled(table, shared)
    specs = [
        *(forms if isinstance(forms, Iterable) and not isinstance(forms, str) else [forms]),
        *more_forms,
    ]
    failed: dict[str, str] = {}
    given = [(spec, frozen(spec)) for spec in specs]
    saved, is_seen = _frozen([fit for _, fit in given if fit], table, shared.group, failed)
    loaded = load_forms([spec for spec, fit in given if not fit], table, shared, failed)
    if not (loaded or saved):
        raise nothing_left(failed) if failed else InputError("Give at least one form to compare.")
    seen = table.rows[is_seen]
    skip = table.skips_bad_rows
    if loaded:
        suited, table = along.for_table(list(loaded.values()), table, skip)
        loaded = dict(zip(loaded, suited, strict=True))
    physical = common_response(loaded | {name: fit.form for name, fit in saved.items()}, table)
    loaded = as_fitted(loaded, fitted, solve_for, table, shared, failed)
    table, entries = enter(loaded, table, shared, physical, solve_for, skip, failed, saved)
    first = next(iter(entries.values()))
    by, derived = _column_to_rank_by(by, first.rows.table) if by else (None, {})
    for line in table.notes:
        say(line)
    held, method = _split([*entries.values()], folds, shared.group)
    if shared.group is None:
        in_place_of_psis, (held, method) = (held, method), ([], PSIS)
    runner = Runner(executor or InOrder(), level, seed)
    whole, refits = {}, {}
    fresh = {name: entry for name, entry in entries.items() if name not in saved}
    for number, (name, entry) in enumerate(fresh.items(), start=1):
        say(f"Fitting {name} ({number} of {len(fresh)}){f', {method}' if held else ''} ...")
        parts = entry.form, [*entry.ways.values()], entry.rows, entry.problem
        whole[name] = runner.executor.submit(
            fit_rows, *parts, level, seed, reading.get("where"), silent
        )
        refits[name] = runner.refit(entry, held)
    if not held and len(in_place_of_psis[0]) > 1 and any(map(_is_tuned, whole.values())):
        held, method = in_place_of_psis
        say(f"Refitting, {method} ...")
        refits = {name: runner.refit(entry, held) for name, entry in fresh.items()}
    fits, scores, notices = {}, {}, list(table.notices)
    for name, entry in entries.items():
        try:
            own = [Fit.of(saved[name])] if name in saved else whole[name].result()
            scored = [(f, *runner.score(entry, f, refits.get(name, []))) for f in own]
        except Exception as error:  # Whatever sinks one form must not sink the others.
            failed[name] = str(error) or type(error).__name__
            continue
        for fit, frame, doubts in scored:
            fits[fit.name], scores[fit.name] = fit, frame
            notices += doubts + _relevant(fit, scored[0][0], table, solve_for)
    if not fits:
        raise nothing_left(failed)
    notices += [
        Notice("form-failed", f"{name} is not ranked: {why}") for name, why in failed.items()
    ]
    labels = {shared.group: first.rows.groups} if shared.group else {}
    is_new = ~np.isin(table.rows, seen)
    result = Comparison(
        fits,
        {name: frame[is_new].reset_index(drop=True) for name, frame in scores.items()},
        table.frame().assign(**labels, **derived)[is_new].reset_index(drop=True),
        first.target.quantity,
        solve_for,
        shared.group,
        method,
        failed,
        list(dict.fromkeys(notices)),
        level,
        by,
    )
    announce(result.warnings)
    return result


def _frozen(
    fits: list[FitRecord], table: Table, group: str | None, failed: dict[str, str]
) -> tuple[dict[str, FitRecord], Array]:
    """By name, the saved fits that these rows can test; and the rows that any of them has seen."""
    saved, is_seen = {}, np.zeros(len(table), bool)
    for fit in fits:
        if fit.name in saved:
            raise InputError(f"{fit.name} is listed twice. Give each fit once, under its own name.")
        if ((own := seen_by(fit, table, group)) | is_seen).all():
            failed[fit.name] = (
                "It was fitted to all these rows, so they cannot test it. Give its form instead, "
                "which is then refitted without each group."
            )
            continue
        if own.any():
            table.warn(seen_notice(fit.name, table, own, "No form is scored on those."))
        saved[fit.name], is_seen = fit, is_seen | own
    return saved, is_seen


def _split(entries: list[Entry], count: int | None, column: str | None) -> tuple[list[Array], str]:
    """The rows of each fold, and the method in words."""
    groups, measured = entries[0].rows.groups, entries[0].target.measured
    labels = 0 if groups is None else len(set(groups))
    if groups is None and count is not None:
        raise InputError("--folds splits groups, so it needs --group.")
    if labels == 1:
        raise InputError(f"All rows share one {column}, so none can be held out. Use --group none.")
    if count is not None and count < 2:
        raise InputError(f"--folds must be at least 2, not {count}.")
    inputs = {
        n: own.rows.quantities.values[n] for own in entries for n in own.rows.curve.form.inputs
    }
    most = count or (labels if 0 < labels <= MOST_FOLDS else DEFAULT_FOLDS)
    parts = Folds.of(groups, measured, inputs, most).parts
    return parts, described(len(parts), column, labels)


def _is_tuned(whole: Future[list[Fit]]) -> bool:
    """PSIS cannot undo what is learned after sampling."""
    fits = [] if whole.exception() else whole.result()
    return any(fit.scatter_effects or fit.residual.trial for fit in fits)


def _relevant(fit: Fit, plain: Fit, table: Table, solve_for: str | None) -> list[Notice]:
    """`plain` is the fit without a correction, whose warnings are not given twice."""
    notices = []
    for notice in fit.warnings:
        is_of_form = notice in plain.warnings
        if (
            notice in table.notices
            or (is_of_form and fit is not plain and notice.code != "not-converged")
            or notice.code == "prior-sensitive"
            or (notice.code == "circular" and solve_for and is_of_form)
        ):
            continue
        about_all = is_of_form and notice.code in ("few-groups", "circular")
        notices.append(notice if about_all else notice.about(fit.name))
    return notices


def _column_to_rank_by(by: str, table: Table) -> tuple[str, dict[str, Array]]:
    """Its name, and its values if it has to be derived."""
    quantities = Quantities(table)
    if by in QUANTITIES and by not in table and quantities.has(by):
        return by, {by: quantities.get(by, False)}
    return table.require(by, "--by"), {}
