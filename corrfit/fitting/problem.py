"""The numbers that a fit works on, and the layout of its vector of free parameters."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from corrfit.arrays import Array, Arrays
from corrfit.models.curve import Curve
from corrfit.models.priors import Prior


@dataclass(frozen=True)
class Varying:
    """A coefficient with one value for each label of a column."""

    column: str
    by_row: Array

    @cached_property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(self.by_row))

    @cached_property
    def codes(self) -> Array:
        places = {label: place for place, label in enumerate(self.labels)}
        return np.array([places[label] for label in self.by_row])


@dataclass(frozen=True)
class Problem:
    """The free vector holds the coefficients (a slot for each level), then `nuisances`."""

    curve: Curve
    features: Arrays
    # On the error scale, as is all variance here.
    observed: Array
    # For the coefficients, `scatter`, `dof` and each `NAME_spread`.
    priors: dict[str, Prior]
    varying: dict[str, Varying] = field(default_factory=dict)
    groups: Array | None = None
    # A fixed `scatter` or `dof`.
    fixed: dict[str, float] = field(default_factory=dict)
    known_variance: Array | None = None
    # The part of it that a new measurement at exact inputs would still have.
    response_variance: float = 0.0
    # How much more uncertain the coefficients are for noise on the inputs.
    inflation: float = 1.0

    def __len__(self) -> int:
        return len(self.observed)

    def take(self, rows: Array) -> "Problem":
        return replace(
            self,
            features={name: values[rows] for name, values in self.features.items()},
            observed=self.observed[rows],
            varying={name: Varying(v.column, v.by_row[rows]) for name, v in self.varying.items()},
            groups=None if self.groups is None else self.groups[rows],
            known_variance=None if self.known_variance is None else self.known_variance[rows],
        )

    def sample_of_rows(self, most: int) -> "Problem":
        """An even sample that still holds every level, each first seen in the same order."""
        firsts = [np.unique(v.codes, return_index=True)[1] for v in self.varying.values()]
        even = np.linspace(0, len(self) - 1, min(most, len(self))).astype(int)
        return self.take(np.unique(np.concatenate([even, *firsts])))

    @cached_property
    def slots(self) -> dict[str, slice]:
        slots, start = {}, 0
        for name in self.curve.form.coefficients:
            width = len(self.varying[name].labels) if name in self.varying else 1
            slots[name], start = slice(start, start + width), start + width
        return slots

    @property
    def size(self) -> int:
        return sum(slot.stop - slot.start for slot in self.slots.values())

    @property
    def nuisances(self) -> list[str]:
        pooling = [f"{name}_{part}" for name in self.varying for part in ("offset", "spread")]
        errors = ["scatter", "dof"] if self.curve.errors == "student" else ["scatter"]
        return pooling + [name for name in errors if name not in self.fixed]

    @property
    def typical_size(self) -> float:
        """The size against which a residual is large or small."""
        return 1.0 if self.curve.on_logs else float(np.sqrt(np.mean(self.observed**2))) or 1.0

    def coefficients(self, free: Array) -> Arrays:
        """For free vectors (k, size), each coefficient as (1, k) or, if it varies, (rows, k)."""
        values = {}
        with np.errstate(all="ignore"):
            for name, slot in self.slots.items():
                value = self.priors[name].support.constrain(free[:, slot]).T
                values[name] = value[self.varying[name].codes] if name in self.varying else value
        return values

    def locations(self, free: Array) -> Array:
        columns = {name: values[:, None] for name, values in self.features.items()}
        located = self.curve.location(columns, self.coefficients(free))
        return np.broadcast_to(located, (len(self), len(free)))

    def residuals(self, free: Array) -> Array:
        return self.observed - self.locations(free[None])[:, 0]

    def jacobian(self, free: Array) -> Array:
        """By complex steps, which are exact whatever the size of a coefficient."""
        steps = self.locations(free + 1e-40j * np.eye(self.size)).imag / 1e-40
        return np.nan_to_num(steps, nan=0.0, posinf=0.0, neginf=0.0)

    def prior_equations(self, spreads: dict[str, float]) -> tuple[Array, Array]:
        """`A, b` such that `A @ free - b` is about standard normal under the priors."""
        matrix, target = np.zeros((self.size, self.size)), np.zeros(self.size)
        for name, slot in self.slots.items():
            centre, sd = self.priors[name].gaussian
            count = slot.stop - slot.start
            mean = np.full((count, count), 1 / count)
            pooled = (np.eye(count) - mean) / spreads.get(name, 1.0)
            matrix[slot, slot] = pooled + mean / (sd * np.sqrt(count))
            target[slot] = centre / (sd * np.sqrt(count))
        return matrix, target
