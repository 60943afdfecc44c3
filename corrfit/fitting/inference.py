"""From a problem to its posterior: mode, tempering, sampling and widening."""

from dataclasses import dataclass

import numpy as np

from corrfit.arrays import Array, Arrays
from corrfit.fitting import widening
from corrfit.fitting.least_squares import Mode, find_mode, start_vector
from corrfit.fitting.posterior import Levels, Posterior
from corrfit.fitting.problem import Problem
from corrfit.fitting.sampler import frames, nuts
from corrfit.fitting.sampler.density import is_compiled, log_density
from corrfit.progress import Progress, silent


@dataclass(frozen=True)
class Inference:
    posterior: Posterior
    # The coefficients' widened draws (draw, size), on the free scale.
    free: Array
    chains: nuts.Chains
    mode: Mode
    widening: widening.Widening


def population(problem: Problem, name: str, free: Array, nuisances: Array) -> Array:
    """Draws of a coefficient on the free scale; of its population's centre if it varies."""
    levels = free[:, problem.slots[name]]
    if name not in problem.varying:
        return levels[:, 0]
    offset, spread = (
        nuisances[:, problem.nuisances.index(f"{name}_{part}")] for part in ("offset", "spread")
    )
    spread = problem.priors[f"{name}_spread"].support.constrain(spread)
    return levels.mean(axis=1) + offset * spread / np.sqrt(levels.shape[1])


def infer(
    problem: Problem,
    start: Arrays,
    seed: int,
    effort: nuts.Effort = nuts.FULL,
    progress: Progress = silent,
) -> Inference:
    mode = find_mode(problem, start_vector(problem, start))
    plan = widening.plan(problem, mode)
    if not is_compiled(problem):
        progress("Compiling the model (some seconds, the first time for each form) ...")
    density = log_density(problem, plan.weight)
    progress(f"Sampling {effort.chains} chains on {len(problem):,} rows ...")
    frame = frames.choose(problem, mode, density, plan.sampled_precision, plan.weight)
    chains = nuts.sample(density, frame, effort, seed, progress)

    nuisances = chains.flat[:, problem.size :]
    scales = {name: np.full(len(nuisances), value) for name, value in problem.fixed.items()}
    for name, draws in zip(problem.nuisances, nuisances.T, strict=True):
        if name in problem.priors:
            scales[name] = problem.priors[name].support.constrain(draws)
    # Widening is linear, so it is done where the posterior is straight and then mapped back.
    z, size = chains.z.reshape(len(nuisances), -1).copy(), problem.size
    straight = frame.linear(z)[:, :size]
    widened, scales["scatter"] = widening.widen(
        problem, mode, plan, straight, scales["scatter"], seed
    )
    z[:, :size] += np.linalg.solve(frame.scale[:size, :size], (widened - straight).T).T
    free = frame.free(z)[:, :size]

    coefficients, levels = {}, {}
    for name, slot in problem.slots.items():
        support = problem.priors[name].support
        coefficients[name] = support.constrain(population(problem, name, free, nuisances))
        if varying := problem.varying.get(name):
            levels[name] = Levels(
                varying.column, varying.labels, support.constrain(free[:, slot]), support
            )
    posterior = Posterior(
        coefficients | scales, levels, seed, plan.run_share, problem.response_variance
    )
    return Inference(posterior, free, chains, mode, plan)
