"""CoolProp's traps."""

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI, get_global_param_string
from helpers import CASES, derive, warned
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


def test_glycol():
    options = {"set": {"fluid": "INCOMP::MEG-30%", "D": 0.01, "P": "2 bar"}}
    checked = corrfit.check("Nu=C*Re^m*Pr^0.4", CASES / "glycol.csv", **options)
    assert checked.quantities.loc["Pr", "greatest"] == pytest.approx(29.0, abs=0.1)


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        *(
            (typed, "INCOMP::MEG-30%")
            for typed in (
                "MEG 30%",
                "30 wt% ethylene glycol",
                "incomp::meg[0.3]",
                "water/EG 30%",
                "MEG-water 30%",
            )
        ),
        ("propylene glycol 40 vol%", "INCOMP::APG-40%"),
        ("CaCl2 brine 20%", "INCOMP::MCA-20%"),
        ("sea water", "INCOMP::MITSW[0.035]"),
        ("Seawater 4%", "INCOMP::MITSW[0.04]"),
        ("Therminol 66", "INCOMP::T66"),
        ("INCOMP::Water", "INCOMP::Water"),
        ("R-513A", "R513A.mix"),
        ("r454b", "R454B.mix"),
        ("R448A", "R448A.mix"),
        ("R32[0.6]&r125[0.4]", "R32[0.6]&R125[0.4]"),
        ("HEOS::R134a", "R134a"),
        ("IF97::Water", "IF97::Water"),
        ("PR::propane", "PR::Propane"),
    ],
)
def test_everything_that_coolprop_evaluates(typed, name):
    expected = PropsSI("D", "T", 290, "P", 3e6, name)
    assert derive("rho_b", {"fluid": typed, "T_b": 290, "P": 3e6}) == pytest.approx([expected])


def test_a_blend_boils_and_its_estimated_viscosity_is_announced():
    checked = corrfit.check("lockhart-martinelli", BOILING | {"fluid": "R513A", "T_sat": 280})
    assert checked.quantities.loc["P", "median"] == pytest.approx(
        PropsSI("P", "T", 280, "Q", 0, "R513A.mix")
    )
    assert "mu_l" in warned(checked, "mixture")


@pytest.mark.parametrize(
    ("fluid", "message"),
    [
        ("MEG", "Give its share"),
        ("MEG 90%", "0% to 60%"),
        ("R32[0.6]&R125[0.6]", "add up to 1"),
        ("NaCl 10 vol%", "only by mass"),
        ("MEG 30%", "only as a liquid"),
        ("FOO::Water", "cannot model"),
    ],
)
def test_fluids_that_need_more_said(fluid, message):
    with pytest.raises(InputError, match=message):
        derive("rho_l", {"fluid": fluid, "P": 1e5})


@pytest.mark.skipif(get_global_param_string("REFPROP_version") != "n/a", reason="REFPROP is here")
def test_refprop_where_it_is_absent():
    with pytest.raises(InputError, match="needs NIST's REFPROP"):
        derive("rho_l", {"fluid": "REFPROP::R134a", "P": 5e5})


@pytest.mark.parametrize("fluid", ["R134b", "R1233", "R999A", "MEA 30%"])
def test_no_other_fluid_is_offered_as_a_spelling(fluid):
    with pytest.raises(InputError, match=f"Unknown fluid '{fluid}'. For a fluid"):
        derive("rho_l", {"fluid": fluid, "P": 5e5})


def test_states_beyond_a_fluids_model_are_flagged():
    rows = {"fluid": "R134a", "T_b": [400, 900, 400], "P": [1e6, 1e6, 8e7], "G": 500, "D": 0.01}
    flags = corrfit.load("colburn-bulk@dittus-boelter").predict(rows)["flags"]
    assert flags[0] == "" and "past 455 K" in flags[1] and "past 7e+07 Pa" in flags[2]
    assert "rows 1, 2" in warned(corrfit.check("Nu = C * Re^m", rows | {"Nu": 100}), "fluid-range")


def test_a_solved_wall_beyond_the_model_is_flagged():
    rows = {"fluid": "R134a", "T_b": 400, "P": 1e6, "G": 500, "D": 0.01, "q": [1e4, 3e5]}
    flags = corrfit.load("colburn-film@hendricks").predict(rows, solve_for="T_w")["flags"]
    assert list(flags.str.contains("T_f = .* past 455 K")) == [False, True]


def test_a_published_set_knows_its_fluids():
    rows = {"fluid": ["r-22", "NH3"], "T_sat": 293, "q": 1e4, "dT_sat": 1, "D": 0.0045}
    flags = corrfit.load("power-law-boiling@nakaoka-r22").predict(rows)["flags"]
    assert list(flags.str.contains("not among those that this set was made for")) == [False, True]
    checked = corrfit.check("lockhart-martinelli@chiyoda", BOILING | {"fluid": "R134a", "P": 5e5})
    assert "made for Ammonia, not for R134a" in warned(checked, "extrapolated")


def test_the_ammonia_set_needs_no_printed_fpx():
    table = corrfit.datasets.load("nakaoka-evaporator").query("fluid == 'Ammonia'")
    table = table.drop(columns="k_l")  # The scale is for CoolProp's conductivity.
    published = corrfit.load("power-law-boiling@nakaoka-ammonia")
    printed, derived = (published.predict(t)["median"] for t in (table, table.drop(columns="fpX")))
    assert np.median(derived / printed) == pytest.approx(1, abs=0.015)
