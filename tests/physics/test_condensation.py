"""The condensation solver against Fujii and Lee's Table 2 and closed forms, and its datasets."""

import math
import tomllib
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from CoolProp.CoolProp import PropsSI
from helpers import derive
from simulate import FILM_TABLE

import corrfit
from corrfit.datasets import condensation, ledger
from corrfit.physics.condensation import solve, solve_for_H, xi

BLASIUS_SHEAR = 0.332057336
BLASIUS_DISPLACEMENT = 1.7207877
# The cell is printed once, and shared by three Prandtl numbers.
MISPRINTS = {(f"R100-eta2.05-Pr{Pr_l}", "Fpp_Lw") for Pr_l in (1, 5, 10)}


def eq_39(Fpp_Lw, eta):
    numerators = [2, -2, 22, -750, 55794, -7634274]
    return sum(
        numerator / math.factorial(3 * n + 2) * (Fpp_Lw / 2) ** (n + 1) * eta ** (3 * n + 2)
        for n, numerator in enumerate(numerators)
    )


def eq_44(R, Pr_l, H):
    return 0.45 * (1.2 + Pr_l / (R * H)) ** (1 / 3)


def test_solver_matches_every_printed_entry_but_the_misprints():
    cells = ledger.printed("fujii-condensation").astype(float)
    assert cells.index.is_unique
    assert len(cells) == 18 * 5 + 5 * 3 + 10 * 3
    disagree = set()
    for key, row in cells.iterrows():
        film = solve(row.R, row.Pr_l, row.eta_i)
        for column in ("Fpp_Lw", "F_Vi", "grad_i", "grad_w"):
            if getattr(film, column) != pytest.approx(row[column], rel=3e-3):
                disagree.add((key, column))
    assert disagree == MISPRINTS
    repairs = ledger.ledger("fujii-condensation")
    assert set(zip(repairs["row"], repairs["column"], strict=True)) == MISPRINTS


def test_repaired_table_obeys_the_papers_series():
    table = condensation.printed_table()
    np.testing.assert_allclose(eq_39(table.Fpp_Lw, table.eta_i), table.F_Li, rtol=5e-4)
    assert table.status.value_counts().to_dict() == {"printed": 132, "repaired": 3}


def test_solving_for_H_returns_the_printed_film():
    for row in condensation.printed_table().iloc[::6].itertuples():
        film = solve_for_H(row.R, row.Pr_l, row.H)
        for column in ("eta_i", "F_Li", "m_flux", "grad_ratio", "grad_w"):
            assert getattr(film, column) == pytest.approx(getattr(row, column), rel=3e-3)


def test_xi_gives_the_printed_wall_gradients():
    table = condensation.printed_table()
    point = table.R, table.Pr_l, table.H
    np.testing.assert_allclose(xi(*point) * eq_44(*point), table.grad_w, rtol=1e-3)


@pytest.mark.parametrize("R", [5, 1000])
def test_a_thin_film_conducts_under_a_blasius_layer(R):
    film = solve(R, 3, 1e-5)
    assert film.Fpp_Vi == pytest.approx(BLASIUS_SHEAR, rel=1e-5)
    assert film.grad_w == pytest.approx(1e5, rel=1e-6)
    assert film.grad_ratio == pytest.approx(1)
    assert film.tau_ratio == pytest.approx(1)
    assert film.xi == pytest.approx((BLASIUS_SHEAR / 4) ** (1 / 3) / 0.45, rel=1e-5)


def test_a_thick_film_is_a_blasius_layer_itself():
    film = solve(10, 1, 20)
    assert film.Fpp_Lw == pytest.approx(BLASIUS_SHEAR, rel=1e-6)
    assert film.F_Li == pytest.approx(20 - BLASIUS_DISPLACEMENT, rel=1e-6)
    assert film.Fp_Vi == pytest.approx(1)
    assert film.grad_w == pytest.approx(BLASIUS_SHEAR, rel=1e-6)  # Reynolds' analogy


def test_a_thick_film_reaches_pohlhausens_limit_at_high_prandtl_number():
    expected = (BLASIUS_SHEAR * 1e4 / 12) ** (1 / 3) / math.gamma(4 / 3)
    assert solve(10, 1e4, 20).grad_w == pytest.approx(expected, rel=1e-4)


def test_like_fluids_make_one_blasius_layer():
    # At R = 1 the interface is no discontinuity, so Howarth's table at eta = 2 applies.
    film = solve(1, 1, 2)
    assert film.Fpp_Lw == pytest.approx(BLASIUS_SHEAR, rel=1e-5)
    assert (film.F_Vi, film.Fp_Vi, film.Fpp_Vi) == pytest.approx((0.65003, 0.62977, 0.26675), 1e-4)
    assert film.tau_ratio == pytest.approx(BLASIUS_SHEAR / 0.26675, rel=1e-4)


def test_strong_suction_reaches_the_shear_of_eq_55():
    film = solve(1000, 0.03, 2.6)
    assert 2 * film.Fpp_Vi == pytest.approx(film.F_Vi * (1 - film.Fp_Vi), rel=2e-5)


def test_xi_broadcasts_and_keeps_rows_independent():
    R, H = np.array([[5.0], [100.0]]), np.geomspace(1e-3, 10, 2500)
    values = xi(R, 7, H)
    assert values.shape == (2, 2500)
    assert np.isfinite(values).all()
    assert values[1, -1] == pytest.approx(solve_for_H(100, 7, 10).xi, rel=1e-10)
    assert xi(5, 7, 1).shape == ()
    assert xi([], 7, 1).shape == (0,)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("position", range(3))
def test_bad_inputs_give_nan_or_an_error(position):
    bad = [0.0, -1.0, np.nan, np.inf]
    points = np.ones((3, 5))
    points[position, 1:] = bad
    assert np.isnan(xi(*points)).tolist() == [False, True, True, True, True]
    for point in points.T[1:]:
        for solver in (solve, solve_for_H):
            with pytest.raises(ValueError, match="finite and positive"):
                solver(*point)


@pytest.mark.filterwarnings("error")
def test_a_film_out_of_reach_gives_nan_or_an_error():
    assert np.isnan(xi(5, 1, 1e-300))
    with pytest.raises(ValueError, match="no similarity solution"):
        solve_for_H(5, 1, 1e-300)


def test_stored_table_is_current(monkeypatch, tmp_path):
    stored, grid = condensation.computed_table(), condensation.computed_grid()
    np.testing.assert_allclose(stored[["R", "Pr_l", "H"]], grid, rtol=1e-7)
    assert set(asdict(solve_for_H(*grid[0]))) < set(stored.columns)

    sample = tmp_path / "sample.csv"
    monkeypatch.setattr(condensation, "computed_grid", lambda: grid[::12])
    monkeypatch.setattr(condensation, "COMPUTED_CSV", sample)
    condensation.write_computed_table(sample)
    expected = stored.iloc[::12].reset_index(drop=True)
    pd.testing.assert_frame_equal(condensation.computed_table(), expected, rtol=1e-6, atol=0)


def test_tables_share_their_columns():
    printed, computed = condensation.printed_table(), condensation.computed_table()
    assert set(computed) - set(printed) == {"Fp_Vi", "Fpp_Vi", "tau_ratio", "xi"}
    assert set(printed) < set(computed)
    assert set(printed.case) < set(computed.case)
    assert set(computed.status) == {"computed"}
    for table in (printed, computed):
        assert isinstance(table.index, pd.RangeIndex)
        assert (table.drop(columns=["case", "status", "note"]) > 0).all(axis=None)


@pytest.mark.parametrize("name", ["fujii-condensation", "fujii-computed"])
def test_each_dataset_is_described(name):
    about = tomllib.loads((ledger.TABLES / f"{name}.toml").read_text(encoding="utf-8"))
    assert set(about) == {"title", "citation", "group", "notes", "units"}
    assert about["group"] == "case"


STEAM = {"fluid": "water", "T_sat": 373.15, "V": 10.0, "z": 0.1}


@pytest.mark.parametrize(
    ("fluid", "T_sat", "difference", "R", "H"), FILM_TABLE[:2] + FILM_TABLE[5:7]
)
def test_R_and_H_are_those_of_table_1(fluid, T_sat, difference, R, H):
    """For water and propane. The validation page lists how the other fluids' properties differ."""
    state = pd.DataFrame([{"fluid": fluid, "T_sat": T_sat, "T_w": T_sat - difference}])
    assert derive("R", state, physics="condensing") == pytest.approx(R, rel=0.04)
    assert derive("H", state, physics="condensing") == pytest.approx(H, rel=0.04)


def test_steam_condenses_on_a_colder_wall_only():
    published = corrfit.load("condensation-fujii-uehara@fujii-uehara")
    k, mu, rho = (PropsSI(name, "T", 373.15, "Q", 0, "Water") for name in "LVD")
    expected = eq_44(193, 1.73, 0.0187) * k / 0.1 * (10 * 0.1 * rho / mu) ** 0.5
    h = published.predict(pd.DataFrame([STEAM | {"T_w": 363.15}])).h_median.item()
    assert h == pytest.approx(expected, rel=0.01)
    with pytest.raises(corrfit.InputError, match="row 0: dT_cond"):
        published.predict(pd.DataFrame([STEAM | {"T_w": 383.15}]))
    measured = pd.DataFrame([STEAM | {"T_w": 363.15, "h": expected}])
    assert derive("grad_w", measured) == pytest.approx(eq_44(193, 1.73, 0.0187), rel=0.001)


def test_the_condensate_carries_the_heat_and_the_momentum():
    rows = pd.DataFrame([STEAM | {"T_w": 363.15}])
    h, m, tau_i, tau_w = (
        corrfit.load(f"condensation-{form}@fujii-lee").predict(rows)[f"{name}_median"].item()
        for form, name in (
            ("nusselt", "h"),
            ("mass-flux", "m_cond"),
            ("interface-shear", "tau_i"),
            ("wall-shear", "tau_w"),
        )
    )
    assert m * 2256.5e3 == pytest.approx(h * 10, rel=0.02)
    # The shear is over the momentum of what condenses, by less than that of a dry plate.
    rho, mu = (PropsSI(name, "T", 373.15, "Q", 1, "Water") for name in "DV")
    blasius = 0.332 * 10 * (rho * mu * 10 / 0.1) ** 0.5
    assert m * 10 < tau_i < m * 10 + blasius
    # So thin a film passes the shear on. Eq. 59 is itself up to 6% off.
    assert tau_w == pytest.approx(tau_i, rel=0.07)
