"""Stated measurement uncertainty in a fit."""

import numpy as np
import pytest
from simulate import NOISE_KINDS, noisy_flux, simulate

import corrfit
from corrfit import InputError

LM = "lockhart-martinelli"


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


def test_an_uncertainty_for_nothing_is_an_error():
    with pytest.raises(InputError, match="Unknown column 'hh'"):
        corrfit.fit(LM, simulate(LM, 0), uncertainty={"hh": "5%"})
