"""The PyMC model of a problem. The sampler's density and the users' model are both built here."""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor import config

from corrfit.arrays import Array, Arrays
from corrfit.fitting.problem import Problem
from corrfit.models import expression as ex
from corrfit.models.priors import Support
from corrfit.tables.headers import unused_name

BOUNDS = ("lower", "upper")
# Above this many rows, a trace of the curve at every row would take gigabytes.
MOST_TRACED_ROWS = 10_000


def model_data(problem: Problem) -> Arrays:
    """All that can change without changing the graph. No key can be a coefficient's name."""
    data = {f"row {name}": values for name, values in problem.features.items()}
    data |= {f"{name} index": v.codes for name, v in problem.varying.items()}
    data |= {f"{name} fixed": np.asarray(value) for name, value in problem.fixed.items()}
    if problem.known_variance is not None:
        data["known variance"] = problem.known_variance
    for name, prior in problem.priors.items():
        data |= {f"{name} {k}": np.asarray(v) for k, v in prior.named.items() if k not in BOUNDS}
    return {
        name: np.array(v, dtype=np.int32 if name.endswith(" index") else float, order="C")
        for name, v in data.items()
    }


@dataclass(frozen=True)
class Variables:
    """What the likelihood needs. `location` and `size` are on the error scale."""

    location: Any
    size: Any
    error_parameters: dict[str, Any]
    # For each coefficient that varies, its levels on the free scale.
    levels: dict[str, Any]


def add_variables(
    model: pm.Model, problem: Problem, hold: Callable[[str, Array], Any]
) -> Variables:
    """Add the priors to `model`, which must be open. `hold` makes a tensor of each datum."""
    data = {name: hold(name, values) for name, values in model_data(problem).items()}

    def from_prior(name: str) -> Any:
        if name in problem.fixed:
            return data[f"{name} fixed"]
        prior = problem.priors[name]
        arguments = {k: v if k in BOUNDS else data[f"{name} {k}"] for k, v in prior.named.items()}
        return getattr(pm, prior.kind)(name, **arguments)

    values = {name: data[f"row {name}"] for name in problem.features}
    values |= {name: from_prior(name) for name in problem.slots}
    levels = {}
    for name, varying in problem.varying.items():
        support, labels = problem.priors[name].support, f"{name}_label"
        model.add_coord(labels, varying.labels)
        levels[name] = by_label = pm.Normal(
            f"{name}_level" if support == Support() else f"{name}_unbounded",
            support.free(values[name], pt),
            from_prior(f"{name}_spread"),
            shape=len(varying.labels),
            dims=labels,
        )
        if support != Support():
            by_label = pm.Deterministic(
                f"{name}_level", support.constrain(by_label, pt), dims=labels
            )
        values[name] = by_label[data[f"{name} index"]]
    errors = problem.curve.errors
    parameters = {name: from_prior(name) for name in errors.parameters}
    return Variables(
        ex.evaluate(problem.curve.lowered.model, values, pt),
        errors.size(parameters, data.get("known variance"), pt),
        parameters,
        levels,
    )


def users_model(problem: Problem, row_labels: Array) -> pm.Model:
    """The generative model, with the response observed in its own unit and the data named."""
    curve, form = problem.curve, problem.curve.form
    taken = {*problem.priors, *form.inputs, "chain", "draw"}
    response = unused_name(form.response, taken)
    row = unused_name("row", taken | {response})
    # ArviZ cannot hold a name with a slash.
    titles = {
        f"row {n}": ast.unparse(f).replace("/", "÷").replace(ex.FLOORED_LOG, "log")
        for n, f in curve.lowered.features.items()
    }

    def hold(name: str, values: Array) -> Any:
        if not values.ndim:
            return values.item()
        title = titles.get(name, name.replace(" ", "_"))
        return pm.Data(unused_name(title, {*problem.priors, "chain", "draw"}), values, dims=row)

    with config.change_flags(floatX="float64"), pm.Model(coords={row: row_labels}) as model:
        parts = add_variables(model, problem, hold)
        location = pt.broadcast_to(parts.location, (model.dim_lengths[row],))
        if len(problem) <= MOST_TRACED_ROWS:
            values = pt.exp(location) if curve.on_logs else location
            pm.Deterministic(unused_name(f"{response}_curve", taken), values, dims=row)
        observed = curve.from_scale(problem.observed)
        curve.errors.observe(
            response, location, parts.size, parts.error_parameters, observed=observed, dims=row
        )
        if problem.groups is not None:
            labels, codes = np.unique(problem.groups.astype(str), return_inverse=True)
            model.add_coord(unused_name("group", taken | {response}), labels)
            pm.Data(unused_name("group_index", taken | {response}), codes, dims=row)
    return model
