"""`validate` and `plan`, on simulated campaigns and by replaying measured tables.

    python benchmarks/campaigns.py [verdicts] [hydrogen] [burnout] [promises]

A replay scores plain least squares on logs, so that only the choice of runs is tested.
"""

import sys

import numpy as np
import pandas as pd
from common import measured, pool, print_table, verdict
from helpers import short_chains
from simulate import planted
from simulated_rig import errors_of, rig_of, simulated

import corrfit

RIGS, CAMPAIGNS, REPLAYS = 20, 10, 40
BOILING = "h = h_liq * (1 + a * Bo^m + b * (1/X_tt)^n)"
HYDROGEN = {
    "With roughness": ["Re", "Pr", "q_plus", "x_over_D", "T_b", "eD"],
    "Without": ["Re", "Pr", "q_plus", "x_over_D", "T_b"],
}
BURNOUT = "q = C * G^a * exp(b*Ja_in) * length^c * D^d * (1-p_r)^n"
POWER_LAW = "Nu = C * Re^m * Pr^n"


def quick_fit(*arguments, **options):
    with short_chains():
        return corrfit.fit(*arguments, progress=False, **options)


def on_one_rig(seed):
    """(campaign, same or 15% higher, figure). Every other rig states its sensors' errors."""
    rig, errors, found = rig_of(), errors_of(seed), []
    bare = {key: value for key, value in rig.items() if key not in ("systematic", "uncertainty")}
    rig = rig if seed % 2 else bare
    fit = quick_fit(BOILING, simulated(seed)[0], rig=rig)
    for campaign in range(CAMPAIGNS):
        logs = (simulated(1000 * (seed + 1) + campaign, 8, errors, times=k)[0] for k in (1, 1.15))
        results = [fit.validate(log, rig=rig) for log in logs]
        found.append([[own.agrees is False, own.bias["median"]] for own in results])
    return found


def verdicts():
    with pool() as executor:
        found = np.concatenate([*executor.map(on_one_rig, range(RIGS))]).mean(axis=0)
    titles = ("The same rig", "15% higher")
    print_table(
        [f"{RIGS * CAMPAIGNS} campaigns of 8 runs", "called different", "mean bias"],
        [
            [title, f"{share:.1%}", f"{bias:+.1%}"]
            for title, (share, bias) in zip(titles, found, strict=True)
        ],
    )
    return found[0, 0] <= 0.08 and found[1, 0] >= 0.9


def missed(design, logs, used, held):
    terms = np.linalg.lstsq(design[used], logs[used])[0]
    return np.mean(abs(logs[held] - design[held] @ terms))


def hydrogen_replay(names, seed):
    form = "Nu = C * " + " * ".join(f"{name}^a{k}" for k, name in enumerate(names))
    rows = corrfit.datasets.load("niino-hydrogen").pipe(with_q_plus)[["run", "Nu", *names]]
    design, logs = np.c_[np.ones(len(rows)), np.log(rows[names])], np.log(rows["Nu"].to_numpy())
    rng = np.random.default_rng(seed)
    start, held, offered = np.split(rng.permutation(rows["run"].unique()), [3, 13])

    def error(added):
        return missed(design, logs, rows["run"].isin([*start, *added]), rows["run"].isin(held))

    fit = quick_fit(form, rows[rows["run"].isin(start)], group="run")
    plan = fit.plan(4, candidates=rows[rows["run"].isin(offered)].drop(columns="Nu"))
    at_random = (np.mean([error(rng.permutation(offered)[:n]) for _ in range(30)]) for n in (4, 10))
    return error([]), *at_random, error(plan.runs["run"])


def with_q_plus(rows):
    from CoolProp.CoolProp import PropsSI

    cp = PropsSI("C", "T", rows["T_b"].to_numpy(), "P", rows["P"].to_numpy(), "ParaHydrogen")
    return rows.assign(
        q_plus=rows["q"] / (rows["G"] * cp * rows["T_b"]), eD=rows["roughness"] / rows["D"]
    )


def hydrogen():
    with pool() as executor:
        found = {
            title: np.mean([*executor.map(hydrogen_replay, [names] * REPLAYS, range(REPLAYS))], 0)
            for title, names in HYDROGEN.items()
        }
    header = ["power law", "three runs", "4 more at random", "10 more at random", "4 as planned"]
    print_table(header, [[title, *(f"{e:.3f}" for e in own)] for title, own in found.items()])
    return all(own[3] <= own[2] for own in found.values())


def burnout_rows():
    from CoolProp.CoolProp import PropsSI

    raw = pd.read_csv(measured("chf-water-tubes.csv"), skiprows=[1], index_col=False)
    pressures, places = np.unique(1e3 * raw["Pressure"], return_inverse=True)
    liquid, vapour = (PropsSI("H", "P", pressures, "Q", x, "Water") for x in (0, 1))
    rows = {"q": 1e3 * raw["CHF"], "G": raw["Mass Flux"], "length": raw["Heated Length"]}
    rows |= {"D": raw["Tube Diameter"], "p_r": raw["Pressure"] / 22064}
    return pd.DataFrame(rows | {"Ja_in": 1e3 * raw["Inlet Subcooling"] / (vapour - liquid)[places]})


def burnout_replay(rows, seed):
    design = np.c_[
        np.ones(len(rows)),
        np.log(rows[["G", "length", "D"]]),
        rows["Ja_in"],
        np.log(1 - rows["p_r"]),
    ]
    rng, logs = np.random.default_rng(seed), np.log(rows["q"].to_numpy())
    start, offered, held = np.split(rng.permutation(len(rows)), [8, 2008])
    plan = quick_fit(BURNOUT, rows.iloc[start]).plan(
        24, candidates=rows.iloc[offered].drop(columns="q")
    )
    planned = [own[0] for own in plan.rows]
    return [
        [
            np.mean(
                [
                    missed(design, logs, [*start, *rng.choice(offered, n, False)], held)
                    for _ in range(30)
                ]
            ),
            missed(design, logs, [*start, *planned[:n]], held),
        ]
        for n in (6, 12, 24)
    ]


def burnout():
    with pool() as executor:
        found = np.mean(
            [*executor.map(burnout_replay, [burnout_rows()] * REPLAYS, range(REPLAYS))], axis=0
        )
    lines = [
        [f"8 + {n}", *(f"{e:.3f}" for e in own)] for n, own in zip((6, 12, 24), found, strict=True)
    ]
    print_table(["rows", "at random", "as planned"], lines)
    return bool((found[:, 1] < found[:, 0]).all())


def kept_promise(runs, seed):
    """The curve's band before, as promised after eight more runs, and as refitted."""
    old, offered = planted(seed, 0, runs, 0.04), planted(500 + seed, 0, 100, 0.04)
    offered["run"] += 100
    fit = quick_fit(POWER_LAW, old, group="run")
    plan = fit.plan(8, candidates=offered.drop(columns="Nu"))
    refit = quick_fit(fit, offered[offered["run"].astype(str).isin(plan.runs["run"])])
    rows = refit.predict(offered)
    half = np.sinh(np.mean(np.log(rows["curve_upper"] / rows["curve_lower"])) / 2)
    return *plan.expected["curve_band"].iloc[[0, -1]], half


def promises():
    lines, met = [], True
    with pool() as executor:
        for runs in (5, 10, 25):
            before, promised, got = np.mean(
                [*executor.map(kept_promise, [runs] * 20, range(20))], axis=0
            )
            ratio = (before - promised) / (before - got)
            lines.append(
                [f"{runs} + 8", *(f"±{v:.2%}" for v in (before, promised, got)), f"{ratio:.2f}"]
            )
            met &= abs(ratio - 1) <= 0.2 and abs(promised / got - 1) <= 0.2
    print_table(
        ["runs", "curve's band before", "promised", "refitted", "promised over real narrowing"],
        lines,
    )
    return met


if __name__ == "__main__":
    parts = {part.__name__: part for part in (verdicts, hydrogen, burnout, promises)}
    results = [parts[name]() for name in sys.argv[1:] or parts]
    verdict(all(results))
