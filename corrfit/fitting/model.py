"""The PyMC model of a problem, and its log density compiled once for each structure."""

import ast
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor import config
from pytensor.graph import graph_replace

from corrfit.fitting.curve import Array, Arrays
from corrfit.fitting.problem import Problem
from corrfit.models import expression as ex

Density = Callable[[Array], tuple[Array, Array]]
_BOUNDS = ("lower", "upper")
_compiled: dict[tuple[Any, ...], tuple[Any, list[str]]] = {}
_compiling = threading.Lock()


def _data(problem: Problem, weight: float) -> Arrays:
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


def _structure(problem: Problem) -> tuple[Any, ...]:
    priors = tuple((name, p.kind, p.support) for name, p in problem.priors.items())
    slots = tuple(
        (name, slot.stop, name in problem.varying) for name, slot in problem.slots.items()
    )
    exact = problem.known_variance is None
    return (
        ast.dump(problem.curve.lowered.model),
        problem.curve.errors,
        priors,
        slots,
        tuple(problem.fixed),
        exact,
    )


def build_model(problem: Problem, weight: float = 1.0) -> pm.Model:
    """Its variables come in the order of the problem's free vector.

    `weight` tempers the likelihood, for rows that are worth less than one each.
    """
    with pm.Model(check_bounds=False) as model:
        data = {name: pm.Data(name, values) for name, values in _data(problem, weight).items()}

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


def _compile(problem: Problem) -> tuple[Any, list[str]]:
    model = build_model(problem)
    density = rewrite_pregrad(model.logp())
    slopes: Any = pt.grad(density, model.value_vars, disconnected_inputs="ignore")
    free = pt.dvector("free")
    places = [s if name in problem.varying else s.start for name, s in problem.slots.items()]
    places += range(problem.size, problem.size + len(problem.nuisances))
    parts = {
        v: pt.specify_shape(free[at], v.type.shape)
        for v, at in zip(model.value_vars, places, strict=True)
    }
    gradient = (
        pt.concatenate([pt.atleast_1d(s) for s in slopes]) if problem.varying else pt.stack(slopes)
    )
    function = compile_graph(
        [free], graph_replace([density, gradient], parts, strict=False), mode="NUMBA"
    )
    return function.vm.jit_fn, [shared.name for shared in function.get_shared()]


def is_compiled(problem: Problem) -> bool:
    return _structure(problem) in _compiled


def log_density(problem: Problem, weight: float) -> Density:
    """The log posterior and its gradient on the free scale.

    `nutpie.compile_pymc_model` would link a new C wrapper in every process, which takes seconds.
    PyTensor's own function comes from its disk cache, and takes the data as plain arguments.
    """
    key, data = _structure(problem), _data(problem, weight)
    with _compiling:
        if key not in _compiled:
            # With fast maths, fresh code rounds differently from its cached copy, and one seed
            # would give other draws the first time.
            with config.change_flags(numba__fastmath=False):
                function, names = _compile(problem)
                origin = np.zeros(problem.size + len(problem.nuisances))
                function(origin, *(data[name] for name in names))
            _compiled[key] = function, names
    function, names = _compiled[key]
    arguments = [data[name] for name in names]
    return lambda free: function(free, *arguments)
