"""Giving an equation's numbers as few digits as its fit can bear."""

import numpy as np

from corrfit.discovery.objective import Objective
from corrfit.discovery.terms import Equation
from corrfit.models.priors import Support

# All the rounding together may raise the cost by this share.
ALLOWED = 0.005
MOST_DIGITS = 10


def rounded(objective: Objective, equation: Equation, supports: list[Support]) -> Equation:
    """One number at a time, with the linear ones that are left making up for it.

    The numbers inside the transitions go first, and the multipliers last.
    """
    linear = equation.linear.tolist()
    order = sorted(range(len(equation)), key=lambda at: (at in linear, supports[at].lower == 0))
    least, holds = objective.cost(equation), objective.holds_trend(equation)
    for done, at in enumerate(order, start=1):
        free = np.array([own for own in order[done:] if own in linear], int)
        value = supports[at].constrain(equation.values[at])
        for digits in range(2, MOST_DIGITS + 1):
            values = equation.values.copy()
            values[at] = supports[at].free(float(f"{value:.{digits}g}"))
            trial = objective.fitted(equation.at(values), 2, free)
            is_close = objective.cost(trial) <= least * (1 + ALLOWED * done / len(order))
            if is_close and (objective.holds_trend(trial) or not holds):
                break
        equation = trial
    return equation
