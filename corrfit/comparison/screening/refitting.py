"""From a published correlation to the form with its coefficients free."""

import ast

from corrfit.models import catalogue
from corrfit.models.form import Form
from corrfit.models.lookup import load_form
from corrfit.models.records import form_from_record
from corrfit.tables.derive import Quantities
from corrfit.tables.table import Table


def freed(published: Form, table: Table) -> Form:
    """If the table lacks what a factor needs that the set switches off, that factor stays off."""
    # Once refitted, the form's default factors do as well as any, and sample far faster.
    name, _, chosen = catalogue.split_spec(published.name)
    choices = catalogue.record(name)["sets"][chosen].get("choices", {})
    defaults = catalogue.record(name).get("choices", {})
    special = ",".join(f"{slot}={o}" for slot, o in choices.items() if o != defaults[slot])
    form, quantities = load_form(f"{name}:{special}" if special else name, table), Quantities(table)
    absent = {needed for needed in form.inputs if not quantities.has(needed)}
    if not absent:
        return form
    zeros = {n: 0.0 for n, value in published.published(str(chosen)).items() if value == 0}
    off = {n: 0.0 for n in zeros if n in form.coefficients}
    for coefficient in list(off):
        fewer = {n: value for n, value in off.items() if n != coefficient}
        if absent.isdisjoint(form.with_fixed(fewer).inputs):
            off = fewer
    reduced, record = form.with_fixed(off), form.record
    changes = {
        "name": f"{form.name} without {', '.join(off)}",
        "equation": reduced.text,
        "inputs": reduced.inputs,
        "terms": {term: ast.unparse(tree) for term, tree in reduced.terms.items()},
        "implicit": {n: start for n, start in form.implicit.items() if n in reduced.terms},
        "coefficients": {n: record["coefficients"][n] for n in reduced.coefficients},
    }
    kept = {key: value for key, value in record.items() if key not in ("sets", "plot", "check")}
    return form_from_record(kept | changes, form.name)
