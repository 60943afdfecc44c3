"""Running a form's refits on an executor, and gathering their scores."""

import zlib
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from corrfit.arrays import Array
from corrfit.comparison import held_out
from corrfit.comparison.entries import Entry
from corrfit.errors import Notice
from corrfit.prediction.ensemble import SOLVED_DRAWS
from corrfit.prediction.model import PredictiveModel
from corrfit.uncertainty.record import FitRecord

HIGH_PARETO_K = 0.7
MOST_REFITS = 50
Refits = list[tuple[Array, Future[Any]]]


class InOrder(Executor):
    """Runs each job as it is submitted."""

    def submit(self, job: Any, /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(job(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


def described(folds: int, column: str | None, groups: int) -> str:
    """How rows are held out, in words."""
    if column is None:
        return f"holding out {folds} blocks of rows with like inputs in turn"
    if folds == groups:
        return f"holding out one {column} at a time ({groups} folds)"
    return f"holding out whole groups ({groups} values of {column} in {folds} folds)"


@dataclass(frozen=True)
class Runner:
    executor: Executor
    level: float
    seed: int

    def refit(self, entry: Entry, held: list[Array]) -> Refits:
        """One refit without each set of rows. Its seed follows from the others, for any form."""
        refits = []
        for rows in held:
            others = np.setdiff1d(np.arange(len(entry.target.measured)), rows)
            training, measured = entry.rows.take(others), entry.target.measured[others]
            seed = zlib.crc32(np.sort(measured).astype(np.float32), self.seed % 2**32)
            fold = held_out.Fold(
                entry.form,
                [*entry.ways.values()],
                training,
                entry.target.take(rows),
                seed,
                self.level,
            )
            refits.append((rows, self.executor.submit(held_out.run_fold, fold)))
        return refits

    def score(
        self, entry: Entry, fit: FitRecord, refits: Refits
    ) -> tuple[pd.DataFrame, list[Notice]]:
        """Every row's held-out scores, and any reasons to doubt them. No refits means PSIS-LOO."""
        values, notices, doubts = (
            np.full((len(entry.target.measured), len(held_out.COLUMNS)), np.nan),
            [],
            [],
        )
        if entry.problem is None:
            model = PredictiveModel.of(fit).thinned(min(len(fit.posterior), SOLVED_DRAWS))
            scores = held_out.scored(entry.target, model, self.level)
            values, notices = scores.values, scores.notices
        elif not refits:
            model = PredictiveModel.of(fit.on_rig())
            scores, k = held_out.importance_sampled(entry.target, model, self.level)
            values, notices = scores.values, scores.notices
            doubtful = [np.array([row]) for row in np.argsort(-k) if k[row] > HIGH_PARETO_K]
            refits = self.refit(entry, doubtful[:MOST_REFITS])
            if left := len(doubtful[MOST_REFITS:]):
                doubts.append(f"{left} rows with a high Pareto k were not refitted.")
        unconverged = 0
        for rows, future in refits:
            by_way, converged = future.result()
            scores = by_way[list(entry.ways).index(fit.name)]
            values[rows] = scores.values
            notices += scores.notices
            unconverged += not converged
        if unconverged:
            doubts.append(f"{unconverged} of {len(refits)} refits did not converge.")
        notices += [Notice("not-converged", doubt).about(fit.name) for doubt in doubts]
        frame = pd.DataFrame(values, columns=list(held_out.COLUMNS))
        return frame.assign(measured=entry.target.measured), notices
