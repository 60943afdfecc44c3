"""Reading a table as one form means it: its physics, and its own names for columns."""

from dataclasses import replace

import numpy as np

from corrfit.errors import InputError
from corrfit.models.form import Form
from corrfit.physics import units
from corrfit.physics.library import LIBRARY
from corrfit.physics.provenance import depends_on
from corrfit.physics.quantities import QUANTITIES
from corrfit.physics.rules import PHYSICS
from corrfit.tables.channels.inlet import SUBCOOLING, check_heated_walls, with_subcooling
from corrfit.tables.derive import Quantities
from corrfit.tables.driving import physics_behind_h, question, settled_physics
from corrfit.tables.headers import identifier
from corrfit.tables.table import Table

# The names by which an equation shows its physics.
_BOILING = {"dT_sat", "Bo", "fpX", "X_flux", "Y"}
_TWO_PHASE = {
    "T_sat",
    "x",
    "X",
    "X_tt",
    "h_liq",
    "H",
    "h_fg",
    "rho_ratio",
    "sigma",
    "Re_lo",
    "Re_g",
}
_SINGLE_PHASE = {"dT", "T_b", "Re", "Pr", "Nu", "theta", "q_plus", "nu_ratio"}


def possible_physics(form: Form, table: Table) -> list[str]:
    """The kinds of heat transfer that the form may be for."""
    if stated := form.physics or table.physics:
        return [stated]
    names = {
        n
        for n in (*form.response_reads, *form.inputs)
        if n in QUANTITIES and not (n in table and table.columns[n].foreign)
    }
    borrowed = {LIBRARY[name].physics for name in names if name in LIBRARY} - {None}
    if len(borrowed) == 1:
        return [str(borrowed.pop())]
    if "dT_cond" in names:
        return ["condensing"]
    if "dT_sat" in names:
        return ["boiling"]
    is_two_phase = any(n in _TWO_PHASE | _BOILING or n.endswith(("_l", "_v")) for n in names)
    is_single = any(n in _SINGLE_PHASE or n.endswith(("_b", "_f", "_int")) for n in names)
    if is_single == is_two_phase:
        return list(PHYSICS)
    if is_single:
        return ["single-phase"]
    return ["boiling"] if names & _BOILING - {"Y"} else ["boiling", "condensing"]


def with_physics(form: Form, table: Table) -> Form:
    """The form with the physics that it has on this table, so that a saved fit keeps it."""
    if form.physics:
        if table.physics not in (None, form.physics):
            raise InputError(f"{form.name} is a {form.physics} form. Leave out --physics.")
        return form
    kinds = possible_physics(form, table)
    physics = (
        kinds[0]
        if len(kinds) == 1
        else settled_physics(table, [*form.response_reads, *form.inputs], kinds)
    )
    physics = physics or physics_behind_h(table, kinds)
    return replace(form, record=form.record | {"physics": physics}) if physics else form


def physics_for_solving(form: Form, table: Table, unknown: str) -> str:
    """As `with_physics`, for a table whose wall temperature is not read if it is the unknown."""
    kinds, quantities = possible_physics(form, table), Quantities(table)
    if len(kinds) == 1:
        return kinds[0]
    named = [kind for kind in kinds if PHYSICS[kind][0] in table]
    if len(named) == 1:
        return named[0]
    if unknown == "q" and "T_w" in table:
        any_flux = table.without({"h"}).with_values("q", np.ones(len(table)))
        if found := settled_physics(any_flux, ["h"], kinds):
            return found
    kinds = [kind for kind in kinds if kind != "condensing"]
    offered = [kind for kind in kinds if quantities.has(PHYSICS[kind][1])]
    # A saturation temperature that merely could be looked up does not compete with a column.
    offered = [kind for kind in offered if PHYSICS[kind][1] in table] or offered
    if len(offered) > 1:
        raise question(table.source, offered)
    return (offered or kinds)[0]


def bound(table: Table, form: Form) -> Table:
    """The table with the form's physics, and with the columns under the form's own names."""
    reads, form = form.record.get("solved_from", ()), form.written
    if "is_heated" in reads and "is_heated" not in table:
        table = table.with_values("is_heated", np.ones(len(table)))
    if SUBCOOLING in reads and "perimeter_per_flow" in reads:
        check_heated_walls(table)
    if any(depends_on(name, [SUBCOOLING]) for name in (*form.inputs, *reads)):
        table = with_subcooling(table)
    columns = dict(table.columns)
    for name in (form.response, *form.inputs):
        source = name if name in QUANTITIES else table.find(name)
        if source not in table.columns:
            continue
        column = table.columns[source]
        unit = form.record.get("unit", "") if name == form.response else form.inputs[name]
        if column.foreign and not form.is_typed:
            # The form means the known quantity, so this column's unit has to answer for itself.
            column = replace(column, foreign=False)
        elif (
            source != name and not unit and (column.has_suffix or name == identifier(column.header))
        ):
            # The form was made for the plain numbers of a column such as L_mm.
            column = replace(column, unit=None)
        elif (
            (column.foreign or name not in QUANTITIES)
            and unit
            and column.unit not in (None, *units.NO_UNIT)
        ):
            _check_dimension(table, source, unit, form)
        columns[name] = column
    kinds = possible_physics(form, table)
    return replace(table, columns=columns, physics=kinds[0] if len(kinds) == 1 else None)


def _check_dimension(table: Table, name: str, unit: str, form: Form) -> None:
    given = table.conversion(name).unit
    if units.is_unit(unit) and not units.is_same_dimension(given, unit):
        raise InputError(
            f"{table.source}, column '{table.columns[name].header}': {form.name} takes {name} in "
            f"{unit}, which has another dimension. Correct the header."
        )
