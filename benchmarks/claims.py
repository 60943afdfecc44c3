"""The papers' own figures and claims, on corrfit's tables. docs/validation.md quotes the output."""

import numpy as np
from common import print_table

import corrfit
from corrfit.tables.derive import Quantities
from corrfit.tables.opening import open_table


def measured_over(name, table):
    published = corrfit.load(name)
    return Quantities(open_table(table))[published.response] / published.predict(table)["median"]


def hydrogen():
    table = corrfit.datasets.load("niino-hydrogen")
    printed = {
        "ratio_bulk": "colburn-bulk:entrance=none@taylor",
        "ratio_film": "colburn-film@hendricks",
        "ratio_intl": "colburn-integral@schacht-quentmeyer",
    }
    print_table(
        ["printed column", "median difference"],
        [
            [c, f"{np.nanmedian(abs(measured_over(f, table) / table[c] - 1)):.1%}"]
            for c, f in printed.items()
        ],
    )
    sets = {
        "colburn-bulk": ["taylor", "mccarthy-wolf", "reon-b"],
        "colburn-film": ["hendricks", "hess-kunz", "hess-kunz-modified"],
        "colburn-integral": ["schacht-quentmeyer"],
    }
    rows = []
    for base, chosen in ((base, chosen) for base, names in sets.items() for chosen in names):
        entrance = "table-5" if chosen.endswith("modified") else "taylor"
        rows.append([chosen])
        for roughness in ("none", "martinelli"):
            error = abs(
                1
                / measured_over(f"{base}:entrance={entrance},roughness={roughness}@{chosen}", table)
                - 1
            )
            rows[-1] += [f"{error[table.region == region].mean():.1%}" for region in "AB"]
    print_table(
        ["mean error in h", "A, smooth", "B, smooth", "A, Martinelli", "B, Martinelli"], rows
    )


def evaporator():
    table, rows = corrfit.datasets.load("nakaoka-evaporator"), []
    for fluid, part in table.groupby("fluid"):
        ratio = measured_over(f"power-law-boiling-broken@nakaoka-{fluid.lower()}", part)
        U = 1 / (ratio / part.h + 1 / (10574 * part.V**0.8) + part.t_wall / part.k_wall)
        implied = measured_over("plate-water-velocity@nakaoka", part)
        within = [
            abs(1 / ratio - 1) <= 0.2,
            abs(part.Y_cal / part.Y - 1) <= 0.2,
            abs(U / part.U - 1) <= 0.3,
            abs(part.U_cal / part.U - 1) <= 0.3,
        ]
        spread = "{:.2f} ({:.2f} to {:.2f})".format(*implied.quantile([0.5, 0.05, 0.95]))
        rows.append([fluid, *(f"{hits.sum()} of {len(part)}" for hits in within), spread])
    print_table(
        [
            "fluid",
            "Y in 20%",
            "printed Y_cal in 20%",
            "U in 30%",
            "printed U_cal in 30%",
            "implied water side over eq. 5",
        ],
        rows,
    )
    for form, fix in (
        ("plate-water-velocity", {}),
        ("wilson-plot", {}),
        ("wilson-plot", {"m_water": 0.8}),
    ):
        fit = corrfit.fit(form, table, where="fluid == 'R22'", fix=fix, progress=False)
        print(
            form,
            fix,
            fit.summary().iloc[:2, 2:5],
            [notice.code for notice in fit.warnings],
            sep="\n",
        )


def condensation():
    table = corrfit.datasets.load("fujii-computed").eval("suction = R * H / Pr_l")
    ordinary, metals = "R < 1000", "R == 1000"
    ranges = {
        "fujii-uehara@fujii-uehara": f"{ordinary} and 0.04 <= suction <= 5",
        "nusselt@fujii-lee": ordinary,
        "gradient-ratio@fujii-lee": ordinary,
        "mass-flux@fujii-lee": ordinary,
        "liquid-metal@fujii-lee": metals,
        "rose@rose": metals,
        "interface-shear@fujii-lee": "0.05 <= F_Vi <= 5",
        "wall-shear@fujii-lee": "R > 0",
    }
    rows = []
    for name, where in ranges.items():
        part, form = table.query(where), f"condensation-{name}"
        fit = corrfit.fit(form.split("@")[0], part, progress=False)
        errors = [abs(1 / measured_over(form, part) - 1), abs(fit.fitted / fit.measured - 1)]
        point = ", ".join(f"{n} = {v:.3g}" for n, v in fit.point.items()) + (
            "" if fit.converged else " (not converged)"
        )
        rows.append(
            [
                f"`{fit.form.name}`",
                len(part),
                *(f"{np.median(e):.1%} / {e.max():.1%}" for e in errors),
                point,
            ]
        )
    print_table(
        [
            "form",
            "rows",
            "published: median / worst",
            "refit: median / worst",
            "refitted coefficients",
        ],
        rows,
    )


if __name__ == "__main__":
    hydrogen()
    evaporator()
    condensation()
