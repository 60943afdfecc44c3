"""A fit's band without its draws: a covariance and some factors, or else the draws themselves.

The band is the usual propagation, `factor * sqrt(g' C g + scatter^2)`, with each row's own scatter.
A correction's modes count as further coefficients. The factors are the smallest that leave it no
narrower than `predict`'s on any fitted row.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from corrfit.arrays import Array
from corrfit.models import expression as ex
from corrfit.prediction.draws import quantile
from corrfit.prediction.forecast import at_fitted_rows
from corrfit.prediction.members import Member
from corrfit.prediction.model import PredictiveModel
from corrfit.uncertainty.record import FitRecord

STEP, CHECKED_ROWS = 1e-6, 2000


@dataclass(frozen=True)
class Draws:
    """On the error scale. The last axis is the draw."""

    coefficients: Array
    modes: Array
    extrapolation: Array
    errors: Array


class Band:
    def __init__(self, fit: FitRecord, values: dict[str, float], whole: bool) -> None:
        """Unless it is `whole`, its factors must also cover what a search adds to the error."""
        self.fit, self.values, self.level, posterior = fit, values, fit.level, fit.posterior
        self.modes = PredictiveModel.of(fit).mode_draws
        self.covariance = self._covariance()
        sizes = np.maximum(
            np.abs([*values.values()]), np.diag(self.covariance)[: len(values)] ** 0.5
        )
        names = np.array([name.partition("[")[0] for name in values])
        self.steps = {n: float(f"{STEP * sizes[names == n].max():.1g}") for n in map(str, names)}
        self.scatter = float(np.median(posterior.draws["scatter"]))
        self.extrapolation = posterior.draws["scatter"] * posterior.normals("distance")
        self.distance_reach = 1.002 * float(np.quantile(abs(self.extrapolation), fit.level))

        rows, tail = fit.sample_of_rows(CHECKED_ROWS), (1 - fit.level) / 2
        inputs, forecast = fit.inputs(rows), at_fitted_rows(fit, rows)
        centre, variance = self._centre_and_variance(rows)
        drawn = forecast.draws()
        curve, new = fit.curve.to_scale(drawn.curve), fit.curve.to_scale(drawn.new)
        self.stated, self.kelvins = forecast.typical_variance, 0.0
        own = np.broadcast_to(self.own_scatter(inputs, 1.0), len(rows))
        size = self.scatter * float(np.median(own))
        # At exact inputs, every row has the same errors but for their size.
        self.errors = np.nanmedian(
            (new - curve)[:: len(rows) // 9 + 1] / own[:: len(rows) // 9 + 1, None], axis=0
        )
        far = fit.residual.extrapolation_sd(inputs) * whole

        def factor_and_miss(draws: Array, own: Array) -> tuple[float, float]:
            ends = quantile(draws, [tail, 1 - tail])
            squares = abs(ends - centre).max(axis=0) ** 2 - (self.distance_reach * far) ** 2
            with np.errstate(all="ignore"):
                ratios = np.sqrt(squares.clip(0) / (variance + (own * self.scatter) ** 2))
            factor = float(np.ceil(1000 * ratios[np.isfinite(ratios)].max(initial=0)) / 1000)
            reach = self.reach(factor, variance, own, far)
            return factor, self._miss(np.array([centre - reach, centre + reach]), ends, reach)

        self.curve_factor, of_curve = factor_and_miss(curve, 0 * own)
        self.band_factor, of_new = factor_and_miss(new, own)
        # The most that it is off `predict` on the fitted rows: at an end, and at the median.
        self.miss = max(of_curve, of_new)
        self.departure = self._miss(centre, quantile(curve, [0.5])[0], size)
        self.typical_reach = float(np.median(self.reach(self.band_factor, variance, own, far)))
        thermometers = Member.of(fit).thermometers
        self.stated -= sum(posterior.response_variances[name] for name in thermometers)
        self.kelvins = sum(sd**2 for sd in thermometers.values())

    def _miss(self, found: Array, wanted: Array, least: Array | float) -> float:
        """As a share. With additive errors, a value near zero counts as of the size `least`."""
        with np.errstate(all="ignore"):
            apart = found - wanted
            shares = (
                np.expm1(apart)
                if self.fit.curve.on_logs
                else apart / np.maximum(abs(wanted), least)
            )
        return float(np.nanmax(abs(shares)))

    def _centre_and_variance(self, rows: Any) -> tuple[Array, Array]:
        fit, features = self.fit, self.fit.curve.features(self.fit.inputs(rows))

        def located(changes: dict[str, float]) -> Array:
            point = fit.point_values(rows, fit.point | self.values | changes)
            return np.broadcast_to(fit.curve.location(features, point), len(rows))

        centre, steps = located({}), {n: self.steps[n.partition("[")[0]] for n in self.values}
        slopes = [(located({n: self.values[n] + h}) - centre) / h for n, h in steps.items()]
        gradient = np.reshape(slopes, (len(self.values), len(rows)))
        if correction := fit.residual.correction:
            gradient = np.vstack([gradient, correction.modes(fit.inputs(rows)).T])
        return centre, np.sum((self.root.T @ gradient) ** 2, axis=0)

    def _covariance(self) -> Array:
        """Taken on the free scale, where it is nearly normal, and carried back at the point."""
        draws, columns = self.fit.posterior.named_draws(), []
        for name, value in self.values.items():
            support = self.fit.priors[name.split("[")[0]].support
            slope = support.constrain(support.free(value) + 1e-30j).imag / 1e-30
            columns.append(slope * np.nan_to_num(support.free(draws[name]), posinf=40, neginf=-40))
        columns += list(self.modes)
        if not columns:
            return np.zeros((0, 0))
        # With few runs, a few draws would decide it. Each draw counts as at most six sds out.
        deviations = (columns - np.median(columns, axis=1, keepdims=True)).T
        sizes = abs(deviations) / np.maximum(np.quantile(abs(deviations), 0.95, axis=0), 1e-300)
        return np.atleast_2d(np.cov(deviations.T / np.maximum(sizes.max(axis=1) / 3, 1)))

    @cached_property
    def root(self) -> Array:
        """A matrix that gives the covariance when it is multiplied by its transpose."""
        sds = np.maximum(np.diag(self.covariance), 1e-300) ** 0.5
        strengths, shapes = np.linalg.eigh(self.covariance / sds / sds[:, None])
        return sds[:, None] * shapes * np.sqrt(strengths.clip(0))

    def own_scatter(self, inputs: Mapping[str, Any], median: Any) -> Any:
        """A row's scatter and typical stated uncertainty together, over the summary's scatter."""
        shape = self.fit.residual.shape
        own = ex.evaluate(shape.tree, inputs) if shape else 1.0
        if not (self.stated or self.kelvins):
            return own
        stated = self.stated + self.kelvins / median**2 if self.kelvins else self.stated
        return np.sqrt(own**2 + stated / self.scatter**2)

    def reach(self, factor: Any, variance: Any, own_scatter: Any, far: Any) -> Any:
        """The half width, on the error scale."""
        near = factor**2 * (variance + (self.scatter * own_scatter) ** 2)
        return np.sqrt(near + (self.distance_reach * far) ** 2)

    @cached_property
    def draws(self) -> Draws:
        named = self.fit.posterior.named_draws()
        coefficients = np.array([named[name] for name in self.values])
        return Draws(coefficients, self.modes, self.extrapolation, self.errors)
