"""Intervals and bands for a new run."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from simulate import FAMILIES, simulate

import corrfit

LM = "lockhart-martinelli"


def test_intervals_cover_with_groups_and_fail_without():
    """The short version of benchmarks/calibration.py."""

    def coverage(group):
        hits = []
        for seed in range(30):
            summary = corrfit.fit(LM, simulate(LM, seed, runs=12, per_run=30), group=group).summary(
                0.9
            )
            hits += [
                summary.loc[n, "lower"] < v < summary.loc[n, "upper"]
                for n, v in FAMILIES[LM][1].items()
            ]
        return np.mean(hits)

    assert coverage("run") >= 0.8
    assert coverage("none") < 0.65


def test_four_runs_give_the_t_interval_on_their_means():
    rng = np.random.default_rng(0)
    means = np.array([9.0, 10.5, 10.0, 12.0])
    table = pd.DataFrame(
        {
            "run": np.repeat(list("abcd"), 25),
            "y": np.repeat(means, 25) + 0.01 * rng.normal(size=100),
        }
    )
    fit = corrfit.fit(
        "y = level",
        table,
        errors="normal",
        group="run",
        level=0.9,
        prior={"level": "Normal(0, 1000)"},
    )
    half = stats.t.ppf(0.95, 3) * means.std(ddof=1)
    row = fit.predict({"any": [1]}).iloc[0]
    assert (row.curve_upper - row.curve_lower) / 2 == pytest.approx(half * np.sqrt(1 / 4), rel=0.1)
    assert (row.upper - row.lower) / 2 == pytest.approx(half * np.sqrt(1 + 1 / 4), rel=0.1)


def test_hydrogen_sds_match_the_jackknife(hydrogen):
    rows = hydrogen.data
    psi = hydrogen.form.with_fixed({"C": 1, "m": 0, "n": 0, "k": 0, "a": 0, "r": 1}).evaluate(
        rows[["Re", "eD"]]
    )
    logs = np.log([rows.Re, rows.Pr, rows.theta, rows.theta ** (1 / rows.x_over_D), psi]).T
    design, y = np.column_stack([np.ones(len(rows)), logs]), np.log(rows.Nu.to_numpy())
    refits = np.array(
        [np.linalg.lstsq(design[rows.run != run], y[rows.run != run])[0] for run in set(rows.run)]
    )
    refits[:, 0] = np.exp(refits[:, 0])
    ratios = hydrogen.summary()["sd"][:6] / (refits.std(axis=0) * np.sqrt(len(refits) - 1))
    assert ratios.between(0.7, 1.5).all()
