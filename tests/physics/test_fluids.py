"""CoolProp's traps."""

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from helpers import derive, warned
from scipy.integrate import quad

import corrfit
from corrfit import InputError

BOILING = {"G": 300, "x": 0.4, "D": 0.008, "h": 4000}


def test_each_failed_row_is_named_with_its_cause():
    with pytest.raises(
        InputError, match=r"(?s)row 1: .*above the critical.*row 2: .*outside the range"
    ):
        derive("rho_l", {"fluid": ["R134a"] * 3, "P": [5e5, 9e6, 5]})
    with pytest.raises(InputError, match="row 1: blank"):
        derive("rho_l", {"fluid": ["R134a"] * 2, "P": [5e5, np.nan]})


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("r134a", "R134a"),
        ("R-134a", "R134a"),
        ("NH3", "Ammonia"),
        ("water ", "Water"),
        ("R1234ze(e)", "R1234ze(E)"),
        ("co2", "CO2"),
    ],
)
def test_spellings_resolve(typed, name):
    assert derive("rho_l", {"fluid": typed, "P": 6e5}) == pytest.approx(
        [PropsSI("D", "P", 6e5, "Q", 0, name)]
    )


def test_an_isomer_must_be_chosen():
    with pytest.raises(InputError, match=r"R1234ze\(E\) or R1234ze\(Z\)"):
        derive("rho_l", {"fluid": "R1234ze", "P": 5e5})


@pytest.mark.parametrize(("celsius", "announced"), [(100, True), (90, False)])
def test_vapour_properties_are_announced(celsius, announced):
    row = {"fluid": "water", "T_b [°C]": celsius, "P [atm]": 1, "G": 500, "D": 0.01, "f": 0.03}
    assert bool(warned(corrfit.check("blasius", row), "vapour")) == announced


def test_the_water_side_is_always_liquid():
    assert derive("rho_water", {"T_water": 373.2}) == pytest.approx([958], rel=1e-3)


def test_a_missing_property_is_named_and_can_be_given():
    row = BOILING | {"fluid": "R113", "P": 2e5}
    with pytest.raises(InputError, match="mu_l.*\n.*no viscosity for R113; give it as a column"):
        derive("Re_l", row)
    assert derive("Re_l", row | {"mu_l [mPa s]": 0.4}) == pytest.approx([300 * 0.6 * 0.008 / 4e-4])


def test_a_negative_surface_tension_is_refused():
    with pytest.raises(InputError, match="surface tension.*unphysical"):
        derive("sigma", {"fluid": "SO2", "T_sat": 425})


def test_an_unknown_fluid_works_from_columns():
    row = BOILING | {"fluid": "HFE-7999", "P": 2e5}
    with pytest.raises(InputError, match="Unknown fluid 'HFE-7999'.*as columns"):
        corrfit.check("lockhart-martinelli", row)
    own = {"rho_l": 1400, "rho_v": 14, "mu_l": 4e-4, "mu_v": 1e-5, "k_l": 0.06, "cp_l": 1200}
    predicted = corrfit.load("lockhart-martinelli@chiyoda").predict(row | own)
    X_tt = 1.5**0.9 * 0.1 * 40**0.1
    assert predicted["median"][0] == pytest.approx(
        35.3 * 0.023 * 7.5 * 3600**0.8 * 8**0.4 * X_tt**-0.53
    )


@pytest.mark.parametrize(
    ("fluid", "P", "codes"),
    [("R407C", 8e5, ["glide"]), ("R134a", 3.95e6, ["near-critical"]), ("R134a", 8e5, [])],
)
def test_glide_and_the_critical_point(fluid, P, codes):
    checked = corrfit.check("lockhart-martinelli", BOILING | {"fluid": fluid, "P": P})
    assert [notice.code for notice in checked.warnings] == codes
    assert ("bubble point" in warned(checked, "glide")) == (fluid == "R407C")


def test_the_pseudo_critical_temperature_is_the_peak_of_cp():
    T = np.linspace(33, 45, 2401)
    peak = T[PropsSI("C", "T", T, "P", 2.26e6, "ParaHydrogen").argmax()]
    assert derive("T_pc", {"fluid": "ParaHydrogen", "P": 2.26e6}) == pytest.approx([peak], abs=0.01)


def test_the_region_rule_gives_the_papers_regions():
    table = corrfit.datasets.load("niino-hydrogen")
    assert list(derive("region", table.drop(columns="region")) == "A") == list(
        table.run.str.startswith("32-")
    )


@pytest.mark.parametrize(
    ("name", "key"), [("cp_int", "C"), ("rho_int", "D"), ("k_int", "L"), ("mu_int", "V")]
)
def test_integral_means_resolve_the_peak(name, key):
    exact = (
        quad(
            lambda T: PropsSI(key, "T", T, "P", 1.5e6, "ParaHydrogen"),
            28,
            400,
            points=[33, 34, 35, 40],
            limit=300,
        )[0]
        / 372
    )
    assert derive(
        name, {"fluid": "ParaHydrogen", "P": 1.5e6, "T_b": 28, "T_w": 400}
    ) == pytest.approx([exact], rel=3e-3)
