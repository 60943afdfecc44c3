"""What a fit, a stack and a published set have in common: predicting at new rows."""

import os
from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from corrfit.api.campaign.validate import Validation, validated
from corrfit.api.display import Plottable
from corrfit.api.reading import Reading, check_seed, group_column, read_rows
from corrfit.api.sources import ensemble_of
from corrfit.equipment.dryout import Dryout
from corrfit.equipment.laws import FRICTION, ONE_PHASE, TWO_PHASE_FRICTION, Law
from corrfit.equipment.marching import march
from corrfit.equipment.rating import rate
from corrfit.equipment.record import MarchRecord
from corrfit.errors import InputError, Notice, Warned
from corrfit.files import PathLike
from corrfit.levels import DEFAULT_LEVEL, check_level
from corrfit.models.solving.balances import balance_for, check_unknown
from corrfit.prediction import bands
from corrfit.prediction.batch import Batch
from corrfit.prediction.ensemble import Ensemble
from corrfit.progress import announce
from corrfit.tables.opening import Data
from corrfit.uncertainty.record import field_values


class March(MarchRecord, Plottable):
    """Made by `Fit.march`: the `stations`, and each channel's totals as `channels`."""


class Predictor(Warned):
    level: float = DEFAULT_LEVEL
    # What `corrfit.load` opened it by.
    path: str | None = None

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
        self,
        data: Data,
        solve_for: str | None,
        reading: Reading,
        seed: int | None,
        only_bands_at: float | None = None,
    ) -> Batch:
        check_seed(seed or 0)
        table = read_rows(data, self._ensemble.fit, None, True, **reading)
        if not solve_for and (solve_for := self._ensemble.solve_for):
            form = self._ensemble.form
            message = (
                f"{form.name} was fitted with --solve-for {solve_for}, and holds only for that. So "
                f"the results are {solve_for}, and not {form.written.response} as tabulated."
            )
            if solve_for != form.written.response:
                table.warn(Notice("other-question", message, form.name))
        return self._ensemble.batch(
            table,
            partial(balance_for, solve_for) if solve_for else None,
            skip=table.skips_bad_rows,
            seed=seed,
            only_bands_at=only_bands_at,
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
        """Predict some rows, with bands for a new measurement and for the curve.

        Parameters
        ----------
        data : str, Path, DataFrame or dict
            The rows, as for `corrfit.fit`.
        level : float, optional
            The level of the bands, by default the fit's own, [-]
        solve_for : str, optional
            "T_w", "dT_sat", "dT_cond", "dT" or "q": solve the form with q = h dT and predict
            that, never reading the table's own. By default, what the fit was solved for.
        limit : float or str, optional
            In SI, or with a unit as in "800 K". Adds `p_exceed`, the chance of passing it.
        not_exceeded : float, optional
            Such as 0.99. Adds the value that is not exceeded with that probability, [-]
        seed : int, optional
            For the scatter's draws, by default the fit's own.
        **reading
            How to read `data`, as for `corrfit.fit`.

        Returns
        -------
        DataFrame
            The rows in SI and in order. Then `median, lower, upper` for a measurement in a new
            run, `curve_lower, curve_upper` for the correlation itself, and `flags`, the reasons
            to distrust a row. A form for Nu also gives `h_median, h_lower, h_upper` if the rows
            allow; likewise q for Bo, dp_dz for phi2_l, and
            with a `length` dp and head_loss for f. With systematic errors these bands are for the
            real hardware, and `rig_lower, rig_upper` for the fitted rig's next reading.

        Examples
        --------
        >>> fit = corrfit.load("hydrogen-flux@niino")
        >>> point = {"fluid": "ParaHydrogen", "T_b": 50, "P [MPa]": 5, "G": 3500, "q [MW/m2]": 9}
        >>> point |= {"D [mm]": 4, "x_over_D": 40, "roughness [um]": 0.55}
        >>> wall = fit.predict(point, solve_for="T_w").iloc[0]
        >>> bool(50 < wall["lower"] < wall["median"] < wall["upper"])
        True
        """
        level = self._level(level)
        if not_exceeded is not None:
            check_level(not_exceeded, "--not-exceeded")
        if has_margins := limit is not None or not_exceeded is not None:
            self._require_bands("take margins from")
        batch = self._batch(data, solve_for, reading, seed, None if has_margins else level)
        balance = batch.forecasts[0].balance
        known = batch.forecasts[0].quantities.values
        if balance and balance.name == "T_w" and np.all(balance.sign(known) > 0):
            coldest = batch.forecasts[0].quantities[balance.given[-1]].min()
            threshold = bands.wall_limit(limit, coldest, batch.table)
        else:
            threshold = bands.parse_limit(limit, batch.name, batch.unit)
        blocks = (draws for _, (draws,) in batch.outputs([None]))
        results = bands.summarise(blocks, level, threshold, not_exceeded)
        restated, units = batch.restated(results)
        if on_rig := batch.on_rig(level):
            restated, units = on_rig | restated, units | dict.fromkeys(on_rig, batch.unit)
        frame = batch.table_of(results, data, level, restated)
        frame.attrs["units"] = dict.fromkeys([*bands.BAND_COLUMNS, "not_exceeded"], batch.unit)
        frame.attrs["units"] |= units
        announce(frame.attrs["warnings"])
        return frame

    def validate(
        self,
        data: Data,
        *,
        group: str | None = None,
        solve_for: str | None = None,
        level: float | None = None,
        seed: int | None = None,
        **reading: Unpack[Reading],
    ) -> Validation:
        """Say whether new measurements agree with this, or are shifted, trend or scatter more.

        Parameters
        ----------
        data : str, Path, DataFrame, dict or list
            The new measurements, as for `corrfit.fit`.
        group : str, optional
            The column that names each run. By default the fit's own, or one called run.
        solve_for : str, optional
            As for `predict`: score that, solved for as in design.
        level : float, optional
            The level of the bands and of the bias's interval, by default the fit's own, [-]
        seed : int, optional
            For the scatter's draws, by default the fit's own.
        **reading
            How to read `data`, as for `corrfit.fit`.

        Returns
        -------
        Validation
            With the `verdict`, whether it `agrees`, the `bias` (measured over predicted, less 1),
            the `coverage` of the band, and the mean error `mape`.

        Notes
        -----
        It counts runs, not rows, and allows for both rigs' systematic errors. Rows beyond the
        fitted range are kept apart, and rows that were fitted are left out.

        Examples
        --------
        Four synthetic runs, 10% above Blasius's law:

        >>> rows = {"Re": [1e4, 2e4, 4e4, 8e4], "f": [0.0348, 0.0294, 0.0245, 0.0207]}
        >>> result = corrfit.load("blasius@blasius").validate(rows)
        >>> result.findings, round(result.bias["median"], 2)
        (['shifted'], 0.1)
        """
        check_seed(seed or 0)
        check_unknown(solve_for)
        options = group, solve_for, self._level(level), seed, reading
        result = validated(self, self._ensemble, data, *options)
        announce(result.warnings)
        return result

    def rate(
        self,
        data: Data,
        *,
        water: "Predictor | PathLike | None" = None,
        flow: str | None = None,
        level: float | None = None,
        **reading: Unpack[Reading],
    ) -> pd.DataFrame:
        """Rate an exchanger from its inlets, with one U and the streams' real enthalpies.

        `corrfit.rate` follows h and the pressure along an exchanger that a file describes.

        Parameters
        ----------
        data : str, Path, DataFrame or dict
            An evaporator needs `T_in`, `T_sat`, `area`, the form's own inputs, and the water flow
            as `m_water` or as `V` and `A_flow`. Two single-phase streams need `T_hot_in`,
            `T_cold_in`, their fluids and their flows.
        water : Fit, Published or str, optional
            Any single-phase form for the water, if this is the boiling side and not a fit of U.
            The rows then need `t_wall` and `k_wall` too.
        flow : str, optional
            "counter" or "parallel". By default the table's `arrangement`, or else "counter".
        level : float, optional
            The level of the bands, by default the fit's own, [-]
        **reading
            How to read `data`, as for `corrfit.fit`.

        Returns
        -------
        DataFrame
            The rows, then `U` [W/m2/K] or `UA` [W/K], the duty `Q` [W] and the outlet
            temperatures [K], each with `_median`, `_lower` and `_upper`.

        Notes
        -----
        The table's own q, U and outlet temperatures are never read.

        Examples
        --------
        >>> boiling = corrfit.load("power-law-boiling-broken@nakaoka-r22")
        >>> rated = boiling.rate(
        ...     "nakaoka-evaporator",
        ...     water="plate-water@nakaoka",
        ...     where="day == '1984-01-26'",
        ...     set={"m_water": "38 kg/s", "D_water": "4 mm"},
        ... )
        >>> bool((rated["T_out_median"] < rated["T_in"]).all())
        True
        """
        level, table = (
            self._level(level),
            read_rows(data, self._ensemble.fit, None, True, **reading),
        )
        skip = table.skips_bad_rows
        side = None if water is None else Law.of(water, ensemble_of, ONE_PHASE)[0]
        frame = rate(self._ensemble, side, flow, table, data, level, skip)
        announce(frame.attrs["warnings"])
        return frame

    def march(
        self,
        data: Data,
        *,
        use: Iterable[Any] = (),
        friction: "Predictor | PathLike | None" = None,
        dryout: "Predictor | PathLike | None" = None,
        limit: float | str | None = None,
        group: str | None = None,
        level: float | None = None,
        seed: int | None = None,
        **reading: Unpack[Reading],
    ) -> March:
        """March down channels from their inlets, and solve for the wall at each station.

        The enthalpy, with the kinetic and potential energy, rises by the heat added. The pressure
        falls by friction, acceleration and gravity [1]_. The flow may boil or condense.

        Parameters
        ----------
        data : str, Path, DataFrame or dict
            A row a station, with `fluid`, `T_in`, `P_in`, `D`, `G` or `m_dot`, `z` or `x_over_D`,
            and `q`, which is negative where it cools. Heating starts at z = 0.
        use : list, optional
            Further fits, files or published sets, for one phase, boiling, condensation, friction
            or the void fraction. "ht.Shah±20%" gives a published one a scatter.
        friction : Fit, Published or str, optional
            A fit, its file or a published set for f. By default Colebrook's.
        dryout : Fit, Published or str, optional
            For the critical heat flux. Adds `p_dryout`, and its position `z_dryout` [m].
        limit : float or str, optional
            In K, or with a unit. Adds `p_exceed`, for a channel the chance that any station
            passes it.
        group : str, optional
            The column that names each row's channel.
        level : float, optional
            The level of the bands, by default the fit's own, [-]
        seed : int, optional
            For the scatter's draws, by default the fit's own.
        **reading
            How to read `data`, as for `corrfit.fit`.

        Returns
        -------
        March
            The `stations`, and each channel's hottest wall [K] and pressure drop [Pa].

        Notes
        -----
        The table's own T_b, P and wall temperature are never read.

        Examples
        --------
        >>> tube = {"fluid": "ParaHydrogen", "T_in": 30, "P_in": 5e6, "G": 3000, "D": 0.004}
        >>> tube |= {"roughness": 5e-7, "z": [0.03, 0.1, 0.2], "q [MW/m2]": [4, 7, 5]}
        >>> result = corrfit.load("hydrogen-flux@niino").march(tube, limit="500 K")
        >>> float(result.channels["z_median"].iloc[0])
        0.1

        References
        ----------
        .. [1] Niino, Suzuki, Kumakawa, Sakamoto and Sasaki (1979), NAL TR-583, eqs. A-6 to A-10.
        """
        level = self._level(level)
        check_seed(seed or 0)
        table = read_rows(data, self._ensemble.fit, group, True, **reading)
        laws = Law.of(self, ensemble_of, table.physics or ONE_PHASE)
        for given in [use] if isinstance(use, str | dict | os.PathLike | Predictor) else use or ():
            laws += Law.of(given, ensemble_of)
        if friction is not None:
            laws += (own := Law.of(friction, ensemble_of, FRICTION))
            if own[0].role not in (FRICTION, TWO_PHASE_FRICTION):
                raise InputError(
                    f"--friction needs a form for the friction factor f, but {own[0].name} gives "
                    f"{own[0].ensemble.response}."
                )
        if limit is not None and not any(law.ensemble.has_bands for law in laws):
            self._require_bands("take margins from")
        record = march(
            laws,
            None if dryout is None else Dryout.of(dryout, ensemble_of),
            table,
            data,
            level=level,
            limit=limit,
            seed=seed,
            skip=table.skips_bad_rows,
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
        """Joint draws of the prediction, to push through a model of your own.

        Parameters
        ----------
        data : str, Path, DataFrame or dict
            The rows, as for `corrfit.fit`.
        solve_for : str, optional
            As for `predict`.
        scatter : bool
            True for new measurements, and False for the curve alone.
        group : str, optional
            The column that tells runs apart. By default all rows count as one run.
        seed : int, optional
            For the scatter's draws, by default the fit's own.
        **reading
            How to read `data`, as for `corrfit.fit`.

        Returns
        -------
        DataFrame
            In SI: a row a draw, and a column a row of `data`. A draw with no solution is infinite.

        Notes
        -----
        One draw uses one set of coefficients for every row. Rows of one run share the part of the
        scatter that runs share, and rows with like inputs share the form's own error.

        Examples
        --------
        >>> fit = corrfit.load("hydrogen-flux@niino")
        >>> point = {"fluid": "ParaHydrogen", "T_b": 50, "P [MPa]": 5, "G": 3500, "q [MW/m2]": 9}
        >>> point |= {"D [mm]": 4, "x_over_D": 40, "roughness [um]": 0.55}
        >>> fit.draws(point, solve_for="T_w").shape
        (1000, 1)
        """
        self._require_bands("draw from")
        batch = self._batch(data, solve_for, reading, seed)
        column = group_column(batch.table, group or "none")
        labels = (
            batch.table.filled_down(column).labels(column)[batch.kept] if column else 0 * batch.kept
        )
        runs = [*pd.Series(labels).groupby(labels, sort=False).indices.values()]
        for forecast in batch.forecasts:
            forecast.join(runs, list(range(len(runs))))
        blocks = [
            own.new_high if scatter else own.curve_high for _, (own,) in batch.outputs([None])
        ]
        batch.warn_of_flags()
        announce(batch.table.notices)
        values = np.concatenate(blocks).T
        if len(batch.forecasts) > 1:  # So that the first few draws are of the whole stack too.
            values = np.random.default_rng(0).permutation(values)
        frame = pd.DataFrame(values, columns=batch.table.rows[batch.kept])
        frame.attrs = {
            "quantity": batch.name,
            "unit": batch.unit,
            "warnings": [*batch.table.notices],
        }
        return frame.rename_axis(index="draw", columns="row")
