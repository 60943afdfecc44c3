"""Stated uncertainty in the rows to be predicted, carried to the result as the fit carries it."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import numpy as np

from corrfit.arrays import Array, Arrays
from corrfit.errors import InputError, Notice
from corrfit.models.curve import Curve
from corrfit.models.solving.trials import Trials
from corrfit.physics.outcomes import WALL_TEMPERATURES
from corrfit.physics.quantities import physical_of
from corrfit.tables.derive import Quantities
from corrfit.tables.uncertainty import STEP, Uncertainty, is_carried, nudged
from corrfit.uncertainty.sensors.stated import carried


@dataclass(frozen=True)
class Effect:
    """What one standard uncertainty of `name` does, on the error scale, as (row, 1 or draw)."""

    name: str
    on_curve: Array | float = 0.0
    # The second derivative, for the curve and for a new measurement alike.
    bend: Array | float = 0.0
    # This differs from `on_curve` if the measured response is itself made from `name`.
    on_new: Array | float = 0.0
    # In SI: what it adds to a reading of what is solved for, and to the fluid's temperature.
    on_reading: Array | float = 0.0
    on_reference: Array | float = 0.0


def _slope_and_bend(low: Array, high: Array) -> tuple[Array, Array]:
    """Of a parabola through the changes at one sd each way. A failed side mirrors the other."""
    with np.errstate(all="ignore"):
        low, high = np.where(np.isfinite(low), low, -high), np.where(np.isfinite(high), high, -low)
        slope, bend = (np.where(np.isfinite(v), v, 0) for v in ((high - low) / 2, high + low))
    return slope, bend


class StatedNoise:
    def __init__(self, curve: Curve, quantities: Quantities) -> None:
        self.curve, self.quantities = curve, quantities
        # The uncertainties that reach the result.
        self.carried: set[str] = set()

    def effects(self, rows: slice, coefficients: Arrays) -> Iterator[Effect]:
        raise NotImplementedError

    def restates_response(self, name: str) -> bool:
        response = self.curve.form.response
        return physical_of(name) == physical_of(response)

    def typical_variance(self, fitted: dict[str, float]) -> float:
        """A new measurement is as uncertain as the `fitted` ones, unless its row says otherwise."""
        if any(map(self.restates_response, self.carried)):
            return 0.0
        return sum((own for name, own in fitted.items() if name not in self.carried), 0.0)

    def _leave_out(self, name: str) -> None:
        if is_carried(self.quantities.table, name):
            return
        message = (
            f"The uncertainty of {name} is not in the bands, since this table does not show how "
            f"{name} affects the result. Add the columns that do, or state the uncertainty of "
            f"{self.curve.form.response} or of an input."
        )
        self.quantities.table.warn(Notice("unused", message))


class DirectNoise(StatedNoise):
    """For a form that is evaluated. `central` gives the predicted response in each row."""

    def __init__(
        self,
        curve: Curve,
        quantities: Quantities,
        stated: dict[str, Uncertainty],
        central: Callable[[], Array],
    ) -> None:
        super().__init__(curve, quantities)
        self.features = curve.features(curve.inputs(quantities)) if stated else {}
        self.nudged_features: dict[str, list[Arrays]] = {}
        self.on_response: Arrays = {}
        answered = self._with_response(central) if stated else quantities
        for name, uncertainty in stated.items():
            low, lower, higher, high = (
                carried(curve, answered, name, uncertainty, sds).T for sds in (-1, -STEP, STEP, 1)
            )
            slope = (higher[-1] - lower[-1]) / (2 * STEP)
            is_idle = np.array_equal(low, high) and uncertainty.sd(np.ones(len(slope))).any()
            if is_idle and self.restates_response(name):
                slope, is_idle = self._in_proportion(name, uncertainty, answered), False
            is_lost = np.vstack([np.isnan(low[:-1]) & np.isnan(high[:-1]), np.isnan(slope)])
            if is_idle or is_lost.all(axis=1).any():
                self._leave_out(name)
                continue
            if (bad := np.flatnonzero(~np.isfinite(slope))).size:
                cause = (
                    f"the uncertainty of {name} is far larger than the row allows; check its unit"
                )
                raise quantities.table.bad_rows(None, dict.fromkeys(bad.tolist(), cause))
            self.carried.add(name)
            self.on_response[name] = slope
            if not np.array_equal(low[:-1], high[:-1]):
                ends = (dict(zip(self.features, end, strict=False)) for end in (low, high))
                self.nudged_features[name] = list(ends)

    def _in_proportion(self, name: str, uncertainty: Uncertainty, answered: Quantities) -> Array:
        """What an error in Nu does to h, where Nu would be made from h and not h from Nu."""
        share = np.where(uncertainty.amount > 0, np.nan, uncertainty.share)
        if uncertainty.amount.any() and answered.has(name):
            share = uncertainty.sd(values := answered.get(name, False)) / values
        return share if self.curve.on_logs else share * answered[self.curve.form.response]

    def _with_response(self, central: Callable[[], Array]) -> Quantities:
        """An uncertainty is relative to the row's own response, or else to the predicted one."""
        response = self.curve.form.response
        try:
            if np.isfinite(self.curve.to_scale(self.quantities.get(response, False))).all():
                return self.quantities
        except InputError:
            pass
        return self.quantities.with_values(response, central())

    def effects(self, rows: slice, coefficients: Arrays) -> Iterator[Effect]:
        def located(features: Arrays) -> Array:
            return self.curve.location(
                {n: f[rows, None] for n, f in features.items()}, coefficients
            )

        for name, on_response in self.on_response.items():
            if name not in self.nudged_features:
                yield Effect(name, on_new=-on_response[rows, None])
                continue
            centre = located(self.features)
            slope, bend = _slope_and_bend(
                *(located(f) - centre for f in self.nudged_features[name])
            )
            yield Effect(name, slope, bend, slope - on_response[rows, None])


class SolvedNoise(StatedNoise):
    """For a form that is solved. `central` gives the root of some rows, where effects are taken."""

    def __init__(
        self,
        trials: Trials,
        known: Quantities,
        stated: dict[str, Uncertainty],
        central: Callable[[slice], Array],
        fitted: dict[str, float],
    ) -> None:
        super().__init__(trials.curve, known)
        self.trials, self.central = trials, central
        # The fitted rows' noise that is carried as if it were stated, by the name that it now has.
        self.as_fitted = self._of_balance(fitted, stated)
        # A stated uncertainty of h is shared between the readings as the fitted rows' was.
        self.whole = next(filter(self._is_whole, stated), None) if self.as_fitted else None
        self.of_readings = sum(fitted[name] for name in self.as_fitted) / max(
            sum(fitted.values()), 1e-300
        )
        self.stated = stated
        self.stated = stated = stated | self._typical(fitted)
        self.nudged: dict[str, list[Trials]] = {}
        self.on_reference: Arrays = {}
        balance = trials.balance
        has_reference = balance.reference is not None and known.has(balance.reference)
        self.reference = (
            known[balance.reference] if balance.reference and has_reference and stated else None
        )
        for name, uncertainty in stated.items():
            if name in balance.readings:
                reaches = name != "T_w" or has_reference or not uncertainty.share.any()
            elif balance.hides(name):
                reaches = self.restates_response(name) and (
                    name in trials.moving or not uncertainty.amount.any()
                )
            else:
                low, high = (nudged(known, name, uncertainty, sds) for sds in (-1, 1))
                pair = [trials.nudged(low), trials.nudged(high)]
                if reaches := not all(twin.is_undefined for twin in pair):
                    self.nudged[name] = pair
                if reaches and balance.reference and self.reference is not None:
                    changes = (side.get(balance.reference) - self.reference for side in (low, high))
                    self.on_reference[name] = _slope_and_bend(*changes)[0]
            if reaches:
                self.carried.add(name)
            else:
                self._leave_out(name)

    def _of_balance(self, fitted: dict[str, float], stated: Collection[str]) -> dict[str, str]:
        """Noise on q or a temperature is no error of the equation, which solving would rescale."""
        balance = self.trials.balance
        difference = next(iter(balance.given), "") if balance.variable == "q" else balance.variable
        names = {"q": "q"} | dict.fromkeys([*WALL_TEMPERATURES, "T_b", "T_sat"], difference)
        if difference not in WALL_TEMPERATURES:
            return {}
        return {
            n: names[n]
            for n, v in fitted.items()
            if v and n in names and {n, names[n]}.isdisjoint(stated)
        }

    def _is_whole(self, name: str) -> bool:
        return self.restates_response(name) and name not in self.trials.balance.readings

    def _on_scale(self, name: str, rows: slice, values: Arrays) -> Array:
        """The stated uncertainty of the response or its like, on the error scale, as (row, 1)."""
        response = values[self.curve.form.response]
        size = values.get(name, np.ones_like(response))[:, 0]
        share = (self.stated[name].sd(size, rows) / size)[:, None]
        return np.nan_to_num(share if self.curve.on_logs else share * response)

    def _typical(self, fitted: dict[str, float]) -> dict[str, Uncertainty]:
        """h is in proportion to q over the difference, so each had the share that it gave h."""
        size = ones = np.ones(len(self.quantities.table))
        if self.whole or (self.as_fitted and not self.curve.on_logs):
            values = self.trials.values(slice(None), self.central(slice(None)))
            if not self.curve.on_logs:
                size = np.nan_to_num(values[self.curve.form.response][:, 0], nan=np.inf)
        times = ones
        if self.whole:
            stated = self._on_scale(self.whole, slice(None), values)[:, 0]
            times = stated / sum(fitted.values()) ** 0.5
        variances = dict.fromkeys(self.as_fitted.values(), 0.0)
        for source, name in self.as_fitted.items():
            variances[name] += fitted[source]
        return {n: Uncertainty(times * v**0.5 / size, 0 * ones) for n, v in variances.items()}

    def typical_variance(self, fitted: dict[str, float]) -> float:
        if self.whole or not self.as_fitted:
            return super().typical_variance(fitted)
        return sum(
            (v for n, v in fitted.items() if self.as_fitted.get(n, n) not in self.carried), 0.0
        )

    def effects(self, rows: slice, coefficients: Arrays) -> Iterator[Effect]:
        if not self.carried:
            return
        root = self.central(rows)
        values = self.trials.values(rows, root)
        for name in sorted(self.carried):
            if name in self.nudged:
                centre = self.trials.at(rows, root).gaps(coefficients)[..., 0]
                slope, bend = _slope_and_bend(
                    *(
                        centre - twin.at(rows, root).gaps(coefficients)[..., 0]
                        for twin in self.nudged[name]
                    )
                )
                reference = self.on_reference[name][rows, None] if self.on_reference else 0.0
                if name in self.as_fitted.values():  # The row's own value counts as exact.
                    yield Effect(name, on_new=slope)
                else:
                    yield Effect(name, slope, bend, slope, on_reference=reference)
            elif name in self.trials.balance.readings:
                reading = root[:, 0]
                if name == "T_w" and self.reference is not None:
                    sign = self.trials.balance.sign(
                        {n: v[rows] for n, v in self.trials.given.items()}
                    )
                    reading = sign * reading + self.reference[rows]
                yield Effect(
                    name, on_reading=np.nan_to_num(self.stated[name].sd(reading, rows))[:, None]
                )
            else:
                rest = max(1 - self.of_readings, 0) if name == self.whole else 1
                yield Effect(name, on_new=self._on_scale(name, rows, values) * rest**0.5)

    def on_output(self, name: str, rows: slice, roots: Array, output: str) -> Array | float:
        """How far `name` moves an output of the balance, such as T_w, at fixed roots."""
        if name not in self.nudged or name in self.as_fitted.values():
            return 0.0
        centre = self.trials.reported(rows, roots, output)
        with np.errstate(all="ignore"):
            return _slope_and_bend(
                *(t.reported(rows, roots, output) - centre for t in self.nudged[name])
            )[0]
