"""Least squares: where sampling starts, and how the posterior is scaled there."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from corrfit.arrays import Array, Arrays
from corrfit.errors import InputError, listing
from corrfit.fitting.problem import Problem
from corrfit.models.priors import Prior
from corrfit.models.rewriting import names_in_exponents

# Stands in for a prior that is yet to be chosen.
UNSET_SD = 1e100
SEARCH_ROWS = 400
PILOT_DOF = 5.0
SMALLEST_SCATTER = 1e-7


def descend(
    problem: Problem,
    start: Array,
    row_sd: Array | float,
    prior: tuple[Array, Array],
    budget: int = 200,
) -> tuple[Array, float]:
    """The nearest minimum of the squared residuals plus the `prior` equations, and its cost."""
    matrix, target = prior
    weights = 1 / np.broadcast_to(row_sd, len(problem))

    def residuals(free: Array) -> Array:
        return np.concatenate([problem.residuals(free) * weights, target - matrix @ free])

    def jacobian(free: Array) -> Array:
        return -np.vstack([problem.jacobian(free) * weights[:, None], matrix])

    with np.errstate(all="ignore"):
        cost = float(np.sum(residuals(start) ** 2)) / 2
        if not cost < 1e200 or not problem.size:
            return start, cost if cost < 1e200 else np.inf
        try:
            found = least_squares(residuals, start, jacobian, x_scale="jac", max_nfev=budget)
        except (ValueError, np.linalg.LinAlgError):
            return start, cost
    return found.x, float(found.cost)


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


def _is_linear(problem: Problem, points: Array) -> bool:
    first, *rest = map(problem.jacobian, points)
    return all(np.allclose(first, other, rtol=1e-9, atol=0) for other in rest)


def search(problem: Problem, start: Mapping[str, float]) -> Array:
    """The best of many descents. A user's start is tried first, and wins ties."""
    sample, rng = problem.sample_of_rows(SEARCH_ROWS), np.random.default_rng(0)
    exponents = names_in_exponents(problem.curve.form.tree)
    blind = any(problem.priors[name].gaussian[1] >= UNSET_SD for name in problem.slots)
    guesses = np.zeros((400 if blind else 100, problem.size))
    for name, slot in problem.slots.items():
        prior = problem.priors[name]
        guesses[:, slot] = _guesses(prior, name in exponents, len(guesses), rng)[:, None]
        if name in start:
            guesses[0, slot] = prior.support.free(start[name])
            if not np.isfinite(guesses[0, slot]).all():
                raise InputError(f"--start {name}={start[name]:g} is outside its prior, {prior}.")
    with np.errstate(all="ignore"):
        misfit = np.mean((sample.observed[:, None] - sample.locations(guesses)) ** 2, axis=0)
    usable = np.flatnonzero(np.isfinite(misfit))
    if not usable.size:
        raise InputError(
            f"{problem.curve.form.name} has no finite{' positive' * problem.curve.on_logs} value "
            f"on every row at any start tried. Give --start for {listing(problem.slots)}, or try "
            "--errors normal."
        )
    likely = usable[np.argsort(misfit[usable])][:12]
    order = list(dict.fromkeys([*usable[: 24 if blind else 6], *likely]))
    row_sd, pooled = 0.02 * sample.typical_size, sample.prior_equations({})
    best, least = descend(sample, guesses[order[0]], row_sd, pooled)
    if not _is_linear(sample, guesses[:6]):
        for guess in guesses[order[1:]]:
            found, cost = descend(sample, guess, row_sd, pooled, budget=60)
            if cost < least * (1 - 1e-3):
                best, least = descend(sample, found, row_sd, pooled, budget=500)
    return best


@dataclass(frozen=True)
class Mode:
    free: Array
    scatter: float
    spreads: dict[str, float]
    # The Jacobian and residuals, each row over its sd, and the priors' precision.
    row_weights: Array
    jacobian: Array
    residuals: Array
    prior_precision: Array


def find_mode(problem: Problem, start: Array) -> Mode:
    """Alternate between the coefficients and the scales that weight the rows and levels."""
    free = start
    known = 0.0 if problem.known_variance is None else problem.known_variance
    student = problem.curve.errors == "student"
    dof = problem.fixed.get("dof", PILOT_DOF)
    spreads = {name: _prior_median(problem.priors[f"{name}_spread"]) for name in problem.varying}
    trust, scatter = np.ones(len(problem)), np.inf
    for _ in range(12):
        residuals, before = problem.residuals(free), scatter
        spare = max(len(problem) - problem.size, 1)
        total = float(np.sum(trust * residuals**2)) / spare
        unexplained = max(total - float(np.mean(known)), 0.05 * total)
        scatter = problem.fixed.get(
            "scatter", max(np.sqrt(unexplained), SMALLEST_SCATTER * problem.typical_size)
        )
        row_sd = np.sqrt(scatter**2 + known) * np.ones(len(problem))
        if student:
            trust = (dof + 1) / (dof + (residuals / row_sd) ** 2)
        if abs(before / scatter - 1) < 0.005:
            break
        free, _ = descend(problem, free, row_sd / np.sqrt(trust), problem.prior_equations(spreads))
        for name, typical in spreads.items():
            levels = free[problem.slots[name]]
            guess = _prior_median(problem.priors[f"{name}_spread"])
            seen = max(float(levels.std(ddof=1)), typical / 3) if len(levels) > 1 else guess
            spreads[name] = guess ** (1 / len(levels)) * seen ** (1 - 1 / len(levels))
    information = np.sqrt((dof + 1) / (dof + 3)) if student else 1.0
    matrix, _ = problem.prior_equations(spreads)
    return Mode(
        free,
        float(scatter),
        spreads,
        information / row_sd,
        problem.jacobian(free) * (information / row_sd)[:, None],
        trust * problem.residuals(free) / row_sd / information,
        matrix.T @ matrix,
    )


def _prior_median(prior: Prior) -> float:
    return float(prior.support.constrain(prior.gaussian[0]))


def inverse_root(precision: Array) -> Array:
    """`W` with `W.T @ precision @ W = I`, safe for coefficients of very different sizes."""
    scale = 1 / np.sqrt(np.maximum(np.diag(precision), 1e-300))
    values, vectors = np.linalg.eigh(precision * np.outer(scale, scale))
    return scale[:, None] * vectors / np.sqrt(np.maximum(values, 1e-15))


def start_vector(problem: Problem, start: Arrays) -> Array:
    free = np.zeros(problem.size)
    for name, slot in problem.slots.items():
        free[slot] = start[name]
    return free
