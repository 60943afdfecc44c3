"""How does the 90% band hold beyond the data? Each end of a range is held out, then each tube."""

from functools import partial

from common import pool, print_table, verdict
from helpers import short_chains

import corrfit

TARGET = 0.7
WAYS = {
    "one scatter": {"scatter": "constant"},
    "default": {},
    "--correction auto": {"correction": "auto"},
}


def parts(table):
    for name in ("q", "P", "T_w", "G", "T_b"):
        yield f"lowest fifth of {name}", table[name] <= table[name].quantile(0.2)
        yield f"highest fifth of {name}", table[name] >= table[name].quantile(0.8)
    for tube in table.tube.unique():
        yield f"tube {tube}", table.tube == tube


def held_out(table, rows):
    """For each way, the coverage and the median error of T_w - T_b, solved for."""
    found, new = [], table[rows]
    for options in WAYS.values():
        with short_chains():
            fit = corrfit.fit("hydrogen-flux", table[~rows], group="run", progress=False, **options)
        band = fit.predict(new, solve_for="T_w", level=0.9)
        error = abs((band["median"] - new.T_w) / (new.T_w - new.T_b)).median()
        found.append((new.T_w.between(band.lower, band.upper).mean(), error))
    return found


def main():
    table = corrfit.datasets.load("niino-hydrogen")
    names, rows = zip(*parts(table), strict=True)
    with pool() as executor:
        results = dict(zip(names, executor.map(partial(held_out, table), rows), strict=True))
    print("Rows in the band (and the median error), for hydrogen-flux solved for T_w.\n")
    print_table(
        ["held out", *WAYS],
        [[n, *(f"{share:.0%} ({error:.0%})" for share, error in r)] for n, r in results.items()],
    )
    verdict(all(found[-1][0] >= TARGET for name, found in results.items() if "fifth" in name))


if __name__ == "__main__":
    main()
