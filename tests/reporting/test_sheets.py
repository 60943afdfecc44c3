import io

import numpy as np
import pandas as pd

from corrfit.reporting.sheets import to_csv


def written(**columns):
    frame = pd.DataFrame(columns)
    frame.attrs["computed"] = ["median", "lower", "upper"]
    return to_csv(frame)


def test_results_are_rounded_and_inputs_are_not():
    text = written(
        q=[1234.56789012, np.nan],
        note=["a,b", None],
        median=[1000 / 3, np.nan],
        lower=[200 / 3, 0],
        upper=[2000 / 3, np.inf],
    )
    assert text.splitlines()[1:] == ['1234.56789012,"a,b",333.333,66.6667,666.667', ",,,0,inf"]


def test_a_narrow_band_keeps_its_width():
    text = written(median=[300.00012345], lower=[300.0001], upper=[300.00014567])
    row = pd.read_csv(io.StringIO(text)).iloc[0]
    assert abs((row.upper - row.lower) / 4.567e-5 - 1) < 0.002
