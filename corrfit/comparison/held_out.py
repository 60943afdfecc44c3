"""Scoring one form on rows that it was not fitted to, with the forecast that users get."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from corrfit.arrays import Array
from corrfit.errors import Notice
from corrfit.fitting.options import Options
from corrfit.fitting.rows import Rows
from corrfit.models.curve import Curve
from corrfit.models.form import Form
from corrfit.models.solving.balances import balance_for
from corrfit.models.solving.trials import Trials
from corrfit.prediction.bands import bands
from corrfit.prediction.forecast import Forecast
from corrfit.prediction.model import PredictiveModel
from corrfit.tables.derive import Quantities
from corrfit.tables.log import Log, aside
from corrfit.tables.table import Table
from corrfit.uncertainty.posing import pose

# The log density given to a row that a form finds impossible, so that sums stay finite.
IMPOSSIBLE = -1e4
COLUMNS = ("log_density", "median", "lower", "upper", "rank")
BLOCK_ROWS = 500


@dataclass(frozen=True)
class Target:
    """The rows that a form is scored on."""

    table: Table
    # What is scored: a physical response, or the difference or flux that is solved for.
    quantity: str
    measured: Array
    # The form's own response in each row.
    response: Array
    solve_for: str | None

    @classmethod
    def of(cls, curve: Curve, rows: Rows, physical: str, solve_for: str | None) -> "Target":
        """Raises `BadRows` for rows that cannot be scored."""
        if not solve_for:
            return cls(
                rows.table, physical, rows.quantities.get(physical, False), rows.response, None
            )
        if (balance := balance_for(solve_for, curve.form, rows.table)) is None:
            return cls(rows.table, solve_for, rows.response, rows.response, solve_for)
        Trials(curve, balance, Quantities(balance.hide(rows.table)))
        return cls(
            rows.table,
            balance.variable,
            rows.quantities[balance.variable],
            rows.response,
            solve_for,
        )

    def take(self, rows: Array) -> "Target":
        measured, response = self.measured[rows], self.response[rows]
        return replace(self, table=self.table.take(rows), measured=measured, response=response)

    def forecast(self, model: PredictiveModel) -> Forecast:
        if self.solve_for:
            return Forecast(
                model, self.table, balance_for(self.solve_for, model.curve.form, self.table)
            )
        with np.errstate(all="ignore"):
            per_unit = np.where(self.response == self.measured, 1, self.response / self.measured)
        return Forecast(model, self.table, per_unit=per_unit)


@dataclass(frozen=True)
class Scores:
    # (row, COLUMNS)
    values: Array
    # Stated uncertainty that the forecast could not use.
    notices: list[Notice]


def _floored(log_density: Array) -> Array:
    return np.maximum(np.nan_to_num(log_density, nan=IMPOSSIBLE), IMPOSSIBLE)


def _score_block(
    target: Target, forecast: Forecast, rows: slice, level: float, log_weights: Array | None
) -> Array:
    """`log_weights` (row, draw) reweight the draws, as PSIS-LOO does."""
    measured, count = target.measured[rows], len(forecast.posterior)
    density = _floored(forecast.log_density(rows, measured))
    draws = forecast.reported(rows, forecast.draws(rows), target.quantity)
    weights = None if log_weights is None else np.exp(log_weights)
    band = bands(draws, level, weights)
    return np.column_stack(
        [
            special.logsumexp(
                density + (-np.log(count) if log_weights is None else log_weights), axis=1
            ),
            band["median"],
            band["lower"],
            band["upper"],
            np.average(draws.new < measured[:, None], axis=1, weights=weights),
        ]
    )


def _blocks(target: Target) -> list[slice]:
    return [slice(at, at + BLOCK_ROWS) for at in range(0, len(target.measured), BLOCK_ROWS)]


def _scores(blocks: list[Array], log: Log) -> Scores:
    return Scores(np.concatenate(blocks), [n for n in log.notices if n.code == "unused"])


def scored(target: Target, model: PredictiveModel, level: float) -> Scores:
    with aside() as log:
        forecast = target.forecast(model)
    return _scores([_score_block(target, forecast, r, level, None) for r in _blocks(target)], log)


@dataclass(frozen=True)
class Fold:
    """All that one refit needs, so that it can run in another process."""

    form: Form
    # They differ only in what is learned after sampling.
    ways: list[Options]
    training: Rows
    held_out: Target
    seed: int
    level: float


@aside()
def run_fold(fold: Fold) -> tuple[list[Scores], bool]:
    """The held-out rows' scores for each of the fold's ways, and whether the refit converged."""
    # Imported late, so that bad input is refused before PyMC has to load.
    from corrfit.fitting.sampler.nuts import FOLD
    from corrfit.uncertainty.learning import infer, learn

    problem, target, scores = pose(fold.form, fold.training, fold.ways[0]), fold.held_out, []
    sampled = infer(problem, fold.training, fold.seed, FOLD)
    for options in fold.ways:
        learned = learn(sampled, options, jointly=False)
        curve = learned.residual.added_to(problem.curve)
        model = PredictiveModel(curve, learned.posterior, learned.residual)
        scores.append(scored(target, model, fold.level))
    return scores, sampled.inference.chains.converged(FOLD)


def importance_sampled(
    target: Target, model: PredictiveModel, level: float
) -> tuple[Scores, Array]:
    """Leave-one-row-out scores by ArviZ's PSIS, and each row's Pareto k."""
    from arviz_stats.base import array_stats

    with aside() as log:
        as_fitted, forecast = Forecast(model, target.table), target.forecast(model)
    blocks, shapes = [], []
    for rows in _blocks(target):
        likelihood = _floored(as_fitted.log_density(rows, target.response[rows]))
        log_weights, k = array_stats.psislw(likelihood, axis=-1)
        blocks.append(
            _score_block(target, forecast, rows, level, special.log_softmax(log_weights, axis=1))
        )
        shapes.append(k)
    return _scores(blocks, log), np.concatenate(shapes)
