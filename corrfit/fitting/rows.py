"""Getting from DATA and its options to the rows that a job will use."""

from collections.abc import Callable, Mapping
from typing import TypedDict, Unpack

import numpy as np

from corrfit.datasets.opening import Data, open_table
from corrfit.datasets.table import Table
from corrfit.errors import BadRows, InputError, Notice, UnreadableCells, listing, unknown_name
from corrfit.models.selection import select


class Reading(TypedDict, total=False):
    """How to read DATA. Each key mirrors the command's flag of the same name."""

    where: str | None
    set: Mapping[str, float | str] | None
    map: Mapping[str, str] | None
    uncertainty: Mapping[str, float | str] | None
    sheet: str | None
    decimal: str | None
    encoding: str | None
    skip_bad_rows: bool


def read_rows(data: Data, **reading: Unpack[Reading]) -> Table:
    for key in reading:
        if key not in Reading.__annotations__:
            raise TypeError(str(unknown_name("argument", key, Reading.__annotations__)))
    stated = {f"u({name})": value for name, value in (reading.get("uncertainty") or {}).items()}
    table = open_table(
        data,
        set={**(reading.get("set") or {}), **stated},
        map=reading.get("map"),
        sheet=reading.get("sheet"),
        decimal=reading.get("decimal"),
        encoding=reading.get("encoding"),
    )
    if condition := reading.get("where"):
        table, _ = on_usable_rows(
            table, lambda rows: select(rows, condition), reading.get("skip_bad_rows", False)
        )
    return table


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


def group_column(table: Table, group: str | None) -> str | None:
    """None takes the table's own group column, and "none" turns grouping off."""
    if group is None:
        return table.group
    if not isinstance(group, str):
        raise InputError(
            f"group takes one column's name, or 'none', not {group!r}. To group by two columns, "
            "join them into one."
        )
    return None if group.lower() == "none" else table.require(group, "--group")


def check_level(level: float, flag: str = "--level") -> None:
    if not 0 < level < 1:
        raise InputError(f"{flag} is a fraction between 0 and 1, such as 0.95, not {level}.")


def check_seed(seed: int) -> None:
    if not (isinstance(seed, int | np.integer) and 0 <= seed < 2**63):
        raise InputError(f"--seed is a whole number, 0 or more, not {seed}.")
