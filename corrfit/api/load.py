"""`corrfit.load`: a fit file, a shipped fit or a published set."""

import os
from pathlib import Path
from typing import Any

from corrfit.api.published import Published
from corrfit.api.results import Comparison, Fit, Stack
from corrfit.files import PathLike
from corrfit.fitting.record import FitRecord, field_values
from corrfit.models import catalogue
from corrfit.models.lookup import load_form
from corrfit.physics import library
from corrfit.prediction.stack import StackRecord


def load(source: PathLike) -> Any:
    """Open what `save` wrote (a `Fit`, `Stack` or `Comparison`), or `name@set`, without PyMC.

    `name@set` or a library function such as `ht.Shah` gives a `Published`, or a `Fit` where one
    ships with corrfit under that name.
    """
    text = os.fspath(source)
    if os.path.isfile(inside := os.path.join(text, "comparison.nc")):  # From `compare --out`.
        text = inside
    path = Path(text) if os.path.isfile(text) else catalogue.shipped_fits().get(text)
    if path is None and library.looks_like_one(text) and not text.endswith((".nc", ".toml")):
        return Published(load_form(text if "@" in text else f"{text}@{catalogue.AS_PUBLISHED}"))
    is_form = (
        "@" in Path(text).name
        or text.endswith(".toml")
        or catalogue.split_spec(text)[0] in catalogue.names()
    )
    if text.endswith(".toml") or (path is None and is_form and not text.endswith(".nc")):
        return Published(load_form(text))
    from corrfit.storage import netcdf

    record = netcdf.read(path or text)
    if isinstance(record, FitRecord):
        return Fit.of(record)
    if isinstance(record, StackRecord):
        return Stack(**field_values(record, fits=[Fit.of(fit) for fit in record.fits]))
    fits = {name: Fit.of(fit) for name, fit in record.fits.items()}
    return Comparison(**field_values(record, fits=fits))
