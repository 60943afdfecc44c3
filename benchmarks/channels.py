"""Marching, friction from end pressures, rating and condensation, against the papers' measurements.

Name parts to run only those. `double_pipe` needs ../shared/measurements.
"""

import sys

import numpy as np
import pandas as pd
from common import measured, pool, print_table, verdict
from helpers import DOUBLE_PIPE_COLUMNS, derive
from simulate import FILM_TABLE, WATER_TUBE, integrated_tube

import corrfit

HYDROGEN = corrfit.datasets.load("niino-hydrogen").query("status != 'excluded'")
RUNS = HYDROGEN.groupby("run").agg(
    tube=("tube", "first"), peak=("T_w", "max"), P_in=("P_in", "first"), P_out=("P_out", "first")
)
RUNS["drop"] = RUNS.P_in - RUNS.P_out
LARGE = "dp_total >= 1e5"
FRICTIONS = ("kutateladze", "petukhov", "taylor", "perkins")
# The paper states neither. The area follows from its duties; eqs. 5 and 6 agree at this diameter.
WATER_SIDE = {"A_flow": 0.0256, "D_water": 0.004}


def bulk(_):
    marched = corrfit.load("hydrogen-flux@niino").march("niino-hydrogen").stations
    miss = marched["T_b"] - HYDROGEN["T_b"].to_numpy()
    close = (miss.abs() <= 2.5).mean()
    print(f"Hydrogen T_b: median {miss.abs().median():.2f} K; {close:.1%} within 2.5 K.")
    print(miss.groupby(marched["channel"]).agg(["first", "median", "last"]).round(1).T.to_string())
    z, q = np.linspace(0.3, 3, 10), np.linspace(5e5, 2.5e6, 10)
    tube = corrfit.load("colburn-bulk@taylor").march(pd.DataFrame(WATER_TUBE | {"z": z, "q": q}))
    T, P = integrated_tube(z, q, **WATER_TUBE)
    off = abs(tube.stations["T_b"] - T).max()
    drop = abs(tube.channels["dp_median"].iloc[0] / (WATER_TUBE["P_in"] - P[-1]) - 1)
    print(f"Water tube: T_b within {off:.2g} K, and the pressure drop within {drop:.3%}.\n")
    return miss.abs().median() <= 1 and close >= 0.95 and off <= 0.1 and drop <= 0.01


def held_out_peak(run):
    options = {"level": 0.9, "progress": False}
    fit = corrfit.fit("hydrogen-flux", "niino-hydrogen", where=f"run != '{run}'", **options)
    return fit.march("niino-hydrogen", where=f"run == '{run}'").channels


def peaks(executor):
    found = pd.concat(executor.map(held_out_peak, RUNS.index))
    over, under = (found.peak_upper < RUNS.peak).sum(), (found.peak_lower > RUNS.peak).sum()
    miss = (found.peak_median - RUNS.peak).abs()
    print(
        f"Hottest wall: {len(RUNS) - over - under} of {len(RUNS)} inside the 90% band, {over} over "
        f"and {under} under it. Median error {miss.median():.0f} K, or "
        f"{(miss / RUNS.peak).median():.1%}; median bias "
        f"{(found.peak_median / RUNS.peak - 1).median():+.1%}.\n"
    )
    return len(RUNS) - over - under >= 26


def published_drops(name, wall):
    """Predicted over measured, for the total drop and (in brackets) for friction's part of it."""
    form = f"friction-{name}:wall={wall}"
    values = corrfit.load(f"{form}@{name}").form.published(name)
    fit = corrfit.fit(form, "niino-hydrogen", where=LARGE, fix=values, progress=False)
    runs, rest = fit.data, fit.data["dp_rest"]
    frame = {
        "tube": RUNS.tube[runs["run"]].to_numpy(),
        "total": fit.fitted / runs["dp_total"],
        "friction": (fit.fitted - rest) / (runs["dp_total"] - rest),
    }
    return pd.DataFrame(frame)


def friction(executor):
    rows = []
    for name in FRICTIONS:
        for wall in ("smooth", "rough"):
            ratios = published_drops(name, wall)
            by_tube = [
                f"{own.total.min() - 1:+.0%} to {own.total.max() - 1:+.0%} "
                f"({own.friction.min() - 1:+.0%} to {own.friction.max() - 1:+.0%})"
                for _, own in ratios.groupby("tube")
            ]
            rows.append([f"{name}, {wall}", f"{(ratios.total - 1).abs().mean():.1%}", *by_tube])
    print_table(["as published", "mean error", *sorted(set(RUNS.tube))], rows)
    forms = ["friction-kutateladze", "friction-kutateladze:wall=rough"]
    compared = corrfit.compare(
        "niino-hydrogen", forms, where=LARGE, executor=executor, progress=False
    )
    print(compared, end="\n\n")
    return compared.ranking["mape"].min() <= 0.06


def evaporator(_):
    rows = []
    for fluid in ("R22", "Ammonia"):
        reading = {"where": f"fluid == '{fluid}'", "set": WATER_SIDE, "skip_bad_rows": True}
        boiling = corrfit.load(f"power-law-boiling-broken@nakaoka-{fluid.lower()}")
        rated = boiling.rate("nakaoka-evaporator", water="plate-water@nakaoka", **reading)
        for title, ratio in (
            ("rated / U", rated.U_median / rated.U),
            ("rated / U_cal", rated.U_median / rated.U_cal),
            ("U_cal / U", rated.U_cal / rated.U),
        ):
            ends = ratio.quantile([0.05, 0.95]).map("{:.2f}".format)
            within = f"{((ratio - 1).abs() <= 0.3).sum()} of {len(ratio)}"
            rows.append([fluid, title, f"{ratio.median():.2f}", " to ".join(ends), within])
    print_table(["fluid", "ratio", "median", "nine rows in ten", "within ±30%"], rows)
    return True


def held_out_setting(trial):
    table = pd.read_csv(measured("double-pipe.csv")).assign(fluid="water")
    own, fix = table[table["Trial #"] == trial], {"m_hot": 0.8, "m_cold": 0.8}
    options = {
        "group": "Trial #",
        "map": DOUBLE_PIPE_COLUMNS,
        "fix": fix,
        "level": 0.9,
        "progress": False,
    }
    rated = corrfit.fit("wilson-plot", table.drop(own.index), **options).rate(own)
    return pd.concat(
        rated.filter(like=f"T_{side}_out_")
        .set_axis(["median", "lower", "upper"], axis=1)
        .assign(measured=own[f"{side[0].upper()} Outlet"] + 273.15)
        for side in ("hot", "cold")
    )


def double_pipe(executor):
    trials = pd.read_csv(measured("double-pipe.csv"))["Trial #"].unique()
    found = pd.concat(executor.map(held_out_setting, trials))
    miss, inside = (
        (found["median"] - found.measured).abs(),
        found.eval("lower <= measured <= upper"),
    )
    print(
        f"Double pipe: the outlets miss by a mean {miss.mean():.2f} K and at most {miss.max():.2f} "
        f"K; {inside.sum()} of {len(found)} readings lie in the 90% band.\n"
    )
    return True


def film(_):
    rows = []
    for fluid, T_sat, difference, *printed in FILM_TABLE:
        state = {"fluid": [fluid], "T_sat": T_sat, "T_w": T_sat - difference}
        found = [derive(name, pd.DataFrame(state), physics="condensing")[0] for name in ("R", "H")]
        cells = [f"{a:.4g} ({a / b - 1:+.1%})" for a, b in zip(found, printed, strict=True)]
        rows.append([fluid, T_sat, printed[0], cells[0], printed[1], cells[1]])
    print_table(["fluid", "T_sat, K", "printed R", "corrfit", "printed H", "corrfit"], rows)
    return True


def main(*names):
    parts = [bulk, peaks, friction, evaporator, double_pipe, film]
    with pool() as executor:
        met = [part(executor) for part in parts if not names or part.__name__ in names]
    verdict(all(met))


if __name__ == "__main__":
    main(*sys.argv[1:])
