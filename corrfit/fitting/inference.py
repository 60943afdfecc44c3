"""From a problem to its posterior: mode, tempering, sampling and widening."""

from dataclasses import dataclass

import numpy as np

from corrfit.arrays import Array
from corrfit.fitting.least_squares import Mode, find_mode
from corrfit.fitting.posterior import Levels, Posterior
from corrfit.fitting.problem import Problem
from corrfit.fitting.sampler import nuts
from corrfit.fitting.sampler.density import is_compiled, log_density
from corrfit.fitting.sampler.framing import Framing
from corrfit.fitting.widening import rescaling
from corrfit.progress import Progress, silent


@dataclass(frozen=True)
class Inference:
    posterior: Posterior
    # The coefficients' widened draws (draw, size), on the free scale.
    free: Array
    chains: nuts.Chains
    mode: Mode
    widening: rescaling.Widening


def infer(
    problem: Problem, seed: int, effort: nuts.Effort = nuts.FULL, progress: Progress = silent
) -> Inference:
    mode = find_mode(problem, problem.start)
    plan = rescaling.plan(problem, mode)
    if not is_compiled(problem):
        progress("Compiling the model (some seconds, the first time for each form) ...")
    density = log_density(problem, plan.weight)
    progress(f"Sampling {effort.chains} chains on {len(problem):,} rows ...")
    framing = Framing(problem, mode, density, plan.sampled_precision, plan.weight)
    chains = nuts.sample(framing, effort, seed, progress)

    sampled, nuisances = np.hsplit(chains.flat, [problem.size])
    scales = {name: np.full(len(sampled), value) for name, value in problem.fixed.items()}
    scales |= {n: v for n, v in problem.parameters(chains.flat).items() if n in problem.nuisances}
    free, scales["scatter"] = rescaling.widen(problem, mode, plan, sampled, scales, seed)
    widened, levels = problem.parameters(np.hstack([free, nuisances])), {}
    for name, varying in problem.varying.items():
        support = problem.priors[name].support
        draws = support.constrain(free[:, problem.slots[name]])
        levels[name] = Levels(varying.column, varying.labels, draws, support)
    coefficients = {name: widened[name] for name in problem.slots}
    posterior = Posterior(
        coefficients | scales, levels, seed, plan.run_share, problem.response_variances
    )
    return Inference(posterior, free, chains, mode, plan)
