"""The median, the bands and the range check, as functions of a form's own inputs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from corrfit.arrays import Array
from corrfit.errors import listing
from corrfit.export.portable import Portable
from corrfit.export.program.equation import ROOT, add_equation
from corrfit.export.program.statements import OWN, Function, Program
from corrfit.export.program.symbolic import Symbolic, applied, where
from corrfit.models import expression as ex
from corrfit.prediction.transfer.extrapolation import far_distance, with_slack
from corrfit.uncertainty.domain import Axes, Domain, matern

WITH_SCATTER = OWN + "with_scatter"


@dataclass(frozen=True, eq=False)
class _Reached(Domain):
    """A domain whose distance the program has worked out."""

    found: Any = field(default=None)

    def distance(self, values: Mapping[str, Array]) -> Array:
        return self.found


class _Point:
    """Adds to one function what the model has at its arguments."""

    def __init__(self, program: Program, function: Function, portable: Portable) -> None:
        self.program, self.function, self.portable = program, function, portable
        self.values, self.residual = function.given, portable.residual

    def distances(self, name: str, axes: Axes, points: Array) -> Symbolic:
        squares: Any = 0
        for k, axis in enumerate(axes):
            place = self.function.let(f"{name}_axis_{k + 1}", ex.evaluate(axis.tree(), self.values))
            squares = squares + (place - self.program.row(name.upper(), points.T, k)) ** 2
        return self.function.let(f"to_{name}", np.sqrt(squares))

    def reached(self, name: str, domain: Domain) -> Domain:
        nearest = applied("least", self.distances(name, domain.axes, domain.anchors), size=0)
        found = self.function.let(f"to_nearest_{name}", nearest)
        return _Reached(domain.axes, domain.anchors, domain.covering, domain.reach, found)

    @cached_property
    def places(self) -> dict[str, Any]:
        """Of each coefficient among `portable.values`."""
        names, found = list(self.portable.values), dict[str, Any]()
        for name in self.portable.form.coefficients:
            if own := self.portable.levels.get(name):
                place = self.program.functions[f"place_{len(found)}"](self.values)
                place = self.function.let(f"place_of_{name}", place)
                self.function.require(place >= 0, f"{name} was fitted for {listing(own.labels)}")
                found[name] = place
            else:
                found[name] = names.index(name)
        return found

    @cached_property
    def at_best(self) -> dict[str, Any]:
        """All that the equation takes, with the one set of coefficients."""
        numbers, values = list(self.portable.values.values()), dict(self.values)
        for name, place in self.places.items():
            is_fixed = isinstance(place, int)
            value = numbers[place] if is_fixed else self.program.at("VALUES", numbers, place)
            values[name] = self.function.define(name, value)
        if root := self.program.functions.get("lowest_root"):
            values[ROOT] = self.function.define(ROOT, root(values))
        return values

    def located(self, changes: dict[str, Any]) -> Any:
        """The form, on the error scale."""
        response = self.program.functions["equation"](self.at_best | changes)
        return np.log(response) if self.portable.curve.on_logs else response

    def unscaled(self, location: Any) -> Any:
        return np.exp(location) if self.portable.curve.on_logs else location

    @cached_property
    def correction(self) -> Any:
        own = self.residual.correction
        return own and replace(own, domain=self.reached("learned", own.domain))

    @cached_property
    def basis(self) -> Symbolic:
        own = self.correction
        apart = self.distances("centres", own.axes, own.centres)
        hold = self.function.let("hold", own.hold({}))
        return self.function.let("basis", hold * matern(apart / own.length))

    @cached_property
    def shift(self) -> Any:
        if not self.correction:
            return 0
        weights = self.program.row("WEIGHTS", self.correction.weights[:, 0])
        terms = self.function.let("terms", self.basis * weights)
        return self.function.let("correction", applied("total", terms, size=0))

    @cached_property
    def far(self) -> Any:
        """What distance from the data adds to the curve's error, over the scatter."""
        domain = self.residual.domain and self.reached("fitted", self.residual.domain)
        own = replace(self.residual, domain=domain, correction=self.correction)
        return self.function.let("extrapolation", own.extrapolation_sd({}))

    def curves(self) -> Symbolic:
        """One for each draw, on the error scale."""
        program, draws = self.program, self.portable.band.draws
        changes = {n: program.row("DRAWS", draws.coefficients, k) for n, k in self.places.items()}
        far = self.far * program.row("EXTRAPOLATION_DRAWS", draws.extrapolation)
        found = self.located(changes) + self.shift + far
        if self.correction:
            modes = program.times(self.basis, "MODES", self.correction.weights[:, 1:])
            drawn = program.times(self.function.let("modes", modes), "MODE_DRAWS", draws.modes)
            found = found + self.function.let("departures", drawn)
        return self.function.let("curves", found)

    def variance(self, form: Symbolic) -> Any:
        """The curve's, to first order: the slopes times a root of the covariance, squared."""
        band, count = self.portable.band, len(self.portable.values)
        if not len(band.covariance):
            return 0.0
        loads: Any = 0
        for name, place in self.places.items():
            stepped = self.located({name: self.at_best[name] + band.steps[name]})
            slope = self.function.let(f"slope_in_{name}", (stepped - form) / band.steps[name])
            loads = loads + slope * self.program.row("COVARIANCE_ROOT", band.root[:count], place)
        if self.correction:
            weights = self.correction.weights[:, 1:] @ band.root[count:]
            loads = loads + self.function.let(
                "modes", self.program.times(self.basis, "MODES", weights)
            )
        squares = self.function.let("squares", loads**2)
        return self.function.let("variance", applied("total", squares, size=0))


def _add_places(program: Program, portable: Portable) -> None:
    names = list(portable.values)
    for k, name in enumerate(portable.form.coefficients):
        if own := portable.levels.get(name):
            function = Function(f"place_{k}", [own.column])
            place, label = function.let("found", -1), function.given[own.column]
            for text in own.labels:
                is_it = applied("same", label, text)
                function.let("found", where(is_it, names.index(f"{name}[{text}]"), place))
            program.add(function.returns(place=place))


def _predict(program: Program, portable: Portable) -> Function:
    function = Function("predict", portable.arguments, f"The median of {portable.form.response}.")
    point = _Point(program, function, portable)
    if portable.is_median_drawn:
        median = point.unscaled(applied("quantile", point.curves(), 0.5, size=0))
    elif point.correction:
        median = point.unscaled(point.located({}) + point.shift)
    else:
        median = program.functions["equation"](point.at_best)
    return function.returns(median=median)


def _ends(program: Program, portable: Portable) -> Function:
    function, band = Function("ends", [WITH_SCATTER, *portable.arguments]), portable.band
    point, is_new = _Point(program, function, portable), function.given[WITH_SCATTER]
    form = function.let("form", point.located({}))
    centre = function.let("centre", form + point.shift)
    own = function.let("scatter_factor", band.own_scatter(point.values, point.unscaled(centre)))
    if portable.is_band_drawn:
        errors = is_new * own * program.row("ERROR_DRAWS", band.draws.errors)
        drawn, tail = function.let("drawn", point.curves() + errors), (1 - band.level) / 2
        lower, upper = (applied("quantile", drawn, share, size=0) for share in (tail, 1 - tail))
    else:
        factor = where(is_new > 0, band.band_factor, band.curve_factor)
        reach = function.let(
            "reach", band.reach(factor, point.variance(form), is_new * own, point.far)
        )
        lower, upper = centre - reach, centre + reach
    return function.returns(lower=point.unscaled(lower), upper=point.unscaled(upper))


def _in_range(program: Program, portable: Portable) -> Function:
    fluid = ["fluid"] * bool(portable.fluids)
    arguments = list(dict.fromkeys([*portable.arguments, *portable.limits, *fluid]))
    about = "Whether the point lies within the range."
    function = Function("in_range", arguments, about, is_test=True)
    point, inside = _Point(program, function, portable), function.let("so_far", 1)
    tests = []
    for name, ends in portable.limits.items():
        low, high = with_slack(*ends)
        tests.append((point.values[name] >= low) * (point.values[name] <= high))
    choices = [("fluid", portable.fluids)] * len(fluid)
    for column, texts in [
        *choices,
        *((own.column, own.labels) for own in portable.levels.values()),
    ]:
        is_known = function.let("is_known", 0)
        for text in texts:
            function.let(
                "is_known", where(applied("same", point.values[column], text), 1, is_known)
            )
        function.let("so_far", inside * is_known)
    if (domain := portable.domain) and len(domain.axes) > 1:
        tests.append(point.reached("fitted", domain).distance({}) <= far_distance(domain))
    for test in tests:
        function.let("so_far", inside * test)
    return function.returns(inside=inside)


def add_model(program: Program, portable: Portable) -> None:
    _add_places(program, portable)
    add_equation(program, portable.curve)
    program.add(_predict(program, portable))
    if portable.has_band:
        ends, share = program.add(_ends(program, portable)), f"{portable.band.level * 100:g}%"
        for name, of in (("band", "a new measurement"), ("curve_band", "the correlation itself")):
            function = Function(name, portable.arguments, f"The ends of the {share} band for {of}.")
            lower, upper = function.results_of(
                ends, function.given | {WITH_SCATTER: name == "band"}
            )
            program.add(function.returns(lower=lower, upper=upper))
    program.add(_in_range(program, portable))
