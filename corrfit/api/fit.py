"""`corrfit.fit`: from a form and a table to a `Fit`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack, cast

from corrfit.api.campaign import pooling
from corrfit.api.reading import Reading, check_seed, group_column, read_rows
from corrfit.api.results import Fit
from corrfit.api.sources import saved_fit
from corrfit.fitting.options import Names, Options
from corrfit.fitting.rows import Rows, check_enough_rows, labelled, review
from corrfit.levels import DEFAULT_LEVEL, check_level
from corrfit.models import along
from corrfit.models.form import Form
from corrfit.models.lookup import FormSpec, load_form
from corrfit.models.solving.balances import check_unknown
from corrfit.models.solving.curve import for_question
from corrfit.progress import Progress, announce, reporter
from corrfit.tables.opening import Data
from corrfit.tables.table import Table
from corrfit.tables.usable import on_usable_rows
from corrfit.uncertainty.posing import checked_rows, pose


def fit(
    form: FormSpec | Fit,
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
    solve_for: str | None = None,
    level: float = DEFAULT_LEVEL,
    seed: int = 0,
    progress: bool | Progress = True,
    **reading: Unpack[Reading],
) -> Fit:
    """Refit a form's coefficients to a table, with intervals and bands that hold for a new run.

    With the default errors, row i is taken to be

        ln y_i = ln f(x_i; coefficients) + scatter * e_i,   e_i ~ Normal(0, 1).

    Parameters
    ----------
    form : str or Path
        A catalogue name, `name@set`, a TOML file, or an equation such as "Nu = C * Re^m". Or a fit,
        or its file: its own rows are then refitted with `data`, under its form and options.
    data : str, Path, DataFrame, dict or list
        A bundled table's name, a file, columns, or a list of such. A column is in SI unless its
        header has a unit.
    fix : dict, optional
        Coefficients to hold at a value: {"m": 0.8}.
    prior : dict, optional
        What is known of a coefficient beforehand: {"n": "Normal(0.4, 0.1)"}.
    start : dict, optional
        Where the search for a coefficient starts: {"C": 0.02}.
    errors : str
        "lognormal", "student" (on logs, for outliers) or "normal" (additive).
    group : str, optional
        The column whose rows share a run, day or rig. Without it the bands are too narrow.
        A bundled table brings its own, which "none" turns off.
    vary : dict, optional
        Coefficients that get a value for each label of a column: {"C": "fluid"}.
    scatter : str or list
        What the band's width follows: "auto", "constant" or some quantities.
    correction : str or list, optional
        "auto", or the quantities from which a further smooth factor is learned.
    solve_for : str, optional
        "T_w", "dT_sat", "dT_cond", "dT" or "q": solve the form for that inside the model, and
        take y as that. It gives the best design equation of the family, for that question only.
    level : float
        The level of intervals and bands, [-]
    seed : int
        The same seed gives the same result.
    progress : bool or callable
        False for silence, or a function that takes each message.
    **reading
        where : a condition on the rows, in SI: "fluid == 'R22' and q > 1e4".
        set : values for every row: {"fluid": "R134a", "D": "8.62 mm"}.
        map : the columns that hold quantities: {"h": "h_exp [kW/m2/K]"}.
        uncertainty : standard uncertainties: {"h": "5%", "T_w": "0.5 K"}.
        systematic : errors that all the readings of a sensor share: {"T_w": "0.1 K"}.
        define : quantities to add: {"Q": "Voltage * Current"}.
        rig : a rig file or a dict that holds any of these, or one for each table.
        physics : "single-phase", "boiling" or "condensing", if an equation leaves it open.
        columns, sheet, decimal, encoding : a file's column names, worksheet, mark and code page.
        skip_bad_rows, skip_hidden_rows : whether to leave such rows out, and list them.

    Returns
    -------
    Fit
        Print it for a verdict and the coefficients.

    Notes
    -----
    Bad input raises `InputError`. Doubts are raised as `CorrfitWarning`, and kept in
    `Fit.warnings`. With a `group`, the posterior is widened to the jackknife covariance of [1]_.
    docs/methods.md has the method.

    Examples
    --------
    >>> fit = corrfit.fit("Nu = C * Re^m * Pr^0.4", "niino-hydrogen", fix={"m": 0.8})
    >>> fit.rows, fit.group
    (950, 'run')

    References
    ----------
    .. [1] MacKinnon, J. G., Nielsen, M. O. and Webb, M. D. (2022), "Fast and reliable jackknife and
       bootstrap methods for cluster-robust inference", Queen's Economics Working Paper 1485.
    """
    check_level(level)
    check_seed(seed)
    check_unknown(solve_for)
    say = reporter(progress)
    options = Options(
        fix or {}, prior or {}, start or {}, vary or {}, errors, None, scatter, correction
    )
    if earlier := saved_fit(form):
        level = earlier.level if level == DEFAULT_LEVEL else level
        table = pooling.with_new_rows(earlier, data, group, reading)
        options = pooling.options_of(earlier, options, Options())
        loaded, options, rows = _on_table(earlier.form.written, table, options, None, solve_for)
    else:
        loaded, options, rows = prepare(
            cast(FormSpec, form), data, options, group, reading, solve_for
        )
    for line in rows.table.notes:
        say(line)
    say(f"Fitting {loaded.name} to {len(rows.table):,} rows of {rows.table.source} ...")
    check_enough_rows(loaded, rows.table, options)
    problem = pose(loaded, rows, options)
    (result,) = fit_rows(loaded, [options], rows, problem, level, seed, reading.get("where"), say)
    if earlier:
        result = Fit.of(pooling.with_history(result, earlier))
    announce(result.warnings)
    return result


def prepare(
    form: FormSpec,
    data: Data,
    options: Options,
    group: str | None,
    reading: Reading,
    solve_for: str | None = None,
) -> tuple[Form, Options, Rows]:
    """Everything up to sampling: the form, the checked options and the checked rows."""
    check_unknown(solve_for)
    table = read_rows(data, None, group, **reading)
    return _on_table(form, table, options, group, solve_for)


def _on_table(
    form: FormSpec, table: Table, options: Options, group: str | None, solve_for: str | None
) -> tuple[Form, Options, Rows]:
    loaded = load_form(form, table, options.named)
    options = replace(options, group=group_column(table, group)).checked(loaded)
    skip = table.skips_bad_rows
    (loaded,), table = along.for_table([loaded], labelled(table, options), skip)
    loaded = for_question(loaded, solve_for, table, options.fix)
    rows, _ = on_usable_rows(table, lambda t: checked_rows(loaded, t, options), skip)
    review(loaded, rows)
    return loaded, options, rows


def fit_rows(*arguments: Any) -> list[Fit]:
    """Takes those of `refit`, which is imported late so that bad input need not wait for PyMC."""
    from corrfit.prediction.refit import refit

    return [Fit.of(record) for record in refit(*arguments)]
