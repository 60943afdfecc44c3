"""Does every catalogue form, with every choice, recover known coefficients from synthetic rows?"""

import sys

import numpy as np
import pandas as pd
from common import pool, print_table, verdict

import corrfit
from corrfit.models import catalogue
from corrfit.models.lookup import load_form

ROWS, SCATTER = 300, 0.01
# Inputs are drawn log-uniformly from these, or from a tenfold range about the form's check point.
RANGES = {
    "x": (0.05, 0.9),
    "p_r": (0.02, 0.5),
    "Fp_Vi": (0.01, 0.5),
    "F_Vi": (0.05, 5),
    "X": (0.05, 20),
    "X_tt": (0.05, 20),
    "fpX": (10, 200),
    "eD": (1e-5, 1e-2),
    "x_over_D": (3, 200),
    "theta": (1.2, 15),
    "T_b": (27, 120),
    "Re": (1e4, 5e6),
    "Re_w": (1e4, 1e6),
    "Re_l": (200, 2e4),
    "Re_g": (200, 2e4),
    "Pr": (0.6, 3),
    "mu_l": (1e-4, 2e-4),
    "mu_lw": (1e-4, 2e-4),
}
OWN_RANGES = {
    "gnielinski": {"Re": (3e3, 1e6), "Pr": (0.6, 100)},
    "jackson": {"T_b": (500, 750), "T_w": (760, 1200), "T_pc": (590, 610)},
    "gungor-winterton": {"Bo": (3e-5, 3e-3), "X_tt": (0.02, 5)},
    "kandlikar": {"Bo": (3e-5, 3e-3), "x": (0.01, 0.9)},
    "rohsenow": {"rho_l": (600, 1000)},
    "zuber": {"rho_l": (500, 1000)},
    "friedel": {"mu_v": (1e-5, 2e-5), "dp_dz_go": (1e3, 3e3), "dp_dz_lo": (100, 200)},
    "muller-steinhagen-heck": {"x": (0.05, 0.98), "dp_dz_lo": (50, 300)},
    "condensation-liquid-metal": {"H": (1e-4, 5e-3), "Pr_l": (0.005, 0.01)},
    "condensation-rose": {"H": (1e-5, 5e-3)},
    "condensation-fujii-uehara": {"H": (1e-3, 1)},
    "condensation-nusselt": {"H": (1e-3, 1)},
    "condensation-mass-flux": {"H": (1e-3, 10)},
}


def specs():
    found = list(catalogue.names())
    for name, slots in {
        "colburn-bulk": ["entrance", "roughness"],
        "liu-winterton": ["liquid"],
        "chisholm": ["regime"],
        "wilson-plot": ["sides"],
        "friction-kutateladze": ["wall"],
    }.items():
        defaults = catalogue.record(name)["choices"]
        for slot in slots:
            default = defaults[slot][0] if isinstance(defaults[slot], list) else defaults[slot]
            found += [
                f"{name}:{slot}={option}" for option in catalogue.part(slot) if option != default
            ]
    return found


def recover(spec):
    """The coefficient furthest from its truth, in posterior sds, and the worst curve error."""
    form, rng = load_form(spec), np.random.default_rng(0)
    checks = (
        [form.record["check"]] if "check" in form.record else [s.check for s in form.sets.values()]
    )
    point = {name: value for check in reversed(checks) for name, value in check["at"].items()}
    ranges = {n: (v / 3.2, v * 3.2) for n, v in point.items()} | RANGES | OWN_RANGES.get(spec, {})
    table = {n: np.exp(rng.uniform(*np.log(ranges.get(n, (0.8, 1.6))), ROWS)) for n in form.inputs}
    # Off each prior's centre, so that only the data can lead there.
    truth = {
        n: float(c.prior.support.constrain(c.prior.gaussian[0] + 0.1 * min(c.prior.gaussian[1], 1)))
        for n, c in form.coefficients.items()
    }
    curve = form.evaluate(table | truth)
    table[form.response] = curve * np.exp(SCATTER * rng.normal(size=ROWS))
    fit = corrfit.fit(spec, pd.DataFrame(table), progress=False)
    summary = fit.summary()
    distances = {
        n: abs(summary.loc[n, "median"] - v) / summary.loc[n, "sd"] for n, v in truth.items()
    }
    worst = max(distances, key=distances.get)
    codes = {notice.code for notice in fit.warnings} & {"unidentified", "not-converged"}
    return spec, worst, distances[worst], abs(fit.fitted / curve - 1).max(), codes


def main(*names):
    with pool() as executor:
        results = list(executor.map(recover, names or specs()))
    rows = [
        [spec, f"{name}, {z:.1f} sd", f"{error:.2%}", ", ".join(codes)]
        for spec, name, z, error, codes in results
    ]
    print_table(["form", "furthest coefficient", "worst curve error", "warnings"], rows)
    print(f"{len(results)} forms and choices.")
    verdict(all(z < 3.5 and error < 2 * SCATTER and not codes for _, _, z, error, codes in results))


if __name__ == "__main__":
    main(*sys.argv[1:])
