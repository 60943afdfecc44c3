"""What a fit, a stack and a published set have in common: predicting at new rows."""

import os
from functools import cached_property, partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from corrfit.api.display import Plottable
from corrfit.api.reading import Reading, check_seed, group_column, read_rows
from corrfit.api.sources import read_source
from corrfit.arrays import Array
from corrfit.comparison.record import ComparisonRecord
from corrfit.errors import InputError, Warned
from corrfit.files import PathLike
from corrfit.fitting.record import FitRecord, field_values
from corrfit.levels import DEFAULT_LEVEL, check_level
from corrfit.models.form import Form
from corrfit.physics.quantities import unit_of
from corrfit.prediction import bands
from corrfit.prediction.balances import wall_balance
from corrfit.prediction.batch import Batch
from corrfit.prediction.design.marching import march
from corrfit.prediction.design.rating import rate
from corrfit.prediction.design.record import MarchRecord
from corrfit.prediction.ensemble import Ensemble
from corrfit.prediction.stack import StackRecord
from corrfit.progress import announce
from corrfit.tables.opening import Data


class March(MarchRecord, Plottable):
    """Made by `Fit.march`: the `stations`, and each channel's totals as `channels`."""


class Predictor(Warned):
    level: float = DEFAULT_LEVEL

    @property
    def response(self) -> str:
        """The quantity that `predict` gives when nothing is solved for."""
        return self._ensemble.response

    @cached_property
    def _ensemble(self: Any) -> Ensemble:
        return Ensemble.of(self)

    def _level(self, level: float | None) -> float:
        check_level(level := self.level if level is None else level)
        return level

    def _require_bands(self, purpose: str) -> None:
        if not self._ensemble.has_bands:
            raise InputError(
                f"A published set has no uncertainty to {purpose}. Fit it to data first."
            )

    def _batch(
        self, data: Data, solve_for: str | None, reading: Reading, seed: int | None = None
    ) -> Batch:
        check_seed(seed or 0)
        return self._ensemble.batch(
            read_rows(data, self._ensemble.fit, **reading),
            partial(wall_balance, solve_for) if solve_for else None,
            skip=reading.get("skip_bad_rows", False),
            seed=seed,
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
        level = self._level(level)
        if not_exceeded is not None:
            check_level(not_exceeded, "--not-exceeded")
        if limit is not None or not_exceeded is not None:
            self._require_bands("take margins from")
        batch = self._batch(data, solve_for, reading, seed)
        balance = batch.forecasts[0].balance
        if balance and balance.name == "T_w" and balance.wall_sign > 0:
            coldest = batch.forecasts[0].quantities[balance.given[-1]].min()
            threshold = bands.wall_limit(limit, coldest, batch.table)
        else:
            threshold = bands.parse_limit(limit, batch.name, batch.unit)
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
        self,
        data: Data,
        *,
        water: "Predictor | PathLike | None" = None,
        flow: str | None = None,
        level: float | None = None,
        **reading: Unpack[Reading],
    ) -> pd.DataFrame:
        """Rate an exchanger from its inlets: `U` or `UA`, the duty `Q` and the outlets, with bands.

        An evaporator needs `T_in`, `T_sat`, `area`, the form's own inputs, and the water flow as
        `m_water` or as `V` and `A_flow`. Either this is a fit of U, or it is the boiling side's and
        `water` (a fit, a file or a published set) is the water side's; `t_wall` and `k_wall` are
        then needed too.

        Two single-phase streams need `T_hot_in`, `T_cold_in`, their fluids and their flows. `flow`
        is `counter` or `parallel`; the default is the table's `arrangement`, or else `counter`.

        The table's own q, U and outlet temperatures are never read.
        """
        level, table = self._level(level), read_rows(data, self._ensemble.fit, **reading)
        skip = reading.get("skip_bad_rows", False)
        frame = rate(self._ensemble, _ensemble_of(water), flow, table, data, level, skip)
        announce(frame.attrs["warnings"])
        return frame

    def march(
        self,
        data: Data,
        *,
        friction: "Predictor | PathLike | None" = None,
        limit: float | str | None = None,
        group: str | None = None,
        level: float | None = None,
        seed: int | None = None,
        **reading: Unpack[Reading],
    ) -> March:
        """March energy and momentum down each channel, and solve for the wall at each station.

        Rows of one `group` are the stations of one channel, heated from z = 0. Each needs `fluid`,
        `T_in`, `P_in`, `D`, `G` or `m_dot`, `z` or `x_over_D`, and `q`. `friction` is a fit, a
        file or a published set for f; the default is Colebrook's. `limit` (in K, or text with a
        unit) adds `p_exceed`, which for a channel is the chance that any station passes it.

        The table's own T_b, P and wall temperature are never read.
        """
        level = self._level(level)
        check_seed(seed or 0)
        if limit is not None:
            self._require_bands("take margins from")
        record = march(
            self._ensemble,
            _ensemble_of(friction),
            read_rows(data, self._ensemble.fit, group, **reading),
            data,
            level=level,
            limit=limit,
            seed=seed,
            skip=reading.get("skip_bad_rows", False),
        )
        announce(record.warnings)
        return March(**field_values(record))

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
        self._require_bands("draw from")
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


def _ensemble_of(given: Predictor | PathLike | None) -> Ensemble | None:
    if given is None or isinstance(given, Predictor):
        return given._ensemble if given else None
    source = read_source(given) if isinstance(given, str | os.PathLike) else given
    if not isinstance(source, Form | FitRecord | StackRecord | ComparisonRecord):
        raise InputError(f"Give a fit, its file or a published set, not a {type(given).__name__}.")
    return Ensemble.of(source.stacked() if isinstance(source, ComparisonRecord) else source)
