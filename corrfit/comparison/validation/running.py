"""Predicting new measurements with a frozen fit, and weighing its errors."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from corrfit.arrays import Array, Arrays
from corrfit.comparison.validation.evidence import Evidence
from corrfit.comparison.validation.record import FEWEST_RUNS, Score, ValidationRecord
from corrfit.errors import InputError, Notice
from corrfit.fitting.diagnostics import accuracy
from corrfit.fitting.diagnostics.circularity import is_own
from corrfit.fitting.rows import chosen_on
from corrfit.models.binding import bound
from corrfit.models.solving.balances import balance_for
from corrfit.physics import outcomes
from corrfit.physics.quantities import unit_of
from corrfit.prediction.bands import bands
from corrfit.prediction.batch import Batch
from corrfit.prediction.draws import quantile
from corrfit.prediction.ensemble import Ensemble
from corrfit.prediction.transfer.extrapolation import also_known
from corrfit.prediction.transfer.recognition import seen_by, seen_notice
from corrfit.tables.derive import Quantities
from corrfit.tables.table import Table
from corrfit.tables.usable import on_usable_rows
from corrfit.uncertainty.sensors.systematic import on_residuals

DRAWS, MOST_CELLS = 2000, 10_000_000
# On logs: where a draw with no solution is taken to lie.
FARTHEST = 5.0


def _new_rows(ensemble: Ensemble, table: Table, name: str, group: str | None) -> Table:
    if ensemble.fit is None:
        table.warn(*chosen_on(ensemble.members[0][0].form, table))
        return table
    is_seen = seen_by(ensemble.fit, table, group)
    if is_seen.all():
        raise InputError(
            f"{name} was fitted to all the rows of {table.source}, or to their runs, so they "
            "cannot test it. Give new runs, or use `corrfit compare` to hold some out."
        )
    if is_seen.any():
        table.warn(seen_notice(name, table, is_seen, "They cannot test it, and are left out."))
    return table.take(np.flatnonzero(~is_seen))


def _measured(ensemble: Ensemble, solve_for: str | None, table: Table) -> tuple[str, Quantities]:
    """What is scored. Raises `BadRows` where that has no usable value."""
    member, form = ensemble.members[0][0], ensemble.form
    balance = balance_for(solve_for, form, table) if solve_for else None
    name = balance.variable if balance else ensemble.response
    known = Quantities(bound(member.completed(table), form))
    values = known.get(name, False)
    is_positive = bool(balance) or member.model.curve.on_logs
    if (bad := np.flatnonzero(~np.isfinite(values) | (is_positive & (values <= 0)))).size:
        causes = {int(at): f"{name} = {values[at]:.6g} must be positive" for at in bad}
        raise table.bad_rows(name, causes)
    return name, known


@dataclass(frozen=True)
class Scale:
    """Errors as shares of the median: on logs, unless the fit's are additive."""

    median: Array
    on_logs: bool

    def of(self, values: Array) -> Array:
        """For (row, k) values."""
        median = self.median[:, None]
        with np.errstate(all="ignore"):
            found = (
                np.log(values.clip(0) / median)
                if self.on_logs
                else (values - median) / self.size[:, None]
            )
        return np.clip(np.nan_to_num(found, nan=FARTHEST), -FARTHEST, FARTHEST)

    @property
    def size(self) -> Array:
        is_positive = np.nanmin(self.median) > 0
        return (
            self.median
            if is_positive
            else np.full(len(self.median), np.nanmean(self.median**2) ** 0.5)
        )

    def share(self, errors: Array) -> Array:
        return np.expm1(errors) if self.on_logs else errors


def _of_sensors(batch: Batch, known: Quantities, scale: Scale, count: int) -> Array | float:
    """(row, draw): what the new rig's systematic errors add to its measurements."""
    forecast, effects = batch.forecasts[0], []
    for label, shifts in known.table.shared.items():
        effect = on_residuals(forecast.curve, forecast.central_coefficients(), known, shifts)
        if not np.isfinite(effect).all():
            message = f"The systematic error of {label} cannot be carried here, and is left out."
            known.table.warn(Notice("systematic", message))
        else:
            effects.append(effect)
    if not effects:
        return 0.0
    gains = np.nan_to_num(forecast.centre()[1]) / (1.0 if scale.on_logs else scale.size)
    effects.sort(key=lambda effect: float(np.float32(effect @ effect)))
    normals = np.random.default_rng(forecast.posterior.seed).normal(size=(len(effects), count))
    return (np.array(effects) * gains).T @ normals


def _inputs(batch: Batch, name: str) -> Arrays:
    """What the errors may follow. An input that is made from the measurement always would."""
    forecast, table = batch.forecasts[0], batch.forecasts[0].quantities.table
    names = [
        *forecast.curve.names,
        *(n for n in outcomes.CONDITIONS if n in forecast.quantities.values),
    ]
    names = [
        n
        for n in names
        if is_own(n, table) or forecast.curve.form.relation or outcomes.is_known_beforehand(n, name)
    ]
    values = also_known(set(names) - {name}, forecast.quantities)
    return {
        n: values[n] for n in dict.fromkeys(names) if n in values and np.isfinite(values[n]).all()
    }


def _runs(table: Table, group: str | None, measured: Array) -> tuple[Array, Array]:
    """Each row's label, and its run's number, in an order that owes nothing to the labels."""
    labels = table.filled_down(group).complete_labels(group) if group else table.rows
    codes = pd.factorize(labels)[0] if group else np.arange(len(table))
    means = np.bincount(codes, measured) / np.bincount(codes)
    return labels, np.argsort(np.argsort(means))[codes]


def validate(
    ensemble: Ensemble,
    table: Table,
    name: str,
    group: str | None,
    solve_for: str | None,
    level: float,
    seed: int | None,
) -> ValidationRecord:
    table, skip = _new_rows(ensemble, table, name, group), table.skips_bad_rows
    draws = max(min(DRAWS, MOST_CELLS // len(table)), 400)

    def prepared(rows: Table) -> tuple[str, Quantities, Batch]:
        balance_of = partial(balance_for, solve_for) if solve_for else None
        found = _measured(ensemble, solve_for, rows)
        return *found, ensemble.batch(rows, balance_of, seed=seed, most_draws=draws)

    (quantity, known, batch), _ = on_usable_rows(table, prepared, skip)
    measured = known.get(quantity, False)
    labels, runs = _runs(batch.table, group, measured)
    members = [np.flatnonzero(runs == run) for run in range(runs.max() + 1)]
    for forecast in batch.forecasts:
        forecast.join(members, list(range(len(members))))
    drawn = batch.whole(quantity)
    band = bands(drawn, level)
    scale = Scale(band["median"], bool(solve_for) or batch.forecasts[0].curve.on_logs)
    if not np.nanmin(scale.median) > 0:
        size = f"{scale.size[0]:.3g} {batch.unit}".strip()
        table.warn(
            Notice(
                "units",
                f"{quantity} is not always positive, so the bias is a share of {size}, its "
                "typical size.",
            )
        )
    count = drawn.new.shape[1] if ensemble.has_bands else draws
    expected = np.broadcast_to(scale.of(drawn.new), (len(runs), count)) * ensemble.has_bands
    expected = expected + _of_sensors(batch, known, scale, count)
    residuals, ends = (
        scale.of(measured[:, None])[:, 0],
        quantile(expected, [(1 - level) / 2, (1 + level) / 2]),
    )
    is_held = (
        (ends[0] <= residuals) & (residuals <= ends[1])
        if ensemble.has_bands
        else np.nan * residuals
    )
    lower, upper = (
        scale.median + scale.size * scale.share(ends) if ensemble.has_bands else np.nan * ends
    )
    flags = {
        at: next((f for f in own if f.code == "extrapolated"), None)
        for at, own in batch.flags.items()
    }
    is_outside = np.isin(np.arange(len(runs)), [at for at, flag in flags.items() if flag])
    is_solved = np.isfinite(scale.median)
    if not is_solved.any():
        raise InputError(f"{name} has no solution on any row of {table.source}.")
    if not is_solved.all():
        for at in np.flatnonzero(~is_solved).tolist():
            batch.flags[at].append(
                Notice("no-solution", "it counts as a miss, and is not in the bias")
            )

    def judged(rows: Array) -> tuple[Evidence, Score]:
        own = rows & is_solved
        codes = np.unique(runs[own], return_inverse=True)[1]
        evidence = Evidence(residuals[own], expected[own], codes, ensemble.has_bands)
        bias = dict(
            zip(
                ("median", "lower", "upper"),
                scale.share(evidence.bias(level)).tolist(),
                strict=True,
            )
        )
        errors = accuracy.errors(scale.median[rows], measured[rows])
        held = float(np.mean((is_held * is_solved)[rows]))
        return evidence, Score(
            int(rows.sum()), evidence.count, bias, held, errors.mape, errors.median_ape
        )

    # Too few runs in range leave only the others to judge by.
    is_apart = len(set(runs[~is_outside & is_solved])) >= min(
        FEWEST_RUNS, len(set(runs[is_solved]))
    )
    rows = ~is_outside if is_apart else np.ones(len(runs), bool)
    (evidence, score), inputs = judged(rows), _inputs(batch, quantity)
    trend, left = None, evidence.residuals
    if score.runs >= FEWEST_RUNS:
        trend, left = evidence.trend({n: own[rows & is_solved] for n, own in inputs.items()})
    if trend:
        at_low, at_high = scale.share(np.array([trend.at_low, trend.at_high])).tolist()
        trend = replace(trend, at_low=at_low, at_high=at_high)
    batch.warn_of_flags()
    frame = {
        "run": labels,
        "measured": measured,
        "median": scale.median,
        "lower": lower,
        "upper": upper,
    }
    frame |= {"is_outside": is_outside}
    return ValidationRecord(
        name,
        table.source,
        quantity,
        unit_of(quantity) if solve_for else batch.unit,
        level,
        pd.DataFrame(
            frame | {n: v for n, v in inputs.items() if n not in frame},
            pd.Index(batch.table.rows, name="row"),
        ),
        score,
        judged(is_outside)[1] if is_apart and (is_outside & is_solved).any() else None,
        trend,
        *evidence.scatter(left),
        "" if is_apart else next(flag.message for flag in flags.values() if flag),
        {},
        group is not None,
        list(table.notes),
        [notice for notice in table.notices if notice.code != "no-band"],
    )
