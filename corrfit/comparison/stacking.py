"""Stacking: the mixture of forms that best predicts held-out rows.

The weights w maximise the sum over rows i of ln(sum over forms k of w_k p_k(y_i)).

Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. (2018), "Using stacking to average Bayesian
predictive distributions", Bayesian Analysis 13, 917-1007.
"""

import numpy as np

from corrfit.arrays import Array


def stacking_weights(log_densities: Array) -> Array:
    """The mixture of the columns with the greatest total log density, by its EM iteration.

    `arviz.compare` finds the same weights, but fails if a row's density underflows in every form.
    """
    densities = np.exp(log_densities - log_densities.max(axis=1, keepdims=True))
    weights = np.full(densities.shape[1], 1 / densities.shape[1])
    for _ in range(20_000):
        gain = np.mean(densities / (densities @ weights)[:, None], axis=0)
        weights = weights * gain
        if gain.max() < 1 + 1e-5:
            break
    return weights / weights.sum()
