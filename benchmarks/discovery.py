"""`fit --solve-for` and `discover` on held-out groups, with one set of defaults.

    python benchmarks/discovery.py [solved] [tables] [synthetic]

The measured tables need ../shared/measurements. pyoperon, the peer, gets the same inputs and folds,
and for each fold an eleventh of the CPU time that the whole of `discover` took.
"""

import sys
import time

import numpy as np
from common import measured, pool, print_table, verdict
from helpers import short_chains
from simulate import planted

import corrfit
from corrfit.discovery.coordinates import FRACTIONS, coordinates_of
from corrfit.discovery.selection import SEARCH_ROWS
from corrfit.fitting.diagnostics.accuracy import errors

QUIET = {"level": 0.9, "progress": False}
WATER = {"set": {"fluid": "water"}, "map": {"q": "CHF"}, "group": "Reference ID"}
LOCAL = "q = C * G^(a + a_p*p_r + a_x*x) * D^d * p_r^k * (1-p_r)^n * (1-x)^(m + m_p*p_r) * exp(b*x)"
SEARCHES = {
    "Critical heat flux": ("chf-water-tubes.csv", "q", WATER, "mape", 0.075),
    "Rough pipes": (
        "nikuradse-superpipe.csv",
        "f",
        {"group": "eD", "where": "eD > 1e-4"},
        "mape",
        0.025,
    ),
    "Hydrogen, solved for T_w": ("niino-hydrogen", "Nu", {"solve_for": "T_w"}, "median_ape", 0.10),
}
TABLES = 20
# The transition's strength, and the scatter between runs and within them.
TRUTHS = {
    "A power law, 4% scatter": (0.0, 0.04),
    "A transition, 2% scatter": (0.2, 0.02),
    "A transition, 4% scatter": (0.2, 0.04),
}


def solved():
    with pool() as executor:
        both = {"fitted": "both", "executor": executor} | QUIET
        r22 = corrfit.compare(
            "nakaoka-evaporator",
            "power-law-boiling",
            where="fluid == 'R22'",
            solve_for="dT_sat",
            **both,
        )
        flux = corrfit.compare(
            measured("chf-water-tubes.csv"), LOCAL, solve_for="q", **WATER, **both
        )
    rows, lines = {}, []
    for title, result in (("R22", r22), ("Critical heat flux", flux)):
        for row in result.ranking.to_dict("records"):
            way = "solved" if row["name"].endswith("+solved") else "tabulated"
            rows[title, way] = row
            lines.append(
                [title, way, *(f"{row[k]:.1%}" for k in ("mape", "median_ape", "coverage"))]
            )
    print_table(["table", "fitted", "mean", "median", "in the 90% band"], lines)
    first, second = rows["R22", "solved"], rows["Critical heat flux", "solved"]
    return (
        first["median_ape"] <= 0.26
        and 0.85 <= first["coverage"] <= 0.96
        and second["mape"] <= 0.125
    )


def operon(z, logs, folds, seconds):
    """Held-out residuals, for standardised inputs `z`."""
    from pyoperon.sklearn import SymbolicRegressor

    residuals, rng = np.zeros(len(logs)), np.random.default_rng(0)
    for fold in np.unique(folds):
        rows = rng.permutation(np.flatnonzero(folds != fold))[:SEARCH_ROWS]
        model = SymbolicRegressor(
            allowed_symbols="add,sub,mul,aq,exp,tanh,constant,variable",
            generations=10**6,
            max_evaluations=10**9,
            max_time=max(round(seconds), 1),
            optimizer_iterations=5,
            population_size=500,
            model_selection_criterion="mean_squared_error",
            n_threads=1,
            random_state=0,
        ).fit(np.asfortranarray(z[rows]), logs[rows])
        residuals[folds == fold] = logs[folds == fold] - model.predict(
            np.asfortranarray(z[folds == fold])
        )
    return residuals


def search(title):
    from corrfit.api.reading import read_rows
    from corrfit.tables.channels.inlet import with_subcooling
    from corrfit.tables.derive import Quantities

    file, response, options, _, _ = SEARCHES[title]
    data, started = measured(file) if "." in file else file, time.process_time()
    found = corrfit.discover(data, response, **options, **QUIET)
    seconds, folds = time.process_time() - started, found.held_out["fold"].to_numpy()
    reading = {key: own for key, own in options.items() if key not in ("group", "solve_for")}
    known = Quantities(with_subcooling(read_rows(data, **reading)))
    values = {name: known.get(name, False) for name in found.inputs}
    coordinates = [c for n, v in values.items() for c in coordinates_of(n, v, n in FRACTIONS)]
    z = np.column_stack([own.values(values) for own in coordinates])
    logs = np.log(known["Bo" if response == "q" else response])
    missed = operon((z - z.mean(axis=0)) / z.std(axis=0), logs, folds, seconds / (folds.max() + 2))
    # The wall's temperature rise goes as 1 / Nu.
    peer = errors(np.exp(missed if "solve_for" in options else -missed), np.ones(len(logs)))
    return found.rungs[0].errors, found.error, found.coefficients, found.coverage, peer, seconds


def tables():
    with pool() as executor:
        results = dict(zip(SEARCHES, executor.map(search, SEARCHES), strict=True))
    lines, met = [], True
    for title, (start, error, size, coverage, peer, seconds) in results.items():
        *_, kind, target = SEARCHES[title]
        ours, theirs = getattr(error, kind), getattr(peer, kind)
        shares = (
            f"{share:.1%}" for share in (getattr(start, kind), ours, target, theirs, coverage)
        )
        lines.append(
            [title, "mean" if kind == "mape" else "median", *shares, size, f"{seconds:.0f}"]
        )
        met &= ours <= min(target, theirs) and size <= 30 and 0.85 <= coverage <= 0.95
    header = ["table", "error", "power law", "discover", "target", "pyoperon", "in the 90% band"]
    print_table([*header, "coefficients", "CPU [s]"], lines)
    return met


def on_synthetic(truth, seed):
    """Whether it added anything, and a transition in Re; then a fresh table's coverage."""
    strength, scatter = truth
    with short_chains():
        found = corrfit.discover(planted(seed, strength, 25, scatter), "Nu", group="run", **QUIET)
    fresh, exact = (planted(1000 + seed, strength, 200, own)["Nu"] for own in (scatter, 0))
    rows = found.fit.predict(planted(1000 + seed, strength, 200))
    return (
        found.coefficients > 3,
        any(name.startswith("p_") and name.endswith("_Re") for name in found.form.coefficients),
        np.mean(abs(rows["median"] / exact - 1)),
        fresh.between(rows["lower"], rows["upper"]).mean(),
        exact.between(rows["curve_lower"], rows["curve_upper"]).mean(),
    )


def synthetic():
    with pool() as executor:
        found = {
            title: np.array([*executor.map(on_synthetic, [truth] * TABLES, range(TABLES))])
            for title, truth in TRUTHS.items()
        }
    header = ["truth", "anything added", "a transition in Re", "off the truth"]
    print_table(
        [*header, "new runs in the band", "truth in the curve's"],
        [
            [
                title,
                *(f"{count:.0f} of {TABLES}" for count in own[:, :2].sum(axis=0)),
                *(f"{share:.1%}" for share in own[:, 2:].mean(axis=0)),
            ]
            for title, own in found.items()
        ],
    )
    plain, clear, _ = found.values()
    return plain[:, 0].sum() <= 2 and clear[:, 1].sum() >= 16


if __name__ == "__main__":
    parts = {part.__name__: part for part in (solved, tables, synthetic)}
    results = [parts[name]() for name in sys.argv[1:] or parts]
    verdict(all(results))
