"""Do 90% intervals hold the true coefficients, and 90% bands the rows of new runs?

Usage: calibration.py [RUNS [TABLES]]. The target applies at the defaults, 20 runs and 200 tables.
"""

import sys
from functools import partial

import numpy as np
from common import pool, print_table, verdict
from simulate import FAMILIES, simulate

import corrfit

NEW_RUNS = 5


def one_table(family, runs, run_effects, group, seed):
    table = simulate(family, seed, runs + NEW_RUNS, run_effects=run_effects)
    fitted, new = table[: 10 * runs], table[10 * runs :]
    fit = corrfit.fit(family, fitted, group=group, level=0.9, seed=seed, progress=False)
    summary, bands = fit.summary(), fit.predict(new)
    hits = [
        summary.loc[n, "lower"] < v < summary.loc[n, "upper"]
        for n, v in FAMILIES[family][1].items()
    ]
    return [*hits, new[fit.response].between(bands.lower, bands.upper).mean()]


def main(runs=20, tables=200):
    rows, met = [], True
    with pool() as executor:
        for family, (_, truth) in FAMILIES.items():
            for run_effects in (False, True):
                job = partial(one_table, family, runs, run_effects, "run")
                *covered, band = np.mean(
                    list(executor.map(job, range(tables), chunksize=10)), axis=0
                )
                each = ", ".join(
                    f"{name} {share:.1%}" for name, share in zip(truth, covered, strict=True)
                )
                rows.append(
                    [
                        family,
                        "yes" if run_effects else "no",
                        f"{np.mean(covered):.1%}",
                        each,
                        f"{band:.1%}",
                    ]
                )
                met &= 0.85 <= np.mean(covered) <= 0.95
    print(f"{tables} synthetic tables a line, each of {runs} runs of 10 rows.\n")
    print_table(["form", "run effects", "all coefficients", "each", "rows of new runs"], rows)
    verdict(met)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
