"""Choosing the next runs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import short_chains, warned
from simulate import planted
from simulated_rig import LENGTH, rig_of, saturated, simulated, true_h

import corrfit
from corrfit import InputError
from corrfit.planning import criteria
from corrfit.uncertainty.domain import distances, matern

POWER_LAW = "Nu = C * Re^m * Pr^n"
EVAPORATOR = Path(__file__).parents[2] / "examples" / "evaporator.toml"


@pytest.fixture(scope="module")
def fit():
    """Of runs at low Re only."""
    return corrfit.fit(
        POWER_LAW, planted(0, 0, 30).groupby("run").filter(lambda t: t.Re.max() < 6e4), group="run"
    )


@pytest.fixture(scope="module")
def offered():
    return planted(7, 0, 40).assign(run=lambda t: t["run"] + 100)


@pytest.fixture(scope="module")
def rig():
    return corrfit.fit("h = C * h_liq * Bo^m * X_tt^n", simulated(0, 10)[0], rig=rig_of())


def test_the_cost_is_the_expected_error_of_the_refitted_form():
    rng = np.random.default_rng(0)

    def runs(count, size):
        points = rng.normal(size=(count * size, 2))
        return criteria.Runs(
            np.c_[np.ones(len(points)), points], points, np.repeat(range(count), size), 0.4
        )

    old, offered, targets = runs(3, 2), runs(4, 3), runs(9, 1)
    criterion = criteria.PredictionError(old, offered, targets, 1e-12 * np.eye(3))
    criterion.add(1)
    for run, cost in zip((0, 2, 3), criterion.costs()[[0, 2, 3]], strict=True):
        rows = np.isin(offered.numbers, [1, run])
        points = np.vstack([old.points, offered.points[rows], targets.points])
        labels = np.r_[old.numbers, 9 + offered.numbers[rows]]
        covariance = criteria.MISFIT * matern(distances(points, points) / criteria.LENGTH)
        covariance[:12, :12] += (1 - criteria.MISFIT) * (
            0.4 * (labels[:, None] == labels) + 0.6 * np.eye(12)
        )
        errors = np.c_[
            targets.jacobian @ np.linalg.pinv(np.vstack([old.jacobian, offered.jacobian[rows]])),
            -np.eye(9),
        ]
        assert cost + criteria.MISFIT == pytest.approx(np.trace(errors @ covariance @ errors.T) / 9)


def test_it_goes_where_the_fit_has_no_rows_and_keeps_its_promise(fit, offered):
    plan = fit.plan(6, candidates=offered.drop(columns="Nu"))
    chosen = offered[offered["run"].astype(str).isin(plan.runs["run"])]
    assert chosen["run"].nunique() == 6 and chosen.groupby("run")["Re"].max().max() > 2e5
    assert sorted(row for rows in plan.rows for row in rows) == list(chosen.index)
    assert plan.expected["curve_band"].is_monotonic_decreasing
    assert plan.floor["band"] < plan.expected["band"].iloc[-1]
    rows = corrfit.fit(fit, chosen).predict(offered)
    half = np.mean(np.log(rows["curve_upper"] / rows["curve_lower"])) / 2
    assert plan.expected["curve_band"].iloc[-1] == pytest.approx(half, rel=0.35)


def test_labels_order_and_measurements_do_not_matter(fit, offered):
    other = offered.sample(frac=1, random_state=0).assign(run=lambda t: -t["run"], Nu=1.0)
    first, second = (
        fit.plan(4, candidates=rows).runs["run"].astype(int) for rows in (offered, other)
    )
    assert list(first) == list(-second)


def test_a_target_draws_the_runs_to_it(fit, offered):
    for Pr in (1.2, 18):
        plan = fit.plan(2, candidates=offered, target={"Re": 2e5, "Pr": Pr})
        assert 0.4 < np.exp(np.log(plan.runs["Pr"]).mean()) / Pr < 2.5


def test_from_ranges_it_sets_the_flow_the_flux_and_the_inlet_and_never_dries_out(rig):
    within = {"G": "100..600 kg/m2s", "q": "10..60 kW/m2", "x_in": (0.1, 0.6)}
    plan = rig.plan(8, within=within, limit="27 degC")
    G, q, P, x = (plan.runs[n] for n in ("G [kg/m2s]", "q [kW/m2]", "P_in [kPa]", "x_in"))
    assert G.between(100, 600).all() and q.between(10, 60).all()
    for G_, q_, P_, x_ in zip(G, 1e3 * q, 1e3 * P, x, strict=True):
        T_sat, i_l, _, _, i_v, *_ = saturated(P_)
        assert x_ + 4 * q_ * LENGTH / (G_ * 0.008 * (i_v - i_l)) < 1
        assert T_sat + q_ / true_h(G_, q_, x_ + 0.05, P_, 0.008) < 300.15 + 0.5
    assert "might pass the limit" in warned(plan, "ruled-out") and plan.floor["curve_band"] > 0


def test_it_aims_at_an_exchanger(rig):
    plan = rig.plan(2, target=EVAPORATOR, duty="3 kW")
    assert "evaporator.toml" in plan.aim and plan.expected["band"].is_monotonic_decreasing
    with pytest.raises(InputError, match="--duty"):
        rig.plan(2, target=EVAPORATOR)


def test_a_poor_sensor_is_named_when_it_matters_more_than_runs(offered):
    with short_chains():
        fit = corrfit.fit(POWER_LAW, planted(0, 0), group="run", systematic={"Nu": "8%"})
    plan = fit.plan(4, candidates=offered)
    assert plan.floor["curve_band"] == pytest.approx(1.96 * 0.08, rel=0.1)
    assert "systematic error of Nu" in plan.better_sensor[0] and "Halving" in str(plan)


def test_rival_forms_are_run_where_they_part(offered):
    old = planted(0, 0, 60).groupby("run").filter(lambda t: t.Re.max() < 6e4)
    rivals = [POWER_LAW, "Nu = C * Re^m * Pr^n / (1 + (Re / 3e5)^4)"]
    plan = corrfit.compare(old, rivals, group="run", folds=3).plan(2, candidates=offered)
    assert offered.loc[plan.rows[0], "Re"].max() == offered["Re"].max()
    assert plan.expected["separation"].iloc[0] < 1 and plan.expected["separation"].iloc[1] > 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"within": {"Bo": "1e-4..2e-4"}}, "follows from what is set"),
        ({"within": {"G": "600..200"}}, "lower end first"),
        ({"within": {"G": "200..600 kPa"}}, "--within, for G"),
        ({"within": {"GG": "1..2"}}, "Unknown quantity"),
        ({"limit": "250 K"}, "None of the"),
        ({"runs": 500}, "no more --runs"),
    ],
)
def test_bad_input_is_refused(rig, options, words):
    with pytest.raises(InputError, match=words):
        rig.plan(**options)


def test_the_command_writes_a_run_sheet_in_the_user_s_units(rig, command, tmp_path):
    rig.save(tmp_path / "rig.nc")
    settings = {
        "m_dot [kg/h]": [40, 60, 80],
        "q [kW/m2]": [9, 14, 19],
        "P_in [bar]": 5,
        "x_in": 0.2,
    }
    pd.DataFrame(settings).to_csv(tmp_path / "could.csv", index=False)
    flags = "--runs", 2, "--candidates", tmp_path / "could.csv", "--out", tmp_path / "next.csv"
    printed = json.loads(command("plan", tmp_path / "rig.nc", *flags, "--json").out)
    sheet = pd.read_csv(tmp_path / "next.csv")
    assert list(sheet) == ["order", *settings] and set(sheet["m_dot [kg/h]"]) < {40, 60, 80}
    assert [run["m_dot [kg/h]"] for run in printed["runs"]] == list(sheet["m_dot [kg/h]"])
    assert (tmp_path / "next-conditions.png").exists()


def test_a_liquid_s_runs_stay_liquid_and_a_cooled_sheet_says_so():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"G": rng.uniform(800, 3000, 30), "T_b": rng.uniform(320, 360, 30)})
    rows = rows.assign(fluid="water", P=1e5, D=0.01, q=rng.uniform(5e4, 1e5, 30), is_heated=0)
    rows["T_w"] = rows["T_b"] - rows["q"] / (25 * rows["G"] ** 0.8 * rng.lognormal(0, 0.03, 30))
    with short_chains():
        fit = corrfit.fit(POWER_LAW, rows)
    plan = fit.plan(4, within={"T_b": "50..130 degC"}, limit="320 K")
    assert (plan.runs["T_b [degC]"] < 99.7).all() and "would be vapour" in str(plan.warnings)
    assert not plan.runs["is_heated"].any() and (plan.runs["lowest T_w [K]"] > 320).all()


def test_a_limit_brings_the_fitted_saturation_temperatures_though_the_form_reads_none():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"q": rng.uniform(1e4, 5e4, 20), "T_sat": rng.uniform(303, 323, 20)})
    rows["T_w"] = rows["T_sat"] - rows["q"] ** 0.3 / 3 * rng.lognormal(0, 0.03, 20)
    with short_chains():
        fit = corrfit.fit("h = C * q^m", rows, physics="condensing")
    runs = fit.plan(3, limit="305 K").runs
    assert (runs["T_sat [K]"] - runs["q [W/m2]"] ** 0.3 / 3 > 305).all()


def test_a_range_that_looks_like_another_unit_is_warned_of(rig):
    assert "no unit is in SI" in warned(rig.plan(1, within={"q": "10..20"}), "units")
