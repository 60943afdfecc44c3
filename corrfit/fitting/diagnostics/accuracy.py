"""The field's error statistics."""

from dataclasses import dataclass

import numpy as np

from corrfit.arrays import Array


@dataclass(frozen=True)
class Errors:
    """Of predicted over measured, less one. All are fractions."""

    mape: float
    median_ape: float
    bias: float
    within_20: float
    within_30: float
    # Rows with no prediction. They count as misses in the median and the shares, and are left
    # out of the two means.
    unsolved: float = 0.0


def errors(predicted: Array, measured: Array) -> Errors:
    nonzero = measured != 0
    relative = predicted[nonzero] / measured[nonzero] - 1
    solved = np.isfinite(relative)
    if not solved.any():
        return Errors(np.inf, np.inf, np.nan, 0.0, 0.0, 1.0)
    size = np.where(solved, abs(relative), np.inf)
    figures = (
        size[solved].mean(),
        np.median(size),
        relative[solved].mean(),
        np.mean(size <= 0.2),
        np.mean(size <= 0.3),
        np.mean(~solved),
    )
    return Errors(*map(float, figures))
