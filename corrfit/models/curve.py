"""A form made ready for many draws, on the scale where its errors are additive."""

import ast
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from corrfit.arrays import Array, Arrays
from corrfit.models import expression as ex
from corrfit.models.error_model import LOGNORMAL, ErrorModel
from corrfit.models.form import Form
from corrfit.models.rewriting import Lowered, factors, lower, powers
from corrfit.physics.quantities import QUANTITIES, unit_of
from corrfit.tables.derive import Quantities
from corrfit.tables.shifted import Shifted
from corrfit.tables.table import Table

# The feature that holds a learned correction. No name in an equation can look like it.
CORRECTION = "(correction)"


@dataclass(frozen=True)
class Curve:
    # With any fixed coefficients already put in.
    form: Form
    errors: ErrorModel = LOGNORMAL
    positive: frozenset[str] = frozenset()
    # What a fit has learned to add on the error scale, and what its residual model reads.
    correction: Callable[[Mapping[str, Array]], Array] | None = None
    also_reads: tuple[str, ...] = ()

    @property
    def on_logs(self) -> bool:
        return self.errors.on_logs

    @property
    def unit(self) -> str:
        return str(self.form.record.get("unit", unit_of(self.form.response)))

    @cached_property
    def lowered(self) -> Lowered:
        inputs = {n for n in self.form.inputs if n in QUANTITIES and QUANTITIES[n].is_positive}
        positive = self.positive if self.form.is_typed else self.positive | inputs
        return lower(self.form.tree, self.form.coefficients, positive, self.on_logs)

    def to_scale(self, response: Any) -> Array:
        return self.errors.to_scale(response)

    def from_scale(self, location: Any) -> Array:
        return self.errors.from_scale(location)

    @cached_property
    def names(self) -> list[str]:
        """What a prediction depends on: the form's inputs, then any others."""
        return list(dict.fromkeys([*self.form.inputs, *self.also_reads]))

    @cached_property
    def reads(self) -> list[str]:
        """`names`, and any fluid or property that the features need beside them."""
        return self.names

    @property
    def label_columns(self) -> list[str]:
        return []

    def settings(self, labels: Mapping[str, Array]) -> Arrays:
        """What the features take from those of the `label_columns` that some rows have."""
        return {}

    def settings_in(self, table: Table) -> Arrays:
        columns = (name for name in self.label_columns if name in table)
        return self.settings({name: table.filled_down(name).labels(name) for name in columns})

    def holds_to_domain(self, name: str) -> bool:
        # A typed equation's x or H may be anything, so it is not held to a known range.
        return name in self.form.inputs and not self.form.is_typed

    def inputs(self, quantities: Quantities | Shifted) -> Arrays:
        table = (quantities.base if isinstance(quantities, Shifted) else quantities).table
        found = {name: quantities.get(name, self.holds_to_domain(name)) for name in self.reads}
        return found | self.settings_in(table)

    def features(self, inputs: Mapping[str, Array]) -> Arrays:
        found = {name: ex.evaluate(tree, inputs) for name, tree in self.lowered.features.items()}
        if self.correction:
            found[CORRECTION] = self.correction(inputs)
        return found

    def location(self, features: Mapping[str, Array], coefficients: Mapping[str, Any]) -> Array:
        form = np.asarray(ex.evaluate(self.lowered.model, {**features, **coefficients}))
        return form + features[CORRECTION] if CORRECTION in features else form

    def response(self, inputs: Mapping[str, Array], coefficients: Mapping[str, Any]) -> Array:
        """The form's own, without any correction."""
        return self.form.evaluate({**inputs, **coefficients})

    def at_solution(self, inputs: Mapping[str, Array], solved: Array) -> Arrays:
        """All that the equation reads, where the response is `solved`."""
        return dict(inputs)

    def has_other_roots(self, inputs: Mapping[str, Array]) -> Array | bool:
        """Beside the lowest, which is the one that a solved curve gives."""
        return False

    def corrected(self, response: Array, inputs: Mapping[str, Array]) -> Array:
        """The form's own `response` at some rows, with the correction if there is one."""
        if self.correction is None:
            return response
        return self.from_scale(self.to_scale(response) + self.correction(inputs))

    def checked_features(self, quantities: Quantities) -> Arrays:
        """The features, or an error that names each row on which the equation has no value."""
        features = self.features(self.inputs(quantities))
        if not all(np.isfinite(values).all() for values in features.values()):
            self.check_finite(quantities)
        return features

    def check_finite(self, quantities: Quantities, ignoring: Collection[str] = ()) -> None:
        """Check the features, but for those that use an input in `ignoring`."""
        for feature in self.lowered.features.values():
            if set(ex.names(feature)).isdisjoint(ignoring):
                bad = ~np.isfinite(ex.evaluate(feature, quantities.values))
                if bad.any():
                    self._refuse(feature, bad, quantities)

    def _refuse(self, feature: ast.expr, bad: Array, quantities: Quantities) -> None:
        table, values = quantities.table, quantities.values
        culprit, why = feature, "has no finite value"
        needing_positive = [p.left for p in powers(feature)]
        needing_positive += [
            ex.children(n)[0]
            for n in ex.walk(feature)
            if ex.called(n) in ("log", "ln", "log10", "sqrt", ex.FLOORED_LOG)
        ]
        needing_positive += [part for whole in needing_positive for part in factors(whole)]
        for part in sorted(needing_positive, key=lambda node: len(ast.unparse(node))):
            if (
                ex.names(part)
                and set(ex.names(part)) <= set(values)
                and (ex.evaluate(part, values)[bad] <= 0).any()
            ):
                culprit, why = part, "must be positive, since it stands under a power or logarithm"
                break
        origins = dict.fromkeys(o for name in ex.names(culprit) for o in quantities.origins(name))
        shown = dict.fromkeys([*(n for n in ex.names(culprit) if n in values), *origins])
        text = ast.unparse(culprit)
        subject = text if len(text) < 60 else "the equation"
        causes = {
            int(at): f"{subject} {why} ({quantities.describe_row(shown, int(at))})"
            for at in np.flatnonzero(bad)
        }
        raise table.bad_rows(next(iter(origins)) if len(origins) == 1 else None, causes)

    def checked_response(self, quantities: Quantities) -> Array:
        name = self.form.response
        response = quantities.get(name, check_domain=False)
        bad = ~np.isfinite(self.to_scale(response))
        if bad.any():
            why = "must be positive for errors on logs (a fit with --errors normal allows any sign)"
            raise quantities.table.bad_rows(
                name, {int(at): f"{name} = {response[at]:.6g} {why}" for at in np.flatnonzero(bad)}
            )
        return response
