"""Draws of one fitted form at new rows: evaluated directly, or solved with a heat balance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from corrfit.arrays import Array, Arrays
from corrfit.fitting import input_noise
from corrfit.fitting.posterior import Posterior
from corrfit.fitting.record import FitRecord
from corrfit.models.curve import Curve
from corrfit.models.typed import with_foreign_columns
from corrfit.physics.provenance import depends_on
from corrfit.physics.rules import RULES
from corrfit.prediction.balances import Balance
from corrfit.prediction.solving import Trials
from corrfit.tables.derive import Quantities, Shifted, apply_leniently
from corrfit.tables.table import Table


@dataclass(frozen=True)
class Draws:
    """(row, draw). Where a draw has several roots, `high` has the highest stable one."""

    curve: Array
    new: Array
    curve_high: Array
    new_high: Array
    # The number of roots of each draw of a new measurement; None if nothing was solved.
    roots: Array | None = None

    def map(self, change: Callable[[Array], Array]) -> "Draws":
        curve, new = change(self.curve), change(self.new)
        curve_high = curve if self.curve_high is self.curve else change(self.curve_high)
        return Draws(
            curve,
            new,
            curve_high,
            new if self.new_high is self.new else change(self.new_high),
            self.roots,
        )


def per_unit_of(physical: str, response: str, quantities: Quantities) -> Array:
    """The response in each row if the physical quantity that it restates were 1."""
    ones = np.ones(len(quantities.table))
    if physical == response:
        return ones
    table = quantities.table.without({response})
    return Quantities(table.with_values(physical, ones))[response]


class Forecast:
    """Checks the whole table once, then gives draws for any slice of its rows."""

    def __init__(
        self,
        curve: Curve,
        posterior: Posterior,
        table: Table,
        balance: Balance | None = None,
        physical: str | None = None,
    ) -> None:
        self.curve, self.posterior, self.balance = curve, posterior, balance
        table = with_foreign_columns(table, curve.form)
        self.quantities = quantities = Quantities(balance.hide(table) if balance else table)
        self.labels = {
            own.column: table.filled_down(own.column).labels(own.column)
            if own.column in table
            else np.full(len(table), "", dtype=object)
            for own in posterior.levels.values()
        }
        self.trials = Trials(curve, balance, quantities) if balance else None
        self.features = {} if balance else curve.checked_features(quantities)
        self.divisor = (
            per_unit_of(physical, curve.form.response, quantities)
            if physical and not balance
            else None
        )
        hidden = {name for name in table.columns if name not in quantities.table}
        stated = input_noise.stated_uncertainties(
            quantities, lambda name: name in hidden or not quantities.has(name)
        )
        self.known_variance = self._response_variance(stated)
        # One standard uncertainty below and above, for each uncertain quantity.
        self.nudges = {
            name: [input_noise.nudged(quantities, name, sign * sd) for sign in (-1, 1)]
            for name, sd in stated.items()
            if name != curve.form.response
        }
        quantities.report_cautions()

    def _response_variance(self, stated: Arrays) -> Array | None:
        """From this table's own u(h), which replaces the fitted rows' typical one."""
        response, table = self.curve.form.response, self.quantities.table
        parts = []
        for title in filter(input_noise.is_uncertainty, table.columns):
            name = input_noise.subject(title, table)
            if not depends_on(response, [name]) or any(
                depends_on(n, [name]) for n in self.curve.form.inputs
            ):
                continue
            if self.balance and name in self.balance.given:
                continue
            if (
                self.curve.on_logs
                and (relative := input_noise.relative_sd(table, title)) is not None
            ):
                parts.append(relative)
            elif name in stated and self.quantities.has(response):
                moved = input_noise.nudged(self.quantities, name, stated[name]).get(response)
                parts.append(
                    self.curve.to_scale(moved)
                    - self.curve.to_scale(self.quantities.get(response, False))
                )
            elif name == response and not self.balance:
                central = self.curve.location(
                    self.features,
                    {
                        n: np.median(v, axis=1)
                        for n, v in self.posterior.coefficients(self.labels).items()
                    },
                )
                size = abs(self.curve.from_scale(central)) * np.ones(len(table))
                parts.append(
                    input_noise.absolute_sd(table, title, size)
                    / (size if self.curve.on_logs else 1)
                )
        return np.sum(np.square(parts), axis=0) if parts else None

    def draws(self, rows: slice, normals: Array | None = None) -> Draws:
        """`normals` (row, draw) replace the scatter's default, which all rows share."""
        posterior = self.posterior
        coefficients = posterior.coefficients(
            {name: labels[rows] for name, labels in self.labels.items()}
        )
        scale = posterior.scale(None if self.known_variance is None else self.known_variance[rows])
        errors = scale * (
            posterior.shared_errors if normals is None else posterior.unit_errors(normals)
        )
        if self.trials:
            return self._solved(self.trials, rows, coefficients, errors, joint=normals is not None)

        def locate(features: Arrays) -> Array:
            located = self.curve.location(
                {n: f[rows, None] for n, f in features.items()}, coefficients
            )
            return np.broadcast_to(located, (len(self.quantities.table.rows[rows]), len(posterior)))

        centre = locate(self.features)
        centre = centre + self._input_noise(
            centre,
            lambda s: locate(self.curve.features(self.curve.inputs(s))),
            rows,
            normals is not None,
        )
        curve, new = self.curve.from_scale(centre), self.curve.from_scale(centre + errors)
        draws = Draws(curve, new, curve, new)
        divisor = self.divisor
        return draws if divisor is None else draws.map(lambda values: values / divisor[rows, None])

    def _input_noise(
        self, centre: Array, evaluate: Callable[[Shifted], Array], rows: slice, joint: bool
    ) -> Array | float:
        """A parabola through the results at one sd below, at and one sd above each input."""
        total: Array | float = 0.0
        for name, nudges in self.nudges.items():
            with np.errstate(all="ignore"):
                low, high = (evaluate(nudge) - centre for nudge in nudges)
                low, high = (
                    np.where(np.isfinite(low), low, -high),
                    np.where(np.isfinite(high), high, -low),
                )
                z = self.posterior.normals(name)
                if joint:  # Each row's inputs err on their own.
                    z = np.array(
                        [
                            self.posterior.normals(f"{name} {row}")
                            for row in range(len(self.quantities.table))[rows]
                        ]
                    )
                total = total + np.nan_to_num(
                    (z * (high - low) + z**2 * (high + low)) / 2, posinf=0, neginf=0
                )
        return total

    def _solved(
        self, trials: Trials, rows: slice, coefficients: Arrays, errors: Array, joint: bool
    ) -> Draws:
        exact = np.zeros((1, len(self.posterior)))
        curve, new = trials.grid(rows).roots(coefficients, exact, errors)

        def log_root(source: Shifted) -> Array:
            return np.log(trials.nudged(source).grid(rows).roots(coefficients, exact)[0].lowest)

        with np.errstate(all="ignore"):
            noise = np.exp(self._input_noise(np.log(curve.lowest), log_root, rows, joint))
        solved = Draws(curve.lowest, new.lowest, curve.highest, new.highest, new.count)
        return solved.map(lambda roots: roots * noise)

    def reported(self, rows: slice, draws: Draws, name: str | None = None) -> Draws:
        """Roots as the quantity that was asked for; other draws as they are."""
        trials = self.trials
        if trials is None:
            return draws
        shift: Array | float = 0.0
        reference = trials.balance.given[-1]
        if (name or trials.balance.name) == "T_w" and reference in self.nudges:
            sd = self.nudges[reference][1].get(reference) - trials.given[reference]
            shift = sd[rows, None] * self.posterior.normals(reference)
        return draws.map(lambda roots: trials.reported(rows, roots, name) + shift)

    def boiling_walls(self, rows: slice, draws: Draws) -> list[tuple[int, str]]:
        """Rows of a single-phase form whose wall may pass the liquid's boiling point."""
        known = self.quantities.values
        if not (
            self.balance and self.balance.variable == "dT" and {"fluid", "P", "T_b"} <= set(known)
        ):
            return []
        T_sat = apply_leniently(RULES["T_sat"][0], (known["fluid"][rows], known["P"][rows]))
        margin = T_sat - known["T_b"][rows]
        shares = np.mean(draws.new_high > margin[:, None], axis=1) * (margin > 0)
        return [
            (
                int(at),
                f"the wall is above T_sat = {T_sat[at]:.5g} K in {shares[at]:.0%} of draws, where "
                "a single-phase form fails",
            )
            for at in np.flatnonzero(shares >= 0.025)
        ]

    def values_at(self, rows: slice, draws: Draws) -> Arrays:
        """Every quantity that is known for these rows, at the median root if one was sought."""
        values = {name: column[rows] for name, column in self.quantities.values.items()}
        if self.trials:
            root = quantile(draws.curve, [0.5])[0]
            solved = self.trials.values(rows, np.where(np.isfinite(root), root, np.nan)[:, None])
            values |= {name: np.broadcast_to(v, (len(root), 1))[:, 0] for name, v in solved.items()}
        return values


def quantile(draws: Array, levels: list[float]) -> Array:
    """(level, row). Order statistics, so that infinite draws count and spoil nothing else."""
    places = np.clip(np.array(levels) * draws.shape[1] - 0.5, 0, draws.shape[1] - 1)
    ordered = np.sort(draws, axis=1)
    low, high = ordered[:, np.floor(places).astype(int)], ordered[:, np.ceil(places).astype(int)]
    with np.errstate(all="ignore"):
        between = low + (places % 1) * (high - low)
    return np.where(np.isinf(low), low, np.where(np.isinf(high), high, between)).T


def curve_and_new(fit: FitRecord, rows: pd.DataFrame) -> tuple[Array, Array]:
    """Draws (row, draw) on the error scale, at rows that already hold the form's inputs."""
    posterior = fit.posterior
    inputs = {name: rows[name].to_numpy(float)[:, None] for name in fit.curve.form.inputs}
    labels = {own.column: rows[own.column].to_numpy() for own in posterior.levels.values()}
    located = fit.curve.location(fit.curve.features(inputs), posterior.coefficients(labels))
    located = np.broadcast_to(located, (len(rows), len(posterior)))
    return located, located + posterior.scale(None) * posterior.shared_errors
