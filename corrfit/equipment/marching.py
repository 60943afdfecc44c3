"""From a channel's inlet to the wall temperature at its stations, for every draw."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from corrfit.arrays import Array
from corrfit.equipment import dryout as drying
from corrfit.equipment.courses import Course, courses_of
from corrfit.equipment.dryout import Dryout
from corrfit.equipment.flow import Flow, Points
from corrfit.equipment.laws import BOILING, TWO_PHASE_FRICTION, Law, Laws, left_out
from corrfit.equipment.record import MarchRecord
from corrfit.errors import InputError, Notice, listing
from corrfit.physics import channel
from corrfit.physics.states import CHOKING
from corrfit.prediction import bands
from corrfit.prediction.batch import Batch, Flagged
from corrfit.prediction.draws import Draws, quantile
from corrfit.prediction.ensemble import SOLVED_DRAWS
from corrfit.prediction.forecast import CENTRAL_DRAWS
from corrfit.tables.channels.stations import channels_of
from corrfit.tables.log import aside
from corrfit.tables.opening import Data
from corrfit.tables.table import Table

ENDS = bands.BAND_COLUMNS[:3]
# Nodes times draws that are held at once, and the draws that even the longest channel keeps.
MOST_CELLS, FEWEST_DRAWS = 2_500_000, 200
PRESSURE_NUDGE = 0.01


@dataclass(frozen=True, eq=False)
class _Job:
    """What all the channels share."""

    whole: Table
    sheet: Flagged
    laws: Laws
    dryout: Dryout | None
    level: float
    limit: float | None
    seed: int | None
    stations: list[pd.DataFrame] = field(default_factory=list)
    totals: dict[str, dict[str, Any]] = field(default_factory=dict)
    stops: dict[str, Notice] = field(default_factory=dict)


class _Chunk:
    """Some channels, marched together. Its arrays are by station that the flow reaches."""

    def __init__(self, job: _Job, courses: list[Course]) -> None:
        self.job, self.courses = job, courses
        ducts = [own.piped for own in courses]
        points = Points(job.whole, ducts, [channel.profile(own.duct) for own in ducts])
        self.flow = Flow(points, job.laws).settled()
        self.points = points = self.flow.points
        for own, found in zip(courses, points.profiles, strict=True):
            own.check_own_properties(found, job.sheet.table)
        self.count = int(np.clip(MOST_CELLS // points.starts[-1], FEWEST_DRAWS, SOLVED_DRAWS))
        if self.count < SOLVED_DRAWS:
            job.whole.note(f"A channel is so finely cut that it has only {self.count} draws.")
        nodes = np.concatenate(
            [o.nodes + at for o, at in zip(courses, points.starts, strict=False)]
        )
        is_reached = ~np.isnan(points.joined("P")[nodes])
        self.nodes = nodes[is_reached]
        self.rows = np.concatenate([own.rows for own in courses])[is_reached]
        self.runs, self.roles = points.runs(self.nodes), points.heat_roles()[self.nodes]
        self.z, self.T, self.P, self.x = (points.joined(n)[self.nodes] for n in "zTPx")
        job.laws.record(np.concatenate([self.roles, *points.flow_roles()]).tolist())

    def _solved(self, points: Points, **options: Any) -> Iterator[tuple[Law, Array, Batch]]:
        places = self.job.sheet.table.places
        assert places is not None
        for law, own in self.job.laws.by_law(self.roles).items():
            table = points.table(self.nodes[own], law.physics, places[self.rows[own]])
            yield law, own, law.walls(table, **options)

    def _walls(self) -> tuple[Draws, Array]:
        """And whether each has a band."""
        job, shape = self.job, (len(self.nodes), self.count)
        curve, low, high = (np.broadcast_to(self.T[:, None], shape).copy() for _ in range(3))
        roots, has_band = np.ones(shape, np.int8), np.zeros(len(self.nodes), bool)
        for law, own, batch in self._solved(self.points, seed=job.seed, most_draws=self.count):
            drawn = batch.jointly(self.points.runs(self.nodes[own]), 0)
            parts = (curve, drawn.curve), (low, drawn.new), (high, drawn.new_high)
            for whole, part in (*parts, (roots, drawn.roots)):
                whole[own] = law.paired(np.asarray(part), self.count)
            has_band[own] = law.ensemble.has_bands
            if law.ensemble.fit and batch.members[0].model.residual.correlogram.reach is None:
                job.whole.note(
                    "The fitted rows do not show how errors change along a channel. Beyond what a "
                    "run shares they count as independent, so the hottest wall's band is rough. A "
                    "fit to the stations of runs, with --group, does better."
                )
            for at, flags in batch.flags.items():
                job.sheet.flags[int(self.rows[own[at]])] += flags
            self._warn_if_circular(law, batch, quantile(drawn.curve, [0.5])[0])
        has_band[self.roles == ""] = has_band.any()
        return Draws(curve, low, curve, high, roots), has_band

    def _warn_if_circular(self, law: Law, batch: Batch, walls: Array) -> None:
        if (is_solved := np.isfinite(walls)).any():
            with aside():
                solved = batch.table.with_values("T_w", walls, is_si=True).take(is_solved)
                notices = list(law.circularity(solved))
            batch.table.warn(*notices)

    def _nearest_stations(self) -> Array:
        """For each node. A channel that has none takes the first."""
        found = []
        for run, z in zip(self.runs, self.points.split(self.points.joined("z")), strict=True):
            between = (self.z[run][1:] + self.z[run][:-1]) / 2
            found.append((run[0] if len(run) else 0) + np.searchsorted(between, z))
        return np.concatenate(found)

    def _adopt_flags(self, batch: Batch, nodes: Array, subject: str) -> None:
        self.job.sheet.adopt_flags(batch, self.rows[self._nearest_stations()[nodes]], subject)

    def _wall_slopes(self) -> Array:
        """d(T_w)/d(ln P). The pressure is nudged away from saturation."""
        profiles = [
            replace(own, P=own.P * np.exp(np.where(own.x > 1, -1, 1) * PRESSURE_NUDGE))
            for own in self.points.profiles
        ]
        walls, both = [], (self.points, replace(self.points, profiles=profiles))
        with aside(), np.errstate(all="ignore"):
            for points in both:
                walls.append(points.joined("T")[self.nodes])
                for _, own, batch in self._solved(points, most_draws=CENTRAL_DRAWS):
                    walls[-1][own] = batch.medians()
            slopes = (walls[1] - walls[0]) / np.log(both[1].joined("P")[self.nodes] / self.P)
        return np.nan_to_num(slopes, posinf=0, neginf=0)

    def _with_friction(self, walls: Draws) -> tuple[Draws, list[Array]]:
        """The walls with the pressure's uncertainty added, and each channel's draws of its drop."""
        with np.errstate(all="ignore"):
            rises = (walls.new - self.T[:, None]) / (quantile(walls.new, [0.5]) - self.T).T
            strays = np.nan_to_num(np.log(rises), posinf=0, neginf=0)[self._nearest_stations()]
        pressures, batches = self.flow.pressures(strays, self.job.seed)
        for law, nodes, batch in batches:
            self._adopt_flags(batch, nodes, law.role)
        drops = [np.nan_to_num(P[:, 0] - P[:, -1], nan=np.inf) for P in pressures]
        if len(pressures[0]) == 1:
            return walls, drops
        for drop, run, found in zip(drops, self.runs, self.points.profiles, strict=True):
            if (share := np.isinf(drop).mean()) and not found.stopped:
                flag = Notice(CHOKING, f"in {share:.1%} of draws, the flow does not get through")
                self.job.sheet.flags[int(self.rows[run[-1]])].append(flag)
        # A draw that chokes keeps the last pressure that it had.
        lowest = [np.where(np.isnan(P), np.fmin.accumulate(P, axis=1), P) for P in pressures]
        ratios = np.nan_to_num(np.log(np.hstack(lowest).T[self.nodes] / self.P[:, None]))
        shift = self._wall_slopes()[:, None] * ratios
        return replace(walls, new=walls.new + shift, new_high=walls.new_high + shift), drops

    def _dryouts(self, dryout: Dryout) -> list[Array]:
        """Each channel's draws of the position."""
        z, q, x = map(self.points.joined, "zqx")
        nodes = np.flatnonzero((z > 0) & (q >= 0) & ~np.isnan(x) & (np.diff(z, prepend=0) != 0))
        runs = self.points.runs(nodes)
        # Only a flow that comes in wet, and is heated, can dry out.
        nodes = nodes[
            np.concatenate(
                [r[: len(r) * int(q[nodes[r]].any() and x[nodes[r[0]]] < 1)] for r in runs]
            )
        ]
        if not len(nodes):
            return [np.full(self.count, np.inf) for _ in runs]
        table, runs = self.points.table(nodes, BOILING), self.points.runs(nodes)
        found, batch = dryout.positions(
            table, runs, z[nodes], q[nodes], x[nodes], self.count, self.job.seed or 0
        )
        # Its range matters only where the wall may dry out, and at the end of a wet channel.
        for run, places in zip(runs, found, strict=True):
            ends = np.searchsorted(z[nodes[run]], np.quantile(np.minimum(places, 1e9), [0.5]))
            for at in np.delete(run, np.minimum(ends, len(run) - 1)) if len(run) else ():
                batch.flags.pop(at, None)
        self._adopt_flags(batch, nodes, "dryout")
        return found

    def finish(self) -> None:
        job = self.job
        for course, found in zip(self.courses, self.points.profiles, strict=True):
            if found.stopped:
                job.stops[course.label] = course.flag_stop(found, job.sheet)
        if not len(self.nodes):
            return
        walls, has_band = self._walls()
        walls, drops = self._with_friction(walls)
        results = bands.summarise([walls], job.level, job.limit)
        results = results.drop(columns=bands.BAND_COLUMNS[3:])
        results.loc[~has_band, results.columns.intersection([*ENDS[1:], "p_exceed"])] = np.nan
        dryouts = self._dryouts(job.dryout) if job.dryout else None
        labels = np.repeat([own.label for own in self.courses], list(map(len, self.runs)))
        state = {"channel": labels, "z": self.z, "T_b": self.T, "P": self.P, "x": self.x}
        stations = pd.DataFrame(state).join(results)
        for at, (course, run) in enumerate(zip(self.courses, self.runs, strict=True)):
            found, row = self.points.profiles[at], {}
            if dryouts and job.dryout:
                row = self._dryout_summary(dryouts[at], job.dryout.law.ensemble.has_bands)
                shares = np.searchsorted(np.sort(dryouts[at]), self.z[run], "right") / self.count
                stations.loc[run, "p_dryout"] = shares
                for station, share in zip(self.rows[run].tolist(), shares, strict=True):
                    flag = Notice("dryout", f"the wall is dry in {share:.0%} of draws")
                    job.sheet.flags[station] += [flag] * bool(share >= drying.FLAGGED)
            if not found.stopped:
                row |= self._peak(walls.new[run], walls.new_high[run], self.z[run], has_band[run])
                row |= self._band("dp", drops[at], drops[at], bool(np.ptp(drops[at].clip(0, 1e12))))
                job.totals[course.label] = row | {"x_out": found.x[-1]}
        job.stations.append(stations.set_axis(self.rows))

    def _band(self, name: str, low: Array, high: Array, is_known: bool) -> dict[str, float]:
        ends = bands.bands(Draws(low[None], low[None], high[None], high[None]), self.job.level)
        return {f"{name}_{e}": ends[e][0] if is_known or e == "median" else np.nan for e in ENDS}

    def _peak(self, low: Array, high: Array, z: Array, has_band: Array) -> dict[str, float]:
        is_known = bool(has_band[quantile(low, [0.5])[0].argmax()])
        row = self._band("peak", low.max(axis=0), high.max(axis=0), is_known)
        tail = (1 - self.job.level) / 2
        places = np.quantile(z[low.argmax(axis=0)], [0.5, tail, 1 - tail], method="inverted_cdf")
        row |= {f"z_{e}": places[k] if is_known or not k else np.nan for k, e in enumerate(ENDS)}
        if self.job.limit is not None and is_known:
            row["p_exceed"] = float(np.mean(~(high.max(axis=0) <= self.job.limit)))
        return row

    def _dryout_summary(self, places: Array, is_known: bool) -> dict[str, float]:
        chance = {"p_dryout": float(np.isfinite(places).mean())}
        return chance | self._band("z_dryout", places, places, is_known)


def _chunks(courses: list[Course]) -> Iterator[list[Course]]:
    chunk: list[Course] = []
    for course in courses:
        nodes = sum(len(own.piped.duct.z) for own in (*chunk, course))
        if chunk and nodes * SOLVED_DRAWS > MOST_CELLS:
            yield chunk
            chunk = []
        chunk.append(course)
    yield chunk


def _without_twins(stations: pd.DataFrame) -> pd.DataFrame:
    """The table's own channel and z need not stand beside computed ones that say the same."""
    twins = [
        column
        for column in stations
        for name in ("channel", "z")
        if re.fullmatch(rf"{name}_input( \[m\])?", str(column))
        and list(map(str, stations[column])) == list(map(str, stations[name]))
    ]
    return stations.drop(columns=twins)


def _tell_of_laws(job: _Job, table: Table) -> None:
    laws = job.laws
    for role, text in laws.describe().items():
        if text.endswith("default)") or len(laws.used) > 2:
            table.note(f"For {role}: {text}.")
    if unused := laws.unused():
        table.warn(Notice("unused", f"No station is of the kind that {listing(unused)} is for."))
    expected = {"no-band", *["vapour"] * (TWO_PHASE_FRICTION in laws.used)}
    table.notices[:] = [notice for notice in table.notices if notice.code not in expected]
    published = [law.name for law in laws.used.values() if law and not law.ensemble.has_bands]
    published += [own.law.name for own in [job.dryout] if own and not own.law.ensemble.has_bands]
    table.warn(*left_out(published, any(w and w.ensemble.has_bands for w in laws.used.values())))
    if BOILING in laws.used and not job.dryout:
        table.warn(drying.UNCHECKED)


def _totals(job: _Job, courses: list[Course], is_two_phase: bool) -> pd.DataFrame:
    def banded(name: str) -> list[str]:
        return [f"{name}_{end}" for end in ENDS]

    names = [*banded("peak"), *banded("z"), *["p_exceed"] * (job.limit is not None), *banded("dp")]
    names += ["x_out"] * is_two_phase + ["p_dryout", *banded("z_dryout")] * bool(job.dryout)
    index = pd.Index([own.label for own in courses], name="channel")
    totals = pd.DataFrame.from_dict(job.totals, orient="index").reindex(index=index, columns=names)
    flags, codes = job.sheet.row_flags(), []
    for own in courses:
        found = [job.stops[own.label]] if own.label in job.stops else []
        found += [flag for row in own.rows for flag in flags[row]]
        is_dry = job.totals.get(own.label, {}).get("p_dryout", 0) >= drying.FLAGGED
        codes.append("; ".join(dict.fromkeys([*(f.code for f in found), *["dryout"] * is_dry])))
    return totals.assign(flags=codes)


def march(
    given: list[Law],
    dryout: Dryout | None,
    table: Table,
    data: Data,
    *,
    level: float,
    limit: float | str | None,
    seed: int | None,
    skip: bool,
) -> MarchRecord:
    channels = channels_of(table, "Marching")
    courses = courses_of(channels, table, skip)
    sheet = Flagged(table, np.arange(len(table)))
    laws, threshold = Laws.of(given, "chevron_angle" in table), bands.parse_limit(limit, "T_w", "K")
    job = _Job(channels.table, sheet, laws, dryout, level, threshold, seed)
    for chunk in _chunks(courses):
        _Chunk(job, chunk).finish()
    if not job.stations:
        causes = {int(row): str(job.stops[own.label]) for own in courses for row in own.rows}
        raise InputError("\n".join(table.bad_rows(None, causes).faults))
    _tell_of_laws(job, table)
    for code in sorted({stop.code for stop in job.stops.values()}):
        these = [label for label, stop in job.stops.items() if stop.code == code]
        message = (
            f"The flow does not get through channel {listing(these)}: "
            f"{job.stops[these[0]].message}. Later stations and its totals are blank."
        )
        table.warn(Notice(code, message))

    results = pd.concat(job.stations).reindex(range(len(table)))
    if all((own.piped.duct.q >= 0).all() for own in courses):
        bands.wall_limit(limit, results["T_b"].min(), table)
    for own in courses:
        results.loc[own.rows, "channel"], results.loc[own.rows, "z"] = own.label, own.z
    is_two_phase = TWO_PHASE_FRICTION in laws.used
    results = results if is_two_phase else results.drop(columns="x")
    marched = np.sort(np.concatenate([own.rows for own in courses]))
    job = replace(job, sheet=sheet.of_rows(marched))
    results = results.iloc[marched].reset_index(drop=True)
    stations = _without_twins(job.sheet.as_frame(results, data, level, "T_w"))
    stations.attrs["units"] = {"z": "m", "T_b": "K", "P": "Pa"} | dict.fromkeys(ENDS, "K")
    totals, flags = _totals(job, courses, is_two_phase), job.sheet.row_flags()
    return MarchRecord(
        stations, totals, level, threshold, [*table.notes], [*table.notices], flags, laws.describe()
    )
