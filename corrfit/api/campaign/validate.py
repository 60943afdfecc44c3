"""`validate`: scoring a frozen fit, stack or published set on new measurements."""

import os
import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from corrfit.api.display import Showable
from corrfit.api.reading import Reading, group_column, read_rows
from corrfit.comparison.validation.record import (
    AGREES,
    SCATTER,
    SHIFTED,
    TOO_FEW,
    TREND,
    ValidationRecord,
)
from corrfit.errors import InputError, Notice, flag, listing
from corrfit.files import PathLike, make_folder
from corrfit.fitting.default_priors import multipliers
from corrfit.measurement.pooling import SOURCE
from corrfit.models import along
from corrfit.models.records import local_form
from corrfit.prediction.ensemble import Ensemble
from corrfit.prediction.members import Member
from corrfit.tables.channels.runs import has_only_end_pressures
from corrfit.tables.opening import Data
from corrfit.tables.table import Table
from corrfit.uncertainty.record import FitRecord, field_values

FILES = ("rows.csv", "parity.png", "errors.png", "report.html")


class Validation(ValidationRecord, Showable):
    """Made by `Fit.validate`."""

    @property
    def verdict(self) -> str:
        from corrfit.reporting.summaries import validations

        return validations.finding(self)

    def to_dict(self) -> dict[str, Any]:
        """What `corrfit validate --json` prints."""
        from corrfit.reporting.summaries import validations

        advice, command = validations.advice(self)
        return self.figures() | {"verdict": self.verdict, "advice": advice, "command": command}

    def save(self, folder: PathLike) -> None:
        """Write the rows, the plots and a report to a folder."""
        from corrfit.reporting import plots
        from corrfit.reporting.sheets import write_table

        folder, ends = make_folder(folder), ["measured", "median", "lower", "upper"]
        rows = self.rows.reset_index().assign(**{"flags": "synthetic"} if self.is_synthetic else {})
        rows.attrs = {"computed": ends[1:], "units": dict.fromkeys(ends, self.unit)}
        write_table(rows, folder / "rows.csv")
        for kind, draw in plots.kinds(self).items():
            plots.save(draw(self), folder / f"{kind}.png")
        self.report(folder / "report.html")


def run_column(table: Table, group: str | None, fit: FitRecord | None) -> str | None:
    """By default the fit's own, or one that is called run."""
    if group is not None or table.group:
        return group_column(table, group)
    found = next((n for n in (fit and fit.group, "run") if n and table.find(n)), None)
    if found:
        table.note(f"The column '{found}' is taken to name the runs.")
    return found and table.find(found)


def read_new(data: Data, fit: FitRecord | None, group: str | None, reading: Reading) -> Table:
    """Unless they say otherwise, new rows have systematic errors as large as the fitted ones'."""
    table = read_rows(data, fit, group, **reading)
    if not (fit and fit.systematic.sensors) or table.shared or reading.get("systematic"):
        return table
    if stated := fit.provenance.rig.get("systematic"):
        with suppress(InputError):
            alike: Reading = {**reading, "systematic": stated}
            if (found := read_rows(data, fit, group, **alike)).shared:
                found.note(
                    f"The new rows' systematic errors of {listing(stated)} are as the fit's."
                )
                return found
    message = (
        f"The fitted rows have systematic errors, but {table.source} states none, so its sensors "
        "are taken as exact. That makes the intervals too narrow. Add --systematic or --rig."
    )
    table.warn(Notice("systematic", message))
    return table


def _typed(data: Data, group: str | None, reading: Reading) -> Iterator[str]:
    """DATA and its flags, as the user would type them again."""
    for own in data if isinstance(data, list | tuple) else [data]:
        yield shlex.quote(os.fspath(own)) if isinstance(own, str | os.PathLike) else "DATA"
    for key, value in ({"group": group} | dict(reading)).items():
        key = key.replace("_", "-")
        if value is True:
            yield f"--{key}"
        elif isinstance(value, Mapping) and key != "rig":
            yield from (flag(key, f"{name}={own}") for name, own in value.items())
        elif value:
            given = value if isinstance(value, list | tuple) else [value]
            yield from (flag(key, os.fspath(own)) for own in given if isinstance(own, str | Path))


def _commands(source: Any, name: str, rest: str, solve_for: str | None) -> dict[str, str]:
    if not isinstance(source, FitRecord):
        if not hasattr(source, "form"):
            return {}
        rest += f" --solve-for {solve_for}" if solve_for else ""
        kept, freed = (
            f"corrfit fit {shlex.quote(own)} {rest} --out fit.nc"
            for own in (source.form.name, source.form.name.partition("@")[0])
        )
        return {AGREES: kept} | dict.fromkeys([SHIFTED, TREND, SCATTER], freed)
    start, form = f"corrfit fit {shlex.quote(name)} {rest}", source.curve.form
    free = [n for n in multipliers(form, source.curve.on_logs) if n not in source.posterior.levels]
    varied = " ".join(flag("vary", f"{n}={SOURCE}") for n in free)
    pooled = f"{start} --out pooled.nc"
    return (
        dict.fromkeys([AGREES, SCATTER, SHIFTED], pooled)
        | {
            TREND: pooled if form.is_summed else f"{start} --correction auto --out pooled.nc",
            TOO_FEW: f"corrfit plan {shlex.quote(name)} --runs 4",
        }
        | ({SHIFTED: f"{start} {varied} --out pooled.nc"} if free else {})
    )


def validated(
    source: Any,
    ensemble: Ensemble,
    data: Data,
    group: str | None,
    solve_for: str | None,
    level: float,
    seed: int | None,
    reading: Reading,
) -> Validation:
    from corrfit.comparison.validation import running  # A prediction must not wait for it.

    fit = source if isinstance(source, FitRecord) else ensemble.fit
    table = read_new(data, fit, group, reading)
    column = run_column(table, group, fit)
    if (
        group is None
        and column is None
        and fit
        and fit.group
        and fit.data[fit.group].duplicated().any()
    ):
        raise InputError(
            f"The fit's rows came in runs, by {fit.group}, but {table.source} has no such column. "
            "Name the one that tells its runs apart with --group, or write --group none if each "
            "row is a run of its own."
        )
    if isinstance(source, FitRecord) and source.form.is_summed and has_only_end_pressures(table):
        table = along.for_table([local_form(source.form)], table, table.skips_bad_rows)[1]
        ensemble = Ensemble([(Member.of(source), 1.0)], source.response, source.warnings)
    name = getattr(source, "path", None) or (
        ensemble.form.name if ensemble.fit is None else "FIT.nc"
    )
    solve_for = solve_for or ensemble.solve_for
    found = running.validate(ensemble, table, name, column, solve_for, level, seed)
    rest = " ".join(_typed(data, group or (None if ensemble.fit else column), reading))
    return Validation(**field_values(found, commands=_commands(source, name, rest, solve_for)))
