"""Rating an exchanger from its inlet conditions alone, with one overall coefficient."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from corrfit.arrays import Array, Arrays
from corrfit.equipment.laws import BOILING, ONE_PHASE, Law, left_out
from corrfit.equipment.streams import Streams
from corrfit.errors import InputError, Notice, unknown_name
from corrfit.models.form import Form
from corrfit.models.solving.balances import Balance, is_for_h, rises_with_h
from corrfit.physics.outcomes import WALL
from corrfit.physics.quantities import QUANTITIES, unit_of
from corrfit.prediction import bands
from corrfit.prediction.batch import Batch
from corrfit.prediction.draws import Draws, pairing, quantile, through
from corrfit.prediction.ensemble import SOLVED_DRAWS, Ensemble
from corrfit.tables.channels.nodes import with_columns
from corrfit.tables.derive import Quantities
from corrfit.tables.log import aside
from corrfit.tables.opening import Data
from corrfit.tables.table import Table
from corrfit.tables.usable import on_usable_rows

FLOWS = ("counter", "parallel")
# A form may read a stream's mean temperature, which needs its outlet, so the rating is repeated.
PASSES = 2
# The boiling side is solved at these logarithms of h_water over its median, and interpolated.
WATER_STEPS = np.array([-0.4, 0.0, 0.4])
# In Pa: for the properties of water whose pressure is not known.
WATER_PRESSURE = 5e5
_OF_EVAPORATOR = WALL | {"U", "UA", "Q", "q", "T_out"}
_OF_STREAMS = {"U", "UA", "Q", "Q_hot", "Q_cold", "q", "LMTD", "dT_mean"}
_OF_EITHER_SIDE = {"length", "roughness", "chevron_angle", "enlargement", "gap", "x_over_D"}


@dataclass(frozen=True)
class _Rated:
    batch: Batch
    streams: Streams
    names: list[str]
    # For each block of rows, the draws of each name.
    blocks: Iterator[tuple[slice, list[Draws]]]


def _cooled_water(streams: Streams, given: Arrays, U: Array) -> Arrays:
    duty, outlet, _ = streams.exchanged(given, U * given["area"])
    q = duty / given["area"]
    return {"U": U, "Q": duty, "q": q, "LMTD": q / U, "T_out": outlet}


def _in_series(streams: Streams, given: Arrays, h: Array) -> Arrays:
    """Nakaoka and Uehara's eq. 10."""
    wall = given["t_wall"] / given["k_wall"] + given.get("fouling", 0)
    found = _cooled_water(streams, given, 1 / (1 / h + wall + 1 / given["h_water"]))
    return found | {"h": h, "dT_sat": found["q"] / h}


def _two_streams(streams: Streams, given: Arrays, conductance: Array) -> Arrays:
    duty, hot, cold = streams.exchanged(given, conductance * given.get("area", 1.0))
    name = "U" if "area" in given else "UA"
    return {name: conductance, "Q": duty, "T_hot_out": hot, "T_cold_out": cold}


def _evaporator(overall: Ensemble, table: Table, skip: bool) -> _Rated:
    streams, names = Streams(table, is_evaporator=True), ["U", "Q", "T_out"]
    given, trial = (*streams.given, "area"), partial(_cooled_water, streams)
    balance = Balance("U", "U", (1.0, 1e6), given, _OF_EVAPORATOR, trial, rising=True)
    kept = on_usable_rows(balance.hide(table), streams.check, skip)[1]
    batch = overall.batch(table.take(kept), lambda *_: balance, skip=skip)
    batch.table, batch.kept = table, kept[batch.kept]
    return _Rated(batch, streams, names, batch.outputs([*names]))


def _water_side(water: Law, rows: Table, q: Array, wall: Array) -> Batch:
    """Its h. A form for any one phase sees the water as its fluid, and none of the other side."""
    if water.is_for_water:
        return replace(water.ensemble, response="h_water").batch(rows, most_draws=SOLVED_DRAWS)
    known, count = Quantities(rows), len(rows)
    if not known.has("V") and known.has("A_flow"):
        flow = {"G": known["m_water"] / known["A_flow"]}
    else:
        flow = {"G": known["V"] * known["rho_water"]}
    own = {"fluid": np.full(count, "Water", object), "P": np.full(count, WATER_PRESSURE)}
    own |= {"T_b": known["T_water"], "D": known["D_water"], "is_heated": np.zeros(count)}
    own |= {f"{n}_b": known[f"{n}_water"] for n in ("rho", "mu", "k", "cp") if f"{n}_water" in rows}
    others = {n for n, c in rows.columns.items() if n in QUANTITIES and not c.foreign}
    bare = replace(rows.without(others - _OF_EITHER_SIDE), physics=ONE_PHASE, channels=None)
    table = with_columns(bare, own | flow | {"q": q, "T_w": wall})
    return replace(water.ensemble, response="h").batch(table, most_draws=SOLVED_DRAWS)


def _pair(boiling: Law, water: Law, table: Table, skip: bool) -> _Rated:
    streams, form = Streams(table, is_evaporator=True), boiling.ensemble.form
    if water.physics != ONE_PHASE or not (is_for_h(water.ensemble.form) or water.is_for_water):
        raise InputError(
            f"--water needs a form for one phase's h or Nu, such as plate-water or gnielinski, "
            f"which {water.name} is not."
        )
    if not is_for_h(form) or form.physics not in (None, BOILING):
        raise InputError(f"With --water, FIT is the boiling side's, which {form.name} is not.")
    given = (*streams.given, "area", "t_wall", "k_wall", *{"fouling"} & table.columns.keys())
    trial = partial(_in_series, streams)
    balance = Balance("h", "h", (1.0, 1e7), (*given, "h_water"), _OF_EVAPORATOR, trial, True)

    def solving(form: Form, _: Table) -> Balance:
        return replace(balance, rising=rises_with_h(form))

    def solved(rows: Table, h_water: Array) -> Batch:
        return boiling.ensemble.batch(rows.with_values("h_water", h_water, is_si=True), solving)

    def settled(rows: Table) -> tuple[Table, Batch]:
        streams.check(rows)
        inlet, T_sat = Quantities(rows)["T_in"], Quantities(rows)["T_sat"]
        side = _water_side(water, rows, np.full(len(rows), 1e4), inlet - 0.1)
        for _ in range(PASSES):
            batch = solved(rows, h_water := side.medians())
            outlet, q = batch.medians("T_out"), batch.medians("q")
            mean = (inlet + np.where(np.isfinite(outlet), outlet, inlet)) / 2
            q = np.where(np.isfinite(q), q, 1e4)
            wall = np.maximum(mean - q / h_water, np.maximum(T_sat, 273.2))
            side = _water_side(water, rows.with_values("T_water", mean, is_si=True), q, wall)
        return rows, side

    known = replace(balance.hide(table).without({"h_water", "Nu_water"}), physics=BOILING)
    (rows, side), kept = on_usable_rows(known, settled, skip)
    sides = side.whole()
    centre = quantile(sides.curve, [0.5])[0]
    batches = [solved(rows, centre * np.exp(step)) for step in WATER_STEPS]
    batch = batches[1]
    batch.table, batch.kept = table, kept
    batch.adopt_flags(side, np.arange(len(kept)), "the water side")
    at_root = {name: batch.medians(name) for name in ("q", "dT_sat")}
    if (is_solved := np.isfinite(at_root["q"])).any():
        with aside():
            notices = list(boiling.circularity(with_columns(rows, at_root).take(is_solved)))
        table.warn(*notices)
    bare = [law.name for law in (boiling, water) if not law.ensemble.has_bands]
    table.notices[:] = [notice for notice in table.notices if notice.code != "no-band"]
    table.warn(*left_out(bare, len(bare) < 2))
    names = ["U", "Q", "T_out", "h", "h_water"]

    def blocks() -> Iterator[tuple[slice, list[Draws]]]:
        values = batch.forecasts[0].quantities
        for found in zip(*(own.outputs(["h"]) for own in batches), strict=True):
            block, roots = found[1][0], [draws for _, (draws,) in found]
            count = roots[1].new.shape[1] if boiling.ensemble.has_bands else sides.new.shape[1]
            chosen, ends = pairing(sides.new.shape[1], count, 1), []
            for end in ("curve", "new", "curve_high", "new_high"):
                h_water, h = getattr(sides, end)[block][:, chosen], [getattr(r, end) for r in roots]
                with np.errstate(all="ignore"):
                    step = np.log(h_water / centre[block, None])
                    moved = np.exp(through(WATER_STEPS, np.log(h), step))
                moved = np.where(np.isfinite(h).all(axis=0), moved, h[1])
                # With no root, h lies beyond a limit, where U has all but stopped changing.
                at = {n: values[n][block, None] for n in given} | {"h_water": h_water}
                own = trial(at, np.clip(moved, *balance.limits))
                ends.append(own | {"h": moved, "h_water": h_water})
            curve, new, curve_high, new_high = ends
            counts = roots[1].roots
            yield (
                block,
                [Draws(curve[n], new[n], curve_high[n], new_high[n], counts) for n in names],
            )

    return _Rated(batch, streams, names, blocks())


def _imbalance(overall: Ensemble) -> float:
    """The rms share by which each stream's own duty differed from the mean, in the fitted rows."""
    fits = [member.fit for member, _ in overall.members if member.fit]
    rows = [fit.data for fit in fits if {"Q_hot", "Q_cold"} <= set(fit.data)]
    if not rows:
        return 0.0
    hot, cold = rows[0]["Q_hot"], rows[0]["Q_cold"]
    return float(np.sqrt(np.mean(((hot - cold) / (hot + cold)) ** 2)))


def _streams(overall: Ensemble, table: Table, flow: str | None, skip: bool) -> _Rated:
    name, streams = overall.form.response, Streams(table, is_evaporator=False)
    given, trial = (*streams.given, *["area"] * (name == "U")), partial(_two_streams, streams)
    balance = Balance(name, name, (1e-3, 1e9), given, frozenset(), trial, rising=True)
    known = table.without(_OF_STREAMS | {"T_hot_out", "T_cold_out"})
    if flow or not Quantities(known).has("is_parallel"):
        known = known.with_values("is_parallel", np.full(len(known), float(flow == "parallel")))
        table.note(
            f"The streams are rated in {'parallel ' if flow == FLOWS[1] else 'counter-'}flow."
        )

    def settled(rows: Table) -> Batch:
        inlets = {f"T_{s}_out": Quantities(rows)[f"T_{s}_in"] for s in ("hot", "cold")}
        outlets = inlets
        for _ in range(PASSES + 1):
            for outlet, values in outlets.items():
                guess = np.where(np.isfinite(values), values, inlets[outlet])
                rows = rows.with_values(outlet, guess, is_si=True)
            streams.check(rows)
            batch = overall.batch(rows, lambda *_: balance)
            outlets = {outlet: batch.medians(outlet) for outlet in inlets}
        return batch

    batch, kept = on_usable_rows(known, settled, skip)
    batch.table, batch.kept = table, kept
    names, imbalance = [name, "Q", "T_hot_out", "T_cold_out"], _imbalance(overall)

    def blocks() -> Iterator[tuple[slice, list[Draws]]]:
        """A stream's own duty strays from the mean as far as it did in the fitted rows."""
        strays = imbalance * np.concatenate(
            [forecast.posterior.normals("imbalance") for forecast in batch.forecasts]
        )
        for block, draws in batch.outputs([*names]):
            for at, side, share in ((2, "hot", 1 + strays), (3, "cold", 1 - strays)):
                inlet = batch.forecasts[0].quantities[f"T_{side}_in"][block, None]
                new, high = (
                    inlet + (d - inlet) * share for d in (draws[at].new, draws[at].new_high)
                )
                draws[at] = replace(draws[at], new=new, new_high=high)
            yield block, draws

    return _Rated(batch, streams, names, blocks())


def _in_order(draws: Draws) -> Draws:
    """Of several roots, the highest U gives the lowest hot outlet."""
    low, high = np.minimum(draws.new, draws.new_high), np.maximum(draws.new, draws.new_high)
    curve = np.minimum(draws.curve, draws.curve_high), np.maximum(draws.curve, draws.curve_high)
    return Draws(curve[0], low, curve[1], high, draws.roots)


def _within_the_flow(rated: _Rated, block: slice, draws: list[Draws]) -> None:
    """An evaporator can do no more than boil all of its fluid."""
    known = rated.batch.forecasts[0].quantities
    if not {"m_dot", "x_in"} & known.table.columns.keys():
        known.table.note("The boiling fluid is taken never to run dry. Give its m_dot to check.")
        return
    most = known["m_dot"] * known["h_fg"] * (1 - (known["x_in"] if "x_in" in known.table else 0))
    most, inlet = most[block, None], known["T_in"][block, None]
    shares = np.mean(draws[1].new > most, axis=1)
    for at in np.flatnonzero(shares).tolist():
        how_often = f" in {shares[at]:.1%} of draws" * (draws[1].new.shape[1] > 1)
        reason = f"the flow is dry at {most[at, 0]:.5g} W{how_often}, and superheat is left out"
        rated.batch.flags[block.start + at].append(Notice("dryout", reason))
    capped: list[list[Array]] = [[], []]
    for end in ("curve", "new", "curve_high", "new_high"):
        duty, outlet = (getattr(own, end) for own in draws[1:3])
        with np.errstate(all="ignore"):
            capped[0].append(np.minimum(duty, most))
            capped[1].append(np.where(duty > most, inlet + (outlet - inlet) * most / duty, outlet))
    draws[1:3] = [Draws(a, b, c, d, draws[1].roots) for a, b, c, d in capped]


def _summary(rated: _Rated, block: slice, draws: list[Draws], level: float) -> pd.DataFrame:
    if rated.streams.is_evaporator:
        _within_the_flow(rated, block, draws)
    summaries = [bands.summarise([_in_order(own)], level) for own in draws]
    has_band = [np.ptp(np.nan_to_num(own.new), axis=1).any() for own in draws]
    frame = pd.DataFrame(
        {
            f"{name}_{end}": summary[end] if is_known or end == "median" else np.nan
            for name, summary, is_known in zip(rated.names, summaries, has_band, strict=True)
            for end in bands.BAND_COLUMNS[:3]
        }
    )
    known = rated.batch.forecasts[0].quantities
    given = {name: known[name][block] for name in rated.streams.given}
    for at, flag, is_fatal in rated.streams.findings(given, draws[1].new):
        rated.batch.flags[block.start + at].append(flag)
        if is_fatal:
            frame.iloc[at] = np.nan
    return frame.join(summaries[0][bands.SHARE_COLUMNS])


def rate(
    fit: Ensemble,
    water: Law | None,
    flow: str | None,
    table: Table,
    data: Data,
    level: float,
    skip: bool,
) -> pd.DataFrame:
    form = fit.form
    sides = [name for name in form.inputs if name.endswith(("_hot", "_cold"))]
    has_streams = not water and (sides or ("T_hot_in" in table and "T_in" not in table))
    if flow is not None and flow not in FLOWS:
        raise InputError(f"--flow: {unknown_name('arrangement', flow, FLOWS)}")
    if flow and not has_streams:
        raise InputError("--flow is for two single-phase streams, not an evaporator. Leave it out.")
    if water:
        rated = _pair(Law(form.name, fit, BOILING), water, table, skip)
    elif form.response not in ("U", "UA"):
        raise InputError(
            f"Rating needs a fit of U, such as wilson-plot, but {form.name} gives {form.response}. "
            "If it is for the boiling side, give the water side's fit as --water."
        )
    else:
        rated = _streams(fit, table, flow, skip) if has_streams else _evaporator(fit, table, skip)
        table.warn(*(notice for notice in fit.warnings if notice.code == "circular"))
        if "fouling" in table:
            table.warn(Notice("unused", "A fit of U has its own fouling, so yours is not added."))
    parts = [_summary(rated, block, draws, level) for block, draws in rated.blocks]
    frame = rated.batch.as_frame(pd.concat(parts, ignore_index=True), data, level, rated.names[0])
    ends = bands.BAND_COLUMNS[:3]
    frame.attrs["units"] = {f"{n}_{end}": unit_of(n) for n in rated.names for end in ends}
    return frame
