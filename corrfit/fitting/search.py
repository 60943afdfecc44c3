"""Searching for the least-squares optima, from many starts."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from corrfit.arrays import Array
from corrfit.errors import InputError, listing
from corrfit.fitting.least_squares import descend
from corrfit.fitting.problem import Problem
from corrfit.models.priors import Prior
from corrfit.models.rewriting import names_in_exponents

# Stands in for a prior that is yet to be chosen.
UNSET_SD = 1e100
SEARCH_ROWS = 400
# How many dips along each coefficient are followed downhill.
DIPS = 2
MOST_OPTIMA = 8


def _guesses(prior: Prior, is_exponent: bool, count: int, rng: np.random.Generator) -> Array:
    centre, sd = prior.gaussian
    if sd < UNSET_SD:
        return centre + min(sd, 3.0) * rng.normal(size=count) * (np.arange(count) > 0)
    if prior.kind == "LogNormal":
        return rng.normal(0, 3, count) * (np.arange(count) > 0)
    if is_exponent:
        return np.where(np.arange(count) > 0, rng.normal(0, 1, count), 0.5)
    sizes = 10 ** rng.uniform(-7, 5, count) * rng.choice([1, 1, -1], count)
    return np.concatenate([[1, 0.1, 1e-3, 0], sizes[4:]])


def _first_guesses(problem: Problem, start: Mapping[str, float], count: int) -> Array:
    exponents, rng = names_in_exponents(problem.curve.form.tree), np.random.default_rng(0)
    guesses = np.zeros((count, problem.size))
    for name, slot in problem.slots.items():
        prior = problem.priors[name]
        guesses[:, slot] = _guesses(prior, name in exponents, count, rng)[:, None]
        if name in start:
            guesses[0, slot] = prior.support.free(start[name])
            if not np.isfinite(guesses[0, slot]).all():
                raise InputError(f"--start {name}={start[name]:g} is outside its prior, {prior}.")
    return guesses


def _misfits(problem: Problem, points: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.mean((problem.observed[:, None] - problem.locations(points)) ** 2, axis=0)


def _dips(problem: Problem, best: Array) -> Iterator[Array]:
    """The other low points along each coefficient, which scattered guesses can miss."""
    far = np.geomspace(4, 100, 80)
    multiples = np.concatenate([-far[::-1], np.arange(-3.975, 4, 0.025), far])
    for place, value in enumerate(best):
        points = np.tile(best, (len(multiples), 1))
        points[:, place] = value * multiples
        misfit = _misfits(problem, points)
        is_dip = (misfit[1:-1] < misfit[:-2]) & (misfit[1:-1] < misfit[2:])
        dips = 1 + np.flatnonzero(is_dip & (abs(multiples[1:-1] - 1) > 0.03))
        yield from points[dips[np.argsort(misfit[dips])][:DIPS]]


def search(problem: Problem, start: Mapping[str, float]) -> list[Array]:
    """The best of many descents, then its rivals. A user's start is tried first, and wins ties."""
    sample = problem.sample_of_rows(SEARCH_ROWS)
    blind = any(problem.priors[name].gaussian[1] >= UNSET_SD for name in problem.slots)
    guesses = _first_guesses(problem, start, 4 if problem.is_linear else 400 if blind else 100)
    misfit = _misfits(sample, guesses)
    usable = np.flatnonzero(np.isfinite(misfit))
    if not usable.size:
        positive = " positive" if problem.curve.on_logs else ""
        raise InputError(
            f"{problem.curve.form.name} has no finite{positive} value on every row at any start "
            f"tried. Give --start for {listing(problem.slots)}, or try --errors normal."
        )
    likely = usable[np.argsort(misfit[usable])][:12]
    order = list(dict.fromkeys([*usable[: 24 if blind else 6], *likely]))
    row_sd, pooled = 0.02 * sample.typical_size, sample.prior_equations({})
    best, least = descend(sample, guesses[order[0]], row_sd, pooled)
    if problem.is_linear:
        return [best]
    found = [(best, least)]

    def try_each(starts: Iterable[Array]) -> None:
        nonlocal best, least
        for guess in starts:
            found.append(descend(sample, guess, row_sd, pooled, budget=60))
            if found[-1][1] < least * (1 - 1e-3):
                best, least = found[-1] = descend(sample, found[-1][0], row_sd, pooled, budget=500)

    try_each(guesses[order[1:]])
    try_each(_dips(sample, best))
    # Generous: whether a rival matters is judged later, on all the rows.
    within_reach = least * max(1.5, np.exp(20 / len(sample)))
    optima = [best]
    for point, cost in sorted(found, key=lambda pair: pair[1]):
        if cost < within_reach and not any(
            np.allclose(point, kept, rtol=0.01, atol=0) for kept in optima
        ):
            optima.append(point)
    optima = optima[:MOST_OPTIMA]
    if len(optima) > 1 and len(sample) < len(problem):
        optima = [descend(problem, point, row_sd, pooled, budget=10)[0] for point in optima]
    return optima
