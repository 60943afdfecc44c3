"""New measurements against a frozen fit, and pooling them with it."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from helpers import short_chains, warned
from scipy import stats
from simulate import planted
from simulated_rig import errors_of, rig_of, simulated

import corrfit
from corrfit import InputError

POWER_LAW = "Nu = C * Re^m * Pr^n"
OLD = planted(0, 0, 40)


def new(seed=1, runs=8, times=1.0, scatter=0.02):
    rows = planted(seed, 0, runs, scatter)
    return rows.assign(Nu=rows["Nu"] * times)


@pytest.fixture(scope="module")
def fit():
    return corrfit.fit(POWER_LAW, OLD, group="run", prior={"n": "Normal(0.4, 0.2)"})


@pytest.fixture(scope="module")
def file(fit, tmp_path_factory):
    fit.save(path := tmp_path_factory.mktemp("frozen") / "old.nc")
    return path


def test_runs_of_the_same_rig_agree(fit):
    results = [fit.validate(new(seed)) for seed in range(1, 21)]
    assert sum(result.agrees for result in results) >= 17
    assert np.mean([result.coverage for result in results]) == pytest.approx(0.95, abs=0.03)


def test_a_shift_is_found_and_its_interval_counts_runs(fit):
    result = fit.validate(new(times=1.15))
    assert result.findings == ["shifted"] and result.agrees is False
    assert result.bias["lower"] < 0.15 < result.bias["upper"]
    # Eight runs with 2% each give 1.96 * 0.02 / sqrt(8); 64 rows alone would give half of that.
    assert 0.0139 < np.log((1 + result.bias["upper"]) / (1 + result.bias["lower"])) / 2 < 0.025
    assert "--vary C=source" in result.to_dict()["command"]


def test_a_trend_and_more_scatter_are_told_apart(fit):
    rows = new(runs=12)
    tilted = fit.validate(rows.assign(Nu=rows["Nu"] * (rows["Pr"] / rows["Pr"].median()) ** 0.1))
    assert "trend" in tilted.findings and "scatter" not in tilted.findings
    assert tilted.trend.name == "Pr" and tilted.trend.at_low < 0 < tilted.trend.at_high
    noisy = fit.validate(new(runs=12, scatter=0.06))
    assert noisy.findings == ["scatter"] and noisy.scatter_ratio == pytest.approx(3, rel=0.3)


def test_two_runs_are_too_few_however_many_rows_they_have(fit):
    result = fit.validate(pd.concat([new(runs=2)] * 20, ignore_index=True))
    assert result.findings == ["too-few"] and result.agrees is None


def test_each_rig_s_systematic_error_widens_the_interval(fit):
    rows = new(times=1.06)
    with short_chains():
        uncertain = corrfit.fit(POWER_LAW, OLD, group="run", systematic={"Nu": "5%"})
    assert not fit.validate(rows).agrees
    for result, sd in (
        (fit.validate(rows, systematic={"Nu": "5%"}), 0.05),
        (uncertain.validate(rows), 0.05 * 2**0.5),
        (uncertain.validate(rows, systematic={"Nu": "5%"}), 0.05 * 2**0.5),
    ):
        half = np.log((1 + result.bias["upper"]) / (1 + result.bias["lower"])) / 2
        assert result.agrees and half == pytest.approx(1.96 * np.hypot(sd, 0.009), rel=0.12)


def test_rows_beyond_the_range_are_kept_apart(fit):
    far = new(2, 4).assign(run=lambda t: t["run"] + 50, Re=lambda t: t["Re"] * 1e3)
    result = fit.validate(pd.concat([new(), far], ignore_index=True))
    assert result.agrees and result.outside.rows >= 32 and result.outside.bias["median"] < -0.9


def test_labels_and_order_do_not_matter(fit):
    rows = new(times=1.03)
    other = rows.sample(frac=1, random_state=0).assign(
        run=lambda t: "r" + (9 - t["run"]).astype(str)
    )
    assert fit.validate(other).bias == pytest.approx(fit.validate(rows).bias, abs=1e-3)


def test_a_published_set_is_judged_by_student_s_interval_over_runs():
    rows = new(times=1.1).assign(is_heated=1).query("Re > 1.1e4")
    result = corrfit.load("ht.turbulent_Dittus_Boelter").validate(rows)
    errors = np.log(rows["Nu"] / (0.023 * rows["Re"] ** 0.8 * rows["Pr"] ** 0.4))
    means = errors.groupby(rows["run"]).mean()
    expected = np.expm1(stats.ttest_1samp(means, 0).confidence_interval())
    assert [result.bias["lower"], result.bias["upper"]] == pytest.approx(expected, abs=5e-4)
    assert np.isnan(result.coverage)


def test_fitted_rows_never_count_as_new(fit, file):
    rounded = OLD.head(16).map(lambda v: float(f"{v:.4g}"))
    both = pd.concat([rounded.assign(run=rounded["run"] + 70), new()], ignore_index=True)
    result = fit.validate(both)
    assert len(result.rows) == 64 and "16 of the 80" in warned(result, "fitted-rows")
    with pytest.raises(InputError, match="fitted to all the rows"):
        fit.validate(OLD)
    compared = corrfit.compare(both, file, POWER_LAW, group="run", folds=2)
    assert len(compared.data) == 64 and set(compared.fits) == {"old.nc", POWER_LAW}
    np.testing.assert_allclose(
        compared.held_out["old.nc"]["median"], fit.predict(new())["median"], rtol=0.002
    )
    assert "old.nc" in corrfit.compare(OLD, file, POWER_LAW, group="run", folds=2).failed
    screened = corrfit.screen(both.assign(is_heated=1), "single-phase", fits=[file])
    assert (
        screened.ranking.set_index("name")["fitted"]["old.nc"] == 16 and screened.best != "old.nc"
    )


def test_a_table_with_no_runs_is_asked_about(fit):
    with pytest.raises(InputError, match="--group none"):
        fit.validate(new().drop(columns="run"))


def test_a_refit_is_the_fit_of_both_tables_under_the_same_options(fit):
    rows = new(times=1.05)
    refit = corrfit.fit(fit, pd.concat([rows, OLD.head(8).assign(run=99)], ignore_index=True))
    direct = corrfit.fit(POWER_LAW, [OLD, rows], group="run", prior={"n": "Normal(0.4, 0.2)"})
    assert (refit.rows, refit.data["run"].nunique()) == (384, 48) and refit.priors == direct.priors
    pd.testing.assert_frame_equal(
        refit.summary()[["median", "sd"]], direct.summary()[["median", "sd"]], rtol=0.05
    )
    previous = refit.to_dict()["previous"]
    assert previous["shift"] == pytest.approx(0.05 / 6, abs=0.004)
    assert previous["band"][1] > previous["band"][0] and "What the new rows changed" in str(refit)


def test_the_advised_command_runs_and_finds_the_shift(command, file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    new(times=1.15).rename(columns={"Nu": "result"}).to_csv("new runs.csv", index=False)
    result = command(
        "validate", file, "new runs.csv", "--map", "Nu=result", "--json", "--out", "out"
    )
    printed = json.loads(result.out)
    assert printed["agrees"] is False and {"bias", "coverage", "mape"} <= printed.keys()
    assert "are shifted" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert command(*shlex.split(printed["command"])[1:]).code == 0
    levels = [v for n, v in corrfit.load("pooled.nc").point.items() if "[" in n]
    assert levels[1] / levels[0] == pytest.approx(1.15, abs=0.025)


def test_a_coarsely_rounded_copy_is_not_new_but_a_repeat_is(fit):
    copy = OLD.assign(Nu=OLD["Nu"].map(lambda v: round(v / 2) * 2))
    with pytest.raises(InputError, match="was fitted to all the rows"):
        fit.validate(copy)
    assert "rounded copy" in " ".join(
        map(str, fit.validate(copy.assign(run=copy["run"] + 500)).warnings)
    )
    noise = np.random.default_rng(0).lognormal(0, 0.03, len(OLD))
    repeat = fit.validate(OLD.assign(Nu=fit.predict(OLD)["median"] * noise))
    assert repeat.score.runs >= 39


def test_it_does_not_advise_plain_pooling_if_the_rows_beyond_the_range_disagree(fit):
    beyond = new(2).assign(Re=lambda t: 100 * t["Re"], run=lambda t: t["run"] + 50)
    result = fit.validate(pd.concat([new(), beyond]))
    assert "beyond it disagree" in result.verdict and "--correction" in result.to_dict()["command"]


def test_a_refit_keeps_the_sensors_of_both_logs_whether_or_not_the_rig_is_given_again():
    form, rig = "h = C * h_liq * Bo^m * X_tt^n", rig_of()
    logs = [simulated(0, 8)[0], simulated(1, 6, errors_of(0), first=9)[0]]
    with short_chains():
        first, both = (corrfit.fit(form, own, rig=rig) for own in (logs[0], logs))
        refit = corrfit.fit(first, logs[1])
    found, wanted = (
        {s.label: (s.stated, s.effect) for s in f.systematic.sensors} for f in (refit, both)
    )
    assert len(wanted) == 7
    for label, sizes in wanted.items():
        assert found[label] == pytest.approx(sizes, rel=0.02)
    assert first.validate(logs[1]).bias == pytest.approx(first.validate(logs[1], rig=rig).bias)


def test_another_rig_has_its_own_sensors_in_a_refit():
    rigs = [{"group": "run", "systematic": {"Nu": share}} for share in ("5%", "1%")]
    with short_chains():
        refit = corrfit.fit(corrfit.fit(POWER_LAW, OLD, rig=rigs[0]), new(), rig=rigs[1])
        both = corrfit.fit(POWER_LAW, [OLD, new()], rig=rigs)
    found, wanted = ([own.effect for own in f.systematic.sensors] for f in (refit, both))
    assert len(found) == 2 and found == pytest.approx(wanted, rel=0.02)


def test_new_runs_beside_a_rounded_copy_of_the_old_ones_all_count(fit):
    fresh = new(3, 20).assign(run=lambda t: t["run"] + 100)
    both = pd.concat([OLD.assign(Nu=(OLD["Nu"] / 2).round() * 2), fresh], ignore_index=True)
    assert len(fit.validate(both).rows) == len(fresh)


def test_a_refit_keeps_a_run_whole_and_tables_of_one_name_apart():
    with short_chains():
        half = corrfit.fit(POWER_LAW, OLD.groupby("run").head(4), group="run")
        whole = corrfit.fit(half, OLD.assign(run=OLD["run"] + 500))
        third = corrfit.fit(whole, new())
    assert whole.rows == len(OLD) and (whole.data.groupby("run").size() == 8).all()
    assert third.data["source"].nunique() == 3 and third.data["run"].nunique() == 48
