"""Each hydrogen coefficient's sd against its delete-one-run jackknife sd."""

import numpy as np
import pandas as pd
from common import print_table, verdict

import corrfit

FORM = "colburn-bulk"


def main():
    table = corrfit.datasets.load("niino-hydrogen")
    runs = table.run.unique()
    refits = pd.DataFrame(
        corrfit.fit(FORM, table[table.run != run], group="none", progress=False).point
        for run in runs
    )
    jackknife = refits.std(ddof=0) * np.sqrt(len(runs) - 1)
    ratios = {
        label: corrfit.fit(FORM, table, group=group, progress=False).summary()["sd"][
            jackknife.index
        ]
        / jackknife
        for label, group in (("default", "run"), ("`--group none`", "none"))
    }
    print_table(
        ["sd over jackknife sd", *jackknife.index],
        [[label, *(f"{r:.2f}" for r in row)] for label, row in ratios.items()],
    )
    verdict(ratios["default"].between(0.7, 1.5).all())


if __name__ == "__main__":
    main()
