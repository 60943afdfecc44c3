"""A scatter whose size follows the inputs."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from corrfit.arrays import Array
from corrfit.models import expression as ex
from corrfit.models.regional.space import Axes, clipped
from corrfit.models.rewriting import number


@dataclass(frozen=True)
class ScatterShape:
    """A row's scatter over the typical one: exp(constant + sum of (slope z + bend z^2)).

    Each z is an input's coordinate, held within the fitted range, and the result is held between
    the `least` and `greatest` that the fitted rows showed.
    """

    axes: Axes
    constant: float
    slopes: tuple[float, ...]
    bends: tuple[float, ...]
    least: float
    greatest: float

    @property
    def names(self) -> list[str]:
        return [axis.name for axis in self.axes]

    @cached_property
    def _terms(self) -> dict[str, ast.expr]:
        terms: dict[str, ast.expr] = {}
        for axis, slope, bend in zip(self.axes, self.slopes, self.bends, strict=True):
            z = axis.tree(within_data=True)
            factor = ast.BinOp(number(slope), ast.Add(), ast.BinOp(number(bend), ast.Mult(), z))
            terms[axis.name] = ast.BinOp(z, ast.Mult(), factor)
        return terms

    @cached_property
    def tree(self) -> ast.expr:
        total = number(self.constant)
        for term in self._terms.values():
            total = ast.BinOp(total, ast.Add(), term)
        return clipped(ex.call("exp", total), self.least, self.greatest)

    def effects(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """What each input adds to the log of the scatter."""
        return {name: ex.evaluate(term, values) for name, term in self._terms.items()}

    def factor(self, values: Mapping[str, Array]) -> Array:
        return ex.evaluate(self.tree, values)
