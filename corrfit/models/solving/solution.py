"""A form's solution for one unknown, as a form of its own.

Solved with its balance, `Y = C fpX^m H^n` gives dT_sat from q and the fluid's properties. That is
an explicit form for dT_sat, and all that serves such a form serves this one.
"""

from collections.abc import Iterable
from dataclasses import replace

from corrfit.models.form import Form
from corrfit.physics.quantities import QUANTITIES, unit_of
from corrfit.physics.rules import PHYSICS, RULES

PROPERTIES = {name for name, rules in RULES.items() if rules and rules[0].uses_coolprop}
PROPERTIES -= {"P", "T_sat", "T_b"}


def solution(written: Form, unknown: str, reads: Iterable[str]) -> Form:
    """`reads` are the known quantities that the solving takes."""
    reads = list(reads)
    implied = {"is_heated", *["perimeter_per_flow"] * ({"G", "D"} <= {*reads})}
    # Ranges, the scatter and a correction follow these. Properties only restate them.
    inputs = {
        name: written.inputs.get(name, unit_of(name))
        for name in reads
        if name in written.inputs
        or not (name in PROPERTIES | implied or (name in QUANTITIES and QUANTITIES[name].is_text))
    }
    return replace(
        written,
        response=PHYSICS[str(written.physics)][0] if unknown == "T_w" else unknown,
        inputs=inputs,
        relation=written,
        record=written.record | {"solve_for": unknown, "solved_from": reads},
    )
