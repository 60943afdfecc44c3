import re
import runpy
import subprocess
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from running_code import needs
from simulate import BENT, uneven

import corrfit
from corrfit.export import portable
from corrfit.models.expression import parse
from corrfit.reporting.line_breaks import broken

FITS = ["hydrogen", "circular", "plateau", "rigs", "wilson", "implicit", "widening"]


@pytest.fixture(scope="module")
def implicit():
    """With an iterated term, a table look-up and additive errors."""
    form = "colburn-bulk:entrance=table-5,roughness=nunner"
    return corrfit.fit(
        form, "niino-hydrogen", errors="normal", where="x_over_D < 30", fix={"sand": 1}
    )


@pytest.fixture(scope="module")
def widening():
    """Its scatter follows a column that the form does not read, beside stated uncertainty."""
    table = uneven(7, bent=False, widening=0.5).assign(load=lambda t: t.q / 1e3)
    return corrfit.fit(BENT, table, group="run", scatter="load", uncertainty={"h": "2%"})


@pytest.fixture(scope="module")
def many_levels(rigs):
    """The four rigs under 200 names, some with a spreadsheet's wildcards."""
    own, names = rigs.posterior.levels["A"], [f"rig {k}*" for k in range(200)]
    places = [own.place(label) for label in rigs.data["rig"]]
    point = {
        f"A[{n}]": rigs.point[f"A[{own.labels[p]}]"] for n, p in zip(names, places, strict=True)
    }
    levels = {"A": replace(own, labels=names, draws=own.draws[:, places])}
    return replace(
        rigs,
        data=rigs.data.assign(rig=names),
        point={n: v for n, v in rigs.point.items() if "[" not in n} | point,
        mixing=rigs.mixing | dict.fromkeys(point, rigs.mixing["A"]),
        posterior=replace(rigs.posterior, levels=levels).thinned(500),
    )


def assert_matches_predict(fit, rows, median, lower, upper):
    expected = fit.predict(rows)
    np.testing.assert_allclose(median, expected["median"], rtol=0.005)
    width, wanted = np.asarray(upper - lower), (expected.upper - expected.lower).to_numpy()
    assert (width > 0.999 * wanted).all() and np.median(width / wanted) < 1.5


@pytest.mark.parametrize("name", [*FITS, "corrected"])
def test_the_python_module_matches_predict(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    fit.export("python", tmp_path / "fitted.py")
    module = runpy.run_path(str(tmp_path / "fitted.py"))
    names = [*fit.curve.names, *(own.column for own in fit.posterior.levels.values())]
    inputs = {name: fit.data[name].to_numpy() for name in names}
    assert_matches_predict(fit, fit.data, module["predict"](**inputs), *module["band"](**inputs))
    assert module["SCATTER"] == pytest.approx(fit.summary().loc["scatter", "median"])
    with pytest.warns(UserWarning, match=f"{names[0]} is outside"):
        module["predict"](**inputs | {names[0]: 1e3 * inputs[names[0]]})


@needs("soffice")
def test_recalculated_workbooks_match_predict(request, tmp_path, many_levels, monkeypatch):
    fits = {name: request.getfixturevalue(name) for name in [*FITS, "many_levels"]}
    for name, fit in fits.items():
        fit.export("excel", tmp_path / f"{name}.xlsx")
    monkeypatch.setattr(portable, "CLOSE_ENOUGH", 0)
    many_levels.export("excel", tmp_path / "over_draws.xlsx")
    fits["over_draws"] = many_levels
    for name in ("many_levels", "over_draws"):
        with zipfile.ZipFile(tmp_path / f"{name}.xlsx") as book:
            sheets = "".join(book.read(n).decode() for n in book.namelist() if "/sheet" in n)
        assert max(map(len, re.findall("<f[^>]*>(.*?)</f>", sheets))) < 1000
        assert ("PERCENTILE" in sheets) == (name == "over_draws")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    books = [f"{name}.xlsx" for name in fits]
    subprocess.run(
        ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "done", *books],
        cwd=tmp_path,
        check=True,
        capture_output=True,
        timeout=240,
    )
    for name, fit in fits.items():
        sheet = pd.read_excel(tmp_path / "done" / f"{name}.xlsx")
        ends = [sheet.filter(regex=f"^{end}").iloc[:, 0] for end in ("median", "lower", "upper")]
        assert_matches_predict(fit, sheet.iloc[:, :-6], *ends)


def test_labels_stay_text_in_a_workbook_and_in_csv(rigs, tmp_path, command):
    rigs.export("excel", tmp_path / "rigs.xlsx")
    book = openpyxl.load_workbook(tmp_path / "rigs.xlsx")
    labels = [
        cell for sheet in book for row in sheet.iter_rows() for cell in row if cell.value == "=1+1"
    ]
    assert labels and {cell.data_type for cell in labels} == {"s"}
    assert book["Calculator"]["D2"].data_type == "f"

    rigs.save(tmp_path / "rigs.nc")
    (tmp_path / "rows.csv").write_text("rig,h_liq,X_tt,@note,shift\n=1+1,100,0.2,-cmd,-5\n")
    header, row = command("predict", tmp_path / "rigs.nc", tmp_path / "rows.csv").out.splitlines()
    assert header.startswith("rig,h_liq,X_tt,'@note") and row.startswith("'=1+1,100,0.2,'-cmd,-5,")
    command("predict", tmp_path / "rigs.nc", tmp_path / "rows.csv", "--out", tmp_path / "rows.xlsx")
    label = openpyxl.load_workbook(tmp_path / "rows.xlsx").active["A2"]
    assert (label.value, label.data_type) == ("=1+1", "s")


def test_the_python_module_refuses_an_unfitted_label(rigs, tmp_path):
    rigs.export("python", tmp_path / "fitted.py")
    with pytest.raises(ValueError, match="was fitted for"):
        runpy.run_path(str(tmp_path / "fitted.py"))["predict"](100, 0.2, "another rig")


def test_the_printed_equation_is_rounded_to_within_a_thousandth(hydrogen, tmp_path):
    from corrfit.reporting.facts import rounded

    rows = hydrogen.data
    printed = hydrogen.form.evaluate(
        {name: rows[name] for name in hydrogen.form.inputs} | rounded(hydrogen)
    )
    np.testing.assert_allclose(printed, hydrogen.fitted, rtol=1e-3)
    hydrogen.export("latex", tmp_path / "fit.tex")
    assert f"{{Re}}^{{{rounded(hydrogen)['m']}}}" in (tmp_path / "fit.tex").read_text()


def test_a_long_equation_is_broken_and_keeps_every_term_and_sign():
    terms = " - ".join(f"{k}.125 * x^{k}" for k in range(1, 13))
    first, part = broken([("y", parse(f"2 * ({terms})", "y"))])
    assert first == [r"y = 2 \times t_{\mathrm{1}}"] and 2 <= len(part) <= 4
    assert re.findall(r"([=-]) (\d+)\.125", " ".join(part)) == [
        ("-" if k > 1 else "=", str(k)) for k in range(1, 13)
    ]
    assert broken([("y", parse("a + b", "y"))]) == [["y = a + b"]]


def test_latex_escapes_labels(rigs, tmp_path):
    rigs.export("latex", tmp_path / "rigs.tex")
    text = (tmp_path / "rigs.tex").read_text()
    assert r"(d\_\&\%)" in text and r"\$x\$" in text and "band" in text and "Valid range" in text


@pytest.mark.filterwarnings("ignore:.* is outside the fitted")
@pytest.mark.parametrize("over_draws", [False, True])
def test_the_python_module_fades_and_widens_as_predict_does(
    corrected, over_draws, tmp_path, monkeypatch
):
    monkeypatch.setattr(portable, "CLOSE_ENOUGH", 0 if over_draws else 1)
    corrected.export("python", tmp_path / "fitted.py")
    module = runpy.run_path(str(tmp_path / "fitted.py"))
    rows = {"q": np.geomspace(1e3, 1e7, 12), "G": 700}
    expected, (lower, upper) = corrected.predict(rows), module["band"](**rows)
    width = np.log(expected.upper / expected.lower)
    assert (abs(np.log(module["predict"](**rows) / expected["median"])) < 0.02 * width).all()
    assert (np.log(upper / lower) / width).between(0.98, 1.2).all()


@pytest.mark.filterwarnings("ignore:.* is outside the fitted")
@pytest.mark.parametrize(("runs", "fix"), [(3, {}), (20, {"C": 2, "m": 0.6, "n": 0.2})])
def test_both_bands_of_the_module_hold_beyond_the_data(runs, fix, tmp_path):
    fit, rows = (
        corrfit.fit(BENT, uneven(1, runs, bent=False), group="run", fix=fix),
        {"q": 1e7, "G": 300},
    )
    fit.export("python", tmp_path / "fitted.py")
    module, expected = runpy.run_path(str(tmp_path / "fitted.py")), fit.predict(rows).iloc[0]
    for name in ("curve_", ""):
        width = np.ptp(np.log(module[f"{name}band"](**rows)))
        assert 0.95 < width / np.log(expected[f"{name}upper"] / expected[f"{name}lower"]) < 1.4


@pytest.mark.parametrize("to", ["excel", "latex"])
def test_other_exports_say_that_they_hold_only_the_form(corrected, to, tmp_path):
    path = tmp_path / ("fit.xlsx" if to == "excel" else "fit.tex")
    with pytest.warns(corrfit.CorrfitWarning, match="form-only"):
        corrected.export(to, path)
    if to == "latex":
        assert "ONLY THE FORM" in path.read_text()
        return
    book, rows = openpyxl.load_workbook(path), corrected.data
    assert any("ONLY THE FORM" in cell.value for cell in book["About"]["A"])
    misses = np.log(rows.h / corrected.form.evaluate(dict(rows[["q", "G"]]) | corrected.point))
    constants = {row[0]: row[1] for row in book["Coefficients"].values}
    assert constants["scatter of the form alone"] == pytest.approx(misses.std(), rel=0.1)


@pytest.mark.parametrize(
    ("column", "argument"), [("lambda", "lambda_"), ("2nd", "x_2nd"), ("np", "np_")]
)
def test_a_column_need_not_be_a_name_in_python(column, argument, tmp_path):
    table = uneven(7, bent=False, widening=0.5).assign(**{column: lambda t: t.q / 1e3})
    fit = corrfit.fit(BENT, table, group="run", scatter=column)
    fit.export("python", tmp_path / "fitted.py")
    module = runpy.run_path(str(tmp_path / "fitted.py"))
    inputs = {"q": table.q.to_numpy(), "G": table.G.to_numpy(), argument: table[column].to_numpy()}
    assert_matches_predict(fit, fit.data, module["predict"](**inputs), *module["band"](**inputs))
