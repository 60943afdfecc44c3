"""Does stating an input's noise bring the true exponent, 0.8, back inside the 95% interval?"""

from functools import partial

import numpy as np
from common import pool, print_table, verdict
from simulate import NOISE_KINDS, noisy_flux

import corrfit

TABLES = 100


def one_table(kind, seed):
    table, stated = noisy_flux(kind, seed)
    fits = (
        corrfit.fit("Nu = C * Re**m", t, progress=False) for t in (table, table.assign(**stated))
    )
    return [
        [m["median"], m["lower"] < 0.8 < m["upper"]]
        for m in (fit.summary().loc["m"] for fit in fits)
    ]


def main():
    with pool() as executor:
        means = {
            kind: np.mean(list(executor.map(partial(one_table, kind), range(TABLES))), axis=0)
            for kind in NOISE_KINDS
        }
    print_table(
        ["noise", "exponent, not stated", "covered", "exponent, stated", "covered"],
        [
            [kind, *(text for median, share in both for text in (f"{median:.3f}", f"{share:.0%}"))]
            for kind, both in means.items()
        ],
    )
    verdict(all(plain[0] < 0.64 and stated[1] >= 0.9 for plain, stated in means.values()))


if __name__ == "__main__":
    main()
