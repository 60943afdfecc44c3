"""Do 90% intervals hold the true coefficients, and 90% bands the rows of new runs?

Usage: calibration.py [TABLES [LINE ...]], where a LINE is a name such as `vary+stated`.
"""

import sys
from functools import partial
from itertools import combinations

import pandas as pd
from common import pool, print_row, verdict
from helpers import short_chains
from simulate import FAMILIES, OPTIONS, simulate, with_options

import corrfit

TABLES = 200
RUNS, NEW_RUNS = 20, 5
TARGET = (0.85, 0.96)


def of_family(family, run_effects, seed):
    table = simulate(family, seed, RUNS + NEW_RUNS, run_effects=run_effects)
    arguments = {"form": family, "group": "run"}
    return table[: 10 * RUNS], table[10 * RUNS :], arguments, FAMILIES[family][1]


def lines():
    found = {
        family + (", run effects" if effects else ""): partial(of_family, family, effects)
        for family in FAMILIES
        for effects in (False, True)
    }
    chosen = [*combinations(OPTIONS, 1), *combinations(OPTIONS, 2)]
    return found | {"+".join(options): partial(with_options, options) for options in chosen}


def one_table(make, seed):
    fitted, new, arguments, truth = make(seed)
    with short_chains():
        fit = corrfit.fit(data=fitted, level=0.9, seed=seed, progress=False, **arguments)
    summary, bands = fit.summary(), fit.predict(new)
    hits = {n: summary.loc[n, "lower"] < v < summary.loc[n, "upper"] for n, v in truth.items()}
    band = new[fit.response].between(bands.lower, bands.upper).mean()
    return hits | {"band": band, "uneven": any(n.code == "uneven-band" for n in fit.warnings)}


def main(tables=TABLES, *names):
    print(f"{tables} synthetic tables a line.\n")
    header, met = ["line", "all coefficients", "each", "rows of new runs", "`uneven-band`"], True
    print_row(header)
    print_row(["---"] * len(header))
    with pool() as executor:
        for name in names or lines():
            results = executor.map(
                partial(one_table, lines()[name]), range(int(tables)), chunksize=2
            )
            shares = pd.DataFrame(results).mean()
            band, uneven = shares.pop("band"), shares.pop("uneven")
            each = ", ".join(f"{coefficient} {share:.1%}" for coefficient, share in shares.items())
            print_row([name, f"{shares.mean():.1%}", each, f"{band:.1%}", f"{uneven:.0%}"])
            met &= all(TARGET[0] <= share <= TARGET[1] for share in (shares.mean(), band))
    verdict(met)


if __name__ == "__main__":
    main(*sys.argv[1:])
