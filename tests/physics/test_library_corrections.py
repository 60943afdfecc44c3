"""Library functions that corrfit corrects, their conditions, and one fluid under many names.

The expected values come from the equations as other sources have them, on CoolProp's properties.
"""

from dataclasses import replace

import fluids
import ht
import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from helpers import derive, short_chains, warned

import corrfit
from corrfit import InputError
from corrfit.physics.library import LIBRARY
from corrfit.physics.rules import corrections

HOT_WATER = {"fluid": "Water", "T_b": 655, "T_w": 700, "P": 24e6, "G": 1000, "D": 0.01}
PLATE = {"fluid": "R134a", "T_sat": 283.15, "G": 30, "x": 0.5, "q": 1e4, "chevron_angle [deg]": 60}
AIR_WATER = {"fluid": "Water", "fluid_gas": "Air", "T_b": 293.15, "P": 1.1e5, "D": 0.002}
AIR_WATER |= {"j_l": 0.5, "j_g": 5}
VAPOUR = {"fluid": "R134a", "T_sat": 290, "G": 300, "x": 0.4}
KUMAR = {"Re": 2000, "Pr": 5, "mu_b": 1, "mu_w": 1, "chevron_angle [deg]": [30, 60]}
POOL = {"P": 1e5, "q": 1e5}


def predicted(name, rows):
    return corrfit.load(name).predict(rows)


@pytest.fixture
def installed(monkeypatch):
    """Puts another function in a library's place, as another version would."""

    def install(package, name, function):
        monkeypatch.setattr(package, name, function)
        forget()

    def forget():
        corrections.corrected.cache_clear()
        corrections.is_faulty.cache_clear()

    yield install
    forget()


@pytest.mark.parametrize(
    ("name", "rows", "expected"),
    [
        ("ht.Nu_plate_Kumar", KUMAR, [38.4, 91.4]),
        ("fluids.friction_plate_Kumar", KUMAR, [0.593, 2.98]),
        ("fluids.friction_plate_Kumar", {"Re": 2000, "chevron_angle": 1.047}, 2.98),
        ("fluids.Papaevangelo_2010", {"Re": [1e5, 1e6], "eD": 1e-4}, [0.0185, 0.0135]),
        ("fluids.Rao_Kumar_2007", {"Re": 1e5}, fluids.Colebrook(1e5, 0)),
        ("ht.turbulent_Webb", {"Re": 1e5, "Pr": [5, 50]}, [508, 1258]),
        ("ht.Nu_Krasnoshchekov_Protopopov", HOT_WATER, 542),
        ("ht.Nu_Petukhov", HOT_WATER, 403),
        ("ht.h_boiling_Amalfi", PLATE | {"D": [0.0015, 0.004]}, [3689, 2523]),
        ("ht.h_boiling_Amalfi", PLATE | {"gap": 0.0024, "enlargement": 1.2}, 2523),
        ("fluids.Zhang_Hibiki_Mishima", AIR_WATER, 18716),
        ("ht.Rohsenow", POOL | {"fluid": ["IF97::Water", "H2O", "HEOS::R718"]}, 11143),
        (
            "ht.turbulent_Dittus_Boelter",
            {"Re": 1e5, "Pr": 5, "T_b": 300, "T_w": [310, 290]},
            230 * 5 ** np.array([0.4, 0.3]),
        ),
    ],
)
def test_the_right_value(name, rows, expected):
    np.testing.assert_allclose(predicted(name, rows)["median"], expected, rtol=3e-3)


def test_plates_are_on_their_own_hydraulic_diameter():
    row = {"fluid": "Water", "T_b": 300, "P": 1e5, "G": 300, "chevron_angle [deg]": 60}
    row |= {"gap": 0.002, "enlargement": 1.22}
    assert predicted("ht.Nu_plate_Martin", row)["h_median"][0] == pytest.approx(9799, rel=1e-3)
    own = 0.004 / 1.22
    f = fluids.friction_plate_Martin_VDI(300 * own / derive("mu_b", row)[0], 60)
    on_gap = predicted("fluids.friction_plate_Martin_VDI", row)["median"][0]
    assert on_gap / 0.004 == pytest.approx(f / own)


@pytest.mark.parametrize("name", corrections.CORRECTIONS)
def test_the_library_still_needs_each_correction(name):
    """If this fails, the installed version has mended it: raise the bound, and drop the entry."""
    assert corrections.is_faulty(name) and LIBRARY[name].corrected


def test_a_correction_is_said_and_does_not_undo_a_mended_library(installed):
    name, released = "fluids.friction_plate_Kumar", fluids.friction_plate_Kumar
    assert "corrfit corrects" in " ".join(predicted(name, KUMAR).attrs["notes"])
    installed(fluids, name[7:], lambda Re, chevron_angle: released(Re, 90 - chevron_angle))
    mended = predicted(name, KUMAR)
    assert mended["median"][1] == pytest.approx(2.98, rel=3e-3)
    assert "corrfit corrects" not in " ".join(mended.attrs["notes"])
    installed(fluids, name[7:], lambda Re, chevron_angle: 1.0)
    with pytest.raises(InputError, match="neither the right values"):
        predicted(name, KUMAR)


def test_a_fit_keeps_the_library_values_that_it_was_made_with(installed, tmp_path):
    rows = {"Re": np.geomspace(2e4, 2e5, 12), "Pr": np.linspace(2, 20, 12)}
    f = [fluids.Colebrook(Re, 0) for Re in rows["Re"]]
    wrong = np.array([*map(ht.turbulent_Webb, rows["Re"], rows["Pr"], f)])
    Nu = 1.5 * wrong * np.exp(0.01 * np.sin(np.arange(12)))
    with short_chains():
        fit = corrfit.fit("ht.turbulent_Webb", rows | {"Nu": Nu, "ht.turbulent_Webb": wrong})
    sources = fit.provenance.quantities | {"ht.turbulent_Webb": "derived from Re, Pr"}
    fit.provenance = replace(fit.provenance, quantities=sources)
    assert "other values from a library" in warned(fit.predict(rows), "conventions")
    del fit.provenance.versions["ht"]
    fit.save(tmp_path / "older.nc")
    band = corrfit.load(tmp_path / "older.nc").predict(rows)
    np.testing.assert_allclose(band["median"], 1.5 * wrong, rtol=0.01)
    assert warned(band, "conventions").count("Refit") == 1


@pytest.mark.parametrize(
    ("name", "rows", "why"),
    [
        ("fluids.Tran", VAPOUR | {"D": [0.0025, 0.05]}, "D = 50 mm"),
        ("fluids.Chen_Friedel", VAPOUR | {"D": [0.002, 0.05]}, "D = 50 mm"),
        ("friedel@friedel", VAPOUR | {"D": [0.008, 0.001]}, "D = 1 mm"),
        ("ht.turbulent_Nunner", {"Re": 1e5, "Pr": [0.7, 7]}, "Pr = 7"),
        ("fluids.Colebrook", {"Re": [1e4, 500]}, "Re = 500"),
        ("fluids.Blasius", {"Re": 1e5, "eD": [1e-5, 0.01]}, "Re_rough"),
        ("ht.Nu_Gorban", HOT_WATER | {"P": [24e6, 1e7], "T_b": 400}, "p_r"),
        ("ht.turbulent_Churchill_Zajic", {"Re": 1e5, "Pr": [1, 0.005]}, "Pr = 0.005"),
        ("ht.laminar_entry_Seider_Tate", KUMAR | {"D": 0.005, "length": [1, 10]}, "Gz = 5"),
        ("ht.Nusselt_laminar", POOL | {"fluid": "Water", "T_w": 320, "length": [1, 5]}, "Re_film"),
        ("ht.Nu_McAdams", HOT_WATER | {"T_w": [700, 600]}, "not a cooled fluid"),
        ("colburn-bulk@dittus-boelter", HOT_WATER | {"T_w": [700, 600]}, "not a cooled fluid"),
    ],
)
def test_a_stated_range_or_condition_is_flagged(name, rows, why):
    inside, outside = predicted(name, rows)["flags"]
    assert not inside and why in outside


@pytest.mark.parametrize("name", ["fluids.Zhang_Webb", "ht.Shah", "shah-condensation@shah"])
def test_a_correlation_for_a_vapour_is_flagged_for_a_gas(name):
    assert "own vapour" in predicted(name, AIR_WATER)["flags"][0]


def test_nusselts_film_carries_off_what_condenses():
    row = {"fluid": "Water", "P": 1e5, "dT_cond": 10, "length": 1}
    condensed = derive("ht.Nusselt_laminar", row) * 10 / derive("h_fg", row)
    assert derive("Re_film", row) == pytest.approx(4 * condensed / derive("mu_l", row), rel=1e-3)


@pytest.mark.parametrize("cooling", [{"is_heated": 0}, {"T_in": 335, "T_out": 325}])
def test_a_cooled_fluid_is_not_given_a_hotter_wall(cooling):
    row = {"fluid": "Water", "P": 2e5, "T_b": 330, "G": 1000, "D": 0.02, "q": 5e4} | cooling
    mu, k, Pr = (PropsSI(name, "T", 330, "P", 2e5, "Water") for name in ("V", "L", "Prandtl"))
    h = 0.023 * (1000 * 0.02 / mu) ** 0.8 * Pr**0.3 * k / 0.02
    wall = corrfit.load("ht.turbulent_Dittus_Boelter").predict(row, solve_for="T_w")["median"]
    assert wall.item() == pytest.approx(330 - 5e4 / h, abs=0.01)


def test_a_condensing_wall_is_the_colder_whatever_else_is_given():
    assert derive("T_w", {"T_sat": 300, "dT_cond": 5, "q": 1e4}) == [295]


def test_an_angle_with_no_unit_is_not_taken_for_so_many_radians():
    rows = {name.removesuffix(" [deg]"): value for name, value in PLATE.items()} | {"D": 0.004}
    with pytest.raises(InputError, match=r"60 radians .* \[deg\]"):
        predicted("ht.h_boiling_Amalfi", rows)


@pytest.mark.parametrize(("fluid", "h"), [("IF97::Water", None), ("ParaHydrogen", 24000)])
def test_gorenflo_knows_a_fluid_under_any_back_end_or_spin(fluid, h):
    row = POOL | {"fluid": fluid}
    known = {"h0": h, "CASRN": ""} if h else {"CASRN": "7732-18-5"}
    expected = ht.Gorenflo(1e5, derive("P_crit", row)[0], q=1e5, **known)
    assert predicted("ht.Gorenflo", row)["median"][0] == pytest.approx(expected)


def test_spellings_of_a_fluid_are_one_label():
    q = np.tile(np.geomspace(1e4, 1e5, 6), 4)
    names = np.repeat(["Water", "IF97::H2O", "R134a", "R-134a"], 6)
    h = np.repeat([2, 1], 12) * q**0.7 * np.exp(0.01 * np.sin(np.arange(24)))
    table = {"fluid": names, "q": q, "h": h}
    with short_chains():
        fit = corrfit.fit("h = C * q^m", table, vary={"C": "fluid"})
    assert [name for name in fit.point if "[" in name] == ["C[Water]", "C[R134a]"]
    band = fit.predict({"fluid": "R718", "q": 3e4})
    assert band["median"][0] == pytest.approx(2 * 3e4**0.7, rel=0.01) and not band["flags"][0]
    assert corrfit.check("h = C * q^m", table, where="fluid == 'steam'").rows == 12


def test_c_p_that_only_falls_has_no_pseudo_critical_temperature():
    with pytest.raises(InputError, match="no peak"):
        derive("T_pc", {"fluid": "Nitrogen", "P": 30e6})


@pytest.mark.parametrize("form", ["chisholm", "phi2_l = 1 + C / X^n + 1 / X^2"])
def test_a_fit_takes_a_row_of_liquid_alone_as_predict_does(form, tmp_path):
    rows = VAPOUR | {"D": 0.008, "x": np.linspace(0, 0.4, 9)}
    X = derive("X", rows)
    rows["phi2_l"] = (1 + 15 / X + 1 / X**2) * np.exp(0.002 * np.sin(np.arange(9)))
    with short_chains():
        fit = corrfit.fit(form, rows)
    assert fit.rows == 9 and fit.point["C"] == pytest.approx(15, rel=0.02)
    assert fit.predict(rows)["median"][0] == pytest.approx(1, abs=1e-3)
    fit.report(tmp_path / "report.html")
    fit.save(tmp_path / "fit.nc")
    assert corrfit.load(tmp_path / "fit.nc").predict(rows).equals(fit.predict(rows))


def test_a_gas_that_would_be_liquid_is_refused():
    rows = AIR_WATER | {"fluid_gas": "steam", "T_b": 393.15, "P": 2e5}
    with pytest.raises(InputError, match="no gas .* leave out fluid_gas"):
        predicted("fluids.Lockhart_Martinelli", rows)
