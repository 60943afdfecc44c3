"""The varying scatter, the correction and the checks by region, on tables whose truth is known."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import short_chains, warned
from scipy import stats
from simulate import BENT, bump, uneven

import corrfit
from corrfit import InputError
from corrfit.api.fit import prepare
from corrfit.fitting.diagnostics.circularity import target_leakage
from corrfit.fitting.least_squares import find_mode
from corrfit.fitting.options import Options
from corrfit.models.error_model import LOGNORMAL
from corrfit.uncertainty import coverage
from corrfit.uncertainty.folds import Folds
from corrfit.uncertainty.inputs import choose_inputs
from corrfit.uncertainty.jackknife import Jackknife
from corrfit.uncertainty.posing import pose


def quick(table, form=BENT, group="run", **options):
    with short_chains():
        return corrfit.fit(form, table, group=group, level=0.9, **options)


def held_by_fifth(fit, new, **options):
    band = fit.predict(new, **options)
    return new.h.between(band.lower, band.upper).groupby(pd.qcut(new.q, 5)).mean()


def half_width(band):
    return np.log(band.upper / band.lower).to_numpy() / 2


def test_held_out_residuals_are_those_of_least_squares_without_the_fold():
    table = uneven(1, runs=8)
    form, options, rows = prepare(BENT, table, Options(), "run", {})
    problem = pose(form, rows, options)
    held = Jackknife.of(
        problem, find_mode(problem, problem.start), Folds.of(rows.groups, rows.response, {})
    )
    design, y = np.log(np.c_[np.full(80, np.e), table.q, table.G]), np.log(table.h.to_numpy())
    for run in range(8):
        own = (table.run == run).to_numpy()
        expected = y[own] - design[own] @ np.linalg.lstsq(design[~own], y[~own])[0]
        np.testing.assert_allclose(held.out_of_fold[own], expected, atol=2e-4)


@pytest.mark.parametrize("group", ["run", None])
def test_the_band_follows_a_scatter_that_grows(group):
    fit = quick(uneven(2, runs=60, bent=False, widening=0.5), group=group)
    assert held_by_fifth(fit, uneven(3, 300, bent=False, widening=0.5)).between(0.84, 0.96).all()
    band = fit.predict({"q": [1e4, 1e5], "G": 300})
    np.testing.assert_allclose(half_width(band), 1.645 * 0.04 * np.sqrt([1 / 3, 10 / 3]), rtol=0.2)
    assert re.search(r"wide at high q .* narrow\s+at\s+low\s+q", str(fit), re.DOTALL)
    assert not warned(fit, "uneven-band") and not warned(fit, "outlier")


def test_one_scatter_for_such_a_table_is_warned_of_and_has_the_same_coefficients():
    table = uneven(2, runs=60, bent=False, widening=0.5)
    fit, default = quick(table, scatter="constant"), quick(table)
    low = float(warned(fit, "uneven-band").split("for q from ")[1].split()[0])
    assert (
        low > 90
        and " kW/m2" in warned(fit, "uneven-band")
        and "lie under it" in warned(fit, "uneven-band")
    )
    assert fit.summary().equals(default.summary())


@pytest.mark.parametrize("runs", [3, 30])
def test_where_the_form_is_true_neither_feature_changes_the_band(runs):
    table = uneven(4, runs, bent=False)
    fit, plain = quick(table, correction="auto"), quick(table, scatter="constant")
    assert fit.predict(table).equals(plain.predict(table))
    assert "shrunk to nothing" in " ".join(str(fit).split())
    assert fit.to_dict()["correction"]["kept"] is False


def test_the_warning_speaks_of_the_band_that_was_asked_for():
    table = uneven(2, runs=60, bent=False, widening=0.5)
    with short_chains():
        fit = corrfit.fit(BENT, table, group="run", scatter="constant", level=0.95)
    assert warned(fit, "uneven-band").startswith(
        "The 95% band is too narrow in places. Of held-out rows, 2.5%"
    )
    top, band = table.q > table.q.quantile(0.8), fit.predict(table)
    outside = (
        fit.coverage.query("quantity == 'q' and part == 'fifth'").eval("under + over").iloc[-1]
    )
    assert outside == pytest.approx(
        1 - table.h.between(band.lower, band.upper)[top].mean(), abs=0.03
    )


def test_heavy_tails_are_johnsons_and_keep_their_variance():
    values, normals = {"scatter": 0.2, "tails": 0.7}, np.linspace(-3, 3, 7)
    johnson = stats.johnsonsu(0, 1 / 0.7, scale=0.2 / stats.johnsonsu(0, 1 / 0.7).std())
    errors = LOGNORMAL.new_errors(normals, values)
    np.testing.assert_allclose(errors, johnson.ppf(stats.norm.cdf(normals)), atol=1e-12)
    np.testing.assert_allclose(LOGNORMAL.log_density(errors, values), johnson.logpdf(errors))


def test_the_bands_tails_follow_the_held_out_errors():
    """Laplace errors, whose quartiles and 0.5% points are 27% inside and 26% outside a normal's."""
    table = uneven(0, runs=150, bent=False)
    table["h"] = (
        2 * table.q**0.6 * table.G**0.2 * np.exp(np.random.default_rng(1).laplace(0, 0.05, 1500))
    )
    fit = corrfit.fit(BENT, table, group="run")
    for level in (0.5, 0.99):
        band = fit.predict({"q": 3e4, "G": 300}, level=level)
        assert half_width(band) == pytest.approx(-0.05 * np.log(1 - level), rel=0.13)


def test_one_slip_does_not_make_the_scatter_vary():
    table = uneven(5, bent=False)
    table.loc[table.q.idxmax(), "h"] *= 3
    assert quick(table).to_dict()["scatter_inputs"] == []


def test_stated_uncertainty_is_not_mistaken_for_scatter():
    table = uneven(6, runs=60, bent=False)
    share = 0.1 * np.sqrt(table.q / 2e5)
    table["h"] *= np.exp(share * np.random.default_rng(0).normal(size=600))
    assert quick(table.assign(**{"u(h) [%]": 100 * share})).to_dict()["scatter_inputs"] == []
    assert quick(table).to_dict()["scatter_inputs"] != []


def test_a_named_input_need_not_be_in_the_form():
    table = uneven(7, runs=40, bent=False, widening=0.5).assign(load=lambda t: t.q / 1e3)
    fit = quick(table, scatter="load")
    narrow, wide = half_width(fit.predict({"q": 3e4, "G": 300, "load": [25, 35]}))
    assert wide > narrow
    with pytest.raises(InputError, match="no column for load"):
        fit.predict({"q": 3e4, "G": 300})


def test_the_band_widens_with_distance_and_says_how_far():
    table, rows = uneven(4, bent=False), {"q": [3e4, 5e5, 5e6], "G": 300}
    band, plain = quick(table).predict(rows), quick(table, scatter="constant").predict(rows)
    ratios = half_width(band) / half_width(plain)
    assert ratios[0] == 1 and 1.1 < ratios[1] < ratios[2]
    assert f"a factor of {5e6 / table.q.max():.3g} above its top" in band["flags"][2]


def test_an_input_that_hardly_varied_does_not_blow_the_band_up():
    table = uneven(4, bent=False).assign(Pr=np.linspace(4.9, 5.1, 300))
    inside, near = half_width(
        quick(table, f"{BENT} * Pr**0.01").predict({"q": 3e4, "G": 300, "Pr": [5, 5.5]})
    )
    beyond = np.log(5.5 / 5.1) / 0.25  # In the least spread that an input is given.
    assert near < np.hypot(1, 2 * np.log1p(beyond)) * inside


def test_the_correction_finds_what_the_form_misses(corrected):
    new = uneven(8, runs=200, widening=0.4)
    band, truth = corrected.predict(new), 2 * new.q**0.6 * new.G**0.2 * np.exp(bump(new.q, new.G))
    assert abs(np.log(band["median"] / truth)).mean() < 0.2 * abs(bump(new.q, new.G)).mean()
    assert truth.between(band.curve_lower, band.curve_upper).mean() > 0.8
    assert held_by_fifth(corrected, new).between(0.82, 0.98).all()
    assert corrected.summary().loc["scatter", "median"] == pytest.approx(0.045, rel=0.25)
    assert "A learned correction in q, G multiplies" in str(corrected)


def test_the_form_keeps_its_coefficients_and_is_all_that_is_left_far_away(corrected):
    plain = corrfit.fit(BENT, uneven(0, widening=0.4), group="run", scatter="constant", level=0.9)
    assert corrected.summary()[:3].equals(plain.summary()[:3])
    far = {"q": [3e4, 2e8], "G": [3e5, 300]}
    band, alone = corrected.predict(far), plain.predict(far)
    assert (abs(np.log(band["median"] / alone["median"])) < 0.02 * half_width(band)).all()
    assert (half_width(band) > 2 * half_width(alone)).all()


def test_solving_with_a_correction_agrees_with_predicting(corrected):
    rows = uneven(9, runs=2).drop(columns="h")
    h = corrected.predict(rows)
    superheat = corrected.predict(rows, solve_for="dT_sat")
    np.testing.assert_allclose(superheat["median"], rows.q / h["median"], rtol=0.005)
    np.testing.assert_allclose(half_width(superheat), half_width(h), rtol=0.1)
    # Here the correction's input is itself the unknown.
    flux = corrected.predict(
        rows.drop(columns="q").assign(dT_sat=rows.q / h["median"]), solve_for="q"
    )
    single = flux.share_several_solutions == 0
    assert single.mean() > 0.5
    np.testing.assert_allclose(flux["median"][single], rows.q[single], rtol=0.03)


def test_joint_draws_have_the_bands_of_predict(corrected):
    rows = {"q": [1e4, 1e5, 1e6], "G": 600}
    band, draws = corrected.predict(rows), corrected.draws(rows)
    np.testing.assert_allclose(
        np.log(draws.quantile(0.95) / draws.quantile(0.05)) / 2, half_width(band), rtol=0.06
    )


def test_a_published_set_takes_a_correction():
    table = uneven(10).assign(X_tt=lambda t: 1e4 / t.q, h_liq=lambda t: t.G)
    table["h"] = (
        35.3 * table.h_liq * table.X_tt**-0.53 * table.h / (2 * table.q**0.6 * table.G**0.2)
    )
    fit = quick(table, "lockhart-martinelli", fix={"A": 30, "n": 0.53}, correction="X_tt,G")
    assert fit.error.mape < 0.04 and fit.to_dict()["correction"]["kept"]


@pytest.mark.parametrize(
    "options",
    [
        {"errors": "student"},
        {"errors": "normal"},
        {"vary": {"C": "lab"}},
        {"uncertainty": {"h": "2%"}},
    ],
    ids=lambda options: str(*options.values()),
)
def test_a_correction_holds_with_other_options(options):
    table, new = (
        uneven(s, runs).assign(lab=lambda t: t.run % 3) for s, runs in ((11, 60), (12, 150))
    )
    fit = quick(table, correction="auto", **options)
    band = fit.predict(new)
    assert abs(band["median"] / new.h - 1).mean() < 0.05
    assert 0.84 < new.h.between(band.lower, band.upper).mean() < 0.97


def test_auto_takes_only_what_a_designer_knows():
    form, options, rows = prepare(
        "colburn-bulk", "niino-hydrogen", Options(correction="auto"), None, {}
    )
    chosen = choose_inputs(form, options, rows.quantities)
    assert {"Re", "Pr", "x_over_D", "eD", "P", "T_b", "q"} <= set(chosen.correction)
    assert not {"theta", "T_w", "h", "Nu", "ratio_bulk"} & {*chosen.correction, *chosen.scatter}


@pytest.mark.parametrize("option", ["correction", "scatter"])
@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("Re,theta", "cannot follow theta"),
        ("T_w", "cannot follow T_w"),
        ("Re_f", "cannot follow Re_f"),
        ("Nu", "cannot follow Nu"),
        ("tube", "holds labels"),
        ("Ree", "Did you mean 'Re'"),
        ("Re,,Pr", "names with commas"),
    ],
)
def test_bad_inputs_are_refused(option, names, message):
    with pytest.raises(InputError, match=message):
        corrfit.fit("colburn-bulk", "niino-hydrogen", **{option: names})


def burnout():
    rng = np.random.default_rng(0)
    ends = {
        "G": (500, 3000),
        "D": (0.005, 0.015),
        "length": (1, 3),
        "q": (5e5, 2e6),
        "sub": (1e4, 3e5),
    }
    table = pd.DataFrame({name: rng.uniform(*span, 60) for name, span in ends.items()})
    table["x"] = (4 * table.q * table.length / (table.G * table.D) - table["sub"]) / 1.5e6
    return table.assign(ratio=table.q / table.G).rename(columns={"sub": "below [J/kg]"})


@pytest.mark.parametrize(
    ("names", "is_circular"),
    [
        ("auto", False),
        ("G,D,x", False),
        ("G,D,length,below", False),
        ("G,D,length,below,x", True),
        ("G,ratio", True),
    ],
)
def test_inputs_that_give_the_response_away(names, is_circular):
    form, options, rows = prepare(
        "q = C*G^a*exp(b*below)", burnout(), Options(correction=names), None, {}
    )
    chosen = choose_inputs(form, options, rows.quantities)
    found = target_leakage({n: chosen.values[n] for n in chosen.correction}, rows.quantities, "q")
    assert [notice.code for notice in found] == ["circular"] * is_circular


def test_the_chance_of_a_region_is_binomial_for_single_rows_and_by_run_for_alike_ones():
    assert coverage._chance(0.15, 1, 0.05, np.arange(100), 0.3) == pytest.approx(
        stats.binom.sf(14, 100, 0.05)
    )
    runs = np.repeat(np.arange(20), 5)
    assert coverage._chance(0.3, 2, 0.05, runs, 1.0) == pytest.approx(
        stats.binom.sf(5, 20, 0.1), rel=1e-3
    )
    assert coverage._chance(0.3, 2, 0.05, runs, 0.0) == pytest.approx(
        stats.binom.sf(29, 100, 0.1), rel=1e-3
    )


def test_hydrogen_is_warned_of_its_pressures_and_its_three_tubes(hydrogen):
    assert "for P from" in warned(hydrogen, "uneven-band")
    assert warned(hydrogen, "few-groups").startswith("r rests on only 3 distinct values of eD")


def test_a_few_settings_of_an_operating_condition_are_not_hardware():
    table = uneven(13, bent=False).assign(G=lambda t: 100.0 * (1 + t.run % 3))
    assert not warned(quick(table), "few-groups")
    pitched = quick(table.rename(columns={"G": "pitch"}), "h = C * q**m * pitch**n")
    assert warned(pitched, "few-groups").startswith("n rests on only 3 distinct values of pitch")
