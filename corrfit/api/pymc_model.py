"""`corrfit.pymc_model`: a form and a table as a PyMC model to sample or extend."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Unpack

from corrfit.api.fit import prepare
from corrfit.api.reading import Reading
from corrfit.errors import InputError, Notice
from corrfit.fitting.options import Names, Options
from corrfit.fitting.rows import check_enough_rows
from corrfit.levels import DEFAULT_LEVEL
from corrfit.models.lookup import FormSpec
from corrfit.progress import Progress, announce, reporter
from corrfit.tables.opening import Data
from corrfit.uncertainty.posing import pose

if TYPE_CHECKING:
    import pymc as pm


def pymc_model(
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
    solve_for: str | None = None,
    level: float = DEFAULT_LEVEL,
    seed: int = 0,
    progress: bool | Progress = True,
    **reading: Unpack[Reading],
) -> "pm.Model":
    """The PyMC model that `fit` samples, with the same priors, errors and stated uncertainty.

    Parameters
    ----------
    form, data, fix, prior, start, errors, vary, solve_for, progress
        As for `corrfit.fit`.
    group : str, optional
        Adds `group_index` and the dimension `group`, for a model of the runs of your own.
    scatter, correction
        Only the defaults: corrfit learns these after sampling.
    level, seed
        Accepted so that `fit`'s arguments can be passed on. They have no effect on a model.
    **reading
        How to read `data`, as for `corrfit.fit`.

    Returns
    -------
    pymc.Model
        The response is observed under its own name, in SI, along the dimension `row`.

    Notes
    -----
    It has one scatter and independent rows, and so **lacks the widening** that `fit` applies.

    Examples
    --------
    >>> model = corrfit.pymc_model("lockhart-martinelli", "chiyoda-synthetic", group="none")
    >>> [variable.name for variable in model.free_RVs]
    ['A', 'n', 'scatter']
    """
    say = reporter(progress)
    options = Options(
        fix or {}, prior or {}, start or {}, vary or {}, errors, None, scatter, correction
    )
    loaded, options, rows = prepare(form, data, options, group, reading, solve_for)
    if options.correction or isinstance(options.scatter, tuple):
        raise InputError(
            "A correction and a varying scatter are learned from held-out groups after sampling, "
            "so a PyMC model cannot hold them. Leave them out, or use corrfit.fit."
        )
    for line in rows.table.notes:
        say(line)
    check_enough_rows(loaded, rows.table, options)
    problem = pose(loaded, rows, options)
    if options.group:
        message = (
            f"This model treats the rows of one {options.group} as independent, so its intervals "
            "are too narrow for a new one. corrfit.fit widens them."
        )
        rows.table.warn(Notice("clustered", message))
    announce(rows.table.notices)
    from corrfit.fitting.pymc_model import users_model

    return users_model(problem, rows.table.rows)
