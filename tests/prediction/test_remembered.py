"""A fit reads new rows as it read its own."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import warned

import corrfit


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, flux = tmp_path_factory.mktemp("rig"), np.geomspace(10, 90, 12)
    alpha = 3 * (1e3 * flux) ** 0.7 * np.random.default_rng(0).lognormal(0, 0.002, 12)
    pd.DataFrame({"flux": flux, "D": 8.0, "alpha": alpha}).to_csv(folder / "rig.csv", index=False)
    mapping = {"q": "flux [kW/m2]", "h": "alpha", "D": "D [mm]"}
    corrfit.fit("h = C * q^m * (D / 0.008)", folder / "rig.csv", map=mapping).save(
        folder / "fit.nc"
    )
    return folder


EXPECTED = pytest.approx(3 * 2e4**0.7, rel=0.005)


def test_a_file_of_the_same_layout_needs_no_flags(folder, command):
    (folder / "new.csv").write_text("flux,D\n20,8\n")
    result = command("predict", folder / "fit.nc", folder / "new.csv", "--out", folder / "out.csv")
    assert "--map 'q=flux [kW/m2]' --map 'D=D [mm]'" in result.err
    assert pd.read_csv(folder / "out.csv")["median [W/m2/K]"][0] == EXPECTED


def test_rows_in_si_and_flags_given_anew_are_left_alone(folder):
    fit = corrfit.load(folder / "fit.nc")
    in_si = fit.predict({"q": 2e4, "D": 0.008})
    assert in_si["median"][0] == EXPECTED and "look like SI" in warned(in_si, "units")
    assert (
        fit.predict({"flux": 2, "D [cm]": 0.8}, map={"q": "flux [W/cm2]"})["median"][0] == EXPECTED
    )
    np.testing.assert_allclose(fit.predict(fit.data)["median"], fit.measured, rtol=0.01)


def test_a_fit_saved_with_one_scale_of_f_p_keeps_it():
    table = (
        corrfit.datasets.load("nakaoka-evaporator").query("fluid == 'Ammonia'").drop(columns="fpX")
    )
    fit = corrfit.fit("nishikawa", table, set={"fp_scale": 3.5}, group="none")
    sources = fit.provenance.quantities | {"f_p": "derived from P"}
    saved = replace(fit, provenance=replace(fit.provenance, quantities=sources))
    np.testing.assert_allclose(saved.predict(table)["median"], fit.fitted, rtol=0.005)
