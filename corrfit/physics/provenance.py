"""Which rules lead from a table's columns to a quantity, and what depends on what."""

from collections.abc import Collection, Iterable
from functools import cache

from corrfit.physics.rules import PHYSICS, RULES, Rule

Route = dict[str, Rule]
# These can be reduced from rawer readings, but a table's own column counts as measured.
MEASURED = {"q", "T_w", "T_b", "x", "D", "G", "x_over_D", "m_water", "m_dot"}
MEASURED |= {"m_dot_hot", "m_dot_cold"}
_TWO_SUBSTANCES = {"fluid_liquid", "fluid_gas"}
# A wall that is worked out from q and h is the hotter by assumption, and so says nothing of these.
AS_STATED = {"is_heated", "flow_type"}
# With one of these, the user has taken the streams' specific heats as constant.
_OWN_STREAMS = {"LMTD", "cp_hot", "cp_cold"}
_DIFFERENCES = {difference for difference, _ in PHYSICS.values()}


def route(
    name: str,
    available: Collection[str],
    physics: str | None = None,
    _visiting: frozenset[str] = frozenset(),
) -> Route | None:
    """The rules to apply, in order, to get `name`; empty if it is there, None if it cannot be."""
    if name in available:
        return {}
    if name in _visiting:
        return None
    # Whoever asks for dT_sat by name wants q/h if there is nothing better, whatever the form.
    is_named = not _visiting and name in _DIFFERENCES
    rules = RULES[name] if is_named else preferred_rules(name, available, physics)
    for rule in rules:
        # Worked out from the wall, it would make a cold wall in a heated row look sound.
        if is_named and "is_heated" in rule.inputs and "is_heated" not in available:
            continue
        steps: Route = {}
        for needed in rule.inputs:
            found = route(needed, available, physics, _visiting | {name})
            if found is None:
                break
            steps = steps | {key: step for key, step in found.items() if key not in steps}
        else:
            return steps | {name: rule}
    return None


def preferred_rules(name: str, available: Collection[str], physics: str | None) -> list[Rule]:
    """The rules that hold for a kind of heat transfer. With none given, the columns suggest it."""
    rules = RULES.get(name, [])
    if name in AS_STATED:
        return [rule for rule in rules if rule.inputs[0] in available]
    if name in ("dT", "T_w") and "is_heated" not in available:
        rules = [rule for rule in rules if "is_heated" not in rule.inputs]
    if name in ("U", "UA") and not _OWN_STREAMS.isdisjoint(available):
        rules = [rule for rule in rules if "dT_mean" not in rule.inputs or "dT_mean" in available]
    if "fluid_gas" in available:  # Saturated properties of `fluid` would be silently wrong.
        own = [r for r in rules if r.is_definition and _TWO_SUBSTANCES.intersection(r.inputs)]
        rules = own or rules
    if physics is None:
        saturated = bool({"dT_sat", "T_sat"} & set(available))
        likely = (
            "condensing" if "dT_cond" in available else "boiling" if saturated else "single-phase"
        )
        opposite = "boiling" if likely == "condensing" else "condensing"
        is_both = {"dT_sat", "dT_cond"} <= set(available)
        usable = (r for r in rules if r.physics != opposite or is_both)
        # The rules of the less likely kinds come after the likely one's, and before what follows.
        ordered = list(usable)
        kinds = iter(sorted((r for r in ordered if r.physics), key=lambda r: r.physics != likely))
        return [next(kinds) if rule.physics else rule for rule in ordered]
    # H means what it does in boiling unless the form condenses.
    physics = "boiling" if name == "H" and physics != "condensing" else physics
    own = [rule for rule in rules if rule.physics in (None, physics)]
    # A column that is only called dT is the driving difference, whichever that is.
    generic = [r for r in rules if r not in own and "dT" in r.inputs and "dT" in available]
    return own + generic


def definitions(name: str) -> list[Rule]:
    return [rule for rule in RULES.get(name, []) if rule.is_definition]


@cache
def ancestors(name: str) -> frozenset[str]:
    """Everything that enters any definition of `name`, back to the measured quantities."""
    if name in MEASURED:
        return frozenset()
    inputs = {needed for rule in definitions(name) for needed in rule.inputs}
    return frozenset(inputs).union(*map(ancestors, inputs))


def depends_on(name: str, sources: Iterable[str]) -> bool:
    return not (ancestors(name) | {name}).isdisjoint(sources)


@cache
def follows(name: str, sources: frozenset[str]) -> bool:
    """As `depends_on`, for one substance: its saturated properties owe nothing to T_b."""
    rules = [] if name in MEASURED else definitions(name)
    inputs = {n for rule in rules if _TWO_SUBSTANCES.isdisjoint(rule.inputs) for n in rule.inputs}
    return name in sources or any(follows(needed, sources) for needed in inputs)


def lacking(name: str, available: Collection[str], physics: str | None = None) -> list[str]:
    """The fewest further columns that would make `name` derivable."""
    if route(name, available, physics) is not None:
        return []
    if (
        name == "h"
        and physics
        and all(route(n, available, physics) is not None for n in ("q", "T_w"))
    ):
        return [PHYSICS[physics][1]]
    rules = [rule for rule in preferred_rules(name, available, physics) if rule.is_definition]
    if "fluid_gas" not in available:
        rules = [rule for rule in rules if _TWO_SUBSTANCES.isdisjoint(rule.inputs)]
    if not rules or name in MEASURED | {"h", "U", "f", "dp_dz", "dT_sat", "dT_cond"}:
        return [name]
    options = [
        list(dict.fromkeys(m for n in rule.inputs for m in lacking(n, available, physics)))
        for rule in rules
    ]
    return min(options, key=len)
