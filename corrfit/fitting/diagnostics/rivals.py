"""Other optima that fit about as well as the one that was sampled, and other roots."""

from collections.abc import Iterator

import numpy as np

from corrfit.arrays import Array, Arrays
from corrfit.errors import Notice, listing
from corrfit.fitting.inference import Inference
from corrfit.fitting.problem import Optimum, Problem
from corrfit.fitting.rows import Rows

# A rival whose deviance is higher by this much is a fiftieth as probable.
MOST_DEVIANCE = 7.8
TRIAL_ROWS = 200


def rival_optima(problem: Problem, inference: Inference) -> Iterator[Notice]:
    """The chains all start at the best optimum, and cannot cross a deep valley to another."""
    best, *rivals = problem.optima
    for rival in rivals:
        apart = [
            name
            for name, value in rival.values.items()
            if not _is_among(value, inference, name)
            and not np.isclose(value, best.values[name], rtol=0.01, atol=0)
        ]
        if (
            apart
            and _deviance(problem, inference, rival, best) < MOST_DEVIANCE
            and not _is_same_curve(problem, rival, best, inference.mode.scatter)
        ):
            there, here = (
                listing(f"{n} = {o.values[n]:.4g}" for n in apart) for o in (rival, best)
            )
            yield Notice(
                "unidentified",
                f"The data do not settle {listing(apart)}: {there} fits about as well as {here}, "
                "but intervals and bands cover only the latter. Add rows that tell them apart, or "
                "rule one out with --prior.",
            )
            return


def other_roots(problem: Problem, rows: Rows) -> Iterator[Notice]:
    curve, sample = problem.curve, problem.even_rows(5 * TRIAL_ROWS)
    inputs = {name: own[sample] for name, own in curve.inputs(rows.quantities).items()}
    if share := np.mean(curve.has_other_roots(inputs)):
        yield Notice(
            "several-solutions",
            f"On {max(share, 0.01):.0%} of the rows the equation has more than one solution for "
            f"{curve.form.response}. The fit is of the lowest, so take that one.",
        )


def _is_among(value: float, inference: Inference, name: str) -> bool:
    posterior = inference.posterior
    draws = posterior.levels[name].draws if name in posterior.levels else posterior.draws[name]
    low, high = np.quantile(draws, [0.002, 0.998])
    return bool(low <= value <= high)


def _curve(problem: Problem, features: Arrays, optimum: Optimum) -> Array:
    return problem.curve.location(features, {n: np.float64(v) for n, v in optimum.values.items()})


def _deviance(problem: Problem, inference: Inference, rival: Optimum, best: Optimum) -> float:
    """Minus twice the log of the rival's posterior density over the best's."""
    theirs, ours = (
        np.sum(
            ((problem.observed - _curve(problem, problem.features, o)) * inference.mode.row_weights)
            ** 2
        )
        for o in (rival, best)
    )
    with np.errstate(all="ignore"):
        of_rows = (
            theirs - ours if "scatter" in problem.fixed else len(problem) * np.log(theirs / ours)
        )
    return float(inference.weight * of_rows + rival.prior_deviance - best.prior_deviance)


def _is_same_curve(problem: Problem, rival: Optimum, best: Optimum, scatter: float) -> bool:
    """Two like terms that change places give one curve, also between and beyond the rows."""
    rng = np.random.default_rng(0)
    features = {
        name: rng.choice(values, TRIAL_ROWS) * rng.uniform(0.7, 1.3, TRIAL_ROWS)
        for name, values in problem.features.items()
    }
    with np.errstate(all="ignore"):
        gaps = abs(_curve(problem, features, rival) - _curve(problem, features, best))
    return not np.any(gaps > scatter)
