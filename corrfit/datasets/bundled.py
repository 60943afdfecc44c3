"""The tables that ship with corrfit, and where each comes from."""

import os
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pandas as pd

from corrfit.datasets import chiyoda, condensation, evaporator, hydrogen
from corrfit.datasets.ledger import TABLES
from corrfit.errors import unknown_name
from corrfit.tables.opening import Data

_BUILDERS: dict[str, Callable[[], pd.DataFrame]] = {
    "nakaoka-evaporator": evaporator.table,
    "niino-hydrogen": hydrogen.table,
    "chiyoda-synthetic": chiyoda.table,
    "fujii-condensation": condensation.printed_table,
    "fujii-computed": condensation.computed_table,
}


@dataclass(frozen=True)
class Description:
    name: str
    title: str
    citation: str
    group: str
    notes: list[str]
    units: dict[str, str]


def names() -> list[str]:
    """The names of the bundled tables, each of which serves as `data`.

    Examples
    --------
    >>> "niino-hydrogen" in corrfit.datasets.names()
    True
    """
    return list(_BUILDERS)


def describe(name: str) -> Description:
    """Where a bundled table comes from.

    Parameters
    ----------
    name : str
        One of `names()`.

    Returns
    -------
    Description
        Its `title`, `citation`, `group` column, `notes` and `units`.

    Examples
    --------
    >>> corrfit.datasets.describe("niino-hydrogen").group
    'run'
    """
    if name not in _BUILDERS:
        raise unknown_name("dataset", name, _BUILDERS)
    return Description(name, **tomllib.loads((TABLES / f"{name}.toml").read_text(encoding="utf-8")))


@cache
def _built(name: str) -> pd.DataFrame:
    return _BUILDERS[name]()


def load(name: str, excluded: bool = False) -> pd.DataFrame:
    """A bundled table in SI, with its repairs applied.

    Parameters
    ----------
    name : str
        One of `names()`.
    excluded : bool
        Whether to add the rows that are too damaged to use.

    Returns
    -------
    DataFrame
        Its `attrs` carry the name, citation, units and group column, which `fit` then uses.

    Examples
    --------
    >>> len(corrfit.datasets.load("niino-hydrogen"))
    950
    """
    about = describe(name)
    frame = _built(name).copy()
    if not excluded:
        frame = frame[frame["status"] != "excluded"].reset_index(drop=True)
    frame.attrs = {
        "dataset": name,
        "group": about.group,
        "units": about.units,
        "citation": about.citation,
        "synthetic": bool((frame["status"] == "synthetic").any()),
    }
    return frame


def resolve(data: Data) -> Data:
    """The whole bundled table if `data` names one, and otherwise `data` itself."""
    if not isinstance(data, str | os.PathLike):
        return data
    name = os.fspath(data)
    if name in _BUILDERS:
        return load(name, excluded=True)
    if not (os.path.exists(name) or Path(name).suffix or os.sep in name):
        raise unknown_name("dataset or file", name, _BUILDERS)
    return data
