"""Choosing an equation's size, and finding the error of the whole search, by nested folds.

The search is run without each fold, and without each pair of folds. The pairs let each fold choose
a size from its own rows alone, and give its band. Varma, S. and Simon, R. (2006), "Bias in error
estimation when using cross-validation for model selection", BMC Bioinformatics 7, 91.
"""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from corrfit.arrays import Array, Arrays, even_sample
from corrfit.discovery.growth import Growth
from corrfit.discovery.objective import WORST_RESIDUAL, Objective
from corrfit.discovery.posing import Posed
from corrfit.discovery.rounding import rounded
from corrfit.discovery.terms import Equation
from corrfit.discovery.writing import supports
from corrfit.progress import Progress, every_few_seconds
from corrfit.uncertainty.folds import MOST_FOLDS, Folds

FOLDS, SEARCH_ROWS = 10, 3000
# A shorter equation is as good as the best if it is within so many standard errors, or this share.
STANDARD_ERRORS, SHARE = 0.5, 0.01
# Anything is added to the start only if luck among the groups gives its gain this seldom.
LUCK = 0.05


def _grown(growth: Growth) -> list[Equation]:
    with threadpool_limits(1):  # The same result in any process, and no threads that wait.
        return growth.path()


def within(path: list[Equation], added: int) -> Equation:
    """The last that has at most so many coefficients more than the start."""
    return [own for own in path if len(own) <= len(path[0]) + added][-1]


def chosen_size(residuals: Array, folds: Folds) -> int:
    """From held-out residuals (added, row): the fewest coefficients that do about the best."""
    errors = abs(residuals)
    best = int(errors.sum(axis=1).argmin())
    for size in range(best):
        gap, error = folds.total(errors[size] - errors[best])
        margin = STANDARD_ERRORS if size else special.stdtrit(folds.group_count - 1, 1 - LUCK)
        if gap <= max(margin * error, SHARE * errors[best].sum()):
            return size
    return best


@dataclass(frozen=True)
class OuterFold:
    """The whole search, done without `rows`."""

    rows: Array
    equation: Equation
    # The other rows, with their own held-out residuals at the size that they chose.
    others: Array
    inner_residuals: Array


@dataclass(frozen=True, eq=False)
class Search:
    posed: Posed
    most: int
    # Each row's group, and what else decides its fold.
    groups: Array | None
    values: Arrays

    def folds_of(self, rows: Array, most: int) -> Folds:
        groups = None if self.groups is None else self.groups[rows]
        values = {name: own[rows] for name, own in self.values.items()}
        return Folds.of(groups, self.posed.rows.response[rows], values, most)

    @cached_property
    def folds(self) -> Folds:
        return self.folds_of(np.arange(len(self.posed.sample)), FOLDS)

    def without(self, folds: tuple[int, ...]) -> Array:
        return np.flatnonzero(~np.isin(self.folds.numbers, folds))

    def objective(self, rows: Array, most_rows: int | None = None) -> Objective:
        folds = self.folds_of(rows, MOST_FOLDS)
        order = np.argsort(folds.ranks)  # So that not even rounding depends on the rows' order.
        order = order[even_sample(len(rows), most_rows or len(rows))]
        folds = folds.take(order)
        groups, numbers = (np.unique_inverse(own)[1] for own in (folds.groups, folds.numbers))
        folds = Folds(groups, numbers, folds.ranks)
        sample = self.posed.sample.take(rows[order]).solved(self.posed.start)
        return Objective.of(sample, folds, self.posed.trend)

    def paths(self, executor: Executor, say: Progress) -> dict[tuple[int, ...], list[Equation]]:
        """By the folds that each is without."""
        every = range(len(self.folds))
        jobs = [(), *combinations(every, 1), *combinations(every, 2)]
        say(
            f"Searching {len(jobs)} times: on all the rows, and without each fold and each pair ..."
        )
        futures, sometimes, posed = [], every_few_seconds(say, 5), self.posed
        for job in jobs:
            objective = self.objective(self.without(job), SEARCH_ROWS)
            growth = Growth(objective, posed.start, posed.needs_multiplier, self.most)
            futures.append(executor.submit(_grown, growth))
            sometimes(f"Searched {sum(own.done() for own in futures)} of {len(jobs)} ...")
        for count, future in enumerate(futures, start=1):
            future.result()
            sometimes(f"Searched {count} of {len(jobs)} ...")
        return {job: future.result() for job, future in zip(jobs, futures, strict=True)}

    def residuals(self, equation: Equation, rows: Array) -> Array:
        """A row with no value counts as the worst."""
        found = self.posed.sample.take(rows).solved(equation).residuals(equation)
        return np.fmax(np.fmin(found, WORST_RESIDUAL), -WORST_RESIDUAL)

    def by_size(
        self, paths: dict[tuple[int, ...], list[Equation]], outer: tuple[int, ...]
    ) -> Array:
        """(added, row): the held-out residuals of all the folds but `outer`."""
        found = np.zeros((self.most, len(self.posed.sample)))
        for fold, rows in enumerate(self.folds.parts):
            if fold not in outer:
                path = paths[tuple(sorted((*outer, fold)))]
                reached = [within(path, added) for added in range(self.most)]
                residuals = {own: self.residuals(own, rows) for own in set(reached)}
                found[:, rows] = [residuals[own] for own in reached]
        return found[:, self.without(outer)]

    def finished(self, equation: Equation, rows: Array) -> Equation:
        """Fitted to all of `rows`, and rounded."""
        objective, fitted = self.objective(rows).settled(equation)
        equation = fitted if objective.holds_trend(fitted) else equation
        return rounded(objective, equation, supports(equation, self.posed.writer.of_form))

    def outer_fold(self, paths: dict[tuple[int, ...], list[Equation]], fold: int) -> OuterFold:
        others, inner = self.without((fold,)), self.by_size(paths, (fold,))
        added = chosen_size(inner, self.folds.take(others))
        equation = self.finished(within(paths[fold,], added), others)
        return OuterFold(self.folds.parts[fold], equation, others, inner[added])
