"""Derived quantities, against closed forms and other libraries."""

import fluids
import ht
import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from helpers import derive

import corrfit
from corrfit import InputError

AMMONIA = {"fluid": "Ammonia", "P": 7e5, "G": 7.5, "D": 0.004}


def saturated(key, quality):
    return PropsSI(key, "P", 7e5, "Q", quality, "Ammonia")


def test_the_martinelli_parameter():
    expected = fluids.Lockhart_Martinelli_Xtt(
        0.3, saturated("D", 0), saturated("D", 1), saturated("V", 0), saturated("V", 1)
    )
    assert derive("X_tt", AMMONIA | {"x": 0.3}) == pytest.approx([expected])


@pytest.mark.parametrize(("G", "x"), [(400, 0.3), (60, 0.5), (400, 0.005), (7.5, 0.1)])
def test_chisholm_in_each_regime(G, x):
    rho_l, mu_l, D = saturated("D", 0), saturated("V", 0), 0.004
    total = fluids.Lockhart_Martinelli(
        G * np.pi * D**2 / 4, x, rho_l, saturated("D", 1), mu_l, saturated("V", 1), D
    )
    Re = G * (1 - x) * D / mu_l
    liquid_alone = (
        (64 / Re if Re < 2000 else 0.184 * Re**-0.2) / D * (G * (1 - x)) ** 2 / (2 * rho_l)
    )
    predicted = corrfit.load("chisholm@chisholm").predict(AMMONIA | {"G": G, "x": x})
    assert predicted["median"][0] == pytest.approx(total / liquid_alone)


def test_log_mean_temperature_differences():
    streams = {"T_hot_in": 370, "T_hot_out": 330, "T_cold_in": 300, "T_cold_out": 310}
    assert derive("LMTD", streams) == pytest.approx([ht.LMTD(370, 330, 300, 310)])
    assert derive("LMTD", streams | {"T_cold_out": 340}) == pytest.approx([30])
    with pytest.raises(InputError, match="row 0: LMTD"):
        derive("LMTD", {"T_in": 300, "T_out": 290, "T_sat": 295})


def test_the_evaporators_printed_u_follows_from_its_temperatures():
    table = corrfit.datasets.load("nakaoka-evaporator")
    assert np.median(abs(derive("U", table.drop(columns="U")) / table.U - 1)) < 0.002


def test_the_printed_fpx_of_r22_follows_from_its_flux():
    table = corrfit.datasets.load("nakaoka-evaporator").query("fluid == 'R22'")
    assert np.median(derive("fpX", table.drop(columns="fpX")) / table.fpX) == pytest.approx(
        1, abs=0.01
    )


def test_the_resistance_sum_and_the_friction_factor():
    wall = {"t_wall": 0.001, "k_wall": 10}
    assert derive("h", wall | {"U": 2500, "h_water": 10000}) == pytest.approx([5000])
    assert derive("U", wall | {"h": 5000, "h_water": 10000}) == pytest.approx([2500])
    assert derive("f", {"head_loss": 3, "V": 1, "length": 1.5, "D_water": 0.005}) == pytest.approx(
        [0.02 * 9.80665]
    )


def test_a_thermocouple_pair_gives_flux_wall_temperature_and_h():
    pair = {"T_1": 330, "T_2": 300, "l_1": 0.04, "l_2": 0.004, "k_wall": 20, "T_sat": 294}
    assert [derive(name, pair)[0] for name in ("q", "T_w", "h")] == pytest.approx(
        [15000, 297, 5000]
    )


def test_quality_from_the_enthalpy_balance():
    subcooling = saturated("H", 0) - PropsSI("H", "T", 280, "P", 7e5, "Ammonia")
    latent = saturated("H", 1) - saturated("H", 0)
    row = AMMONIA | {
        "T_pre": 280,
        "m_dot": 1e-3,
        "Q_pre": 1e-3 * subcooling,
        "q": 2e4,
        "width": 0.1,
        "z": 0.15,
    }
    assert derive("x", row) == pytest.approx([300 / 1e-3 / latent])


def at_quality(form, x):
    return corrfit.load(form).predict(AMMONIA | {"x": x, "dT_sat": 4})["median"][0]


def test_proper_limits_at_the_ends_of_quality():
    all_liquid = (
        saturated("L", 0)
        / 0.004
        * ht.turbulent_Dittus_Boelter(7.5 * 0.004 / saturated("V", 0), saturated("Prandtl", 0))
    )
    assert at_quality("lockhart-martinelli-plateau@chiyoda", 0) == pytest.approx(35.3 * all_liquid)
    assert at_quality("chisholm@chisholm", 0) == 1
    for end, near in ((0, 1e-9), (1, 1 - 1e-9)):
        assert at_quality("liu-winterton@liu-winterton", end) == pytest.approx(
            at_quality("liu-winterton@liu-winterton", near)
        )


@pytest.mark.parametrize(
    ("form", "x"),
    [("lockhart-martinelli@chiyoda", x) for x in (0, 1, 1.2, 10)]
    + [
        (form, x)
        for form in ("lockhart-martinelli-plateau@chiyoda", "chisholm@chisholm")
        for x in (1, 1.2, 10)
    ]
    + [("liu-winterton@hsieh", x) for x in (-0.1, 1.2, 10)],
)
def test_a_quality_with_no_limit_is_refused_by_row(form, x):
    with pytest.raises(InputError, match=f"row 0: .*x = {x}"):
        at_quality(form, x)
