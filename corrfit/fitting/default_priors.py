"""Weak priors for whatever the form and the user leave open."""

import ast
from collections.abc import Mapping

import numpy as np

from corrfit.arrays import Array
from corrfit.fitting.problem import Problem
from corrfit.fitting.search import UNSET_SD
from corrfit.models import expression as ex
from corrfit.models.form import Form
from corrfit.models.priors import Prior, log_normal
from corrfit.models.rewriting import factors, names_in_exponents

DOF = Prior("Gamma", (2.0, 0.1))


def _bare_names(parts: list[ast.expr]) -> list[str]:
    return [part.id for part in parts if isinstance(part, ast.Name)]


def placeholders(form: Form, on_logs: bool, start: Mapping[str, float]) -> dict[str, Prior]:
    """Flat priors to search under. The multiplier of a positive response is positive."""
    parts = factors(form.tree)
    signless = all(
        isinstance(part, ast.Name)
        or set(ex.names(part)).isdisjoint(form.coefficients)
        or ex.called(part) == "exp"
        or (isinstance(part, ast.BinOp) and isinstance(part.op, ast.Pow))
        for part in parts
    )
    leading = _bare_names(parts) if on_logs and signless else []
    return {
        name: Prior(
            "LogNormal" if name in leading and start.get(name, 1) > 0 else "Normal", (0.0, UNSET_SD)
        )
        for name in form.coefficients
    }


def multipliers(form: Form, on_logs: bool) -> list[str]:
    """The coefficient that scales the whole form, or else those that scale its terms."""
    whole = [name for name in _bare_names(factors(form.tree)) if name in form.coefficients]
    return whole[:1] or [n for n in form.coefficients if n in _multipliers(form, on_logs)]


def _multipliers(form: Form, on_logs: bool) -> set[str]:
    """Coefficients that trade against an exponent along a line only when taken as logs."""
    found = set(_bare_names(factors(form.tree))) if on_logs else set()
    for node in ex.walk(form.tree):
        parts = factors(node)
        if any(
            not names_in_exponents(part).isdisjoint(form.coefficients)
            for part in parts
            if isinstance(part, ast.BinOp) and isinstance(part.op, ast.Pow)
        ):
            found |= set(_bare_names(parts))
    return found


def from_estimate(problem: Problem, free: Array) -> dict[str, Prior]:
    """Replace each placeholder by a prior far wider than the least-squares estimate's size."""
    form = problem.curve.form
    exponents = names_in_exponents(form.tree)
    scaling = _multipliers(form, problem.curve.on_logs)
    jacobian, residuals = problem.jacobian(free), problem.residuals(free)
    leverage = np.maximum(np.sqrt(np.mean(jacobian**2, axis=0)), 1e-100)
    unit = jacobian / leverage
    inverse = np.linalg.inv(unit.T @ unit + 1e-12 * len(problem) * np.eye(problem.size))
    errors = np.sqrt(np.mean(residuals**2) * abs(np.diag(inverse))) / leverage
    saturating = [
        n for n in ex.walk(problem.curve.lowered.model) if ex.called(n) in ("exp", "tanh")
    ]
    rates = {name for node in saturating for name in ex.names(node)} - exponents
    chosen = {}
    for name, slot in problem.slots.items():
        prior = problem.priors[name]
        if prior.gaussian[1] < UNSET_SD:
            continue
        at = slot.start
        estimate = float(
            prior.support.constrain(
                np.clip(free[at], -690, 690) if prior.kind == "LogNormal" else free[at]
            )
        )
        # The change that would move the curve by its own size.
        natural = problem.typical_size / leverage[at] if leverage[at] > 1e-50 else 1.0
        if prior.kind == "LogNormal" or (name in scaling and estimate > 0):
            # With a steep exponent, ln C is uncertain by many units though the curve is not.
            log_error = errors[at] / (1.0 if prior.kind == "LogNormal" else estimate)
            chosen[name] = log_normal(
                _rounded(estimate), _rounded(10 * max(log_error, 1) if log_error < 50 else 10)
            )
        elif name in rates and estimate > 3 * errors[at]:
            # Past some rate the curve stops changing, and a flat prior would pile up there.
            chosen[name] = log_normal(_rounded(estimate), 1.5)
        elif name in exponents and 0.01 < natural < 1000:
            identified = errors[at] < max(abs(estimate), 1.0)
            chosen[name] = Prior(
                "Normal", (0.0, max(5.0, _rounded(5 * abs(estimate) * identified)))
            )
        else:
            size = max(abs(estimate), min(3 * errors[at], natural), 1e-6 * natural)
            chosen[name] = Prior("Normal", (0.0, _rounded(10 * size)))
    return chosen


def _rounded(value: float) -> float:
    return float(f"{value:.1g}")


def for_scatter(estimate: float) -> Prior:
    return log_normal(_rounded(estimate), 2.0)


def for_spread(prior: Prior, estimate: float, is_exponent: bool) -> Prior:
    """For the sd between levels, on the free scale: typically 30%, or 0.15 for an exponent."""
    if prior.support.lower > -np.inf:
        return log_normal(0.3, 1.0)
    return log_normal(
        0.15 if is_exponent else _rounded(max(0.3 * abs(estimate), 0.01 * prior.gaussian[1])), 1.0
    )
