"""What a fit's correction, its varying scatter and the distance from its data do to some rows."""

from dataclasses import dataclass

import numpy as np

from corrfit.arrays import Array, Arrays
from corrfit.fitting.posterior import Posterior
from corrfit.models.regional.record import Regional


@dataclass(frozen=True)
class Local:
    """On the error scale. An array is (row, draw); what does not apply is a plain zero."""

    # The error model's parameters, with each row's own scatter.
    scales: Arrays
    # How far each draw's correction is from the mean one, which `Curve.location` includes.
    departure: Array | float
    # The sd that distance from the data adds to the curve.
    doubt: Array | float


def local_errors(regional: Regional, posterior: Posterior, values: Arrays) -> Local:
    """`values` are (row, 1). A row that has none, for want of a root, counts as typical."""
    scatter, departure = posterior.draws["scatter"], 0.0
    if correction := regional.correction:
        modes = np.nan_to_num(correction.modes(values)[:, 0])
        departure = modes @ posterior.correction_draws(modes.shape[1])
    factor, doubt = regional.scatter_factor(values), np.nan_to_num(regional.doubt(values))
    return Local(
        posterior.draws | {"scatter": np.nan_to_num(factor, nan=1.0) * scatter},
        departure,
        doubt * scatter if doubt.any() else 0.0,
    )
