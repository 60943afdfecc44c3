"""On synthetic grouped tables, does the true form win, and is a useless term seen through?"""

import numpy as np
from common import pool, print_table, verdict
from simulate import COLBURN, simulate

import corrfit

TRUE = "Nu = C * Re**m * Pr**n * theta**(k + a / x_over_D)"
USELESS = {
    "a term that varies by row": f"{TRUE} * junk**b",
    "a term that varies by run": f"{TRUE} * run_junk**b",
}
LACKING = "Nu = C * Re**m * Pr**n"
SEEDS = 20


def one_seed(seed):
    rng, table = np.random.default_rng([1, seed]), simulate(COLBURN, seed, runs=15)
    table = table.assign(
        junk=rng.lognormal(size=len(table)), run_junk=np.repeat(rng.lognormal(size=15), 10)
    )
    result = corrfit.compare(
        table, TRUE, *USELESS.values(), LACKING, group="run", seed=seed, progress=False
    )
    beaten = TRUE not in result.tied
    return [
        not beaten,
        beaten and result.best.form.name in USELESS.values(),
        LACKING not in result.tied,
    ]


def main():
    with pool() as executor:
        ties, fooled, found = np.sum(list(executor.map(one_seed, range(SEEDS))), axis=0)
    lines = {
        "The true form wins or ties": ties,
        f"A form with {' or '.join(USELESS)} is called clearly better": fooled,
        "A form that lacks theta is called clearly worse": found,
    }
    print_table(["outcome", f"seeds of {SEEDS}"], lines.items())
    verdict(ties >= 18 and fooled <= 2)


if __name__ == "__main__":
    main()
