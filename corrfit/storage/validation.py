"""What must hold of a loaded record, so that a damaged or edited file gives no number."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from numbers import Real
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from corrfit.comparison.held_out import COLUMNS
from corrfit.comparison.record import ComparisonRecord
from corrfit.models.error_model import ERROR_MODELS
from corrfit.models.form import Form
from corrfit.models.priors import KINDS
from corrfit.physics.quantities import physical_of
from corrfit.prediction.stack import StackRecord
from corrfit.storage.checksum import Damaged
from corrfit.uncertainty.record import FitRecord
from corrfit.uncertainty.residual_model import ResidualModel

# No continuous draws are zero so many times running, but a lost block of a disk is.
ZEROS_RUNNING = 8


def _require(condition: Any, fault: str) -> None:
    if not np.all(condition):
        raise Damaged(fault)


def _check_type(value: Any, kind: Any, name: str) -> None:
    """Against its annotation, all the way down. A form is checked as it is read."""
    origin, parts = get_origin(kind) or kind, get_args(kind)
    if origin in (Union, UnionType):
        if not (value is None and NoneType in parts):
            _check_type(value, parts[0], name)
    elif is_dataclass(value) and not isinstance(value, Form):
        kinds = get_type_hints(type(value))
        for field in fields(value):
            _check_type(getattr(value, field.name), kinds[field.name], field.name)
    elif origin in (str, bool, int, float, dict, list, tuple):
        allowed = Real if origin is float else origin
        _require(isinstance(value, allowed), f"its {name} is no {origin.__name__}")
        for item in value.values() if origin is dict else value if parts else ():
            _check_type(item, parts[-1] if origin is dict else parts[0], name)


def _check_draws(fit: FitRecord) -> None:
    posterior, errors = fit.posterior, ERROR_MODELS[fit.errors]
    spreads = (f"{name}_spread" for name in posterior.levels)
    wanted = {*fit.form.coefficients, *errors.parameters, *spreads} - fit.fixed.keys()
    _require(wanted == posterior.draws.keys() - fit.fixed.keys(), "its draws are not of its form")
    _require(len(posterior) > 1, "it has no draws")
    for name, draws in posterior.named_draws().items():
        if name in fit.fixed:
            _require(np.isfinite(draws), f"its fixed {name} is no number")
            continue
        prior = fit.priors[name.partition("[")[0]]
        _require(len(prior.parameters) == len(KINDS[prior.kind]), f"its prior of {name} is wrong")
        inside = (draws >= prior.support.lower) & (draws <= prior.support.upper)
        _require(inside, f"some draws of {name} are missing or impossible")
        _require(np.isfinite(draws) | (not fit.converged), f"some draws of {name} are infinite")
        zeros = np.convolve(draws == 0, np.ones(ZEROS_RUNNING))
        _require(zeros < ZEROS_RUNNING, f"some draws of {name} are lost")
        _require(name in fit.mixing, f"it has no R-hat for {name}")
        if name.partition("[")[0] in fit.form.coefficients:
            _require(np.isfinite(fit.point[name]), f"it has no value for {name}")
    _require(posterior.draws["scatter"] >= 0, "its scatter is negative")
    variances = np.array([*posterior.response_variances.values()])
    _require((variances >= 0) & (variances < np.inf), "a stated variance is impossible")


def _check_finite(part: Any, name: str) -> None:
    if is_dataclass(part):
        for field in fields(part):
            _check_finite(getattr(part, field.name), field.name)
    elif isinstance(part, tuple):
        for item in part:
            _check_finite(item, name)
    elif isinstance(part, np.ndarray | Real):
        _require(np.isfinite(np.asarray(part, float)), f"its {name} is not finite")


def _check_residual_model(model: ResidualModel, modes: np.ndarray | None) -> None:
    own, shape, correction = model.correlogram, model.shape, model.correction
    for part in (own, shape, model.domain, correction, model.tails, modes):
        _check_finite(part, "model of the scatter")
    shares = np.array([own.run, own.along, own.misfit])
    _require(
        [shares.min() >= 0, shares.sum() < 1 + 1e-6], "its shares of the scatter are impossible"
    )
    sizes = [own.length, 1 if own.reach is None else own.reach]
    at_least_zero, domains = [model.tails, model.search_error], [model.domain]
    if shape:
        _require(len(shape.axes) == len(shape.slopes) == len(shape.bends), "its scatter is cut")
        sizes += [axis.spread for axis in shape.axes]
        at_least_zero.append(shape.greatest - shape.least)
    if correction:
        is_whole = correction.centres.shape == (len(correction.weights), len(correction.axes))
        _require(is_whole and modes is not None, "its correction is cut")
        sizes += [correction.length, correction.scatter_ratio, *(a.spread for a in correction.axes)]
        domains.append(correction.domain)
    for domain in filter(None, domains):
        _require(domain.anchors.shape[1] == len(domain.axes), "its domain is cut")
        sizes += [axis.spread for axis in domain.axes]
        at_least_zero += [domain.reach, domain.covering]
    _require(min(sizes) > 0 and min(at_least_zero) >= 0, "its model of the scatter is impossible")


def _check_level(level: float) -> None:
    _require(0 < level < 1, f"its level is {level}")


def check_fit(fit: FitRecord) -> None:
    _check_type(fit, FitRecord, "record")
    _require(fit.errors in ERROR_MODELS, "it names no known error model")
    _check_level(fit.level)
    _require(fit.provenance.seed >= 0, "its seed is negative")
    _check_draws(fit)
    _check_draws(fit.on_rig())
    _check_residual_model(fit.residual, fit.posterior.form_modes)
    labels = [own.column for own in fit.posterior.levels.values()]
    for name in (fit.response, *fit.curve.reads, *labels, *filter(None, [fit.group])):
        _require(name in fit.data, f"its table lacks {name}")
    for name in fit.curve.reads:
        values = fit.inputs(fit.data)[name]
        _require(name in fit.provenance.quantities, f"it does not say where {name} came from")
        _require(values == values, f"some fitted values of {name} are missing")
    _require(np.isfinite(fit.curve.to_scale(fit.measured)), "some measurements are impossible")


def check_stack(stack: StackRecord) -> None:
    weights = np.array(stack.weights, float)
    _require([weights.min() >= 0, abs(weights.sum() - 1) < 1e-6], "its weights do not add up to 1")
    _check_level(stack.level)
    physical = {physical_of(fit.response) for fit in stack.fits}
    _require(physical == {physical_of(stack.response)}, "its forms are for different things")


def check_comparison(comparison: ComparisonRecord) -> None:
    for name in ("quantity", "method"):
        _check_type(getattr(comparison, name), str, name)
    _require(isinstance(comparison.failed, Mapping) and comparison.fits, "it lists no forms")
    _check_level(comparison.level)
    for column in filter(None, (comparison.group, comparison.by)):
        _require(column in comparison.data, f"its table lacks {column}")
    for name, scores in comparison.held_out.items():
        is_whole = len(scores) == len(comparison.data) and {*COLUMNS} <= {*scores}
        _require(is_whole and np.isfinite(scores["log_density"]).all(), f"{name} lacks scores")
