"""Every hydrogen form that was tried, ranked with the wall temperature solved for.

Properties come from CoolProp, as they would for a user. `--ship` rewrites the shipped fits.
"""

import sys

from common import pool, print_table

import corrfit
from corrfit.models import catalogue
from corrfit.models.lookup import load_form

Q, RE, T, X, RHO = (
    "log(q_plus / 0.003)",
    "log(Re / 1.5e6)",
    "log(T_b / 50)",
    "log(x_over_D / 40)",
    "log(rho_b / 30)",
)
TERMS = {
    "1/x": "(1 / x_over_D)",
    "x": X,
    "x x": f"{X}**2",
    "T": T,
    "T T": f"{T}**2",
    "P": "log(P / 5e6)",
    "q q": f"{Q}**2",
    "q x": f"{Q} * {X}",
    "q/x": f"{Q} / x_over_D",
    "q T": f"{Q} * {T}",
    "q psi": f"{Q} * log(psi)",
    "q Re": f"{Q} * {RE}",
    "rho": RHO,
    "q rho": f"{Q} * {RHO}",
    "Re T": f"{RE} * {T}",
    "Re x": f"{RE} * {X}",
    "cp": "log(cp_b / 2e4)",
}
# Each adds these terms, in logs, to a power law in Re, Pr, q_plus and psi.
EXPLICIT = [
    "", "x", "1/x", "1/x,q/x", "x,q x", "1/x,T", "1/x,P", "1/x,T,P", "x,T,P", "1/x,q q",
    "1/x,T,P,q q", "1/x,T,P,T T", "1/x,T,P,q T", "1/x,T,P,q psi", "1/x,x", "x,x x", "1/x,q Re",
    "1/x,rho", "1/x,rho,q rho", "1/x,Re T", "1/x,Re x", "1/x,x,T", "1/x,x,rho", "1/x,x,T,Re T",
    "1/x,cp", "1/x,x,Re x",
]  # fmt: skip
IMPLICIT = [
    "(rho_w / rho_b)**k * theta**(a / x_over_D)",
    "nu_ratio**k * theta**(a / x_over_D)",
    "theta**k * exp(a / x_over_D)",
    "theta**(k + a / x_over_D) * x_over_D**b",
    "theta**(k + a / x_over_D + b * log(theta))",
]
CORRECTED_BY = "Re,Pr,q_plus,x_over_D,T_b,eD,P"
BASE = "Nu = C * Re**m * Pr**n * psi**r"


def candidates():
    forms = {}
    for names in EXPLICIT:
        extra = " + ".join(
            f"b{i} * {TERMS[n]}" for i, n in enumerate(filter(None, names.split(",")))
        )
        forms[f"{BASE} * q_plus**k" + (f" * exp({extra})" if extra else "")] = (
            f"q_plus with {names or 'nothing'}"
        )
    return forms | {f"{BASE} * {factor}": factor for factor in IMPLICIT}


def main():
    table = corrfit.datasets.load("niino-hydrogen").drop(columns=["Re", "Pr", "Nu", "k_b"])
    if "--ship" in sys.argv:
        for name, correction in (("niino", None), ("niino-corrected", CORRECTED_BY)):
            scatter = "auto" if correction else "constant"
            fit = corrfit.fit("hydrogen-flux", table, scatter=scatter, correction=correction)
            fit.save(catalogue.CATALOGUE / "fits" / f"hydrogen-flux@{name}.nc")
            print(fit)
        return
    bulk = corrfit.fit("colburn-bulk", table, progress=False).data
    roughness = {"C": 1, "m": 0, "n": 0, "k": 0, "a": 0, "r": 1}
    table["psi"] = load_form("colburn-bulk").with_fixed(roughness).evaluate(bulk[["Re", "eD"]])
    forms = candidates() | {"colburn-bulk": "colburn-bulk (the baseline)"}
    with pool() as executor:
        result = corrfit.compare(
            table, forms, solve_for="T_w", level=0.9, executor=executor, progress=False
        )
    print(f"{len(forms) - 1} forms tried; {len(result.tied)} cannot be told from the best.\n")
    print_table(
        ["form", "elpd diff", "se", "median error", "in 90% band"],
        [
            [
                forms[r.name],
                f"{r.elpd_diff:.0f}",
                f"{r.se_diff:.0f}",
                f"{r.median_ape:.1%}",
                f"{r.coverage:.0%}",
            ]
            for r in result.ranking.itertuples()
        ],
    )
    print(result.failed)


if __name__ == "__main__":
    main()
