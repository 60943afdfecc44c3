"""`corrfit.load`: a fit file, a shipped fit or a published set."""

import os
from pathlib import Path
from typing import Any

from corrfit.files import PathLike
from corrfit.fitting.published import Published
from corrfit.models import shelf
from corrfit.models.lookup import load_form


def load(source: PathLike) -> Any:
    """Open what `save` wrote (a `Fit`, `Stack` or `Comparison`), or `name@set`, without PyMC.

    `name@set` gives a `Published`, or a `Fit` where one ships with corrfit under that name.
    """
    text = os.fspath(source)
    if os.path.isfile(inside := os.path.join(text, "comparison.nc")):  # From `compare --out`.
        text = inside
    path = Path(text) if os.path.isfile(text) else shelf.shipped_fits().get(text)
    is_form = (
        "@" in Path(text).name
        or text.endswith(".toml")
        or shelf.split_spec(text)[0] in shelf.names()
    )
    if text.endswith(".toml") or (path is None and is_form and not text.endswith(".nc")):
        return Published(load_form(text))
    from corrfit.fitting import storage

    return storage.read(path or text)
