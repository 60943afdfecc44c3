"""Entries that take what a solver knows, and make the groups themselves."""

from collections.abc import Sequence
from dataclasses import replace

from corrfit.export.portable import Portable
from corrfit.export.program.equation import traced
from corrfit.export.program.statements import OWN, Function, Program, named
from corrfit.export.program.symbolic import NotArithmetic
from corrfit.models.solving.solution import PROPERTIES
from corrfit.physics.provenance import Route, route
from corrfit.physics.quantities import QUANTITIES
from corrfit.physics.rules import Rule
from corrfit.prediction.transfer.conventions import NOTABLE_SHIFT

SUFFIX = "_from_state"
# In the order of the arguments. The properties follow them.
STATE = (
    *("G", "x", "q", "D", "P", "T_b", "T_w", "T_sat", "z", "length", "roughness"),
    *("gap", "width", "enlargement", "chevron_angle", "inclination", "i_sub"),
)
_RESULTS = ("h", "dT", "dT_sat", "dT_cond", "dp_dz")


def _is_formula(rule: Rule) -> bool:
    try:
        traced(rule, {name: named(name) for name in rule.inputs})
    except NotArithmetic:
        return False
    return not any(name in QUANTITIES and QUANTITIES[name].is_text for name in rule.inputs)


def definitions(portable: Portable, of_paper: Sequence[str] = ()) -> Route:
    """Of the groups. What needs a look-up or an iteration stays an argument.

    For the groups `of_paper`, h and the wall's differences count as known too.
    """
    known, found = {*STATE, *PROPERTIES, *_RESULTS * bool(of_paper)}, dict[str, Rule]()
    known |= portable.own_columns
    # A fit to a smooth tube's table must not ask for a roughness.
    had, physics = known & {*map(str, portable.rows)}, portable.form.physics
    for name in dict.fromkeys([*of_paper, *portable.inputs, *portable.limits]):
        steps = route(name, had, physics) if had >= known & {name} else {}
        steps = route(name, known, physics) or {} if steps is None else steps
        wanted, kept = {name}, dict[str, Rule]()
        for step, rule in reversed(steps.items()):
            if step in wanted and step not in known and _is_formula(rule):
                wanted, kept = wanted | {*rule.inputs}, {step: rule} | kept
        if portable.meaning(name):  # A typed name of one letter may mean anything.
            found |= {step: rule for step, rule in kept.items() if step not in found}
    return found


def add_state_entries(program: Program, portable: Portable) -> None:
    steps = definitions(portable)
    for entry in [own for own in program.functions.values() if own.about] if steps else ():
        needed = set(entry.arguments)
        for name, rule in reversed(steps.items()):
            needed |= {*rule.inputs} if name in needed else set()
        arguments = sorted(
            needed - steps.keys(),
            key=lambda n: (n in program.labels, STATE.index(n) if n in STATE else len(STATE), n),
        )
        about = f"As {entry.name}, from the state and the properties."
        function = replace(
            entry, name=entry.name + SUFFIX, arguments=arguments, about=about, body=[], results=[]
        )
        values = function.given
        for name, rule in steps.items():
            if name in needed:
                values[name] = function.define(name, traced(rule, values))
        names = (name.removeprefix(OWN) for name in entry.results)
        program.add(
            function.returns(**dict(zip(names, function.results_of(entry, values), strict=True)))
        )


def add_check(program: Program, portable: Portable) -> None:
    """Each entry against what corrfit gave at a few rows."""
    about = "Whether this file gives what corrfit gave at a few points."
    function = Function("check", [], about, is_test=True)
    passed = function.let("so_far", 1)
    for values, expected in portable.check_values():
        for name in ("predict", "band", f"predict{SUFFIX}"):
            entry = program.functions.get(name)
            is_known = entry and all(own.removeprefix(OWN) in expected for own in entry.results)
            if entry and is_known and values.keys() >= {*entry.arguments}:
                for result, found in zip(
                    entry.results, function.results_of(entry, values), strict=True
                ):
                    value, tolerance = expected[result.removeprefix(OWN)]
                    tolerance += NOTABLE_SHIFT * abs(value) * name.endswith(SUFFIX)
                    is_close = abs(found - float(f"{value:.7g}")) <= float(f"{tolerance:.2g}")
                    function.let("so_far", passed * is_close)
    if len(function.body) > 1:
        program.add(function.returns(passed=passed))
