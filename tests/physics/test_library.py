"""Each library function, fed from a table, against a direct call with arguments named here."""

import inspect
import math

import fluids
import ht
import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from helpers import derive, warned
from scipy.optimize import minimize_scalar

import corrfit
from corrfit import InputError
from corrfit.physics.library import LIBRARY
from corrfit.physics.quantities import QUANTITIES
from corrfit.physics.rules import RULES
from corrfit.physics.rules.corrections import as_installed, corrected
from corrfit.physics.rules.correlations import AS_FORMERLY
from corrfit.tables.derive import Quantities
from corrfit.tables.opening import open_table

D, G, ROUGHNESS, LENGTH = 0.008, 300.0, 2e-6, 1.5
CHANNEL = {"D": D, "length": LENGTH, "z": 0.4, "roughness": ROUGHNESS, "chevron_angle [deg]": 50}
CHANNEL |= {"enlargement": 1.2, "corrugation_pitch [mm]": 7}
GEOMETRY = {"D": D, "Di": D, "Dh": D, "D_eq": D, "chevron_angle": 50, "wavelength": 0.007}
GEOMETRY |= {"plate_enlargement_factor": 1.2, "eD": ROUGHNESS / D, "roughness": ROUGHNESS}
SATURATED = {"fluid": "R134a", "T_sat": 290.0, "G": G, "x": 0.4, "q": 2e4, **CHANNEL}
HEATED = {"fluid": "Water", "P": 25e6, "T_b": 640.0, "T_w": 690.0, "G": 1000.0, "q": 6e5, **CHANNEL}


def saturated_arguments(name):
    def at(key, quality, T=290.0):
        return PropsSI(key, "T", T, "Q", quality, "R134a")

    area = math.pi / 4 * D**2
    named = GEOMETRY | {"m": G * area, "A_channel_flow": area, "x": 0.4, "Tsat": 290.0, "Tw": 286.0}
    for short, key in {"rho": "D", "mu": "V", "k": "L", "Cp": "C"}.items():
        named |= {f"{short}l": at(key, 0), f"{short}g": at(key, 1)}
    named |= {
        "Hvap": at("H", 1) - at("H", 0),
        "sigma": at("I", 0),
        "P": at("P", 0),
        "Psat": at("P", 0),
    }
    named |= {
        "Pc": PropsSI("Pcrit", "R134a"),
        "MW": 102.032,
        "dPsat": at("P", 0, 294.0) - at("P", 0),
    }
    named |= {"Rp": ROUGHNESS, "Ra": ROUGHNESS, "CASRN": "811-97-2"}
    if name in ("Chen_Bennett", "Chen_Edelstein", "Liu_Winterton", "Forster_Zuber"):
        return named | {"Te": 4.0}
    if name == "Zhang_Hibiki_Mishima":
        return named | {"flowtype": "flow boiling"}
    special = {"Nusselt_laminar": {"L": LENGTH}, "Beggs_Brill": {"angle": 0, "acceleration": False}}
    return named | {"q": 2e4} | special.get(name, {})


def heated_arguments(name):
    def at(key, T):
        return PropsSI(key, "T", T, "P", 25e6, "Water")

    T_pc = minimize_scalar(lambda T: -at("C", T), bounds=(650, 665), method="bounded").x
    mean_cp, Re = (at("H", 690) - at("H", 640)) / 50, 1000 * D / at("V", 640)
    named = GEOMETRY | {
        "Re": Re,
        "Pr": at("Prandtl", 640),
        "L": LENGTH,
        "x": 0.4,
        "G": 1000,
        "q": 6e5,
    }
    named |= {"fd": fluids.Colebrook(Re, ROUGHNESS / D), "fd_smooth": fluids.Colebrook(Re, 0)}
    for short, key in {"rho": "D", "mu": "V", "k": "L", "Pr": "Prandtl", "Cp": "C"}.items():
        named |= {f"{short}_b": at(key, 640), f"{short}_w": at(key, 690)}
    named |= {"mu": at("V", 640), "mu_wall": at("V", 690), "Cp_avg": mean_cp, "H": at("H", 640)}
    named |= {"T_b": 640, "T_w": 690, "T_pc": T_pc, "Pr_pc": at("Prandtl", T_pc)}
    if name in ("Nu_Bishop", "Nu_Mokry", "Nu_Petukhov", "Nu_Xu", "Nu_Zhu"):
        named["Pr"] = mean_cp * at("V", 640) / at("L", 640)
    if name in ("Nu_Gupta", "Nu_Swenson"):
        named |= {"Re": 1000 * D / at("V", 690), "Pr": mean_cp * at("V", 690) / at("L", 690)}
    return named


@pytest.mark.parametrize("name", LIBRARY)
def test_each_function_gets_its_arguments_from_a_table(name):
    short = name.partition(".")[2]
    function, kind = as_installed(name), LIBRARY[name].kinds[0]
    if kind in ("single-phase", "supercritical", "friction"):
        row, named = HEATED, heated_arguments(short)
    else:
        row = SATURATED | {"T_w": 286.0 if kind == "condensation" else 294.0}
        named = saturated_arguments(short)
    wanted = inspect.signature(function).parameters
    expected = corrected(name)(**{own: named[own] for own in wanted if own in named})
    assert corrfit.load(name).predict(row)["median"][0] == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize("name", LIBRARY)
def test_no_argument_is_left_to_fall_back_unseen(name):
    entry, function = LIBRARY[name], as_installed(name)
    left = set(inspect.signature(function).parameters) - {
        *entry.arguments,
        *entry.optional,
        *entry.constants,
    }
    unneeded = {"ht.Stephan_Abdelsalam": {"kw", "rhow", "Cpw", "angle"}, "ht.Gorenflo": {"h0"}}
    assert left - {"tol", "g"} - unneeded.get(name, set()) in ({"q"}, {"Te"}, set())
    read = {*entry.limits, *(n for rule in RULES[name] for n in rule.inputs)}
    assert read - {AS_FORMERLY} <= set(QUANTITIES)


def test_a_missing_roughness_is_assumed_and_said():
    row = {name: value for name, value in SATURATED.items() if name != "roughness"}
    predicted, named = corrfit.load("fluids.Friedel").predict(row), saturated_arguments("Friedel")
    smooth = fluids.Friedel(
        *(named[n] for n in ("m", "x", "rhol", "rhog", "mul", "mug", "sigma", "D"))
    )
    assert predicted["median"][0] == pytest.approx(smooth)
    assert "assuming roughness = 0" in " ".join(predicted.attrs["notes"])


def test_a_row_that_a_function_fails_on_is_named():
    rows = SATURATED | {"x": [0.4, 1.0, 0.5]}
    with pytest.raises(InputError, match=r"ht.Thome from .*\n  row 1: it fails here"):
        corrfit.load("ht.Thome").predict(rows)
    predicted = corrfit.load("ht.Thome").predict(rows, skip_bad_rows=True)
    assert list(predicted["median"].isna()) == [False, True, False]
    assert "D = 8 mm is outside the published" in warned(predicted, "extrapolated")


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ("ht.Shaw", "Did you mean 'ht.Shah'"),
        ("h = C * ht.Nu_conv_internal", "not among the library functions"),
        ("h = C * fluids.__builtins__", "not among the library functions"),
        ("h = C * ht.Shah(x)", "with no brackets"),
        ("h = C * ht.Shah.real", "not allowed"),
        ("h = C * os.sep", "not allowed"),
        ("ht.Nusselt_laminar", "no column for length"),
    ],
)
def test_only_the_reviewed_functions_can_be_named(form, message):
    table = {"fluid": "R134a", "T_sat": 290.0, "T_w": 286.0, "G": G, "x": 0.4, "D": D, "h": 3e3}
    with pytest.raises(InputError, match=message):
        corrfit.check(form, table)


def test_solving_recomputes_a_function_of_the_superheat():
    named = saturated_arguments("Chen_Bennett")
    h = ht.Chen_Bennett(**{n: named[n] for n in inspect.signature(ht.Chen_Bennett).parameters})
    row = SATURATED | {"q": 4 * h, "T_w": 400.0}
    assert corrfit.load("ht.Chen_Bennett").predict(row, solve_for="T_w")["median"][
        0
    ] == pytest.approx(294, abs=0.01)


def test_the_dimensionless_groups_are_those_of_fluids():
    named, own = saturated_arguments(""), Quantities(open_table(SATURATED))
    rho, sigma, both = named["rhol"], named["sigma"], (named["rhol"], named["rhog"])
    expected = {
        "We_lo": fluids.Weber(G / rho, D, rho, sigma),
        "Fr_lo": fluids.Froude(G / rho, D, squared=True),
        "Bd": fluids.Bond(*both, sigma, D),
        "N_conf": fluids.Confinement(D, *both, sigma),
        "Bo": fluids.Boiling(G, 2e4, named["Hvap"]),
    }
    assert {name: own[name][0] for name in expected} == pytest.approx(expected)


AIR, WATER = (PropsSI("D", "T", 293.15, "P", 2e5, fluid) for fluid in ("Air", "Water"))
AREA = math.pi / 4 * 0.02**2


@pytest.mark.parametrize(
    "flows",
    [
        {"j_l": 0.5, "j_g": 8.0},
        {"U_sl [cm/s]": 50, "U_sg [m/s]": 8.0},
        {"m_liquid": 0.5 * WATER * AREA, "m_gas": 8 * AIR * AREA},
        {"flow_liquid": 0.5 * AREA, "flow_gas": 8 * AREA},
    ],
)
@pytest.mark.parametrize(
    "drop", [{"dpdz [kPa/m]": 2}, {"dp": 3000, "length": 1.5}, {"dp/dz": 2000}]
)
def test_air_and_water_from_their_separate_flows(flows, drop):
    row = {
        "fluid": "Water",
        "fluid_gas": "Air",
        "T_b": 293.15,
        "P": 2e5,
        "D": 0.02,
        **flows,
        **drop,
    }
    m, viscosities = (
        (0.5 * WATER + 8 * AIR) * AREA,
        [PropsSI("V", "T", 293.15, "P", 2e5, f) for f in ("Water", "Air")],
    )
    expected = fluids.Lockhart_Martinelli(m, 8 * AIR * AREA / m, WATER, AIR, *viscosities, 0.02)
    assert corrfit.load("chisholm@chisholm").predict(row)["dp_dz_median"][0] == pytest.approx(
        expected, rel=1e-3
    )
    all_liquid = fluids.one_phase_dP(m, WATER, viscosities[0], 0.02)
    assert derive("phi2_lo", row) == pytest.approx(2000 / all_liquid, rel=1e-3)


def test_a_gas_of_another_substance_is_never_taken_for_the_vapour():
    row = {"fluid": "Water", "fluid_gas": "Air", "P": 2e5, "D": 0.02, "G": G, "x": 0.1}
    with pytest.raises(InputError, match="T_b"):
        derive("X", row)


@pytest.mark.parametrize(
    ("form", "function", "rows"),
    [
        *(
            (
                f"{name}@{name}",
                function,
                HEATED | {"T_b": np.linspace(500, 900, 30), "T_w": np.linspace(560, 990, 30)},
            )
            for name, function in {
                "gnielinski": "ht.turbulent_Gnielinski",
                "sieder-tate": "ht.turbulent_Sieder_Tate",
                "jackson": "ht.Nu_Jackson",
                "mokry": "ht.Nu_Mokry",
            }.items()
        ),
        *(
            (
                form,
                function,
                SATURATED
                | {
                    "x": np.linspace(0.02, 0.98, 30),
                    "G": np.geomspace(20, 900, 30),
                    "q": np.geomspace(1e5, 1e3, 30),
                },
            )
            for form, function in {
                "rohsenow@rohsenow": "ht.Rohsenow",
                "cooper-roughness@cooper": "ht.Cooper",
                "lazarek-black@lazarek-black": "ht.Lazarek_Black",
                "shah-condensation@shah": "ht.Shah",
                "friedel@friedel": "fluids.Friedel",
                "muller-steinhagen-heck@muller-steinhagen-heck": "fluids.Muller_Steinhagen_Heck",
                "chisholm@chisholm": "fluids.Lockhart_Martinelli",
            }.items()
        ),
        ("rohsenow@water", "ht.Rohsenow", {"fluid": "Water", "P": [1e5, 5e6], "q": 1e5}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_catalogue_forms_agree_with_the_library_over_a_range(form, function, rows):
    own, library = (
        corrfit.load(name).predict(rows).filter(like="median") for name in (form, function)
    )
    np.testing.assert_allclose(own.iloc[:, -1], library.iloc[:, -1], rtol=1e-6)


@pytest.mark.parametrize("form", ["gungor-winterton@gungor-winterton", "kandlikar@kandlikar"])
def test_only_a_slow_horizontal_flow_stratifies(form):
    rows = SATURATED | {"G": [40.0, 300.0]}
    level, upright = (
        corrfit.load(name).predict(rows)["median"]
        for name in (form, form.replace("@", ":tube=vertical@"))
    )
    assert level[0] < upright[0] and level[1] == upright[1]
