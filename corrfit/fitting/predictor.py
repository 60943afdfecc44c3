"""What a fit, a stack and a published set have in common: predicting at new rows."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
import pandas as pd

from corrfit.datasets.opening import Data
from corrfit.datasets.plausibility import suspect_units
from corrfit.datasets.table import Table
from corrfit.errors import InputError, Notice
from corrfit.fitting import bands, extrapolation
from corrfit.fitting.balances import Balance, rating_balance, wall_balance
from corrfit.fitting.curve import Array, Arrays, Curve
from corrfit.fitting.forecast import Draws, Forecast
from corrfit.fitting.posterior import Posterior
from corrfit.fitting.progress import announce
from corrfit.fitting.rows import (
    Reading,
    check_level,
    check_seed,
    group_column,
    on_usable_rows,
    read_rows,
)
from corrfit.physics.quantities import unit_of

DEFAULT_LEVEL = 0.95
SOLVED_DRAWS = 1000
# Rows times draws that are held at once.
BLOCK = 2_000_000
RATING = "rating"
# These describe the fit itself, and so every prediction from it.
_LASTING = ("not-converged", "synthetic", "few-groups", "unidentified", "clustered")


class Member:
    """One form with its draws, and what it knows of where it holds."""

    curve: Curve
    posterior: Posterior

    def findings(
        self, forecast: Forecast, rows: slice, values: Arrays
    ) -> Iterator[extrapolation.Finding]:
        raise NotImplementedError

    def watched(self) -> set[str]:
        """Quantities whose range matters even if the form does not read them."""
        raise NotImplementedError

    def cautions(self, forecast: Forecast) -> list[Notice]:
        return []


@dataclass
class _Job:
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


class Predictor:
    level: float = DEFAULT_LEVEL
    warnings: list[Notice]
    # False for a published set, which has coefficients but no uncertainty.
    has_bands = True

    def members(self) -> list[tuple[Member, float]]:
        """Each member with its weight."""
        raise NotImplementedError

    @property
    def response(self) -> str:
        """The quantity that `predict` gives when nothing is solved for."""
        return self.members()[0][0].curve.form.response

    def _job(
        self, data: Data, solve_for: str | None, reading: Reading, seed: int | None = None
    ) -> _Job:
        check_seed(seed or 0)
        table = read_rows(data, **reading)
        total = len(self.members()[0][0].posterior)
        total = min(total, SOLVED_DRAWS) if solve_for else total
        shares = [(member, round(weight * total)) for member, weight in self.members()]
        shares = [(member, count) for member, count in shares if count]

        def balance(member: Member, rows: Table) -> Balance | None:
            if solve_for == RATING:
                return rating_balance(member.curve.form)
            return wall_balance(solve_for, member.curve.form, rows) if solve_for else None

        def build(rows: Table) -> list[Forecast]:
            return [
                Forecast(
                    m.curve, m.posterior.thinned(count, seed), rows, balance(m, rows), self.response
                )
                for m, count in shares
            ]

        forecasts, kept = on_usable_rows(table, build, reading.get("skip_bad_rows", False))
        members = [member for member, _ in shares]
        for member, forecast in zip(members, forecasts, strict=True):
            for notice in suspect_units(table, forecast.quantities.values) + member.cautions(
                forecast
            ):
                table.warn(notice)
        for notice in self.warnings:
            if notice.code in _LASTING or (notice.code == "circular" and not solve_for):
                table.warn(notice)
        curve = forecasts[0].curve
        name = forecasts[0].balance.name if forecasts[0].balance else self.response
        return _Job(
            table,
            kept,
            members,
            forecasts,
            name,
            curve.unit if name == curve.form.response else unit_of(name),
        )

    def _blocks(self, job: _Job, names: list[str | None]) -> Iterator[tuple[slice, list[Draws]]]:
        """Each block's draws of each named output, flagging extrapolated rows on the way."""
        extras = [
            extrapolation.also_known(m.watched(), f.quantities)
            for m, f in zip(job.members, job.forecasts, strict=True)
        ]
        for rows in job.blocks():
            raw = [forecast.draws(rows) for forecast in job.forecasts]
            findings = defaultdict(list)
            for member, forecast, draws, extra in zip(
                job.members, job.forecasts, raw, extras, strict=True
            ):
                values = {name: v[rows] for name, v in extra.items()} | forecast.values_at(
                    rows, draws
                )
                for at, finding in member.findings(forecast, rows, values):
                    findings[rows.start + at].append(f"extrapolated: {finding}")
                for at, finding in (
                    forecast.boiling_walls(rows, draws) if member is job.members[0] else ()
                ):
                    findings[rows.start + at].append(f"boiling: {finding}")
            for at, found in findings.items():
                job.flags[at] += dict.fromkeys(found)
            yield (
                rows,
                [
                    bands.pooled(
                        [f.reported(rows, d, name) for f, d in zip(job.forecasts, raw, strict=True)]
                    )
                    for name in names
                ],
            )

    def predict(
        self,
        data: Data,
        *,
        level: float | None = None,
        solve_for: str | None = None,
        limit: float | str | None = None,
        not_exceeded: float | None = None,
        seed: int | None = None,
        **reading: Unpack[Reading],
    ) -> pd.DataFrame:
        """The rows of `data`, in SI and in order, followed by their predictions.

        `median, lower, upper` describe a new measurement in a new run, and `curve_lower,
        curve_upper` the correlation itself. `flags` gives the reasons to distrust a row.

        `solve_for` (`T_w`, `dT_sat`, `dT` or `q`) solves the form with q = h dT and predicts that
        quantity, never reading the table's own. `limit` (SI, or text with a unit) adds `p_exceed`.
        `not_exceeded` (a level, such as 0.99) adds the value not exceeded at that level.
        """
        level = self.level if level is None else level
        check_level(level)
        if not_exceeded is not None:
            check_level(not_exceeded, "--not-exceeded")
        if not self.has_bands and (limit is not None or not_exceeded is not None):
            raise InputError(
                "A published set has no uncertainty to take margins from. Fit it to data first."
            )
        if solve_for == RATING:
            raise InputError("To rate an exchanger, use `rate`.")
        job = self._job(data, solve_for, reading, seed)
        threshold = bands.parse_limit(limit, job.name, job.unit)
        if job.name == "T_w" and threshold is not None and (balance := job.forecasts[0].balance):
            coldest = job.forecasts[0].quantities[balance.given[-1]].min()
            if threshold < coldest:
                job.table.warn(
                    Notice(
                        "units",
                        f"The limit of {threshold:g} K is below the fluid's own temperature. If "
                        f"it is in °C, write '{threshold:g} degC'.",
                    )
                )
        parts = [
            bands.summarise(draws, level, threshold, not_exceeded)
            for _, (draws,) in self._blocks(job, [None])
        ]
        frame = self._assembled(job, pd.concat(parts, ignore_index=True), data, level)
        frame.attrs["units"] = dict.fromkeys([*bands.BAND_COLUMNS, "not_exceeded"], job.unit)
        announce(frame.attrs["warnings"])
        return frame

    def rate(
        self, data: Data, *, level: float | None = None, **reading: Unpack[Reading]
    ) -> pd.DataFrame:
        """Rate an evaporator from a fit of U: `U`, duty `Q` and `T_out`, each with its band.

        Each row needs `T_in`, `T_sat`, `area`, the form's own inputs, and the water flow as
        `m_water` or as `V` and `A_flow`. The table's own q, U and T_out are never read.
        """
        level = self.level if level is None else level
        check_level(level)
        job, outputs = self._job(data, RATING, reading), ["U", "Q", "T_out"]
        for forecast in job.forecasts:
            known = forecast.quantities
            if (cold := np.flatnonzero(known["T_in"] <= known["T_sat"])).size:
                raise known.table.bad_rows(
                    "T_in", dict.fromkeys(cold.tolist(), "T_in must be above T_sat")
                )
        parts = []
        for _, draws in self._blocks(job, list(outputs)):
            summaries = [bands.summarise(d, level, None, None) for d in draws]
            columns = {
                f"{name}_{end}": s[end]
                for name, s in zip(outputs, summaries, strict=True)
                for end in bands.BAND_COLUMNS[:3]
            }
            parts.append(pd.DataFrame(columns).join(summaries[0][bands.SHARE_COLUMNS]))
        frame = self._assembled(job, pd.concat(parts, ignore_index=True), data, level)
        frame.attrs["units"] = {
            f"{n}_{end}": unit_of(n) for n in outputs for end in bands.BAND_COLUMNS[:3]
        }
        announce(frame.attrs["warnings"])
        return frame

    def draws(
        self,
        data: Data,
        *,
        solve_for: str | None = None,
        scatter: bool = True,
        group: str | None = None,
        seed: int | None = None,
        **reading: Unpack[Reading],
    ) -> pd.DataFrame:
        """Joint draws in SI, to push through your own model: a row a draw, a column a data row.

        One draw uses one set of coefficients for every row. With `scatter`, rows of one run also
        share the part of the scatter that runs share. All rows count as one run unless `group`
        names a column that tells runs apart. A draw with no solution is infinite.
        """
        if not self.has_bands:
            raise InputError(
                "A published set has no uncertainty to draw from. Fit it to data first."
            )
        job = self._job(data, solve_for, reading, seed)
        column = group_column(job.table, group or "none")
        runs = (
            job.table.filled_down(column).labels(column)[job.kept]
            if column
            else np.zeros(len(job.kept))
        )
        codes = np.unique(runs.astype(str), return_inverse=True)[1]
        members: list[Array] = []
        for forecast in job.forecasts:
            posterior = forecast.posterior
            rng = np.random.default_rng([posterior.seed, len(members)])
            by_run = np.sqrt(posterior.run_share) * rng.normal(
                size=(codes.max() + 1, len(posterior))
            )
            blocks = []
            for rows in job.blocks():
                shared = by_run[codes[rows]]
                normals = shared + np.sqrt(1 - posterior.run_share) * rng.normal(size=shared.shape)
                drawn = forecast.reported(rows, forecast.draws(rows, normals))
                blocks.append(drawn.new_high if scatter else drawn.curve_high)
            members.append(np.concatenate(blocks))
        announce(job.table.notices)
        frame = pd.DataFrame(np.concatenate(members, axis=1).T, columns=job.table.rows[job.kept])
        frame.attrs = {"quantity": job.name, "unit": job.unit}
        return frame.rename_axis(index="draw", columns="row")

    def _assembled(
        self, job: _Job, results: pd.DataFrame, data: Data, level: float
    ) -> pd.DataFrame:
        table = job.table
        bands.flag_roots(results, job.flags)
        if not self.has_bands:
            results[[c for c in results if str(c).endswith(("lower", "upper"))]] = np.nan
        counts = Counter(
            code for flags in job.flags.values() for code in {f.split(":")[0] for f in flags}
        )
        for code, count in sorted(counts.items()):
            at, first = next(
                (at, f) for at in sorted(job.flags) for f in job.flags[at] if f.startswith(code)
            )
            example = f"row {table.rows[job.kept[at]]}: {first.partition(': ')[2]}"
            table.warn(
                Notice(code, f"{count} of {len(results)} rows are flagged, such as {example}.")
            )
        always = [n.code for n in table.notices if n.code in ("synthetic", "not-converged")]
        flags = [
            "; ".join([*job.flags.get(at, []), *dict.fromkeys(always)])
            for at in range(len(results))
        ]
        after_bands = len([c for c in results if str(c).endswith(("median", "lower", "upper"))])
        results.insert(after_bands, "flags", flags)
        results = (
            results.set_axis(job.kept).reindex(range(len(table))).fillna({"flags": "rows-skipped"})
        )
        inputs = table.frame(by_header=True)
        inputs = inputs.rename(
            columns={c: f"{c}_input" for c in inputs if str(c).split(" [")[0] in results}
        )
        frame: Any = pd.concat([inputs, results], axis=1)
        if isinstance(data, pd.DataFrame):
            frame.index = table.rows
        frame.attrs = {
            "quantity": job.name,
            "level": level,
            "warnings": list(table.notices),
            "notes": list(table.notes),
        }
        return frame
