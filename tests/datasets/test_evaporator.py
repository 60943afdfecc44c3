"""The evaporator table against the paper's own relations and against CoolProp."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from CoolProp.CoolProp import PropsSI

from corrfit.datasets import evaporator, ledger

NAME = "nakaoka-evaporator"
REQUIRED = ["T_sat", "T_in", "T_out", "V", "U", "q", "dT_sat", "h", "fpX", "Y"]
HALF_DIGIT = 0.005  # K: temperatures and superheats are printed to two decimals


@pytest.fixture(scope="module")
def table() -> pd.DataFrame:
    return evaporator.table()


@pytest.fixture(scope="module")
def used(table: pd.DataFrame) -> pd.DataFrame:
    """The rows in use, with CoolProp's saturation properties at T_sat as `*_ref` columns."""
    rows = table[table.status != "excluded"]

    def saturated(output: str, quality: int = 0) -> np.ndarray:
        states = zip(rows.T_sat, rows.fluid, strict=True)
        return np.array([PropsSI(output, "T", T, "Q", quality, fluid) for T, fluid in states])

    return rows.assign(
        P_ref=saturated("P"),
        k_ref=saturated("L"),
        cp_ref=saturated("C"),
        sigma_ref=saturated("I"),
        rho_l_ref=saturated("D"),
        rho_v_ref=saturated("D", 1),
        latent_ref=saturated("H", 1) - saturated("H"),
    )


def lmtd(inlet_difference: pd.Series, outlet_difference: pd.Series) -> pd.Series:
    return (inlet_difference - outlet_difference) / np.log(inlet_difference / outlet_difference)


def test_every_row_of_the_paper_is_kept(table: pd.DataFrame) -> None:
    assert table.fluid.value_counts().to_dict() == {"R22": 242, "Ammonia": 30}
    assert isinstance(table.index, pd.RangeIndex)
    assert ledger.printed(NAME).index.is_unique
    assert set(table.status) == {"printed", "repaired", "excluded"}


def test_rows_in_use_are_complete(used: pd.DataFrame) -> None:
    assert len(used) >= 250
    assert (used[REQUIRED] > 0).all(axis=None)


@pytest.mark.parametrize(
    ("fluid", "expected"),
    [
        ("R22", [303.53, 306.28, 304.60, 1.11, 4734.0, 8426, 0.72, 11707, 45.486, 646.5]),
        ("Ammonia", [291.45, 295.83, 293.33, 0.91, 3751.4, 11089, 1.28, 8670, 10.754, 76.785]),
    ],
)
def test_first_rows_match_the_paper(table: pd.DataFrame, fluid: str, expected: list[float]) -> None:
    assert table[table.fluid == fluid].iloc[0][REQUIRED].tolist() == pytest.approx(expected)


def test_ammonia_spans_the_conditions_of_table_1(used: pd.DataFrame) -> None:
    rows = used[used.fluid == "Ammonia"]
    extremes = rows.agg({name: ["min", "max"] for name in ("q", "V", "T_in", "T_sat", "P_reading")})
    assert extremes.q.tolist() == [8692, 11764]
    assert extremes.V.tolist() == [0.90, 1.69]
    assert extremes.P_reading.tolist() == pytest.approx([0.719e6, 0.856e6])
    assert (extremes.T_in - 273.15).tolist() == pytest.approx([17.4, 23.6], abs=0.05)
    assert (extremes.T_sat - 273.15).tolist() == pytest.approx([14.7, 20.3], abs=0.05)


def test_largest_r22_flux_is_restored_to_that_of_table_1(used: pd.DataFrame) -> None:
    # This cell is lost from the appendix, so Table 1 is an outside check of the restoration.
    assert used[used.fluid == "R22"].q.max() == pytest.approx(18071, abs=3)


def test_flux_is_overall_coefficient_times_lmtd(used: pd.DataFrame) -> None:
    # Each end's difference is one of two rounded temperatures.
    inlet, outlet, slack = used.T_in - used.T_sat, used.T_out - used.T_sat, 2 * HALF_DIGIT
    low, high = lmtd(inlet - slack, outlet - slack), lmtd(inlet + slack, outlet + slack)
    assert (used.q / used.U).between(low, high).all()


def test_coefficient_is_flux_over_superheat(used: pd.DataFrame) -> None:
    # The extra 0.001 K covers the rounding of q and h.
    np.testing.assert_allclose(used.q / used.h, used.dT_sat, rtol=0, atol=HALF_DIGIT + 0.001)


def test_printed_outlet_difference(used: pd.DataFrame) -> None:
    cells = ledger.repaired(NAME).reset_index().loc[used.index, "dT_out"]
    printed = cells[cells != ""].astype(float)
    difference = (used.T_out - used.T_sat)[printed.index]
    np.testing.assert_allclose(difference, printed, rtol=0, atol=HALF_DIGIT)


def test_wall_and_boiling_resistances_leave_room_for_the_water(used: pd.DataFrame) -> None:
    # Eq. 10 against eq. 5, which has no temperature dependence: only a coarse check of V.
    h_water = 1 / (1 / used.U - 1 / used.h - used.t_wall / used.k_wall)
    assert (h_water / (10574 * used.V**0.8)).between(1, 1.7).all()


# The paper's properties are from tables of the 1970s, whose ammonia conductivity is about 5% high.
@pytest.mark.parametrize(("fluid", "low", "high"), [("R22", 0.99, 1.01), ("Ammonia", 1.04, 1.06)])
def test_conductivity_in_y(used: pd.DataFrame, fluid: str, low: float, high: float) -> None:
    rows = used[used.fluid == fluid]
    assert (rows.h * rows.D / rows.Y / rows.k_ref).between(low, high).all()
    np.testing.assert_allclose(rows.k_l, rows.h * rows.D / rows.Y)


@pytest.mark.parametrize(("fluid", "tolerance"), [("R22", 0.005), ("Ammonia", 0.015)])
def test_collapsed_ordinate(used: pd.DataFrame, fluid: str, tolerance: float) -> None:
    # q/h is the superheat before rounding, so only the differences in properties remain.
    rows = used[(used.fluid == fluid) & used.Y_collapsed.notna()]
    H = rows.cp_ref * (rows.q / rows.h) / rows.latent_ref
    expected = rows.Y * H**0.834 * (rows.rho_l_ref / rows.rho_v_ref) ** 0.448
    np.testing.assert_allclose(rows.Y_collapsed, expected, rtol=tolerance)


@pytest.mark.parametrize(("fluid", "factor"), [("R22", 3.5), ("Ammonia", 3.2)])
def test_fpx_is_a_fixed_multiple_of_eq_13(used: pd.DataFrame, fluid: str, factor: float) -> None:
    rows = used[used.fluid == fluid]
    below = 1.976 * 900**2 * rows.k_ref * rows.sigma_ref * rows.latent_ref * rows.rho_v_ref
    X = np.sqrt(rows.cp_ref * rows.rho_l_ref**2 / below) * rows.D**1.5 * rows.q
    # The paper used its pressure reading, which strays from saturation by up to 9%.
    np.testing.assert_allclose(rows.fpX / (rows.P_ref / 101325 * X), factor, rtol=0.09)


def test_pressure_reading_is_absolute_and_near_saturation(used: pd.DataFrame) -> None:
    rows = used[used.P_reading.notna()]
    np.testing.assert_allclose(rows.P_reading, rows.P_ref, rtol=0.09)


def test_days_are_unbroken_series_of_rising_run_numbers(table: pd.DataFrame) -> None:
    assert pd.to_datetime(table.day, format="%Y-%m-%d").notna().all()
    for _, rows in table.groupby("day"):
        assert rows.fluid.nunique() == 1
        assert (np.diff(rows.index) == 1).all()
        assert (np.diff(rows.run) > 0).all()


def test_every_ledger_line_has_evidence() -> None:
    lines = ledger.ledger(NAME)
    assert (lines.evidence.str.strip() != "").all()
    assert not lines.duplicated(["row", "column"]).any()
    assert not lines.evidence.str.contains("Y_cal|U_cal").any()
    for evidence in lines.evidence[lines.repaired != ""]:
        relations = [part for part in evidence.split(";") if any(map(str.isdigit, part))]
        assert len(relations) >= 2, evidence


def test_changed_and_excluded_rows_say_why(table: pd.DataFrame) -> None:
    assert ((table.note != "") == (table.status != "printed")).all()


def test_every_dimensional_column_has_a_unit(table: pd.DataFrame) -> None:
    about = tomllib.loads((ledger.TABLES / f"{NAME}.toml").read_text(encoding="utf-8"))
    dimensionless = {"run", "fpX", "Y", "Y_collapsed", "Y_cal"}
    assert set(about["units"]) == set(table.select_dtypes("number")) - dimensionless
    assert about["group"] == "day"
