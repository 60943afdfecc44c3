"""Which quantities the scatter and a correction may follow."""

from dataclasses import dataclass

import numpy as np

from corrfit.arrays import Array, Arrays
from corrfit.errors import InputError, flag, unknown_name
from corrfit.fitting.diagnostics.circularity import constants_of, is_own
from corrfit.fitting.options import AUTO, CONSTANT, Options
from corrfit.models import expression as ex
from corrfit.models.form import Form
from corrfit.physics import outcomes
from corrfit.physics.quantities import QUANTITIES
from corrfit.tables import headers
from corrfit.tables.derive import Quantities
from corrfit.tables.log import aside
from corrfit.tables.usable import where_readable


@dataclass(frozen=True)
class Inputs:
    """`scatter` and `correction` list what each may follow; `values` holds those and `watched`."""

    scatter: list[str]
    correction: list[str]
    # What a designer knows of each row, whether or not the form reads it.
    watched: list[str]
    values: Arrays


def _resolved(text: str, option: str, form: Form, quantities: Quantities) -> list[str]:
    """A term of the form stands for the inputs that it is made from."""
    table = quantities.table
    if text in form.terms:
        return [n for n in ex.names(form.expand(form.terms[text])) if n in form.inputs]
    if text in table.definitions and text not in form.inputs:
        made_from = ex.names(ex.parse(table.definitions[text], text))
        return [name for own in made_from for name in _resolved(own, option, form, quantities)]
    name = (
        text if text in form.inputs else table.find(text) or headers.recognise(text, None) or text
    )
    if name not in table and name not in QUANTITIES:
        valid = dict.fromkeys([*form.inputs, *table.columns])
        raise InputError(f"--{option}: {unknown_name('quantity', text, valid)}")
    is_outcome = not is_own(name, table) and outcomes.is_made_from_outcome(name, form.response)
    if (is_outcome and not (form.relation and name in form.inputs)) or name == form.response:
        raise InputError(
            f"--{option} cannot follow {name}: it is not known until {form.response} is, so it "
            f"would hand over the answer. Leave it out, or write --{option} auto."
        )
    is_label = name in QUANTITIES and QUANTITIES[name].is_text
    if is_label or name == table.group or (name in table and not table.is_numeric(name)):
        raise InputError(
            f"--{option} takes numeric quantities, but {name} holds labels. To let a coefficient "
            f"differ by label, use {flag('vary', f'COEFFICIENT={name}')}."
        )
    quantities.get(name, False)
    return [name]


def named_inputs(form: Form, options: Options, quantities: Quantities) -> dict[str, list[str]]:
    """Those that the user named, by option. Raises `BadRows` where one has no value."""
    named = {}
    if form.is_summed and (options.correction or isinstance(options.scatter, tuple)):
        raise InputError(
            "A fit to end pressures has one row a run, and so takes no --correction or --scatter."
        )
    for option, given in (("scatter", options.scatter), ("correction", options.correction)):
        if isinstance(given, tuple):
            found = (n for text in given for n in _resolved(text, option, form, quantities))
            named[option] = list(dict.fromkeys(found))
    return named


@aside()
def _conditions(quantities: Quantities, response: str) -> Arrays:
    """The operating conditions and geometry that the table has for every row."""
    table, found = quantities.table, {}
    for name in (*outcomes.CONDITIONS, *outcomes.GEOMETRY):
        if is_own(name, table) or not outcomes.is_known_beforehand(name, response):
            continue
        try:
            if name in quantities.values and name != table.group:
                found[name] = quantities.values[name]
            elif name in table and name != table.group:
                found[name] = table.numbers(name)
        except InputError:
            continue
    return found


def choose_inputs(form: Form, options: Options, quantities: Quantities) -> Inputs:
    """`auto` gives the scatter the form's inputs only, so that predicting needs no more columns."""
    table, named = quantities.table, named_inputs(form, options, quantities)
    if form.is_summed:
        return Inputs([], [], [], {})
    known = [
        name
        for name in form.inputs
        if form.relation or is_own(name, table) or outcomes.is_known_beforehand(name, form.response)
    ]
    conditions, correction = _conditions(quantities, form.response), named.get("correction", [])
    if options.correction == AUTO:
        correction, constants = list(known), constants_of(table)
        for name in conditions:
            taken = {n for n in correction if not is_own(n, table)}
            is_known = name in outcomes.determined_by(taken | constants)
            # A station does not feel how far the channel goes on.
            is_idle = name == "length" and not {"z", "x_over_D"}.isdisjoint(conditions)
            if not (name in correction or is_known or is_idle):
                correction.append(name)
    scatter = named.get("scatter", [] if options.scatter == CONSTANT else known)
    watched = list(dict.fromkeys([*known, *conditions, *scatter, *correction]))
    values = {n: v for n, v in quantities.values.items() if n in watched or n in form.inputs}
    return Inputs(scatter, correction, watched, conditions | values)


def places_of(quantities: Quantities) -> Array | None:
    """In diameters along their channels, if the rows are stations."""
    if not quantities.has("x_over_D"):
        return None
    places = where_readable(quantities.table, ["x_over_D"])["x_over_D"]
    return places if np.isfinite(places).all() else None
