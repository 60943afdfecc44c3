"""`corrfit.fit`: from a form and a table to a `Fit`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Unpack

from corrfit.api.reading import Reading, check_seed, group_column, read_rows
from corrfit.api.results import Fit
from corrfit.fitting.building import build_problem
from corrfit.fitting.options import Names, Options
from corrfit.fitting.problem import Problem
from corrfit.fitting.refit import Settings, refit
from corrfit.fitting.rows import Rows, check_enough_rows, check_rows, labelled, review
from corrfit.levels import DEFAULT_LEVEL, check_level
from corrfit.models import along
from corrfit.models.form import Form
from corrfit.models.lookup import FormSpec, load_form
from corrfit.prediction.design_error import design_error
from corrfit.progress import Progress, announce, reporter
from corrfit.tables.opening import Data
from corrfit.tables.usable import on_usable_rows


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
    scatter: Names = "auto",
    correction: Names | None = None,
    level: float = DEFAULT_LEVEL,
    seed: int = 0,
    progress: bool | Progress = True,
    **reading: Unpack[Reading],
) -> Fit:
    """Refit a form to a table.

    `form` is a catalogue name, a TOML file or an equation; `data` a bundled name, a file or a
    DataFrame. `group` names the column whose rows share a run, day or rig: intervals and bands then
    hold for a new one. `scatter` ("auto", "constant" or names) says what the band's width may
    follow, and `correction` ("auto" or names) adds a learned factor to the form. The other
    arguments mirror the flags of `corrfit fit`.

    >>> fit("Nu = C * Re**m * Pr**0.4", "rig.csv", group="run", prior={"m": "Normal(0.8, 0.1)"})
    """
    check_level(level)
    check_seed(seed)
    say = reporter(progress)
    options = Options(
        fix or {}, prior or {}, start or {}, vary or {}, errors, None, scatter, correction
    )
    loaded, options, rows = prepare(form, data, options, group, reading)
    for line in rows.table.notes:
        say(line)
    say(f"Fitting {loaded.name} to {len(rows.table):,} rows of {rows.table.source} ...")
    check_enough_rows(loaded, rows.table, options)
    problem = build_problem(loaded, rows, options)
    (result,) = fit_rows(
        loaded, [options], rows, problem, Settings(level, seed, reading.get("where"), say)
    )
    announce(result.warnings)
    return result


def prepare(
    form: FormSpec, data: Data, options: Options, group: str | None, reading: Reading
) -> tuple[Form, Options, Rows]:
    """Everything up to sampling: the form, the checked options and the checked rows."""
    table = read_rows(data, None, group, **reading)
    loaded = load_form(form, table, options.named)
    options = replace(options, group=group_column(table, group)).checked(loaded)
    skip = reading.get("skip_bad_rows", False)
    (loaded,), table = along.for_table([loaded], labelled(table, options), skip)
    rows, _ = on_usable_rows(table, lambda t: check_rows(loaded, t, options), skip)
    review(loaded, rows)
    return loaded, options, rows


def fit_rows(
    form: Form, ways: list[Options], rows: Rows, problem: Problem, settings: Settings
) -> list[Fit]:
    fits = [Fit.of(record) for record in refit(form, ways, rows, problem, settings)]
    for fitted in fits:
        fitted.design_error = design_error(fitted, rows)
    return fits
