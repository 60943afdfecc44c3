"""A synthetic table on Chiyoda et al.'s test matrix. Their paper prints no data."""

import itertools

import numpy as np
import pandas as pd

from corrfit.tables.derive import Quantities
from corrfit.tables.table import Column, Table

SEED = 2012
WIDTH, LENGTH, PITCH = 0.100, 0.250, 0.059
# The mean of |error| is sqrt(2/pi) standard deviations, and the paper states a mean of 16%.
SCATTER = 0.16 * np.sqrt(np.pi / 2)
INLET_QUALITY = 0.01
DRYOUT_QUALITY = 0.9


def _conditions() -> pd.DataFrame:
    matrix = itertools.product(
        [1e-3, 2e-3, 5e-3], [5.0, 7.5], [10e3, 15e3, 20e3, 25e3], [0.7e6, 0.9e6]
    )
    runs = pd.DataFrame(list(matrix), columns=["gap", "G", "q", "P"])
    runs.insert(0, "run", [f"S{number:02}" for number in range(1, len(runs) + 1)])
    stations = pd.DataFrame({"z": LENGTH / 2 + PITCH * np.arange(-2, 3)})
    return runs.merge(stations, how="cross").assign(fluid="Ammonia", width=WIDTH)


def _quantities(rows: pd.DataFrame) -> Quantities:
    columns = {str(name): Column(str(name), cells.to_numpy()) for name, cells in rows.items()}
    return Quantities(Table("the test matrix", columns, rows.index.to_numpy()))


def table() -> pd.DataFrame:
    rows = _conditions()
    evaporated = rows["q"] * rows["z"] / (rows["G"] * rows["gap"] * _quantities(rows)["h_fg"])
    rows["x"] = INLET_QUALITY + evaporated
    rows = rows[rows["x"] < DRYOUT_QUALITY].reset_index(drop=True)
    derived = _quantities(rows)
    curve = derived["h_liq"] * 35.3 * np.maximum(1 / derived["X_tt"], 1) ** 0.53
    # RandomState's stream is frozen, so the table is the same in every NumPy release.
    noise = np.random.RandomState(SEED).normal(0, SCATTER, len(rows))
    rows = rows.assign(D=derived["D"], h=curve * np.exp(noise), status="synthetic", note="")
    return rows[["fluid", "run", "gap", "D", "z", "P", "G", "q", "x", "h", "status", "note"]]
