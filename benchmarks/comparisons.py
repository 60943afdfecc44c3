"""The refits on held-out groups, beside the strongest published methods.

Usage: comparisons.py [PICTURE.png], where the picture is the README's.
"""

import sys
from functools import partial

from common import pool, print_table

import corrfit
from corrfit.reporting.figures import style

HYDROGEN, R22 = "niino-hydrogen", "fluid == 'R22'"
BOILING = [
    "boiling-flux",
    "power-law-boiling-broken@nakaoka-r22",
    "power-law-boiling-broken",
    "power-law-boiling",
]


def strongest(data, solve_for, **options):
    screening = corrfit.screen(data, solve_for=solve_for, progress=False, **options)
    print(screening.ranking.head(3).to_string(), end="\n\n")
    return screening.scores[screening.ranking["name"][0]].form.name


def both_ways(data, forms, unknown, executor, **options):
    compare = partial(corrfit.compare, data, forms, level=0.9, executor=executor, progress=False)
    tabulated, solved = compare(**options), compare(solve_for=unknown, **options)
    direct = tabulated.ranking.set_index("name")
    rows = [
        [
            f"`{own.name}`",
            *(
                f"{direct.loc[own.name, column]:.1%}"
                for column in ("mape", "median_ape", "coverage")
            ),
            *(f"{share:.1%}" for share in (own.mape, own.median_ape, own.coverage)),
            f"{own.elpd_diff:.0f} ± {own.se_diff:.0f}",
        ]
        for own in solved.ranking.itertuples()
    ]
    each = ["mean", "median", "in 90% band"]
    print_table(["form", *each, *(f"solved: {title}" for title in each), "elpd diff"], rows)
    print(solved.verdict, *(n for n in solved.warnings if n.code == "not-converged"), sep="\n")
    return solved


def draw(solved, titles, path):
    figure, axes = style.panels(solved, len(titles), size=(3.9, 4.0))
    errors = solved.ranking.set_index("name")["median_ape"]
    for panel, (name, title) in zip(axes, titles.items(), strict=True):
        rows = solved.held_out[name]
        label = "{} $T_w - T_b$ [K]".format
        style.parity(panel, rows["measured"].to_numpy(), rows["median"].to_numpy(), label)
        panel.set_title(f"{title}\nmedian error {errors[name]:.1%}", fontsize=10)
    style.same_limits(axes)
    figure.savefig(path, dpi=90)


def main(picture=None):
    published = list(dict.fromkeys(strongest(HYDROGEN, unknown) for unknown in ("T_w", None)))
    with pool() as executor:
        forms = ["hydrogen-flux", "colburn-bulk", *published]
        solved = both_ways(HYDROGEN, forms, "T_w", executor, correction="auto")
        if picture:
            titles = {
                published[0]: "The best published method",
                "hydrogen-flux": "Refitted",
                "hydrogen-flux +correction": "Refitted, with a learned correction",
            }
            draw(solved, titles, picture)
        best = strongest("nakaoka-evaporator", "dT_sat", kind="flow-boiling", where=R22)
        forms = list(dict.fromkeys([*BOILING, best]))
        both_ways("nakaoka-evaporator", forms, "dT_sat", executor, where=R22)


if __name__ == "__main__":
    main(*sys.argv[1:])
