"""Each warning where it fires, and where it stays silent. Solving's are in test_solving.py."""

import json

import numpy as np
import pytest
from helpers import warned
from simulate import COLBURN, simulate

import corrfit

LM = "lockhart-martinelli"
R22 = "fluid == 'R22'"


def test_sound_fits_have_no_warnings(simulated):
    assert simulated.warnings == []
    assert not any(simulated.predict(simulated.data)["flags"])


def test_warnings_reach_python():
    with pytest.warns(corrfit.CorrfitWarning, match="few-groups: There are only 4"):
        corrfit.fit(LM, simulate(LM, 0, runs=4), group="run")


def test_one_group_is_said_to_be_too_narrow():
    assert "too narrow" in warned(
        corrfit.fit(LM, simulate(LM, 0, runs=1), group="run"), "few-groups"
    )


def test_clustering_suggests_a_column_or_row_order():
    table = simulate(LM, 0)
    assert "--group run" in warned(corrfit.fit(LM, table), "clustered")
    assert "Neighbouring rows" in warned(corrfit.fit(LM, table.drop(columns="run")), "clustered")
    assert not warned(corrfit.fit(LM, simulate(LM, 0, run_effects=False)), "clustered")


def test_a_slipped_decimal_point_is_named():
    table = simulate(LM, 0)
    table.loc[17, "h"] *= 10
    assert "Row 17 lies" in warned(corrfit.fit(LM, table, group="run"), "outlier")


def test_a_single_phase_wall_above_the_boiling_point():
    rows = {"fluid": "water", "V": 1, "q": [9e4, 9e5], "T_b": 310, "P": 101325, "D": 0.0127}
    flags = corrfit.load("colburn-bulk@dittus-boelter").predict(rows, solve_for="T_w")["flags"]
    assert flags[0] == "" and flags[1].startswith("boiling: the wall is above T_sat = 373.12 K")


def test_a_circular_form_is_not_announced_as_a_one_percent_correlation(circular, explicit):
    assert circular.error.median_ape < 0.015 < 1 < circular.design_error.errors.median_ape
    assert "restating a definition" in warned(circular, "circular")
    assert str(circular).index("solved from q") < str(circular).index("circular, so misleading")
    assert not warned(explicit, "circular")


def test_amplification_is_one_over_one_plus_the_exponent():
    fit = corrfit.fit("power-law-boiling@nakaoka-r22", "nakaoka-evaporator", where=R22)
    assert fit.to_dict()["amplification"] == pytest.approx(
        {"dT": 1 / (1 - 0.834), "q": 1 / (1 - 0.919)}
    )


def test_circularity_in_a_typed_equation_and_from_groups_alone():
    table = corrfit.datasets.load("nakaoka-evaporator").query(R22)
    assert warned(corrfit.fit("h = C * q**m * dT_sat**n", table), "circular")
    assert warned(corrfit.fit("power-law-boiling", simulate("power-law-boiling", 0)), "circular")


def test_constant_prandtl_is_unidentified():
    message = warned(
        corrfit.fit(COLBURN, simulate(COLBURN, 1).assign(Pr=0.7), group="run"), "unidentified"
    )
    assert "settle n: Pr is constant" in message and "told apart from C" in message
    assert "settle m" not in message


def test_the_ammonia_break_is_unidentified():
    fit = corrfit.fit("power-law-boiling-broken", "nakaoka-evaporator", where="fluid == 'Ammonia'")
    assert "settle fpX_break" in warned(fit, "unidentified")
    assert "settle m_upper" in warned(fit, "unidentified")


def test_a_break_within_the_data_is_identified(plateau):
    assert not warned(plateau, "unidentified")


def test_a_prior_that_fights_the_data():
    fit = corrfit.fit(LM, simulate(LM, 0), group="run", prior={"n": "Normal(0.7, 0.02)"})
    assert "A, n" in warned(fit, "prior-sensitive")


def test_a_posterior_with_separate_peaks_does_not_converge(tmp_path, command):
    t = np.linspace(1, 2, 6)
    np.savetxt(
        tmp_path / "t.csv",
        np.column_stack([t, [1.0, 0.2, -0.9, 0.7, -0.1, 0.3]]),
        delimiter=",",
        header="t,y",
        comments="",
    )
    result = command(
        "fit",
        "y = sin(w * t)",
        tmp_path / "t.csv",
        "--errors",
        "normal",
        "--prior",
        "w=Normal(0, 300)",
        "--fix",
        "scatter=0.6",
        "--json",
    )
    content = json.loads(result.out)
    assert (result.code, content["converged"]) == (3, False)
    assert "not-converged" in [notice["code"] for notice in content["warnings"]]
    assert "more care" in result.err


def test_extrapolation_names_quantity_value_and_limits(simulated):
    flags = simulated.predict(simulated.data.iloc[[0]].assign(Re=1e9))["flags"].item()
    limits = f"{simulated.data.Re.min():.4g} to {simulated.data.Re.max():.4g}"
    how_far = f"a factor of {1e9 / simulated.data.Re.max():.3g} above its top"
    assert flags == f"extrapolated: Re = 1e+09 is outside the fitted {limits}, {how_far}"


def test_a_row_inside_each_range_but_far_from_the_data():
    table = simulate(LM, 0)
    table["h_liq"] = (
        100 * table.X_tt * np.exp(0.05 * np.random.default_rng(0).normal(size=len(table)))
    )
    flags = corrfit.fit(LM, table).predict({"X_tt": [0.1, 0.1], "h_liq": [10, 80]})["flags"]
    assert flags[0] == "" and "each in range, but together" in flags[1]


def test_unseen_fluids_and_published_ranges(explicit):
    row = {"T_sat": [295.0] * 2, "q": [15e3] * 2, "fluid": ["r-22", "Propane"]}
    flags = explicit.predict(row)["flags"]
    assert "fluid" not in flags[0] and "fluid Propane is not among" in flags[1]
    flags = corrfit.load("blasius@blasius").predict({"Re": [1e4, 2400]})["flags"]
    assert list(flags) == [
        "",
        "extrapolated: Re = 2400 is outside the published 3000 to 1e+05, 20% below its bottom",
    ]


def test_a_change_from_printed_to_derived_inputs(hydrogen):
    rows = corrfit.datasets.load("niino-hydrogen")[:3]
    assert "Pr by up to" in warned(hydrogen.predict(rows.drop(columns=["Re", "Pr"])), "conventions")
    assert not warned(hydrogen.predict(rows), "conventions")
    on_coolprop = corrfit.load("hydrogen-flux@niino")
    assert "Pr by up to" in warned(on_coolprop.predict(rows), "conventions")
    assert not warned(on_coolprop.predict(on_coolprop.data[:3]), "conventions")


def test_every_output_of_synthetic_data_says_so(plateau, tmp_path, command):
    command("datasets", "chiyoda-synthetic", "--export", tmp_path / "t.csv")
    assert warned(corrfit.check(LM, tmp_path / "t.csv"), "synthetic")
    assert "SYNTHETIC" in str(plateau) and "SYNTHETIC" in plateau._repr_html_()
    assert all(
        "SYNTHETIC" in draw(plateau).get_suptitle()
        for draw in corrfit.plots.kinds(plateau).values()
    )
    assert plateau.predict({"h_liq": 100, "X_tt": 1})["flags"].str.contains("synthetic").all()
    for kind in ("python", "latex"):
        plateau.export(kind, tmp_path / kind)
        assert "SYNTHETIC" in (tmp_path / kind).read_text()
