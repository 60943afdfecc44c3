"""How alike the errors of two stations of one channel are.

    correlation = shared + smooth * exp(-(distance in diameters) / reach)

The three numbers come from the products of the fit's residuals within each of its runs.
"""

from dataclasses import dataclass

import numpy as np

from corrfit.arrays import Array
from corrfit.prediction.members import FittedMember, Member

REACHES = np.geomspace(1, 300, 16)
FEWEST_PAIRS, MOST_STATIONS = 100, 60


@dataclass(frozen=True)
class Likeness:
    shared: float
    smooth: float = 0.0
    reach: float = 1.0

    def normals(self, x_over_D: Array, draws: int, rng: np.random.Generator) -> Array:
        """(station, draw), for stations in order. The smooth part is a Markov process."""
        smooth = rng.normal(size=(len(x_over_D), draws))
        for at, kept in enumerate(np.exp(-np.diff(x_over_D) / self.reach), 1):
            smooth[at] = kept * smooth[at - 1] + np.sqrt(1 - kept**2) * smooth[at]
        own = np.sqrt(max(1 - self.shared - self.smooth, 0)) * rng.normal(size=smooth.shape)
        return np.sqrt(self.shared) * rng.normal(size=draws) + np.sqrt(self.smooth) * smooth + own


def likeness_of(member: Member) -> Likeness | None:
    """None if the fitted rows were not the stations of runs."""
    from scipy.optimize import nnls

    if not isinstance(member, FittedMember) or member.fit.group is None:
        return None
    # A correction takes the smooth part out of its own rows' residuals, but not out of a new run's.
    fit = member.fit.form_alone()
    if "x_over_D" in fit.data:
        places = fit.data["x_over_D"].to_numpy(float)
    elif {"z", "D"} <= set(fit.data):
        places = (fit.data["z"] / fit.data["D"]).to_numpy(float)
    else:
        return None
    residuals = fit.curve.to_scale(fit.measured) - fit.curve.to_scale(fit.fitted)
    residuals = residuals / member.fit.regional.scatter_factor(member.fit.inputs(fit.data))
    products, distances, squares = [], [], []
    for rows in fit.data.groupby(fit.group).indices.values():
        rows = rows[:: -(-len(rows) // MOST_STATIONS)]
        first, second = (rows[side] for side in np.triu_indices(len(rows), 1))
        products.append(residuals[first] * residuals[second])
        squares.append((residuals[first] ** 2 + residuals[second] ** 2) / 2)
        distances.append(abs(places[first] - places[second]))
    product, distance, square = map(np.concatenate, (products, distances, squares))
    if np.count_nonzero(distance) < FEWEST_PAIRS or not square.any():
        return None
    trials = []
    for reach in REACHES:
        basis = np.c_[np.ones(len(distance)), np.exp(-distance / reach)]
        shares, miss = nnls(basis, product / square.mean())
        trials.append((miss, *(shares / max(shares.sum(), 1)), reach))
    return Likeness(*min(trials)[1:])
