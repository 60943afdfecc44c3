"""The inlet subcooling of evenly heated channels, with a row for each."""

import re
from dataclasses import replace

import numpy as np

from corrfit.errors import InputError, Notice, listing
from corrfit.physics import units
from corrfit.tables.channels.ducts import unstated_wall
from corrfit.tables.derive import Quantities
from corrfit.tables.table import Table
from corrfit.tables.usable import signed_values, where_readable

SUBCOOLING = "i_sub"
# With the heat flux, these give the quality at the end of the heated length.
HEAT_BALANCE = (SUBCOOLING, "h_fg", "length", "perimeter_per_flow")
# A table's own quality may differ so much from its heat balance's.
SAME_QUALITY = 0.05
_HEADER = re.compile(r"(in(let)?|entry)_?sub_?cool(ing|ed)?|sub_?cool(ing)?(_?(in|inlet))?", re.I)


def outlet_quality(given: dict[str, np.ndarray], q: np.ndarray) -> np.ndarray:
    return (q * given["length"] * given["perimeter_per_flow"] - given[SUBCOOLING]) / given["h_fg"]


def check_heated_walls(table: Table) -> None:
    if question := unstated_wall(table):
        raise InputError(question)


def subcooling_column(table: Table) -> str | None:
    """The user's own name for it."""
    return next((name for name in table.columns if _HEADER.match(name)), None)


def with_subcooling(table: Table) -> Table:
    """From a column of that meaning, else by the inlet's state, else back from the quality."""
    if SUBCOOLING in table:
        return table
    name, quantities = subcooling_column(table), Quantities(table)
    if name and (column := table.columns[name]).unit:
        unit = table.conversion(name).unit
        if units.is_same_dimension(unit, "J/kg"):
            table.note(f"'{column.header}' is taken as the inlet subcooling, {SUBCOOLING}.")
            return table.with_column(SUBCOOLING, column)
        if unit == "K" and not quantities.has("i_in") and quantities.has("T_sat"):
            table.note(f"'{column.header}' is taken as T_sat less the inlet's temperature.")
            below = table.raw_numbers(name) * table.conversion(name).scale
            return table.with_values("T_in", signed_values(table, "T_sat") - below)
    needed = ("q", *HEAT_BALANCE[1:])
    if quantities.has(SUBCOOLING) or "x" not in table or not all(map(quantities.has, needed)):
        return table
    table.note("The inlet subcooling is worked back from x and q, by the heat balance.")
    known = where_readable(table, needed) | {SUBCOOLING: np.zeros(len(table))}
    values = (outlet_quality(known, known["q"]) - signed_values(table, "x")) * known["h_fg"]
    column = table.with_values(SUBCOOLING, values).columns[SUBCOOLING]
    return table.with_column(SUBCOOLING, replace(column, origin="found from x and q"))


def other_quality(quantities: Quantities) -> list[Notice]:
    """A warning if the table's x is not what the heat balance makes of its q."""
    table = quantities.table
    if "x" not in table:
        return []
    found = outlet_quality({name: quantities[name] for name in HEAT_BALANCE}, quantities["q"])
    differs = abs(found - signed_values(table, "x")) > SAME_QUALITY
    if not differs.any():
        return []
    message = (
        f"In {differs.sum():,} of {len(table):,} rows ({listing(table.rows[differs])}), x is over "
        f"{SAME_QUALITY} from what the inlet, the heated length and q give. The fit takes the "
        "latter. Check those columns, and give heated_perimeter unless all the wall is heated."
    )
    return [Notice("heat-balance", message, rows=tuple(map(str, table.rows[differs])))]
