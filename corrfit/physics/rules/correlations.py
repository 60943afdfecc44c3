"""A rule for each library correlation, which makes it a quantity like any other."""

import math
from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from corrfit.arrays import Array
from corrfit.physics.fluids import PropertyGaps
from corrfit.physics.library import LIBRARY, Correlation, quantity_and_factor
from corrfit.physics.rules.registry import define

# For each argument: the quantity that feeds it, and the factor from SI.
Feeds = dict[str, tuple[str, float]]


def _function(name: str) -> Callable[..., Any]:
    import fluids
    import ht

    package, _, function = name.partition(".")
    return getattr({"ht": ht, "fluids": fluids}[package], function)


def _attempt(function: Callable[..., Any], arguments: dict[str, Any]) -> tuple[float, str]:
    try:
        value = function(**arguments)
    except Exception as error:  # The libraries raise whatever their arithmetic or solvers do.
        return math.nan, f"it fails here ({str(error)[:80] or type(error).__name__})"
    if isinstance(value, complex) or not 0 < value < math.inf:
        return math.nan, f"it gives {value:.3g} here, which is unphysical"
    return value, ""


def _by_row(name: str, feeds: Feeds, constants: dict[str, Any], *inputs: Array) -> Array:
    """The library takes one number at a time. `inputs` follow the order of `_inputs`."""
    function, arrays = partial(_function(name), **constants), np.broadcast_arrays(*inputs)
    given = dict(zip(_inputs(feeds), arrays, strict=True))
    columns = [given[n] if factor == 1 else given[n] * factor for n, factor in feeds.values()]
    results = [
        _attempt(function, dict(zip(feeds, row, strict=True)))
        for row in zip(*(column.ravel().tolist() for column in columns), strict=True)
    ]
    values = np.array([value for value, _ in results], dtype=float).reshape(arrays[0].shape)
    if causes := {at: cause for at, (_, cause) in enumerate(results) if cause}:
        raise PropertyGaps(values, causes)
    return values


def _inputs(feeds: Feeds) -> list[str]:
    return list(dict.fromkeys(name for name, _ in feeds.values()))


def _define(correlation: Correlation) -> None:
    """One rule for each set of optional arguments that a table may have, the fullest first."""
    required = {a: quantity_and_factor(text) for a, text in correlation.arguments.items()}
    for count in range(len(correlation.optional) + 1):
        for absent in combinations(correlation.optional, count):
            feeds = required | {
                a: (n, 1.0) for a, (n, _) in correlation.optional.items() if a not in absent
            }
            defaults = {argument: correlation.optional[argument][1] for argument in absent}
            assumed = (
                f"{n} = {value:g}" for n, value in map(correlation.optional.__getitem__, absent)
            )
            define(
                correlation.name,
                partial(_by_row, correlation.name, feeds, correlation.constants | defaults),
                " ".join(_inputs(feeds)),
                assumes=f"{' and '.join(assumed)} (else give it)" if absent else "",
            )


for _correlation in LIBRARY.values():
    _define(_correlation)
