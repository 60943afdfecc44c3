"""An equation that a search found, as an ordinary form's record."""

import ast
from dataclasses import dataclass
from functools import reduce
from typing import Any

from corrfit.discovery.coordinates import Coordinate
from corrfit.discovery.terms import CURVATURE, TRANSITION, Equation
from corrfit.models.form import Form
from corrfit.models.priors import Prior, Support
from corrfit.models.rewriting import number, value_of
from corrfit.physics.quantities import QUANTITIES
from corrfit.tables.headers import unused_name

FOUND = "discovered"


def _times(parts: list[ast.expr]) -> ast.expr:
    return reduce(lambda left, right: ast.BinOp(left, ast.Mult(), right), parts)


def supports(equation: Equation, of_form: list[Support]) -> list[Support]:
    """What takes each of the equation's values to its coefficient."""
    found = list(of_form)
    for term in equation.terms:
        is_positive = (
            [False, True, *[False] * len(term.places)]
            if term.kind == TRANSITION
            else [not term.places]
        )
        found += [Support(0.0) if own else Support() for own in is_positive]
    return found


@dataclass(frozen=True)
class Writer:
    # With any published or held values put in, and the priors that the search had for the rest.
    form: Form
    priors: dict[str, Prior]
    coordinates: list[Coordinate]
    units: dict[str, str]
    # The table's own names, which no coefficient may take.
    taken: frozenset[str]

    @property
    def of_form(self) -> list[Support]:
        return [self.priors[name].support for name in self.form.coefficients]

    def record(self, equation: Equation) -> dict[str, Any]:
        """The numbers inside a transition are `held`. That leaves the factors linear on logs."""
        form, names = self.form, [*self.form.coefficients]
        taken = {*self.taken, *QUANTITIES, *form.inputs, *form.terms, form.response}
        numbers = [
            float(f"{own.constrain(v):.10g}")
            for own, v in zip(supports(equation, self.of_form), equation.values, strict=True)
        ]
        entries: dict[str, Any] = {n: form.record["coefficients"][n] for n in names}
        values = dict(zip(names, numbers, strict=False))

        def coefficient(name: str, value: float, meaning: str, is_held: bool = False) -> ast.expr:
            name = unused_name(name, {*taken, *values})
            values[name], size = value, max(abs(value), 1.0)
            prior = (
                f"LogNormal(log({value:.2g}), 5)"
                if meaning == "multiplier"
                else f"Normal(0, {5 * size:.1g})"
            )
            entries[name] = {"held": value} if is_held else {"prior": prior}
            entries[name]["meaning"] = meaning
            return ast.Name(name)

        first, powers, factors = [], [], dict[str, ast.expr]()
        for term, slot in sorted(
            zip(equation.terms, equation.slots, strict=True),
            key=lambda pair: (
                pair[0].kind == CURVATURE,
                len(pair[0].places) if pair[0].kind != TRANSITION else 9,
                pair[0].places,
            ),
        ):
            own, (value, *inner) = [self.coordinates[j] for j in term.places], numbers[slot]
            if not own:
                first.append(coefficient("C", value, "multiplier"))
                continue
            if len(own) == 1 and term.kind != TRANSITION:
                meaning = f"exponent of {own[0].name}"
                powers.append(own[0].power(coefficient(f"a_{own[0].label}", value, meaning)))
                continue
            factor, k = unused_name(f"F_{len(factors) + 1}", taken), len(factors) + 1
            if term.kind == CURVATURE:
                bend = coefficient(
                    f"b_{k}", value, f"change of {own[0].name}'s exponent with {own[1].name}"
                )
                factors[factor] = own[0].power(_times([bend, own[1].tree]))
                continue
            parts = [coefficient(f"c_{k}", inner[0], f"position of the transition {factor}", True)]
            parts += [
                one.power(
                    coefficient(
                        f"p_{k}_{one.label}", slope, f"exponent of {one.name} in {factor}", True
                    )
                )
                for one, slope in zip(own, inner[1:], strict=True)
            ]
            strength = coefficient(f"n_{k}", value, f"strength of the transition {factor}")
            factors[factor] = ast.BinOp(
                ast.BinOp(number(1), ast.Add(), _times(parts)), ast.Pow(), strength
            )
        base = [] if value_of(form.equation) == 1 else factors_of(form.equation)
        whole = _times([*first, *base, *powers, *map(ast.Name, factors)])
        read = {self.coordinates[j].name for term in equation.terms for j in term.places}
        kept = {
            k: v for k, v in form.record.items() if k in ("physics", "unit", "defined", "typed")
        }
        return kept | {
            "equation": f"{form.response} = {ast.unparse(whole)}",
            "inputs": form.inputs | {n: unit for n, unit in self.units.items() if n in read},
            "terms": {name: ast.unparse(tree) for name, tree in (form.terms | factors).items()},
            "implicit": {n: v for n, v in form.implicit.items() if n in form.terms},
            "coefficients": entries,
            "sets": {FOUND: {"source": "the search's own values", "values": values}},
        }


def factors_of(tree: ast.expr) -> list[ast.expr]:
    """So that a product prints with no brackets."""
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Mult):
        return [*factors_of(tree.left), tree.right]
    return [tree]
