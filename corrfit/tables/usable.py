"""Leaving out, and listing, the rows that a job cannot use."""

from collections.abc import Callable

import numpy as np

from corrfit.errors import BadRows, InputError, Notice, UnreadableCells, listing
from corrfit.tables.table import Table


def on_usable_rows[T](
    table: Table, build: Callable[[Table], T], skip: bool, *, form: str | None = None
) -> tuple[T, np.ndarray]:
    """`build(table)` and the positions of the rows it used, leaving out bad rows if `skip`.

    Naming a `form` also leaves out, unasked, readable rows that this form cannot take.
    """
    kept = np.arange(len(table))
    while True:
        rows = table.take(kept) if len(kept) < len(table) else table
        try:
            return build(rows), kept
        except BadRows as error:
            if not (skip or (form and not isinstance(error, UnreadableCells))):
                raise
            reason = " ".join(line.strip() for line in str(error).splitlines()[:2])
            if len(error.causes) == len(kept):
                raise InputError(f"No row can be used. {reason}") from None
            lost = list(error.causes)
            who = f"{form} cannot take" if form else "Left out"
            table.warn(
                Notice("rows-skipped", f"{who} rows {listing(rows.rows[lost], 50)}. {reason}")
            )
            kept = np.delete(kept, lost)
