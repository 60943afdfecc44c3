"""What a designer knows beforehand, and what is only known once the response is."""

from collections.abc import Collection

from corrfit.physics.provenance import AS_STATED, ancestors, depends_on, follows
from corrfit.physics.rules import RULES

WALL_TEMPERATURES = frozenset({"T_w", "dT", "dT_sat", "dT_cond"})
# With the thermocouples from which a wall's temperature is found.
WALL = WALL_TEMPERATURES | {"h", "T_1", "T_2"}
_DUTY = frozenset({"q", "Q", "U", "UA", "LMTD", "dT_mean", "T_out", "T_hot_out", "T_cold_out"})
_PRESSURE_DROP = frozenset({"dp", "dp_dz", "dp_total", "P_out", "head_loss", "f"})
# The local state of a heated fluid follows from the heat flux, by the heat balance.
_HEATED_STATE = frozenset({"x", "T_b", "i_local"})
# What describes an operating point or a channel, in the order in which a correction takes them up.
CONDITIONS = ("P", "T_sat", "T_b", "x", "q", "G", "V", "m_dot")
GEOMETRY = ("D", "gap", "length", "x_over_D", "z", "eD", "roughness")
# Relations that no rule spells out: the heat balances of a channel. Any one follows from the rest.
_BALANCES = [
    {"q", "G", *place, inlet, local}
    for place in (("D", "length"), ("x_over_D",))
    for inlet in ("i_in", "T_in")
    for local in ("x", "T_b", "T_out", "i_local")
]


def outcomes(response: str) -> frozenset[str]:
    """The measured quantities that nobody knows before `response` is known."""
    found = WALL | {response}
    if depends_on(response, _PRESSURE_DROP):
        found |= _PRESSURE_DROP
    if depends_on(response, _DUTY) and not depends_on(response, WALL):
        found |= _DUTY
    return found


def is_made_from_outcome(name: str, response: str) -> bool:
    return depends_on(name, outcomes(response))


def is_known_beforehand(name: str, response: str) -> bool:
    """Also false for what follows from the heat balance, if the heat flux is an outcome."""
    unknown = outcomes(response)
    return not (depends_on(name, unknown) or ("q" in unknown and follows(name, _HEATED_STATE)))


def determined_by(names: Collection[str]) -> set[str]:
    """All that follows from `names`, with each rule and balance solved for whichever is missing."""
    known = set(names)
    solvable = (rule for name in RULES.keys() - AS_STATED for rule in RULES[name])
    # T_in only stands in for the water's mean temperature, and must not give T_out with it.
    relations = [{r.name, *r.inputs} for r in solvable if r.is_definition or r.name != "T_water"]
    # A property is not solved for the fluid.
    relations = [r for r in relations if not any(n.startswith("fluid") for n in r - known)]
    while missing := {
        next(iter(left)) for r in (*relations, *_BALANCES) if len(left := r - known) == 1
    }:
        known |= missing
    return known


def gives_away(names: Collection[str], response: str) -> bool:
    """Whether `names` fix the response, or the measured outcome that it is made from."""
    made_from = (ancestors(response) | {response}) & outcomes(response)
    return not made_from.isdisjoint(determined_by(names))
