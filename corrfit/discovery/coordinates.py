"""An input as an equation takes it: over a round reference value, and on logs."""

import ast
from dataclasses import dataclass

import numpy as np

from corrfit.arrays import Array, Arrays
from corrfit.models import expression as ex
from corrfit.models.rewriting import number

# Fractions whose distance from 1 matters as well.
FRACTIONS = ("x", "p_r", "void_fraction")
# An input with zeros is taken on logs if its other values span this factor.
WIDE = 10.0


def round_value(value: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    decade = np.floor(np.log10(value))
    options = [float(f"{first}e{decade:.0f}") for first in (1, 2, 5, 10)]
    return min(options, key=lambda option: abs(np.log(option / value)))


@dataclass(frozen=True)
class Coordinate:
    """The log of `ratio`, or `ratio` itself if the input takes either sign."""

    name: str
    # What names its coefficients.
    label: str
    ratio: ast.expr
    is_log: bool = True

    @property
    def tree(self) -> ast.expr:
        return ex.call("log", self.ratio) if self.is_log else self.ratio

    def values(self, inputs: Arrays) -> Array:
        return ex.evaluate(self.tree, inputs)

    def power(self, exponent: ast.expr) -> ast.expr:
        """exp(exponent times the coordinate), as an engineer would write it."""
        if self.is_log:
            return ast.BinOp(self.ratio, ast.Pow(), exponent)
        return ex.call("exp", ast.BinOp(exponent, ast.Mult(), self.ratio))


def _over(top: ast.expr, typical: float) -> ast.expr:
    reference = round_value(typical)
    return top if reference == 1 else ast.BinOp(top, ast.Div(), number(reference))


def coordinates_of(name: str, values: Array, is_fraction: bool) -> list[Coordinate]:
    label, own, one = name.replace(".", "_"), ast.Name(name), number(1)
    positive = values[values > 0]
    if values.min() > 0:
        found = [Coordinate(name, label, _over(own, np.median(values)))]
    elif values.min() == 0 and positive.max() > WIDE * positive.min():
        found = [Coordinate(name, label, ast.BinOp(one, ast.Add(), _over(own, positive.min())))]
    else:
        found = [Coordinate(name, label, _over(own, 2 * values.std()), is_log=False)]
    if is_fraction and 0.5 < values.max() < 1:
        rest = _over(ast.BinOp(one, ast.Sub(), own), np.median(1 - values))
        found.append(Coordinate(name, f"1_{label}", rest))
    return found
