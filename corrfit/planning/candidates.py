"""Candidate runs as a table of rows, and which of them can be done."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from corrfit.arrays import Array, Arrays
from corrfit.errors import InputError, MissingColumn, Notice, listing
from corrfit.models.binding import bound
from corrfit.models.solving.balances import balance_for, is_burnout, is_for_h
from corrfit.physics import units
from corrfit.physics.outcomes import WALL
from corrfit.physics.provenance import depends_on
from corrfit.physics.quantities import with_unit
from corrfit.planning.settings import POSITIONS, RUN, Template
from corrfit.prediction import bands
from corrfit.prediction.batch import Batch
from corrfit.prediction.ensemble import Ensemble
from corrfit.tables.derive import Quantities
from corrfit.tables.headers import unused_name
from corrfit.tables.log import aside
from corrfit.tables.opening import laid_out, open_table
from corrfit.tables.table import Table
from corrfit.tables.usable import on_usable_rows, signed_values, where_readable
from corrfit.uncertainty.record import FitRecord

DRAWS = 200
# A run is not proposed if it passes the limit, or has no solution, with more than this chance.
RISK = 0.05
OUTLET = "(outlet)"
_IMPOSSIBLE = {"boiling", "wet-wall", "freezing"}


def completed(
    table: Table, template: Template, group: str | None, with_outlet: bool = True
) -> Table:
    """With the fitted rig's hardware and stations, where the table does not give its own."""
    known, rows = Quantities(table), np.arange(len(table))
    lacking = {n: v for n, v in template.hardware.items() if n not in table and not known.has(n)}
    has_places = any(name in table for name in (*POSITIONS, "x", "T_b"))
    with aside():
        reads = Quantities(bound(table, template.fit.form))
    if all(reads.has(n) or depends_on(n, WALL) for n in template.reads) and (
        has_places or not template.position
    ):
        lacking = {
            n: v
            for n, v in lacking.items()
            if n in {own.column for own in template.fit.posterior.levels.values()}
            or (n == "is_heated" and not v)
        }
        if not lacking:
            return replace(table, group=group)
    for name, value in lacking.items():
        table = table.with_values(
            name, np.full(len(table), value, object if isinstance(value, str) else float)
        )
    if lacking:
        shown = (
            f"{n} = {v}" if isinstance(v, str) else f"{n} = {v:.4g}" for n, v in lacking.items()
        )
        table.note(f"As in the last fitted run, in SI: {listing(shown, 30)}. --set gives others.")
    if (position := template.position) and not has_places:
        places = template.stations
        table.note(f"Each run is heated evenly, and has the fitted runs' {len(places)} stations.")
        table = table.with_values(group := unused_name(RUN, table.columns), rows + 1)
        columns = np.tile(places, (len(table), 1))
        if with_outlet and "length" in table:  # The flow must also reach the outlet.
            end = table.numbers("length") / (1.0 if position == "z" else Quantities(table)["D"])
            columns = np.c_[columns, np.maximum(end, 1.000001 * places[-1])]
        table = replace(table, channels=None, places=None).take(np.repeat(rows, columns.shape[1]))
        table = table.with_values(position, columns.ravel())
        table = table.with_values(
            OUTLET, 1.0 * (np.arange(columns.size) % columns.shape[1] >= len(places))
        )
    return laid_out(replace(table, group=group), group)


def question(fit: FitRecord, table: Table, solve_for: str | None) -> str | None:
    """A form that reads the wall is solved for it, since no run is done yet."""
    if solve_for or fit.form.solve_for:
        return solve_for or fit.form.solve_for
    reads_wall = any(depends_on(name, WALL) for name in fit.curve.names)
    if not (
        reads_wall and is_for_h(fit.form) and fit.response != "q" and Quantities(table).has("q")
    ):
        return None
    return balance_for("T_w", fit.form, table).variable  # type: ignore[union-attr]


def predicted(fit: FitRecord, table: Table, solve_for: str | None) -> tuple[Batch, Array]:
    """And the positions of the rows that the fluid and the form can take."""
    balance_of = partial(balance_for, solve_for) if solve_for else None
    build = partial(Ensemble.of(fit).batch, balance_of=balance_of, most_draws=DRAWS)
    return on_usable_rows(table, build, table.skips_bad_rows, form=fit.form.name)


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a fit expects at some rows. A row that it cannot take has NaN."""

    # All that the curve reads, and how far what is predicted moves with the curve.
    inputs: Arrays
    gains: Array
    median: Array
    name: str
    cause: str

    @classmethod
    def of(cls, fit: FitRecord, table: Table, solve_for: str | None) -> "Outlook":
        with aside() as log:
            batch, kept = predicted(fit, table, solve_for)
            forecast = batch.forecasts[0]
            (inputs, gains), name = (
                forecast.centre(),
                forecast.balance.variable if forecast.balance else None,
            )
            median = batch.medians(name)
        table.warn(
            *(
                n
                for n in log.notices
                if n.code
                in ("units", "synthetic", "not-converged", "conventions", "other-question")
            )
        )

        def whole(values: Array) -> Array:
            found = np.full(len(table), np.nan, object if values.dtype == object else float)
            found[kept] = values
            return found

        cause = next((n.cause for n in log.notices if n.code == "rows-skipped"), "")
        inputs = {n: whole(own) for n, own in (forecast.labels | inputs).items()}
        return cls(inputs, whole(gains), whole(median), name or batch.name, cause)

    @property
    def is_usable(self) -> Array:
        return np.isfinite(self.median) & np.isfinite(self.gains)

    def frame(self, rows: Array) -> pd.DataFrame:
        return pd.DataFrame({name: values[rows] for name, values in self.inputs.items()})


def _limited(fit: FitRecord, limit: float | str, solve_for: str | None) -> str | None:
    """What a limit is on: the wall's temperature, unless its unit or the question differs."""
    if solve_for in ("q", "dT", "dT_sat", "dT_cond"):
        return solve_for
    if not is_for_h(fit.form) or is_burnout(fit.form):
        return fit.form.solve_for
    stated = units.split_value(limit) if isinstance(limit, str) else None
    try:
        return "T_w" if not (stated and stated[1]) or units.conversion(stated[1], "K") else None
    except InputError:
        return fit.form.solve_for


@aside()
def _sides(table: Table) -> Array:
    """1 for a vapour and -1 for a liquid; 0 if it is neither, or that is not known."""
    found = where_readable(table, ["T_b", "T_sat"], each=True)
    excess = found["T_b"] - found["T_sat"] if len(found) == 2 else np.zeros(len(table))
    return np.sign(np.nan_to_num(excess))


def risks(
    fit: FitRecord, table: Table, limit: float | str | None, solve_for: str | None
) -> tuple[dict[str, Array], Arrays]:
    """The rows that are ruled out, by the reason; and what is limited, by its title."""
    found: dict[str, Array] = {}
    if (
        "x" in fit.data
        and fit.data["x"].between(0, 1).all()
        and Quantities(table).has("x")
        and not is_burnout(fit.form)
    ):
        found["would leave the range of qualities from 0 to 1"] = ~(
            abs(signed_values(table, "x") - 0.5) <= 0.5
        )
    is_single = fit.form.physics == "single-phase" and is_for_h(fit.form)
    if fit.form.physics == "single-phase" or "T_b" in fit.data:
        sides = {*_sides(open_table(fit.data))} - {0}
        if len(sides) == 1 and "x" not in fit.data:
            other = "liquid" if sides == {1} else "vapour"
            found[f"would be {other}, unlike the fitted runs"] = _sides(table) == -sides.pop()
    if limit is None and not is_single:
        return found, {}
    name = "T_w" if limit is None else _limited(fit, limit, solve_for)
    try:
        with aside():
            batch, kept = predicted(fit, table, name)
    except MissingColumn as error:
        if limit is None:
            return found, {}
        raise InputError(f"--limit is on {name or fit.response}. {error}") from None
    threshold = bands.parse_limit(limit, batch.name, batch.unit)
    results = bands.summarise((own for _, (own,) in batch.outputs([None])), 1 - 2 * RISK, threshold)

    def whole(values: Array, otherwise: float) -> Array:
        every = np.full(len(table), otherwise)
        every[kept] = values
        return every

    changes = [
        any(f.code in _IMPOSSIBLE for f in batch.flags.get(at, ())) for at in range(len(kept))
    ]
    found["might boil, condense or freeze at the wall"] = whole(np.array(changes), False)
    if threshold is None:
        return found, {}
    extreme, balance, known = (
        "highest",
        batch.forecasts[0].balance,
        batch.forecasts[0].quantities.values,
    )
    if balance and name == "T_w" and np.all(balance.sign(known) < 0):
        # A cooled wall's limit is the coldest that it may be.
        found["might pass the limit"] = whole(~(results["lower"] >= threshold), True)
        extreme = "lowest"
    else:
        found["might pass the limit"] = whole(results["p_exceed"] > RISK, True)
    return found, {
        with_unit(f"{extreme} {batch.name}", batch.unit): whole(results["median"], np.nan)
    }


def ruled_out(table: Table, runs: Array, reasons: dict[str, Array]) -> Array:
    """By run. It says how many, and why."""
    is_out, count, parts = np.zeros(runs.max() + 1, bool), runs.max() + 1, []
    for reason, rows in reasons.items():
        new = np.bincount(runs, rows, count).astype(bool) & ~is_out
        parts += [f"{new.sum():,} {reason}"] * bool(new.any())
        is_out |= new
    if is_out.all():
        raise InputError(f"None of the {count:,} candidate runs can be done: {'; '.join(parts)}.")
    if parts:
        table.warn(Notice("ruled-out", f"Of {count:,} candidate runs, {'; '.join(parts)}."))
    return is_out
