"""Each language's file is compiled and run against `predict`."""

import inspect
import runpy

import numpy as np
import pandas as pd
import pytest
from CoolProp.CoolProp import PropsSI
from running_code import LANGUAGES, results
from simulate import BENT, uneven
from simulated_rig import FORM, simulated

import corrfit
from corrfit.export import portable

pytestmark = pytest.mark.filterwarnings("ignore:.* is outside the")
LABELS = ['a"b', "it's */ // ! %", "é\\n??/", "end;", "-- #"]
# Keywords of one language or another, and names that differ only in case.
AWKWARD = "y = real * double^end * function^int * within^a * Within^A * NAN^pow"


@pytest.fixture(scope="module")
def boiling():
    rows = simulated(0, 15)[1].drop(columns=["T_w", "curve"])
    return corrfit.fit(FORM, rows, group="run")


@pytest.fixture(scope="module")
def awkward():
    rng = np.random.default_rng(0)
    names = ["double", "function", "within", "Within", "NAN"]
    rows = pd.DataFrame(rng.uniform(1, 9, (150, 5)), columns=names).assign(case=LABELS * 30)
    scale = rows["case"].map(dict(zip(LABELS, [1, 1.2, 0.8, 1.4, 0.9], strict=True)))
    rows["y"] = scale * (rows[names] ** [0.5, -0.3, 0.2, 0.7, 0.1]).prod(axis=1)
    rows["y"] *= rng.lognormal(0, 0.05, 150)
    return corrfit.fit(AWKWARD, rows, vary={"real": "case"})


@pytest.fixture(scope="module")
def solved():
    """Its unknown is on both sides, so the file must find a root."""
    rows = simulated(1, 12)[1].drop(columns=["T_w", "curve"])
    return corrfit.fit("h = C * q^m * (1 + 40 * H)^0.5", rows, group="run", solve_for="dT_sat")


def arguments_of(source, folder):
    source.export("python", folder / "names.py")
    module = runpy.run_path(str(folder / "names.py"))
    return {
        n: list(inspect.signature(f).parameters) for n, f in module.items() if inspect.isfunction(f)
    }


def assert_as_predicted(fit, rows, found):
    """`predict` solves with only 1,000 draws, so there its own ends are some percent off."""
    expected = fit.predict(rows)[["median", "lower", "upper", "curve_lower", "curve_upper"]]
    found = found.reshape(len(rows), 5)
    np.testing.assert_allclose(found[:, 0], expected["median"], rtol=0.005)
    np.testing.assert_allclose(
        found[:, 1:], expected.iloc[:, 1:], rtol=0.05 if fit.form.relation else 0.03
    )


@pytest.mark.parametrize("to", LANGUAGES)
@pytest.mark.parametrize("name", ["hydrogen", "awkward", "corrected", "solved", "over_draws"])
def test_a_file_gives_what_predict_does(name, to, request, tmp_path, monkeypatch):
    if name == "over_draws":
        monkeypatch.setattr(portable, "CLOSE_ENOUGH", 0)
    fit = request.getfixturevalue("awkward" if name == "over_draws" else name)
    rows = fit.data.sample(6, random_state=0)
    names = [*fit.curve.reads, *(own.column for own in fit.posterior.levels.values())]
    calls = [
        (e, own) for own in rows[names].to_numpy(object) for e in ("predict", "band", "curve_band")
    ]
    *found, passed = results(fit, to, tmp_path, [*calls, ("check", [])])
    assert_as_predicted(fit, rows, np.array(found))
    assert passed


@pytest.mark.parametrize("to", LANGUAGES)
def test_a_solver_gives_its_state_and_learns_if_that_is_in_range(boiling, to, tmp_path):
    state = {"G": 330.0, "x": 0.3, "q": 13e3, "D": 0.008, "P": 5e5, "fluid": "R134a"}
    keys = {"rho": "D", "mu": "V", "k": "L", "cp": "C", "i": "H"}
    known = state | {
        f"{short}_{phase}": PropsSI(key, "P", 5e5, "Q", quality, "R134a")
        for short, key in keys.items()
        for quality, phase in enumerate("lv")
    }
    known["h_fg"], names = known["i_v"] - known["i_l"], arguments_of(boiling, tmp_path)

    def call(entry, **changes):
        return (entry := f"{entry}_from_state"), [(known | changes)[n] for n in names[entry]]

    calls = [call(entry) for entry in ("predict", "band", "curve_band", "in_range")]
    calls += [call("in_range", D=0.0075), call("in_range", fluid="R32"), ("check", [])]
    found = results(boiling, to, tmp_path, calls)
    assert_as_predicted(boiling, pd.DataFrame([state]), found[:5])
    assert found[5:].tolist() == [1, 0, 0, 1]


def test_python_looks_the_properties_up(boiling, tmp_path):
    boiling.export("python", tmp_path / "fitted.py")
    module, rows = runpy.run_path(str(tmp_path / "fitted.py")), boiling.data[:9]
    given = {name: rows[name].to_numpy() for name in ("fluid", "G", "x", "q", "D", "P")}
    found = [module[f"{entry}_from_fluid"](**given) for entry in ("predict", "band", "curve_band")]
    assert_as_predicted(boiling, pd.DataFrame(given), np.vstack(found).T)
    assert module["in_range_from_fluid"](**given).all()


@pytest.mark.parametrize("to", LANGUAGES)
def test_a_published_set_gives_its_own_check_value(to, tmp_path):
    published = corrfit.load("colebrook@colebrook-white")
    check, names = published.form.sets["colebrook-white"].check, arguments_of(published, tmp_path)
    point = published.predict(check["at"]).iloc[0].to_dict() | check["at"]
    calls = [("predict", [point[name] for name in names["predict"]]), ("check", [])]
    found = results(published, to, tmp_path, calls)
    assert found == pytest.approx([check["value"], 1], rel=1e-4) and "band" not in names


def test_every_published_set_exports_and_passes_its_check(tmp_path):
    from corrfit.models import catalogue

    for name in catalogue.names():
        for chosen in catalogue.record(name).get("sets", ()):
            corrfit.load(f"{name}@{chosen}").export("python", tmp_path / "fitted.py")
            assert runpy.run_path(str(tmp_path / "fitted.py"))["check"](), (name, chosen)


@pytest.mark.parametrize("to", LANGUAGES[1:3])
def test_a_label_that_was_not_fitted_gives_no_number(awkward, to, tmp_path):
    given = [2, 2, 2, 2, 2, "another"]
    assert np.isnan(results(awkward, to, tmp_path, [("predict", given), ("band", given)])).all()


def test_the_check_fails_once_a_coefficient_is_changed(tmp_path):
    fit = corrfit.fit(BENT, uneven(1, 10, bent=False), group="run")
    fit.export("python", path := tmp_path / "fitted.py")
    value = runpy.run_path(str(path))["COEFFICIENTS"]["m"]
    path.write_text(path.read_text().replace(f"m = {value}", f"m = {value + 0.002}"))
    assert not runpy.run_path(str(path))["check"]()


@pytest.mark.parametrize(
    ("source", "to", "file", "message"),
    [
        ("ht.Shah", "c", "shah.c", "another library"),
        ("cooper@cooper", "fortran", "my-fit.f90", "my_fit.f90"),
        ("cooper@cooper", "matlab", "end.m", "no word of the language"),
        ("cooper@cooper", "c", "fit.py", "does not write C as .py"),
    ],
)
def test_what_cannot_be_exported_is_refused(source, to, file, message, tmp_path):
    with pytest.raises(corrfit.InputError, match=message):
        corrfit.load(source).export(to, tmp_path / file)


def test_what_the_table_defined_in_its_own_way_is_never_derived(tmp_path):
    rows = simulated(0, 10)[1].drop(columns=["T_w", "curve"]).assign(mu_v=2e-5)
    rows["h_liq"] = 3.0 * rows["G"] ** 0.8
    fit = corrfit.fit("h = C * h_liq * Bo^m * X_tt^n", rows, group="run")
    names = arguments_of(fit, tmp_path)["predict_from_fluid"]
    assert {"h_liq", "mu_v"} <= {*names} and "Bo" not in names
    found = runpy.run_path(str(tmp_path / "names.py"))["predict_from_fluid"](
        *rows[names].T.to_numpy()
    )
    np.testing.assert_allclose(found, fit.predict(rows)["median"], rtol=0.005)
    with pytest.raises(corrfit.InputError, match="to follow from it"):
        fit.plot("trend", along="x")
    assert "mu_v by up to" in str(fit.predict(rows.drop(columns="mu_v")).attrs["warnings"])


def test_a_blend_s_temperature_is_not_taken_for_its_bubble_point(tmp_path):
    rows = simulated(0, 10)[1].drop(columns=["T_w", "curve"]).assign(fluid="R407C")
    fit = corrfit.fit("h = C * q^m * T_sat^n", rows, fix={"n": 1})
    assert "T_sat" in arguments_of(fit, tmp_path)["predict"]
    assert "predict_from_fluid" not in arguments_of(fit, tmp_path)
    assert "local pressure and quality" in (tmp_path / "names.py").read_text()


def test_a_form_may_read_the_direction_of_the_heat_and_a_solution_keeps_its_name(tmp_path):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"G": rng.uniform(2e3, 6e3, 40), "T_b": rng.uniform(300, 330, 40)})
    rows = rows.assign(fluid="MEG 30%", P=3e5, D=0.01, q=5e4, is_heated=[0, 1] * 20)
    rise = rows["q"] / (12 * rows["G"] ** 0.8 * rng.lognormal(0, 0.03, 40))
    rows["T_w"] = rows["T_b"] + rise * (2 * rows["is_heated"] - 1)
    fit = corrfit.fit("Nu = C * Re^m * Pr^(0.3 + b * is_heated)", rows)
    names, module = arguments_of(fit, tmp_path), runpy.run_path(str(tmp_path / "names.py"))
    given = {e: rows[names[e]].T.to_numpy() for e in ("predict_from_fluid", "in_range_from_fluid")}
    found = module["predict_from_fluid"](*given["predict_from_fluid"])
    np.testing.assert_allclose(found, fit.predict(rows)["median"], rtol=0.005)
    assert module["in_range_from_fluid"](*given["in_range_from_fluid"]).all()
    assert "Where it holds" in str(fit) and "a cooled fluid or a heated" in module["__doc__"]
