"""Which rows are held out together. Only their numbers decide that, not labels or their order."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from corrfit.arrays import Array, Arrays, even_sample
from corrfit.uncertainty.domain import axes_of, coordinates, distances, spread_out

MOST_FOLDS = 40
# A gain counts for nothing up to what luck among the groups gives one time in ten, or up to this
# much in log density.
CONFIDENCE, LEAST_GAIN = 0.9, 2.0


def _neighbourhoods(inputs: Arrays, count: int) -> Array:
    """They stand in for groups, since rows with like inputs are the likeliest to share a run."""
    if not (axes := axes_of(inputs, sorted(inputs))):
        return np.zeros(count, dtype=int)
    points = coordinates(axes, inputs)
    return distances(points, spread_out(points, MOST_FOLDS, 0.0)[0]).argmin(axis=1)


@dataclass(frozen=True)
class Folds:
    # For each row, from 0: its group, its fold, and its place in order of size of the response.
    groups: Array
    numbers: Array
    ranks: Array

    @classmethod
    def of(
        cls, labels: Array | None, response: Array, inputs: Arrays, most: int = MOST_FOLDS
    ) -> "Folds":
        """A fold for each group, or `most` folds of whole groups, as equal as may be."""
        order = np.lexsort([*(inputs[name] for name in sorted(inputs)), response])
        if labels is None or len(set(labels)) < 2:
            labels = _neighbourhoods(inputs, len(response))
        _, firsts, codes, sizes = np.unique(labels[order].astype(str), True, True, True)
        ranks = np.argsort(order)
        groups = np.argsort(np.lexsort([firsts, -sizes]))[codes][ranks]
        dealt, totals = np.zeros(len(sizes), dtype=int), np.zeros(most)
        for group, size in enumerate(np.bincount(groups)):
            dealt[group] = totals.argmin()
            totals[dealt[group]] += size
        return cls(groups, dealt[groups], ranks)

    def __len__(self) -> int:
        return len(self.parts)

    @cached_property
    def parts(self) -> list[Array]:
        """The rows of each fold."""
        return [np.flatnonzero(self.numbers == fold) for fold in range(self.numbers.max() + 1)]

    @property
    def group_count(self) -> int:
        return len(np.unique(self.groups))

    def take(self, rows: Array) -> "Folds":
        return replace(
            self, groups=self.groups[rows], numbers=self.numbers[rows], ranks=self.ranks[rows]
        )

    def sample(self, most: int) -> Array:
        """About `most` rows. The largest groups are thinned first, and small ones stay whole."""
        sizes = np.bincount(self.groups)
        members = np.split(np.lexsort([self.ranks, self.groups]), np.cumsum(sizes)[:-1])
        limit = max(sum(np.minimum(sizes, n).sum() <= most for n in range(1, sizes.max() + 1)), 8)
        count = max(len(sizes) * most // np.minimum(sizes, limit).sum(), MOST_FOLDS)
        chosen = (members[group] for group in even_sample(len(sizes), count))
        return np.concatenate([rows[even_sample(len(rows), limit)] for rows in chosen])

    def total(self, values: Array) -> tuple[float, float]:
        """The sum over the rows, and its standard error over the groups."""
        count, surprises = self.group_count, np.bincount(self.groups, values - values.mean())
        return float(values.sum()), float(np.sqrt(np.sum(surprises**2) * count / max(count - 1, 1)))

    def shrinkage(self, gains: Array) -> float:
        """How much to keep of a term that gains this much log density in each held-out row.

        It is 1 - (margin / gain)^2, or 0: the non-negative garrote of Breiman (1995). So a term
        fades out as its evidence does, and one more row cannot make a band jump.
        """
        if (count := self.group_count) < 3:
            return 0.0
        error = self.total(gains)[1]
        margin = np.hypot(special.stdtrit(count - 1, CONFIDENCE) * error, LEAST_GAIN)
        return float(1 - (margin / gains.sum()) ** 2) if gains.sum() > margin else 0.0
