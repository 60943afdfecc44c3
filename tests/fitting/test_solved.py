"""Fitting a form for the quantity that is solved for."""

import numpy as np
import pandas as pd
import pytest
from conftest import R22
from CoolProp.CoolProp import PropsSI
from helpers import short_chains, warned
from scipy.optimize import brentq, least_squares

import corrfit
from corrfit import InputError

WALL = "Nu = C * Re^m * theta^k"
LOCAL = "q = C * G^a * (1-x)^n"
H_FG = PropsSI("H", "P", 7e6, "Q", 1, "Water") - PropsSI("H", "P", 7e6, "Q", 0, "Water")


def rises(rows, C, m, k):
    def gap(rise, row, C):
        return row.q * row.D / (row.k_b * rise) - C * row.Re**m * (1 + rise / row.T_b) ** k

    each = zip(rows.itertuples(), np.broadcast_to(C, len(rows)), strict=True)
    return np.array([brentq(gap, 1e-3, 1e5, (row, own)) for row, own in each])


def heated(seed=0, count=120, scatter=0.05, C=0.02):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {"Re": 10 ** rng.uniform(5, 6, count), "q": 10 ** rng.uniform(5, 6.3, count)}
    ).assign(T_b=rng.uniform(40, 90, count), D=0.004, k_b=0.1, run=np.arange(count) // 6)
    errors = np.exp(scatter * rng.normal(size=count))
    return rows.assign(T_w=rows["T_b"] + rises(rows, C, 0.8, -0.5) * errors)


def quality(row, q):
    return (4 * q * row.length / (row.G * row.D) - row.i_sub) / H_FG


def fluxes(rows, C, a, n):
    def gap(q, row):
        return q - C * row.G**a * max(1 - quality(row, q), 0) ** n

    return np.array([brentq(gap, 1, 1e8, (row,)) for row in rows.itertuples()])


def tubes(count=150):
    """Some reach a quality of 0.97, and some stay subcooled."""
    rng = np.random.default_rng(1)
    rows = pd.DataFrame(
        {"G": 10 ** rng.uniform(2.3, 3.6, count), "length": 10 ** rng.uniform(-0.7, 0.7, count)}
    ).assign(i_sub=rng.uniform(2e4, 6e5, count), D=0.01, P=7e6, fluid="water")
    rows["q"] = fluxes(rows, 6e5, 0.25, 0.8) * np.exp(0.01 * rng.normal(size=count))
    return rows.assign(x=quality(rows, rows["q"]), run=np.arange(count) // 5)


@pytest.fixture(scope="module")
def wall():
    return corrfit.fit(WALL, heated(), group="run", solve_for="T_w")


@pytest.fixture(scope="module")
def burnout():
    return corrfit.fit(LOCAL, tubes(), group="run", solve_for="q")


@pytest.fixture(scope="module")
def evaporator():
    return corrfit.fit("power-law-boiling", "nakaoka-evaporator", where=R22, solve_for="dT_sat")


def test_the_coefficients_are_those_of_least_squares_on_the_solved_wall(wall):
    rows = heated()
    found = least_squares(
        lambda b: np.log(rises(rows, np.exp(b[0]), *b[1:]) / (rows["T_w"] - rows["T_b"])),
        [-4, 0.8, -0.5],
    ).x
    expected = rises(rows, np.exp(found[0]), *found[1:])
    assert wall.converged and wall.to_dict()["solve_for"] == "T_w"
    np.testing.assert_allclose(wall.fitted, expected, rtol=0.003)


def test_every_draw_is_a_solution_of_the_equation(wall):
    points = heated(5, 4).drop(columns="T_w")
    inputs = wall.inputs(points.assign(is_heated=1.0))
    features = wall.curve.features(inputs)
    for draw in np.argsort(wall.posterior.draws["k"])[[0, 2000, -1]]:
        values = {name: wall.posterior.draws[name][draw] for name in ("C", "m", "k")}
        found = np.exp(wall.curve.location(features, values))
        np.testing.assert_allclose(found, rises(points, **values), rtol=1e-4)


def test_a_saved_fit_predicts_its_own_question_and_warns_of_another(wall, tmp_path):
    wall.save(tmp_path / "wall.nc")
    saved, points = corrfit.load(tmp_path / "wall.nc"), heated(5, 10)
    asked = saved.predict(points.assign(T_w=999), solve_for="T_w")
    expected = rises(points, **wall.point)
    np.testing.assert_allclose(asked["median"] - points["T_b"], expected, rtol=0.003)
    assert not warned(asked, "other-question")
    plain = saved.predict(points)
    assert plain["median"].equals(asked["median"]) and "not Nu" in warned(plain, "other-question")
    reversed_ = saved.predict(points.assign(T_w=points["T_b"] + expected), solve_for="q")
    np.testing.assert_allclose(reversed_["median"], points["q"], rtol=0.01)
    assert "only for that" in warned(reversed_, "other-question")


def test_the_band_holds_new_rows(wall):
    fresh = heated(7, 600)
    found = wall.predict(fresh, level=0.9)
    assert 0.85 < fresh["T_w"].between(found["lower"], found["upper"]).mean() < 0.96


def test_each_level_is_solved_with_its_own_coefficient():
    rows = heated(C=np.where(np.arange(120) % 2, 0.02, 0.06))
    rows["tube"] = np.where(np.arange(120) % 2, "a", "b")
    with short_chains():
        fit = corrfit.fit(WALL, rows, group="run", solve_for="dT", vary={"C": "tube"})
    own = rows["tube"].map({label: fit.point[f"C[{label}]"] for label in "ab"})
    expected = rises(rows, own, fit.point["m"], fit.point["k"])
    np.testing.assert_allclose(fit.predict(rows)["median"], expected, rtol=0.01)
    assert fit.point["C[b]"] / fit.point["C[a]"] == pytest.approx(3, rel=0.04)


@pytest.mark.parametrize("stated", [{"h": "4%"}, {"dT": "4%"}])
def test_a_stated_uncertainty_is_part_of_the_scatter(stated):
    with short_chains():
        fit = corrfit.fit(WALL, heated(count=400), solve_for="T_w", uncertainty=stated)
    assert fit.summary().loc["scatter", "median"] == pytest.approx(0.03, abs=0.007)


def test_a_correction_is_learned_for_the_solved_quantity():
    rows = heated(count=300, scatter=0.02)
    rise = (rows["T_w"] - rows["T_b"]) * np.exp(0.15 * np.sin(3 * np.log(rows["Re"])))
    rows["T_w"] = rows["T_b"] + rise
    with short_chains():
        fit = corrfit.fit(WALL, rows, group="run", solve_for="T_w", correction="Re")
    assert np.std(np.log((fit.predict(rows)["median"] - rows["T_b"]) / rise)) < 0.03
    assert "dT = SOLUTION * CORRECTION" in str(fit)


def test_a_critical_flux_follows_its_quality_through_the_heat_balance(burnout):
    rows = tubes()
    assert rows["x"].min() < 0 and rows["x"].max() > 0.9
    assert burnout.point == pytest.approx({"C": 6e5, "a": 0.25, "n": 0.8}, rel=0.04)
    found = burnout.predict(rows.drop(columns=["x", "q"]))
    np.testing.assert_allclose(found["median"], fluxes(rows, **burnout.point), rtol=0.002)


def test_a_form_fitted_as_tabulated_is_solved_with_the_same_balance():
    rows = tubes()[lambda own: own["x"] < 1]
    fit = corrfit.fit(LOCAL, rows, group="run")
    found = fit.predict(rows.assign(x=0.5, q=1.0), solve_for="q")
    np.testing.assert_allclose(found["median"], fluxes(rows, **fit.point), rtol=0.004)


def test_the_inlet_may_be_given_in_any_of_its_ways(burnout):
    rows = tubes().head(10)
    i_in = PropsSI("H", "P", 7e6, "Q", 0, "Water") - rows["i_sub"].to_numpy()
    T_in, T_sat = (
        PropsSI("T", "P", 7e6, "H", i_in, "Water"),
        PropsSI("T", "P", 7e6, "Q", 0, "Water"),
    )
    bare = rows.drop(columns=["x", "q", "i_sub"])
    for table in (
        bare.assign(T_in=T_in),
        bare.assign(**{"Inlet subcooling [kJ/kg]": rows["i_sub"] / 1e3}),
        bare.assign(**{"Inlet subcooling [degF]": 1.8 * (T_sat - T_in)}),
        rows.drop(columns="i_sub"),
    ):
        found = burnout.predict(table)["median"]
        np.testing.assert_allclose(found, fluxes(rows, **burnout.point), rtol=0.002)


def test_a_quality_that_its_heat_balance_refutes_is_warned_of():
    rows = tubes()
    rows.loc[3, "x"] -= 0.2
    with short_chains():
        assert "1 of 150" in warned(corrfit.fit(LOCAL, rows, solve_for="q"), "heat-balance")


def test_such_a_fit_places_dryout(burnout):
    tube = {"fluid": "water", "P_in": 7e6, "T_in": 540.0, "G": 500, "D": 0.01, "q": 1.2e6}
    result = corrfit.load("cooper@cooper").march(tube | {"z": [0.5, 1.0, 1.55]}, dryout=burnout)
    C, a, n = burnout.point.values()
    x = 1 - (1.2e6 / (C * 500**a)) ** (1 / n)
    below = PropsSI("H", "P", 7e6, "Q", 0, "Water") - PropsSI("H", "P", 7e6, "T", 540, "Water")
    expected = (x * H_FG + below) * 500 * 0.01 / (4 * 1.2e6)
    assert result.channels["z_dryout_median"].iloc[0] == pytest.approx(expected, rel=0.01)


def test_under_an_uneven_flux_a_local_form_is_set_against_the_local_flux(burnout):
    z = np.linspace(0.05, 1, 20)
    tube = {"fluid": "water", "P_in": 7e6, "T_in": 540.0, "G": 2000, "D": 0.01, "z": z}
    rising, falling = (
        corrfit.load("cooper@cooper").march(tube | {"q": q}, dryout=burnout).channels["p_dryout"]
        for q in (1e6 + 2.6e6 * z, 3.6e6 - 2.6e6 * z)
    )
    # Both end at a quality of 0.24, where the truth is 6e5 * 2000^0.25 * 0.76^0.8 = 3.2e6 W/m2.
    assert rising.item() > 0.95 and falling.item() < 0.05


def test_a_flat_channel_must_say_which_walls_are_heated(burnout):
    with pytest.raises(InputError, match="which of its walls"):
        burnout.predict(tubes().drop(columns="D").assign(gap=0.003, width=0.03))


def test_a_form_in_inlet_conditions_is_its_own_solution():
    rows = tubes()
    with short_chains():
        fit = corrfit.fit("q = C * G^a * length^b", rows)
    solved = fit.predict(rows, solve_for="q")["median"]
    np.testing.assert_allclose(solved, fit.predict(rows)["median"], rtol=0.005)


def test_a_thermometer_s_noise_stays_in_kelvins():
    rows = heated(count=200, scatter=0.005)
    rows["T_w"] += np.random.default_rng(0).normal(0, 0.5, 200)
    with short_chains():
        fit = corrfit.fit(WALL, rows, solve_for="T_w", uncertainty={"T_w": "0.5 K"})
    found = fit.predict(rows[rows["T_w"] - rows["T_b"] < 15])
    assert ((found["upper"] - found["lower"]) / 2).between(0.9, 1.15).all()


def test_solving_cures_a_circular_form(evaporator, circular, tmp_path):
    assert "Fit it with --solve-for" in warned(circular, "circular")
    assert not warned(evaporator, "circular")
    assert evaporator.error.median_ape < 0.2 < 0.4 < circular.design_error.errors.median_ape
    evaporator.report(tmp_path / "report.html")
    assert "solved for dT_sat" in (tmp_path / "report.html").read_text("utf-8")


def test_a_comparison_enters_a_form_both_ways(tmp_path):
    rows = heated(scatter=0.2)
    result = corrfit.compare(rows, WALL, group="run", folds=3, solve_for="T_w", fitted="both")
    assert set(result.fits) == {WALL, f"{WALL} +solved"}
    result.save(tmp_path / "both.nc")
    found = corrfit.load(tmp_path / "both.nc").stack.predict(rows, solve_for="dT")
    np.testing.assert_allclose(found["median"], rises(rows, 0.02, 0.8, -0.5), rtol=0.2)


@pytest.mark.parametrize(
    ("form", "rows", "unknown", "words"),
    [
        (LOCAL, lambda: tubes().drop(columns="length"), "q", "no column for length"),
        ("q = C * G^a", tubes, "dT_sat", "Nothing in"),
        ("cooper", tubes, "dT_cond", "is a boiling form"),
        ("f = C * Re^m", lambda: heated().assign(f=0.02), "T_w", "needs a form for h"),
    ],
)
def test_a_question_that_the_form_cannot_answer_is_refused(form, rows, unknown, words):
    with pytest.raises(InputError, match=words):
        corrfit.fit(form, rows(), solve_for=unknown)
