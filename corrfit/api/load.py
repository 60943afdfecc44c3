"""`corrfit.load`: a fit file, a shipped fit or a published set."""

import os
from typing import Any

from corrfit.api.published import Published
from corrfit.api.results import Comparison, Fit, Stack
from corrfit.api.sources import read_source
from corrfit.comparison.record import ComparisonRecord
from corrfit.equipment.laws import parts_of, scatter_of
from corrfit.errors import InputError
from corrfit.files import PathLike
from corrfit.models.form import Form
from corrfit.uncertainty.record import FitRecord, field_values


def load(source: PathLike) -> Any:
    """Open a saved result or a published correlation. It does not import PyMC.

    Parameters
    ----------
    source : str or Path
        A file that `save` wrote, `name@set`, or a library function such as "ht.Shah".
        "ht.Shah±20%" or "ht.Shah+-20%" gives a published correlation that scatter.

    Returns
    -------
    Fit, Stack, Comparison or Published
        `name@set` gives a `Published`, or a `Fit` where one ships with corrfit under that name.

    Examples
    --------
    >>> corrfit.load("hydrogen-flux@niino").rows
    950
    """
    name, scatter, role = parts_of(source)
    record = read_source(source if role else name)
    if scatter is not None and not isinstance(record, Form):
        raise InputError(f"{name} is a fit, and has its own scatter. Leave yours out.")
    if isinstance(record, Form):
        return Published(record, 0.0 if scatter is None else scatter_of(name, scatter))
    if isinstance(record, ComparisonRecord):
        fits = {name: Fit.of(fit) for name, fit in record.fits.items()}
        return Comparison(**field_values(record, fits=fits))
    loaded = (
        Fit.of(record)
        if isinstance(record, FitRecord)
        else Stack(**field_values(record, fits=[Fit.of(fit) for fit in record.fits]))
    )
    loaded.path = os.fspath(source)
    return loaded
