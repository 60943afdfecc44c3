"""Recognising rows that have been seen before, whatever their order, labels and units."""

import zlib
from collections.abc import Iterable

import numpy as np

from corrfit.arrays import Array
from corrfit.tables.log import aside
from corrfit.tables.table import Table
from corrfit.tables.usable import signed_values

SKETCHED = 64


def _keys(table: Table, names: Iterable[str]) -> Array:
    with aside():
        columns = [signed_values(table, name).astype(float) for name in sorted(names)]
    # The odd factor keeps numbers that were typed with few digits away from a rounding's edge.
    texts = (" ".join(f"{1.00123457 * v:.3e}" for v in row) for row in zip(*columns, strict=True))
    return np.array([zlib.crc32(text.encode()) for text in texts])


def sketch(table: Table, names: Iterable[str]) -> list[int]:
    """The smallest checksums of the rows: a fair sample of them that shows no number."""
    return np.unique(_keys(table, names))[:SKETCHED].tolist()


def has_rows_of(known: Iterable[int], table: Table, names: Iterable[str]) -> bool:
    return bool(np.isin(_keys(table, names), list(known)).any())
