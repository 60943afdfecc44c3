"""`plan`: choosing the next runs, for a fit or for a comparison."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from corrfit.api import exchangers
from corrfit.api.campaign.validate import run_column
from corrfit.api.display import Plottable
from corrfit.api.reading import Reading, check_seed, read_rows
from corrfit.api.sources import ensemble_of
from corrfit.comparison.record import ComparisonRecord
from corrfit.equipment.exchanger.description import Exchanger
from corrfit.equipment.exchanger.settings import Settings
from corrfit.errors import CorrfitWarning, InputError, Notice, listing
from corrfit.levels import check_level
from corrfit.models.solving.balances import check_unknown
from corrfit.physics.rules import PHYSICS
from corrfit.planning import choosing
from corrfit.planning.candidates import completed
from corrfit.planning.exchangers import along
from corrfit.planning.record import PlanRecord
from corrfit.planning.settings import Template, drawn
from corrfit.progress import announce
from corrfit.tables import headers
from corrfit.tables.opening import Data
from corrfit.tables.table import Table
from corrfit.uncertainty.record import FitRecord, field_values

# Candidates from ranges. Runs with stations are marched, and so are fewer.
POINTS, CHANNELS = 1024, 128
MOST_RIVALS = 4
# A range that misses the fitted one by this factor may be in another unit.
FAR_APART = 3


class Plan(PlanRecord, Plottable):
    """Made by `Fit.plan` or `Comparison.plan`."""


def _rivals(source: Any) -> list[FitRecord]:
    """A fit; or the forms that are tied, or else the first two."""
    if not isinstance(source, ComparisonRecord):
        return [source.local()]
    names = source.tied if len(source.tied) > 1 else list(source.ranking["name"][:2])
    return [source.fits[name].local() for name in names[:MOST_RIVALS]]


def _from_ranges(
    template: Template, within: Mapping[str, Any], seed: int, reading: Reading
) -> Table:
    fit, constants = template.fit, reading.get("set") or {}
    settings = template.settings(within, {headers.recognise(n, None) or n for n in constants})
    if not any(own.low < own.high for own in settings):
        raise InputError(
            "Nothing varies between the candidate runs. Give a range, as in --within 'G=200..600 "
            "kg/m2s'."
        )
    frame = drawn(settings, CHANNELS if template.position else POINTS, seed)
    flags: dict[str, Any] = {key: own for key, own in reading.items() if own}
    flags.setdefault("physics", fit.form.physics)
    table = read_rows(frame, None, None, True, **flags)
    table = replace(table, source="the candidates", rows=np.arange(len(table)) + 1)
    spans = (
        f"{s.name} {s.low:.4g}{f' to {s.high:.4g}' * (s.low < s.high)} {s.unit}".strip()
        for s in settings
    )
    table.note(f"The candidates have {listing(spans, 30)}. --within gives other ranges.")
    for own in settings:
        if own.name in table and own.name in fit.data and (old := fit.data[own.name]).min() > 0:
            new = abs(table.numbers(own.name))
            if new.min() > FAR_APART * old.max() or FAR_APART * new.max() < old.min():
                message = (
                    f"{own.header} from {own.low:g} to {own.high:g} lies far from all the fitted "
                    "runs. A range with no unit is in SI."
                )
                table.warn(Notice("units", message))
    return table


def _is_exchanger(target: Any) -> bool:
    if isinstance(target, Mapping):
        return {"hot", "cold"} <= target.keys()
    return isinstance(target, str | os.PathLike) and os.fspath(target).lower().endswith(".toml")


def _targets(fit: FitRecord, target: Any, duty: float | str | None) -> Table:
    if not _is_exchanger(target):
        table = read_rows(target, fit, None, True)
        return completed(table, Template(fit), table.group, with_outlet=False)
    settings = Settings.of(target if isinstance(target, Mapping) else os.fspath(target))
    if duty is None and "length" not in settings:
        raise InputError(
            f"--for: {settings.source} has no length, so add its --duty, as in --duty '3 kW'."
        )
    with warnings.catch_warnings(action="ignore", category=CorrfitWarning):
        design = exchangers.rate(target) if duty is None else exchangers.size(target, duty=duty)
    if design.profile.empty:
        raise InputError(f"--for: {settings.source} has no solution. {design.warnings[0].message}")
    return along(fit, Exchanger.of(settings, ensemble_of), design.profile)


class Planner:
    def plan(
        self: Any,
        runs: int = 8,
        *,
        candidates: Data | None = None,
        within: Mapping[str, Any] | None = None,
        target: Any = None,
        duty: float | str | None = None,
        limit: float | str | None = None,
        solve_for: str | None = None,
        group: str | None = None,
        level: float | None = None,
        seed: int = 0,
        **reading: Unpack[Reading],
    ) -> Plan:
        """Choose the runs that most narrow the prediction, or best tell a comparison's forms apart.

        Parameters
        ----------
        runs : int
            How many.
        candidates : str, Path, DataFrame or dict, optional
            The runs that could be done: a row each, or a row a station with a `group`.
        within : dict, optional
            In place of those, ranges of what is set: {"G": "200..600 kg/m2s", "x_in": (0.1, 0.4)}.
            Any other setting keeps its fitted range.
        target : str, Path, DataFrame or dict, optional
            Design points, or an exchanger file, at which the prediction is to be narrow. By default
            it is all the candidates.
        duty : float or str, optional
            For an exchanger that has no length: in W, or with a unit.
        limit : float or str, optional
            No run is proposed that passes this with a chance over 5%. For a form for h it is the
            wall's temperature, as in "700 K".
        solve_for : str, optional
            As for `predict`: what the band, and any limit, are to be on.
        group : str, optional
            The column that names each candidate's run.
        level : float, optional
            The level of the bands, by default the fit's own, [-]
        seed : int
            For the candidates that are made from ranges.
        **reading
            How to read `candidates`, as for `corrfit.fit`. `set` also gives other hardware.

        Returns
        -------
        Plan
            With the `runs` in the order of their worth, the band `expected` after each, and the
            `floor` that no runs can lower.

        Notes
        -----
        It allows that the form is somewhat wrong [1]_, and so spreads the runs more than a
        textbook's optimal design does.

        Examples
        --------
        >>> points = {"Re": [1e6, 2e6, 8e6], "Pr": 1, "q_plus": 0.003, "x_over_D": 40, "T_b": 60}
        >>> plan = corrfit.load("hydrogen-flux@niino").plan(1, candidates=points | {"eD": 1e-4})
        >>> len(plan.runs), len(plan.expected)
        (1, 2)

        References
        ----------
        .. [1] Box, G. E. P. and Draper, N. R. (1959), "A basis for the selection of a response
           surface design", J. Amer. Statist. Assoc. 54, 622-654.
        """
        check_level(level := self.level if level is None else level)
        check_seed(seed)
        check_unknown(solve_for)
        if not isinstance(runs, int | np.integer) or runs < 1:
            raise InputError(f"--runs is a whole number, 1 or more, not {runs}.")
        if candidates is not None and within:
            raise InputError(
                "Give --candidates or --within, not both. --where chooses among candidates."
            )
        fits = _rivals(self)
        fit, reads = fits[0], [name for own in fits for name in own.curve.reads]
        if limit is not None and fit.form.physics:  # The wall's temperature needs these as well.
            reads += [
                n
                for n in ("q", PHYSICS[fit.form.physics][1])
                if n in fit.data and n != fit.response
            ]
        template = Template(fit, tuple(reads))
        if candidates is None:
            table, column = _from_ranges(template, within or {}, seed, reading), None
        else:
            table = read_rows(candidates, fit, group, True, **reading)
            column = run_column(table, group, fit)
        given = [
            name
            for name, own in table.columns.items()
            if not (own.origin or headers.is_uncertainty(name))
        ]
        request = choosing.Request(
            int(runs),
            limit,
            solve_for or getattr(self, "solve_for", None),
            level,
            given,
            candidates is not None,
        )
        if duty is not None and not _is_exchanger(target):
            raise InputError("--duty is for an exchanger file after --for. Leave it out.")
        targets = None if target is None else _targets(fit, target, duty)
        found = choosing.plan(fits, completed(table, template, column), targets, request)
        announce(found.warnings)
        return Plan(**field_values(found))
