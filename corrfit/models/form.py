"""A correlation form: its equation, inputs, coefficients and published sets."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from corrfit.errors import InputError
from corrfit.models import expression as ex
from corrfit.models.priors import Prior
from corrfit.models.rewriting import fold, number, value_of

MAX_EXPANDED_NODES = 20_000


@dataclass(frozen=True)
class Coefficient:
    # None leaves the prior to be chosen from the coefficient's role and size.
    prior: Prior | None = None
    meaning: str = ""
    # The value in a published set that does not name it.
    default: float | None = None
    # The value at which a fit holds it, unless the user frees it.
    held: float | None = None


@dataclass(frozen=True)
class PublishedSet:
    source: str
    values: dict[str, float]
    range: dict[str, tuple[float, float]] = field(default_factory=dict)
    check: dict[str, Any] = field(default_factory=dict)
    # The fluids that it was made for; empty if it is meant for any.
    fluids: tuple[str, ...] = ()


@dataclass(frozen=True)
class Form:
    name: str
    response: str
    equation: ast.expr
    # The inputs' SI units, by name.
    inputs: dict[str, str]
    coefficients: dict[str, Coefficient]
    # Named sub-expressions, each after those that it uses.
    terms: dict[str, ast.expr] = field(default_factory=dict)
    # Terms that are defined through themselves, with the value that iteration starts from.
    implicit: dict[str, float] = field(default_factory=dict)
    sets: dict[str, PublishedSet] = field(default_factory=dict)
    # The set that `name@set` chose, if any.
    chosen: str | None = None
    # The record as plain data, which is all that a saved fit needs to rebuild the form.
    record: dict[str, Any] = field(default_factory=dict)
    # If this is a form's solution for `response`, that form. The equation is still its own.
    relation: "Form | None" = None
    # Inputs that the equation does not read, but that a search's factors may.
    offered: tuple[str, ...] = ()

    @property
    def written(self) -> "Form":
        """The form whose response and inputs the equation has."""
        return self.relation or self

    @property
    def solve_for(self) -> str | None:
        """The unknown that it was made for, if it serves only one."""
        return self.record.get("solve_for")

    @property
    def text(self) -> str:
        return f"{self.written.response} = {ast.unparse(self.equation)}"

    @property
    def is_typed(self) -> bool:
        return bool(self.record.get("typed"))

    @property
    def is_summed(self) -> bool:
        """Whether it is a form for f that `models.along` has summed over a run."""
        return "along" in self.record

    @property
    def physics(self) -> str | None:
        """`single-phase`, `boiling` or `condensing`, if that is settled."""
        return self.record.get("physics")

    @cached_property
    def response_tree(self) -> ast.expr:
        """How the response is made, if the user defined it; else just its name."""
        return (
            ex.parse(self.record["defined"], self.name)
            if "defined" in self.record and not self.relation
            else ast.Name(self.response)
        )

    @property
    def response_reads(self) -> list[str]:
        return ex.names(self.response_tree)

    @property
    def measured(self) -> list[str]:
        """The response and the inputs, by which a row is known again."""
        return [self.written.response, *self.written.inputs]

    def expand(self, node: ast.expr) -> ast.expr:
        """`node` with every term written out."""
        expanded: dict[str, ast.expr] = {}
        sizes: dict[str, int] = {}
        depths: dict[str, int] = {}

        def depth(part: ast.expr) -> int:
            own = depths.get(part.id, 0) if isinstance(part, ast.Name) else 0
            return max(own, 1 + max(map(depth, ex.children(part)), default=0))

        for name, term in [*self.terms.items(), ("", node)]:
            size = sum(sizes.get(getattr(n, "id", ""), 1) for n in ex.walk(term))
            sizes[name] = size * (ex.FIXED_POINT_STEPS if name in self.implicit else 1)
            depths[name] = depth(term)
            if sizes[name] > MAX_EXPANDED_NODES or depths[name] > ex.MAX_DEPTH:
                raise InputError(
                    f"{self.name}: with its terms written out, the equation is over the limit of "
                    f"{MAX_EXPANDED_NODES:,} parts or {ex.MAX_DEPTH} levels."
                )
            expanded[name] = ex.substitute(term, expanded)
            if name in self.implicit:
                expanded[name] = ex.call(
                    ex.FIXED_POINT, ast.Name(name), expanded[name], number(self.implicit[name])
                )
        return expanded[""]

    @cached_property
    def tree(self) -> ast.expr:
        return self.expand(self.equation)

    def with_fixed(self, fixed: Mapping[str, float]) -> "Form":
        """The form that is left once some coefficients are numbers."""
        constants, terms = dict(fixed), {}
        for name, term in self.terms.items():
            terms[name] = fold(term, constants)
            if (value := value_of(terms[name])) is not None:
                constants[name] = value
        equation = fold(self.equation, constants)
        used = set(ex.names(equation))
        for name in reversed(terms):
            if name in used:
                used |= set(ex.names(terms[name]))
        relation = self.relation and self.relation.with_fixed(fixed)
        used |= set(self.inputs if relation else self.offered)
        return replace(
            self,
            relation=relation,
            equation=equation,
            terms={name: term for name, term in terms.items() if name in used},
            inputs={name: unit for name, unit in self.inputs.items() if name in used},
            coefficients={name: c for name, c in self.coefficients.items() if name in used},
        )

    def published(self, name: str) -> dict[str, float]:
        """Every coefficient's value in a published set."""
        defaults = {n: c.default for n, c in self.coefficients.items() if c.default is not None}
        values = defaults | self.sets[name].values
        return {coefficient: values[coefficient] for coefficient in self.coefficients}

    def at_set(self, name: str) -> "Form":
        """The form with the coefficients of a published set put in."""
        return self.with_fixed(self.published(name))

    def evaluate(self, values: Mapping[str, Any]) -> np.ndarray:
        """The response, from inputs in SI and coefficients."""
        return np.asarray(ex.evaluate(self.tree, {n: np.asarray(v) for n, v in values.items()}))
