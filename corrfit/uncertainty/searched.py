"""What the fit of an equation owes to the search that chose it."""

from dataclasses import dataclass, replace

import numpy as np

from corrfit.arrays import Array
from corrfit.uncertainty.correction import MOST_OF_CURVE
from corrfit.uncertainty.jackknife import Jackknife
from corrfit.uncertainty.scatter import HeldOut


@dataclass(frozen=True, eq=False)
class Searched:
    # The coefficients that it found.
    values: dict[str, float]
    # Each row's, from a whole search without its fold.
    residuals: Array
    # How much those searches' curves differ, by the jackknife.
    curve_variance: float

    def held_out(self, plain: HeldOut, jackknife: Jackknife) -> tuple[HeldOut, float]:
        """In place of the `plain` residuals, which take the equation as given.

        Then the sd that the search adds to the curve's own.
        """
        whole = replace(plain, residuals=self.residuals)
        most = MOST_OF_CURVE * whole.scatter() ** 2
        of_coefficients = min(float(np.mean((jackknife.growth / jackknife.weights) ** 2)), most)
        of_search = max(min(self.curve_variance, most) - of_coefficients, 0.0)
        whole = replace(whole, known=plain.known + of_coefficients + of_search)
        return whole, of_search**0.5
