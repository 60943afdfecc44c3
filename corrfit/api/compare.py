"""`corrfit.compare`: fitting several forms and scoring each on rows that it has not seen."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Unpack

from corrfit.api.fit import fit_rows
from corrfit.api.reading import Reading, check_seed, group_column, read_rows
from corrfit.api.results import Comparison, Fit
from corrfit.comparison.entries import common_response, enter, load_forms, nothing_left
from corrfit.comparison.folds import split
from corrfit.comparison.running import InOrder, Runner
from corrfit.errors import InputError, Notice, unknown_name
from corrfit.fitting.options import Options
from corrfit.fitting.refit import Settings
from corrfit.fitting.rows import labelled
from corrfit.levels import DEFAULT_LEVEL, check_level
from corrfit.models.lookup import FormSpec
from corrfit.prediction.balances import UNKNOWNS
from corrfit.progress import Progress, announce, reporter
from corrfit.tables.opening import Data
from corrfit.tables.table import Table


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
    runner = Runner(executor or InOrder(), level, seed)
    settings = Settings(level, seed, reading.get("where"))
    pending = {}
    for number, (name, entry) in enumerate(entries.items(), start=1):
        say(f"Fitting {name} ({number} of {len(entries)}), {method} ...")
        parts = entry.form, entry.options, entry.rows, entry.problem
        pending[name] = (
            runner.executor.submit(fit_rows, *parts, settings),
            runner.refit(entry, held),
        )
    fits, scores, notices = {}, {}, list(table.notices)
    for name, (whole, refits) in pending.items():
        try:
            fit = whole.result()
            scores[name], doubts = runner.score(entries[name], fit, refits)
        except Exception as error:  # Whatever sinks one form must not sink the others.
            failed[name] = str(error) or type(error).__name__
            continue
        fits[name] = fit
        notices += doubts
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
