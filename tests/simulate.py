"""Simulated tables with known coefficients, for the tests and the benchmarks.

The truth is written out here in NumPy, so that it does not come from corrfit's own forms.
"""

import numpy as np
import pandas as pd

SCATTER = 0.10
RUN_OFFSET = 0.10
RUN_TILT = 0.05


def _log_uniform(rng, runs, per_run, low, high, within):
    """Each run has its own level, about which its rows spread by `within` in the log."""
    level = np.repeat(rng.uniform(np.log(low), np.log(high), runs), per_run)
    return np.exp(level + within * rng.normal(size=runs * per_run))


def _boiling(draw):
    table = {
        "fpX": draw(10, 90, 0.2),
        "H": draw(0.003, 0.015, 0.3),
        "rho_ratio": draw(20, 140, 0.02),
    }
    curve = 1.18 * table["fpX"] ** 0.919 * table["H"] ** -0.834 * table["rho_ratio"] ** -0.448
    return table, "Y", curve, "H"


def _two_phase(draw):
    table = {"h_liq": draw(50, 300, 0.1), "X_tt": draw(0.05, 1, 0.7)}
    return table, "h", 35.3 * table["h_liq"] * table["X_tt"] ** -0.53, "X_tt"


def _colburn(draw):
    table = {
        "Re": draw(3e5, 4e6, 0.2),
        "Pr": draw(0.7, 1.5, 0.15),
        "theta": draw(2.5, 10, 0.25),
        "x_over_D": draw(25, 35, 0.7),
    }
    exponent = -0.57 + 1.59 / table["x_over_D"]
    return (
        table,
        "Nu",
        0.023 * table["Re"] ** 0.8 * table["Pr"] ** 0.4 * table["theta"] ** exponent,
        "theta",
    )


FAMILIES = {
    "power-law-boiling": (_boiling, {"C": 1.18, "m": 0.919, "n": -0.834, "l": -0.448}),
    "lockhart-martinelli": (_two_phase, {"A": 35.3, "n": 0.53}),
    "colburn-bulk:roughness=none": (
        _colburn,
        {"C": 0.023, "m": 0.8, "n": 0.4, "k": -0.57, "a": 1.59},
    ),
}
COLBURN = "colburn-bulk:roughness=none"


def simulate(family, seed, runs=20, per_run=10, run_effects=True):
    """With `run_effects`, each run has its own offset and its own tilt along one input."""
    rng = np.random.default_rng(seed)
    table, response, curve, tilted = FAMILIES[family][0](
        lambda *spread: _log_uniform(rng, runs, per_run, *spread)
    )
    run = np.repeat(np.arange(runs), per_run)
    error = SCATTER * rng.normal(size=len(run))
    if run_effects:
        along = np.log(table[tilted]).reshape(runs, per_run)
        along = ((along - along.mean(axis=1, keepdims=True)) / along.std()).ravel()
        error += (
            RUN_OFFSET * rng.normal(size=runs)[run] + RUN_TILT * rng.normal(size=runs)[run] * along
        )
    return pd.DataFrame({"run": [f"r{r}" for r in run], **table, response: curve * np.exp(error)})


NOISE_KINDS = ["percent", "absolute", "by row"]


def noisy_flux(kind, seed, count=600):
    """The noise is on G, and reaches the equation only through Re. Also how it is stated."""
    rng = np.random.default_rng(seed)
    G = 1000 * np.exp(0.2 * rng.normal(size=count))
    Nu = 0.02 * (G * 100) ** 0.8 * np.exp(0.03 * rng.normal(size=count))
    share = rng.choice([0.03, 0.17], count) if kind == "by row" else 0.12
    noise = rng.normal(size=count)
    seen = G + 120 * noise if kind == "absolute" else G * np.exp(share * noise)
    stated = {"u(G)": 120} if kind == "absolute" else {"u(G) [%]": 100 * share}
    return pd.DataFrame({"G": seen, "D": 0.01, "mu_b": 1e-4, "Nu": Nu}), stated


OPTIONS = ["curved", "vary", "student", "stated"]
LAB_SPREAD = 0.2


def with_options(options, seed, runs=24, new_runs=6, per_run=8):
    """A table that needs each of `options`, rows of new runs, `fit`'s arguments and the truth.

    Every run has its own offset and tilt. With "vary", each of six labs has its own C and its own
    range of Re, and half of the new runs come from new labs. With "stated", Re has 15% noise, and h
    has 30% in a tenth of the rows and 3% in the rest.
    """
    rng = np.random.default_rng(seed)
    total = runs + new_runs
    run = np.repeat(np.arange(total), per_run)
    lab = np.where(run < runs + new_runs // 2, run % 6, run)
    along = rng.normal(size=len(run))
    centres = rng.uniform(-2, 2, total)
    level = centres[lab] + rng.normal(0, 0.2, total)[run] if "vary" in options else centres[run]
    Re = 3e4 * np.exp(level + 0.3 * along)
    truth = {"C": 0.05, "m": 0.8} | ({"a": 60.0} if "curved" in options else {})
    C = truth["C"] * np.exp(LAB_SPREAD * rng.normal(size=total)[lab] * ("vary" in options))
    within = rng.standard_t(4, len(run)) if "student" in options else rng.normal(size=len(run))
    error = 0.05 * (
        within + rng.normal(size=total)[run] + 0.5 * rng.normal(size=total)[run] * along
    )
    h = (truth.get("a", 0) + C * Re ** truth["m"]) * np.exp(error)
    table = pd.DataFrame({"run": run, "lab": lab, "Re": Re, "h": h})
    if "stated" in options:
        share = np.where(rng.random(len(run)) < 0.1, 0.3, 0.03)
        table["Re"] *= np.exp(0.15 * rng.normal(size=len(run)))
        table["h"] *= np.exp(share * rng.normal(size=len(run)))
        table = table.assign(**{"u(Re) [%]": 15.0, "u(h) [%]": 100 * share})
    arguments = {
        "form": "h = a + C * Re**m" if "curved" in options else "h = C * Re**m",
        "group": "run",
        "vary": {"C": "lab"} if "vary" in options else None,
        "errors": "student" if "student" in options else "lognormal",
    }
    return table[run < runs], table[run >= runs], arguments, truth


def in_series(seed, runs=12, new_runs=5, per_run=20, has_prior=False):
    """As `with_options`, for two resistances in series, in runs whose rows are nearly repeats.

    With `has_prior` there is only the second, and its exponent is drawn from a prior that says
    about as much as the runs do.
    """
    rng = np.random.default_rng(seed)
    total = runs + new_runs
    run = np.repeat(np.arange(total), per_run)
    V = np.exp(rng.uniform(-0.7, 0.7, total)[run] + 0.15 * rng.normal(size=len(run)))
    truth = (
        {"C": 5000, "m": rng.normal(0.8, 0.02)} if has_prior else {"R": 2e-4, "C": 5000, "m": 0.8}
    )
    error = 0.04 * rng.normal(size=total)[run] + 0.01 * rng.normal(size=len(run))
    y = np.exp(error) / (truth.get("R", 0) + 1 / (truth["C"] * V ** truth["m"]))
    table = pd.DataFrame({"run": run, "V": V, "y": y})
    arguments = {
        "form": "y = C * V**m" if has_prior else "y = 1 / (R + 1 / (C * V**m))",
        "prior": {"m": "Normal(0.8, 0.02)"} if has_prior else {"R": "LogNormal(log(1e-4), 2)"},
        "group": "run",
    }
    return table[run < runs], table[run >= runs], arguments, truth


BENT = "h = C * q**m * G**n"


def bump(q, G):
    """What the power law `BENT` misses, on the log of h."""
    return 0.25 * np.sin(1.5 * np.log(q / 3e4)) * np.log(G / 300)


def uneven(seed, runs=30, per_run=10, bent=True, widening=0.0):
    """A power law times exp(`bump`), with a scatter of 4% times (q / 3e4)^`widening`."""
    rng = np.random.default_rng(seed)
    q = np.exp(rng.uniform(np.log(5e3), np.log(2e5), runs * per_run))
    G, run = _log_uniform(rng, runs, per_run, 100, 900, 0.05), np.repeat(np.arange(runs), per_run)
    error = (0.8 * rng.normal(size=len(q)) + 0.6 * rng.normal(size=runs)[run]) * 0.04
    h = 2 * q**0.6 * G**0.2 * np.exp(bent * bump(q, G) + error * (q / 3e4) ** widening)
    return pd.DataFrame({"run": run, "q": q, "G": G, "T_sat": 300.0, "h": h})


def wavy(seed, misfit, runs=40, new_runs=10, per_run=6):
    """Runs that each keep to one spot, and new runs of two rows, at a low q and then a high one.

    `BENT` misses a random smooth surface of sd `misfit`. Runs and rows each scatter by 4%.
    """
    rng = np.random.default_rng(seed)
    run = np.r_[np.repeat(np.arange(runs), per_run), runs + np.repeat(np.arange(new_runs), 2)]
    spots = np.repeat(rng.uniform(-1, 1, (runs, 2)), per_run, axis=0)
    pairs = np.c_[rng.uniform(0.4, 0.9, 2 * new_runs), rng.uniform(-0.9, 0.9, 2 * new_runs)]
    pairs[::2, 0] *= -1
    x = np.r_[spots + rng.normal(0, 0.05, spots.shape), pairs]
    waves = np.cos(x @ rng.normal(0, 2.5, (2, 50)) + rng.uniform(0, 2 * np.pi, 50)).sum(axis=1) / 5
    error = misfit * waves + 0.04 * (
        rng.normal(size=run.max() + 1)[run] + rng.normal(size=len(run))
    )
    q, G = 3e4 * np.exp(1.5 * x[:, 0]), 300 * np.exp(x[:, 1])
    table = pd.DataFrame({"run": run, "q": q, "G": G, "h": 2 * q**0.6 * G**0.2 * np.exp(error)})
    return table[run < runs], table[run >= runs]


WATER_TUBE = {"fluid": "water", "D": 0.008, "G": 3000.0, "T_in": 300.0, "P_in": 8e6}


def integrated_tube(z, q, fluid, D, G, T_in, P_in, darcy=None):
    """T_b and P at each z of a smooth tube, by SciPy's integrator with T and P as its variables."""
    from CoolProp.CoolProp import PropsSI
    from fluids.friction import Colebrook
    from scipy.integrate import solve_ivp

    def slopes(place, state):
        def at(name):
            return PropsSI(name, "T", state[0], "P", state[1], fluid)

        v = 1 / at("D")
        v_T, v_P = -(v**2) * at("d(D)/d(T)|P"), -(v**2) * at("d(D)/d(P)|T")
        energy = [at("C") + G**2 * v * v_T, at("d(H)/d(P)|T") + G**2 * v * v_P]
        momentum = [G**2 * v_T, 1 + G**2 * v_P]
        Re = G * D / at("V")
        friction = (darcy(Re) if darcy else Colebrook(Re, 0)) * G**2 * v / (2 * D)
        return np.linalg.solve(
            [energy, momentum], [4 * np.interp(place, z, q) / (G * D), -friction]
        )

    return solve_ivp(slopes, (0, z[-1]), [T_in, P_in], t_eval=z, rtol=1e-8, max_step=z[-1] / 20).y


# Fujii and Lee's Table 1: the fluid, T_sat, T_sat - T_w, R and H.
FILM_TABLE = [
    ("Water", 373.15, 10, 193, 0.0187),
    ("Water", 293.15, 10, 2560, 0.0170),
    ("Ethanol", 373.15, 10, 26.9, 0.0438),
    ("R11", 293.15, 10, 105.5, 0.0476),
    ("R22", 293.15, 10, 24.13, 0.0659),
    ("Propane", 303.15, 10, 14.709, 0.0826),
    ("Propane", 343.15, 10, 5.624, 0.1611),
    ("Helium", 5.15, 1, 1.474, 10.75),
    ("Nitrogen", 125.15, 1, 1.952, 0.376),
]


def planted(seed, strength=0.2, runs=25, scatter=0.02):
    """Nu = 0.023 Re^0.8 Pr^0.4 (1 + (Re/4e4)^3)^-strength.

    Runs scatter as much as the rows within them. A run keeps its Pr and its roughness, which does
    nothing, and spans a factor of 3 in Re.
    """
    rng, run = np.random.default_rng(seed), np.repeat(np.arange(runs), 8)
    Re = (10 ** rng.uniform(3.7, 5.2, runs))[run] * 3 ** rng.uniform(0, 1, len(run))
    Pr, eD = (10 ** rng.uniform(*ends, runs)[run] for ends in ((0, 1.3), (-5, -3)))
    errors = scatter * (rng.normal(size=runs)[run] + rng.normal(size=len(run)))
    Nu = 0.023 * Re**0.8 * Pr**0.4 * (1 + (Re / 4e4) ** 3) ** -strength * np.exp(errors)
    return pd.DataFrame({"run": run, "Re": Re, "Pr": Pr, "eD": eD, "Nu": Nu})
