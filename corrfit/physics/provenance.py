"""Which rules lead from a table's columns to a quantity, and what depends on what."""

from collections.abc import Collection, Iterable
from functools import cache

from corrfit.physics.rules import RULES, Rule

Route = dict[str, Rule]
# These can be reduced from rawer readings, but a table's own column counts as measured.
MEASURED = {"q", "T_w", "x", "D", "G", "x_over_D", "m_water", "m_dot"}


def route(
    name: str, available: Collection[str], _visiting: frozenset[str] = frozenset()
) -> Route | None:
    """The rules to apply, in order, to get `name`; empty if it is there, None if it cannot be."""
    if name in available:
        return {}
    if name in _visiting:
        return None
    for rule in preferred_rules(name, available):
        steps: Route = {}
        for needed in rule.inputs:
            found = route(needed, available, _visiting | {name})
            if found is None:
                break
            steps = steps | {key: step for key, step in found.items() if key not in steps}
        else:
            return steps | {name: rule}
    return None


def preferred_rules(name: str, available: Collection[str]) -> list[Rule]:
    rules = RULES.get(name, [])
    # h is taken against the bulk temperature unless the table speaks of saturation.
    if name == "h" and not {"dT_sat", "T_sat", "x"} & set(available):
        return sorted(rules, key=lambda rule: "dT" not in rule.inputs)
    return rules


def derivable(name: str, available: Collection[str]) -> bool:
    return route(name, available) is not None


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


def lacking(name: str, available: Collection[str]) -> list[str]:
    """The fewest further columns that would make `name` derivable."""
    if derivable(name, available):
        return []
    if not definitions(name) or name in MEASURED | {"h", "U", "f", "dT_sat"}:
        return [name]
    options = [
        list(dict.fromkeys(m for needed in rule.inputs for m in lacking(needed, available)))
        for rule in definitions(name)
    ]
    return min(options, key=len)
