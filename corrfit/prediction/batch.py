"""One call of `predict`, `rate` or `draws`: its rows, its draws by block, and its table."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from corrfit.arrays import Array, Arrays
from corrfit.errors import InputError, Notice
from corrfit.physics.quantities import RESTATES
from corrfit.prediction import bands, extrapolation
from corrfit.prediction.draws import Draws, quantile
from corrfit.prediction.forecast import Forecast, per_unit_of
from corrfit.prediction.members import Member
from corrfit.tables.opening import Data
from corrfit.tables.table import Table

# Rows times draws that are held at once. Much more would not fit the processor's cache.
BLOCK = 500_000


@dataclass
class Batch:
    table: Table
    # The positions in `table` of the rows that are predicted.
    kept: Array
    members: list[Member]
    forecasts: list[Forecast]
    name: str
    unit: str
    flags: dict[int, list[str]] = field(default_factory=lambda: defaultdict(list))

    def blocks(self) -> Iterator[slice]:
        draws = sum(len(forecast.posterior) for forecast in self.forecasts)
        step = min(max(BLOCK // draws, 1), 2000)
        return (slice(start, start + step) for start in range(0, len(self.kept), step))

    def whole(self, name: str | None = None, normals: list[Array] | None = None) -> Draws:
        """The draws of one output at all rows, flagging them as `outputs` does."""
        return bands.pooled([draws for _, (draws,) in self.outputs([name], normals)], axis=0)

    def medians(self, name: str | None = None) -> Array:
        """Of one output, without flagging anything."""
        blocks = (
            bands.pooled([f.reported(rows, f.draws(rows), name) for f in self.forecasts]).curve
            for rows in self.blocks()
        )
        return np.concatenate([quantile(block, [0.5])[0] for block in blocks])

    def outputs(
        self, names: list[str | None], normals: list[Array] | None = None
    ) -> Iterator[tuple[slice, list[Draws]]]:
        """Each block's draws of each named output, flagging extrapolated rows on the way.

        `normals` are each member's standard errors, (row, draw), if rows are not to share them.
        """
        extras = [
            extrapolation.also_known(m.watched(), f.quantities)
            for m, f in zip(self.members, self.forecasts, strict=True)
        ]
        for rows in self.blocks():
            raw = [
                forecast.draws(rows, normals[at][rows] if normals else None)
                for at, forecast in enumerate(self.forecasts)
            ]
            findings = defaultdict(list)
            for member, forecast, draws, extra in zip(
                self.members, self.forecasts, raw, extras, strict=True
            ):
                values = {name: v[rows] for name, v in extra.items()} | forecast.values_at(
                    rows, draws
                )
                for at, finding in (
                    *member.findings(forecast, rows, values),
                    *forecast.beyond_fluid_range(values),
                ):
                    findings[rows.start + at].append(f"extrapolated: {finding}")
                for at, finding in (
                    forecast.boiling_walls(rows, draws) if member is self.members[0] else ()
                ):
                    findings[rows.start + at].append(f"boiling: {finding}")
            for at, found in findings.items():
                self.flags[at] += dict.fromkeys(found)
            yield (
                rows,
                [
                    bands.pooled(
                        [
                            f.reported(rows, d, name)
                            for f, d in zip(self.forecasts, raw, strict=True)
                        ]
                    )
                    for name in names
                ],
            )

    def adopt_flags(self, other: "Batch", rows: Array, subject: str) -> None:
        """Take the first flag of each kind that `other` has for what are here `rows`."""
        seen = set()
        for at, flags in sorted(other.flags.items()):
            for code, _, finding in (flag.partition(": ") for flag in flags):
                if (key := (int(rows[at]), code)) not in seen:
                    seen.add(key)
                    self.flags[key[0]].append(f"{code}: for {subject}, {finding}")

    def restated(self, results: pd.DataFrame) -> Arrays:
        """The median and band as the physical quantity that the response restates, if known."""
        forecast, physical = self.forecasts[0], RESTATES.get(self.name)
        if physical is None or forecast.balance:
            return {}
        try:
            per_unit = per_unit_of(physical, self.name, forecast.quantities)
        except InputError:
            return {}
        with np.errstate(all="ignore"):
            ends = bands.BAND_COLUMNS[:3]
            return {f"{physical}_{end}": results[end].to_numpy() / per_unit for end in ends}

    def table_of(
        self, results: pd.DataFrame, data: Data, level: float, last: Arrays | None = None
    ) -> pd.DataFrame:
        """The rows, then `results` with `flags` after their bands, then the columns of `last`."""
        table = self.table
        after_bands = 1 + max(at for at, c in enumerate(results) if str(c).endswith("upper"))
        results = results.assign(**last or {})
        if not self.members[0].has_bands:
            results[[c for c in results if str(c).endswith(("lower", "upper"))]] = np.nan
        bands.flag_roots(results, self.flags)
        counts = Counter(
            code for flags in self.flags.values() for code in {f.split(":")[0] for f in flags}
        )
        for code, count in sorted(counts.items()):
            at, first = next(
                (at, f) for at in sorted(self.flags) for f in self.flags[at] if f.startswith(code)
            )
            example = f"row {table.rows[self.kept[at]]}: {first.partition(': ')[2]}"
            table.warn(
                Notice(code, f"{count} of {len(results)} rows are flagged, such as {example}.")
            )
        always = [n.code for n in table.notices if n.code in ("synthetic", "not-converged")]
        flags = [
            "; ".join([*self.flags.get(at, []), *dict.fromkeys(always)])
            for at in range(len(results))
        ]
        results.insert(after_bands, "flags", flags)
        results = (
            results.set_axis(self.kept).reindex(range(len(table))).fillna({"flags": "rows-skipped"})
        )
        inputs = table.frame(by_header=True)
        inputs = inputs.rename(
            columns={c: f"{c}_input" for c in inputs if str(c).split(" [")[0] in results}
        )
        frame: Any = pd.concat([inputs, results], axis=1)
        if isinstance(data, pd.DataFrame):
            frame.index = table.rows
        frame.attrs = {
            "quantity": self.name,
            "level": level,
            "computed": list(results),
            "warnings": list(table.notices),
            "notes": list(table.notes),
        }
        return frame
