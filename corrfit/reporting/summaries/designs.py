"""An exchanger's size or rating in words."""

from collections.abc import Iterator

import numpy as np

from corrfit.equipment.record import DesignRecord, Operation
from corrfit.reporting import facts
from corrfit.reporting.summaries.marching import banded

_BY_SIDE = {
    "outlet temperature, K": ("T_{}_out", 1.0),
    "outlet pressure, kPa": ("P_{}_out", 1e-3),
    "outlet quality": ("x_{}_out", 1.0),
    "pressure drop, kPa": ("dp_{}", 1e-3),
} | {
    f"length {words}, m": (f"length_{{}}_{zone}", 1.0)
    for zone, words in {
        "liquid": "as a liquid",
        "boiling": "boiling",
        "condensing": "condensing",
        "vapour": "as a vapour",
    }.items()
}


def _text(point: Operation, name: str, scale: float = 1.0) -> str:
    if name.startswith("x_") and not 0 <= point.bands.get(name, {}).get("median", np.nan) <= 1:
        return ""
    digits = 5 if name.startswith(("T_", "P_")) else 4
    return banded(point.bands[name], "", scale, digits) if name in point.bands else ""


def verdict(result: DesignRecord) -> dict[str, str]:
    if len(result.points) > 1:
        return {}
    point, points = result.points[0], {}
    if point.profile.empty:
        return {"No answer": f"{point.flags[0].message.capitalize()}."}
    band = f", with its {result.level * 100:g}% band" * bool(point.shares)
    if result.probability is None:
        points["Duty"] = f"{_text(point, 'Q')} W{band}."
    else:
        required, chance = point.bands["length"]["required"], f"{result.probability * 100:g}%"
        area = point.bands["area"]["required" if np.isfinite(required) else "median"]
        if np.isfinite(required):
            points["Required"] = (
                f"{required:.4g} m, or {area:.4g} m2, is enough with {chance} probability."
            )
        points["Length"] = (
            f"{_text(point, 'length')} m{band}, for {point.bands['Q']['median']:.5g} W."
        )
        points["Area"] = f"{_text(point, 'area')} m2."
    place = point.bands["z_pinch"]["median"]
    points["Pinch"] = f"{_text(point, 'pinch')} K, {place:.3g} m from the cold stream's inlet."
    for name, share in list(point.shares.items())[:1]:
        points["Largest uncertainty"] = f"{name}, with {share:.0%} of the variance."
    return points


def tables(result: DesignRecord) -> Iterator[facts.Tabular]:
    point, sides = result.points[0], ("hot", "cold")
    if len(result.points) > 1:
        shown = {"duty, W": ("Q", 1.0), "pinch, K": ("pinch", 1.0)}
        shown |= {f"{side} outlet, K": (f"T_{side}_out", 1.0) for side in sides}
        shown |= {f"{side} drop, kPa": (f"dp_{side}", 1e-3) for side in sides}
        rows = [
            [str(row), *(_text(own, *name) for name in shown.values()), own.codes]
            for row, own in zip(result.given.index, result.points, strict=True)
        ]
        yield facts.Tabular(
            f"Points, with {result.level:.0%} bands", ["row", *shown, "flags"], rows
        )
    elif not point.profile.empty:
        rows = [
            [title, *(_text(point, name.format(side), scale) for side in sides)]
            for title, (name, scale) in _BY_SIDE.items()
        ]
        yield facts.Tabular("Streams", ["", *sides], [row for row in rows if any(row[1:])])
        if point.shares:
            rows = [[name, f"{share:.0%}"] for name, share in point.shares.items()]
            yield facts.Tabular("Shares of the variance", ["source", "share"], rows)
    used = (
        (side, role, name)
        for own in result.points
        for side, roles in own.correlations.items()
        for role, name in roles.items()
    )
    if rows := [list(row) for row in dict.fromkeys(used)]:
        yield facts.Tabular("Correlations", ["side", "for", "correlation"], rows, 3)
