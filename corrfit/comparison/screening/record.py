"""The result of screening a table."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from corrfit.comparison.record import ComparisonRecord
from corrfit.comparison.screening.scoring import Scored
from corrfit.comparison.screening.versions import remarks
from corrfit.errors import Notice, Warned
from corrfit.fitting.diagnostics import accuracy

# A correlation whose range holds less of the rows is not called best without saying so.
MOST_ROWS = 0.5


@dataclass(repr=False, eq=False)
class ScreeningRecord[C: ComparisonRecord](Warned):
    """Published correlations, each scored on the rows of one table that it can take."""

    source: str
    kind: str
    solve_for: str | None
    scores: dict[str, Scored]
    # Why each other correlation of that kind was not scored.
    skipped: dict[str, str]
    warnings: list[Notice]
    notes: list[str]
    # Each that is not ranked because it gives another's values, with that other.
    repeats: dict[str, str]
    # The best ones refitted and scored on held-out groups, if that was asked for.
    refit: C | None = None

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row a correlation, by mean error. A `failed` row is a miss in the median and share."""
        lines = []
        for name, own in self.scores.items():
            scored = ~np.isnan(own.predicted)
            errors = accuracy.errors(own.predicted, own.measured)
            lines.append(
                {
                    "name": name,
                    "rows": int(scored.sum()),
                    **{
                        key: getattr(errors, key)
                        for key in ("mape", "median_ape", "bias", "within_30")
                    },
                    "out_of_range": float(own.is_outside.sum() / scored.sum()),
                    "failed": int((~scored).sum()),
                    "needs_wall": own.needs_wall,
                    "same_as": " ".join(n for n, kept in self.repeats.items() if kept == name),
                    "within_20": errors.within_20,
                    "fitted": own.fitted,
                }
            )
        ranking = pd.DataFrame(lines)
        return ranking.iloc[np.argsort(ranking["mape"].round(9), kind="stable")].reset_index(
            drop=True
        )

    @property
    def best(self) -> str:
        """The one with the least error, of those whose range holds most rows if there are any."""
        names = [n for n in self.ranking["name"] if not self.scores[n].fitted] or [*self.scores]
        return next((n for n in names if self.scores[n].share_held >= MOST_ROWS), names[0])

    @property
    def remarks(self) -> list[str]:
        """How versions of one correlation differ, and which corrfit corrects or doubts."""
        return remarks(list(self.ranking["name"]))

    @property
    def quantity(self) -> str:
        """What the best correlation was scored on."""
        return self.scores[self.ranking["name"][0]].quantity

    @property
    def rows(self) -> int:
        return len(next(iter(self.scores.values())).measured)

    def summary(self) -> pd.DataFrame:
        """A copy of the `ranking`.

        Examples
        --------
        >>> corrfit.screen({"Re": [1e4, 3e4], "f": [0.032, 0.024]}).summary().columns[0]
        'name'
        """
        return self.ranking.copy()

    def to_dict(self) -> dict[str, Any]:
        """What `corrfit screen --json` prints.

        Examples
        --------
        >>> corrfit.screen({"Re": [1e4, 3e4], "f": [0.032, 0.024]}).to_dict()["kind"]
        'friction'
        """
        return {
            "kind": self.kind,
            "quantity": self.quantity,
            "rows": self.rows,
            "ranking": self.ranking.to_dict("records"),
            "best": self.best,
            "remarks": self.remarks,
            "skipped": [{"name": name, "reason": why} for name, why in self.skipped.items()],
            "refit": self.refit.to_dict() if self.refit else None,
            "warnings": [notice.to_dict() for notice in self.warnings],
        }


def by_reason(reasons: dict[str, str]) -> dict[str, list[str]]:
    """The names that share each reason."""
    return {why: [n for n in reasons if reasons[n] == why] for why in reasons.values()}
