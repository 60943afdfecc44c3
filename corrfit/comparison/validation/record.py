"""What new measurements say of a frozen fit."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from corrfit.comparison.validation.evidence import Trend
from corrfit.errors import Notice, Warned

FEWEST_RUNS = 3
AGREES, SHIFTED, TREND, SCATTER, TOO_FEW = "agrees", "shifted", "trend", "scatter", "too-few"


@dataclass(frozen=True)
class Score:
    """Of some rows. `bias` is measured over predicted, less 1."""

    rows: int
    runs: int
    bias: dict[str, float]
    coverage: float
    mape: float
    median_ape: float

    @property
    def is_shifted(self) -> bool:
        return self.bias["lower"] > 0 or self.bias["upper"] < 0


@dataclass(repr=False, eq=False)
class ValidationRecord(Warned):
    name: str
    source: str
    quantity: str
    unit: str
    level: float
    # A row a new row: run, measured, median, lower, upper, is_outside, and then its inputs.
    rows: pd.DataFrame
    # Of the rows that the verdict is on, and of any beyond the range that were kept apart.
    score: Score
    outside: Score | None
    trend: Trend | None
    scatter_ratio: float
    scatters_more: bool
    # Why the verdict takes in rows beyond the range, if it does.
    beyond: str
    # What to run next, by the finding that calls for it.
    commands: dict[str, str]
    has_groups: bool
    notes: list[str]
    warnings: list[Notice]

    @property
    def findings(self) -> list[str]:
        """`agrees` or `too-few`, or any of `shifted`, `trend` and `scatter`."""
        if self.score.runs < FEWEST_RUNS:
            return [TOO_FEW]
        found = {SHIFTED: self.score.is_shifted, TREND: self.trend, SCATTER: self.scatters_more}
        return [kind for kind, holds in found.items() if holds] or [AGREES]

    @property
    def agrees(self) -> bool | None:
        """None if there are too few runs to tell, and they are not plainly off."""
        if self.findings == [TOO_FEW] and not self.score.is_shifted:
            return None
        return self.findings == [AGREES]

    @property
    def bias(self) -> dict[str, float]:
        return self.score.bias

    @property
    def coverage(self) -> float:
        return self.score.coverage

    @property
    def mape(self) -> float:
        return self.score.mape

    def figures(self) -> dict[str, Any]:
        return {
            "agrees": self.agrees,
            "findings": self.findings,
            **asdict(self.score),
            "quantity": self.quantity,
            "level": self.level,
            "trend": self.trend and asdict(self.trend),
            "scatter_ratio": self.scatter_ratio,
            "outside": self.outside and asdict(self.outside),
            "warnings": [notice.to_dict() for notice in self.warnings],
        }
