"""A march in words."""

from typing import Any

import numpy as np

from corrfit.equipment.record import MarchRecord
from corrfit.reporting import facts

# More stations than this are left to --out.
MOST_STATIONS = 40


def banded(row: Any, prefix: str, scale: float = 1.0, digits: int = 4) -> str:
    median, lower, upper = (row[prefix + end] * scale for end in ("median", "lower", "upper"))
    if np.isnan(median):
        return ""
    ends = [
        facts.figure(v, digits) if np.isfinite(v) else "no limit" for v in (median, lower, upper)
    ]
    return ends[0] + ("" if np.isnan(lower) or lower == upper else f" ({ends[1]} to {ends[2]})")


def _extra(row: Any, name: str) -> str:
    if name == "z_dryout_median":
        return banded(row, "z_dryout_")
    return format(row[name], ".3f" if name == "x_out" else ".1%") if row[name] == row[name] else ""


def channels(result: MarchRecord) -> facts.Tabular:
    limit = [] if result.limit is None else [f"over {result.limit:.5g} K"]
    extra = {"x_out": "outlet quality", "p_dryout": "dryout", "z_dryout_median": "dryout at z, m"}
    extra = {name: title for name, title in extra.items() if name in result.channels}
    rows = [
        [
            str(name),
            banded(row, "peak_"),
            banded(row, "z_"),
            *(f"{row['p_exceed']:.1%}".replace("nan%", "") for _ in limit),
            banded(row, "dp_", 1e-3),
            *(_extra(row, name) for name in extra),
            row["flags"],
        ]
        for name, row in result.channels.iterrows()
    ]
    header = ["channel", "hottest wall, K", "at z, m", *limit, "pressure drop, kPa"]
    header += [*extra.values(), "flags"]
    return facts.Tabular(f"Channels, with {result.level:.0%} bands", header, rows)


def stations(result: MarchRecord) -> facts.Tabular | None:
    if len(result.stations) > MOST_STATIONS:
        return None
    quality = ["x"] * ("x_out" in result.channels)
    rows = [
        [
            str(row["channel"]),
            *(facts.figure(v) for v in (row["z"], row["T_b"], row["P"] / 1e3)),
            *(_extra({"x_out": row[name]}, "x_out") for name in quality),
            banded(row, ""),
            "; ".join(dict.fromkeys(flag.code for flag in flags)),
        ]
        for (_, row), flags in zip(result.stations.iterrows(), result.flags, strict=True)
        if not np.isnan(row["z"])
    ]
    return facts.Tabular(
        "Stations", ["channel", "z, m", "T_b, K", "P, kPa", *quality, "wall, K", "flags"], rows
    )
