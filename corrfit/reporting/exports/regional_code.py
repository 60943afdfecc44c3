"""A fit's correction, and its widening with distance, as functions for the Python export."""

from corrfit.arrays import Array
from corrfit.models.regional.correction import FADING, Correction
from corrfit.models.regional.record import Regional
from corrfit.models.regional.space import GROWTH, Axes, Footprint
from corrfit.reporting.exports.numpy_code import code, literal
from corrfit.reporting.exports.portable import rounded

DISTANCES = """
def _{name}({arguments}):
    \"""From each row to each of {what}, in standard deviations of the fitted inputs.\"""
    _axes = [
{axes}
    ]
    _rows = np.stack(np.broadcast_arrays(*_axes), axis=-1)
    _squares = np.sum(_rows**2, axis=-1)[..., None] + np.sum(_{points}**2, axis=-1)
    return np.sqrt(np.maximum(_squares - 2 * _rows @ _{points}.T, 0))


_{points} = np.array({values})
"""
NO_CORRECTION = """
def _correction(inputs):
    return 0.0, np.zeros(0)


def _doubt(inputs):
    \"""The sd that distance from the data adds to the curve, over SCATTER.\"""
    return {growth}
"""
CORRECTION = """
def _hold(inputs):
    \"""1 among the fitted rows, and fading to 0 beyond them.\"""
    beyond = np.maximum(_to_learned(**inputs).min(axis=-1) - {0.footprint.reach!r}, 0)
    return np.exp(-((beyond / {fading!r}) ** 2))


def _correction(inputs):
    \"""On the error scale: the correction, and each of the modes in which it is uncertain.\"""
    s = 5**0.5 * _to_centres(**inputs) / {0.length!r}
    terms = _hold(inputs)[..., None] * (((1 + s + s**2 / 3) * np.exp(-s)) @ _WEIGHTS)
    return terms[..., 0], terms[..., 1:]


def _doubt(inputs):
    \"""The sd that distance from the data adds to the curve, over SCATTER.\"""
    growth = {growth}
    gap = np.log1p(np.maximum(_to_learned(**inputs).min(axis=-1) - {0.footprint.covering!r}, 0))
    of_form = (growth**2 + 1 - _hold(inputs) ** 2) / {0.scatter_ratio!r} ** 2
    return np.sqrt(of_form + ({0.growth!r} * gap) ** 2)


_WEIGHTS = np.array({weights})
"""


def _distances(name: str, what: str, axes: Axes, points: Array, arguments: str) -> str:
    return DISTANCES.format(
        name=f"to_{name}",
        what=what,
        arguments=arguments,
        axes="\n".join(f"        {code(axis.tree())}," for axis in axes),
        points=name.upper(),
        values=literal(rounded(points, 12)),
    )


def _growth(footprint: Footprint | None) -> str:
    if footprint is None:
        return "0.0"
    beyond = f"np.maximum(_to_fitted(**inputs).min(axis=-1) - {footprint.reach!r}, 0)"
    return f"{GROWTH!r} * np.log1p({beyond})"


def _correction(correction: Correction, growth: str, arguments: str) -> list[str]:
    own, weights = correction.footprint, literal(rounded(correction.weights, 12))
    return [
        _distances("learned", "some rows behind the correction", own.axes, own.anchors, arguments),
        _distances("centres", "the centres", correction.axes, correction.centres, arguments),
        CORRECTION.format(correction, fading=FADING, growth=growth, weights=weights),
    ]


def regional_code(regional: Regional, arguments: str) -> str:
    """The source of `_correction` and `_doubt`, which mirror those of `models.regional`."""
    parts, growth = [], _growth(regional.footprint)
    if own := regional.footprint:
        parts.append(_distances("fitted", "some fitted rows", own.axes, own.anchors, arguments))
    if regional.correction:
        return "\n".join([*parts, *_correction(regional.correction, growth, arguments)])
    return "\n".join([*parts, NO_CORRECTION.format(growth=growth)])
