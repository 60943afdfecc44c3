"""The result of comparing forms: ranking, stacking weights and a verdict."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from corrfit.arrays import Array
from corrfit.comparison.regions import regions_of
from corrfit.comparison.stacking import stacking_weights
from corrfit.errors import Notice, Warned, listing, unknown_name
from corrfit.fitting.diagnostics import accuracy
from corrfit.prediction.stack import StackRecord
from corrfit.uncertainty.record import FitRecord

# A smaller difference in total log density is no evidence, however small its standard error.
LEAST_DIFFERENCE = 4.0

LEAST_WEIGHT = 0.005


@dataclass(repr=False, eq=False)
class ComparisonRecord[F: FitRecord](Warned):
    """Several forms, each fitted to all the rows and scored on rows that it had not seen."""

    # Each form fitted to all the rows.
    fits: dict[str, F]
    # For each form, a row a data row: measured, log_density, median, lower, upper and rank.
    held_out: dict[str, pd.DataFrame]
    data: pd.DataFrame
    # What was scored: a physical response, or the difference or flux that was solved for.
    quantity: str
    solve_for: str | None
    group: str | None
    method: str
    # Why each form that is missing from the ranking failed.
    failed: dict[str, str]
    warnings: list[Notice]
    level: float
    by: str | None = None

    def _ranked(self, rows: Array, by_side: bool = False) -> pd.DataFrame:
        parts = {name: frame[rows] for name, frame in self.held_out.items()}
        pointwise = pd.DataFrame(
            {name: part["log_density"].to_numpy() for name, part in parts.items()}
        )
        units = pointwise.groupby(
            self.data[self.group].to_numpy()[rows] if self.group else pointwise.index
        )
        by_unit, share = units.sum(), units.size().to_numpy()[:, None] / len(pointwise)
        behind = by_unit.rsub(by_unit[by_unit.sum().idxmax()], axis=0)
        # A large group is further behind for its size alone, which is not noise.
        surprises = (behind - share * behind.sum().to_numpy()) ** 2 / np.where(
            share < 1, 1 - share, np.nan
        )
        ranking = pd.DataFrame(
            {
                "elpd": by_unit.sum(),
                "elpd_diff": 0.0 - behind.sum(),
                "se_diff": np.sqrt(surprises.sum(skipna=False)),
                "weight": stacking_weights(pointwise.to_numpy()),
            }
        )
        figures = {
            name: asdict(accuracy.errors(part["median"].to_numpy(), part["measured"].to_numpy()))
            | {"coverage": float(part["measured"].between(part["lower"], part["upper"]).mean())}
            for name, part in parts.items()
        }
        chosen = {notice.subject for notice in self.warnings if notice.code == "chosen"}
        for name in figures:
            figures[name]["chosen"] = self.fits[name].form.name in chosen
        for name, part in parts.items() if by_side else ():
            figures[name]["under"] = float(np.mean(part["measured"] < part["lower"]))
            figures[name]["over"] = float(np.mean(part["measured"] > part["upper"]))
        ranking = ranking.join(pd.DataFrame.from_dict(figures, orient="index"))
        return (
            ranking.sort_values("elpd", ascending=False, kind="stable")
            .rename_axis("name")
            .reset_index()
        )

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row a form, best first. `elpd_diff` is 0 for the best and negative for the rest."""
        return self._ranked(np.ones(len(self.data), dtype=bool))

    def summary(self) -> pd.DataFrame:
        """A copy of the `ranking`.

        Examples
        --------
        >>> result = corrfit.compare("chiyoda-synthetic", "lockhart-martinelli", folds=2)
        >>> len(result.summary())
        1
        """
        return self.ranking.copy()

    def breakdown(self, column: str) -> pd.DataFrame:
        """The ranking within each label of a column, or each fifth of a column of numbers.

        Parameters
        ----------
        column : str
            One of the table's.

        Returns
        -------
        DataFrame
            The columns of `ranking`, from the same held-out predictions, for each `value`.
            `under` and `over` are the shares outside the band.

        Examples
        --------
        >>> result = corrfit.compare("chiyoda-synthetic", "lockhart-martinelli", folds=2)
        >>> len(result.breakdown("x"))
        5
        """
        if column not in self.data:
            raise unknown_name("column", column, map(str, self.data.columns))
        parts = {
            label: self._ranked(rows, by_side=True).assign(rows=rows.sum())
            for label, rows in regions_of(self.data[column], column == self.group).items()
        }
        return pd.concat(parts, names=["value", None]).droplevel(1).reset_index()

    @property
    def tied(self) -> list[str]:
        """The best form and those that cannot be told apart from it."""
        from scipy import special

        units = self.data[self.group].nunique() if self.group else len(self.data)
        margin = np.maximum(
            special.stdtrit(units - 1, 0.975) * self.ranking["se_diff"], LEAST_DIFFERENCE
        )
        return list(self.ranking["name"][~(-self.ranking["elpd_diff"] > margin)])

    @property
    def best(self) -> F:
        return self.fits[self.ranking["name"][0]]

    @property
    def verdict(self) -> str:
        best, *rivals = self.tied
        unseen = f"a new {self.group}" if self.group else "a new row"
        if len(self.ranking) == 1:
            verdict = f"Only {best} was scored, so there is nothing to rank it against."
        elif not rivals:
            runner_up = self.ranking.iloc[1]
            verdict = (
                f"{best} is clearly better at predicting {self.quantity} for {unseen}: it leads "
                f"{runner_up['name']} by {-runner_up['elpd_diff']:.1f} ± "
                f"{runner_up['se_diff']:.1f}."
            )
        else:
            behind = len(self.ranking) - len(self.tied)
            verdict = (
                f"The data cannot tell these apart: {listing(self.tied, 30)}. {best} scores "
                "highest, but not by more than chance would give. Prefer the simplest, or use "
                "the stack."
            )
            if behind:
                verdict += f" The other {behind} predict{'s' if behind == 1 else ''} clearly worse."
        if any(n.code == "not-converged" and n.subject == best for n in self.warnings):
            verdict += (
                f" The score of {best} is not to be trusted, since not all its fits converged."
            )
        if self.ranking["chosen"][0]:
            verdict += f" A search chose {best} on these rows, which flatters its score."
        if not self.solve_for and any(n.code == "circular" for n in self.best.warnings):
            verdict += (
                " Its lead is not to be trusted, since it is circular: rank with --solve-for."
            )
        return f"{verdict} The data are synthetic." if self.is_synthetic else verdict

    def stacked(self) -> StackRecord[F]:
        """Forms that were fitted solved answer another question than the rest, so do not mix."""
        is_solved = bool(self.best.form.relation)
        names = [n for n in self.ranking["name"] if bool(self.fits[n].form.relation) == is_solved]
        densities = np.column_stack([self.held_out[name]["log_density"] for name in names])
        shares = self.ranking.set_index("name")["weight"]
        if len(names) < len(shares):
            shares = pd.Series(stacking_weights(densities), names)
        kept = shares[shares >= LEAST_WEIGHT]
        fits = [fit for name, fit in self.fits.items() if name in names]
        is_mixed = len({fit.response for fit in fits}) > 1
        physical = StackRecord(fits, [], self.level).response if is_mixed else None
        weights = (kept / kept.sum()).tolist()
        return StackRecord(
            [self.fits[str(name)] for name in kept.index], weights, self.level, physical
        )

    def to_dict(self) -> dict[str, Any]:
        """What `corrfit compare --json` prints.

        Examples
        --------
        >>> result = corrfit.compare("chiyoda-synthetic", "lockhart-martinelli", folds=2)
        >>> result.to_dict()["tied"]
        ['lockhart-martinelli']
        """
        return {
            "ranking": self.ranking.to_dict("records"),
            "verdict": self.verdict,
            "tied": self.tied,
            "quantity": self.quantity,
            "method": self.method,
            "rows": len(self.data),
            "level": self.level,
            "failed": self.failed,
            "breakdown": self.breakdown(self.by).to_dict("records") if self.by else None,
            "warnings": [notice.to_dict() for notice in self.warnings],
        }
