"""From a problem to its posterior."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from corrfit.arrays import Array, Arrays
from corrfit.fitting.least_squares import Mode
from corrfit.fitting.posterior import Levels, Posterior
from corrfit.fitting.problem import Problem
from corrfit.fitting.sampler import nuts
from corrfit.fitting.sampler.density import is_compiled, log_density
from corrfit.fitting.sampler.framing import Framing
from corrfit.fitting.surface import Surface
from corrfit.progress import Progress


@dataclass(frozen=True)
class Inference:
    posterior: Posterior
    # The coefficients' widened draws (draw, size), on the free scale.
    free: Array
    chains: nuts.Chains
    mode: Mode
    # The likelihood's as it was sampled, and its precision over that of independent rows.
    weight: float
    precision: float


def infer(
    problem: Problem,
    mode: Mode,
    tempering: tuple[float, float],
    widen: Callable[[Array, Arrays, int], tuple[Array, Array]] | None,
    seed: int,
    effort: nuts.Effort,
    progress: Progress,
) -> Inference:
    """`tempering` and `widen` are those of `uncertainty.widening`."""
    if not is_compiled(problem):
        progress("Compiling the model (some seconds, the first time for each form) ...")
    weight, precision = tempering
    density = log_density(problem, weight)
    progress(f"Sampling {effort.chains} chains on {len(problem):,} rows ...")
    chains = nuts.sample(Framing(problem, mode, density, precision, weight), effort, seed, progress)

    free = chains.flat[:, : problem.size]
    scales = {name: np.full(len(free), value) for name, value in problem.fixed.items()}
    scales |= {n: v for n, v in problem.parameters(chains.flat).items() if n in problem.nuisances}
    if widen:
        free, scales["scatter"] = widen(free, scales, seed)
    posterior = Posterior(scales, {}, seed, problem.response_variances)
    return Inference(
        with_coefficients(posterior, problem, free, chains), free, chains, mode, weight, precision
    )


def moved(problem: Problem, inference: Inference, change: Array) -> Array:
    """The draws, each with its `change` (draw, size); along the ridge if the form is curved."""
    if problem.is_linear or not problem.size:
        return inference.free + change
    return Surface(problem, inference.mode, inference.precision).moved(inference.free, change)


def with_coefficients(
    posterior: Posterior, problem: Problem, free: Array, chains: nuts.Chains
) -> Posterior:
    widened, levels = problem.parameters(np.hstack([free, chains.flat[:, problem.size :]])), {}
    for name, varying in problem.varying.items():
        support = problem.priors[name].support
        draws = support.constrain(free[:, problem.slots[name]])
        levels[name] = Levels(varying.column, varying.labels, draws, support)
    coefficients = {name: widened[name] for name in problem.slots}
    scales = {n: v for n, v in posterior.draws.items() if n not in coefficients}
    return replace(posterior, draws=coefficients | scales, levels=levels)
