import json
import runpy

import fluids
import numpy as np
import pandas as pd
import pytest
from helpers import CASES, derive, short_chains, warned
from simulate import WATER_TUBE

import corrfit
from corrfit import InputError
from corrfit.api.reading import read_rows
from corrfit.comparison.screening.candidates import candidates, kind_of, versions
from corrfit.comparison.screening.refitting import freed
from corrfit.models.lookup import load_form
from corrfit.physics.library import KINDS
from corrfit.reporting.summaries.screening import verdict


def synthetic(function, response, factor=1.2, **changes):
    """Twelve runs that follow a library function times `factor`, with 3% scatter."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"run": np.repeat(np.arange(12), 5), "fluid": "R134a", "D": 0.008})
    table = table.assign(
        T_sat=290.0 + 2 * table.run, G=rng.uniform(150, 600, 60), x=rng.uniform(0.1, 0.9, 60)
    )
    table = table.assign(q=rng.uniform(5e3, 4e4, 60), status="synthetic").assign(**changes)
    values = corrfit.load(function).predict(table)["median"].to_numpy()
    return table.assign(**{response: factor * values * np.exp(0.03 * rng.normal(size=60))})


@pytest.fixture(scope="module")
def gradients():
    return synthetic("fluids.Tran", "dp_dz", factor=1.0)


def test_the_true_correlation_leads_and_the_figures_are_the_usual_ones(gradients):
    ranking = corrfit.screen(gradients).ranking.set_index("name")
    assert ranking.index[0] == "fluids.Tran"
    assert (np.diff(ranking["mape"]) > -1e-9).all()
    m, properties = gradients.G * np.pi / 4 * 0.008**2, ("rho_l", "rho_v", "mu_l", "mu_v")
    arguments = zip(m, gradients.x, *(derive(n, gradients) for n in properties), strict=True)
    error = np.array([fluids.Gronnerud(*row, 0.008) for row in arguments]) / gradients.dp_dz - 1
    expected = [
        60,
        abs(error).mean(),
        abs(error).median(),
        error.mean(),
        (abs(error) <= 0.3).mean(),
    ]
    np.testing.assert_allclose(ranking.loc["fluids.Gronnerud"][:5].astype(float), expected)
    assert ranking.loc["fluids.Kim_Mudawar", "out_of_range"] == 1


def test_rows_that_a_function_fails_on_are_counted_and_shown(gradients):
    table = gradients.assign(x=lambda t: t.x.where(t.index != 7, 1.0))
    result = corrfit.screen(table)
    counts = result.ranking.set_index("name")[["rows", "failed"]]
    assert list(counts.loc["chisholm@laminar-laminar"]) == [59, 1]
    assert list(counts.loc["fluids.Lockhart_Martinelli"]) == [60, 0]
    assert "cannot take rows 7." in warned(result, "rows-skipped")


def test_a_blank_cell_is_an_error_unless_skipped(gradients):
    table = gradients.assign(G=lambda t: t.G.where(t.index != 3))
    with pytest.raises(InputError, match="row 3: blank"):
        corrfit.screen(table)
    result = corrfit.screen(table, skip_bad_rows=True)
    assert set(result.ranking["rows"]) == {59} and not result.ranking["failed"].any()


def test_what_is_skipped_says_what_it_lacks():
    result = corrfit.screen({"Re": [2e4, 5e4], "Pr": 3.0, "Nu": [100, 210]})
    assert result.kind == "single-phase" and "gnielinski@gnielinski" in result.scores
    assert "T_w" in result.skipped["ht.turbulent_Sieder_Tate"]
    assert "chevron_angle" in result.skipped["ht.Nu_plate_Martin"]
    with pytest.raises(InputError, match="No condensation correlation(?s:.*)lacks"):
        corrfit.screen({"Re": [2e4, 5e4], "Pr": 3.0, "Nu": [100, 210]}, "condensation")


FLOW = {"fluid": "R134a", "T_sat": 300.0, "q": 1e4, "G": 300.0, "x": 0.5}


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (FLOW | {"T_w": 304.0}, "flow-boiling"),
        (FLOW | {"T_w": 296.0}, "condensation"),
        (FLOW | {"h": 3e3}, "--for flow-boiling, or --for condensation"),
        (FLOW | {"T_w": 304.0, "dp_dz": 900.0}, "--for flow-boiling, or --for two-phase-friction"),
        ({"fluid": "Water", "P": 1e5, "q": 1e5, "dT_sat": 9.0}, "pool-boiling"),
        ({"fluid": "Water", "P": 25e6, "T_b": 600.0, "h": 2e4}, "supercritical"),
        ({"fluid": "Water", "P": 2e5, "T_b": 300.0, "h": 2e3}, "single-phase"),
        ({"Re": 1e5, "f": 0.02}, "friction"),
        ({"X": 1.0, "phi2_l": 20.0}, "two-phase-friction"),
        ({"fluid": "Water", "P": 1e5, "q": 1e6}, "--for pool-boiling"),
    ],
)
def test_the_kind_is_inferred_or_asked_for(row, expected):
    if expected.startswith("--"):
        with pytest.raises(InputError, match=expected):
            kind_of(read_rows(row), None)
    else:
        assert kind_of(read_rows(row), None) == expected


def test_a_table_of_q_alone_is_screened_for_the_critical_flux():
    result = corrfit.screen({"fluid": "Water", "P": 101325.0, "q": 1.26e6}, "pool-boiling")
    assert result.ranking["name"][0] == "zuber@lienhard-dhir" and result.quantity == "q"


def test_solving_scores_the_superheat_and_marks_what_needs_the_wall():
    table = synthetic("ht.Cooper", "h")[:10]
    tabulated, solved = (
        corrfit.screen(table, "flow-boiling", solve_for=s) for s in (None, "dT_sat")
    )
    marks = solved.ranking.set_index("name")["needs_wall"]
    assert marks["ht.Chen_Bennett"] and not marks["cooper@cooper"] and solved.quantity == "dT_sat"
    h, superheat = (result.scores["cooper@cooper"].predicted for result in (tabulated, solved))
    np.testing.assert_allclose(superheat, table.q / h, rtol=1e-3)


def test_a_library_function_is_a_form_and_part_of_an_equation(tmp_path):
    table = synthetic("ht.Shah", "h").drop(columns="q")
    with short_chains():
        alone = corrfit.fit("ht.Shah", table, group="run")
        table["h"] *= derive("p_r", table) ** 0.3
        typed = corrfit.fit("h = C * ht.Shah * p_r^a", table, group="run")
    assert alone.point["C"] == pytest.approx(1.2, rel=0.02)
    assert typed.point["a"] == pytest.approx(0.3, abs=0.05) and typed.form.physics == "condensing"
    typed.save(tmp_path / "fit.nc")
    cooled = corrfit.load(tmp_path / "fit.nc").predict(table.assign(q=1e4), solve_for="T_w")
    np.testing.assert_allclose(table.T_sat - cooled["median"], 1e4 / typed.fitted, rtol=0.01)
    typed.export("python", tmp_path / "fitted.py")
    module = runpy.run_path(str(tmp_path / "fitted.py"))
    exported = module["predict"](ht_Shah=typed.data["ht.Shah"], p_r=typed.data.p_r)
    np.testing.assert_allclose(exported, typed.fitted, rtol=1e-3)
    assert "ht.Shah" in typed._repr_html_()


def test_a_form_file_can_name_a_library_function(tmp_path):
    text = 'equation = "h = C * ht.Shah"\n[inputs]\nht.Shah = "W/m2/K"\n[coefficients]\nC = {}\n'
    (tmp_path / "own.toml").write_text(text)
    assert list(load_form(tmp_path / "own.toml").inputs) == ["ht.Shah"]


@pytest.mark.parametrize(
    ("forms", "response"),
    [
        (["phi2_l = C * X^a", "dp_dz = C * dp_dz_l * X^a"], "dp_dz"),
        (["Bo = C * x^a", "q = C * G * h_fg * x^a"], "q"),
    ],
)
def test_forms_for_a_ratio_and_for_its_quantity_compare_on_one_response(forms, response, gradients):
    with short_chains():
        result = corrfit.compare(gradients, forms, group="run", folds=2)
    assert result.quantity == result.stack.response == response
    assert result.ranking["elpd_diff"].min() > -1
    ratio, direct = (result.fits[form].predict(gradients) for form in forms)
    np.testing.assert_allclose(ratio[f"{response}_median"], direct["median"], rtol=0.02)
    np.testing.assert_allclose(
        result.stack.predict(gradients)["median"], direct["median"], rtol=0.02
    )


def test_a_refit_frees_what_the_table_can_settle():
    table = read_rows({"Re": 2e4, "Pr": 3.0, "Nu": 100.0})
    assert list(freed(load_form("colburn-bulk@dittus-boelter"), table).coefficients) == [
        "C",
        "m",
        "n",
    ]
    two_phase = read_rows({"X": 1.0, "Re_l": 1e4, "Re_g": 1e4, "phi2_l": 20.0})
    assert freed(load_form("chisholm@chisholm"), two_phase).name == "chisholm:regime=by-reynolds"


def test_the_command_prints_json_and_fills_a_folder(gradients, command, tmp_path):
    gradients[gradients.run < 4].to_csv(tmp_path / "a_&b.csv", index=False)
    result = command(
        "screen",
        tmp_path / "a_&b.csv",
        "--refit",
        1,
        "--group",
        "run",
        "--json",
        "--out",
        tmp_path / "out",
    )
    printed = json.loads(result.out)
    assert result.code == 0 and "fluids.Bankoff" in str(printed["skipped"])
    assert {"name", "rows", "mape", "median_ape", "bias", "within_30", "out_of_range"} <= set(
        printed["ranking"][0]
    )
    assert [entry["name"] for entry in printed["refit"]["ranking"]] == ["fluids.Tran"]
    assert pd.read_csv(tmp_path / "out" / "ranking.csv")["name"][0] == "fluids.Tran"
    latex, page = ((tmp_path / "out" / name).read_text() for name in ("ranking.tex", "report.html"))
    assert "Kim and Mudawar (2012)" in latex and "SYNTHETIC" in latex
    assert "a_&amp;b" in page and (tmp_path / "out" / "parity.png").stat().st_size


def test_hydrogen_is_screened_with_the_papers_own_factors():
    rows = corrfit.datasets.load("niino-hydrogen")[::10]
    result = corrfit.screen(rows)
    errors = result.ranking.set_index("name")["mape"]
    assert result.kind == "supercritical" and len(errors) >= 15 and "roughness=" in errors.index[0]
    printed = abs(1 / rows.ratio_film - 1).mean()
    assert errors["colburn-film@hendricks"] == pytest.approx(printed, abs=0.02)


def test_a_raw_tube_of_liquid_is_not_taken_for_two_phases():
    rows = WATER_TUBE | {"z": [0.5, 1.0], "q": 4e5, "T_w": [340.0, 350.0]}
    assert corrfit.screen(pd.DataFrame(rows), physics="single-phase").kind == "single-phase"
    with pytest.raises(corrfit.InputError, match="--for single-phase"):
        corrfit.screen(pd.DataFrame(rows).drop(columns="T_w").assign(h=1e4))


def test_one_correlation_is_listed_once_and_two_versions_say_how_they_differ():
    result = corrfit.screen(synthetic("ht.Cooper", "h")[:10], "flow-boiling")
    assert not result.ranking["mape"].round(7).duplicated().any()
    assert result.skipped["ht.Lazarek_Black"] == "the same here as lazarek-black@lazarek-black"
    (line,) = (line for line in result.to_dict()["remarks"] if "ht.Liu_Winterton" in line)
    assert "same heat flux" in line and "same superheat" in line


def test_every_version_is_a_candidate():
    tried = {own.name for kind in KINDS for own in candidates(kind)}
    assert {name for members in versions().values() for name in members} <= tried


def test_fannings_factor_is_suspected_and_no_law_wins_from_outside_its_range():
    result = corrfit.screen(CASES / "fanning.csv", "friction")
    assert "Fanning" in warned(result, "units")
    assert result.ranking["name"][0] == "fluids.friction_laminar" != result.best
    assert "23.3%, though 100% of the rows lie outside its range" in verdict(result)
    darcy = pd.read_csv(CASES / "fanning.csv").assign(f=lambda t: 4 * t.f)
    assert not warned(corrfit.screen(darcy), "units")


def test_kilowatts_taken_for_watts_are_suspected_as_check_suspects_them():
    table = synthetic("ht.Cooper", "h", factor=1e-3)[:10]
    for result in (corrfit.screen(table, "flow-boiling"), corrfit.check("cooper", table)):
        assert "out by 1,000" in warned(result, "units")


@pytest.mark.parametrize("angle", [30, 45, 60])
def test_plates_are_judged_by_the_laws_of_plates(angle):
    rows = {"Re": [2500, 4000, 6000], "chevron_angle [deg]": angle}
    darcy = np.array([fluids.friction_plate_Martin_1999(Re, angle) for Re in rows["Re"]])
    assert "Martin" in corrfit.screen(rows | {"f": darcy}).best
    fanning = corrfit.screen(rows | {"f": darcy / 4})
    assert "plate" in fanning.best and "Fanning" in warned(fanning, "units")
