"""Choosing the coordinates of some rows, and a few rows to stand for them all."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from corrfit.arrays import Array, Arrays, even_sample
from corrfit.models.regional.space import Axes, Axis, Footprint, coordinates, distances

MOST_ANCHORS = 300
ANCHOR_SPACING = 0.25
# The reach of the data takes in this share of held-out rows.
USUAL_SHARE = 0.75
SAMPLED_ROWS = 1500
# An input that varies by less than this share of its size is one setting.
SAME_SETTING = 0.01
# Of the logarithm of an input.
LEAST_SPREAD = 0.25


def _axis(name: str, values: Array, least_skewed: bool) -> Axis | None:
    finite = values[np.isfinite(values)]
    if not finite.size or np.ptp(finite) <= SAME_SETTING * abs(finite).max():
        return None
    options = {1.0: finite}
    if finite.min() > 0:
        options = {0.0: np.log(finite)} | ({0.5: np.sqrt(finite)} | options if least_skewed else {})
    # Rounding keeps the logarithm where, as with two distinct values, all are as skewed.
    skews = {p: round(abs(np.mean(((v - v.mean()) / v.std()) ** 3)), 6) for p, v in options.items()}
    power = min(skews, key=skews.__getitem__)
    numbers = options[power].mean(), options[power].std(), finite.min(), finite.max()
    return Axis(name, power, *map(float, numbers))


def axes_of(values: Arrays, names: Iterable[str], least_skewed: bool = False) -> Axes:
    """An axis for each of `names` that varies: its logarithm if it is positive.

    With `least_skewed` it is the logarithm, the root or the value, whichever is most symmetric.
    """
    return tuple(filter(None, (_axis(name, values[name], least_skewed) for name in names)))


def axes_for_a_form(values: Arrays, names: Iterable[str]) -> Axes:
    """A form does not fail within a few percent, however little the fitted rows varied."""
    return tuple(
        replace(axis, spread=max(axis.spread, LEAST_SPREAD)) if axis.power == 0 else axis
        for axis in axes_of(values, names)
    )


def spread_out(points: Array, most: int, spacing: float) -> tuple[Array, float]:
    """Points chosen farthest first, and the distance within which they cover all the others."""
    columns, chosen = np.ascontiguousarray(points.T), [int(np.sum(points**2, axis=1).argmin())]
    gaps = np.full(len(points), np.inf)
    while True:
        np.minimum(gaps, np.sum((columns - points[chosen[-1], :, None]) ** 2, axis=0), out=gaps)
        farthest = int(gaps.argmax())
        if len(chosen) == most or gaps[farthest] <= spacing**2:
            return points[chosen], float(np.sqrt(gaps[farthest]))
        chosen.append(farthest)


def footprint_of(axes: Axes, values: Arrays, groups: Array) -> Footprint | None:
    """`groups` numbers each row's group. It reaches as far as a new group usually lies."""
    if not axes:
        return None
    points = coordinates(axes, values)
    anchors, covering = spread_out(points, MOST_ANCHORS, ANCHOR_SPACING)
    rows = even_sample(len(points), SAMPLED_ROWS)
    asked = rows[even_sample(len(rows), MOST_ANCHORS)]
    apart = distances(points[asked], points[rows])
    apart[groups[asked, None] == groups[rows]] = np.inf
    usual = float(np.quantile(apart.min(axis=1), USUAL_SHARE, method="lower"))
    # A few groups that lie far apart must not vouch for all the space between them.
    covering = max(1.001 * covering, ANCHOR_SPACING)
    return Footprint(axes, anchors, covering, max(covering, min(usual, 1.0)))


def distance_when_unseen(footprint: Footprint, values: Arrays, folds: Array) -> Array:
    """How far each row would lie from the footprint of the other folds."""
    apart = distances(coordinates(footprint.axes, values), footprint.anchors)
    stands_for = np.zeros((folds.max() + 1, len(footprint.anchors)), dtype=int)
    stands_for[folds, apart.argmin(axis=1)] = 1
    is_of_others = stands_for.sum(axis=0) - stands_for > 0
    return apart.min(axis=1, where=is_of_others[folds], initial=np.inf)
