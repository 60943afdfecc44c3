"""The rows that a search works on, and an equation's errors there."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from corrfit.arrays import Array
from corrfit.discovery.terms import Equation
from corrfit.fitting.problem import Problem


@dataclass(frozen=True, eq=False)
class Points:
    """The form, with the log of the demanded response as observed, and the coordinates."""

    form: Problem
    # (coordinate, point)
    z: Array

    def __len__(self) -> int:
        return self.z.shape[1]

    def take(self, places: Array) -> "Points":
        return Points(self.form.take(places), np.ascontiguousarray(self.z[:, places]))

    @cached_property
    def _linear(self) -> tuple[Array, Array] | None:
        if not self.form.is_linear:
            return None
        zeros = np.zeros(self.form.size)
        return self.form.residuals(zeros), self.form.jacobian(zeros).T

    @np.errstate(all="ignore")
    def gaps(self, equation: Equation) -> Array:
        """Demanded less predicted."""
        if self._linear:
            of_form = self._linear[0] - equation.own @ self._linear[1]
        else:
            of_form = self.form.residuals(equation.own)
        return of_form - equation.logs(self.z)

    @np.errstate(all="ignore")
    def slopes(self, equation: Equation) -> Array:
        """Of the prediction, as (coefficient, point)."""
        found = np.empty((len(equation), len(self)))
        own = self._linear[1] if self._linear else self.form.jacobian(equation.own).T
        found[: len(own)] = own
        equation.slopes(self.z, found)
        return found


@dataclass(frozen=True, eq=False)
class Sample:
    """A residual is the log of the measured over the predicted response, or unknown.

    If the equation reads the unknown, each row has a point for each of `offsets`, which are logs
    of trial values over the measured one. Its root is then found in the row's `cell` of them.
    """

    points: Points
    # -1 if the unknown falls as the response rises.
    sign: float = 1.0
    offsets: Array | None = None
    cells: Array | None = None

    def __len__(self) -> int:
        return len(self.points) // (1 if self.offsets is None else len(self.offsets))

    def take(self, rows: Array) -> "Sample":
        if self.offsets is None:
            return replace(self, points=self.points.take(rows))
        places = rows[:, None] * len(self.offsets) + np.arange(len(self.offsets))
        cells = None if self.cells is None else self.cells[rows]
        return replace(self, points=self.points.take(places.ravel()), cells=cells)

    def solved(self, equation: Equation) -> "Sample":
        """With each row's cell that of its lowest root, or else the nearest to having one."""
        if self.offsets is None:
            return self
        gaps = self.points.gaps(equation).reshape(len(self), -1)
        with np.errstate(all="ignore"):
            left, right = gaps[:, :-1], gaps[:, 1:]
            crossing = left * right <= 0
            nearness = np.nan_to_num(abs(left + right), nan=np.inf)
        cells = np.where(crossing.any(axis=1), crossing.argmax(axis=1), nearness.argmin(axis=1))
        return replace(self, cells=cells)

    @cached_property
    def _ends(self) -> tuple[Points, Points, Array, Array]:
        assert self.offsets is not None and self.cells is not None
        places = np.arange(len(self)) * len(self.offsets) + self.cells
        low, high = self.points.take(places), self.points.take(places + 1)
        return low, high, self.offsets[self.cells], np.diff(self.offsets)[self.cells]

    @property
    def z(self) -> Array:
        """At each row's root."""
        return self.points.z if self.offsets is None else self._ends[0].z

    @np.errstate(all="ignore")
    def residuals(self, equation: Equation) -> Array:
        if self.offsets is None:
            return self.sign * self.points.gaps(equation)
        low, high, start, width = self._ends
        left, right = low.gaps(equation), high.gaps(equation)
        return -(start + width * left / (left - right))

    @np.errstate(all="ignore")
    def gains(self, equation: Equation) -> Array | float:
        """How far each prediction moves if the equation's log does by 1."""
        if self.offsets is None:
            return self.sign
        low, high, _, width = self._ends
        return width / (high.gaps(equation) - low.gaps(equation))

    @np.errstate(all="ignore")
    def slopes(self, equation: Equation) -> Array:
        """Of the predictions, as (coefficient, row)."""
        if self.offsets is None:
            slopes = self.points.slopes(equation)
            return slopes if self.sign > 0 else np.negative(slopes, out=slopes)
        low, high, _, width = self._ends
        left, right = low.gaps(equation), high.gaps(equation)
        mixed = right * low.slopes(equation) - left * high.slopes(equation)
        return np.nan_to_num(width * mixed / (left - right) ** 2, posinf=0, neginf=0)
