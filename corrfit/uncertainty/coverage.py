"""How many held-out rows the band holds in each region of each input."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from corrfit.arrays import Array, Arrays
from corrfit.errors import Notice, flag
from corrfit.fitting.options import Options
from corrfit.physics.units import in_handy_unit
from corrfit.uncertainty.dependence import design_effect, intraclass_correlation

COLUMNS = ["quantity", "part", "low", "high", "rows", "under", "over", "chance", "level"]
FEWEST_ROWS = 10
# A region is uneven if this many times too many rows lie outside, and luck is this unlikely.
TOO_MANY, UNLIKELY = 2.0, 0.005
# This many rows outside are worth a warning on less proof.
MANY_ROWS, LESS_UNLIKELY = 100, 0.025
MOST_NAMED = 3


def fifths(values: Array) -> Array:
    """Each row's bin, from 0. Equal values share one, so there may be fewer than five."""
    distinct, codes = np.unique(values, return_inverse=True)
    if len(distinct) <= 5:
        return codes
    edges = np.quantile(values, [0.2, 0.4, 0.6, 0.8], method="lower")
    return np.unique(np.searchsorted(edges, values), return_inverse=True)[1]


def _regions(values: Array) -> Iterator[tuple[str, Array]]:
    bins = fifths(values)
    if bins.max():
        yield from (("fifth", bins == place) for place in range(bins.max() + 1))
        low, high = np.quantile(values, [0.1, 0.9], method="nearest")
        yield from (("end", rows) for rows in (values <= low, values >= high) if rows.mean() < 0.15)


def _chance(share: float, tails: int, tail: float, groups: Array, correlation: float) -> float:
    """Of so large a share in one or both tails, from rows that err alike within their groups."""
    z, expected = -special.ndtri(tail), tails * tail
    # The probability that two rows of one group both lie in the upper tail, by Owen's T.
    both = tail - 2 * special.owens_t(z, np.sqrt((1 - correlation) / (1 + correlation)))
    opposite = 2 * special.owens_t(z, np.sqrt((1 + correlation) / max(1 - correlation, 1e-9)))
    joint = both if tails == 1 else 2 * (both + tail - opposite)
    size = len(groups) / design_effect(groups, (joint - expected**2) / (expected * (1 - expected)))
    return float(special.betainc(share * size, size * (1 - share) + 1, expected))


def by_region(ranks: Array, groups: Array, values: Arrays, level: float) -> pd.DataFrame:
    """`ranks` holds the share of each held-out row's predictive draws that lie below it."""
    tail, found = (1 - level) / 2, []
    correlation = intraclass_correlation(special.ndtri(ranks.clip(1e-3, 1 - 1e-3)), groups)
    for name, column in values.items():
        for part, rows in _regions(column):
            under, over = np.mean(ranks[rows] < tail), np.mean(ranks[rows] > 1 - tail)
            chances = [
                _chance(share, tails, tail, groups[rows], correlation)
                for share, tails in ((under, 1), (over, 1), (under + over, 2))
                if share >= TOO_MANY * tails * tail and rows.sum() >= FEWEST_ROWS
            ]
            ends, chance = (column[rows].min(), column[rows].max()), min(chances, default=1.0)
            found.append([name, part, *ends, rows.sum(), under, over, chance, level])
    return pd.DataFrame(found, columns=COLUMNS)


def failing(coverage: pd.DataFrame) -> list[dict[Any, Any]]:
    """The worst regions in which the band is too narrow, each of another quantity."""
    outside = coverage["rows"] * (coverage["under"] + coverage["over"])
    needed = np.where(outside >= MANY_ROWS, LESS_UNLIKELY, UNLIKELY)
    found = coverage[coverage["chance"] < needed].sort_values("chance", kind="stable")
    return found.drop_duplicates("quantity")[:MOST_NAMED].to_dict("records")


def span(region: dict[Any, Any], si: str, stated: dict[str, str]) -> str:
    name = region["quantity"]
    unit, ends = in_handy_unit(name, si, (region["low"], region["high"]), stated)
    low, high = (f"{end:.4g}" for end in ends)
    return (
        f"{name} = {low} {unit}" if low == high else f"{name} from {low} to {high} {unit}"
    ).strip()


def is_within(region: dict[Any, Any], coverage: pd.DataFrame, values: Array) -> Array:
    """A region at an end of the data takes in what lies beyond that end."""
    own = coverage[coverage["quantity"] == region["quantity"]]
    low = -np.inf if region["low"] == own["low"].min() else region["low"]
    high = np.inf if region["high"] == own["high"].max() else region["high"]
    # A setting is read back from a file with less than all its digits.
    return (low - 1e-4 * abs(low) <= values) & (values <= high + 1e-4 * abs(high))


def shortfall(region: dict[Any, Any]) -> float:
    """How many times wider a normal band would have to be, to hold on its worse side."""
    share = max(region["under"], region["over"])
    tail = (1 - region["level"]) / 2
    return float(special.ndtri(tail) / special.ndtri(share)) if share < 0.4 else np.inf


def unexplained(
    coverage: pd.DataFrame, values: Arrays, is_outside: Array, explained: Array | None
) -> pd.DataFrame:
    """A region is no evidence against the band if most of the rows missed are `explained`."""
    if explained is None:
        return coverage
    kept = []
    for region in coverage.to_dict("records"):
        own = values[region["quantity"]]
        missed = is_outside & (own >= region["low"]) & (own <= region["high"])
        kept.append(2 * np.sum(missed & explained) <= missed.sum())
    return coverage.assign(chance=coverage["chance"].where(kept, 1.0))


def uneven_band(
    coverage: pd.DataFrame, options: Options, units: dict[str, str], stated: dict[str, str]
) -> list[Notice]:
    if not (worst := failing(coverage)):
        return []
    places, level = [], worst[0]["level"]
    tail = (1 - level) / 2
    for region in worst:
        sides = [
            f"{region[side]:.0%} lie {side} it"
            for side in ("under", "over")
            if region[side] >= TOO_MANY * tail
        ]
        places.append(
            f"for {span(region, units[region['quantity']], stated)}, {' and '.join(sides)}"
        )
    cures = [] if options.correction else ["--correction auto"]
    named = options.scatter if isinstance(options.scatter, tuple) else ()
    if (name := worst[0]["quantity"]) not in named and "scatter" not in options.fix:
        cures.append(flag("scatter", ",".join([*named, name])))
    advice = f", or try {' or '.join(cures)}" if cures else ""
    message = (
        f"The {100 * level:g}% band is too narrow in places. Of held-out rows, {100 * tail:.3g}% "
        f"should lie on each side of it, but {'; '.join(places)}. Add a margin there{advice}."
    )
    return [Notice("uneven-band", message)]
