"""Whole-process times of corrfit and its peers, side by side. Needs Linux or macOS."""

import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from common import MEASUREMENTS, ROOT, print_table, verdict

import corrfit

REPEATS = 3
PEERS = Path(__file__).parent / "peers"
CORRFIT = [sys.executable, "-m", "corrfit"]
R134A = MEASUREMENTS / "r134a-plain-tube.csv"
SCREEN = [*CORRFIT, "screen", str(R134A), "--for", "flow-boiling", "--set", "fluid=R134a"]
SCREEN += ["--group", "series", "--refit", "4"]
BURNOUT = MEASUREMENTS / "chf-water-tubes.csv"
WATER = ["--set", "fluid=water", "--map", "q=CHF", "--group", "Reference ID"]
DISCOVER = [*CORRFIT, "discover", "--jobs", "2", "--out", "found"]
SECOND_FIT = """
import time, corrfit
for where in ("run != '12-2'", "run != '33-1'"):
    start = time.perf_counter()
    corrfit.fit("colburn-bulk", "niino-hydrogen", where=where)
    print(time.perf_counter() - start)
"""


@dataclass
class Run:
    seconds: float
    gigabytes: float
    output: str


def run(command, folder, cache="warm"):
    environment = os.environ | {
        "PYTENSOR_FLAGS": f"base_compiledir={folder / cache}",
        "NUMBA_CACHE_DIR": str(folder / cache),
    }
    # pip has compiled the peers. Without bytecode, corrfit alone would be compiled at every start.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        start = time.perf_counter()
        child = subprocess.Popen(command, cwd=folder, env=environment, stdout=out, stderr=err)
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - start, status
        out.seek(0)
        err.seek(0)
        if status:
            sys.exit(f"{command} failed:\n{err.read()}")
        return Run(
            seconds, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), out.read()
        )


def write_tables(folder):
    """The larger tables are synthetic: the hydrogen runs repeated under new names, with noise."""
    table = corrfit.datasets.load("niino-hydrogen").drop(columns=["status", "note"])
    table.to_csv(folder / "hydrogen.csv", index=False)
    rng = np.random.default_rng(0)
    for rows in (1000, 10_000, 100_000):
        place = np.arange(rows)
        larger = table.iloc[place % len(table)].reset_index(drop=True)
        larger["run"] += "/" + (place // len(table)).astype(str)
        larger[["Re", "Nu"]] *= rng.lognormal(0, 0.01, (rows, 2))
        larger.to_csv(folder / f"{rows}.csv", index=False, float_format="%.6g")
    offered = larger[:5000][["Re", "Pr", "T_w", "T_b", "x_over_D", "roughness", "D"]]
    offered.to_csv(folder / "candidates.csv", index=False)
    for channels in (1, 250):
        z = np.linspace(0.002, 3, 10_000 // channels)
        tube = pd.DataFrame({"fluid": "R134a", "T_in": 285, "P_in": 6e5, "D": 0.008, "z": z})
        each = (tube.assign(channel=k, G=300 + k, q=2e4) for k in range(channels))
        pd.concat(each).to_csv(folder / f"tubes-{channels}.csv", index=False)


def jobs():
    def fit(table, *more):
        return [*CORRFIT, "fit", "colburn-bulk", f"{table}.csv", "--group", "run", "--json", *more]

    def predict(table, *more):
        return [*CORRFIT, "predict", "fit.nc", f"{table}.csv", "--out", "predicted.csv", *more]

    peers = {"plain PyMC": "plain_pymc", "Bambi": "with_bambi", "lmfit with emcee": "with_lmfit"}
    fits = {"corrfit fit": fit("hydrogen", "--out", "fit.nc")}
    fits |= {
        name: [sys.executable, str(PEERS / f"{script}.py"), "hydrogen.csv"]
        for name, script in peers.items()
    }
    others = {
        "second": [sys.executable, "-c", SECOND_FIT],
        "help": [*CORRFIT, "--help"],
        "forms": [*CORRFIT, "forms"],
        "pandas": [sys.executable, "-c", "import pandas"],
        "solve": predict(1000, "--solve-for", "T_w"),
        "compare": [*CORRFIT, "compare", "hydrogen.csv", "colburn-bulk", "--group", "run"],
    }
    others["size"] = [*CORRFIT, "size", str(ROOT / "examples/evaporator.toml"), "--duty", "3 kW"]
    others["plan"] = [*CORRFIT, "plan", "fit.nc", "--candidates", "candidates.csv"]
    for rows in (1000, 10_000, 100_000):
        others |= {f"fit {rows}": fit(rows), f"predict {rows}": predict(rows)}
    return fits, others


def smallest_ess(output):
    if output.startswith("{"):
        content = json.loads(output)
        return min(entry["ess"] for entry in (content["coefficients"] | content["scales"]).values())
    return float(output.split()[-1])


def shift_from_fewer_draws(folder):
    """The most that an end of a large table's band lies from that of all the draws.

    It is in Monte Carlo standard errors: for the 97.5% point of 1,000 normal draws, 4.3% of the
    band's half-width.
    """
    quick = pd.read_csv(folder / "predicted.csv").iloc[::50]
    rows = pd.read_csv(folder / "100000.csv").iloc[::50]
    full = corrfit.load(folder / "fit.nc").predict(rows)
    shifts = []
    for ends in (["lower", "upper"], ["curve_lower", "curve_upper"]):
        logs = np.log(full[ends].to_numpy())
        shifts.append(abs(np.log(quick[ends].to_numpy()) - logs) / (np.diff(logs) / 2))
    return float(np.max(shifts)) / 0.043


def main():
    fits, others = jobs()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_tables(folder)
        cold = {
            label: run(command, folder, f"cache-{i}").seconds
            for i, (label, command) in enumerate(fits.items())
        }
        caches = {label: f"cache-{i}" for i, label in enumerate(fits)}
        # Taking turns spreads a busy moment on the machine over all of them.
        rounds = [
            {
                label: run(command, folder, caches.get(label, "cache-0"))
                for label, command in (fits | others).items()
            }
            for _ in range(REPEATS)
        ]
        shift = shift_from_fewer_draws(folder)
        uses = ["--use", "gnielinski@gnielinski±10%", "--use", "fluids.Friedel±25%"]
        marches = {
            count: run(
                [*CORRFIT, "march", "cooper@cooper±20%", f"tubes-{count}.csv", *uses], folder
            )
            for count in (1, 250)
        }
        # It takes minutes, so it runs once to compile, and once to be timed.
        screens = [run(SCREEN, folder, "cache-0") for _ in range(2 * R134A.exists())]
        searches = {"hydrogen": ["niino-hydrogen", "Nu", "--solve-for", "T_w"]}
        searches |= {"burnout": [str(BURNOUT), "q", *WATER]} if BURNOUT.exists() else {}
        searched = {n: run([*DISCOVER, *own], folder, "cache-0") for n, own in searches.items()}
    last = rounds[-1]
    warm = {label: statistics.median(each[label].seconds for each in rounds) for label in last}
    rate = {label: smallest_ess(last[label].output) / warm[label] for label in fits}
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}; "
        f"medians of {REPEATS}.\n"
    )
    print_table(
        ["", "cold [s]", "warm [s]", "smallest ESS", "ESS a second"],
        [
            [
                n,
                f"{cold[n]:.1f}",
                f"{warm[n]:.1f}",
                f"{smallest_ess(last[n].output):.0f}",
                f"{rate[n]:.0f}",
            ]
            for n in fits
        ],
    )
    first, second = np.median(
        [[float(t) for t in each["second"].output.split()] for each in rounds], axis=0
    )
    warm |= {"first": first, "second": second} | {n: own.seconds for n, own in searched.items()}
    # What, the two times whose ratio is taken, and the greatest ratio allowed.
    ratios = [
        ("`fit`, over plain PyMC", "corrfit fit", "plain PyMC", 1),
        ("`fit`, over lmfit with emcee", "corrfit fit", "lmfit with emcee", 1.25),
        ("A second fit in one process, over the first", "second", "first", 0.3),
        ("`predict`, 1,000 rows, over plain PyMC", "predict 1000", "plain PyMC", 0.35),
        ("`predict --solve-for T_w`, over `predict`", "solve", "predict 1000", 3),
        ("`compare`, 32 runs held out, over `fit`", "compare", "corrfit fit", 2),
        ("`size`, 1,000 draws, over `fit`", "size", "corrfit fit", 3),
        ("`plan`, 8 runs from 5,000, over `fit`", "plan", "corrfit fit", 2),
        ("`discover`, hydrogen, over `fit`", "hydrogen", "corrfit fit", 15),
        ("`--help`, over importing pandas", "help", "pandas", 1),
        ("`forms`, over importing pandas", "forms", "pandas", 1),
        ("`fit`, 10,000 rows over 1,000", "fit 10000", "fit 1000", 3),
        ("`fit`, 100,000 rows over 10,000", "fit 100000", "fit 10000", 10),
        ("`predict`, 100,000 rows over 10,000", "predict 100000", "predict 10000", 10),
        ("`predict`, 100,000 rows, over `fit`", "predict 100000", "corrfit fit", 2),
    ]
    if "burnout" in searched:
        ratios.append(("`discover`, critical heat flux, over `fit`", "burnout", "corrfit fit", 40))
    if screens:
        warm["screen"] = screens[-1].seconds
        ratios.append(
            ("`screen --refit 4`, 12 series held out, over `fit`", "screen", "corrfit fit", 6)
        )
    else:
        print(f"`screen --refit` is not timed, for want of {R134A}.\n")
    lines = [
        (what, f"{warm[a]:.2f} s / {warm[b]:.2f} s", warm[a] / warm[b], most)
        for what, a, b, most in ratios
    ]
    lines.append(
        (
            "ESS a second of plain PyMC, over corrfit's",
            "",
            rate["plain PyMC"] / rate["corrfit fit"],
            0.25,
        )
    )
    lines.append(
        ("`predict`, 100,000 rows: a band's greatest shift, in standard errors", "", shift, 4)
    )
    lines += [
        (
            f"`{job}`, 100,000 rows: peak memory in GB",
            "",
            max(each[f"{job} 100000"].gigabytes for each in rounds),
            2,
        )
        for job in ("fit", "predict")
    ]
    lines += [
        (
            f"`march`, 10,000 stations of {n} channel(s): peak memory in GB",
            f"{own.seconds:.0f} s",
            own.gigabytes,
            1,
        )
        for n, own in marches.items()
    ]
    if "burnout" in searched:
        what = "`discover`, critical heat flux: a process's peak memory in GB"
        lines.append((what, "", searched["burnout"].gigabytes, 1.5))
    print_table(
        ["job", "times", "measured", "at most"],
        [[what, times, f"{value:.2f}", most] for what, times, value, most in lines],
    )
    verdict(all(value <= most for *_, value, most in lines))


if __name__ == "__main__":
    main()
