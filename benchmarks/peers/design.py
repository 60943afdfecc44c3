"""The hydrogen Colburn model as a plain regression on logs, for the peers to fit."""

import sys

import numpy as np
import pandas as pd

NAMES = ["m", "n", "k", "a", "r"]
# colburn-bulk's own priors: ln C, then NAMES.
PRIOR_MEANS = np.array([np.log(0.023), 0.8, 0.4, -0.5, 1.59, 0.5])
PRIOR_SDS = np.array([10, 1, 1, 1, 5, 2.0])


def read():
    table = pd.read_csv(sys.argv[1])

    def friction(eD):
        s = 8.0
        for _ in range(12):
            s = -2 * np.log10(2.51 * s / table.Re + eD / 3.71)
        return s**-2

    theta, psi = table.T_w / table.T_b, friction(table.roughness / table.D) / friction(0)
    columns = [table.Re, table.Pr, theta, theta ** (1 / table.x_over_D), psi, table.Nu]
    return np.log(pd.DataFrame(dict(zip([*NAMES, "y"], columns, strict=True))))
