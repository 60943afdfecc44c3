"""The best published correlation on each table, beside the best refit on held-out groups.

It also times a screening against a fit. All tables but hydrogen need ../shared/measurements.
"""

import subprocess
import sys
import time

import pandas as pd
from common import measured, pool, print_table, verdict

import corrfit

REFITS = 3


def tables():
    gradients = pd.read_csv(measured("condensing-pressure-gradient.csv"))
    series = gradients.fluid + gradients[["T_sat_C", "G_kg_m2s"]].astype(str).sum(axis=1)
    yield "Condensing gradients", {"data": gradients.assign(series=series), "group": "series"}
    reading = {"kind": "flow-boiling", "set": {"fluid": "R134a"}, "group": "series"}
    yield "R134a flow boiling", {"data": measured("r134a-plain-tube.csv"), **reading}
    yield "Hydrogen", {"data": "niino-hydrogen"}


def seconds(*arguments):
    """The least of three whole processes."""
    times = []
    for _ in range(3):
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "corrfit", *arguments], capture_output=True, check=True
        )
        times.append(time.perf_counter() - started)
    return min(times)


def main():
    screening, fit = (
        seconds("screen", "niino-hydrogen"),
        seconds("fit", "colburn-bulk", "niino-hydrogen"),
    )
    print(f"Screening hydrogen takes {screening:.1f} s, and fitting it {fit:.1f} s.\n")
    rows = []
    with pool() as executor:
        for name, arguments in tables():
            result = corrfit.screen(**arguments, refit=REFITS, executor=executor, progress=False)
            published, refit = result.ranking.iloc[0], result.refit.ranking.iloc[0]
            cells = [f"`{best['name']}`, {best.mape:.1%}" for best in (published, refit)]
            rows.append([name, len(result.ranking), *cells, result.refit.method])
            print(result.refit, end="\n\n", flush=True)
    print_table(["table", "ranked", "best published", "best refit", "how"], rows)
    verdict(screening <= 2 * fit)


if __name__ == "__main__":
    main()
