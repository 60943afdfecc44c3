"""Nakaoka and Uehara's shell-and-plate evaporator tests with R22 and ammonia."""

import pandas as pd

from corrfit.datasets import ledger

NAME = "nakaoka-evaporator"

_ZERO_CELSIUS = 273.15
# The paper never states its equivalent diameter: this one is recovered from Y = h*D/k_L.
_DIAMETER = 0.0045
_PLATES = {"t_wall": 0.001, "k_wall": 14.8, "area": 21.95}

# What one printed unit of a column is worth. The two fluids' tables use different powers of ten.
_SCALES = {
    "P_v": {"R22": 1e7, "Ammonia": 1e6},
    "fpX": {"R22": 1e2, "Ammonia": 1e1},
    "Y": {"R22": 1e3, "Ammonia": 1e2},
    "Y_collapsed": {"R22": 1e2, "Ammonia": 1e1},
    "Y_cal": {"R22": 1e3, "Ammonia": 1e2},
}

# The row that opens each test day. The printed dates sit in merged cells and drift by a few
# rows, so they cannot be filled downwards; the dataset's notes say which boundaries are uncertain.
_DAY_STARTS = {
    "R22-001": "1981-09-29",  # runs 47 to 65
    "R22-007": "1981-10-12",  # runs 73 to 89
    "R22-020": "1982-01-29",  # runs 166 to 183
    "R22-026": "1984-01-26",  # runs 1 to 10
    "R22-035": "1984-01-27",  # runs 11 to 141
    "R22-148": "1984-02-01",  # runs 201 to 217
    "R22-165": "1984-02-02",  # runs 218 to 268
    "R22-212": "1984-02-20",  # runs 5 to 15
    "R22-223": "1984-02-21",  # runs 16 to 35
    "NH3-01": "1982-03-13",  # runs 1 to 6
    "NH3-07": "1982-03-15",  # runs 7 to 36
}


def table() -> pd.DataFrame:
    """Every row of the paper's appendix in SI units, with the ledger of repairs applied.

    Excluded rows are kept, with `status == "excluded"` and the reason in `note`. Lost cells are
    NaN. `P_reading` is the printed vapour pressure (absolute), which is not the saturation
    pressure at `T_sat`, and `k_l` is the liquid conductivity that the paper used, `h*D/Y`.
    """
    cells = ledger.repaired(NAME)

    def number(column: str) -> pd.Series:
        values = cells[column].where(cells[column] != "").astype(float)
        return values * cells["fluid"].map(_SCALES[column]) if column in _SCALES else values

    columns = {
        "fluid": cells["fluid"],
        "day": cells.index.to_series().map(_DAY_STARTS).ffill(),
        "run": number("run").fillna(number("run_derived")).astype(int),
        **{name: number(name) + _ZERO_CELSIUS for name in ("T_sat", "T_in", "T_out")},
        **{name: number(name) for name in ("V", "U", "q", "dT_sat", "h", "fpX", "Y")},
        "D": _DIAMETER,
        "k_l": number("h") * _DIAMETER / number("Y"),
        "P_reading": number("P_v"),
        **{name: number(name) for name in ("Y_collapsed", "U_cal", "Y_cal")},
        **_PLATES,
        "status": cells["status"],
        "note": cells["note"],
    }
    return pd.DataFrame(columns).reset_index(drop=True)
