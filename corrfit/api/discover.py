"""`corrfit.discover`: searching for a short equation."""

from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import numpy as np
from threadpoolctl import threadpool_limits

from corrfit.api.display import Showable
from corrfit.api.fit import fit_rows
from corrfit.api.reading import Reading, check_seed, group_column, read_rows
from corrfit.api.results import Fit
from corrfit.comparison.running import InOrder, described
from corrfit.discovery import outcome
from corrfit.discovery.inputs import bare_form, is_bare
from corrfit.discovery.posing import Posed, Request, checked, posed
from corrfit.discovery.record import DiscoveryRecord
from corrfit.discovery.selection import Search, chosen_size
from corrfit.discovery.writing import FOUND
from corrfit.errors import InputError, listing
from corrfit.files import PathLike, make_folder, write_text
from corrfit.fitting.options import Names, Options, listed
from corrfit.fitting.rows import chosen_on, labelled, review
from corrfit.levels import DEFAULT_LEVEL, check_level
from corrfit.models import catalogue
from corrfit.models.form import Form
from corrfit.models.lookup import FormSpec, load_form
from corrfit.models.solving.balances import check_unknown, is_burnout
from corrfit.models.solving.curve import for_question
from corrfit.progress import Progress, announce, reporter
from corrfit.tables.channels.inlet import with_subcooling
from corrfit.tables.channels.runs import has_only_end_pressures
from corrfit.tables.opening import Data
from corrfit.tables.table import Table
from corrfit.tables.usable import on_usable_rows
from corrfit.uncertainty.posing import checked_rows, pose
from corrfit.uncertainty.searched import Searched

FEWEST_GROUPS, ROWS_A_COEFFICIENT = 4, 4
FILES = ("fit.nc", "ladder.csv", "ladder.png", "report.html", outcome.RECOMMENDED)


class Discovery(DiscoveryRecord[Fit], Showable):
    """Made by `corrfit.discover`."""

    def save(self, folder: PathLike) -> None:
        """Write each equation as a form file, `fit.nc`, the ladder, its plot and a report.

        Parameters
        ----------
        folder : str or Path
            It is made if need be. The equations of an earlier search in it are replaced.
        """
        from corrfit.reporting import plots
        from corrfit.reporting.sheets import write_table

        folder = make_folder(folder)
        names = [rung.form.name for rung in self.rungs]
        for rung, name in zip(self.rungs, names, strict=True):
            write_text(folder / name, catalogue.as_toml(rung.form.record))
        for old in earlier_rungs(folder):
            if old.name not in names:
                old.unlink()
        self.fit.save(folder / "fit.nc")
        ladder = self.ladder.assign(**{"flags": "synthetic"} if self.is_synthetic else {})
        ladder.attrs = {"computed": list(ladder)}
        write_table(ladder, folder / "ladder.csv")
        plots.save(self.plot(), folder / "ladder.png")
        self.report(folder / "report.html")


def earlier_rungs(folder: Path) -> list[Path]:
    return sorted(folder.glob(outcome.OTHER.replace("{:02d}", "[0-9][0-9]")))


def discover(
    data: Data,
    form: FormSpec,
    *,
    inputs: Names | None = None,
    max_coefficients: int = 30,
    increasing: Names = (),
    decreasing: Names = (),
    group: str | None = None,
    solve_for: str | None = None,
    level: float = DEFAULT_LEVEL,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool | Progress = True,
    **reading: Unpack[Reading],
) -> Discovery:
    """Search for factors that improve a form, and recommend a short equation.

    The form is multiplied, one at a time, by whichever predicts unseen groups best of

        x^a,    x^(b ln y),    (1 + c x^p y^q ...)^n.

    Parameters
    ----------
    data : str, Path, DataFrame, dict or list
        As for `corrfit.fit`.
    form : str or Path
        As for `corrfit.fit`, or just a response such as "Nu", which starts from a power law.
    inputs : str or list, optional
        What the factors may read. By default the form's own inputs and the standard dimensionless
        groups that the table allows, less any that give the response away.
    max_coefficients : int
        The most that an equation may have, the form's own included.
    increasing, decreasing : str or list
        Quantities with which the response must never fall, or never rise.
    group, solve_for, level, seed, progress
        As for `corrfit.fit`.
    executor : concurrent.futures.Executor, optional
        Runs the searches. Any gives the same result.
    **reading
        How to read `data`, as for `corrfit.fit`.

    Returns
    -------
    Discovery
        With the `equation`, its `fit`, the `ladder`, and the `error` and `coverage` of the whole
        search on groups that it had not seen.

    Notes
    -----
    Each fold repeats the search and its choice of size, by nested cross-validation [1]_. The
    fit's bands rest on those errors.

    Examples
    --------
    >>> found = corrfit.discover("chiyoda-synthetic", "lockhart-martinelli", max_coefficients=5)
    >>> found.ladder["coefficients"].iloc[0].item(), found.coefficients > 2
    (2, True)

    References
    ----------
    .. [1] Varma, S. and Simon, R. (2006), "Bias in error estimation when using cross-validation
       for model selection", BMC Bioinformatics 7, 91.
    """
    check_level(level)
    check_seed(seed)
    check_unknown(solve_for)
    trends = _trends(increasing, decreasing)
    say, table = reporter(progress), read_rows(data, None, group, **reading)
    options = Options(group=group_column(table, group))
    table = labelled(table, options)
    bare = is_bare(form, table)
    start = bare_form(form, table) if bare else load_form(form, table)
    if start.response == "f" and has_only_end_pressures(table):
        raise InputError(
            f"{table.source} has only end pressures, and a search needs f itself in each row. "
            "`corrfit fit` and `corrfit compare` take such a table."
        )
    if is_burnout(start):
        table = with_subcooling(table)
    named = None if inputs is None else listed("inputs", inputs)
    request = Request(named, trends, solve_for or start.solve_for, bare)
    table.warn(*chosen_on(start, table))
    start = _as_start(start, options)
    found, _ = on_usable_rows(
        table, lambda t: checked(start, t, options, request), table.skips_bad_rows
    )
    with threadpool_limits(1):
        search = _search(posed(*found, options, request), max_coefficients, options.group)
        for line in search.posed.rows.table.notes:
            say(line)
        result = _searched(search, options, level, seed, reading.get("where"), executor, say)
    announce(result.warnings)
    return result


def _trends(increasing: Names, decreasing: Names) -> dict[str, int]:
    up = listed("increasing", increasing) if increasing else ()
    down = listed("decreasing", decreasing) if decreasing else ()
    if both := set(up) & set(down):
        raise InputError(f"{listing(sorted(both))} cannot be both --increasing and --decreasing.")
    return dict.fromkeys(up, 1) | dict.fromkeys(down, -1)


def _as_start(form: Form, options: Options) -> Form:
    """A published set keeps its numbers."""
    form = form.with_fixed(options.checked(form).fix)
    record = {key: value for key, value in form.record.items() if key != "solve_for"}
    return replace(form, chosen=None, record=record)


def _search(found: Posed, most: int, group: str | None) -> Search:
    rows, form = found.rows, found.writer.form
    if not isinstance(most, int | np.integer) or most < max(len(form.coefficients), 1):
        raise InputError(
            f"--max-coefficients is a whole number, and here at least "
            f"{max(len(form.coefficients), 1)}, not {most}. It counts the form's own."
        )
    if rows.groups is not None and (count := len(set(rows.groups))) < FEWEST_GROUPS:
        raise InputError(
            f"{rows.table.source} has {count} values of {group}, and a search needs "
            f"{FEWEST_GROUPS} to choose a size and then test it. Use a finer --group, or `corrfit "
            "fit`."
        )
    needed = ROWS_A_COEFFICIENT * (len(form.coefficients) + 2)
    if len(rows.table) < needed:
        raise InputError(
            f"{rows.table.source} has {len(rows.table)} usable rows, and a search from this form "
            f"needs {needed}. Use `corrfit fit`."
        )
    rows.table.note(f"The factors may read {listing(found.inputs, 30)}.")
    if found.spare:
        rows.table.note(f"To let them read {listing(found.spare)} too, list all with --inputs.")
    values = {name: rows.quantities.values[name] for name in rows.curve.form.inputs}
    groups = (
        None if rows.groups is None else np.unique(rows.groups.astype(str), return_inverse=True)[1]
    )
    search = Search(found, min(int(most), len(rows.table) // ROWS_A_COEFFICIENT), groups, values)
    if len(search.folds) < FEWEST_GROUPS:
        raise InputError(
            f"The rows of {rows.table.source} have too few distinct inputs for a search."
        )
    return search


def _searched(
    search: Search,
    options: Options,
    level: float,
    seed: int,
    where: str | None,
    executor: Executor | None,
    say: Progress,
) -> Discovery:
    paths = search.paths(executor or InOrder(), say)
    if not search.objective(search.without(())).holds_trend(paths[()][0]):
        raise InputError(
            "No equation of this size holds those trends. Allow more coefficients or other "
            "--inputs, or start from another form."
        )
    say("Choosing a size in each fold ...")
    folds = [search.outer_fold(paths, fold) for fold in range(len(search.folds))]
    held_out, residuals = outcome.held_out(search, folds, level), search.by_size(paths, ())
    rungs = outcome.rungs(search, paths[()], residuals, chosen_size(residuals, search.folds))
    form = next(rung.form for rung in rungs if rung.is_recommended)
    searched = Searched(
        form.published(FOUND),
        np.log(held_out["measured"] / held_out["median"]).to_numpy(),
        outcome.curve_variance(search, folds),
    )
    say(f"Fitting the recommended equation, with {len(form.coefficients)} coefficients ...")
    fit = _fitted(form, search.posed.rows.table, options, searched, level, seed, where, say)
    method = described(len(search.folds), options.group, search.folds.group_count)
    sizes = outcome.by_size(paths[()], residuals)
    return Discovery(rungs, fit, held_out, sizes, search.posed.inputs, method, fit.warnings)


def _fitted(
    form: Form,
    table: Table,
    options: Options,
    searched: Searched,
    level: float,
    seed: int,
    where: str | None,
    say: Progress,
) -> Fit:
    options = options.checked(form)
    form = for_question(form, None, table, options.fix)
    rows = checked_rows(form, table, options)
    review(form, rows, is_searched=True)
    problem = pose(form, rows, replace(options, start=searched.values))
    return fit_rows(form, [options], rows, problem, level, seed, where, say, searched)[0]
