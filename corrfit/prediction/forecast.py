"""The predictive model at a table's rows: evaluated directly, or solved with a heat balance."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from corrfit.arrays import Array, Arrays
from corrfit.errors import Notice
from corrfit.fitting.posterior import Posterior
from corrfit.models.binding import bound
from corrfit.models.solving.balances import Balance
from corrfit.models.solving.trials import Trials
from corrfit.physics.cautions import beyond_range, past_saturation
from corrfit.physics.rules import RULES
from corrfit.prediction.draws import Draws, quantile
from corrfit.prediction.model import PredictiveModel
from corrfit.prediction.stated_noise import DirectNoise, Effect, SolvedNoise
from corrfit.tables.derive import Quantities, apply_leniently
from corrfit.tables.headers import GENERIC, fits, is_uncertainty
from corrfit.tables.table import Column, Table
from corrfit.tables.uncertainty import independent_parts
from corrfit.uncertainty.inputs import places_of
from corrfit.uncertainty.record import FitRecord

ALL = slice(None)
# Enough draws for the central value at which stated uncertainty is carried.
CENTRAL_DRAWS = 51
STEP = 1e-3


class Forecast:
    """It checks the whole table once, and then gives draws or densities for any slice of its rows.

    To predict h with a form for Nu, give `per_unit`: each row's Nu if h were 1.
    """

    def __init__(
        self,
        model: PredictiveModel,
        table: Table,
        balance: Balance | None = None,
        per_unit: Array | None = None,
    ) -> None:
        self.model, self.balance, self.per_unit = model, balance, per_unit
        self.curve, self.posterior = curve, posterior = model.curve, model.posterior
        self.normals = model.shared_normals()
        table = bound(table, curve.form)
        self.quantities = quantities = Quantities(balance.hide(table) if balance else table)
        self.labels = {
            own.column: table.filled_down(own.column).labels(own.column)
            if own.column in table
            else np.full(len(table), "", dtype=object)
            for own in posterior.levels.values()
        }
        self.trials = Trials(curve, balance, quantities) if balance else None
        if self.trials and self.trials.balance.is_steep:
            central = self.central_coefficients()
            self.trials.centre = self.trials.root({n: v[:, None] for n, v in central.items()})
        self.features = {} if balance else curve.checked_features(quantities)
        quantities.report_cautions()
        stated = independent_parts(table, curve.form.response)
        self.noise = (
            SolvedNoise(
                self.trials, quantities, stated, self._central_root, posterior.response_variances
            )
            if self.trials
            else DirectNoise(curve, quantities, stated, self._central_response)
        )
        self.typical_variance = self.noise.typical_variance(posterior.response_variances)

    def with_posterior(self, whole: Posterior) -> "Forecast":
        """The same rows under other draws, thinned as these were."""
        twin = copy.copy(self)
        twin.posterior = whole.thinned(len(self.posterior), self.posterior.seed)
        twin.model = replace(self.model, posterior=twin.posterior)
        return twin

    def join(self, runs: list[Array], streams: list[int], as_wholes: bool = False) -> None:
        """From now on a draw is one of all the rows together. `runs` holds the rows of each run.

        With `as_wholes`, each run is one piece of hardware. A row's own error then averages out
        along it only if the fitted rows were stations, and so showed that it does.
        """
        places = places_of(self.quantities)
        self.normals = self.model.joint_normals(self._inputs(ALL), places, runs, streams)
        correlogram = self.model.residual.correlogram
        if correlogram.run == 1 or (as_wholes and correlogram.reach is None):
            whole = self.normals.scatter if correlogram.run == 1 else self.normals.own
            assert whole is not None
            for rows, stream in zip(runs, streams, strict=True):
                whole[rows] = self.posterior.normals(f"run {stream}")

    def draws(self, rows: slice = ALL) -> Draws:
        """The response, or the roots if a balance is solved; `reported` makes those outputs."""
        coefficients = self._coefficients(rows, self.posterior)
        effects = list(self.noise.effects(rows, coefficients))
        known, local = self._known_variance(effects), self.model.local(self._inputs(rows))
        normals, noise = self.model.normals_at(self.normals, rows, local, known), []
        of_curve, of_new = self.model.errors(local, known, normals)
        size = np.maximum(self.curve.errors.size(local.scales, known), 1e-300) if effects else 1.0
        for effect in effects:
            own = self._own_normals(effect.name, rows)
            # The effect's linear part is already in `of_new`, so the rest must move with it.
            share = np.nan_to_num(effect.on_new / size)
            in_step = share * normals.scatter + np.sqrt(np.maximum(1 - share**2, 0)) * own
            of_curve = of_curve + effect.on_curve * own + effect.bend * own**2 / 2
            of_new = of_new + effect.bend * in_step**2 / 2
            noise.append((effect, own, in_step))
        if self.trials:
            low, high = self.trials.grid(rows).roots(coefficients, of_curve, of_new)
            return Draws(
                low.lowest, high.lowest, low.highest, high.highest, high.count, tuple(noise)
            )
        centre = self._located(rows, coefficients, len(self.posterior))
        curve = self.curve.from_scale(centre + of_curve if of_curve.any() else centre)
        new = self.curve.from_scale(centre + of_new)
        if self.per_unit is not None:
            curve, new = (values / self.per_unit[rows, None] for values in (curve, new))
        return Draws(curve, new, curve, new)

    def reported(self, rows: slice, draws: Draws, name: str | None = None) -> Draws:
        """Roots as an output of the balance, by default the one asked for."""
        if not isinstance(noise := self.noise, SolvedNoise):
            return draws
        balance = noise.trials.balance
        output = name or balance.name

        def converted(roots: Array, is_new: bool) -> Array:
            values = noise.trials.reported(rows, roots, output)
            for effect, of_curve, of_new in draws.noise:
                shift = noise.on_output(effect.name, rows, roots, output)
                if is_new:
                    of_reference = effect.on_reference if output == balance.variable else 0
                    shift = shift + effect.on_reading + of_reference
                values = values + shift * (of_new if is_new else of_curve)
            return values

        return draws.map(partial(converted, is_new=False), partial(converted, is_new=True))

    def log_density(self, rows: slice, measured: Array) -> Array:
        """(row, draw), of the `measured` values of what `draws` gives.

        The Jacobian from the form's own response is included, so forms for Nu, Y and h compare.
        """
        coefficients, measured = self._coefficients(rows, self.posterior), measured[:, None]
        effects = list(self.noise.effects(rows, coefficients))
        with np.errstate(all="ignore"):
            if self.trials:
                residuals, slope = self._gap(self.trials, rows, measured, coefficients)
                steepness: Array | float = 0.0
                if effects:
                    central = self._central_root(rows)
                    steepness = self._gap(self.trials, rows, central, coefficients)[1]
                known = self._known_variance(effects, np.nan_to_num(steepness))
            else:
                per_unit = 1.0 if self.per_unit is None else self.per_unit[rows, None]
                located = self._located(rows, coefficients, len(self.posterior))
                residuals = self.curve.to_scale(measured * per_unit) - located
                slope = 1 / measured if self.curve.on_logs else np.asarray(per_unit)
                known = self._known_variance(effects)
            local = self.model.local(self._inputs(rows))
            return self.model.log_density(local, known, residuals) + np.log(abs(slope))

    def _inputs(self, rows: slice) -> Arrays:
        """Those of the residual model, as (row, 1). One that moves is taken at the central root."""
        names, moved = self.model.residual.names, {}
        if self.trials and self.trials.moving.intersection(names):
            moved = self.trials.values(rows, self._central_root(rows))
        return {n: moved[n] if n in moved else self.quantities.values[n][rows, None] for n in names}

    def _coefficients(self, rows: slice, posterior: Posterior) -> Arrays:
        return posterior.coefficients({name: labels[rows] for name, labels in self.labels.items()})

    def _located(self, rows: slice, coefficients: Arrays, draws: int) -> Array:
        features = {name: values[rows, None] for name, values in self.features.items()}
        count = len(self.quantities.table.rows[rows])
        return np.broadcast_to(self.curve.location(features, coefficients), (count, draws))

    @staticmethod
    def _gap(trials: Trials, rows: slice, at: Array, coefficients: Arrays) -> tuple[Array, Array]:
        """The error that would make `at` (row, 1) the root, and its derivative."""
        gaps = trials.at(rows, at * np.exp([-STEP, 0, STEP])).gaps(coefficients)
        return gaps[..., 1], (gaps[..., 2] - gaps[..., 0]) / (2 * STEP * at)

    def _known_variance(
        self, effects: list[Effect], steepness: Array | float = 0.0
    ) -> Array | float:
        """`steepness` turns noise on the reading of a root into an error in the equation."""
        slopes = (e.on_new + steepness * (e.on_reading + e.on_reference) for e in effects)
        return sum((slope**2 for slope in slopes), self.typical_variance)

    def _own_normals(self, name: str, rows: slice) -> Array:
        if self.normals.own is None:
            return self.posterior.normals(name)[None]
        positions = range(len(self.quantities.table))[rows]
        return np.array([self.posterior.normals(f"{name} {row}") for row in positions])

    def _few_draws(self, rows: slice) -> tuple[Arrays, int]:
        count = min(CENTRAL_DRAWS, len(self.posterior))
        return self._coefficients(rows, self.posterior.thinned(count)), count

    def central_coefficients(self) -> Arrays:
        """Those of the draw that is nearest to all the medians, with one value or one a row."""
        draws = np.array([*self.posterior.named_draws().values()])
        ranks = np.argsort(np.argsort(draws, axis=1, kind="stable"), axis=1) - draws.shape[1] / 2
        nearest = int(np.sum(ranks**2 * (np.ptp(draws, axis=1) > 0)[:, None], axis=0).argmin())
        return {n: v[:, nearest] for n, v in self._coefficients(ALL, self.posterior).items()}

    def centre(self) -> tuple[Arrays, Array]:
        """All that the curve reads, at the central root if one is sought. Then how far the log of
        that root moves with the curve."""
        values, count = self.quantities.values, len(self.quantities.table)
        if self.trials is None:
            return {name: values[name] for name in self.curve.reads}, np.ones(count)
        root = self._central_root(ALL)
        moved = self.trials.values(ALL, root)
        inputs = {name: np.broadcast_to(moved[name], root.shape)[:, 0] for name in self.curve.reads}
        with np.errstate(all="ignore"):
            slopes = self._gap(self.trials, ALL, root, self._few_draws(ALL)[0])[1]
            return inputs, 1 / np.median(slopes * root, axis=1)

    def _central_response(self) -> Array:
        return self.curve.from_scale(
            np.nanmedian(self._located(ALL, *self._few_draws(ALL)), axis=1)
        )

    def _central_root(self, rows: slice) -> Array:
        assert self.trials
        (found,) = self.trials.grid(rows).roots(self._few_draws(rows)[0], np.zeros((1, 1)))
        root = quantile(found.lowest, [0.5]).T
        return np.where(np.isfinite(root), root, np.nan)

    def walls_past_saturation(self, rows: slice, draws: Draws) -> Iterator[tuple[int, Notice]]:
        """Rows of a single-phase form whose wall may boil the liquid, or condense the vapour."""
        known = {name: values[rows] for name, values in self.quantities.values.items()}
        if self.balance and self.balance.variable == "dT" and {"fluid", "P", "T_b"} <= set(known):
            rise = self.balance.sign(known) * draws.new_high.T
            yield from past_saturation(known["fluid"], known["P"], known["T_b"], rise.T)

    def other_roots(self, rows: slice, values: Arrays) -> Iterator[tuple[int, Notice]]:
        """For the `values_at` some rows, of a form that was solved inside its fit."""
        labels = {column: own[rows] for column, own in self.labels.items()}
        inputs = {name: values[name] for name in self.curve.reads} | self.curve.settings(labels)
        message = "the equation has others beside the lowest, which alone is in the bands"
        for at in np.flatnonzero(self.curve.has_other_roots(inputs)).tolist():
            yield at, Notice("several-solutions", message)

    def fluids(self, rows: slice) -> Array:
        table = self.quantities.table
        return table.columns["fluid"].cells[rows].astype(str) if "fluid" in table else np.zeros(0)

    def beyond_fluid_range(self, values: Arrays) -> Iterator[tuple[int, str]]:
        """For the `values_at` some rows."""
        return beyond_range(
            self.quantities.steps | (self.trials.steps if self.trials else {}), values
        )

    def values_at(self, rows: slice, draws: Draws) -> Arrays:
        """Every quantity that is known for these rows, at the median root if one was sought."""
        values = {name: column[rows] for name, column in self.quantities.values.items()}
        if self.trials:
            root = quantile(draws.curve, [0.5])[0]
            solved = self.trials.values(rows, np.where(np.isfinite(root), root, np.nan)[:, None])
            values |= {name: np.broadcast_to(v, (len(root), 1))[:, 0] for name, v in solved.items()}
        return values


def per_unit_of(physical: str, response: str, quantities: Quantities) -> Array | None:
    """The response in each row if the physical quantity that it restates were 1."""
    if physical == response:
        return None
    rules = [rule for rule in RULES[response] if physical in rule.inputs]
    complete = (r for r in rules if all(n == physical or quantities.has(n) for n in r.inputs))
    rule, ones = next(complete, rules[0]), np.ones(len(quantities.table))
    return apply_leniently(rule, (ones if n == physical else quantities[n] for n in rule.inputs))


def at_fitted_rows(fit: FitRecord, rows: pd.DataFrame, as_measured: bool = False) -> Forecast:
    """For rows in the layout of `fit.data`. Unless `as_measured`, no sensor errs."""
    stated = set(filter(is_uncertainty, fit.provenance.quantities)) if as_measured else set()
    names = {*fit.curve.reads, *(own.column for own in fit.posterior.levels.values())}
    if stated:
        names = {*names, *stated, *fit.provenance.quantities} & set(rows.columns)
    units = fit.form.inputs | {fit.response: fit.curve.unit} if fit.form.is_typed else {}
    own = {n for n in GENERIC & units.keys() if not fits(n, units[n] or "-")}
    columns = {n: Column(n, rows[n].to_numpy(), is_si=True, foreign=n in own) for n in names}
    return Forecast(
        PredictiveModel.of(fit.on_rig() if as_measured else fit),
        Table("the fitted rows", columns, rows.index.to_numpy()),
    )
