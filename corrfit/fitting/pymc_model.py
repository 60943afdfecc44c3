"""The PyMC model of a problem."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from corrfit.arrays import Arrays
from corrfit.fitting.problem import Problem
from corrfit.models import expression as ex

_BOUNDS = ("lower", "upper")


def model_data(problem: Problem, weight: float) -> Arrays:
    """All that can change without changing the graph."""
    data = {"rows.observed": problem.observed, "rows.weight": np.asarray(weight)}
    data |= {f"rows.{name}": values for name, values in problem.features.items()}
    data |= {f"{name}.codes": v.codes for name, v in problem.varying.items()}
    data |= {f"{name}.fixed": np.asarray(value) for name, value in problem.fixed.items()}
    if problem.known_variance is not None:
        data["rows.known_variance"] = problem.known_variance
    for name, prior in problem.priors.items():
        data |= {
            f"{name}.{key}": np.asarray(v) for key, v in prior.named.items() if key not in _BOUNDS
        }
    return {
        name: np.array(v, dtype=np.int32 if name.endswith(".codes") else float, order="C")
        for name, v in data.items()
    }


def build_model(problem: Problem, weight: float = 1.0) -> pm.Model:
    """Its variables come in the order of the problem's free vector.

    `weight` tempers the likelihood, for rows that are worth less than one each.
    """
    with pm.Model(check_bounds=False) as model:
        data = {name: pm.Data(name, values) for name, values in model_data(problem, weight).items()}

        def arguments(name: str) -> dict[str, Any]:
            named = problem.priors[name].named
            return {key: named[key] if key in _BOUNDS else data[f"{name}.{key}"] for key in named}

        def from_prior(name: str) -> Any:
            if name in problem.fixed:
                return data[f"{name}.fixed"]
            return getattr(pm, problem.priors[name].kind)(name, **arguments(name))

        values = {name: data[f"rows.{name}"] for name in problem.features}
        for name, slot in problem.slots.items():
            varies = name in problem.varying
            values[name] = (
                pm.Flat(f"{name}_level", shape=slot.stop - slot.start)
                if varies
                else from_prior(name)
            )
        for name, varying in problem.varying.items():
            levels, prior = values[name], problem.priors[name]
            offset, spread = pm.Flat(f"{name}_offset"), from_prior(f"{name}_spread")
            # Measured from the levels' mean in standard errors, the centre has no funnel.
            centre = levels.mean() + offset * spread / np.sqrt(len(varying.labels))
            population = getattr(pm, prior.kind).dist(**arguments(name))
            pm.Potential(
                f"{name}_pooling",
                pm.logp(pm.Normal.dist(centre, spread), levels).sum()
                + pm.logp(population, prior.support.constrain(centre, pt))
                + prior.support.log_jacobian(centre, pt)
                + pt.log(spread),
            )
            values[name] = prior.support.constrain(levels, pt)[data[f"{name}.codes"]]
        location = ex.evaluate(problem.curve.lowered.model, values, pt)
        scale = from_prior("scatter")
        if problem.known_variance is not None:
            scale = pt.sqrt(scale**2 + data["rows.known_variance"])
        if problem.curve.errors == "student":
            errors = pm.StudentT.dist(nu=from_prior("dof"), mu=0.0, sigma=scale)
        else:
            errors = pm.Normal.dist(0.0, scale)
        likelihood = pm.logp(errors, data["rows.observed"] - location).sum()
        pm.Potential("likelihood", data["rows.weight"] * likelihood)
    return model
