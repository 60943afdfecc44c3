"""Errors that all the readings of a sensor share.

If a sensor reads d standard deviations high, each residual moves by g d, and the coefficients by
the least-squares fit A g d of that. No run shows this, since all share it. So the real hardware's
coefficients are this rig's draws less A g d, with a standard normal d for each sensor.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from corrfit.arrays import Array, Arrays
from corrfit.errors import Notice, listing
from corrfit.fitting.inference import Inference, moved, with_coefficients
from corrfit.fitting.least_squares import Mode, inverse_root
from corrfit.fitting.posterior import Posterior
from corrfit.fitting.problem import Problem
from corrfit.fitting.rows import Rows
from corrfit.models.curve import Curve
from corrfit.tables.derive import Quantities
from corrfit.tables.shifted import Shifted
from corrfit.tables.uncertainty import STEP
from corrfit.tables.usable import signed_values

# So many labels, each with a run of its own, show their own spread.
FEWEST_SEEN = 8


def on_fitted(problem: Problem, rows: Rows, mode: Mode, shifts: Arrays) -> Array:
    coefficients = {n: value[:, 0] for n, value in problem.coefficients(mode.free[None]).items()}
    return on_residuals(problem.curve, coefficients, rows.quantities, shifts)


def on_residuals(curve: Curve, coefficients: Arrays, known: Quantities, shifts: Arrays) -> Array:
    """How the residuals move with `shifts` of some quantities, to first order."""
    ends = []
    values = {
        name: known.values[name]
        if name in known.values
        else known.as_read(name, signed_values(known.table, name))
        for name in shifts
        if known.has(name)
    }
    for size in (-STEP, STEP):
        shifted = Shifted(known, {name: own + size * shifts[name] for name, own in values.items()})
        with np.errstate(all="ignore"):
            located = curve.location(curve.features(curve.inputs(shifted)), coefficients)
            ends.append(curve.to_scale(shifted.get(curve.form.response)) - located)
    return (ends[1] - ends[0]) / (2 * STEP)


def effects(problem: Problem, rows: Rows, mode: Mode) -> Arrays:
    """By sensor, for one standard deviation; in an order that does not depend on their labels."""
    found, idle = {}, []
    for label, shifts in rows.table.shared.items():
        effect = on_fitted(problem, rows, mode, shifts)
        if (bad := np.flatnonzero(~np.isfinite(effect))).size:
            cause = (
                f"the systematic error of {label} is far larger than the row allows, or the table "
                "lacks the columns through which it acts, such as q and T_w beside h"
            )
            raise rows.table.bad_rows(None, dict.fromkeys(bad.tolist(), cause))
        if abs(effect).max() > 1e-9 * problem.typical_size:
            found[label] = effect
        elif any(own.any() for own in shifts.values()):
            idle.append(label)
    if idle:
        message = (
            f"The systematic error of {listing(idle)} is not in the bands: nothing that "
            f"{problem.curve.form.name} reads is made from it here."
        )
        rows.table.warn(Notice("unused", message))
    order = sorted(found, key=lambda label: np.float32(np.sum(found[label] ** 2)))
    return {label: found[label] for label in order}


def unseen(problem: Problem, mode: Mode, found: Arrays) -> Arrays:
    """Of errors that are new in each of many runs, what the jackknife has not counted already."""
    if problem.groups is None or problem.varying:
        return found
    runs = {label: set(problem.groups[effect != 0]) for label, effect in found.items()}
    own = [label for label, touched in runs.items() if len(touched) == 1]
    if len(set().union(*(runs[label] for label in own))) < FEWEST_SEEN:
        return found
    columns = np.column_stack([problem.residuals(mode.free), *(found[label] for label in own)])
    squares = pd.DataFrame(columns).groupby(problem.groups).mean().to_numpy() ** 2
    left = np.sqrt(max(1 - squares[:, 0].sum() / squares[:, 1:].sum(), 0))
    scaled = {label: effect * (left if label in own else 1) for label, effect in found.items()}
    return {label: effect for label, effect in scaled.items() if effect.any()}


@dataclass(frozen=True, eq=False)
class Calibration:
    """What the sensors' errors do to one fit."""

    labels: list[str]
    # (size, sensor) and (row, sensor): to the coefficients, to the curve, and what it leaves.
    on_coefficients: Array
    on_curve: Array
    left: Array
    # (sensor, draw)
    normals: Array

    @classmethod
    def of(cls, problem: Problem, inference: Inference, found: Arrays) -> "Calibration":
        mode, precision = inference.mode, inference.precision
        columns, weights = np.column_stack(list(found.values())), mode.row_weights[:, None]
        root = inverse_root(precision * mode.jacobian.T @ mode.jacobian + mode.prior_precision)
        shifts = precision * root @ root.T @ mode.jacobian.T @ (columns * weights)
        on_curve = mode.jacobian @ shifts / weights
        normals = [inference.posterior.normals(f"sensor {k}") for k in range(len(found))]
        return cls(list(found), shifts, on_curve, columns - on_curve, np.array(normals))

    @property
    def left_over(self) -> float:
        """The sd of the shift in all the rows that no coefficient takes up, as with a fixed C."""
        return float(np.linalg.norm(self.left.mean(axis=0)))

    def widened(self, problem: Problem, inference: Inference, posterior: Posterior) -> Posterior:
        free = moved(problem, inference, -(self.on_coefficients @ self.normals).T)
        return with_coefficients(posterior, problem, free, inference.chains)
