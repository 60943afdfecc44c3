import json

import numpy as np
import pandas as pd
import pytest
from CoolProp.CoolProp import PropsSI
from helpers import short_chains, warned
from simulate import WATER_TUBE, integrated_tube

import corrfit
from corrfit.api.reading import read_rows
from corrfit.tables.derive import Quantities

Z, Q = np.linspace(0.4, 2, 5), np.linspace(4e5, 1.2e6, 5)
TUBE = pd.DataFrame(WATER_TUBE | {"z": Z, "q": Q})
TAYLOR, SHIPPED = "colburn-bulk:entrance=none@taylor", "hydrogen-flux@niino"
ONE_RUN = {"where": "run == '24-2'"}


def march(table, **options):
    return corrfit.load(TAYLOR).march(table, **options)


def blasius_and_a_third(Re):
    return 0.42 * Re**-0.25


@pytest.fixture(scope="module")
def tapped():
    """Synthetic water tubes, and the friction that is fitted to their end pressures."""
    rng, runs = np.random.default_rng(0), []
    for run, G in enumerate(np.geomspace(1500, 6000, 8)):
        tube = WATER_TUBE | {"G": G}
        end = integrated_tube(Z, Q, **tube, darcy=blasius_and_a_third)[1, -1]
        P_out = tube["P_in"] - (tube["P_in"] - end) * np.exp(0.01 * rng.normal())
        runs.append(TUBE.assign(G=G, run=run, length=2.0, P_out=P_out))
    table = pd.concat(runs, ignore_index=True)
    with short_chains():
        return table, corrfit.fit("f = C * Re**m", table, group="run", fix={"m": -0.25})


@pytest.mark.parametrize(
    ("changes", "kelvin"),
    [({}, 0.01), ({"fluid": "nitrogen", "G": 1500.0, "P_in": 4e6}, 0.1)],
    ids=["water", "fast gas"],
)
def test_marching_agrees_with_an_independent_integration(changes, kelvin):
    q = Q / 4 if changes else Q
    T, P = integrated_tube(Z, q, **WATER_TUBE | changes)
    result = march(TUBE.assign(q=q, **changes))
    np.testing.assert_allclose(result.stations.T_b, T, atol=kelvin, rtol=0)
    assert result.channels.dp_median.item() == pytest.approx(
        (WATER_TUBE | changes)["P_in"] - P[-1], rel=0.005
    )


def test_the_wall_is_what_predict_gives_at_the_marched_state():
    stations = march(TUBE).stations
    local = TUBE.drop(columns=["T_in", "P_in"]).assign(T_b=stations.T_b, P=stations.P)
    predicted = corrfit.load(TAYLOR).predict(local, solve_for="T_w")
    np.testing.assert_allclose(stations["median"], predicted["median"], rtol=1e-6)
    assert stations.lower.isna().all()


def test_the_heat_upstream_is_summed_not_taken_from_the_local_flux():
    z, q = np.linspace(0.2, 1, 5), np.linspace(8e3, 24e3, 5)
    rows = {"fluid": "R134a", "P": 5e5, "x_in": 0.1, "G": 200.0, "D": 0.005, "z": z, "q": q}
    h_fg = PropsSI("H", "P", 5e5, "Q", 1, "R134a") - PropsSI("H", "P", 5e5, "Q", 0, "R134a")
    heat = 8e3 * 0.2 + (q + 8e3) / 2 * (z - 0.2)
    found = Quantities(read_rows(pd.DataFrame(rows).assign(run="a"), None, "run"))["x"]
    np.testing.assert_allclose(found, 0.1 + 4 * heat / (200 * 0.005 * h_fg), atol=1e-3)


def test_a_raw_table_gives_the_printed_bulk_temperature_without_reading_it():
    printed = corrfit.datasets.load("niino-hydrogen").query("run in ('24-2', '33-1')")
    raw = printed[["fluid", "run", "D", "x_over_D", "T_in", "P_in", "G", "q", "T_w"]]
    derived = Quantities(read_rows(raw, None, "run"))["T_b"]
    assert np.median(abs(derived - printed.T_b)) < 1
    fit = corrfit.load(SHIPPED)
    spoilt = printed.assign(T_b=99.0, P=1e6, T_w=900.0, Re=1.0)
    pd.testing.assert_frame_equal(fit.march(spoilt).channels, fit.march(printed).channels)


def test_the_order_of_stations_and_repeats_change_nothing():
    plain = march(TUBE).stations
    order = [3, 0, 4, 1, 1, 2]
    mixed = march(TUBE.iloc[order].reset_index(drop=True)).stations
    np.testing.assert_allclose(
        mixed[["T_b", "P", "median"]], plain[["T_b", "P", "median"]].iloc[order]
    )
    late = march(TUBE, where="z > 1.5").stations
    np.testing.assert_allclose(late.T_b, plain.T_b[3:])


def test_one_station_is_a_channel_heated_evenly():
    T, _ = integrated_tube(Z[-1:], Q[-1:], **WATER_TUBE)
    assert march(TUBE.iloc[-1:]).stations.T_b.item() == pytest.approx(T[0], abs=0.02)


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [("P_in", -8e6, "row 2"), ("z", -1.0, "row 2"), ("z", 0.8, "rows 1, 2 of its run")],
)
def test_a_bad_station_is_named(column, value, words):
    table = TUBE.assign(run="a")
    table.loc[2, column] = value
    with pytest.raises(corrfit.InputError, match=words):
        march(table, group="run")


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"G": 100.0, "q": -3e4}, "freezing"),
        ({"fluid": "nitrogen", "G": 1500.0, "P_in": 1.1e6, "q": 3e5}, "choking"),
    ],
)
def test_a_flow_that_stops_is_flagged_from_there_on(changes, code):
    result = march(
        pd.concat([TUBE.assign(run="bad", **changes), TUBE.assign(run="good")]), group="run"
    )
    bad = result.stations[result.stations.channel == "bad"]
    assert bad["flags"].iloc[-1].startswith(code) and np.isnan(bad["median"].iloc[-1])
    assert np.isfinite(bad["median"].iloc[0]) and "channel bad" in warned(result, code)
    assert result.channels.peak_median.isna().tolist() == [True, False]


def test_any_station_passes_more_often_than_each_but_less_than_if_independent():
    result = corrfit.load(SHIPPED).march("niino-hydrogen", limit="700 K", **ONE_RUN)
    each, any_one = result.stations.p_exceed, result.channels.p_exceed.item()
    assert each.max() + 0.03 < any_one < 1 - np.prod(1 - each) - 0.2


def test_friction_is_recovered_from_end_pressures_and_marches_them_back(tapped, tmp_path):
    table, fit = tapped
    assert fit.rows == 8 and fit.point["C"] == pytest.approx(0.42, rel=0.015)
    fit.save(tmp_path / "friction.nc")
    channels = march(table, friction=tmp_path / "friction.nc", group="run").channels
    measured = table.groupby("run").first().eval("P_in - P_out").to_numpy()
    np.testing.assert_allclose(channels.dp_median, measured, rtol=0.03)
    assert ((channels.dp_lower < measured) & (measured < channels.dp_upper)).sum() >= 7
    assert (channels.dp_upper < 1.1 * channels.dp_lower).all()


def test_a_fit_to_end_pressures_predicts_exports_and_reports_its_friction_factor(tapped, tmp_path):
    fit, expected = tapped[1], pytest.approx(blasius_and_a_third(5e4), rel=0.02)
    assert fit.predict({"Re": [5e4]})["median"].item() == expected
    fit.export("python", tmp_path / "friction.py")
    module = {}
    exec((tmp_path / "friction.py").read_text(), module)
    assert module["predict"](Re=5e4) == expected
    for kind, name in (("excel", "f.xlsx"), ("latex", "f.tex")):
        fit.export(kind, tmp_path / name)
    assert r"errors in $\Delta p_{total}$" in (tmp_path / "f.tex").read_text()
    fit.report(tmp_path / "report.html")
    assert "at_points" not in (tmp_path / "report.html").read_text("utf-8") + str(fit)


@pytest.mark.parametrize("stated", [{}, {"dp_total": "0.5%"}], ids=str)
def test_additive_errors_in_the_drop_give_a_band_for_f_of_the_same_size(tapped, stated):
    """The drops were given 1% noise, and are nearly all friction."""
    with short_chains():
        fit = corrfit.fit(
            "f = C * Re**-0.25", tapped[0], group="run", errors="normal", uncertainty=stated
        )
    band = fit.predict({"Re": [5e4]}).iloc[0]
    assert 0.8 * band["median"] < band.lower < blasius_and_a_third(5e4) < band.upper
    assert 1.01 < band.upper / band["median"] < 1.2


def test_three_tubes_cannot_settle_what_roughness_does():
    form = "f = C * Re**-0.2 * theta**-0.5 * (1 + 1000 * eD)**r"
    with short_chains():
        fit = corrfit.fit(form, "niino-hydrogen", where="dp_total >= 2.5e5 and dp_total < 1.7e6")
    assert warned(fit, "few-groups").startswith("r rests on only 3")
    assert fit.error.mape < 0.08


def test_the_command_writes_the_stations_and_their_plot(command, tmp_path):
    flags = [
        "--where",
        ONE_RUN["where"],
        "--friction",
        "friction-taylor@taylor",
        "--limit",
        "400 degC",
    ]
    result = command(
        "march", SHIPPED, "niino-hydrogen", *flags, "--out", tmp_path / "m.csv", "--json"
    )
    content = json.loads(result.out)
    assert content["limit"] == pytest.approx(673.15) and content["channels"][0]["dp_median"] > 0
    assert {"T_b [K]", "P [Pa]", "median [K]", "upper [K]", "flags"} <= set(
        pd.read_csv(tmp_path / "m.csv")
    )
    assert (tmp_path / "m-profile.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("fit", "options", "words"),
    [
        ("zuber@zuber", {}, "--dryout"),
        (TAYLOR, {"use": ["ht.turbulent_Colburn"]}, "both for single-phase"),
        (TAYLOR, {"use": ["boiling=ht.Shah"]}, "not boiling"),
        (TAYLOR, {"dryout": "ht.Shah"}, "critical heat flux"),
        (TAYLOR, {"friction": TAYLOR}, "friction factor f"),
        (TAYLOR, {"limit": 500}, "no uncertainty"),
    ],
)
def test_what_cannot_be_marched_is_refused(fit, options, words):
    with pytest.raises(corrfit.InputError, match=words):
        corrfit.load(fit).march(TUBE, **options)


def test_a_stray_station_and_an_uncertainty_that_is_not_carried_are_warned_of():
    table = TUBE.assign(run="a", G=[3000, 3000, 300, 3000, 3000.0], q=1e5)
    result = march(table, group="run", uncertainty={"G": "5%"})
    assert warned(result, "channels").startswith("Rows 2 differ")
    assert "not in the bands" in warned(result, "unused")


def test_the_stations_keep_a_measured_column_but_do_not_repeat_their_place():
    table = TUBE.assign(channel="a", T_b=300.0).rename(columns={"z": "z [mm]"})
    table["z [mm]"] *= 1000
    stations = march(table, group="channel").stations
    assert [name for name in stations if name.endswith("_input")] == ["T_b_input"]
    assert list(stations["z"]) == pytest.approx(Z) and stations.attrs["units"]["z"] == "m"
