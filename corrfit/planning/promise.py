"""The band that a refit should give after each further run, and the floor that none can lower."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from corrfit.arrays import Array
from corrfit.planning.linear import Linear, intraclass
from corrfit.prediction.draws import quantile
from corrfit.prediction.forecast import at_fitted_rows
from corrfit.uncertainty.domain import coordinates
from corrfit.uncertainty.record import FitRecord, field_values


def _half_widths(fit: FitRecord, rows: pd.DataFrame, level: float) -> tuple[Array, Array]:
    """Of the curve and of a new measurement, on the error scale, with no widening for distance."""
    plain = FitRecord(**field_values(fit, residual=replace(fit.residual, domain=None)))
    drawn = at_fitted_rows(plain, rows).draws()
    ends = (
        quantile(fit.curve.to_scale(own), [(1 - level) / 2, (1 + level) / 2])
        for own in (drawn.curve, drawn.new)
    )
    curve, new = (np.nan_to_num(upper - lower, posinf=10) / 2 for lower, upper in ends)
    return curve, new


@dataclass(frozen=True, eq=False)
class Promise:
    """Each part is a squared half width at the targets."""

    fit: FitRecord
    linear: Linear
    candidates: pd.DataFrame
    targets: pd.DataFrame
    # How far what is predicted moves with the curve.
    gains: Array
    level: float
    of_coefficients: Array
    of_sensors: Array
    of_scatter: Array

    @classmethod
    def of(
        cls,
        fit: FitRecord,
        linear: Linear,
        candidates: pd.DataFrame,
        targets: pd.DataFrame,
        gains: Array,
        level: float,
    ) -> "Promise":
        curve, new = _half_widths(fit, targets, level)
        on_rig = _half_widths(fit.on_rig(), targets, level)[0] if fit.systematic.on_rig else curve
        parts = on_rig**2, np.maximum(curve**2 - on_rig**2, 0), np.maximum(new**2 - curve**2, 0)
        return cls(fit, linear, candidates, targets, abs(gains), level, *parts)

    def _sandwich(self, chosen: list[int]) -> Array:
        """The curve's variance at each target, as the jackknife of a refit should find it."""
        old, new = (
            replace(own, intraclass=min(intraclass(self.fit), 1.0))
            for own in (self.linear.fitted, self.linear.candidates)
        )
        prior, slopes = self.linear.prior, self.linear.targets.jacobian
        inverse = np.linalg.inv(old.grams.sum(axis=0) + new.grams[chosen].sum(axis=0) + prior)
        noise = old.noises.sum(axis=0) + new.noises[chosen].sum(axis=0) + prior
        dof = max(len(old.grams) + len(chosen) - (1 if self.fit.group else len(prior)), 1)
        # A run that is left out lies off the others, the more so the fewer they are.
        leverage = len(prior) / (len(old.grams) + len(chosen)) if self.fit.group else 0.0
        factor = special.stdtrit(dof, (1 + self.level) / 2) * np.sqrt(1 + leverage)
        return factor**2 * np.sum((slopes @ inverse @ noise) * (slopes @ inverse), axis=1) + 1e-300

    def _of_distance(self, chosen: list[int]) -> Array | float:
        fit, runs = self.fit, self.linear.candidates.numbers
        if (domain := fit.residual.domain) is None:
            return 0.0
        if chosen:
            rows = self.candidates[np.isin(runs, chosen)]
            points = coordinates(domain.axes, {n: rows[n].to_numpy(float) for n in domain.names})
            domain = replace(domain, anchors=np.vstack([domain.anchors, points]))
        values = {name: self.targets[name].to_numpy(float) for name in fit.curve.names}
        with_domain, without = (
            replace(fit.residual, domain=own).extrapolation_sd(values) for own in (domain, None)
        )
        width = special.ndtri((1 + self.level) / 2) * np.median(fit.posterior.draws["scatter"])
        return width**2 * (with_domain**2 - without**2)

    def typical(self, squares: Array | float) -> float:
        """The mean half width: a share of the prediction, unless the errors are additive."""
        mean = float(np.mean(self.gains * np.sqrt(squares)))
        return float(np.sinh(mean)) if self.fit.curve.on_logs else mean

    def after(self, chosen: list[int]) -> tuple[float, float]:
        """For the curve, and for a new measurement."""
        left = self.of_coefficients * self._sandwich(chosen) / self._sandwich([])
        curve = left + self.of_sensors + self._of_distance(chosen)
        return self.typical(curve), self.typical(curve + self.of_scatter)

    @property
    def floor(self) -> tuple[float, float]:
        return self.typical(self.of_sensors), self.typical(self.of_sensors + self.of_scatter)

    def with_better_sensor(self) -> tuple[str, float] | None:
        """The quantity whose error it pays most to halve, and a new measurement's band then."""
        fit, now = (
            self.fit,
            self.of_coefficients + self.of_sensors + self._of_distance([]) + self.of_scatter,
        )
        effects: dict[str, float] = {}
        for sensor in fit.systematic.sensors:
            effects[sensor.quantity] = effects.get(sensor.quantity, 0.0) + sensor.effect**2
        whole, z = sum(effects.values()) or 1.0, special.ndtri((1 + self.level) / 2)
        parts = {
            f"the systematic error of {n}": self.of_sensors * own / whole
            for n, own in effects.items()
        }
        parts |= {
            f"the noise of {n}": np.minimum(z**2 * own, self.of_scatter)
            for n, own in fit.posterior.response_variances.items()
        }
        bands = {name: self.typical(now - 0.75 * part) for name, part in parts.items()}
        return min(bands.items(), key=lambda own: own[1], default=None)
