"""What a fit, a stack and a published set have in common: predicting at new rows."""

from typing import Unpack

import numpy as np
import pandas as pd

from corrfit.api.reading import Reading, check_seed, group_column, read_rows
from corrfit.arrays import Array
from corrfit.errors import InputError, Notice, Warned
from corrfit.levels import DEFAULT_LEVEL, check_level
from corrfit.models.binding import bound
from corrfit.physics.quantities import unit_of
from corrfit.prediction import bands
from corrfit.prediction.balances import rating_balance, wall_balance
from corrfit.prediction.batch import Batch
from corrfit.prediction.forecast import Forecast, per_unit_of
from corrfit.prediction.members import FittedMember, Member
from corrfit.progress import announce
from corrfit.tables.derive import Quantities
from corrfit.tables.opening import Data
from corrfit.tables.plausibility import suspect_units
from corrfit.tables.table import Table
from corrfit.tables.usable import on_usable_rows

SOLVED_DRAWS = 1000
RATING = "rating"
# These describe the fit itself, and so every prediction from it.
_LASTING = ("not-converged", "synthetic", "few-groups", "unidentified", "clustered")


class Predictor(Warned):
    level: float = DEFAULT_LEVEL

    def members(self) -> list[tuple[Member, float]]:
        """Each member with its weight."""
        raise NotImplementedError

    @property
    def response(self) -> str:
        """The quantity that `predict` gives when nothing is solved for."""
        return self.members()[0][0].curve.form.response

    def _batch(
        self, data: Data, solve_for: str | None, reading: Reading, seed: int | None = None
    ) -> Batch:
        check_seed(seed or 0)
        first = self.members()[0][0]
        table = read_rows(data, first.fit if isinstance(first, FittedMember) else None, **reading)
        total = len(self.members()[0][0].posterior)
        total = min(total, SOLVED_DRAWS) if solve_for else total
        shares = [(member, round(weight * total)) for member, weight in self.members()]
        shares = [(member, count) for member, count in shares if count]

        def forecast_of(member: Member, count: int, given: Table) -> Forecast:
            form = member.curve.form
            rows = member.completed(given)
            posterior = member.posterior.thinned(count, seed)
            if not solve_for:
                per_unit = per_unit_of(self.response, form.response, Quantities(bound(rows, form)))
                return Forecast(member.curve, posterior, rows, per_unit=per_unit)
            balance = (
                rating_balance(form) if solve_for == RATING else wall_balance(solve_for, form, rows)
            )
            return Forecast(member.curve, posterior, rows, balance)

        def build(rows: Table) -> list[Forecast]:
            return [forecast_of(member, count, rows) for member, count in shares]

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
        return Batch(
            table,
            kept,
            members,
            forecasts,
            name,
            curve.unit if name == curve.form.response else unit_of(name),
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
        curve_upper` the correlation itself. `flags` gives the reasons to distrust a row. A form
        for Nu also gives `h_median, h_lower, h_upper` if the rows allow; likewise q for Bo, and
        dp_dz for phi2_l.

        `solve_for` (`T_w`, `dT_sat`, `dT_cond`, `dT` or `q`) solves the form with q = h dT and
        predicts that quantity, never reading the table's own. `limit` (SI, or text with a unit)
        adds `p_exceed`. `not_exceeded` (such as 0.99) adds the value not exceeded at that level.
        """
        level = self.level if level is None else level
        check_level(level)
        if not_exceeded is not None:
            check_level(not_exceeded, "--not-exceeded")
        if not self.members()[0][0].has_bands and (limit is not None or not_exceeded is not None):
            raise InputError(
                "A published set has no uncertainty to take margins from. Fit it to data first."
            )
        if solve_for == RATING:
            raise InputError("To rate an exchanger, use `rate`.")
        batch = self._batch(data, solve_for, reading, seed)
        threshold = bands.parse_limit(limit, batch.name, batch.unit)
        if (
            batch.name == "T_w"
            and threshold is not None
            and (balance := batch.forecasts[0].balance)
        ):
            coldest = batch.forecasts[0].quantities[balance.given[-1]].min()
            if threshold < coldest and balance.wall_sign > 0:
                batch.table.warn(
                    Notice(
                        "units",
                        f"The limit of {threshold:g} K is below the fluid's own temperature. If "
                        f"it is in °C, write '{threshold:g} degC'.",
                    )
                )
        parts = [
            bands.summarise(draws, level, threshold, not_exceeded)
            for _, (draws,) in batch.outputs([None])
        ]
        results = pd.concat(parts, ignore_index=True)
        restated = batch.restated(results)
        frame = batch.table_of(results, data, level, restated)
        frame.attrs["units"] = dict.fromkeys([*bands.BAND_COLUMNS, "not_exceeded"], batch.unit)
        frame.attrs["units"] |= {name: unit_of(name.rpartition("_")[0]) for name in restated}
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
        batch, outputs = self._batch(data, RATING, reading), ["U", "Q", "T_out"]
        for forecast in batch.forecasts:
            known = forecast.quantities
            if (cold := np.flatnonzero(known["T_in"] <= known["T_sat"])).size:
                raise known.table.bad_rows(
                    "T_in", dict.fromkeys(cold.tolist(), "T_in must be above T_sat")
                )
        parts = []
        for _, draws in batch.outputs(list(outputs)):
            summaries = [bands.summarise(d, level, None, None) for d in draws]
            columns = {
                f"{name}_{end}": s[end]
                for name, s in zip(outputs, summaries, strict=True)
                for end in bands.BAND_COLUMNS[:3]
            }
            parts.append(pd.DataFrame(columns).join(summaries[0][bands.SHARE_COLUMNS]))
        frame = batch.table_of(pd.concat(parts, ignore_index=True), data, level)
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
        if not self.members()[0][0].has_bands:
            raise InputError(
                "A published set has no uncertainty to draw from. Fit it to data first."
            )
        batch = self._batch(data, solve_for, reading, seed)
        column = group_column(batch.table, group or "none")
        runs = (
            batch.table.filled_down(column).labels(column)[batch.kept]
            if column
            else np.zeros(len(batch.kept))
        )
        codes = np.unique(runs.astype(str), return_inverse=True)[1]
        members: list[Array] = []
        for forecast in batch.forecasts:
            posterior = forecast.posterior
            rng = np.random.default_rng([posterior.seed, len(members)])
            by_run = np.sqrt(posterior.run_share) * rng.normal(
                size=(codes.max() + 1, len(posterior))
            )
            blocks = []
            for rows in batch.blocks():
                shared = by_run[codes[rows]]
                normals = shared + np.sqrt(1 - posterior.run_share) * rng.normal(size=shared.shape)
                drawn = forecast.reported(rows, forecast.draws(rows, normals))
                blocks.append(drawn.new_high if scatter else drawn.curve_high)
            members.append(np.concatenate(blocks))
        announce(batch.table.notices)
        frame = pd.DataFrame(
            np.concatenate(members, axis=1).T, columns=batch.table.rows[batch.kept]
        )
        frame.attrs = {"quantity": batch.name, "unit": batch.unit}
        return frame.rename_axis(index="draw", columns="row")
