"""A problem's log density, compiled once for each structure."""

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

from corrfit.arrays import Array
from corrfit.fitting.problem import Problem, population_centre
from corrfit.fitting.pymc_model import add_variables, model_data

Density = Callable[[Array], tuple[Array, Array]]


_compiling = threading.Lock()


_compiled: dict[tuple[Any, ...], tuple[Any, list[str]]] = {}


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


def _compile(problem: Problem) -> tuple[Any, list[str]]:
    with pm.Model(check_bounds=False) as model:
        parts = add_variables(model, problem, pm.Data)
        observed, weight = pm.Data("row observed", problem.observed), pm.Data("row weight", 1.0)
        errors = problem.curve.errors.distribution(0.0, parts.size, parts.error_parameters)
        pm.Potential("row likelihood", weight * pm.logp(errors, observed - parts.location).sum())
    density = rewrite_pregrad(model.logp())

    # The model's variables in terms of the sampler's own, which come in the free vector's order.
    own = {name: pt.dscalar() for name in [*problem.slots, *problem.nuisances]}
    own |= {name: pt.tensor(shape=(len(v.labels),)) for name, v in problem.varying.items()}
    values = {model[name]: own[name] for name in own if name in model.named_vars}
    for name, varying in problem.varying.items():
        spread = problem.priors[f"{name}_spread"].support.constrain(own[f"{name}_spread"], pt)
        values[parts.levels[name]] = own[name]
        values[model[name]] = population_centre(
            own[name].mean(), own[f"{name} offset"], spread, len(varying.labels)
        )
        density += pt.log(spread)
    density = graph_replace(
        density, {model.rvs_to_values[rv]: v for rv, v in values.items()}, strict=False
    )
    slopes: Any = pt.grad(density, list(own.values()), disconnected_inputs="ignore")
    gradient = (
        pt.concatenate([pt.atleast_1d(s) for s in slopes]) if problem.varying else pt.stack(slopes)
    )

    free = pt.dvector("free")
    places = [s if name in problem.varying else s.start for name, s in problem.slots.items()]
    places += range(problem.size, problem.size + len(problem.nuisances))
    slices = {
        v: pt.specify_shape(free[at], v.type.shape)
        for v, at in zip(own.values(), places, strict=True)
    }
    function = compile_graph(
        [free], graph_replace([density, gradient], slices, strict=False), mode="NUMBA"
    )
    return function.vm.jit_fn, [shared.name for shared in function.get_shared()]


def is_compiled(problem: Problem) -> bool:
    return _structure(problem) in _compiled


def log_density(problem: Problem, weight: float) -> Density:
    """The log posterior and its gradient on the free scale. `weight` tempers the likelihood.

    `nutpie.compile_pymc_model` would link a new C wrapper in every process, which takes seconds.
    PyTensor's own function comes from its disk cache, and takes the data as plain arguments.
    """
    key, data = _structure(problem), model_data(problem)
    data |= {
        "row observed": np.array(problem.observed, float, order="C"),
        "row weight": np.array(weight, float),
    }
    with _compiling:
        if key not in _compiled:
            # With fast maths, fresh code rounds differently from its cached copy, and one seed
            # would give other draws the first time.
            with config.change_flags(numba__fastmath=False, floatX="float64"):
                function, names = _compile(problem)
                origin = np.zeros(problem.size + len(problem.nuisances))
                function(origin, *(data[name] for name in names))
            _compiled[key] = function, names
    function, names = _compiled[key]
    arguments = [data[name] for name in names]
    return lambda free: function(free, *arguments)
