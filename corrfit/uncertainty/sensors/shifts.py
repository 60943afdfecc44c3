"""Stations, days or tubes that stand apart, and the sensors' errors that the rows show."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from corrfit.arrays import Array, Arrays
from corrfit.errors import InputError, Notice, flag
from corrfit.fitting.least_squares import Mode
from corrfit.fitting.problem import Problem
from corrfit.fitting.rows import Rows
from corrfit.physics.quantities import QUANTITIES, unit_of
from corrfit.tables.usable import where_readable
from corrfit.uncertainty.sensors.record import SensorError
from corrfit.uncertainty.sensors.systematic import Calibration, on_fitted

MOST_LEVELS, FEWEST_RUNS, MOST_NAMED = 60, 5, 3
# A level stands apart if luck is this unlikely for any of its column's, and if its shift is this
# share of the scatter.
UNLIKELY, NOTABLE = 0.01, 0.6
_STATIONS = re.compile(r"(?i)station|thermocouple|tc|sensor|z")
_PLACES = re.compile(
    r"(?i)(day|date|tube|source|lab|laboratory|rig|section|surface|campaign)s?(_?(no|id|number))?"
)


@dataclass(frozen=True)
class Shift:
    rows: Array
    notice: Notice


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Generalised least squares on a fit's residuals, with an offset for each run."""

    problem: Problem
    rows: Rows
    mode: Mode
    intraclass: float

    @cached_property
    def runs(self) -> Array:
        groups = self.problem.groups
        return np.arange(len(self.problem)) if groups is None else pd.factorize(groups)[0]

    def _whitened(self, columns: Array) -> Array:
        share, sizes = min(self.intraclass, 0.95), np.bincount(self.runs)[self.runs, None]
        means = pd.DataFrame(columns).groupby(self.runs).transform("mean").to_numpy()
        kept = np.sqrt((1 - share) / (1 - share + sizes * share))
        return (columns - (1 - kept) * means) / np.sqrt(1 - share)

    def _weighted(self, columns: Array) -> Array:
        return self._whitened(columns * self.mode.row_weights[:, None])

    def _rest(self, columns: Array, others: Array) -> tuple[Array, Array]:
        """The residuals and the `columns`, less what the form and the `others` explain."""
        design = np.hstack([self._whitened(self.mode.jacobian), self._weighted(others)])
        design = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
        both = np.hstack([self._whitened(self.mode.residuals[:, None]), self._weighted(columns)])
        both = both - design @ np.linalg.lstsq(design, both, rcond=1e-9)[0]
        return both[:, 0], both[:, 1:]

    def sensors(self, effects: Array, common: Array) -> tuple[Array, Array]:
        """Each one's error and its sd, in units of the stated one, which is its prior.

        The rows are not asked about the orthonormal directions `common` (sensor, direction).
        """
        residuals, columns = self._rest(effects - effects @ common @ common.T, effects[:, :0])
        variance, spare = 1.0, max(len(residuals) - self.problem.size, 1)
        for _ in range(3):
            covariance = np.linalg.inv(columns.T @ columns / variance + np.eye(effects.shape[1]))
            found = covariance @ columns.T @ residuals / variance
            variance = max(np.sum((residuals - columns @ found) ** 2) / spare, 1e-12)
        return found, np.sqrt(np.diag(covariance))

    def each_alone(self, columns: Array, others: Array) -> tuple[Array, Array]:
        """Each column's coefficient, and the larger of its modelled and its clustered error."""
        residuals, rest = self._rest(columns, others)
        squares = np.sum(rest**2, axis=0)
        squares = np.where(
            squares > 1e-6 * np.sum(self._weighted(columns) ** 2, 0), squares, np.nan
        )
        sizes = residuals @ rest / squares
        left = residuals[:, None] - rest * sizes
        spare = max(len(left) - self.problem.size - others.shape[1] - 1, 1)
        scores = pd.DataFrame(rest * left).groupby(self.runs).sum().to_numpy()
        seen = np.sum(scores**2, axis=0) / squares**2 * len(scores) / max(len(scores) - 2, 1)
        return sizes, np.sqrt(np.maximum(np.sum(left**2, axis=0) / spare / squares, seen))


def sensor_errors(
    contrasts: Contrasts, effects: Arrays, sensors: Calibration | None
) -> list[SensorError]:
    table, found = contrasts.rows.table, []
    sizes = (
        np.sqrt(np.mean((sensors.on_curve + sensors.left.mean(axis=0)) ** 2, axis=0)).tolist()
        if sensors
        else []
    )
    on_curve = dict(zip(sensors.labels if sensors else [], sizes, strict=True))
    # What all rows share could only be told from the form's own shape, which is in doubt.
    firsts = [next(iter(table.shared[label].items())) for label in effects]
    common = []
    for name in dict.fromkeys(name for name, _ in firsts):
        sizes_of = np.array([abs(shift).max() * (own == name) for own, shift in firsts])
        if np.any([shift != 0 for own, shift in firsts if own == name], axis=0).all():
            direction = np.divide(1, sizes_of, out=0 * sizes_of, where=sizes_of > 0)
            common.append(direction / np.linalg.norm(direction))
    estimates, sds = contrasts.sensors(
        np.column_stack(list(effects.values())), np.reshape(common, (-1, len(effects))).T
    )
    for label, estimate, sd in zip(effects, estimates, sds, strict=True):
        name, shift = next(iter(table.shared[label].items()))
        unit = table.conversion(name).unit if name in table else unit_of(name)
        stated = float(np.median(abs(shift[shift != 0]))) if shift.any() else 0.0
        is_seen = sd < 0.8 and (abs(shift) < 0.01 * stated).any()
        seen = (float(estimate * stated), float(sd * stated)) if is_seen else (None, None)
        found.append(SensorError(label, name, unit, stated, on_curve.get(label, 0.0), *seen))
    return sorted(found, key=lambda own: -own.effect)


def _labellings(rows: Rows) -> Iterator[tuple[str, Array]]:
    table, varied = rows.table, {own.column for own in rows.varying.values()}
    stations = [name for name in table.columns if _STATIONS.fullmatch(name)]
    names = sorted(stations, key=lambda name: name in QUANTITIES)[:1]
    for name in [*names, *filter(_PLACES.fullmatch, table.columns)]:
        try:
            labels = table.filled_down(name).labels(name)
        except InputError:
            continue
        if name not in varied and 2 <= len(set(labels)) <= min(MOST_LEVELS, len(labels) / 3):
            yield name, labels


def _message(
    contrasts: Contrasts,
    column: str,
    label: str,
    rows: Array,
    ends: Array,
    is_kelvin: bool,
    level: float,
) -> str:
    problem, table = contrasts.problem, contrasts.rows.table
    size, low, high = ends if is_kelvin or not problem.curve.on_logs else 100 * np.expm1(ends)
    unit = (
        " K" if is_kelvin else "%" if problem.curve.on_logs else f" {problem.curve.unit}".rstrip()
    )
    low, high = sorted(np.sign(size) * np.array([low, high]))
    amount = f"{abs(size):.2g}{unit} {'high' if size > 0 else 'low'}"
    amount += f" ({100 * level:g}% interval {low:.2g} to {high:.2g}{unit})"
    if not _STATIONS.fullmatch(column):
        first = next(iter(problem.slots), "C")
        return (
            f"{problem.curve.form.response} at {column} {label} is {amount}, beside the rest. The "
            f"likely cause is a calibration, fouling, or something in which it differs that the "
            f"form leaves out. Check it, or let it differ by {flag('vary', f'{first}={column}')}."
        )
    z = where_readable(table, ["z"])["z"][rows]
    place = f"z = {z[0]:.4g} m" if np.ptp(z) == 0 else ""
    name = place if column == "z" and place else label + f" ({place})" * bool(place)
    subject = (
        f"The wall's temperature at {name} reads"
        if is_kelvin
        else f"{problem.curve.form.response} at {name} is"
    )
    return (
        f"{subject} {amount}, beside the other stations. The likely cause is that sensor's offset "
        "or its contact. Calibrate it in an unheated run, or leave it out."
    )


def _of_column(contrasts: Contrasts, column: str, labels: Array, level: float) -> Iterator[Shift]:
    problem, rows, count = contrasts.problem, contrasts.rows, len(labels)
    codes, distinct = pd.factorize(labels)
    shape, others, is_kelvin = np.ones(count), np.zeros((count, 0)), False
    if _STATIONS.fullmatch(column):
        if "T_w" in rows.quantities.values or "T_w" in rows.table:
            per_kelvin = on_fitted(problem, rows, contrasts.mode, {"T_w": shape / 100}) * 100
            if is_kelvin := bool(np.isfinite(per_kelvin).all() and per_kelvin.all()):
                shape = per_kelvin
        # A trend along the channel is the form's fault, and no sensor's.
        z = where_readable(rows.table, ["z"])["z"]
        if len(distinct) > 3 and np.isfinite(z).all():
            others = z[:, None]
    columns = (codes[:, None] == np.arange(len(distinct))) * shape[:, None]
    dof = max(contrasts.runs.max() - problem.size, 2)
    scatter = np.sqrt(np.mean(problem.residuals(contrasts.mode.free) ** 2))
    typical = np.sqrt(np.sum(columns**2, axis=0) / np.bincount(codes))
    chosen: list[int] = []
    # The level is left free. `shape` itself is not: it holds the response, and would fit anything.
    others = np.c_[others, np.ones(count)]
    for _ in range(min(max((len(distinct) - 1) // 2, 1), MOST_NAMED)):
        sizes, errors = contrasts.each_alone(columns, np.c_[others, columns[:, chosen]])
        # Of two that are as far from each other, it is the smaller that stands apart.
        scores = np.nan_to_num(abs(sizes) / errors) * (1 - 1e-6 * np.bincount(codes) / count)
        at = int(scores.argmax())
        chance = 2 * special.stdtr(dof, -scores[at]) * len(distinct)
        if chance > UNLIKELY or abs(sizes[at]) * typical[at] < NOTABLE * scatter:
            break
        chosen.append(at)
    for at in chosen:
        rest = columns[:, [own for own in chosen if own != at]]
        (size,), (error,) = contrasts.each_alone(columns[:, [at]], np.c_[others, rest])
        ends = size + special.stdtrit(dof, (1 + level) / 2) * error * np.array([0, -1, 1])
        if ends[1] * ends[2] > 0:
            own, label = codes == at, str(distinct[at])
            message = _message(contrasts, column, label, own, ends, is_kelvin, level)
            yield Shift(own, Notice("shifted", message, cause=f"{column} {label}"))


def shifted(contrasts: Contrasts, level: float) -> list[Shift]:
    if contrasts.problem.groups is None or contrasts.runs.max() + 1 < FEWEST_RUNS:
        return []
    found: list[Shift] = []
    for column, labels in _labellings(contrasts.rows):
        shifts = _of_column(contrasts, column, labels, level)
        found += [s for s in shifts if not any((s.rows == old.rows).all() for old in found)]
    return found
