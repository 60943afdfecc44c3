"""A form's equation as a function, and its solution if it was fitted for one."""

import ast
from typing import Any

import numpy as np

from corrfit.errors import InputError, listing
from corrfit.export.program.statements import OWN, Function, Let, Program, Statement, named
from corrfit.export.program.symbolic import NotArithmetic, Symbolic, where
from corrfit.models import expression as ex
from corrfit.models.curve import Curve
from corrfit.models.form import Form
from corrfit.models.rewriting import number
from corrfit.models.solving.curve import SolvedCurve
from corrfit.models.solving.trials import GRID_POINTS
from corrfit.physics.rules import Rule

# The logarithm of the unknown, the step in it, and the halvings of a cell that come within that.
ROOT, WIDTH, HALVINGS = OWN + "log_root", 1e-3, 12
_MARGIN, _LEAST = OWN + "margin", 1e-30


def traced(rule: Rule, values: dict[str, Any]) -> Symbolic:
    """Raises `NotArithmetic` for a rule that is more than a formula."""
    if rule.uses_coolprop:
        raise NotArithmetic(rule.name)
    try:
        found = rule.compute(*(values[name] for name in rule.inputs))
    except (AttributeError, TypeError) as error:
        raise NotArithmetic(rule.name) from error
    if not isinstance(found, Symbolic):
        raise NotArithmetic(rule.name)
    return found


def _value(function: Function, form: Form, values: dict[str, Any]) -> Any:
    for name, term in form.terms.items():
        if name in form.implicit:
            values[name] = function.define(name, form.implicit[name])
            with function.repeating(ex.FIXED_POINT_STEPS):
                function.define(name, ex.evaluate(term, values))
        else:
            values[name] = function.define(name, ex.evaluate(term, values))
    return ex.evaluate(form.equation, values)


def _gap(function: Function, curve: SolvedCurve, unknown: Any) -> Any:
    """The response that the balance demands over the one that the equation gives, on logs."""
    values, written = function.given, curve.form.written
    moved = curve.balance.trial(values, unknown)
    values |= {name: function.define(name, value) for name, value in moved.items()}
    for name, rule in curve.trials(dict.fromkeys(curve.reads, np.zeros(0))).steps.items():
        try:
            values[name] = function.define(name, traced(rule, values))
        except NotArithmetic:
            raise InputError(
                f"{curve.form.name} is solved for {curve.form.response}, and must look {name} up "
                f"at each trial value of {listing(rule.inputs)}. A file that stands alone cannot. "
                "Export --to latex, or fit a form that takes no property at the wall."
            ) from None
    demanded = ex.evaluate(written.response_tree, values)
    return np.log(demanded) - np.log(_value(function, written, values))


def _guarded(body: list[Statement], moving: set[str]) -> list[Statement]:
    """Some languages stop at the root of a negative number. `_MARGIN` notes one instead."""
    found: list[Statement] = []

    def guarded(node: ast.expr) -> ast.expr:
        parts = [guarded(child) for child in ex.children(node)]
        is_power = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow)
        is_whole = is_power and isinstance(getattr(parts[1], "value", None), float)
        is_whole = is_whole and getattr(parts[1], "value", 0.5) % 1 == 0
        is_at_risk = (is_power and not is_whole) or ex.called(node) in ("log", "log10", "sqrt")
        if is_at_risk and not moving.isdisjoint(ex.names(parts[0])):
            found.append(Let(_MARGIN, ex.call("min", ast.Name(_MARGIN), parts[0])))
            parts[0] = ex.call("max", parts[0], number(_LEAST))
        return ex.with_children(node, parts)

    for own in body:
        if isinstance(own, Let):
            moving |= {own.name} if moving.intersection(ex.names(own.value)) else set()
            own = Let(own.name, guarded(own.value))
        found.append(own)
    return found


def _root(gap: Function, limits: tuple[float, float]) -> Function:
    """The lowest: it steps up a grid until the gap changes sign, and then halves that cell."""
    root = Function("lowest_root", [name for name in gap.arguments if name != ROOT])

    def at(place: Any) -> Symbolic:
        return gap(root.given | {ROOT: place})

    first, last = np.log(limits)
    low, cell = root.let("low", first), root.let("cell", (last - first) / (GRID_POINTS - 1))
    at_low = root.let("gap_at_low", at(low))
    with root.repeating(GRID_POINTS - 1):
        further = root.let("gap_further", at(low + cell))
        moves = root.let("moves", where(abs(at_low) > 0, at_low * further, 1))
        root.let("low", where(moves > 0, low + cell, low))
        root.let("gap_at_low", where(moves > 0, further, at_low))
    with root.repeating(HALVINGS):
        root.let("cell", cell / 2)
        root.let("low", where(at_low * at(low + cell) > 0, low + cell, low))
    root.require(at(low - WIDTH) * at(low + WIDTH) < 0, "the equation has no solution here")
    return root.returns(found=low)


def add_equation(program: Program, curve: Curve) -> Function:
    """If it takes a `ROOT`, the program's `lowest_root` gives that."""
    arguments = [*curve.form.coefficients, *(n for n in curve.reads if n not in program.labels)]
    equation = Function("equation", arguments)
    if not isinstance(curve, SolvedCurve):
        return program.add(equation.returns(response=_value(equation, curve.form, equation.given)))
    if curve.is_proportional:
        at_one = _gap(equation, curve, 1.0)
        solved = np.exp(-at_one if curve.balance.rising else at_one)
        return program.add(equation.returns(response=solved))
    gap = Function("gap", [ROOT, *arguments])
    gap.let("difference", _gap(gap, curve, np.exp(named(ROOT))))
    gap.body = [Let(_MARGIN, number(1.0)), *_guarded(gap.body, {ROOT})]
    program.add(gap.returns(found=where(named(_MARGIN) > 0, named(OWN + "difference"), 0)))
    program.add(_root(gap, curve.balance.limits))
    equation.arguments = gap.arguments
    sides = {
        side: equation.let(side, gap(equation.given | {ROOT: named(ROOT) + step}))
        for side, step in (("below", -WIDTH), ("beside", 0.0), ("above", WIDTH))
    }
    step = ex.evaluate(ex.call(ex.ROOT_STEP, *map(ast.Name, sides)), sides)
    return program.add(equation.returns(response=np.exp(named(ROOT) + WIDTH * step)))
