"""The factors that a search may add to a form. On logs they are terms in coordinates z:

    a z_j                                  x^a
    b z_j z_k                              x^(b ln y)
    n ln(1 + exp(c + p z_j + q z_k ...))   (1 + e^c x^p y^q ...)^n

The last is Churchill and Usagi's (1972) smooth passage from one power law to another.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from corrfit.arrays import Array

POWER, CURVATURE, TRANSITION = "power", "curvature", "transition"


def softplus(u: Array) -> Array:
    return np.maximum(u, 0) + np.log1p(np.exp(-abs(u)))


@dataclass(frozen=True)
class Term:
    """A transition's parameters are n, c, p, q ..."""

    kind: str
    places: tuple[int, ...]

    @property
    def size(self) -> int:
        return 2 + len(self.places) if self.kind == TRANSITION else 1


MULTIPLIER = Term(POWER, ())


@dataclass(frozen=True, eq=False)
class Equation:
    """`values` holds the form's own free coefficients, and then each term's."""

    terms: tuple[Term, ...]
    values: Array

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def slots(self) -> list[slice]:
        ends = len(self) - np.cumsum([0, *(term.size for term in reversed(self.terms))])[::-1]
        return [slice(int(a), int(b)) for a, b in zip(ends[:-1], ends[1:], strict=True)]

    @property
    def own(self) -> Array:
        """The form's coefficients."""
        return self.values[: self.slots[0].start if self.terms else len(self)]

    @property
    def linear(self) -> Array:
        """The places of all its values but those inside a transition."""
        return np.array([*range(len(self.own)), *(slot.start for slot in self.slots)], int)

    def at(self, values: Array) -> "Equation":
        return Equation(self.terms, values)

    def with_term(self, term: Term, values: list[float]) -> "Equation":
        return Equation((*self.terms, term), np.append(self.values, values))

    def without_term(self, place: int) -> "Equation":
        terms = self.terms[:place] + self.terms[place + 1 :]
        return Equation(terms, np.delete(self.values, self.slots[place]))

    def with_places(self, place: int, places: tuple[int, ...]) -> "Equation":
        """With other coordinates in one transition. A new one starts with no effect."""
        term, (n, c, *slopes) = self.terms[place], self.values[self.slots[place]]
        known = dict(zip(term.places, slopes, strict=True))
        values = [n, c, *(known.get(j, 0.0) for j in places)]
        return self.without_term(place).with_term(Term(TRANSITION, places), values)

    def logs(self, z: Array) -> Array:
        """The sum of the terms, for `z` as (coordinate, row)."""
        total = np.zeros(z.shape[1])
        for term, slot in zip(self.terms, self.slots, strict=True):
            values = self.values[slot]
            if term.kind == TRANSITION:
                total += values[0] * softplus(values[1] + values[2:] @ z[term.places,])
            else:
                total += values[0] * multiplied(z, term.places)
        return total

    def slopes(self, z: Array, out: Array) -> None:
        """Fills the terms' rows of the Jacobian `out`, which is (coefficient, row)."""
        for term, slot in zip(self.terms, self.slots, strict=True):
            if term.kind != TRANSITION:
                out[slot.start] = multiplied(z, term.places)
                continue
            values, own = self.values[slot], z[term.places,]
            u = values[1] + values[2:] @ own
            out[slot.start] = soft = softplus(u)
            out[slot.start + 1] = values[0] * np.exp(u - soft)
            out[slot.start + 2 : slot.stop] = out[slot.start + 1] * own


def multiplied(z: Array, places: tuple[int, ...]) -> Array | float:
    if not places:
        return 1.0
    return z[places[0]] if len(places) == 1 else z[places[0]] * z[places[1]]
