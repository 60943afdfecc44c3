"""The result of a search: a ladder of equations, and the one that it recommends, fitted."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from corrfit.discovery.writing import FOUND
from corrfit.errors import Notice, Warned
from corrfit.fitting.diagnostics import accuracy
from corrfit.models.form import Form
from corrfit.models.rewriting import equation_text
from corrfit.uncertainty.record import FitRecord


@dataclass(frozen=True)
class Rung:
    form: Form
    # Held out, of the searches that stopped at this size.
    errors: accuracy.Errors
    is_recommended: bool

    @property
    def size(self) -> int:
        return len(self.form.coefficients)

    @property
    def lines(self) -> list[str]:
        """The equation with its numbers, and then its named factors."""
        form = self.form.at_set(FOUND)
        parts = {form.response: form.equation} | form.terms
        return [equation_text(name, tree) for name, tree in parts.items()]


@dataclass(repr=False, eq=False)
class DiscoveryRecord[F: FitRecord](Warned):
    """Equations from the simplest to the most accurate, and the error of the whole search."""

    rungs: list[Rung]
    fit: F
    # A row a data row, each from a search without its fold: measured, median, lower, upper, fold.
    held_out: pd.DataFrame
    # The held-out mean and median error, by the number of coefficients.
    by_size: pd.DataFrame
    inputs: list[str]
    method: str
    warnings: list[Notice]

    @property
    def recommended(self) -> Rung:
        return next(rung for rung in self.rungs if rung.is_recommended)

    @property
    def form(self) -> Form:
        """The recommended one."""
        return self.recommended.form

    @property
    def equation(self) -> str:
        return "; ".join(self.recommended.lines)

    @property
    def coefficients(self) -> int:
        """How many the recommended equation has."""
        return self.recommended.size

    @property
    def error(self) -> accuracy.Errors:
        """Of the whole search, with its choice of size, on rows that it had not seen."""
        return accuracy.errors(*(self.held_out[n].to_numpy() for n in ("median", "measured")))

    @property
    def coverage(self) -> float:
        rows = self.held_out
        return float(rows["measured"].between(rows["lower"], rows["upper"]).mean())

    @property
    def ladder(self) -> pd.DataFrame:
        """A row an equation, simplest first."""
        return pd.DataFrame(
            {
                "file": rung.form.name,
                "coefficients": rung.size,
                "mape": rung.errors.mape,
                "median_ape": rung.errors.median_ape,
                "recommended": rung.is_recommended,
                "equation": "; ".join(rung.lines),
            }
            for rung in self.rungs
        )

    def to_dict(self) -> dict[str, Any]:
        """What `corrfit discover --json` prints."""
        return {
            "equation": self.equation,
            "coefficients": self.coefficients,
            "held_out": asdict(self.error) | {"coverage": self.coverage},
            "ladder": self.ladder.to_dict("records"),
            "quantity": self.fit.response,
            "inputs": self.inputs,
            "method": self.method,
            "rows": self.fit.rows,
            "level": self.fit.level,
            "converged": self.fit.converged,
            "warnings": [notice.to_dict() for notice in self.warnings],
        }
