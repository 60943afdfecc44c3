"""The LaTeX compiles, and the trend plot shows what `predict` gives."""

import re
import subprocess

import numpy as np
import pytest
from running_code import needs
from simulated_rig import FORM, simulated

import corrfit
from corrfit.physics.library import LIBRARY
from corrfit.reporting import citations
from corrfit.reporting.summaries import screening

LABELS = ["50% & $x_1$ {", "[é] 水 µ \\end{table}", "*~^#"]


@pytest.fixture(scope="module")
def rows():
    table = simulated(0, 15)[1].drop(columns="curve")
    return table.assign(tube=[LABELS[run % 3] for run in table["run"]])


@pytest.fixture(scope="module")
def boiling(rows):
    return corrfit.fit(FORM, rows, group="run", vary={"b": "tube"}, uncertainty={"h": "2%"})


@needs("pdflatex")
def test_the_latex_compiles_with_every_citation_and_no_advice(boiling, hydrogen, rows, tmp_path):
    sources = [boiling, hydrogen, corrfit.load("kim-mudawar-condensation@kim-mudawar")]
    for k, source in enumerate(sources):
        source.export("latex", tmp_path / f"part{k}.tex")
    screened = corrfit.screen(rows, "flow-boiling", progress=False)
    (tmp_path / "part3.tex").write_text(table := screening.as_latex(screened))
    (tmp_path / "ranking.bib").write_text(screening.as_bibtex(screened))
    parts = "".join(rf"\input{{part{k}}}\clearpage" for k in range(4))
    ending = r"\bibliographystyle{plain}\bibliography{ranking}\end{document}"
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}" + parts + ending)
    latex = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper"]
    for command in (latex, ["bibtex", "paper"], latex, latex):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
        assert done.returncode == 0, done.stdout[-1500:]
    assert "undefined" not in done.stdout and "Overfull" not in done.stdout
    assert "Gungor and Winterton (1987)" in table and r"\(\pm\)20\%" in table
    printed = re.sub("(?m)^%.*", "", (tmp_path / "part0.tex").read_text())
    assert "SYNTHETIC" not in printed and not re.search("--[a-z]|corrfit predict", printed)
    for symbol in ("h_{liq}", "Bo", "X_{tt}", "h_{fg}", "b"):
        assert f"\n${symbol}$ & " in printed


def test_every_library_function_has_its_authors():
    assert all(citations.of(name).work for name in LIBRARY)
    assert citations.of("ht.Shah").label == "Shah (1979)"
    assert (
        citations.of("colburn-film:roughness=nunner@hendricks").label == "Hendricks et al. (1965)"
    )


def test_a_trend_has_every_row_and_the_curves_of_predict(rows):
    one = rows[rows["run"] <= 3].assign(q=12e3, P=5e5, G=lambda own: 150.0 + 100 * own["run"])
    one = one.drop(columns="T_w")
    fit = corrfit.fit("h = C * h_liq * (1 / X_tt)^n", one, uncertainty={"h": "4%"})
    figure = fit.plot("trend", along="x", by="G", published="ht.Lazarek_Black")
    assert len(figure.axes) == 3 and len({panel.get_ylim() for panel in figure.axes}) == 1
    for panel, (_, own) in zip(figure.axes, one.groupby("G"), strict=True):
        curve, rival = (
            next(line for line in panel.lines if w in line.get_label()) for w in ("fit", "Lazarek")
        )
        points = own.drop(columns="h").iloc[[0] * 40].assign(x=curve.get_xdata())
        for line, source in ((curve, fit), (rival, corrfit.load("ht.Lazarek_Black"))):
            np.testing.assert_allclose(
                line.get_ydata(), source.predict(points)["median"], rtol=0.01
            )
        dots, _, (bars,) = panel.containers[0]
        np.testing.assert_allclose(dots.get_xydata(), own[["x", "h"]])
        halves = [np.ptp(bar[:, 1]) / 2 for bar in bars.get_segments()]
        np.testing.assert_allclose(halves, 1.96 * 0.04 * own["h"], rtol=0.01)


@pytest.mark.parametrize(("ending", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_a_figure_is_saved_for_print(boiling, ending, start, command, tmp_path):
    boiling.save(tmp_path / "fit.nc")
    out = tmp_path / f"trend.{ending}"
    assert command("report", tmp_path / "fit.nc", "--by", "tube", "--out", out).code == 0
    assert out.read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"along": "quality"}, "quantity"),
        ({"along": "D"}, "to vary"),
        ({"published": "shah"}, "shah"),
    ],
)
def test_a_trend_that_cannot_be_drawn_says_why(boiling, options, message):
    with pytest.raises(corrfit.InputError, match=message):
        boiling.plot("trend", **options)
