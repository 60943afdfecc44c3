"""`corrfit.screen`: a table against the field's published correlations."""

import os
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any, Unpack

from corrfit.api.compare import compare
from corrfit.api.display import Showable
from corrfit.api.reading import Reading, check_seed, read_rows
from corrfit.api.results import Comparison
from corrfit.api.sources import frozen
from corrfit.comparison.screening.candidates import kind_of
from corrfit.comparison.screening.record import ScreeningRecord
from corrfit.comparison.screening.refitting import freed
from corrfit.comparison.screening.running import grouped_notes, merged, score_all, suspect_scale
from corrfit.comparison.screening.versions import repeats
from corrfit.errors import InputError
from corrfit.levels import DEFAULT_LEVEL, check_level
from corrfit.models.form import Form
from corrfit.models.solving.balances import check_unknown
from corrfit.physics.library import KINDS
from corrfit.progress import Progress, announce, reporter
from corrfit.tables.opening import Data
from corrfit.uncertainty.record import FitRecord


class Screening(ScreeningRecord[Comparison], Showable):
    """Made by `corrfit.screen`."""


def screen(
    data: Data,
    kind: str | None = None,
    *,
    solve_for: str | None = None,
    fits: Iterable[Any] = (),
    refit: int = 0,
    group: str | None = None,
    level: float = DEFAULT_LEVEL,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool | Progress = True,
    **reading: Unpack[Reading],
) -> Screening:
    """Score every published correlation that suits a table, with no sampling.

    They are ranked by the mean of |predicted / measured - 1|.

    Parameters
    ----------
    data : str, Path, DataFrame or dict
        A bundled table's name, a file, or columns. A column is in SI unless its header has a unit.
    kind : str, optional
        "single-phase", "supercritical", "pool-boiling", "flow-boiling", "condensation",
        "friction" or "two-phase-friction". By default the columns settle it.
    solve_for : str, optional
        "T_w", "dT_sat", "dT_cond", "dT" or "q": score that, solved for as in design.
    fits : list, optional
        Fits, or their files, to rank beside them. Rows that one was fitted to are marked.
    refit : int
        How many of the best to refit with `corrfit.compare`.
    group, level, seed, executor
        For that refit.
    progress : bool or callable
        False for silence, or a function that takes each message.
    **reading
        How to read `data`, as for `corrfit.fit`.

    Returns
    -------
    Screening
        With the `ranking`, the reasons why others were `skipped`, and any `refit`.

    Examples
    --------
    Three synthetic points near Blasius's law:

    >>> rows = {"Re": [1e4, 3e4, 9e4], "f": [0.0316, 0.0240, 0.0183]}
    >>> bool(corrfit.screen(rows, "friction").ranking["mape"][0] < 0.01)
    True
    """
    check_level(level)
    check_seed(seed)
    if not isinstance(refit, int) or refit < 0:
        raise InputError(f"--refit is a number of correlations, 0 or more, not {refit}.")
    check_unknown(solve_for)
    given = [fits] if isinstance(fits, str | os.PathLike | FitRecord) else list(fits or ())
    saved = [fit.local() for fit in map(frozen, given) if fit]
    if len(saved) < len(given):
        raise InputError("--with takes saved fits. Write one with `corrfit fit --out FIT.nc`.")
    say, table = reporter(progress), read_rows(data, None, group, **reading)
    kind = kind_of(table, kind)
    if solve_for and KINDS[kind] is None:
        raise InputError(f"--solve-for is for heat transfer, not for {kind}. Leave it out.")
    for line in table.notes:
        say(line)
    scores, skipped = score_all(table, kind, solve_for, table.skips_bad_rows, say, saved)
    notices = [*table.notices, *(notice for own in scores.values() for notice in own.log.notices)]
    notices += suspect_scale(scores, table.source)
    notes = [*table.notes, *grouped_notes(scores)]
    twins = repeats(scores)
    scores = {name: own for name, own in scores.items() if name not in twins}
    skipped |= {name: f"the same here as {kept}" for name, kept in twins.items()}
    result = Screening(
        table.source, kind, solve_for, scores, skipped, merged(notices), notes, twins
    )
    for line in notes[len(table.notes) :]:
        say(line)
    announce(result.warnings)
    if refit:
        forms: dict[str, Form] = {}
        for name in result.ranking["name"]:
            if len(forms) < refit and name not in {fit.name for fit in saved}:
                form = freed(scores[name].form, table)
                forms[form.name] = form
        result.refit = compare(
            data,
            forms.values(),
            group=group,
            solve_for=solve_for,
            level=level,
            seed=seed,
            executor=executor,
            progress=lambda line: None if line in notes else say(line),
            **reading,
        )
        result.warnings = list(dict.fromkeys(result.warnings + result.refit.warnings))
    return result
