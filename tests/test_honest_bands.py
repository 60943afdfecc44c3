"""Intervals and bands for a new run, and stated measurement uncertainty."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from simulate import FAMILIES, NOISE_KINDS, noisy_flux, simulate

import corrfit
from corrfit import InputError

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


def exponent(table):
    return corrfit.fit("Nu = C * Re**m", table).summary().loc["m"]


@pytest.mark.parametrize("kind", NOISE_KINDS)
def test_stating_an_inputs_noise_undoes_its_bias(kind):
    """benchmarks/input_noise.py counts how often, over many tables."""
    table, stated = noisy_flux(kind, seed=0)
    plain, corrected = exponent(table), exponent(table.assign(**stated))
    assert plain["median"] < 0.8 * 0.8
    assert plain["upper"] < corrected["lower"] < 0.8 < corrected["upper"]


def test_the_correction_is_fullers_estimator():
    table, stated = noisy_flux("percent", seed=1)
    x, y, noise = np.log(table.G), np.log(table.Nu), 0.12**2
    slope = np.cov(x, y, ddof=0)[0, 1] / (np.var(x) - noise)
    variance = (
        (np.var(x) * np.var(y - slope * x) + (noise * slope) ** 2)
        / (np.var(x) - noise) ** 2
        / len(x)
    )
    corrected = exponent(table.assign(**stated))
    assert corrected["mean"] == pytest.approx(slope, abs=0.1 * np.sqrt(variance))
    assert corrected["sd"] == pytest.approx(np.sqrt(variance), rel=0.08)


def test_noise_that_the_response_shares_with_an_input():
    """Noise on dT_sat alone makes h = q/dT_sat seem to fall with dT_sat."""
    rng = np.random.default_rng(2)
    dT = np.exp(rng.normal(1, 0.3, 500))
    q = 2000 * dT**1.5 * np.exp(0.03 * rng.normal(size=500))
    seen = dT * np.exp(0.15 * rng.normal(size=500))
    table = {"q": q, "dT_sat": seen, "h": q / seen}
    assert corrfit.fit("h = C * dT_sat**m", table).summary().loc["m", "upper"] < 0.35
    corrected = (
        corrfit.fit("h = C * dT_sat**m", table, uncertainty={"dT_sat": "15%"}).summary().loc["m"]
    )
    assert corrected["lower"] < 0.5 < corrected["upper"]


def test_a_rows_stated_uncertainty_weights_it():
    y, u = np.array([10.0, 10.2, 14.0, 9.9]), np.array([0.1, 0.2, 3.0, 0.1])
    table = {"y [kW]": y, "u(y)": u}
    summary = (
        corrfit.fit("y = level", table, errors="normal", fix={"scatter": 1e-3})
        .summary()
        .loc["level"]
    )
    assert summary["mean"] == pytest.approx(1000 * np.average(y, weights=u**-2), abs=6)
    assert summary["sd"] == pytest.approx(1000 * np.sum(u**-2) ** -0.5, rel=0.06)


def test_prediction_rows_may_carry_uncertainty(simulated):
    row = simulated.data.iloc[[3]]

    def variance(ends, **stated):
        band = simulated.predict(row, level=0.6827, uncertainty=stated).iloc[0]
        return (np.log(band[ends[1]] / band[ends[0]]) / 2) ** 2

    curve, new = ("curve_lower", "curve_upper"), ("lower", "upper")
    assert variance(curve, Re="10%") - variance(curve) == pytest.approx((0.8 * 0.1) ** 2, rel=0.2)
    assert variance(new, Nu="20%") - variance(new) == pytest.approx(0.2**2, rel=0.1)
    assert variance(curve, Nu="20%") == variance(curve)


def test_an_uncertainty_for_nothing_is_an_error():
    with pytest.raises(InputError, match="Unknown column 'hh'"):
        corrfit.fit(LM, simulate(LM, 0), uncertainty={"hh": "5%"})
