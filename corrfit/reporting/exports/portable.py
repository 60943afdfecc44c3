"""A fit reduced to what works without its draws: coefficients, a covariance and band factors.

The exported band is the usual propagation, `factor * sqrt(g' C g + scatter^2)`. The factors are
the smallest that leave it no narrower than `predict`'s on any fitted row.
"""

import numpy as np

from corrfit.fitting.record import FitRecord
from corrfit.prediction.draws import quantile
from corrfit.prediction.forecast import at_fitted_rows
from corrfit.reporting import facts

STEP = 1e-6
CLOSE_ENOUGH = 0.003
# The draws of a new measurement's error, on the error scale.
ERROR = "(error)"
CHECKED_ROWS = 2000


class Portable:
    def __init__(self, fit: FitRecord) -> None:
        self.fit, self.form, posterior = fit, fit.curve.form, fit.posterior
        self.values = {n: v for n, v in facts.rounded(fit).items() if n not in posterior.levels}
        self.covariance = self._covariance()
        self.steps = STEP * np.maximum(
            np.abs(list(self.values.values())), np.sqrt(np.diag(self.covariance))
        )
        self.label_columns = list(dict.fromkeys(own.column for own in posterior.levels.values()))

        rows, tail = fit.sample_of_rows(CHECKED_ROWS), (1 - fit.level) / 2
        inputs = {name: rows[name].to_numpy(float) for name in self.form.inputs}

        def located(values: dict[str, float]) -> np.ndarray:
            response = self.form.evaluate(inputs | fit.point_values(rows, fit.point | values))
            return np.broadcast_to(fit.curve.to_scale(response), len(rows))

        centre = located(self.values)
        slopes = [
            (located(self.values | {n: v + h}) - centre) / h
            for (n, v), h in zip(self.values.items(), self.steps, strict=True)
        ]
        gradient = np.reshape(slopes, (len(self.values), len(rows)))
        variance = np.maximum(np.einsum("in,ij,jn->n", gradient, self.covariance, gradient), 0)
        forecast = at_fitted_rows(fit, rows)
        draws = forecast.draws()
        curve, new = fit.curve.to_scale(draws.curve), fit.curve.to_scale(draws.new)
        self.scatter = float(
            np.median(fit.curve.errors.size(posterior.draws, forecast.typical_variance))
        )
        # At exact inputs, every row has the same errors.
        self.errors = np.nanmedian(new[:9] - curve[:9], axis=0)

        def factor(draws: np.ndarray, extra: float) -> float:
            reach = abs(quantile(draws, [tail, 1 - tail]) - centre).max(axis=0)
            usable = (variance + extra > 0) & np.isfinite(reach)
            return float(
                np.ceil(100 * (reach[usable] / np.sqrt(variance[usable] + extra)).max(initial=0))
                / 100
            )

        self.curve_factor, self.band_factor = factor(curve, 0.0), factor(new, self.scatter**2)
        median = fit.curve.from_scale(quantile(curve, [0.5])[0])
        with np.errstate(all="ignore"):
            self.departure = float(np.nanmax(abs(fit.curve.from_scale(centre) / median - 1)))

    def _covariance(self) -> np.ndarray:
        """Taken on the free scale, where it is nearly normal, and carried back at the point."""
        draws, columns = self.fit.posterior.named_draws(), []
        for name, value in self.values.items():
            support = self.fit.priors[name.split("[")[0]].support
            slope = support.constrain(support.free(value) + 1e-30j).imag / 1e-30
            columns.append(slope * np.nan_to_num(support.free(draws[name]), posinf=40, neginf=-40))
        return np.atleast_2d(np.cov(columns)) if columns else np.zeros((0, 0))

    @property
    def draws(self) -> dict[str, list[float]]:
        """Empty unless the form is so nonlinear that no one set of coefficients is the median."""
        if self.departure <= CLOSE_ENOUGH:
            return {}
        named = self.fit.posterior.named_draws() | {ERROR: self.errors}
        return {name: [float(f"{v:.9g}") for v in named[name]] for name in [*self.values, ERROR]}

    @property
    def fidelity(self) -> str:
        return (
            f"On the fitted rows this equation is within {facts.percent(self.departure)} of the "
            "median that `corrfit predict` gives."
        )

    def remarks(self, with_band: bool = True, with_draws: bool = False) -> list[str]:
        """What must travel with the numbers."""
        fit = self.fit
        errors = [
            f"Median error on the fitted rows, in {row[0]}: {row[2]}."
            for row in facts.errors(fit).rows
        ]
        band = (
            f"The {fit.level * 100:g}% band is for a new measurement, and is linearised: on the "
            "fitted rows it is no narrower than that of `corrfit predict`. It is not checked "
            "beyond them."
        )
        from_draws = (
            f"So the median and the {fit.level * 100:g}% bands are taken over the posterior's "
            "draws."
        )
        lines = [
            facts.SYNTHETIC + "." if fit.is_synthetic else "",
            f"Fitted to {facts.overview(fit)}",
            *errors,
            self.fidelity,
            from_draws if with_draws else (band if with_band else ""),
        ]
        lines += [f"Warning {notice}" for notice in fit.warnings]
        lines += [
            f"Form: {fit.form.record['source']}." if "source" in fit.form.record else "",
            fit.provenance.citation and f"Data: {fit.provenance.citation}.",
        ]
        return [line for line in lines if line]
