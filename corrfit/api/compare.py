"""`corrfit.compare`: fitting several forms and scoring each on rows that it has not seen."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from corrfit.api.fit import fit_rows
from corrfit.api.reading import Reading, check_seed, group_column, read_rows
from corrfit.api.results import Comparison, Fit
from corrfit.arrays import Array
from corrfit.comparison import held_out
from corrfit.comparison.entries import Entry, common_response, enter, load_forms, nothing_left
from corrfit.comparison.folds import split
from corrfit.errors import InputError, Notice, unknown_name
from corrfit.fitting.options import Options
from corrfit.fitting.rows import labelled
from corrfit.levels import DEFAULT_LEVEL, check_level
from corrfit.models.lookup import FormSpec
from corrfit.prediction.balances import UNKNOWNS
from corrfit.progress import Progress, announce, reporter, silent
from corrfit.tables.opening import Data
from corrfit.tables.table import Table

HIGH_PARETO_K = 0.7
MOST_REFITS = 50


class _InOrder(Executor):
    """Runs each job as it is submitted."""

    def submit(self, job: Any, /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(job(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


Refits = list[tuple[Array, Future[Any]]]


@dataclass(frozen=True)
class _Runner:
    executor: Executor
    level: float
    seed: int
    where: str | None

    def fit(self, entry: Entry) -> Future[Fit]:
        parts = entry.form, entry.options, entry.rows, entry.target.problem, entry.start
        return self.executor.submit(fit_rows, *parts, self.level, self.seed, self.where, silent)

    def refit(self, entry: Entry, held: list[Array]) -> Refits:
        """One refit without each set of rows. Its seed does not depend on where it runs."""
        seeds, refits = np.random.SeedSequence(self.seed).generate_state(len(held)).tolist(), []
        for rows, seed in zip(held, seeds, strict=True):
            fold = held_out.hold_out(entry.target, rows, entry.start, seed, self.level)
            refits.append((rows, self.executor.submit(held_out.run_fold, fold)))
        return refits

    def score(self, entry: Entry, fit: Fit, refits: Refits) -> tuple[pd.DataFrame, list[str]]:
        """Every row's held-out scores, and any reasons to doubt them. No refits means PSIS-LOO."""
        scored, doubts = np.full((fit.rows, len(held_out.COLUMNS)), np.nan), []
        if not refits:
            scored, k = held_out.importance_sampled(entry.target, fit.posterior, self.level)
            doubtful = [np.array([row]) for row in np.argsort(-k) if k[row] > HIGH_PARETO_K]
            refits = self.refit(entry, doubtful[:MOST_REFITS])
            if left := len(doubtful[MOST_REFITS:]):
                doubts.append(f"{left} rows with a high Pareto k were not refitted.")
        unconverged = 0
        for rows, future in refits:
            scored[rows], converged = future.result()
            unconverged += not converged
        if unconverged:
            doubts.append(f"{unconverged} of {len(refits)} refits did not converge.")
        frame = pd.DataFrame(scored, columns=list(held_out.COLUMNS))
        return frame.assign(measured=entry.target.measured), doubts


def compare(
    data: Data,
    forms: FormSpec | Iterable[FormSpec],
    *more_forms: FormSpec,
    group: str | None = None,
    solve_for: str | None = None,
    by: str | None = None,
    folds: int | None = None,
    fix: Mapping[str, float] | None = None,
    prior: Mapping[str, str] | None = None,
    start: Mapping[str, float] | None = None,
    errors: str = "lognormal",
    vary: Mapping[str, str] | None = None,
    level: float = DEFAULT_LEVEL,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool | Progress = True,
    **reading: Unpack[Reading],
) -> Comparison:
    """Rank forms by how they predict groups, or rows, that they were not fitted to.

    A published set (`name@set`) competes with its coefficients fixed. With `solve_for`, forms are
    ranked in design conditions. `fix`, `prior`, `start` and `vary` apply to each refitted form
    that has the coefficient. Any `concurrent.futures` executor gives the same result.
    """
    check_level(level)
    check_seed(seed)
    if solve_for is not None and solve_for not in UNKNOWNS:
        raise InputError(f"--solve-for: {unknown_name('quantity', solve_for, UNKNOWNS)}")
    say, table = reporter(progress), read_rows(data, **reading)
    shared = Options(
        fix or {}, prior or {}, start or {}, vary or {}, errors, group_column(table, group)
    )
    table = labelled(table, shared)
    by = by and table.require(by, "--by")
    specs = [
        *(forms if isinstance(forms, Iterable) and not isinstance(forms, str) else [forms]),
        *more_forms,
    ]
    failed: dict[str, str] = {}
    loaded = load_forms(specs, table, shared, failed)
    physical = common_response(loaded, table)
    table, entries = enter(
        loaded, table, shared, physical, solve_for, reading.get("skip_bad_rows", False), failed
    )
    for line in table.notes:
        say(line)
    first = next(iter(entries.values()))
    held, method = split(first.rows.groups, folds, seed, shared.group)
    runner = _Runner(executor or _InOrder(), level, seed, reading.get("where"))
    pending = {}
    for number, (name, entry) in enumerate(entries.items(), start=1):
        say(f"Fitting {name} ({number} of {len(entries)}), {method} ...")
        pending[name] = runner.fit(entry), runner.refit(entry, held)
    fits, scores, notices = {}, {}, list(table.notices)
    for name, (whole, refits) in pending.items():
        try:
            fit = whole.result()
            scores[name], doubts = runner.score(entries[name], fit, refits)
        except Exception as error:  # Whatever sinks one form must not sink the others.
            failed[name] = str(error) or type(error).__name__
            continue
        fits[name] = fit
        notices += [Notice("not-converged", f"{name}: {doubt}") for doubt in doubts]
        notices += _relevant(name, fit, table, solve_for)
    if not fits:
        raise nothing_left(failed)
    notices += [
        Notice("form-failed", f"{name} is not ranked: {why}") for name, why in failed.items()
    ]
    frame = table.frame().assign(**({shared.group: first.rows.groups} if shared.group else {}))
    result = Comparison(
        fits,
        scores,
        frame,
        first.quantity,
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


def _relevant(name: str, fit: Fit, table: Table, solve_for: str | None) -> list[Notice]:
    notices = []
    for notice in fit.warnings:
        if (
            notice in table.notices
            or notice.code == "prior-sensitive"
            or (notice.code == "circular" and solve_for)
        ):
            continue
        about_all = notice.code in ("few-groups", "circular")
        notices.append(notice if about_all else Notice(notice.code, f"{name}: {notice.message}"))
    return notices
