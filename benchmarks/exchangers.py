"""Sizing and dryout, against a known truth and against measurements.

Name parts to run only those. `dryout` needs ../shared/measurements.
"""

import sys

import ht
import numpy as np
import pandas as pd
from common import measured, pool, print_table, verdict
from CoolProp.CoolProp import PropsSI
from reference_exchanger import description, integrated

import corrfit

CAMPAIGNS, RUNS, DUTY = 200, 20, 2500.0
BOILING = "cold", "R134a", 0.019, 4e5, {"x_in": 0.2}
WATER = "hot", "Water", 0.25, 2e5, {"T_in": 293.15}
# The synthetic truth: each run's h is Liu and Winterton's times a lognormal factor, and so on.
BIAS, BETWEEN_RUNS, WITHIN_RUNS, OF_WATER = 0.85, 0.12, 0.04, 0.06
BURNOUT = "q = C * G^a * exp(b*Inlet_Subcooling) * Heated_Length^c * D^d * (1-p_r)^n"


def boiling_rig(rng):
    """Synthetic: stations along 20 runs."""
    rows = []
    for run in range(RUNS):
        G, P, factor = rng.uniform(250, 500), rng.uniform(3e5, 5e5), rng.lognormal(0, BETWEEN_RUNS)
        liquid = [PropsSI(name, "P", P, "Q", 0, "R134a") for name in "DVLC"]
        rest = PropsSI("D", "P", P, "Q", 1, "R134a"), *liquid[1:], 102.032, P, 4059276.0
        for x in np.linspace(0.15, 0.9, 6):
            dT = rng.uniform(2, 9)
            h = ht.Liu_Winterton(G * np.pi / 4 * 0.008**2, x, 0.008, liquid[0], *rest, dT)
            h *= BIAS * factor * rng.lognormal(0, WITHIN_RUNS)
            rows.append({"run": run, "G": G, "P": P, "x": x, "z": 3 * x, "dT_sat": dT, "h": h})
    return pd.DataFrame(rows).assign(fluid="R134a", D=0.008)


def campaign(seed):
    """Fit both sides, size, build one exchanger of that length, and see what it does."""
    rng = np.random.default_rng(seed)
    boiling = corrfit.fit("ht.Liu_Winterton", boiling_rig(rng), group="run", progress=False)
    Re, Pr = rng.uniform(6e3, 3e4, RUNS), rng.uniform(5, 9, RUNS)
    Nu = 0.023 * Re**0.8 * Pr**0.3 * rng.lognormal(0, OF_WATER, RUNS)
    water = corrfit.fit("Nu = C * Re^m * Pr^0.3", {"Re": Re, "Pr": Pr, "Nu": Nu}, progress=False)
    changes = {"cold.use": [boiling], "hot.use": [water], "hot.T_in": "293.15 K ± 0.3 K"}
    length = corrfit.size(description(BOILING, WATER), duty=DUTY, set=changes, seed=seed).length
    truth = {"h": BIAS * rng.lognormal(0, BETWEEN_RUNS), "one phase": rng.lognormal(0, OF_WATER)}
    stream = *WATER[:4], {"T_in": rng.normal(293.15, 0.3)}
    ends = ("required", "median", "lower", "upper")
    return {
        e: integrated(BOILING, stream, length[e], DUTY, steps=20, **truth)[0] >= DUTY for e in ends
    }


def campaigns(executor):
    met = pd.DataFrame(executor.map(campaign, range(CAMPAIGNS))).mean()
    print(f"Of {CAMPAIGNS} synthetic campaigns, the share whose length meets the duty:")
    print_table(list(met.index), [[f"{share:.1%}" for share in met]])
    return 0.91 <= met["required"] <= 0.99


def dryout(_):
    """Sources 18, 36 and 37 of the critical-heat-flux table may be this very rig."""
    table = pd.read_csv(measured("boiling-tube-dryout.csv"))
    table.columns = [name.split(" [")[0] for name in table]
    reading = {"set": {"fluid": "water"}, "map": {"q": "CHF"}, "group": "Reference ID"}
    fit = corrfit.fit(
        BURNOUT,
        measured("chf-water-tubes.csv"),
        where="Reference_ID not in (18, 36, 37)",
        correction="auto",
        progress=False,
        **reading,
    )
    names = {"L_heated": "length", "p_out_nominal": "P_out", "dh_sub_in": "Inlet_Subcooling"}
    rows = table[["run", "D", "G", "q", "T_in", "z", *names]].rename(columns=names)
    rows = rows.assign(fluid="water", inclination=np.pi / 2)
    found = (
        corrfit.load("ht.Liu_Winterton").march(rows, group="run", dryout=fit, level=0.9).channels
    )
    runs = table.groupby(table["run"].astype(str)).first().loc[found.index]
    off, dry = (found.x_out - runs.x_out).abs().max(), runs.z_dryout.notna()
    miss = (found.z_dryout_median / runs.z_dryout - 1).abs().fillna(np.inf)[dry]
    inside = (
        (found.z_dryout_lower <= runs.z_dryout) & (runs.z_dryout <= found.z_dryout_upper)
    ).sum()
    print(
        f"Boiling tube: the outlet qualities of {len(runs)} runs are within {off:.4f}. Dryout is "
        f"placed within a median {miss.median():.1%}, with {inside} of {dry.sum()} in the 90% "
        f"band. Its chance in the runs that stayed wet: {found.p_dryout[~dry].round(2).tolist()}.\n"
    )
    return off <= 0.005 and miss.median() <= 0.07 and inside >= 14


def held_out_day(day):
    """The area for each of its tests, from a fit of the boiling side to the other days."""
    table = corrfit.datasets.load("nakaoka-evaporator").query("fluid == 'R22'")
    fit = corrfit.fit("boiling-flux", table[table.day != day], group="day", progress=False)
    areas = []
    for _, test in table[table.day == day].iloc[::4].iterrows():
        duty, P = test.q * test.area, PropsSI("P", "T", test.T_sat, "Q", 0, "R22")
        h_fg = np.diff(PropsSI("H", "P", P, "Q", [0, 1], "R22")).item()
        # The shell is flooded, so the refrigerant stays wet, at one pressure.
        cold = {"fluid": "R22", "m_dot": 4 * duty / h_fg, "P_in": P, "x_in": 0, "use": [fit]}
        hot = {"fluid": "water", "m_dot": 997 * test.V * 0.0256, "P_in": 3e5, "T_in": test.T_in}
        duct = {"passage": "duct", "A_flow": 0.0256, "dp": 0}
        exchanger = {
            "wall": {"width": f"{21.95 / 1.45} m", "t_wall": test.t_wall, "k_wall": test.k_wall},
            "cold": cold | duct | {"D": test.D},
            "hot": hot | duct | {"D": 0.004, "use": ["plate-water-velocity@nakaoka"]},
        }
        try:
            areas.append(corrfit.size(exchanger, duty=duty, level=0.9).area | {"day": day})
        except corrfit.InputError:
            areas.append({"median": np.inf, "lower": np.inf, "upper": np.inf, "day": day})
    return pd.DataFrame(areas)


def evaporator(executor):
    days = corrfit.datasets.load("nakaoka-evaporator").query("fluid == 'R22'").day.unique()
    found = pd.concat(executor.map(held_out_day, days))
    found["inside"] = (found.lower <= 21.95) & (found.upper >= 21.95)
    rows = [
        [
            day,
            len(own),
            *(f"{own[end].median():.1f}" for end in ("median", "lower", "upper")),
            own.inside.sum(),
        ]
        for day, own in [*found.groupby("day"), ("all", found)]
    ]
    print_table(["day", "tests", "area, m2", "lower", "upper", "21.95 m2 in the 90% band"], rows)
    print(f"The area required at 95% is at least 21.95 m2 in {(found.required >= 21.95).sum()}.\n")
    return True


def main(*names):
    parts = [dryout, evaporator, campaigns]
    with pool() as executor:
        met = [part(executor) for part in parts if not names or part.__name__ in names]
    verdict(all(met))


if __name__ == "__main__":
    main(*sys.argv[1:])
