"""Growing an equation a factor at a time, and pruning what then does nothing."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations, combinations_with_replacement, islice, product

import numpy as np

from corrfit.arrays import Array
from corrfit.discovery.objective import PRIOR_SDS, SLOPE_SD, Linearised, Objective
from corrfit.discovery.terms import (
    CURVATURE,
    MULTIPLIER,
    POWER,
    TRANSITION,
    Equation,
    Term,
    multiplied,
    softplus,
)

# The grid of transitions, in standard deviations of the coordinate that each runs along.
STEEPNESS, POSITIONS = (1.5, 4.0), (-1.3, -0.45, 0.45, 1.3)
ANGLES = np.radians([25, 45, 65, 115, 135, 155])
# How many transitions and single coefficients are tried at each step, and for how many iterations.
TRANSITIONS, SINGLES, TRIAL_STEPS = 8, 2, 8
MOST_IN_TRANSITION, CARRIED = 4, 2
# A step's gain is divided by the coefficients that it adds, to this power.
COST = 0.75
# A gain in the out-of-fold error counts from so many standard errors. The start's powers must
# show more, since no later choice of size can drop them.
MARGIN, MARGIN_AT_START = 0.5, 1.5
# Whatever the groups say, a gain of the first share of the error is none, and of the second counts.
IDLE, PLAIN = 0.003, 0.08
# Only a coefficient within so many standard errors of zero is tried for pruning.
PRUNED_WITHIN, PRUNING_TRIALS = 3.0, 3


@cache
def _directions(count: int) -> tuple[list[tuple[int, ...]], Array]:
    units = np.eye(count)
    found: list[tuple[tuple[int, ...], Array]] = [((j,), units[j]) for j in range(count)]
    for (j, k), angle in product(combinations(range(count), 2), ANGLES):
        found.append(((j, k), np.cos(angle) * units[j] + np.sin(angle) * units[k]))
    return [places for places, _ in found], np.array([direction for _, direction in found])


class Transitions:
    """A grid of them, each in one coordinate or two. Single precision serves to rank them."""

    def __init__(self, objective: Objective) -> None:
        z = np.nan_to_num(objective.sample.z, posinf=0, neginf=0)
        places, directions = _directions(len(z))
        slopes = directions / objective.spreads
        along = slopes @ z
        centres, spreads = along.mean(axis=1), np.maximum(along.std(axis=1), 0.3)
        grid = [*product(STEEPNESS, POSITIONS)]
        self.places = places * len(grid)
        self.slopes = np.vstack([slopes * (k / spreads)[:, None] for k, _ in grid])
        self.offsets = np.concatenate([-k * (centres / spreads + at) for k, at in grid])
        self.columns = softplus((self.slopes @ z + self.offsets[:, None]).astype(np.float32))

    def best(self, here: Linearised, room: int) -> Iterator[Equation]:
        """By what they explain of the residuals; one for each set of coordinates."""
        objective, equation = here.objective, here.equation
        gain = np.nan_to_num(objective.sample.gains(equation), posinf=0, neginf=0)
        columns = self.columns * np.asarray(gain, np.float32)
        gains, strengths = here.gains(columns, objective.variance / PRIOR_SDS[TRANSITION] ** 2)
        sizes = np.array([2 + len(places) for places in self.places])
        order, seen = np.argsort(-gains / sizes**COST), set()
        for at in order[sizes[order] <= room]:
            if (places := self.places[at]) in seen:
                continue
            seen.add(places)
            inner = np.r_[self.offsets[at], self.slopes[at, places]]
            # Which side is level matters if the equation lacks the powers that would turn it.
            sides = [
                equation.with_term(Term(TRANSITION, places), [strengths[at], *(side * inner)])
                for side in (1, -1)
            ]
            yield min((objective.fitted(own, 1, own.linear) for own in sides), key=objective.cost)


def _one_more(here: Linearised, in_last_term: bool = False) -> list[Equation]:
    """Each with one more coefficient, best first."""
    objective, equation, z = here.objective, here.equation, here.objective.sample.z
    every, spreads, gain = range(len(z)), objective.spreads, objective.sample.gains(equation)
    terms = [Term(POWER, (j,)) for j in every]
    terms += [Term(CURVATURE, pair) for pair in combinations_with_replacement(every, 2)]
    found = [
        (
            multiplied(z, term.places) * gain,
            spreads[term.places,].prod() / PRIOR_SDS[term.kind],
            equation.with_term(term, [0.0]),
        )
        for term in terms
        if term not in equation.terms and not in_last_term
    ]
    for place, (term, slot) in enumerate(zip(equation.terms, equation.slots, strict=True)):
        is_open = term.kind == TRANSITION and len(term.places) < MOST_IN_TRANSITION
        if is_open and (slot.stop == len(equation) or not in_last_term):
            found += [
                (
                    here.slopes[slot.start + 1] * z[j],
                    spreads[j] / SLOPE_SD,
                    equation.with_places(place, tuple(sorted((*term.places, j)))),
                )
                for j in every
                if j not in term.places
            ]
    if not found:
        return []
    columns, precisions, equations = zip(*found, strict=True)
    slopes = np.nan_to_num(np.array(columns), posinf=0, neginf=0)
    gains = here.gains(slopes, objective.variance * np.array(precisions) ** 2)[0]
    return [equations[at] for at in np.argsort(-gains)]


def _one_fewer(here: Linearised) -> Iterator[tuple[float, Equation]]:
    """Each without a coefficient or a factor, with that one's size in standard errors."""
    equation, shifts = here.equation, here.shifts
    sizes = abs(equation.values) / np.maximum(shifts.std(axis=0) * (len(shifts) - 1) ** 0.5, 1e-300)
    for place, (term, slot) in enumerate(zip(equation.terms, equation.slots, strict=True)):
        if term.places:
            yield sizes[slot.start], equation.without_term(place)
        if term.kind == TRANSITION and len(term.places) > 1:
            for size, j in zip(sizes[slot][2:], term.places, strict=True):
                yield size, equation.with_places(place, tuple(k for k in term.places if k != j))


def _is_better(longer: Linearised, shorter: Linearised, margin: float) -> bool:
    gain, error = longer.objective.folds.total(shorter.errors - longer.errors)
    whole = shorter.errors.sum()
    return bool(gain > np.clip(margin * error, IDLE * whole, PLAIN * whole))


def _tried(objective: Objective, equation: Equation, steps: int = TRIAL_STEPS) -> Linearised:
    return objective.linearised(objective.fitted(equation, steps))


def pruned(here: Linearised, most: int, margin: float) -> Linearised:
    objective = here.objective
    while True:
        is_too_long = len(here.equation) > most
        options = sorted(_one_fewer(here), key=lambda pair: pair[0])[:PRUNING_TRIALS]
        trials = (
            _tried(objective, fewer)
            for size, fewer in options
            if is_too_long or size < PRUNED_WITHIN
        )
        held = (trial for trial in trials if objective.holds_trend(trial.equation))
        if is_too_long:
            shorter = min(held, key=lambda trial: trial.error, default=None)
        else:
            shorter = next((own for own in held if not _is_better(here, own, margin)), None)
        if shorter is None:
            return here
        here = shorter


@dataclass(frozen=True, eq=False)
class Growth:
    """All that one search needs, so that it can run in another process."""

    objective: Objective
    start: Equation
    needs_multiplier: bool
    most: int

    def _with_multiplier(self, equation: Equation) -> Equation:
        is_lacking = self.needs_multiplier and MULTIPLIER not in equation.terms
        return equation.with_term(MULTIPLIER, [0.0]) if is_lacking else equation

    def _first(self) -> Linearised:
        """The start. If it cannot hold a trend, it gets the powers that can."""
        objective, equation = self.objective.settled(self.start)
        if not objective.holds_trend(equation):
            equation = self._with_multiplier(equation)
            powers = (Term(POWER, (j,)) for j in range(len(objective.spreads)))
            for term in [term for term in powers if term not in equation.terms]:
                equation = equation.with_term(term, [0.0])
            objective, equation = objective.settled(equation)
        return pruned(objective.linearised(equation), self.most, MARGIN_AT_START)

    def _trials(self, here: Linearised, grid: Transitions) -> list[Linearised]:
        objective, room = here.objective, self.most - len(here.equation)
        if room < 1:
            return []
        trials = [_tried(objective, own) for own in islice(grid.best(here, room), TRANSITIONS)]
        for trial in sorted(trials, key=lambda trial: trial.error)[:2]:
            wider = _one_more(trial, in_last_term=True) if len(trial.equation) < self.most else []
            trials += [_tried(objective, own) for own in wider[:1]]
        return trials + [_tried(objective, own) for own in _one_more(here)[:SINGLES]]

    def path(self) -> list[Equation]:
        """Each equation predicts unseen groups better than the one before, to first order."""
        here = self._first()
        path, grid = [here.equation], Transitions(here.objective)
        passed_over: list[Equation] = []
        while len(here.equation) < self.most and len(path) < 2 * self.most:
            objective = here.objective.around(here.equation)
            here = _tried(objective, here.equation)
            grid = Transitions(objective) if objective.sample.offsets is not None else grid
            whole = self._with_multiplier(here.equation)
            trials = [] if whole is here.equation else [_tried(objective, whole)]
            trials += self._trials(trials[0] if trials else here, grid)
            trials += [_tried(objective, e) for e in passed_over if len(e) > len(here.equation)]
            gains = {
                trial: (here.error - trial.error)
                / (len(trial.equation) - len(here.equation)) ** COST
                for trial in trials
                if _is_better(trial, here, MARGIN) and objective.holds_trend(trial.equation)
            }
            if not gains:
                break
            best = max(gains, key=gains.__getitem__)
            # A transition may do better in place of a cheaper term than on top of it.
            passed_over = [
                own.equation for own in sorted(gains, key=lambda own: own.error)[:CARRIED]
            ]
            polished = objective.linearised(objective.fitted(best.equation))
            here = pruned(
                polished if objective.holds_trend(polished.equation) else best, self.most, MARGIN
            )
            path.append(here.equation)
        return path
