"""Inputs of a form, or of a correction, that restate the response."""

import re
from dataclasses import dataclass

import numpy as np

from corrfit.arrays import Array, Arrays
from corrfit.errors import InputError, Notice, listing
from corrfit.models import expression as ex
from corrfit.models.curve import Curve
from corrfit.physics import outcomes
from corrfit.physics.provenance import depends_on
from corrfit.physics.quantities import QUANTITIES
from corrfit.tables.derive import Quantities
from corrfit.tables.shifted import Shifted
from corrfit.tables.table import Table

LARGE = 3.0
STEP = 1e-3
# A power law in the inputs that gives the response this closely is no law but a definition.
EXACT = 2e-3
# What a designer has to find, each with the quantities that move when it does.
_OUTCOMES = {
    "dT": ("dT", "dT_sat", "dT_cond", "T_w"),
    "q": ("q",),
    "LMTD": ("LMTD",),
    "dp": ("dp", "dp_dz", "head_loss"),
}
_WORDS = {
    "dT": "the wall temperature",
    "q": "the heat flux",
    "LMTD": "LMTD",
    "dp": "the pressure drop",
}


@dataclass(frozen=True)
class Sharing:
    """A measured variable from which both the response and some inputs are made."""

    variable: str
    inputs: list[str]
    # The error in that variable, when solved for, over the error as tabulated.
    amplification: float

    @property
    def words(self) -> str:
        return _WORDS[self.variable]


def _with_reference(quantities: Quantities) -> Quantities:
    """A table may give theta alone. Only proportions matter here, so any T_b will do."""
    table = quantities.table
    if "theta" not in table or quantities.has("T_b"):
        return quantities
    return Quantities(table.without({"fluid"}).with_values("T_b", np.ones(len(table))))


def _grown(quantities: Quantities, variable: str) -> Arrays:
    def value(name: str) -> Array:
        steps = quantities.route(name, quantities.values)
        # What the fit never needed is not worth loading CoolProp for; any value will do.
        if steps is None or any(rule.uses_coolprop for rule in steps.values()):
            return np.ones(len(quantities.table))
        try:
            return quantities.get(name, False)
        except InputError:
            return np.ones(len(quantities.table))

    changes = {name: value(name) * (1 + STEP) for name in _OUTCOMES[variable]}
    if variable == "dT":
        wall = value("T_w")
        rise = wall - value("T_b") if quantities.has("T_b") else value("dT_sat")
        if quantities.table.physics == "condensing":
            rise = -value("dT_cond")
        changes["T_w"] = wall + STEP * rise
    return changes


def shared_variables(curve: Curve, quantities: Quantities, coefficients: Arrays) -> list[Sharing]:
    """`coefficients` holds one value each, or one for each row."""
    form, found = curve.form, []
    own = {name for name, column in quantities.table.columns.items() if column.foreign}
    quantities = _with_reference(quantities)

    def response_and_curve(source: Quantities | Shifted) -> tuple[Array, Array]:
        predicted = curve.from_scale(
            curve.location(curve.features(curve.inputs(source)), coefficients)
        )
        made_from = {name: source.get(name, False) for name in form.response_reads}
        return ex.evaluate(form.response_tree, made_from), predicted

    for variable, moving in _OUTCOMES.items():
        inputs = [name for name in form.inputs if depends_on(name, moving) and name not in own]
        if not inputs or not any(depends_on(n, moving) for n in {*form.response_reads} - own):
            continue
        try:
            before = response_and_curve(quantities)
            after = response_and_curve(Shifted(quantities, _grown(quantities, variable)))
        except InputError:  # A column that the fit itself never needed is unreadable.
            bare = quantities.table.without(set(quantities.table.columns) - {*quantities.values})
            if len(bare.columns) == len(quantities.table.columns):
                raise
            return shared_variables(curve, Quantities(bare), coefficients)
        with np.errstate(all="ignore"):
            response, predicted = (
                np.log(new / old) for old, new in zip(before, after, strict=True)
            )
            gains = abs(response / (response - predicted))
        if not np.isnan(gains).all():
            found.append(Sharing(variable, inputs, min(float(np.nanmedian(gains)), 1e6)))
    return found


def circular(
    name: str, response: str, shared: list[Sharing], solving_for_q: bool = False
) -> list[Notice]:
    """A designer usually knows q, so sharing it counts only when q is what is solved for."""
    notices = []
    for sharing in shared:
        if sharing.amplification >= LARGE and (sharing.variable == "q") == solving_for_q:
            factor = (
                f"{sharing.amplification:.0f}" if sharing.amplification < 1000 else "over 1,000"
            )
            cure = "--solve-for " + ("q" if solving_for_q else "T_w")
            message = (
                f"{name} is nearly circular: {response} and {listing(sharing.inputs)} are both "
                f"made from {sharing.words}, so it fits largely by restating a definition. When "
                f"{sharing.words} is unknown, as in design, its error is about {factor} times the "
                f"tabulated one. Fit it with {cure} to get the best design equation of its "
                "family, or use an explicit form such as boiling-flux."
            )
            notices.append(Notice("circular", message, name))
    return notices


def is_own(name: str, table: Table) -> bool:
    """Whether it is the user's own, so that corrfit cannot know what it was made from."""
    return name not in QUANTITIES or (name in table and table.columns[name].foreign)


def constants_of(table: Table) -> set[str]:
    """The quantities that need not be inputs to be known: a fluid, and what never changes."""
    same = {n for n, c in table.columns.items() if not c.foreign and (c.cells == c.cells[0]).all()}
    return same | ({"fluid"} & table.columns.keys())


def _is_power_law(inputs: list[Array], response: Array) -> bool:
    columns = [np.log(v) for v in (*inputs, response) if v.min() > 0 and np.isfinite(v).all()]
    if response.min() <= 0 or len(response) < 3 * len(columns):
        return False
    design = np.column_stack([np.ones(len(response)), *columns[:-1]])
    left = columns[-1] - design @ np.linalg.lstsq(design, columns[-1])[0]
    return bool(left.std() < EXACT)


def target_leakage(inputs: Arrays, quantities: Quantities, response: str) -> list[Notice]:
    """A warning if a correction's `inputs` hold the response through an identity."""
    table = quantities.table
    own = [name for name in inputs if is_own(name, table)]
    known = inputs.keys() - own | constants_of(table)
    for name in own:  # It may be an inlet enthalpy or subcooling.
        header = table.columns[name].header
        if table.conversion(name).unit == "J/kg" or re.search("sub_?cool", header, re.I):
            known.add("i_in")
    by_rules = not is_own(response, table) and outcomes.gives_away(known - {response}, response)
    if not (by_rules or _is_power_law([*inputs.values()], quantities.values[response])):
        return []
    message = (
        f"Together {listing(inputs)} give {response} away through a definition or the heat "
        "balance, so the correction can learn that identity, and its errors and bands say "
        f"nothing of design. Leave out the one that is not known until {response} is."
    )
    return [Notice("circular", message)]
