"""The curve of a form that is solved inside the model.

Each row is solved in full once, at the `anchor` coefficients. Its features are those of the
equation at that root and a step to either side, from which `expression.ROOT_STEP` finds the root
of any nearby coefficients, to third order in its logarithm. If the equation is a power law in the
unknown, that is exact.
"""

import ast
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from corrfit.arrays import Array, Arrays
from corrfit.errors import InputError
from corrfit.models import expression as ex
from corrfit.models.binding import bound, physics_for_solving
from corrfit.models.curve import CORRECTION, Curve
from corrfit.models.error_model import ERROR_MODELS
from corrfit.models.form import Form
from corrfit.models.priors import Prior
from corrfit.models.rewriting import Lowered
from corrfit.models.solving.balances import Balance, inner_balance, is_burnout, wall_balance
from corrfit.models.solving.solution import solution
from corrfit.models.solving.trials import Trials
from corrfit.physics.quantities import unit_of
from corrfit.physics.rules import PHYSICS
from corrfit.tables.derive import Quantities
from corrfit.tables.shifted import Shifted
from corrfit.tables.table import Table

# The features that hold the log of the root, the step in it, and the demanded response.
ROOT, WIDTH, DEMANDED = "_root", "_width", "_demanded"
SIDES = {"_below": -1.0, "_at": 0.0, "_above": 1.0}
WIDTHS = (1e-2, 1e-3, 1e-4)
BLOCK_ROWS = 5000


@dataclass(frozen=True)
class SolvedCurve(Curve):
    # Named as in a fit's summary. With none, each row starts from its measured value.
    anchor: Mapping[str, float] | None = None
    # The column of each coefficient that varies.
    varying: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def equation(self) -> Curve:
        return Curve(self.form.written, positive=self.positive)

    @property
    def balance(self) -> Balance:
        return inner_balance(self.form)

    @property
    def unit(self) -> str:
        return unit_of(self.form.response)

    @cached_property
    def reads(self) -> list[str]:
        return list(dict.fromkeys([*self.names, *self.form.record["solved_from"]]))

    def trials(self, inputs: Mapping[str, Array]) -> Trials:
        return Trials.of_values(
            self.equation, self.balance, inputs, self.form.record["solved_from"]
        )

    @cached_property
    def moving(self) -> set[str]:
        return self.trials(dict.fromkeys([*self.reads, ROOT], np.zeros(0))).moving

    @cached_property
    def is_proportional(self) -> bool:
        """Whether only the response moves, and as a power of the unknown."""
        powers = {"h", "Nu", "Y", "Bo", "q", *(difference for difference, _ in PHYSICS.values())}
        written = self.form.written
        return written.response in powers and self.moving.isdisjoint(written.inputs)

    @cached_property
    def lowered(self) -> Lowered:
        own = self.equation.lowered

        def gap(side: str) -> ast.expr:
            moved = {name: ast.Name(name + side) for name in own.features}
            return ast.BinOp(ast.Name(DEMANDED + side), ast.Sub(), ex.substitute(own.model, moved))

        if self.is_proportional:  # So that a power law stays linear, and is sampled as one.
            rising = ast.USub() if self.balance.rising else ast.UAdd()
            model: ast.expr = ast.BinOp(ast.Name(ROOT), ast.Add(), ast.UnaryOp(rising, gap("_at")))
            sides = ["_at"]
        else:
            step = ex.call(ex.ROOT_STEP, *map(gap, sides := list(SIDES)))
            model = ast.BinOp(
                ast.Name(ROOT), ast.Add(), ast.BinOp(ast.Name(WIDTH), ast.Mult(), step)
            )
        trees = own.features | {DEMANDED: ex.call("log", self.form.written.response_tree)}
        features = {
            name + side: ex.call(side[1:], tree) for name, tree in trees.items() for side in sides
        }
        features |= {n: ast.Name(n[1:]) for n in (ROOT, WIDTH) if n in ex.names(model)}
        return Lowered(model if self.on_logs else ex.call("exp", model), features)

    def settings(self, labels: Mapping[str, Array]) -> Arrays:
        """Each row's own anchor, for a coefficient that varies."""
        found: Arrays = {}
        for name, column in self.varying.items() if self.anchor else ():
            assert self.anchor
            levels = {key.casefold(): value for key, value in self.anchor.items()}
            if column in labels:
                keys = (f"{name}[{label}]".casefold() for label in labels[column])
                found[name] = np.array([levels.get(key, self.anchor[name]) for key in keys])
        return found

    @property
    def label_columns(self) -> list[str]:
        return list(self.varying.values())

    def inputs(self, quantities: Quantities | Shifted) -> Arrays:
        found = super().inputs(quantities)
        if self.anchor is None:
            found[ROOT] = np.log(quantities.get(self.form.response, False))
        return found

    def checked_features(self, quantities: Quantities) -> Arrays:
        """A row with no solution has no features, and is flagged where it is predicted."""
        inputs = self.inputs(quantities)
        self.check_finite(quantities)
        return self.features(inputs)

    def check_finite(self, quantities: Quantities, ignoring: Collection[str] = ()) -> None:
        self.equation.check_finite(quantities, {*ignoring, *self.moving})

    def features(self, inputs: Mapping[str, Array]) -> Arrays:
        """If `inputs` hold a `ROOT`, it stands in for the anchor's."""
        shape = np.broadcast_shapes(*map(np.shape, inputs.values()))
        flat = {name: np.broadcast_to(values, shape).ravel() for name, values in inputs.items()}
        blocks = [
            self._features({name: values[at : at + BLOCK_ROWS] for name, values in flat.items()})
            for at in range(0, max(int(np.prod(shape)), 1), BLOCK_ROWS)
        ]
        found = {n: np.concatenate([own[n] for own in blocks]).reshape(shape) for n in blocks[0]}
        return found | ({CORRECTION: self.correction(inputs)} if self.correction else {})

    def _root(self, trials: Trials, inputs: Arrays) -> Array:
        if ROOT in inputs:
            return inputs[ROOT]
        if self.is_proportional:
            return np.zeros(len(trials))
        return np.log(trials.root(self._anchors(inputs)))

    def _anchors(self, inputs: Mapping[str, Array]) -> Arrays:
        assert self.anchor is not None
        return {
            n: np.reshape(inputs.get(n, self.anchor[n]), (-1, 1)) for n in self.form.coefficients
        }

    def has_other_roots(self, inputs: Mapping[str, Array]) -> Array | bool:
        if self.is_proportional:
            return False
        return self.trials(inputs).root_counts(self._anchors(inputs)) > 1

    def _features(self, inputs: Arrays) -> Arrays:
        trials = self.trials(inputs)
        root = self._root(trials, inputs)
        found = {name: np.full(len(root), np.nan) for name in self.lowered.features}
        rows = np.flatnonzero(np.isfinite(root))
        # Near the edge of the equation's domain the step shrinks. A start past it moves back.
        retreats = 0.02 * 2.0 ** np.arange(6) if ROOT in inputs else ()
        for width, back in [*((w, 0.0) for w in WIDTHS), *((WIDTHS[0], r) for r in retreats)]:
            centre = root[rows, None] - back
            sweep = trials.at(rows, np.exp(centre + width * np.array([*SIDES.values()])))
            own = {ROOT: centre[:, 0], WIDTH: np.full(len(rows), width)}
            for name, values in (sweep.features | {DEMANDED: sweep.demanded}).items():
                wide = np.broadcast_to(values, (len(rows), len(SIDES)))
                own |= {name + side: wide[:, place] for place, side in enumerate(SIDES)}
            is_found = np.all([np.isfinite(own[name]) for name in found], axis=0)
            for name, values in found.items():
                values[rows[is_found]] = own[name][is_found]
            if not (rows := rows[~is_found]).size:
                break
        return found

    def response(self, inputs: Mapping[str, Array], coefficients: Mapping[str, Array]) -> Array:
        alone = replace(self, correction=None)
        return self.from_scale(alone.location(alone.features(inputs), coefficients))

    def at_solution(self, inputs: Mapping[str, Array], solved: Array) -> Arrays:
        """All that the equation reads, where the unknown is `solved`."""
        values = self.trials(inputs).values(slice(None), solved[:, None])
        return {name: np.broadcast_to(v, (len(solved), 1))[:, 0] for name, v in values.items()}


def curve_of(
    form: Form,
    fixed: Mapping[str, float],
    errors: str,
    priors: Mapping[str, Prior],
    anchor: Mapping[str, float] | None = None,
    varying: Mapping[str, str] | None = None,
) -> Curve:
    positive = frozenset(name for name, prior in priors.items() if prior.support.lower >= 0)
    parts = form.with_fixed(fixed), ERROR_MODELS[errors], positive
    if form.relation is None:
        return Curve(*parts)
    return SolvedCurve(*parts, anchor=anchor, varying=varying or {})


def for_question(form: Form, unknown: str | None, table: Table, fixed: Mapping[str, float]) -> Form:
    """The form as it is to be fitted: solved for `unknown`, or for what its own file says."""
    if not (unknown := unknown or form.solve_for):
        return form
    record = {key: value for key, value in form.record.items() if key != "solved_from"}
    form = replace(form.written, record=record)
    if not (unknown == "q" and is_burnout(form)):
        wall_balance(unknown, form, table)
        named = [kind for kind, (difference, _) in PHYSICS.items() if difference == unknown]
        if named and form.physics not in (None, named[0]):
            raise InputError(
                f"{form.name} is a {form.physics} form, so its wall is measured by "
                f"{PHYSICS[str(form.physics)][0]}, not {unknown}. Solve for that, or for T_w."
            )
        physics = named[0] if named else physics_for_solving(form, table, unknown)
        form = replace(form, record=form.record | {"physics": physics})
    active = form.with_fixed(fixed)
    unplanned = solution(active, unknown, ["is_heated"] * (form.physics == "single-phase"))
    balance, rows = inner_balance(unplanned), bound(table, unplanned)
    reads = Trials.planned(Curve(active), balance, Quantities(balance.hide(rows)))
    solved = solution(form, unknown, reads)
    if SolvedCurve(solved.with_fixed(fixed)).moving.isdisjoint(
        [*active.inputs, *active.response_reads]
    ):
        raise InputError(
            f"Nothing in {form.name} changes with {unknown}, so it cannot be solved for that."
        )
    return solved
