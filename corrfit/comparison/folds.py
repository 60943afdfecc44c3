"""Which rows are held out together."""

import numpy as np

from corrfit.arrays import Array
from corrfit.errors import InputError

MOST_SINGLE_GROUPS = 40


DEFAULT_FOLDS = 10


def blocks_of_rows(rows: int) -> tuple[list[Array], str]:
    """For a table with no groups, where PSIS-LOO would miss what was tuned after sampling."""
    blocks = np.array_split(np.arange(rows), min(DEFAULT_FOLDS, rows))
    return blocks, f"holding out {len(blocks)} blocks of neighbouring rows in turn"


def split(
    groups: Array | None, count: int | None, seed: int, column: str | None
) -> tuple[list[Array], str]:
    """The rows of each fold, and the method in words. With no groups there are no folds."""
    if groups is None:
        if count is not None:
            raise InputError("--folds splits groups, so it needs --group.")
        return [], "leaving out one row at a time (PSIS-LOO)"
    labels, codes = np.unique(groups.astype(str), return_inverse=True)
    if len(labels) < 2:
        raise InputError(f"All rows share one {column}, so none can be held out. Use --group none.")
    if count is not None and count < 2:
        raise InputError(f"--folds must be at least 2, not {count}.")
    count = min(
        count or (len(labels) if len(labels) <= MOST_SINGLE_GROUPS else DEFAULT_FOLDS), len(labels)
    )
    fold_of = np.random.default_rng(seed).permutation(len(labels)) % count
    method = (
        f"holding out one {column} at a time ({count} folds)"
        if count == len(labels)
        else f"holding out whole groups ({len(labels)} values of {column} in {count} folds)"
    )
    return [np.flatnonzero(fold_of[codes] == fold) for fold in range(count)], method
