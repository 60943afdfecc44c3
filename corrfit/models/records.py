"""Checking a form's TOML record and building the `Form` from it."""

import ast
import graphlib
import math
from typing import Any

from corrfit.errors import InputError, listing, unknown_name
from corrfit.models import expression as ex
from corrfit.models.along import summed
from corrfit.models.catalogue import FORM_FORMAT
from corrfit.models.form import Coefficient, Form, PublishedSet
from corrfit.models.priors import parse_prior
from corrfit.models.solving.balances import UNKNOWNS
from corrfit.models.solving.solution import solution
from corrfit.physics import units
from corrfit.physics.library import PACKAGES
from corrfit.physics.quantities import QUANTITIES
from corrfit.physics.rules import PHYSICS

_TEXTS = dict.fromkeys(
    ["name", "title", "equation", "source", "conventions", "unit", "physics", "defined"], str
) | {"solve_for": str}
_TABLES = dict.fromkeys(
    ["terms", "implicit", "inputs", "coefficients", "sets", "plot", "check"], dict
)
_RECORD: dict[str, Any] = _TEXTS | _TABLES | {"typed": bool, "format": int, "along": list}
_RECORD |= {"solved_from": list, "chosen_on": list}
_COEFFICIENT = {"prior": str, "meaning": str, "default": float, "held": float}
_SET = {"source": str, "values": dict, "range": dict, "check": dict, "fluids": list}
_PLOT = dict.fromkeys(["along", "x", "y", "scale"], str)
_KIND_NAMES = {
    str: "text in quotes",
    dict: "a table",
    float: "a number",
    list: "a list",
    int: "a whole number",
    bool: "true or false",
}
RESERVED = ("scatter", "dof", "chain", "draw")


def _expect(value: Any, kind: type, place: str) -> Any:
    if kind is float and type(value) in (int, float) and not math.isnan(value):
        return float(value)
    if kind is float or not isinstance(value, kind):
        raise InputError(f"{place} must be {_KIND_NAMES[kind]}, not {value!r}.")
    return value


def _checked(table: Any, allowed: dict[str, Any], place: str) -> dict[str, Any]:
    for key in _expect(table, dict, place):
        if key not in allowed:
            raise InputError(f"{place}: {unknown_name('key', key, allowed)}")
    return {key: _expect(value, allowed[key], f"{place}: {key}") for key, value in table.items()}


def split_equation(text: str, place: str) -> tuple[ast.expr, ast.expr]:
    left, equals, right = text.partition("=")
    if not equals or right.startswith("="):
        raise InputError(f"{place}: write one equation, such as 'Nu = C * Re**m * Pr**n'.")
    return ex.parse(left, place), ex.parse(right, place)


def _ordered_terms(record: dict[str, Any], place: str) -> dict[str, ast.expr]:
    terms = {
        name: ex.parse(_expect(text, str, f"{place}, [terms] {name}"), f"{place}, [terms] {name}")
        for name, text in record.get("terms", {}).items()
    }
    implicit = record.get("implicit", {})
    for name, start in implicit.items():
        _expect(start, float, f"{place}, [implicit] {name}")
        if name not in terms:
            raise InputError(f"{place}, [implicit]: {unknown_name('term', name, terms)}")
    uses = {
        name: [n for n in ex.names(term) if n in terms and not (n == name and name in implicit)]
        for name, term in terms.items()
    }
    try:
        return {name: terms[name] for name in graphlib.TopologicalSorter(uses).static_order()}
    except graphlib.CycleError as cycle:
        raise InputError(
            f"{place}, [terms]: {' -> '.join(cycle.args[1])} is circular. A term that is defined "
            "through itself needs a starting value under [implicit]."
        ) from None


def _check_si(name: str, unit: Any, place: str) -> str:
    known = QUANTITIES.get(name)
    try:
        to_si = units.conversion(_expect(unit, str, place), known.unit if known else None)
    except InputError as error:
        if not known and isinstance(unit, str) and units.is_si(unit):  # Such as the tesla.
            return unit
        raise InputError(f"{place}: {error}.") from None
    if to_si.changes_values:
        raise InputError(
            f'{place}: equations work in SI, so write "{to_si.unit}" here. If yours expects '
            f"{unit}, rescale {name} in the equation."
        )
    return to_si.unit


def _coefficient(entry: Any, place: str) -> Coefficient:
    entry = _checked({"prior": entry} if isinstance(entry, str) else entry, _COEFFICIENT, place)
    prior = parse_prior(entry["prior"], f"{place}: prior") if "prior" in entry else None
    return Coefficient(prior, entry.get("meaning", ""), entry.get("default"), entry.get("held"))


def _published_set(entry: Any, coefficients: dict[str, Coefficient], place: str) -> PublishedSet:
    entry = _checked(entry, _SET, place)
    values = _checked(
        entry.get("values", {}), dict.fromkeys(coefficients, float), f"{place} values"
    )
    absent = [n for n, c in coefficients.items() if n not in values and c.default is None]
    if absent:
        raise InputError(f"{place} gives no value for {listing(absent)}.")
    limits = {}
    for name, pair in entry.get("range", {}).items():
        ends = [
            _expect(end, float, f"{place} range {name}")
            for end in _expect(pair, list, f"{place} range {name}")
        ]
        if len(ends) != 2 or ends[0] > ends[1]:
            raise InputError(f"{place} range {name} must be [lowest, highest].")
        limits[name] = (ends[0], ends[1])
    fluids = tuple(_expect(name, str, f"{place} fluids") for name in entry.get("fluids", []))
    return PublishedSet(entry.get("source", ""), values, limits, entry.get("check", {}), fluids)


def _check_names(form: Form, place: str) -> None:
    declared = [*form.inputs, *form.coefficients, *form.terms, form.response]
    for name in declared:
        if declared.count(name) > 1:
            raise InputError(f"{place}: '{name}' stands for two things. Rename one.")
        if name in ex.CONSTANTS or (name in RESERVED and name in form.coefficients):
            raise InputError(f"{place}: '{name}' is a reserved name. Choose another.")
    parts = {"equation": form.equation} | {f"[terms] {n}": t for n, t in form.terms.items()}
    parts |= {
        f"[plot] {key}": ex.parse(text, f"{place}, [plot] {key}")
        for key, text in _checked(form.record.get("plot", {}), _PLOT, f"{place}, [plot]").items()
        if key != "scale"
    }
    for part, tree in parts.items():
        valid = declared if part.startswith("[plot]") else declared[:-1]
        for name in ex.names(tree):
            if name not in valid:
                raise InputError(
                    f"{place}, {part}: {unknown_name('name', name, valid)} "
                    "Declare it under [inputs], [coefficients] or [terms]."
                )
    unused = set(form.coefficients) - set(ex.names(form.tree))
    if unused:
        raise InputError(
            f"{place}, [coefficients]: the equation never uses {listing(sorted(unused))}."
        )


def form_from_record(record: dict[str, Any], place: str, chosen: str | None = None) -> Form:
    """`place` names the file in error messages."""
    record = _checked(record, _RECORD, place)
    if record.get("format", FORM_FORMAT) > FORM_FORMAT:
        raise InputError(f"{place} was written by a later corrfit. Upgrade to read it.")
    if record.get("physics", "boiling") not in PHYSICS:
        raise InputError(f"{place}: {unknown_name('physics', record['physics'], PHYSICS)}")
    if "equation" not in record:
        raise InputError(f'{place} needs a line such as equation = "Nu = C * Re**m".')
    left, right = split_equation(record["equation"], f"{place}, equation")
    if not isinstance(left, ast.Name):
        raise InputError(f"{place}, equation: put the response's name alone left of the = sign.")
    coefficients = {
        name: _coefficient(entry, f"{place}, [coefficients] {name}")
        for name, entry in record.get("coefficients", {}).items()
    }
    inputs: dict[str, Any] = {}
    for name, unit in record.get("inputs", {}).items():
        if name in PACKAGES and isinstance(unit, dict):  # TOML reads ht.Shah as a table ht.
            inputs |= {f"{name}.{function}": own for function, own in unit.items()}
        else:
            inputs[name] = unit
    if not record.get("typed"):
        inputs = {n: _check_si(n, unit, f"{place}, [inputs] {n}") for n, unit in inputs.items()}
    sets = {
        name: _published_set(entry, coefficients, f"{place}, [sets.{name}]")
        for name, entry in record.get("sets", {}).items()
    }
    if chosen is not None and chosen not in sets:
        raise InputError(f"{place}: {unknown_name('published set', chosen, sets)}")
    form = Form(
        name=record.get("name", place),
        response=left.id,
        equation=right,
        inputs=inputs,
        coefficients=coefficients,
        terms=_ordered_terms(record, place),
        implicit=record.get("implicit", {}),
        sets=sets,
        chosen=chosen,
        record=record,
    )
    _check_names(form, place)
    if "defined" in record and not form.response_reads:
        raise InputError(f"{place}: defined says how the response is made from other quantities.")
    if record.get("solve_for", "q") not in UNKNOWNS:
        raise InputError(f"{place}: {unknown_name('solve_for', record['solve_for'], UNKNOWNS)}")
    if "solved_from" in record:
        if not form.solve_for or (form.solve_for != "q" and not form.physics):
            raise InputError(f"{place}: solved_from belongs in a saved fit. Leave it out.")
        return solution(form, form.solve_for, map(str, record["solved_from"]))
    if "along" not in record:
        return form
    if form.response != "f" or not all(name in inputs for name in map(str, record["along"])):
        raise InputError(f"{place}: along lists inputs of a form for f. Leave it out.")
    return summed(form, record["along"])


def local_form(form: Form) -> Form:
    """The form for f behind one that is summed along a run, and any other form as it is."""
    if not form.is_summed:
        return form
    record = {key: value for key, value in form.record.items() if key != "along"}
    return form_from_record(record, form.name, form.chosen)
