"""One call of `predict`, `rate` or `draws`: its rows, its draws by block, and its table."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from corrfit.arrays import Array, Arrays
from corrfit.errors import Notice
from corrfit.prediction import bands
from corrfit.prediction.draws import Draws, quantile
from corrfit.prediction.forecast import Forecast
from corrfit.prediction.members import Member
from corrfit.prediction.restated import restated
from corrfit.prediction.transfer import extrapolation
from corrfit.tables.opening import Data
from corrfit.tables.table import Table

# Rows times draws that are held at once. Much more would not fit the processor's cache.
BLOCK = 500_000


@dataclass
class Flagged:
    """Rows that get results, with the reasons to distrust each."""

    table: Table
    # Their positions in `table`.
    kept: Array
    flags: dict[int, list[Notice]] = field(default_factory=lambda: defaultdict(list), kw_only=True)

    def of_rows(self, positions: Array) -> "Flagged":
        flags = defaultdict(list, {new: self.flags[old] for new, old in enumerate(positions)})
        return Flagged(self.table, self.kept[positions], flags=flags)

    def adopt_flags(self, other: "Flagged", rows: Array, subject: str) -> None:
        """Take the first flag of each kind that `other` has for what are here `rows`."""
        firsts: dict[tuple[int, str], Notice] = {}
        for at, flags in sorted(other.flags.items()):
            for flag in flags:
                firsts.setdefault((int(rows[at]), flag.code), flag)
        for (at, code), flag in firsts.items():
            self.flags[at].append(Notice(code, f"for {subject}, {flag.message}", subject))

    def warn_of_flags(self) -> None:
        """Once for each kind, with the rows that have it."""
        by_code: dict[str, dict[int, str]] = defaultdict(dict)
        for at, flags in sorted(self.flags.items()):
            for flag in flags:
                by_code[flag.code].setdefault(at, flag.message)
        for code, causes in sorted(by_code.items()):
            rows = tuple(map(str, self.table.rows[self.kept[list(causes)]]))
            cause = causes[min(causes)]
            message = (
                f"{len(rows)} of {len(self.kept)} rows are flagged, such as row {rows[0]}: {cause}."
            )
            self.table.warn(Notice(code, message, rows=rows, cause=cause))

    def row_flags(self) -> list[list[Notice]]:
        """For each row of the table."""
        codes = (n.code for n in self.table.notices if n.code in ("synthetic", "not-converged"))
        always = [Notice(code) for code in dict.fromkeys(codes)]
        flags = [[Notice("rows-skipped")]] * len(self.table)
        for at, row in enumerate(self.kept.tolist()):
            flags[row] = [*self.flags.get(at, ()), *always]
        return flags

    def as_frame(
        self, results: pd.DataFrame, data: Data, level: float, name: str, last: Collection[str] = ()
    ) -> pd.DataFrame:
        """The rows, then `results` with `flags` after their bands but before `last`."""
        table = self.table
        ends = (at for at, c in enumerate(results) if str(c).endswith("upper") and c not in last)
        after_bands = 1 + max(ends)
        bands.flag_roots(results, self.flags)
        self.warn_of_flags()
        results = results.set_axis(self.kept).reindex(range(len(table)))
        results.insert(after_bands, "flags", ["; ".join(map(str, own)) for own in self.row_flags()])
        inputs = table.frame(by_header=True)
        parts = {header: str(header).partition(" [") for header in inputs}
        inputs = inputs.rename(
            columns={
                h: f"{n}_input{''.join(unit)}" for h, (n, *unit) in parts.items() if n in results
            }
        )
        frame: Any = pd.concat([inputs, results], axis=1)
        if isinstance(data, pd.DataFrame):
            frame.index = table.rows
        frame.attrs = {
            "quantity": name,
            "level": level,
            "computed": list(results),
            "warnings": list(table.notices),
            "notes": list(table.notes),
        }
        return frame


@dataclass
class Batch(Flagged):
    members: list[Member]
    forecasts: list[Forecast]
    name: str
    unit: str

    def blocks(self) -> Iterator[slice]:
        draws = sum(len(forecast.posterior) for forecast in self.forecasts)
        step = min(max(BLOCK // draws, 1), 2000)
        return (slice(start, start + step) for start in range(0, len(self.kept), step))

    def whole(self, name: str | None = None) -> Draws:
        """The draws at all rows, flagging them as `outputs` does."""
        return bands.pooled([draws for _, (draws,) in self.outputs([name])], axis=0)

    def jointly(self, runs: list[Array], stream: int, as_wholes: bool = False) -> Draws:
        """Every run takes the same random numbers, so that it does not depend on the others."""
        runs = [run for run in runs if len(run)]
        for forecast in self.forecasts:
            forecast.join(runs, [stream] * len(runs), as_wholes)
        return self.whole()

    def medians(self, name: str | None = None) -> Array:
        """Of one output, without flagging anything."""
        blocks = (
            bands.pooled([f.reported(rows, f.draws(rows), name) for f in self.forecasts]).curve
            for rows in self.blocks()
        )
        return np.concatenate([quantile(block, [0.5])[0] for block in blocks])

    def outputs(self, names: list[str | None]) -> Iterator[tuple[slice, list[Draws]]]:
        """Each block's draws of each named output, flagging extrapolated rows on the way."""
        parts = [
            (member, forecast, extrapolation.also_known(member.watched(), forecast.quantities))
            for member, forecast in zip(self.members, self.forecasts, strict=True)
        ]
        for rows in self.blocks():
            found, reported = [], []
            for member, forecast, extra in parts:
                draws = forecast.draws(rows)
                values = {name: v[rows] for name, v in extra.items()} | forecast.values_at(
                    rows, draws
                )
                far = *member.findings(forecast, rows, values), *forecast.beyond_fluid_range(values)
                found += [(at, Notice("extrapolated", finding)) for at, finding in far]
                found += forecast.other_roots(rows, values)
                if member is self.members[0]:
                    found += forecast.walls_past_saturation(rows, draws)
                reported.append([forecast.reported(rows, draws, name) for name in names])
            for at, flag in dict.fromkeys(found):
                self.flags[rows.start + at].append(flag)
            yield rows, [bands.pooled(list(each)) for each in zip(*reported, strict=True)]

    def on_rig(self, level: float) -> Arrays:
        """The band for the fitted rig's next reading, which shares its sensors' errors."""
        fits = [member.fit for member in self.members if member.fit]
        if not any(fit.systematic.on_rig for fit in fits):
            return {}
        self.table.note(
            "lower and upper are for the real hardware. rig_lower and rig_upper are for the next "
            "reading on the fitted rig, whose sensors err as they did."
        )
        forecasts = [
            own.with_posterior(fit.on_rig().posterior)
            for fit, own in zip(fits, self.forecasts, strict=True)
        ]
        blocks = (
            bands.pooled([f.reported(r, f.draws(r)) for f in forecasts]) for r in self.blocks()
        )
        found = bands.summarise(blocks, level)
        return {f"rig_{end}": found[end].to_numpy() for end in ("lower", "upper")}

    def restated(self, results: pd.DataFrame) -> tuple[Arrays, dict[str, str]]:
        """The columns that follow from the median and the band, and their units."""
        columns: Arrays = {}
        units: dict[str, str] = {}
        for own in restated(self.name, self.forecasts[0]):
            found = {own.name: own.values}
            if own.follows_response:
                ends = bands.BAND_COLUMNS[:3]
                found = {f"{own.name}_{end}": results[end].to_numpy() * own.values for end in ends}
            columns, units = columns | found, units | dict.fromkeys(found, own.unit)
        return columns, units

    def table_of(
        self, results: pd.DataFrame, data: Data, level: float, last: Arrays | None = None
    ) -> pd.DataFrame:
        results = results.assign(**last or {})
        if not self.members[0].has_band:
            results[[c for c in results if str(c).endswith(("lower", "upper"))]] = np.nan
        return self.as_frame(results, data, level, self.name, last or ())
