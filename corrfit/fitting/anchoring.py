"""Bringing a solved curve's features to the roots of its best coefficients."""

from dataclasses import replace

import numpy as np

from corrfit.arrays import Array
from corrfit.fitting.least_squares import Mode, descend
from corrfit.fitting.problem import Problem
from corrfit.fitting.rows import Rows
from corrfit.models.solving.curve import ROOT, SolvedCurve

MOST_STEPS, LONGEST_STEP, SETTLED = 20, 0.5, 1e-3
# Times that the whole range is searched, since the lowest root need not be the nearest.
SEARCHES = 2


def _anchor(problem: Problem, free: Array) -> dict[str, float]:
    named = problem.parameters(np.concatenate([free, np.zeros(len(problem.nuisances))]))
    return {name: float(value) for name, value in named.items() if name not in problem.nuisances}


def anchored(
    problem: Problem, rows: Rows, free: Array, mode: Mode | None = None
) -> tuple[Problem, Array]:
    """The problem at the roots of its least-squares solution, and that solution.

    Fitting and solving take turns. Once the roots stay, the curve has the exact one's values and
    slopes, and so its optimum.
    """
    if not isinstance(curve := problem.curve, SolvedCurve):
        return problem, free
    row_sd = 1 / mode.row_weights if mode else 0.02 * problem.typical_size
    prior = problem.prior_equations(mode.spreads if mode else {})

    def step_to_roots() -> Array:
        with np.errstate(all="ignore"):
            logs = np.log(curve.from_scale(problem.locations(free[None])[:, 0]))
        return np.clip(np.nan_to_num(logs - problem.features[ROOT]), -LONGEST_STEP, LONGEST_STEP)

    inputs = curve.inputs(rows.quantities)
    for _ in range(SEARCHES):
        for _ in range(0 if curve.is_proportional else MOST_STEPS):
            if abs(step := step_to_roots()).max() < SETTLED:
                break
            features = curve.features(inputs | {ROOT: problem.features[ROOT] + step})
            problem = replace(problem, features=features)
            free = descend(problem, free, row_sd, prior, budget=20)[0]
        curve = replace(curve, anchor=_anchor(problem, free))
        near, features = problem.features[ROOT], curve.features(curve.inputs(rows.quantities))
        problem = replace(problem, curve=curve, features=features)
        if curve.is_proportional or not np.any(abs(features[ROOT] - near) > 10 * SETTLED):
            break
    return problem, free
