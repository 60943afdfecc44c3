"""`corrfit.compare`: fitting several forms and scoring each on rows that it has not seen."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, Unpack

import numpy as np
import pandas as pd

from corrfit.datasets.derive import Quantities
from corrfit.datasets.opening import Data
from corrfit.datasets.table import Table
from corrfit.errors import InputError, MissingColumn, Notice, UnreadableCells, listing, unknown_name
from corrfit.fitting import heldout
from corrfit.fitting.balances import UNKNOWNS
from corrfit.fitting.comparison import Comparison
from corrfit.fitting.curve import Array, Arrays, Curve
from corrfit.fitting.predictor import DEFAULT_LEVEL
from corrfit.fitting.progress import Progress, announce, reporter, silent
from corrfit.fitting.refit import fit_problem, review
from corrfit.fitting.result import Fit
from corrfit.fitting.rows import (
    Reading,
    check_level,
    check_seed,
    group_column,
    on_usable_rows,
    read_rows,
)
from corrfit.fitting.setup import Options, Rows, build_problem, check_rows, labelled
from corrfit.models.form import Form
from corrfit.models.lookup import FormSpec, load_form
from corrfit.physics.quantities import RESTATES

MOST_SINGLE_GROUPS = 40
DEFAULT_FOLDS = 10
HIGH_PARETO_K = 0.7
MOST_REFITS = 50


@dataclass
class _Entry:
    form: Form
    options: Options
    rows: Rows
    target: heldout.Target
    start: Arrays


class _InOrder(Executor):
    """Runs each job as it is submitted."""

    def submit(self, job: Any, /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(job(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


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
    loaded = _load(specs, table, shared, failed)
    physical = _common_response(loaded, table)
    table, entries = _enter(
        loaded, table, shared, physical, solve_for, reading.get("skip_bad_rows", False), failed
    )
    for line in table.notes:
        say(line)
    groups = next(iter(entries.values())).rows.groups
    held, method = _folds(groups, folds, seed, shared.group)
    pool = executor or _InOrder()

    def submit_folds(entry: _Entry, parts: list[Array]) -> list[tuple[Array, Future[Any]]]:
        seeds = np.random.SeedSequence(seed).generate_state(len(parts)).tolist()
        jobs = (
            heldout.hold_out(entry.target, rows, entry.start, s, level)
            for rows, s in zip(parts, seeds, strict=True)
        )
        return [
            (rows, pool.submit(heldout.run_fold, job))
            for rows, job in zip(parts, jobs, strict=True)
        ]

    pending = {}
    for number, (name, e) in enumerate(entries.items(), start=1):
        say(f"Fitting {name} ({number} of {len(entries)}), {method} ...")
        whole = pool.submit(
            fit_problem,
            e.form,
            e.options,
            e.rows,
            e.target.problem,
            e.start,
            level,
            seed,
            reading.get("where"),
            silent,
        )
        pending[name] = whole, submit_folds(e, held)
    fits, held_out, notices = {}, {}, list(table.notices)
    for name, (whole, refits) in pending.items():
        entry = entries[name]
        try:
            fit: Fit = whole.result()
            scored = np.full((len(table), len(heldout.COLUMNS)), np.nan)
            if not held:
                scored, k = heldout.importance_sampled(entry.target, fit.posterior, level)
                doubtful = [row for row in np.argsort(-k) if k[row] > HIGH_PARETO_K]
                refits = submit_folds(entry, [np.array([row]) for row in doubtful[:MOST_REFITS]])
                if len(doubtful) > MOST_REFITS:
                    notices.append(
                        Notice(
                            "not-converged",
                            f"{name}: {len(doubtful) - MOST_REFITS} rows with a high Pareto k "
                            "were not refitted, so its score is optimistic.",
                        )
                    )
            unconverged = 0
            for rows, future in refits:
                scored[rows], converged = future.result()
                unconverged += not converged
        except Exception as error:  # Whatever sinks one form must not sink the others.
            failed[name] = str(error) or type(error).__name__
            continue
        if unconverged:
            notices.append(
                Notice(
                    "not-converged",
                    f"{name}: {unconverged} of {len(refits)} held-out refits did not converge, so "
                    "its score is rough.",
                )
            )
        fits[name] = fit
        held_out[name] = pd.DataFrame(scored, columns=list(heldout.COLUMNS)).assign(
            measured=entry.target.measured
        )
        notices += _relevant(name, fit, table, solve_for)
    if not fits:
        raise _nothing_left(failed)
    notices += [
        Notice("form-failed", f"{name} is not ranked: {why}") for name, why in failed.items()
    ]
    frame = table.frame().assign(**({shared.group: groups} if shared.group else {}))
    first = next(iter(entries.values()))
    quantity = (
        heldout.design_trials(first.target.problem.curve, first.rows, solve_for)[0].balance.variable
        if solve_for
        else physical
    )
    result = Comparison(
        fits,
        held_out,
        frame,
        quantity,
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


def _nothing_left(failed: dict[str, str]) -> InputError:
    return InputError(
        "\n".join(["No form could be scored.", *(f"{n}: {why}" for n, why in failed.items())])
    )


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


def _load(
    specs: list[FormSpec], table: Table, shared: Options, failed: dict[str, str]
) -> dict[str, Form]:
    """A misspelt catalogue name is an error; an equation that the table cannot serve only fails."""
    forms = {}
    for spec in specs:
        try:
            form = load_form(spec, table, shared.named)
        except MissingColumn as error:
            failed[str(spec)] = str(error)
            continue
        if form.name in forms:
            raise InputError(f"{form.name} is listed twice. Give each form once.")
        forms[form.name] = form
    if not forms:
        raise _nothing_left(failed) if failed else InputError("Give at least one form to compare.")
    coefficients = {
        name for form in forms.values() if not form.chosen for name in form.coefficients
    }
    for name in (
        shared.named
        - coefficients
        - {"scatter", "sigma", "dof"}
        - {f"{n}_spread" for n in shared.vary}
    ):
        raise unknown_name("coefficient", name, sorted(coefficients))
    return forms


def _common_response(forms: dict[str, Form], table: Table) -> str:
    responses = {form.response for form in forms.values()}
    physical = {RESTATES.get(response, response) for response in responses}
    if len(physical) > 1:
        what = listing(
            f"{name} predicts {RESTATES.get(f.response, f.response)}" for name, f in forms.items()
        )
        raise InputError(f"These forms predict different things: {what}. Compare them separately.")
    name = physical.pop()
    return responses.pop() if len(responses) == 1 and not Quantities(table).has(name) else name


def _own_options(form: Form, shared: Options) -> Options:
    others = (
        shared.named
        - {"scatter", "sigma", "dof"}
        - (set() if form.chosen else {n for c in form.coefficients for n in (c, f"{c}_spread")})
    )

    def own[T](given: Mapping[str, T]) -> dict[str, T]:
        return {name: value for name, value in given.items() if name not in others}

    return replace(
        shared,
        fix=own(shared.fix),
        prior=own(shared.prior),
        start=own(shared.start),
        vary=own(shared.vary),
    ).checked(form)


def _enter(
    forms: dict[str, Form],
    table: Table,
    shared: Options,
    physical: str,
    solve_for: str | None,
    skip: bool,
    failed: dict[str, str],
) -> tuple[Table, dict[str, _Entry]]:
    """The rows that every form can take, and each form made ready on exactly those."""
    options = {name: _own_options(form, shared) for name, form in forms.items()}

    def checked(name: str, part: Table) -> Rows:
        rows = check_rows(forms[name], part, options[name])
        if solve_for:
            heldout.design_trials(
                Curve(forms[name].with_fixed(options[name].fix), shared.errors), rows, solve_for
            )
        else:
            rows.quantities.get(physical, False)
        return rows

    usable = {}
    for name in forms:
        scratch = replace(table, notices=[])
        try:
            _, kept = on_usable_rows(scratch, partial(checked, name), skip, form=name)
            if 2 * len(kept) < len(table):
                raise InputError(
                    f"It can take only {len(kept)} of {len(table)} rows. "
                    f"{scratch.notices[-1].message}"
                )
        except UnreadableCells:
            raise
        except InputError as error:
            failed[name] = str(error)
            continue
        usable[name] = kept
        for notice in scratch.notices:
            table.warn(notice)
    if not usable:
        raise _nothing_left(failed)
    common = reduce(np.intersect1d, usable.values())
    if len(common) < len(table):
        table.warn(
            Notice(
                "rows-skipped",
                f"Every form is scored on the same {len(common)} of {len(table)} rows.",
            )
        )
    table, entries = table.take(common), {}
    for name in usable:
        try:
            rows = checked(name, table)
            review(forms[name], rows)
            problem, start = build_problem(forms[name], rows, options[name])
            target = (
                heldout.design_target(problem, rows, solve_for)
                if solve_for
                else heldout.Target(problem, rows.quantities.get(physical, False))
            )
            entries[name] = _Entry(forms[name], options[name], rows, target, start)
        except InputError as error:
            failed[name] = str(error)
    if not entries:
        raise _nothing_left(failed)
    if any(
        not np.array_equal(e.target.measured, next(iter(entries.values())).target.measured)
        for e in entries.values()
    ):
        raise InputError(
            "Some of these forms measure the wall from T_sat and others from T_b. Solve for "
            "dT_sat or dT."
        )
    return table, entries


def _folds(
    groups: Array | None, count: int | None, seed: int, column: str | None
) -> tuple[list[Array], str]:
    """The rows of each fold, and the method in words. With no groups there are no folds."""
    if groups is None:
        if count is not None:
            raise InputError("--folds splits groups, so it needs --group.")
        return [], "leaving out one row at a time (PSIS-LOO)"
    labels, codes = np.unique(groups.astype(str), return_inverse=True)
    if len(labels) < 2:
        raise InputError(f"All rows share one {column}, so none can be held out. Use --group none.")
    if count is not None and count < 2:
        raise InputError(f"--folds must be at least 2, not {count}.")
    count = min(
        count or (len(labels) if len(labels) <= MOST_SINGLE_GROUPS else DEFAULT_FOLDS), len(labels)
    )
    fold_of = np.random.default_rng(seed).permutation(len(labels)) % count
    method = (
        f"holding out one {column} at a time ({count} folds)"
        if count == len(labels)
        else f"holding out whole groups ({len(labels)} values of {column} in {count} folds)"
    )
    return [np.flatnonzero(fold_of[codes] == fold) for fold in range(count)], method
