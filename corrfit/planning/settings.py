"""What an operator sets in a run, and candidate runs made of such settings."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from corrfit.arrays import Array
from corrfit.errors import InputError, flag, listing, unknown_name
from corrfit.models.solving.balances import is_burnout
from corrfit.physics import units
from corrfit.physics.outcomes import WALL
from corrfit.physics.provenance import route
from corrfit.physics.quantities import QUANTITIES, unit_of, with_unit
from corrfit.tables import headers
from corrfit.tables.opening import open_table
from corrfit.tables.usable import where_readable
from corrfit.uncertainty.domain import SAME_SETTING
from corrfit.uncertainty.record import FitRecord

RUN, DIGITS = "run", 3
POSITIONS = ("z", "x_over_D")
HARDWARE = (
    *("fluid", "fluid_gas", "fluid_liquid", "fluid_hot", "fluid_cold", "is_heated", "D"),
    *("gap", "width", "length", "A_flow", "heated_perimeter", "roughness", "inclination"),
    *("chevron_angle", "enlargement", "area", "length_in", "length_out"),
)
# Ways of setting one thing. Each is taken whole.
FLOW = [("m_dot",), ("G",), ("V",), ("volume_flow",)]
AT_INLET = [[("P_in",)], [("x_in",), ("T_in",), ("Q_pre", "T_pre")]]
AT_POINT = [[("P",), ("T_sat",)], [("x",), ("T_b",)]]
OF_BURNOUT = [[("P",)], [("i_sub",), ("T_in",), ("x",)]]
_RANGE = re.compile(r"\s*(.+?)\s*(?:\.\.|\sto\s)\s*(.+)")


@dataclass(frozen=True)
class Setting:
    """In the user's unit."""

    name: str
    low: float
    high: float
    unit: str

    @property
    def header(self) -> str:
        return with_unit(self.name, self.unit)

    def at(self, shares: Array) -> Array:
        """With as few digits as a dial has."""
        if self.low == self.high:
            return np.full(len(shares), self.low)
        is_wide = self.low > 0 and self.high > 4 * self.low
        values = (
            self.low * (self.high / self.low) ** shares
            if is_wide
            else self.low + (self.high - self.low) * shares
        )
        sizes = (
            np.minimum(abs(values) + 1e-300, self.high - self.low)
            if is_wide
            else self.high - self.low + 0 * values
        )
        places = DIGITS - 1 - np.floor(np.log10(sizes)).astype(int)
        return np.clip(
            [round(v, p) for v, p in zip(values.tolist(), places.tolist(), strict=True)],
            self.low,
            self.high,
        )


def _si_unit(fit: FitRecord, name: str) -> str:
    return fit.form.written.inputs.get(name, unit_of(name))


def _conversion(fit: FitRecord, name: str, unit: str) -> units.Conversion:
    is_difference = name in QUANTITIES and QUANTITIES[name].domain == "d"
    return units.conversion(unit, _si_unit(fit, name), is_difference)


def _fitted(fit: FitRecord, name: str, values: Array) -> Setting:
    unit = fit.provenance.units.get(name, _si_unit(fit, name))
    to_si = _conversion(fit, name, unit)
    own = (values[np.isfinite(values)] - to_si.offset) / to_si.scale
    is_same = np.ptp(values) <= SAME_SETTING / 10 * abs(values).max()
    low, high = (
        float(f"{end:.6g}")
        for end in ((np.median(own),) * 2 if is_same else (own.min(), own.max()))
    )
    return Setting(name, low, high, unit)


def _given(fit: FitRecord, text: str, span: Any) -> Setting:
    name = text if text in fit.data else headers.recognise(text, None) or text
    if name not in fit.data and name not in QUANTITIES:
        raise InputError(f"--within: {unknown_name('quantity', text, map(str, fit.data.columns))}")
    written = span if isinstance(span, str) else "..".join(map(str, np.atleast_1d(span)))
    match = _RANGE.fullmatch(written)
    ends = [units.split_value(own) for own in (match.groups() if match else (written, written))]
    if (
        ends[0] is None
        or ends[1] is None
        or ends[0][1] not in ("", ends[1][1])
        or ends[0][0] > ends[1][0]
    ):
        raise InputError(
            f"--within {text}={written}: write the lower end first, and one unit, as in "
            "'G=200..600 kg/m2s'."
        )
    unit = ends[1][1] or _si_unit(fit, name)
    try:
        _conversion(fit, name, unit)
    except InputError as error:
        raise InputError(f"--within, for {name}: {error}.") from None
    return Setting(name, ends[0][0], ends[1][0], unit)


@dataclass(frozen=True)
class Template:
    """How the fitted runs were made."""

    fit: FitRecord
    # What any other forms read, that the runs are to serve as well.
    also_reads: tuple[str, ...] = ()

    @property
    def reads(self) -> list[str]:
        return list(dict.fromkeys([*self.fit.curve.reads, *self.also_reads]))

    @cached_property
    def position(self) -> str | None:
        """The column of a run's stations, if it has several."""
        data, group = self.fit.data, self.fit.group
        if group is None or self.is_burnout:
            return None
        is_run = (
            "q" in data
            and (data.groupby(group)["q"].std() <= 0.3 * data.groupby(group)["q"].mean()).mean()
            > 0.5
        )
        found = (
            n for n in POSITIONS if n in data and data.groupby(group)[n].nunique().median() > 1
        )
        return next(found, None) if is_run else None

    @property
    def is_burnout(self) -> bool:
        return is_burnout(self.fit.form)

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row a run, with its state at the inlet if it has stations."""
        data = self.fit.data
        if not self.position:
            return data
        runs = data.sort_values(self.position).groupby(self.fit.group, sort=False).head(1)
        runs = runs.assign(
            q=data.groupby(self.fit.group)["q"].mean()[runs[self.fit.group]].to_numpy()
        )
        if "P_in" not in runs and "P" in runs:
            runs = runs.assign(P_in=runs["P"])
        if {"x_in", "T_in"}.isdisjoint(runs):
            found = {name: runs[name].to_numpy() for name in ("x", "T_b") if name in runs}
            if {"i_in", "P_in", "fluid"} <= {*runs}:
                state = {"fluid": runs["fluid"], "P": runs["P_in"], "i_local": runs["i_in"]}
                found = where_readable(open_table(pd.DataFrame(state)), ["x", "T_b"], each=True)
            inlets = {"x_in": found.get("x"), "T_in": found.get("T_b")}
            usable = ((n, v) for n, v in inlets.items() if v is not None and np.isfinite(v).all())
            runs = runs.assign(**dict([own] if (own := next(usable, None)) else []))
        return runs

    @property
    def hardware(self) -> dict[str, Any]:
        """That of the last fitted row."""
        data = self.fit.data
        labels = [own.column for own in self.fit.posterior.levels.values()]
        names = [n for n in (*HARDWARE, *labels) if n in data and n != self.fit.group]
        last = data.iloc[-1]
        return {name: last[name] for name in names if pd.notna(last[name])}

    @property
    def stations(self) -> Array:
        data = self.fit.data
        same = data[
            np.all([data[n] == v for n, v in self.hardware.items()] or [[True] * len(data)], axis=0)
        ]
        longest = same[self.fit.group].value_counts().index[0]
        return np.unique(same[same[self.fit.group] == longest][self.position].to_numpy(float))

    def settings(self, within: Mapping[str, Any], constants: set[str]) -> list[Setting]:
        """Those of `within`, and the fitted range of any other that the form needs."""
        fit, runs = self.fit, self.runs
        given = {
            own.name: own for own in (_given(fit, text, span) for text, span in within.items())
        }
        sources = fit.provenance.quantities
        states = AT_INLET if self.position else OF_BURNOUT if self.is_burnout else AT_POINT
        names = [*given]
        for ways in (FLOW, *[[("q",)]] * (not self.is_burnout), *states):
            named = [way for way in ways if not {*given, *constants}.isdisjoint(way)]
            # What the user's own table had comes before what corrfit derived.
            had = sorted(
                (w for w in ways if {*w} <= {*runs}),
                key=lambda w: not sources.get(w[0], "column").startswith("column"),
            )
            names += [
                n
                for way in (named or had)[:1]
                for n in way
                if n in runs and n not in (*names, *constants)
            ]
        known = {
            *names,
            *constants,
            *self.hardware,
            *([self.position, "z", "q_shape", "P_ratio"] if self.position else []),
        }
        physics, unknown = fit.form.physics, WALL | {"q"} if self.is_burnout else WALL
        for name in given:
            others = known - {name}
            if (
                name not in HARDWARE
                and not any((name,) in w for w in (FLOW, *states))
                and name != "q"
                and route(name, others, physics)
            ):
                raise InputError(
                    f"--within {name}: that follows from what is set, here "
                    f"{listing(sorted(set(names) - {name}))}. "
                    f"Give ranges for those, as in {flag('within', 'G=200..600 kg/m2s')}."
                )
        for name in self.reads:
            if (
                route(name, known | (unknown if "q" in known else set()), physics) is None
                and name in runs
            ):
                names.append(name)
                known.add(name)
        used = {
            step
            for name in self.reads
            for rule in (route(name, known | WALL, physics) or {}).values()
            for step in rule.inputs
        }
        used |= {*self.reads, *(names if self.position else ["q"])}
        if idle := [name for name in given if name not in used]:
            raise InputError(
                f"--within {idle[0]}: nothing that {fit.form.name} reads changes with it. Leave "
                "it out."
            )
        texts = [n for n in names if n in runs and not pd.api.types.is_numeric_dtype(runs[n])]
        return [
            given.get(n) or _fitted(fit, n, runs[n].to_numpy(float))
            for n in names
            if n in used and n not in texts
        ]


def drawn(settings: list[Setting], count: int, seed: int) -> pd.DataFrame:
    """Sobol's points, under the headers of a user's table."""
    from scipy.stats import qmc

    shares = qmc.Sobol(len(settings), rng=seed).random(count)
    # A little stretched, so that some lie on the ends of their ranges.
    shares = np.clip(1.1 * shares - 0.05, 0, 1)
    frame = pd.DataFrame({own.header: own.at(shares[:, k]) for k, own in enumerate(settings)})
    return frame.drop_duplicates(ignore_index=True)
