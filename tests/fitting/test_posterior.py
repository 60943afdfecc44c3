import arviz
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from simulate import COLBURN, FAMILIES, simulate

import corrfit
from corrfit import InputError
from corrfit.fitting.sampler import density

LM = "lockhart-martinelli"


def line(count=25, seed=0):
    rng = np.random.default_rng(seed)
    t = rng.uniform(1, 5, count)
    return pd.DataFrame({"t": t, "y": 2 + 0.7 * t + 0.5 * rng.normal(size=count)})


def test_the_conjugate_posterior_with_known_scatter():
    table, prior_mean, prior_sd = line(), np.array([1.0, 1.0]), np.array([0.3, 0.1])
    design = np.column_stack([np.ones(len(table)), table.t])
    covariance = np.linalg.inv(design.T @ design / 0.25 + np.diag(prior_sd**-2.0))
    mean = covariance @ (design.T @ table.y / 0.25 + prior_mean / prior_sd**2)
    fit = corrfit.fit(
        "y = a + b * t",
        table,
        errors="normal",
        fix={"scatter": 0.5},
        prior={"a": "Normal(1, 0.3)", "b": "Normal(1, 0.1)"},
    )
    summary = fit.summary()
    assert (abs(summary["mean"] - mean) < 4 * summary["sd"] / np.sqrt(summary["ess"])).all()
    np.testing.assert_allclose(summary["sd"], np.sqrt(np.diag(covariance)), rtol=0.06)


def test_default_priors_give_the_textbook_t_intervals_and_bands():
    table = simulate(LM, 0, runs=3, run_effects=False)
    x, y = -np.log(table.X_tt), np.log(table.h / table.h_liq)
    regression, fit = stats.linregress(x, y), corrfit.fit(LM, table, scatter="constant")
    t = stats.t.ppf(0.975, len(x) - 2)
    expected = regression.slope + np.array([-t, 0, t]) * regression.stderr
    np.testing.assert_allclose(
        fit.summary().loc["n", ["lower", "median", "upper"]].astype(float),
        expected,
        atol=0.2 * regression.stderr,
    )

    sd = np.std(y - regression.intercept - regression.slope * x, ddof=2)
    leverage = 1 / len(x) + (5 - x.mean()) ** 2 / np.sum((x - x.mean()) ** 2)
    row = np.log(fit.predict({"h_liq": 1.0, "X_tt": np.exp(-5)}).iloc[0, 2:7].astype(float))
    assert row["upper"] - row["lower"] == pytest.approx(
        2 * t * sd * np.sqrt(1 + leverage), rel=0.06
    )
    assert row["curve_upper"] - row["curve_lower"] == pytest.approx(
        2 * t * sd * np.sqrt(leverage), rel=0.06
    )


def test_a_break_has_the_posterior_that_quadrature_gives():
    rng = np.random.default_rng(3)
    X = np.exp(rng.uniform(-2, 2, 30))
    y = np.log(30) + 0.5 * np.log(np.maximum(1 / X, 1)) + 0.3 * rng.normal(size=30)
    fit = corrfit.fit(
        "lockhart-martinelli-plateau",
        {"X_tt": X, "h_liq": np.ones(30), "h": np.exp(y)},
        fix={"scatter": 0.3},
    )
    grid = np.linspace(-5, 5, 1001)
    evidence = []
    for log_break in grid:  # ln A and n are normal given the break, so they integrate out.
        design = np.column_stack([np.ones(30), np.maximum(-np.log(X), log_break)])
        covariance = design @ np.diag([25, 1]) @ design.T + 0.09 * np.eye(30)
        evidence.append(
            stats.multivariate_normal.logpdf(y, design @ [np.log(10), 0.5], covariance)
            - log_break**2 / 2
        )
    cumulative = np.cumsum(np.exp(evidence - np.max(evidence)))
    reached = np.interp(
        np.quantile(np.log(fit.posterior.draws["inv_X_break"]), [0.05, 0.25, 0.5, 0.75, 0.95]),
        grid,
        cumulative / cumulative[-1],
    )
    np.testing.assert_allclose(reached, [0.05, 0.25, 0.5, 0.75, 0.95], atol=0.03)


def test_coefficients_of_very_different_sizes():
    t = np.linspace(1e5, 3e6, 30)
    y = 1e4 * (1 - np.exp(-1e-6 * t)) + 30 * np.random.default_rng(0).normal(size=30)
    fit = corrfit.fit("y = a * (1 - exp(-b * t))", {"t": t, "y": y}, errors="normal")
    assert fit.converged
    np.testing.assert_allclose(fit.summary()["median"][:2], [1e4, 1e-6], rtol=0.02)


def test_automatic_priors_leave_a_steep_power_law_alone():
    t, y = 273.15 + np.array([5, 7, 9, 12, 15, 18]), 1e3 * np.array([12, 35, 70, 175, 330, 590])
    regression = stats.linregress(np.log(t), np.log(y))
    fitted = corrfit.fit("y = C * t**n", {"t": t, "y": y}).summary().loc["n"]
    assert fitted["median"] == pytest.approx(regression.slope, abs=0.3 * regression.stderr)


def test_an_exact_table_is_fitted_exactly():
    Re = np.geomspace(4e3, 1e5, 12)
    fit = corrfit.fit("blasius", {"Re": Re, "f": 0.2 * Re**-0.2})
    np.testing.assert_allclose(fit.summary()["median"][:2], [0.2, -0.2], rtol=1e-5)


def test_student_errors_shrug_off_outliers():
    table = simulate(LM, 4, run_effects=False)
    clean = stats.linregress(-np.log(table.X_tt), np.log(table.h / table.h_liq))
    table.loc[table.X_tt.nsmallest(6).index, "h"] *= 8
    plain, robust = (
        corrfit.fit(LM, table, errors=e).summary().loc["n", "median"]
        for e in ("lognormal", "student")
    )
    assert abs(robust - clean.slope) < 2 * clean.stderr < abs(plain - clean.slope) / 4


def test_default_priors_do_not_outvote_another_rig():
    table = simulate(COLBURN, 5, runs=6, run_effects=False)
    table["Nu"] *= 400 * table.Re**-0.35
    logs = np.log(
        [np.full(60, np.e), table.Re, table.Pr, table.theta, table.theta ** (1 / table.x_over_D)]
    )
    least_squares = np.linalg.lstsq(logs.T, np.log(table.Nu))[0]
    summary = corrfit.fit(COLBURN, table).summary()[1:5]
    assert (abs(summary["median"] - least_squares[1:]) < 0.2 * summary["sd"]).all()


def test_bounded_priors_hold():
    fit = corrfit.fit(
        LM, simulate(LM, 0), prior={"n": "Uniform(0.6, 0.9)", "A": "Gamma(2, 0.1)"}, group="run"
    )
    assert 0.6 < fit.posterior.draws["n"].min() < np.median(fit.posterior.draws["n"]) < 0.65


def test_fixing_a_factor_away_frees_its_columns():
    table = simulate(COLBURN, 0)[["Re", "Pr", "Nu"]]
    assert corrfit.check("colburn-bulk", table, fix={"k": 0, "a": 0, "r": 0}).unused == []


def test_simulated_coefficients_come_back(simulated):
    summary = simulated.summary(level=0.99)
    for name, truth in FAMILIES[COLBURN][1].items():
        assert summary.loc[name, "lower"] < truth < summary.loc[name, "upper"]


def test_levels_are_recovered_and_an_unseen_one_is_wider(rigs):
    assert rigs.summary().loc["A[<b>$x$]", "median"] == pytest.approx(1.5 * 35.3, rel=0.05)
    rows = rigs.predict({"rig": ["=1+1", "new"], "h_liq": [100, 100], "X_tt": [0.2, 0.2]})
    seen, unseen = np.log(rows.upper / rows.lower)
    assert unseen > 2 * seen
    assert rows["flags"][0] == "" and "rig 'new' was not fitted" in rows["flags"][1]


def test_levels_that_do_not_differ_are_sampled_without_a_funnel():
    """Against quadrature over the spread, with the levels and their centre integrated out."""
    y, rig = np.random.default_rng(0).normal(size=60), np.arange(60) % 6
    priors = {"level": "Normal(0, 3)", "level_spread": "HalfNormal(1)"}
    fit = corrfit.fit(
        "y = level",
        {"y": y, "rig": rig},
        errors="normal",
        vary={"level": "rig"},
        fix={"scatter": 1},
        prior=priors,
    )
    grid = np.linspace(0, 3, 601)
    evidence = [
        stats.multivariate_normal.pdf(y, cov=np.eye(60) + 9 + s**2 * (rig == rig[:, None]))
        * stats.norm.pdf(s)
        for s in grid
    ]
    quartiles = np.quantile(fit.posterior.draws["level_spread"], [0.25, 0.5, 0.75])
    np.testing.assert_allclose(
        np.interp(quartiles, grid, np.cumsum(evidence) / np.sum(evidence)),
        [0.25, 0.5, 0.75],
        atol=0.04,
    )
    assert fit.converged


def test_an_implicit_term_that_never_settles_is_refused(tmp_path):
    (tmp_path / "own.toml").write_text(
        'equation = "y = c + s"\ninputs.t = ""\ncoefficients.c = {}\n'
        'terms.s = "t - s"\nimplicit.s = 0\n'
    )
    with pytest.raises(InputError, match="has not settled"):
        corrfit.fit(tmp_path / "own.toml", line(), errors="normal")


def test_the_seed_decides_the_draws_and_nothing_recompiles(simulated):
    compiled = len(density._compiled)
    again, other = (
        corrfit.fit(COLBURN, simulate(COLBURN, 1), group="run", seed=seed) for seed in (0, 1)
    )
    corrfit.fit(COLBURN, simulate(COLBURN, 2, runs=7))
    assert again.summary().equals(simulated.summary())
    assert not other.summary().equals(simulated.summary())
    assert len(density._compiled) == compiled


@pytest.mark.parametrize("name", ["hydrogen", "circular", "explicit", "plateau"])
def test_the_demo_fits_mix_well(name, request):
    fit = request.getfixturevalue(name)
    assert (
        fit.summary()["r_hat"].max() <= 1.01
        and fit.summary()["ess"].min() >= 1000
        and fit.divergences == 0
    )


def test_idata_works_with_arviz(simulated, rigs):
    summary = arviz.summary(simulated.idata, round_to="none")
    assert summary.loc["m", "mean"] == pytest.approx(simulated.summary().loc["m", "mean"])
    assert arviz.loo(rigs.idata).p == pytest.approx(6, abs=2)
    assert arviz.psense_summary(simulated.idata).loc["m", "prior"] < 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": {"nn": "Normal(0, 1)"}}, "Did you mean 'n'"),
        ({"prior": {"n": "Normal(0)"}}, r"Normal\(mu, sigma\)"),
        ({"fix": {"n": "abc"}}, "finite number"),
        ({"start": {"A": -1}}, "outside its prior"),
        ({"vary": {"A": "rigg"}}, "Unknown column 'rigg'"),
        ({"errors": "cauchy"}, "lognormal, student, normal"),
        ({"level": 95}, "between 0 and 1"),
        ({"where": "X_tt > 1e9"}, "leaves no row"),
        ({"fix": {"A": -3}}, "positive|finite"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        corrfit.fit(LM, simulate(LM, 0), **options)


def test_too_few_rows():
    with pytest.raises(InputError, match="3 usable rows.*at least 4"):
        corrfit.fit(LM, simulate(LM, 0)[:3])
