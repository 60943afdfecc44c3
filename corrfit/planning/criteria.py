"""What one more run is worth. Near its best fit a form is linear, with the Jacobian J.

For prediction, the truth is taken as the form plus a smooth error d(x), and a run is worth what it
takes off the expected squared error of the refitted form at the targets t:

    mean over t of E[(j_t A^-1 J' e - d(t))^2],    A = J'J + the priors' precision,

where e holds d, the runs' errors and the rows' own. With d = 0 that is the I-optimal design, which
runs to the corners, where a wrong form is most wrong. Box, G. E. P. and Draper, N. R. (1959), "A
basis for the selection of a response surface design", J. Amer. Statist. Assoc. 54, 622-654.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from corrfit.arrays import Array, even_sample
from corrfit.uncertainty.domain import distances, matern

# The share of the residual variance that the form's own error holds, and its length in standard
# deviations of the inputs.
MISFIT, LENGTH = 0.75, 1.5
MOST_FITTED_ROWS, BLOCK_ROWS = 2000, 2000


@dataclass(frozen=True, eq=False)
class Runs:
    """Rows in runs. Their errors have the variance 1, of which a run shares `intraclass`."""

    jacobian: Array
    points: Array
    # Each row's run, from 0 and in order.
    numbers: Array
    intraclass: float

    @cached_property
    def _starts(self) -> Array:
        return np.flatnonzero(np.diff(self.numbers, prepend=-1))

    def sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self._starts, axis=0)

    def products(self, other: Array) -> Array:
        """(run, coefficient, column): J' `other` over each run's rows."""
        if len(self._starts) == len(self.numbers):
            return self.jacobian[:, :, None] * other[:, None, :]
        parts = zip(
            *(np.split(own, self._starts[1:]) for own in (self.jacobian, other)), strict=True
        )
        return np.array([slopes.T @ own for slopes, own in parts])

    @cached_property
    def grams(self) -> Array:
        return self.products(self.jacobian)

    @cached_property
    def _totals(self) -> Array:
        sums = self.sums(self.jacobian)
        return sums[:, :, None] * sums[:, None, :]

    @cached_property
    def noises(self) -> Array:
        """(run, coefficient, coefficient): the covariance of J'e."""
        return self.intraclass * self._totals + (1 - self.intraclass) * self.grams

    @cached_property
    def informations(self) -> Array:
        """The same for generalised least squares: J' Cov(e)^-1 J."""
        share, sizes = self.intraclass, np.bincount(self.numbers)[:, None, None]
        return (self.grams - self._totals * share / (1 - share + sizes * share)) / (1 - share)

    def smoothed(self, points: Array, rows: Array | slice = slice(None)) -> Array:
        """(point, coefficient): the sum over `rows` of k(point, row) j_row."""
        blocks = (points[at : at + BLOCK_ROWS] for at in range(0, len(points), BLOCK_ROWS))
        return np.vstack(
            [
                matern(distances(own, self.points[rows]) / LENGTH) @ self.jacobian[rows]
                for own in blocks
            ]
        )


class Criterion(Protocol):
    def costs(self) -> Array:
        """With each candidate added. Lower is better."""

    def add(self, run: int) -> None: ...


class PredictionError:
    def __init__(self, fitted: Runs, candidates: Runs, targets: Runs, prior: Array) -> None:
        self.candidates, count = candidates, len(targets.points)
        self.curvature = fitted.grams.sum(axis=0) + prior
        self.weights = targets.jacobian.T @ targets.jacobian / count
        sample = np.lexsort(fitted.points.T)[even_sample(len(fitted.points), MOST_FITTED_ROWS)]
        times, old = len(fitted.points) / len(sample), fitted.jacobian[sample]
        of_fitted = times**2 * old.T @ fitted.smoothed(fitted.points[sample], sample)
        # Cov(J'e), Cov(J'e, d) summed against the targets' slopes, and what each candidate adds.
        self.noise = MISFIT * of_fitted + (1 - MISFIT) * fitted.noises.sum(axis=0) + prior
        self.shared = MISFIT * times * old.T @ targets.smoothed(fitted.points[sample]) / count
        self.near = times * fitted.smoothed(candidates.points, sample)
        self.own_shared = MISFIT * candidates.products(targets.smoothed(candidates.points)) / count
        self.own_noise = (
            MISFIT * candidates.products(self._within_runs()) + (1 - MISFIT) * candidates.noises
        )

    def _within_runs(self) -> Array:
        runs = self.candidates
        if len(runs.grams) == len(runs.points):
            return runs.jacobian
        parts = np.split(np.arange(len(runs.points)), np.cumsum(np.bincount(runs.numbers))[:-1])
        return np.vstack([runs.smoothed(runs.points[rows], rows) for rows in parts])

    def _noises(self) -> Array:
        across = MISFIT * self.candidates.products(self.near)
        return self.noise + across + across.mT + self.own_noise

    def costs(self) -> Array:
        inverse = np.linalg.inv(self.curvature + self.candidates.grams)
        variance = np.sum((inverse @ self._noises()) * (inverse @ self.weights).mT, axis=(1, 2))
        return variance - 2 * np.sum(inverse * (self.shared + self.own_shared), axis=(1, 2))

    def add(self, run: int) -> None:
        runs = self.candidates
        self.noise, self.shared = self._noises()[run], self.shared + self.own_shared[run]
        self.curvature = self.curvature + runs.grams[run]
        self.near = self.near + runs.smoothed(runs.points, np.flatnonzero(runs.numbers == run))


class Separation:
    """How far the worst-separated pairs of forms stay apart, once each is refitted to the other.

    Each pair comes as fitted and candidate rows whose Jacobian is both forms', with their
    difference last. Atkinson, A. C. and Fedorov, V. V. (1975), "The design of experiments for
    discriminating between two rival models", Biometrika 62, 57-70.
    """

    def __init__(self, pairs: list[tuple[Runs, Runs]]) -> None:
        self.known = [fitted.informations.sum(axis=0) for fitted, _ in pairs]
        self.each = [candidates.informations for _, candidates in pairs]

    @staticmethod
    def _squares(information: Array) -> Array:
        curvature, score = information[..., :-1, :-1], information[..., :-1, -1:]
        curvature = curvature + 1e-6 * np.eye(curvature.shape[-1])
        taken = (score.mT @ np.linalg.solve(curvature, score))[..., 0, 0]
        return np.maximum(information[..., -1, -1] - taken, 0)

    def costs(self) -> Array:
        pairs = zip(self.known, self.each, strict=True)
        return -np.sum([np.log1p(self._squares(known + each)) for known, each in pairs], axis=0)

    def add(self, run: int) -> None:
        self.known = [known + each[run] for known, each in zip(self.known, self.each, strict=True)]

    @property
    def least(self) -> float:
        """Of the pairs' separations, in standard deviations."""
        return float(min(self._squares(known) for known in self.known) ** 0.5)
