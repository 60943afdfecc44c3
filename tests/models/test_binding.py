"""Which physics a form applies to a table, and the names by which it finds its columns."""

import numpy as np
import pandas as pd
import pytest
from CoolProp.CoolProp import PropsSI
from helpers import CASES, derive, suggested, warned
from pytest import approx

import corrfit
from corrfit import InputError

# Subcooled water on a wall above its boiling point.
HEATED = {
    "T_w": 383.0,
    "T_b": 343.0,
    "T_sat": 373.0,
    "q": 4e5,
    "D": 0.01,
    "k_b": 0.6,
    "Re": 1e4,
    "Bo": 1e-3,
}
COOLED = {"T_w": 303.0, "T_sat": 313.0, "q": 2e4, "X_tt": 0.2}


def h_of(form, data, **options):
    return corrfit.check(form, data, **options).quantities.loc["h", "median"]


def test_a_position_named_x_does_not_make_a_gas_boil():
    assert h_of("Nu = C*Re^m", CASES / "position_x.csv") == approx(200)


@pytest.mark.parametrize(
    ("form", "data", "h"),
    [
        ("Nu = C * Re^m", HEATED, 1e4),
        ("Nu = C * Re^m", HEATED | {"x": 0.1}, 1e4),
        ("h = C * Bo^m", HEATED, 4e4),
        ("boiling-flux", HEATED | {"rho_ratio": 1600}, 4e4),
        ("cooper", {"q": 4e5, "dT": 10, "p_r": 0.1, "M": 0.018}, 4e4),
        ("h = C * X_tt^m", COOLED, 2e3),
        ("h = C * dT_cond^m", COOLED, 2e3),
        ("h = C * q^m", COOLED, 2e3),
        ("h = C * q^m", HEATED | {"T_w": 363.0}, 2e4),
    ],
)
def test_the_form_says_which_difference_drives_the_flux(form, data, h):
    assert h_of(form, data) == approx(h)


def test_a_boiling_form_does_not_fall_back_on_the_bulk_temperature():
    with pytest.raises(InputError, match="no column for h.*if the table had T_sat"):
        corrfit.check("boiling-flux", {"q": 4e5, "T_w": 383, "T_b": 343, "rho_ratio": 1600})


def test_an_open_equation_on_a_table_with_two_readings_is_asked_about():
    with pytest.raises(InputError, match="does not say which") as asked:
        h_of("h = C * q^m", HEATED)
    assert h_of("h = C * q^m", HEATED, physics=suggested(asked.value, "physics")) == approx(1e4)
    assert h_of("h = C * q^m", HEATED, physics="boiling") == approx(4e4)
    assert h_of("h = C * q^m", HEATED | {"T_b": 373.0}) == approx(4e4)


def test_forms_that_derive_h_differently_are_not_compared():
    table = pd.DataFrame(HEATED, index=range(6)).assign(
        Re=np.arange(1, 7) * 1e4, Bo=np.arange(1, 7) * 1e-3
    )
    with pytest.raises(InputError, match="from T_sat and others from T_b"):
        corrfit.compare(table, "Nu = C * Re^m", "h = C * Bo^m")


def test_a_condensing_fit_keeps_its_physics_and_solves_for_a_colder_wall(tmp_path):
    q = np.geomspace(5e3, 8e4, 20)
    h = 5e4 * q ** (-1 / 3) * np.random.default_rng(0).lognormal(0, 0.005, 20)
    corrfit.fit("h = C * q^m", {"q": q, "T_sat": 330, "T_w": 330 - q / h}).save(tmp_path / "fit.nc")
    row = (
        corrfit.load(tmp_path / "fit.nc")
        .predict({"q": 27e3, "T_sat": 330, "T_b": 335}, solve_for="T_w")
        .iloc[0]
    )
    assert (
        row.lower < row["median"] == approx(330 - 27e3 * 30 / 5e4, abs=0.1)
        and row["median"] < row.upper
    )


def test_a_gas_stream_is_a_gas():
    rho, cp = (PropsSI(key, "T", 328.15, "P", 2e5, "R134a") for key in "DC")
    least = corrfit.check("Q_hot=C*flow_hot^m", CASES / "gas_stream.csv").quantities.loc[
        "Q_hot", "least"
    ]
    assert least == approx(rho * cp * 10 / 6e3, rel=1e-3) and least == approx(11.6, abs=0.1)


STREAM = {"T_cold_in": 300, "T_cold_out": 320, "flow_cold": 1e-3}


def test_streams_by_pressure_mass_flow_or_own_properties():
    rise = np.diff(PropsSI("H", "T", [300, 320], "P", 8e6, "CO2"))[0]
    assert derive("Q_cold", STREAM | {"fluid": "CO2", "P_cold": 8e6, "m_dot_cold": 2}) == approx(
        [2 * rise]
    )
    assert derive(
        "Q_cold", STREAM | {"fluid": "my oil", "rho_cold": 900, "cp_cold": 2000}
    ) == approx([36_000])
    with pytest.raises(InputError, match="changes phase"):
        derive("Q_cold", STREAM | {"fluid": "R134a", "P_cold": 1e6})


@pytest.mark.parametrize(
    ("fluid", "doubted"), [("R134a", True), ("water", False), ("MEG 30%", False)]
)
def test_a_stream_with_no_pressure_is_a_liquid_and_doubted_if_volatile(fluid, doubted):
    checked = corrfit.check("Q_cold = C * flow_cold^m", STREAM | {"fluid": fluid})
    assert ("P_cold" in warned(checked, "vapour")) == doubted


def test_a_condensers_log_mean_difference_and_duty():
    assert derive("LMTD", CASES / "condenser.csv")[0] == approx(10 / np.log(25 / 15))
    assert corrfit.check("1/U=R0+1/(C*V^0.8)", CASES / "condenser.csv").rows == 4
    assert derive("Q", {"T_in": 288, "T_out": 298, "m_water": 2, "cp_water": 4180}) == approx(
        [83_600]
    )
    with pytest.raises(InputError, match="row 0: LMTD"):
        derive("LMTD", {"T_in": 288, "T_out": 318, "T_sat": 313})


def test_kings_law_takes_its_point_at_rest():
    fit = corrfit.fit("E^2=A+B*V^n", CASES / "king.csv")
    assert [fit.point[name] for name in "ABn"] == approx([1.391, 0.859, 0.448], rel=0.01)
    assert fit.predict({"V": 0})["median"][0] == approx(1.391**0.5, rel=0.005)


@pytest.mark.parametrize(
    ("form", "errors"), [("y = a + b * (w / c)^n", "lognormal"), ("y = b * w^n", "normal")]
)
def test_zero_is_a_base_where_the_equation_has_a_value(form, errors):
    assert corrfit.check(form, {"y": [1, 2], "w": [0, 1]}, errors=errors, start={"b": 1}).rows == 2


@pytest.mark.parametrize("form", ["y = b * w^n", "y = a + b / w^n", "1/y = a + 1 / (b * w^n)"])
def test_zero_is_refused_where_it_has_none(form):
    with pytest.raises(InputError, match="row 0: w must be positive"):
        corrfit.check(form, {"y": [1, 2], "w": [0, 1]})


def test_pressure_from_reduced_pressure():
    assert derive("P", {"fluid": "water", "p_reduced": 0.1}) == approx([2.2064e6])


def test_g_is_gravity_unless_a_column_has_that_name():
    form = "y = c * sqrt(g * D)"
    assert "9.80665" in corrfit.check(form, {"y": 1, "D": 0.1}).form.text
    assert corrfit.check(form, {"y": 1, "D": 0.1, "g": 1.62}).quantities.loc["g", "median"] == 1.62


def test_long_names_and_equations_that_use_their_headers():
    table = {"Tube Diameter [mm]": 8, "Outlet Quality": 0.3, "y": 1}
    for form in ("y = c * D * x", "y = c * Tube_Diameter * Outlet_Quality"):
        assert list(corrfit.check(form, table).quantities.loc[["D", "x"], "median"]) == [0.008, 0.3]
    assert derive("x", table | {"quality": 0.2}) == [0.2]


@pytest.mark.parametrize(
    ("name", "unit", "header", "value"),
    [
        ("Tube_Diameter", "m", "Tube Diameter [mm]", 0.008),
        ("L_mm", "", "L_mm", 8),
        ("L_mm", "m", "L_mm", 0.008),
    ],
)
def test_a_saved_form_finds_its_columns_by_their_headers(name, unit, header, value, tmp_path):
    (tmp_path / "own.toml").write_text(
        f'equation = "y = c * {name}"\ninputs.{name} = "{unit}"\n'
        "coefficients.c = {}\nsets.one.values.c = 1\n"
    )
    assert corrfit.load(f"{tmp_path / 'own.toml'}@one").predict({header: 8})["median"][0] == approx(
        value
    )


@pytest.mark.parametrize(
    ("table", "physics"),
    [
        (COOLED | {"h": 2e3}, "condensing"),
        (HEATED | {"h": 1e4}, "single-phase"),
        (HEATED | {"h": 4e4}, "boiling"),
    ],
)
def test_a_column_of_h_shows_which_difference_it_was_made_from(table, physics):
    assert corrfit.check("h = C * q^m", table).form.physics == physics
