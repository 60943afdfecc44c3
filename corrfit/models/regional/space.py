"""Inputs as coordinates in which distances mean something, and where the fitted rows lie."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from corrfit.arrays import Array
from corrfit.models import expression as ex
from corrfit.models.rewriting import number

# Coordinates are held within this many standard deviations, so that 0 and infinity have a place.
FARTHEST = 20.0
# At d standard deviations beyond the data, the form is taken to have a further error of
# GROWTH ln(1 + d) times its scatter. It was set by benchmarks/ranges.py.
GROWTH = 2.0


def clipped(tree: ast.expr, low: float, high: float) -> ast.expr:
    return ex.call("min", ex.call("max", tree, number(low)), number(high))


@dataclass(frozen=True)
class Axis:
    """The coordinate (value^power - centre) / spread, where power 0 stands for the logarithm."""

    name: str
    power: float
    centre: float
    spread: float
    # The least and greatest finite values among the fitted rows.
    low: float
    high: float

    def tree(self, within_data: bool = False) -> ast.expr:
        """The coordinate as an expression, so that the exports can print it too."""
        value: ast.expr = ast.Name(self.name)
        if within_data:
            value = clipped(value, self.low, self.high)
        elif self.power != 1:
            value = ex.call("max", value, number(1e-300))
        if self.power != 1:
            value = ex.call("sqrt" if self.power else "log", value)
        centred = ast.BinOp(value, ast.Sub(), number(self.centre))
        scaled = ast.BinOp(centred, ast.Div(), number(self.spread))
        return scaled if within_data else clipped(scaled, -FARTHEST, FARTHEST)


Axes = tuple[Axis, ...]


def coordinates(axes: Axes, values: Mapping[str, Array], within_data: bool = False) -> Array:
    """(..., axis), for `values` that broadcast together."""
    each = (ex.evaluate(axis.tree(within_data), values) for axis in axes)
    return np.stack(np.broadcast_arrays(*each), axis=-1)


def distances(points: Array, others: Array) -> Array:
    """(..., other), between `points` (..., axis) and `others` (other, axis)."""
    squares = np.sum(points**2, axis=-1)[..., None] + np.sum(others**2, axis=-1)
    squares -= 2 * points @ others.T
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


@dataclass(frozen=True, eq=False)
class Footprint:
    """Where the fitted rows lie. Distances are in standard deviations of the fitted inputs."""

    axes: Axes
    # Some of the rows, spread so that every other lies within `covering` of one.
    anchors: Array
    covering: float
    # How far from the anchors the rows of a new group usually lie.
    reach: float

    @cached_property
    def names(self) -> list[str]:
        return [axis.name for axis in self.axes]

    def distance(self, values: Mapping[str, Array]) -> Array:
        return distances(coordinates(self.axes, values), self.anchors).min(axis=-1)

    def gap(self, distance: Array) -> Array:
        """0 among the fitted rows, and growing ever more slowly beyond them."""
        return np.log1p(np.maximum(distance - self.covering, 0))

    def doubt(self, distance: Array) -> Array:
        """The form's further error at a `distance`, over its scatter."""
        return GROWTH * np.log1p(np.maximum(distance - self.reach, 0))
