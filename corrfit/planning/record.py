"""The runs to do next."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from corrfit.errors import Notice, Warned


@dataclass(repr=False, eq=False)
class PlanRecord(Warned):
    # A row a run, in the order of their worth: its settings, under the user's headers.
    runs: pd.DataFrame
    # The rows of the candidates' table that each run has, if there was such a table.
    rows: list[list[Any]]
    # By the number of further runs: the mean half widths of `curve_band` and `band`. For a
    # comparison also `separation`, of the least separated pair in standard deviations.
    expected: pd.DataFrame
    floor: dict[str, float]
    # What would gain more than all the runs if it were halved, and the band then.
    better_sensor: tuple[str, float] | None
    # In SI: the settings that vary, for the `fitted`, `candidate` and `planned` runs.
    conditions: dict[str, pd.DataFrame]
    # The units that the user gave them in.
    stated_units: dict[str, str]
    quantity: str
    # That of the half widths; None if they are shares.
    unit: str | None
    aim: str
    level: float
    notes: list[str]
    warnings: list[Notice]

    def to_dict(self) -> dict[str, Any]:
        """What `corrfit plan --json` prints."""
        runs = self.runs.to_dict("records")
        sensor = self.better_sensor and dict(
            zip(("halve", "band"), self.better_sensor, strict=True)
        )
        return {
            "runs": [run | {"rows": rows} for run, rows in zip(runs, self.rows, strict=True)]
            if self.rows
            else runs,
            "expected": self.expected.reset_index().to_dict("records"),
            "floor": self.floor,
            "better_sensor": sensor,
            "quantity": self.quantity,
            "aim": self.aim,
            "level": self.level,
            "warnings": [notice.to_dict() for notice in self.warnings],
        }
