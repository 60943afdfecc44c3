"""The search for a short equation."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import short_chains, warned
from simulate import planted

import corrfit
from corrfit import InputError
from corrfit.discovery.selection import chosen_size
from corrfit.uncertainty.folds import Folds


def search(table, form="Nu", **options):
    with short_chains():
        return corrfit.discover(table, form, **{"group": "run", "max_coefficients": 8} | options)


@pytest.fixture(scope="module")
def found():
    return corrfit.discover(planted(0), "Nu", group="run", max_coefficients=8, level=0.9)


@pytest.fixture(scope="module")
def folder(found, tmp_path_factory):
    found.save(path := tmp_path_factory.mktemp("search"))
    return path


def evaluated(equation, rows):
    """The printed equation, read as Python."""
    values = {"log": np.log, "exp": np.exp} | rows.to_dict("series")
    for line in reversed(equation.split("; ")):
        name, text = line.split(" = ")
        values[name] = eval(text.replace("^", "**"), values)
    return values[name]


def test_a_planted_transition_is_found_and_an_idle_input_does_little(found):
    truth = planted(50, runs=100, scatter=0)
    assert "(1 + " in found.equation
    smooth, rough = (evaluated(found.equation, truth.assign(eD=own)) for own in (1e-5, 1e-3))
    assert np.max(abs(rough / smooth - 1)) < 0.05
    assert np.mean(abs(evaluated(found.equation, truth) / truth["Nu"] - 1)) < 0.025
    assert found.error.mape < 0.06 < found.ladder["mape"][0]


def test_nothing_is_added_to_a_true_power_law():
    plain = search(planted(1, strength=0))
    assert plain.coefficients == 3 and "chance" in str(plain)


def test_the_printed_equation_the_fit_and_the_form_file_agree(found, folder):
    rows = planted(2)
    printed = evaluated(found.equation, rows)
    as_set = corrfit.load(f"{folder / 'recommended.toml'}@discovered")
    np.testing.assert_allclose(as_set.predict(rows)["median"], printed, rtol=1e-9)
    np.testing.assert_allclose(
        corrfit.load(folder / "fit.nc").predict(rows)["median"], printed, rtol=0.002
    )
    numbers = found.form.published("discovered").values()
    assert all(float(f"{value:.4g}") == value for value in numbers)


def test_the_bands_hold_new_runs_and_the_truth(found, folder):
    fresh, saved = planted(60, runs=300), corrfit.load(folder / "fit.nc")
    rows = saved.predict(fresh)
    assert 0.85 < fresh["Nu"].between(rows["lower"], rows["upper"]).mean() < 0.97
    assert saved.residual.search_error == found.fit.residual.search_error


def test_it_is_tame_just_beyond_the_data(found):
    beyond = pd.DataFrame({"Re": [3e3, 7e5], "Pr": [0.7, 30], "eD": 1e-4})
    truth = (
        0.023 * beyond["Re"] ** 0.8 * beyond["Pr"] ** 0.4 * (1 + (beyond["Re"] / 4e4) ** 3) ** -0.2
    )
    np.testing.assert_allclose(evaluated(found.equation, beyond), truth, rtol=0.2)


def test_labels_order_and_the_executor_do_not_matter(found):
    rows = planted(0).sample(frac=1, random_state=1)
    rows["run"] = "test " + (99 - rows["run"]).astype(str)
    with ThreadPoolExecutor(2) as executor:
        again = search(rows, executor=executor, level=0.9)
    assert again.equation == found.equation
    pd.testing.assert_frame_equal(again.held_out.sort_index(), found.held_out, rtol=1e-6)


def test_a_held_out_run_has_no_say_in_its_own_prediction(found):
    rows = planted(0)
    # The highest response stays the highest, so the runs fall into the same folds.
    is_held = rows["run"] == rows["run"][rows.groupby("run")["Nu"].min().idxmax() * 8]
    rows.loc[is_held, "Nu"] *= 1.5
    again = search(rows, level=0.9).held_out
    assert again["fold"].equals(found.held_out["fold"])
    ends = ["median", "lower", "upper"]
    np.testing.assert_allclose(again[is_held][ends], found.held_out[is_held][ends], rtol=0.005)
    assert not np.allclose(again[~is_held][ends], found.held_out[~is_held][ends], rtol=0.005)


def test_a_trend_is_held_against_the_data():
    rows = planted(3, strength=0.45)
    line = pd.DataFrame(
        {"Re": np.geomspace(rows["Re"].min(), rows["Re"].max(), 300), "Pr": 5, "eD": 1e-4}
    )
    assert np.diff(evaluated(search(rows).equation, line)).min() < 0
    held = search(rows, increasing="Re")
    assert np.diff(evaluated(held.equation, line)).min() >= 0
    assert held.coefficients > 3


def test_a_form_keeps_its_own_shape_and_a_published_set_its_numbers():
    rows = planted(4)
    typed = search(rows, "Nu = A * Re^m * Pr^0.4", inputs="Re")
    assert typed.ladder["coefficients"][0] == 2 and "Pr^0.4 * " in typed.equation
    published = search(rows, "ht.turbulent_Dittus_Boelter@published", set={"is_heated": 1})
    assert published.ladder["mape"][0] > 0.3 and published.error.mape < 0.06


def test_each_equation_is_an_ordinary_form_and_is_marked_on_its_own_rows(found, folder):
    files = [folder / name for name in found.ladder["file"]]
    some = planted(0).sample(100, random_state=0)
    result = corrfit.compare(some, [files[0], files[-1], "Nu = C * Re^m"], group="run", folds=3)
    assert result.ranking.set_index("name")["chosen"].to_dict() == {
        files[0].name: True,
        files[-1].name: True,
        "Nu = C * Re^m": False,
    }
    assert "flatters" in result.verdict
    with short_chains():
        assert not warned(corrfit.fit(files[-1], planted(9), group="run"), "chosen")
    assert not warned(found, "chosen")


def heated():
    """The wall's temperature follows from Nu = 0.02 Re^0.8 theta^-0.5."""
    rows = planted(5).drop(columns=["Nu", "eD", "Pr"]).assign(D=0.004, k_b=0.1)
    rng = np.random.default_rng(0)
    rows["T_b"], rows["theta"] = rng.uniform(40, 90, len(rows)), rng.uniform(1.2, 6, len(rows))
    rise = rows["T_b"] * (rows["theta"] - 1)
    rows["q"] = 0.02 * rows["Re"] ** 0.8 * rows.pop("theta") ** -0.5 * 25 * rise
    return rows.assign(T_w=rows["T_b"] + rise * np.exp(0.03 * rng.normal(size=len(rows))))


def test_an_input_made_from_the_wall_is_taken_only_when_the_wall_is_solved_for():
    with pytest.raises(InputError, match="theta is made from the same measurement as Nu"):
        search(heated(), inputs="Re,theta")
    solved = search(heated(), inputs="Re,theta", solve_for="T_w")
    assert solved.form.published("discovered")["a_theta"] == pytest.approx(-0.5, abs=0.02)
    assert solved.error.mape == pytest.approx(0.03 * np.sqrt(2 / np.pi), rel=0.15)
    rows = heated()
    rise = solved.fit.predict(rows)["median"] - rows["T_b"]
    at_root = evaluated(solved.equation, rows.assign(theta=1 + rise / rows["T_b"]))
    np.testing.assert_allclose(at_root, rows["q"] / rise / 25, rtol=0.002)


def test_inputs_that_give_a_critical_flux_away_are_refused():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {name: rng.uniform(0.2, 0.9, 40) for name in ("q", "G", "D", "length", "x")}
    )
    rows = rows.assign(fluid="water", P=7e6, T_in=rng.uniform(400, 500, 40), run=np.arange(40) // 4)
    with pytest.raises(InputError, match="give q away"):
        search(rows, "q", inputs="G,D,length,x,T_in")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"inputs": "Re,Prr"}, "Did you mean 'Pr'"),
        ({"inputs": "Nu"}, "is the response"),
        ({"inputs": "Re", "increasing": "Pr"}, "none of the inputs"),
        ({"increasing": "Re", "decreasing": "Re"}, "cannot be both"),
        ({"form": "Nu = C * Re^m * Pr^n", "max_coefficients": 2}, "at least 3"),
        ({"where": "run < 3"}, "3 values of run"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        search(planted(0), **options)


def test_a_size_is_chosen_only_for_a_gain_that_the_groups_agree_on():
    groups, errors = np.repeat(np.arange(10), 5), np.ones((3, 50))
    groups = Folds(groups, groups, groups)
    errors[1:, :5] = 0
    assert chosen_size(errors, groups) == 0
    errors[2] *= 0.5
    assert chosen_size(errors, groups) == 2


def test_the_command_writes_its_folder_and_prints_json(command, tmp_path):
    planted(0).to_csv(tmp_path / "runs.csv", index=False)
    (out := tmp_path / "out").mkdir()
    (out / "with-99-coefficients.toml").write_text("from an earlier search")
    flags = "--group", "run", "--max-coefficients", 6, "--decreasing", "eD", "--json"
    result = command("discover", tmp_path / "runs.csv", "Nu", *flags, "--out", out)
    printed = json.loads(result.out)
    assert result.code == 0 and printed["coefficients"] <= 6
    assert {"mape", "median_ape", "coverage"} <= printed["held_out"].keys()
    files = {rung["file"] for rung in printed["ladder"]}
    assert {p.name for p in out.iterdir()} == files | {
        "fit.nc",
        "ladder.csv",
        "ladder.png",
        "report.html",
    }
    again = command("discover", tmp_path / "runs.csv", out / "recommended.toml", "--out", out)
    assert again.code == 2 and "overwrite an input" in again.err


def test_a_form_file_knows_that_its_rows_were_cooled_and_the_range_of_what_moves(tmp_path):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"G": rng.uniform(800, 3000, 40), "T_b": rng.uniform(320, 360, 40)})
    rows = rows.assign(fluid="water", P=1e6, D=0.01, q=rng.uniform(5e4, 2e5, 40), run=range(40))
    fall = rows["q"] / (25 * rows["G"] ** 0.8 * rng.lognormal(0, 0.02, 40))
    table, form = rows.assign(T_w=rows["T_b"] - fall), "Nu = C * Re^m * Pr^0.4 * theta^k"
    search(table, form, solve_for="T_w", inputs=["Re"], max_coefficients=3).save(tmp_path)
    published = corrfit.load(tmp_path / "recommended.toml")
    ranges, theta = published.form.sets["discovered"].range, table["T_w"] / table["T_b"]
    assert ranges["theta"] == pytest.approx((theta.min(), theta.max()))
    assert published.predict(rows, solve_for="T_w")["flags"].str.contains("a cooled fluid").all()
