"""Coefficients that rest on a few pieces of hardware, however many runs each has."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from corrfit.arrays import Array, Arrays
from corrfit.errors import Notice, listing
from corrfit.fitting.least_squares import Mode
from corrfit.fitting.problem import Problem
from corrfit.physics.outcomes import CONDITIONS, GEOMETRY
from corrfit.physics.quantities import QUANTITIES
from corrfit.tables.channels.runs import REST
from corrfit.tables.derive import Quantities

MOST_VALUES = 6
# Of a coefficient's effect, the share that must lie between the input's values.
BETWEEN = 0.5
SAMPLED_ROWS = 2000


def _describes_hardware(name: str, codes: Array, groups: Array | None) -> bool:
    """An operating condition is set afresh in each run, and so is tested by every run."""
    if name in CONDITIONS or not 2 <= codes.max() + 1 <= min(MOST_VALUES, len(codes) / 3):
        return False
    if groups is None:
        return name in GEOMETRY or name not in QUANTITIES
    count = len(set(groups))
    return codes.max() + 1 < count == len(set(zip(groups, codes.tolist(), strict=True)))


def _slopes(problem: Problem, mode: Mode, inputs: Arrays) -> Array:
    """In a fit to end pressures they are the friction's, whose share differs from run to run."""
    curve = problem.curve
    problem = replace(problem, features=curve.features(inputs))
    slopes = problem.jacobian(mode.free)
    if not curve.form.is_summed:
        return slopes
    drop = curve.from_scale(problem.locations(mode.free[None])[:, 0])
    return slopes * ((drop if curve.on_logs else 1) / (drop - inputs[REST]))[:, None]


def few_settings(problem: Problem, mode: Mode, quantities: Quantities) -> Iterator[Notice]:
    curve, rows = problem.curve, problem.even_rows(SAMPLED_ROWS)
    for name in curve.form.inputs:
        values, codes = np.unique(quantities.values[name], return_inverse=True)
        if not problem.size or not _describes_hardware(name, codes, problem.groups):
            continue
        inputs = {n: own[rows] for n, own in curve.inputs(quantities).items()}
        as_measured, at_one_value = (
            _slopes(problem.take(rows), mode, given)
            for given in (inputs, inputs | {name: np.full(len(rows), values[-1])})
        )
        resting = []
        for coefficient, slot in problem.slots.items():
            effect, without = (j[:, slot].sum(axis=1) for j in (as_measured, at_one_value))
            means = np.bincount(codes[rows], effect) / np.maximum(np.bincount(codes[rows]), 1)
            least = max(BETWEEN * effect.var(), 1e-12 * np.mean(effect**2))
            if min(means[codes[rows]].var(), (effect - without).var()) > least:
                resting.append(coefficient)
        if resting:
            one = len(resting) == 1
            yield Notice(
                "few-groups",
                f"{listing(resting)} rest{'s' if one else ''} on only {len(values)} distinct "
                f"values of {name} ({listing(f'{v:.3g}' for v in values)}). Whatever else differs "
                f"between those pieces of hardware is put down to {name}, so "
                f"{'its interval' if one else 'their intervals'} and the bands hold for those "
                "pieces, and may be far too narrow for another.",
            )
