"""Draws and bands at new rows."""

import numpy as np
import pytest


def test_draws_are_joint_and_share_a_runs_offset(simulated):
    rows = simulated.data.iloc[[0, 0, 0]].assign(run=["p", "p", "q"]).reset_index(drop=True)
    curve = np.log(simulated.draws(rows, scatter=False))
    assert curve[0].equals(curve[2])
    scatter = (np.log(simulated.draws(rows, group="run")) - curve).corr()
    residuals = np.log(simulated.measured / simulated.fitted).reshape(20, 10)
    within = residuals.var(axis=1, ddof=1).mean()
    between = residuals.mean(axis=1).var(ddof=3) - within / 10  # Re, Pr and C take three.
    assert scatter[0][1] == pytest.approx(between / (between + within), abs=0.06)
    assert scatter[0][2] == pytest.approx(0, abs=0.06)
    band = simulated.predict(rows).iloc[0]
    assert simulated.draws(rows)[0].between(band.lower, band.upper).mean() == pytest.approx(
        0.95, abs=0.015
    )


def test_prediction_rows_may_carry_uncertainty(simulated):
    row = simulated.data.iloc[[3]]

    def variance(ends, **stated):
        band = simulated.predict(row, level=0.6827, uncertainty=stated).iloc[0]
        return (np.log(band[ends[1]] / band[ends[0]]) / 2) ** 2

    curve, new = ("curve_lower", "curve_upper"), ("lower", "upper")
    assert variance(curve, Re="10%") - variance(curve) == pytest.approx((0.8 * 0.1) ** 2, rel=0.2)
    assert variance(new, Nu="20%") - variance(new) == pytest.approx(0.2**2, rel=0.1)
    assert variance(curve, Nu="20%") == variance(curve)
