"""Fujii and Lee's similarity solution for film condensation: as printed, and solved afresh."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from corrfit.datasets import ledger

COMPUTED_CSV = ledger.TABLES / "fujii-computed.csv"

_SHARED = [
    "R",
    "Pr_l",
    "eta_i",
    "H",
    "Fpp_Lw",
    "F_Vi",
    "F_Li",
    "grad_i",
    "grad_w",
    "grad_ratio",
    "m_flux",
]
_COMPUTED_ONLY = ["Fp_Vi", "Fpp_Vi", "tau_ratio", "xi"]


def printed_table() -> pd.DataFrame:
    """Parts (c) and (d) of Table 2, repaired, with the columns that follow from its cells."""
    cells = ledger.repaired("fujii-condensation").reset_index(drop=True)
    table = cells.astype(dict.fromkeys(cells.columns.drop(["status", "note"]), float))
    table["case"] = _case_names(table)
    table["F_Li"] = table["F_Vi"] / table["R"]  # eq. 32
    table["m_flux"] = table["F_Li"] / 2  # eq. 33
    table["H"] = table["Pr_l"] * table["m_flux"] / table["grad_i"]  # eq. 35
    table["grad_ratio"] = table["grad_i"] / table["grad_w"]
    return table[["case", *_SHARED, "status", "note"]]


def computed_table() -> pd.DataFrame:
    """The stored solutions over the paper's full ranges; `write_computed_table` renews them."""
    types = dict.fromkeys(_SHARED + _COMPUTED_ONLY, float) | {"note": str}
    return pd.read_csv(COMPUTED_CSV, dtype=types, keep_default_na=False, encoding="utf-8")


def computed_grid() -> list[tuple[float, float, float]]:
    """The (R, Pr_l, H) of each computed row, evenly spaced in log H over the paper's ranges."""
    ordinary = [
        (R, Pr_l, group * Pr_l / R)
        for R in (5.0, 10.0, 100.0)
        for Pr_l in (1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0)
        for group in np.geomspace(0.01, 10, 13).tolist()  # R H / Pr_l
    ]
    metals = [
        (1000.0, Pr_l, group * Pr_l)
        for Pr_l in (0.003, 0.008, 0.03)
        for group in np.geomspace(0.01, 1, 13).tolist()  # H / Pr_l
    ]
    return ordinary + metals


def write_computed_table(path: Path = COMPUTED_CSV) -> None:
    """Solve every point of `computed_grid` and store the table."""
    # Imported here so that loading a stored table does not wait for SciPy.
    from corrfit.physics.condensation import solve_for_H

    table = pd.DataFrame([asdict(solve_for_H(*point)) for point in computed_grid()])
    table = table.assign(case=_case_names(table), status="computed", note="")
    table[["case", *_SHARED, *_COMPUTED_ONLY, "status", "note"]].to_csv(
        path, index=False, float_format="%.8g", lineterminator="\n", encoding="utf-8"
    )


def _case_names(table: pd.DataFrame) -> list[str]:
    return [f"R={R:g} Pr_l={Pr_l:g}" for R, Pr_l in zip(table["R"], table["Pr_l"], strict=True)]


if __name__ == "__main__":
    write_computed_table()
