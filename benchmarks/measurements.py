"""The validation page's refits of other people's tables. Needs ../shared/measurements."""

from common import measured, print_table, verdict
from helpers import DOUBLE_PIPE_COLUMNS

import corrfit

FIXED = {"m_hot": 0.8, "m_cold": 0.8}
DOUBLE_PIPE = {
    "Exponents fixed at 0.8, grouped": {"fix": FIXED, "group": "Trial #"},
    "Exponents free, grouped": {"group": "Trial #"},
    "Exponents fixed at 0.8, no group": {"fix": FIXED},
}


def fit_to(file, form, **options):
    return corrfit.fit(form, measured(file), progress=False, **options)


def interval(fit, name, scale=1):
    median, lower, upper = scale * fit.summary().loc[name, ["median", "lower", "upper"]]
    return f"{median:.3g} ({lower:.3g} to {upper:.3g})"


def main():
    boiling = fit_to(
        "r134a-plain-tube.csv", "lockhart-martinelli", set={"fluid": "R134a"}, group="series"
    )
    air_water = fit_to("air-water-multiplier.csv", "chisholm")
    friction = fit_to("nikuradse-superpipe.csv", "colebrook")
    print_table(
        ["table", "corrfit"],
        [
            ["R134a boiling", f"A = {interval(boiling, 'A')}, n = {interval(boiling, 'n')}"],
            ["Air and water", f"C = {interval(air_water, 'C')}"],
            ["Pipe friction", f"Mean error {friction.error.mape:.1%}"],
        ],
    )
    reading = {"set": {"fluid": "water"}, "map": DOUBLE_PIPE_COLUMNS}
    pipes = {
        title: fit_to("double-pipe.csv", "wilson-plot", **reading, **options)
        for title, options in DOUBLE_PIPE.items()
    }
    print_table(
        ["double pipe", "constant resistance [K/kW]", "rows are worth", "warnings"],
        [
            [
                title,
                interval(fit, "R_wall", 1e3),
                f"{fit.effective_rows:.0f}",
                ", ".join(dict.fromkeys(notice.code for notice in fit.warnings)),
            ]
            for title, fit in pipes.items()
        ],
    )
    verdict(all(fit.converged for fit in [boiling, air_water, friction, *pipes.values()]))


if __name__ == "__main__":
    main()
