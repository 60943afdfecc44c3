"""What a program is made of.

Its expressions are those of `models.expression`, with these further calls:

    same(label, "text")    row(TABLE, k)    at(TABLE, k)    times(vector, TABLE)
    least(vector)          total(vector)    quantile(vector, share)

Places count from 0. The last three take a vector by its name, and `times` stands alone.
"""

import ast
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from corrfit.arrays import Array
from corrfit.export.program.symbolic import Symbolic, applied, size_of, tree_of, where

# It starts each of the program's own names, and no name of a user's can.
OWN = "\0"


@dataclass(frozen=True)
class Let:
    name: str
    value: ast.expr
    size: int = 0


@dataclass(frozen=True)
class Repeat:
    count: int
    body: list["Statement"]


@dataclass(frozen=True)
class Require:
    """Unless `test` holds, the function has no result."""

    test: ast.expr
    message: str


@dataclass(frozen=True)
class Call:
    """Of a function with several results."""

    targets: list[str]
    function: str
    arguments: list[ast.expr]


Statement = Let | Repeat | Require | Call


def named(name: str, size: int = 0) -> Symbolic:
    return Symbolic(ast.Name(name), size)


def flattened(body: list[Statement]) -> Iterator[Statement]:
    for statement in body:
        yield from flattened(statement.body) if isinstance(statement, Repeat) else [statement]


@dataclass
class Function:
    name: str
    arguments: list[str]
    # Only a function that has these words is for users to call.
    about: str = ""
    is_test: bool = False
    body: list[Statement] = field(default_factory=list)
    results: list[str] = field(default_factory=list)

    @property
    def given(self) -> dict[str, Any]:
        return {name: named(name) for name in self.arguments}

    @property
    def sizes(self) -> dict[str, int]:
        """Of each name that it sets."""
        found: dict[str, int] = {}
        for own in flattened(self.body):
            if isinstance(own, Let):
                found[own.name] = own.size
            elif isinstance(own, Call):
                found |= dict.fromkeys(own.targets, 0)
        return found

    def define(self, name: str, value: Any) -> Symbolic:
        """Under a name of the user's."""
        self.body.append(Let(name, tree_of(value), size := size_of([value])))
        return named(name, size)

    def let(self, name: str, value: Any) -> Symbolic:
        return self.define(OWN + name, value)

    def require(self, test: Symbolic, message: str) -> None:
        self.body.append(Require(test.tree, message))

    def returns(self, **results: Any) -> "Function":
        for name, value in results.items():
            self.let(name, value)
            self.results.append(OWN + name)
        return self

    def results_of(self, other: "Function", values: dict[str, Any]) -> list[Symbolic]:
        if len(other.results) == 1:
            return [where(other(values), 1, 0) if other.is_test else other(values)]
        targets = [f"{name}_found" for name in other.results]
        self.body.append(Call(targets, other.name, [tree_of(values[n]) for n in other.arguments]))
        return [named(name) for name in targets]

    @contextmanager
    def repeating(self, count: int) -> Iterator[None]:
        outer, self.body = self.body, []
        yield
        self.body = [*outer, Repeat(count, self.body)]

    def __call__(self, values: dict[str, Any]) -> Symbolic:
        return applied(OWN + self.name, *(values[name] for name in self.arguments))


@dataclass
class Program:
    # The arguments that are text.
    labels: set[str]
    # Each after those that it calls.
    functions: dict[str, Function] = field(default_factory=dict)
    tables: dict[str, Array] = field(default_factory=dict)

    def add(self, function: Function) -> Function:
        self.functions[function.name] = function
        return function

    def _table(self, name: str, values: Iterable) -> tuple[Symbolic, int]:
        self.tables[OWN + name] = table = np.atleast_2d(np.asarray(values, float))
        return named(OWN + name), table.shape[1]

    def row(self, name: str, values: Iterable, place: Any = 0) -> Symbolic:
        table, width = self._table(name, values)
        return applied("row", table, place, size=width)

    def at(self, name: str, values: Iterable, place: Symbolic) -> Symbolic:
        return applied("at", self._table(name, values)[0], place)

    def times(self, vector: Symbolic, name: str, values: Array) -> Symbolic:
        table, width = self._table(name, values)
        return applied("times", vector, table, size=width)
