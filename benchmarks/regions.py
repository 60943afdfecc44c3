"""Do the bands hold in every region, and what does a correction gain? All on held-out groups.

Usage: regions.py [hydrogen] [chf] [pool] [synthetic]. `chf` and `pool` need ../shared/measurements.
"""

import resource
import sys
import time
from dataclasses import replace

import pandas as pd
from common import measured, print_table, verdict
from simulate import FAMILIES, simulate

import corrfit

CHF = "q = C * G^a * exp(b*Inlet_Subcooling) * Heated_Length^c * D^d * (1-p_r)^n"
POOL = "h = C * q^m * p_r^a * Ra^b"
SETTINGS = {"level": 0.9, "progress": False}
# Each table's arguments, and the columns whose fifths are checked.
TABLES = {
    "hydrogen": (
        {"data": "niino-hydrogen", "forms": "hydrogen-flux", "solve_for": "T_w"},
        ["x_over_D", "T_b", "T_w", "Re", "P", "q"],
    ),
    "chf": (
        {"data": measured("chf-water-tubes.csv"), "forms": CHF, "group": "Reference ID"}
        | {"set": {"fluid": "water"}, "map": {"q": "CHF"}},
        ["G", "P", "D", "length", "Inlet_Subcooling"],
    ),
}


def show(result, columns):
    """Print each entry's errors, and its least and greatest coverage by fifth of each column."""
    spans = {
        c: result.breakdown(c).groupby("name")["coverage"].agg(["min", "max"]) for c in columns
    }
    rows = [
        [r.name[-30:], f"{r.mape:.1%}", f"{r.median_ape:.1%}", f"{r.coverage:.1%}"]
        + ["{:.0%} to {:.0%}".format(*span.loc[r.name]) for span in spans.values()]
        for r in result.ranking.itertuples()
    ]
    print_table(["entry", "mean error", "median error", "in the band", *columns], rows)
    return pd.concat(spans).groupby("name").agg({"min": "min", "max": "max"})


def hydrogen():
    arguments, columns = TABLES["hydrogen"]
    show(corrfit.compare(**arguments, scatter="constant", **SETTINGS), columns)
    result = corrfit.compare(**arguments, correction="auto", **SETTINGS)
    name = "hydrogen-flux +correction"
    spans, own = show(result, columns), result.ranking.set_index("name").loc[name]
    return own.median_ape <= 0.072 and 0.85 <= own.coverage <= 0.95 and spans["min"][name] >= 0.8


def chf():
    (arguments, columns), started = TABLES["chf"], time.perf_counter()
    result = corrfit.compare(correction="auto", **arguments, **SETTINGS)
    seconds = time.perf_counter() - started
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"The comparison took {seconds:.0f} s and {gigabytes:.2f} GB.\n")
    constant = corrfit.compare(scatter="constant", **arguments, **SETTINGS)
    data = result.data
    show(constant, columns)
    name = f"{CHF} +correction"
    least, greatest = show(result, columns).loc[name]
    places = {"P <= 1 MPa": data.P <= 1e6, "x <= 0": data.x <= 0, "G > 5000": data.G > 5000}
    entries = {"one scatter": constant.held_out[CHF], "default": result.held_out[CHF]}
    under = {
        entry: [(rows.measured < rows.lower)[place].mean() for place in places.values()]
        for entry, rows in (entries | {"corrected": result.held_out[name]}).items()
    }
    print_table(
        ["under the band", *places], [[n, *map("{:.1%}".format, u)] for n, u in under.items()]
    )
    is_accurate = result.ranking.set_index("name").loc[name, "mape"] <= 0.06
    is_even = least >= 0.87 and greatest <= 0.93 and max(under["corrected"]) <= 0.1
    return is_accurate and is_even and seconds < 180 and gigabytes < 2


def harm(data, form, **arguments):
    """Each feature's held-out score less the plain fit's, and whether it is clearly worse."""
    plain = corrfit.compare(data, form, scatter="constant", **arguments, **SETTINGS)
    both = corrfit.compare(data, form, correction="auto", **arguments, **SETTINGS)
    found = []
    for name, rows in both.held_out.items():
        pair = replace(both, held_out={name: rows, "plain": plain.held_out[form]})
        elpd = pair.ranking.set_index("name")["elpd"]
        found.append(
            (elpd[name] - elpd["plain"], pair.ranking["se_diff"].max(), name not in pair.tied)
        )
    return found


def pool():
    table = pd.read_csv(measured("pool-boiling-surfaces.csv"))
    table["surface"] = table.wall + " " + table.finish + " " + table.Ra_um.astype(str)
    results = {group: harm(table, POOL, group=group) for group in ("curve", "surface")}
    print_table(
        ["held out", "--scatter auto", "and --correction auto"],
        [
            [g, *(f"{gain:+.1f} ± {se:.1f}" for gain, se, _ in found)]
            for g, found in results.items()
        ],
    )
    return not any(is_worse for found in results.values() for _, _, is_worse in found)


def synthetic(tables=4):
    found = [
        harm(simulate(family, seed, run_effects=effects), family, group="run", folds=10)
        for family in FAMILIES
        for effects in (False, True)
        for seed in range(tables)
    ]
    rows = [
        [
            name,
            f"{pd.Series(gains).mean():+.1f}",
            f"{min(gains):+.1f}",
            f"{sum(worse)} of {len(found)}",
        ]
        for name, each in zip(
            ["--scatter auto", "and --correction auto"], zip(*found, strict=True), strict=True
        )
        for gains, _, worse in [zip(*each, strict=True)]
    ]
    print_table(["synthetic tables", "mean gain", "least gain", "clearly worse"], rows)
    return not any(is_worse for each in found for _, _, is_worse in each)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (chf, hydrogen, pool, synthetic)}
    met = [parts[name]() for name in sys.argv[1:] or parts]
    verdict(all(met))
