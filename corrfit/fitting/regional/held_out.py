"""A form's residuals on groups that it was not fitted to, without sampling it again.

Near its best fit a form is linear in its coefficients, so leaving out a set k of rows moves them by

    -(J'J - J_k'J_k + prior precision)^-1 J_k' e_k,

with J the weighted Jacobian and e the weighted residuals. For a power law this is exact.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from corrfit.arrays import Array
from corrfit.fitting.least_squares import Mode, inverse_root, unexplained
from corrfit.fitting.problem import Problem
from corrfit.models.error_model import ErrorModel

MOST_FOLDS = 16


def row_blocks(count: int, blocks: int) -> Array:
    """Stands in for groups where none is given: neighbouring rows are the likeliest to share."""
    return np.arange(count) * min(blocks, count) // count


@dataclass(frozen=True)
class HeldOut:
    # Each row's group and fold, numbered from 0. A group lies within one fold.
    groups: Array
    folds: Array
    residuals: Array
    # (row, coefficient) and (fold, coefficient): without a fold, residuals grow by their product.
    slopes: Array
    shifts: Array
    errors: ErrorModel
    # The error model's parameters, and each row's variance from stated uncertainty.
    scales: dict[str, float]
    known: Array

    @classmethod
    def of(cls, problem: Problem, mode: Mode, scales: dict[str, float]) -> "HeldOut":
        groups = row_blocks(len(problem), MOST_FOLDS)
        if problem.groups is not None and len(set(problem.groups)) > 1:
            groups = np.unique(problem.groups.astype(str), return_inverse=True)[1]
        # Dealing the groups out by size makes the folds about equal.
        places = np.argsort(np.argsort(-np.bincount(groups), kind="stable"))
        folds = (places % MOST_FOLDS)[groups]
        # The levels of a coefficient move together, so that a group keeps a level of its own.
        together = np.zeros((problem.size, len(problem.slots)))
        for place, slot in enumerate(problem.slots.values()):
            together[slot, place] = 1
        jacobian, prior = mode.jacobian @ together, together.T @ mode.prior_precision @ together
        shifts = np.zeros((folds.max() + 1, len(problem.slots)))
        for fold in range(len(shifts) if problem.size else 0):
            inside, others = folds == fold, jacobian[folds != fold]
            root = inverse_root(others.T @ others + prior)
            # At the mode the pulls of all the rows and of the priors sum to zero.
            shifts[fold] = root @ (root.T @ (jacobian[inside].T @ mode.residuals[inside]))
        known = problem.known_variance
        return cls(
            groups,
            folds,
            problem.residuals(mode.free),
            jacobian / mode.row_weights[:, None],
            shifts,
            problem.curve.errors,
            scales,
            np.zeros(len(problem)) if known is None else known,
        )

    def __len__(self) -> int:
        return len(self.residuals)

    def take(self, rows: Array) -> "HeldOut":
        by_row = ("groups", "folds", "residuals", "slopes", "known")
        return replace(self, **{name: getattr(self, name)[rows] for name in by_row})

    @cached_property
    def parts(self) -> list[Array]:
        """The rows of each fold."""
        return [np.flatnonzero(self.folds == fold) for fold in range(len(self.shifts))]

    @property
    def group_count(self) -> int:
        return len(np.unique(self.groups))

    @cached_property
    def unseen(self) -> Array:
        """Each row's residual under the form as fitted without that row's fold."""
        return self.residuals + np.sum(self.slopes * self.shifts[self.folds], axis=1)

    def scatter(self, residuals: Array, factors: Array | float = 1.0) -> float:
        """The typical scatter that suits `residuals`, if each row's is `factors` times that."""
        scaled, known, scales = residuals / factors, self.known / factors**2, dict(self.scales)
        for _ in range(8):
            trust = self.errors.robust_weights(scaled, scales, known)
            before = scales["scatter"]
            scales["scatter"] = max(unexplained(trust * scaled**2, known), 1e-150)
            if abs(before / scales["scatter"] - 1) < 0.005:
                break
        return scales["scatter"]

    def is_gain(self, gains: Array, least: float, confidence: float) -> bool:
        """Whether the rows' mean gain passes `least`, and what luck among groups would give."""
        count = self.group_count
        if count < 3 or not gains.mean() > least:
            return False
        surprises = np.bincount(self.groups, gains - gains.mean())
        error = np.sqrt(np.sum(surprises**2) * count / (count - 1))
        return bool(gains.sum() > special.stdtrit(count - 1, confidence) * error)
