"""Conversion factors are from the units' definitions."""

import numpy as np
import pandas as pd
import pytest
from helpers import derive, warned

import corrfit
from corrfit import InputError

FOOT, POUND, BTU, PSI = 0.3048, 0.45359237, 1055.05585262, 6894.757293168


@pytest.mark.parametrize(
    ("name", "unit", "value", "si"),
    [
        ("h", "kW/m2K", 2, 2000),
        ("h", "W/(m²·K)", 2, 2),
        ("h", "W m-2 K-1", 2, 2),
        ("h", "W/m^2 °C", 2, 2),
        ("h", "KW/M2K", 2, 2000),
        ("h", "Btu/hr-ft2-F", 1, BTU / 3600 / FOOT**2 * 1.8),
        ("h", "kcal/m2 h C", 1, 1.163),
        ("G", "kg/m2s", 5, 5),
        ("G", "lbm/hr-ft2", 1, POUND / 3600 / FOOT**2),
        ("k_l", "W/mK", 3, 3),
        ("k_l", "mW/m.K", 3, 0.003),
        ("cp_l", "kJ/kgK", 4, 4000),
        ("mu_l", "mPa.s", 1, 1e-3),
        ("mu_l", "µPas", 1, 1e-6),
        ("mu_l", "kg/ms", 1, 1),
        ("mu_l", "cP", 1, 1e-3),
        ("T_w", "°C", 25, 298.15),
        ("T_w", "deg C", 25, 298.15),
        ("T_w", "degF", 212, 373.15),
        ("T_w", "°R", 180, 100),
        ("dT_sat", "°C", 5, 5),
        ("dT_sat", "degF", 9, 5),
        ("P", "bar", 2, 2e5),
        ("P", "psia", 1, PSI),
        ("P", "psig", 1, PSI + 101325),
        ("P", "bar(g)", 1, 201325),
        ("P", "kPa gauge", 1, 102325),
        ("D", "mm", 8.62, 0.00862),
        ("D", "in", 1, 0.0254),
        ("x", "%", 40, 0.4),
        ("flow_hot", "L/hr", 3600, 1e-3),
        ("DeltaT_own", "°C", 5, 5),
        ("Excess_temp", "F", 9, 5),
        ("own", "delta_degF", 9, 5),
        ("Q", "tons", 1, 12000 * BTU / 3600),
        ("Q", "MBH", 1, 1000 * BTU / 3600),
        ("t_wall", "mil", 1, 25.4e-6),
        ("dp", "in. w.c.", 1, 25.4 * 9.80665),
        ("dp", "mmH2O", 1, 9.80665),
        ("flow_hot", "LPM", 60, 1e-3),
        ("T_own", "°C", 5, 278.15),
        ("gauge_own", "barg", 1, 201325),
    ],
)
def test_engineers_spellings(name, unit, value, si):
    assert derive(name, {f"{name} [{unit}]": [value]}) == pytest.approx([si], rel=1e-6)


@pytest.mark.parametrize(
    ("unit", "message"),
    [("kW/m2", "wrong dimension"), ("furlongz", "not a unit"), ("-", "wrong dimension")],
)
def test_a_wrong_unit_is_an_error(unit, message):
    with pytest.raises(InputError, match=message):
        derive("h", {f"h [{unit}]": [1]})


def test_an_own_column_in_celsius_is_never_offset_unannounced():
    assert "delta_degC" in warned(corrfit.check("y = a * w", {"y": [1], "w [°C]": [5]}), "units")
    assert derive("w", {"dT (F)": [9]}, map={"w": "dT (F)"}) == pytest.approx([5])


def test_a_failed_property_comes_with_the_suspected_unit():
    with pytest.raises(InputError, match=r"--map 'T_sat=Tsat \[degC\]'"):
        derive("rho_l", {"fluid": "R134a", "Tsat": 25})


def test_set_takes_a_unit():
    assert derive("D", {"h": [1, 2]}, set={"D": "8.62 mm"}) == pytest.approx([0.00862] * 2)


def test_si_and_us_units_give_the_same_posterior():
    si = corrfit.datasets.load("chiyoda-synthetic")[["fluid", "P", "G", "x", "D", "h"]]
    us = pd.DataFrame(
        {
            "fluid": "NH3",
            "P [psia]": si.P / PSI,
            "mass flux (lbm/hr-ft2)": si.G * 3600 * FOOT**2 / POUND,
            "quality [%]": 100 * si.x,
            "D [in]": si.D / 0.0254,
            "HTC [Btu/hr-ft2-F]": si.h * 3600 * FOOT**2 / BTU / 1.8,
        }
    )
    first, second = (
        corrfit.fit("lockhart-martinelli", t, group="none").summary() for t in (si, us)
    )
    np.testing.assert_allclose(
        second[["median", "lower", "upper"]], first[["median", "lower", "upper"]], rtol=1e-4
    )


@pytest.mark.parametrize(
    ("column", "value", "suspected"), [("T_b", 25, "°C"), ("D", 8.62, "mm"), ("P", 5.9, "bar")]
)
def test_implausible_values_are_suspected_only_without_a_unit(column, value, suspected):
    equation, unit = f"y = c * {column}", {"T_b": "K", "D": "m", "P": "Pa"}[column]
    assert suspected in warned(corrfit.check(equation, {column: [value], "y": [1]}), "units")
    assert not corrfit.check(equation, {f"{column} [{unit}]": [value], "y": [1]}).warnings


@pytest.mark.parametrize(("factor", "suspected"), [(0.25, "Fanning"), (1000, "1,000"), (1.1, "")])
def test_a_telltale_distance_from_the_published_curve(factor, suspected):
    Re = np.geomspace(5e3, 1e5, 6)
    message = warned(
        corrfit.check("blasius", {"Re": Re, "f": factor * 0.3164 * Re**-0.25}), "units"
    )
    assert suspected in message and bool(message) == bool(suspected)
