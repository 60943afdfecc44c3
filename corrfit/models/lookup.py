"""From FORM (a catalogue name, a TOML file or an equation) to a `Form`."""

import os
import re
from collections.abc import Collection
from pathlib import Path

from corrfit.errors import InputError
from corrfit.models import catalogue
from corrfit.models.binding import with_physics
from corrfit.models.form import Form
from corrfit.models.records import form_from_record
from corrfit.models.typed import typed_form
from corrfit.tables.derive import Quantities
from corrfit.tables.table import Table

FormSpec = str | os.PathLike[str] | Form


def is_equation(spec: str) -> bool:
    name = catalogue.split_spec(spec)[0]
    return "=" in spec and not (re.fullmatch(r"[\w-]+", name) or name.lower().endswith(".toml"))


def load_form(spec: FormSpec, table: Table | None = None, declared: Collection[str] = ()) -> Form:
    """`table` is what a typed equation's names are looked up in."""
    form = spec if isinstance(spec, Form) else _read(spec, table, declared)
    return form if table is None else with_physics(form, table)


def _read(spec: str | os.PathLike[str], table: Table | None, declared: Collection[str]) -> Form:
    text = os.fspath(spec).strip()
    if is_equation(text):
        if table is None:
            raise InputError(
                "A typed equation needs a table, to tell its columns from its coefficients."
            )
        return typed_form(text, table, declared)
    name, asked, chosen = catalogue.split_spec(text)
    from_file = name.lower().endswith(".toml")
    base = catalogue.read_record(Path(name)) if from_file else catalogue.record(name)

    def is_usable(option: catalogue.Record) -> bool:
        return table is None or all(map(Quantities(table).has, option.get("inputs", {})))

    try:
        record = catalogue.assemble(base, asked, chosen, is_usable)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    label = Path(name).name + text.removeprefix(name) if from_file else text
    return form_from_record(record | {"name": label}, name, chosen)
