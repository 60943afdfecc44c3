"""`corrfit.check`: how a table will be read for a form, with no sampling."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Unpack

import pandas as pd

from corrfit.datasets.opening import Data
from corrfit.errors import Notice
from corrfit.fitting.preparing import Options
from corrfit.fitting.progress import announce
from corrfit.fitting.refit import prepare
from corrfit.fitting.rows import Reading
from corrfit.fitting.shown import reporting
from corrfit.models.form import Form
from corrfit.models.lookup import FormSpec
from corrfit.physics.quantities import unit_of


@dataclass(repr=False)
class Check:
    form: Form
    rows: int
    group: str | None
    groups: int
    # A row a quantity: where it comes from, its SI unit, and its least, median and greatest value.
    quantities: pd.DataFrame
    unused: list[str]
    notes: list[str]
    warnings: list[Notice]

    def __repr__(self) -> str:
        return str(reporting("terminal").as_text(self))

    def to_dict(self) -> dict[str, Any]:
        """What `corrfit check --json` prints."""
        return {
            "equation": self.form.text,
            "coefficients": list(self.form.coefficients),
            "rows": self.rows,
            "group": self.group,
            "groups": self.groups,
            "quantities": self.quantities.to_dict("index"),
            "unused": self.unused,
            "warnings": [asdict(notice) for notice in self.warnings],
        }


def check(
    form: FormSpec,
    data: Data,
    *,
    fix: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    errors: str = "lognormal",
    group: str | None = None,
    **reading: Unpack[Reading],
) -> Check:
    """Read `data` as `fit` would, raising the same errors, and say what was made of it."""
    loaded, options, rows = prepare(
        form, data, Options(fix or {}, {}, start or {}, errors=errors), group, reading
    )
    table, described = rows.table, {}
    for name, source in rows.quantities.sources().items():
        values = pd.Series(rows.quantities.values[name])
        unit = table.conversion(name).unit if name in table else unit_of(name)
        if pd.api.types.is_numeric_dtype(values):
            described[name] = [source, unit, values.min(), values.median(), values.max()]
        else:
            described[name] = [f"{source}: {', '.join(values.unique()[:6])}", "", None, None, None]
    announce(table.notices)
    return Check(
        loaded,
        len(table),
        options.group,
        0 if rows.groups is None else len(set(rows.groups)),
        pd.DataFrame.from_dict(
            described, orient="index", columns=["source", "unit", "least", "median", "greatest"]
        ),
        [
            c.header
            for n, c in table.columns.items()
            if n not in described and n != options.group and not n.startswith("u(")
        ],
        list(table.notes),
        list(table.notices),
    )
