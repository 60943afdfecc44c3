"""What happens to every quantity when some are changed."""

import operator
from collections.abc import Mapping

import numpy as np

from corrfit.arrays import Array
from corrfit.errors import BadRows
from corrfit.physics import provenance
from corrfit.physics.rules import Rule
from corrfit.tables.derive import Quantities, apply_leniently
from corrfit.tables.usable import where_readable


class Shifted:
    """The same rows with some quantities changed, and all that is made from them following.

    A column of the table follows in proportion to its definition, so a printed Nu keeps the
    paper's conductivity. A quantity that the table cannot supply stands at 1. Where it does not
    cancel, as T_b does not from T_w - T_b, what is made from it is NaN.
    """

    def __init__(self, base: Quantities, changes: Mapping[str, Array]) -> None:
        self.base, self.changes = base, changes
        self._pairs: dict[str, tuple[Array, Array]] = {}

    def get(self, name: str, check_domain: bool = False) -> Array:
        return self.before_and_after(name)[1]

    def before_and_after(self, name: str) -> tuple[Array, Array]:
        if name not in self._pairs:
            known = self.base.has(name)
            before = self._unchanged(name) if known else np.ones(len(self.base.table))
            self._pairs[name] = before, self.changes.get(name, before)
            rule = None if name in self.changes else self._rule(name)
            if rule and (known or not rule.uses_coolprop):
                with np.errstate(all="ignore"):
                    self._pairs[name] = before, self._follow(name, rule, before)
        return self._pairs[name]

    def _unchanged(self, name: str) -> Array:
        try:
            return self.base.get(name, False)
        except BadRows:  # The job itself never needed it, so its rows are not at fault.
            return where_readable(self.base.table, [name])[name]

    def _follow(self, name: str, rule: Rule, before: Array) -> Array:
        olds, news = zip(*map(self.before_and_after, rule.inputs), strict=True)
        if all(old is new for old, new in zip(olds, news, strict=True)):
            return before
        new = apply_leniently(rule, news)
        if rule is self.base.steps.get(name):
            return new
        old = apply_leniently(rule, olds)
        if all(map(self.base.has, rule.inputs)):
            return before * new / old
        # Trying other stand-ins shows whether they cancel from the ratio, or from the difference.
        factors = [1 if self.base.has(n) else 1.7 + at for at, n in enumerate(rule.inputs)]
        other_old, other_new = (
            apply_leniently(rule, map(operator.mul, factors, values)) for values in (olds, news)
        )
        if np.allclose(new / old, other_new / other_old, rtol=1e-9, atol=0, equal_nan=True):
            return before * new / old
        if self.base.has(name) and np.allclose(new - old, other_new - other_old, rtol=1e-6, atol=0):
            return before + new - old
        return np.full(len(before), np.nan)

    def _rule(self, name: str) -> Rule | None:
        if rule := self.base.steps.get(name):
            # q = h dT fills a gap, but h was made from q: only h itself can move it.
            made_from_it = [n for n in rule.inputs if provenance.depends_on(n, [name])]
            if rule.is_definition or all(n in self.changes for n in made_from_it):
                return rule
        if name in self.base.table and self.base.table.columns[name].foreign:
            return None
        if not provenance.depends_on(name, self.changes):
            return None
        rules = [
            rule
            for rule in provenance.preferred_rules(name, self.base.columns, self.base.table.physics)
            if rule.is_definition
            and any(provenance.depends_on(n, self.changes) for n in rule.inputs)
        ]
        complete = [rule for rule in rules if all(map(self.base.has, rule.inputs))]
        return next(iter(complete + [r for r in rules if not r.uses_coolprop]), None)
