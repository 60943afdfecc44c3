"""Choosing runs one at a time, each the best beside those before it."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from corrfit.arrays import Array, Arrays, even_sample
from corrfit.errors import InputError, listing
from corrfit.models.binding import bound
from corrfit.physics.quantities import physical_of, unit_of
from corrfit.planning.candidates import OUTLET, Outlook, question, risks, ruled_out
from corrfit.planning.criteria import Criterion, PredictionError, Separation
from corrfit.planning.linear import Linear, variance
from corrfit.planning.promise import Promise
from corrfit.planning.record import PlanRecord
from corrfit.planning.settings import Template
from corrfit.prediction.forecast import per_unit_of
from corrfit.tables.derive import Quantities
from corrfit.tables.log import aside
from corrfit.tables.table import Table
from corrfit.tables.usable import signed_values
from corrfit.uncertainty.record import FitRecord

MOST_TARGETS, MOST_PLOTTED = 500, 4
_PLOTTED = ("G", "q", "P_in", "x_in", "T_in", "P", "x", "T_b", "i_sub", "length", "D")


@dataclass(frozen=True)
class Request:
    count: int
    limit: float | str | None
    solve_for: str | None
    level: float
    # The user's own columns, and whether the rows come from a table of theirs.
    given: list[str]
    is_listed: bool


def _numbers(table: Table) -> Array:
    """Each row's run."""
    group = table.group
    return (
        pd.factorize(table.filled_down(group).labels(group))[0] if group else np.arange(len(table))
    )


def _targets(fit: FitRecord, targets: Table, solve_for: str | None) -> tuple[pd.DataFrame, Array]:
    found = Outlook.of(fit, targets, question(fit, targets, solve_for))
    if (bad := np.flatnonzero(~found.is_usable)).size:
        raise InputError(
            f"--for: {fit.form.name} has no value at rows {listing(targets.rows[bad])} of "
            f"{targets.source}. {found.cause}"
        )
    rows = even_sample(len(targets), MOST_TARGETS)
    return found.frame(rows), found.gains[rows]


def _logs(fit: FitRecord, found: Outlook, table: Table) -> Array:
    """Of the physical quantity, so that forms for Nu and for h compare."""
    with aside(), np.errstate(all="ignore"):
        rows, logs = np.flatnonzero(found.is_usable), np.log(found.median)
        known = Quantities(bound(table.take(rows), fit.form))
        per_unit = per_unit_of(physical_of(found.name), found.name, known)
        logs[rows] -= 0.0 if per_unit is None else np.log(per_unit)
    return logs


def _separation(
    fits: list[FitRecord], outlooks: list[Outlook], table: Table, rows: Array, runs: Array
) -> Separation:
    sides = []
    is_alike = len({own.name for own in outlooks}) == 1
    for fit, found in zip(fits, outlooks, strict=True):
        frame = found.frame(rows)
        logs = np.log(found.median) if is_alike else _logs(fit, found, table)
        sides.append((Linear.of(fit, frame, runs, frame[:1]), found.gains[rows], logs[rows]))
    gains = np.median(abs(sides[0][1]))
    size, pairs = gains * variance(fits[0]) ** 0.5, []
    size /= 1.0 if fits[0].curve.on_logs else np.mean(abs(fits[0].measured))
    for (one, one_gains, one_logs), (other, other_gains, other_logs) in combinations(sides, 2):
        # The fitted rows could not tell them apart, so there they only pin the coefficients.
        old = [
            one.fitted.jacobian * np.median(one_gains),
            other.fitted.jacobian * np.median(other_gains),
            np.zeros(len(one.fitted.numbers)),
        ]
        new = [
            one.candidates.jacobian * one_gains[:, None],
            other.candidates.jacobian * other_gains[:, None],
            np.nan_to_num(one_logs - other_logs) / size,
        ]
        pairs.append(
            (
                replace(one.fitted, jacobian=np.column_stack(old)),
                replace(one.candidates, jacobian=np.column_stack(new)),
            )
        )
    return Separation(pairs)


def _sheet(table: Table, given: list[str], members: list[Array], limited: Arrays) -> pd.DataFrame:
    """What is the same in all the rows of a run, as the user wrote it."""
    sheet: dict[str, list[Any]] = {}
    for name in given:
        column = table.columns[name]
        cells = table.filled_down(name).labels(name) if name == table.group else column.cells
        if table.is_numeric(name) and name != table.group and not column.rivals:
            cells = table.raw_numbers(name)
        if all(len(set(map(str, cells[rows]))) == 1 for rows in members):
            sheet[column.header] = [np.asarray(cells[rows[0]]).item() for rows in members]
        elif name == "q":
            sheet[column.header] = [float(f"{cells[rows].mean():.4g}") for rows in members]
    if "is_heated" in table and "is_heated" not in given and not table.numbers("is_heated").all():
        sheet["is_heated"] = [int(table.numbers("is_heated")[rows[0]]) for rows in members]
    for title, values in limited.items():
        extreme = np.nanmin if title.startswith("lowest") else np.nanmax
        sheet[title] = [float(f"{extreme(values[rows]):.4g}") for rows in members]
    frame = pd.DataFrame(sheet, index=range(len(members)))
    frame.insert(
        0, "order" if "order" not in frame else "order of worth", range(1, len(members) + 1)
    )
    return frame


def _conditions(
    fit: FitRecord, table: Table, given: list[str], found: Outlook, firsts: dict[str, Array]
) -> dict[str, pd.DataFrame]:
    old = Template(fit).runs
    offered = [n for n in (*_PLOTTED, *given) if n in given or n == "G"] + fit.curve.names
    values = {
        name: found.inputs[name] if name in found.inputs else signed_values(table, name)
        for name in dict.fromkeys(offered)
        if name in old
        and name != fit.response
        and name != table.group
        and pd.api.types.is_numeric_dtype(old[name])
    }
    names = [n for n, own in values.items() if np.ptp(np.nan_to_num(own[firsts["candidate"]])) > 0]
    names = ([n for n in names if n in given or n == "G"] or names)[:MOST_PLOTTED]
    new = {kind: pd.DataFrame({n: values[n][rows] for n in names}) for kind, rows in firsts.items()}
    return {"fitted": old[names]} | new


def plan(
    fits: list[FitRecord], table: Table, targets: Table | None, request: Request
) -> PlanRecord:
    """With several `fits`, the runs are to tell them apart. The bands are the first one's."""
    fit, runs = fits[0], _numbers(table)
    asked = next(filter(None, (question(own, table, request.solve_for) for own in fits)), None)
    outlooks = [Outlook.of(own, table, asked) for own in fits]
    found, (reasons, limited) = outlooks[0], risks(fit, table, request.limit, request.solve_for)
    cause = next(filter(None, (own.cause for own in outlooks)), "")
    is_usable = np.all([own.is_usable for own in outlooks], axis=0)
    is_station = table.numbers(OUTLET) == 0 if OUTLET in table else np.ones(len(table), bool)
    impossible = "cannot be done, or have no prediction" + f" ({cause.rstrip('.')})" * bool(cause)
    is_out = ruled_out(table, runs, {impossible: ~is_usable} | reasons)
    rows = np.flatnonzero(~is_out[runs] & is_station)
    rows = rows[np.argsort(runs[rows], kind="stable")]
    numbers, frame = np.unique(runs[rows], return_inverse=True)[1], found.frame(rows)
    if request.count > numbers.max() + 1:
        raise InputError(
            f"Only {numbers.max() + 1} of the candidate runs can be done. Ask for no more --runs "
            "than that."
        )
    if targets is None:
        order = (
            np.lexsort(frame[fit.curve.names].to_numpy(float).T)
            if fit.curve.names
            else np.arange(len(rows))
        )
        sample = rows[order[even_sample(len(rows), MOST_TARGETS)]]
        aims, gains = found.frame(sample), found.gains[sample]
    else:
        aims, gains = _targets(fit, targets, request.solve_for)
    linear = Linear.of(fit, frame, numbers, aims)
    if len(fits) == 1 and not len(linear.prior):
        raise InputError(
            f"{fit.form.name} has no free coefficient, so no run can narrow its curve."
        )
    apart = _separation(fits, outlooks, table, rows, numbers) if len(fits) > 1 else None
    criterion: Criterion = apart or PredictionError(
        linear.fitted, linear.candidates, linear.targets, linear.prior
    )
    promise, chosen = Promise.of(fit, linear, frame, aims, gains, request.level), list[int]()

    def expected() -> dict[str, float]:
        bands = dict(zip(("curve_band", "band"), promise.after(chosen), strict=True))
        return bands | ({"separation": apart.least} if apart else {})

    steps = [expected()]
    for _ in range(request.count):
        costs = np.nan_to_num(criterion.costs(), nan=1e300)
        costs[chosen] = np.inf
        chosen.append(int(costs.argmin()))
        criterion.add(chosen[-1])
        steps.append(expected())
    members, sensor = [rows[numbers == run] for run in chosen], promise.with_better_sensor()
    firsts = {
        "candidate": rows[np.unique(numbers, return_index=True)[1]],
        "planned": np.array([own[0] for own in members]),
    }
    aim = (
        f"over the {numbers.max() + 1:,} candidates" if targets is None else f"at {targets.source}"
    )
    return PlanRecord(
        _sheet(table, request.given, members, limited),
        [list(dict.fromkeys(table.rows[own].tolist())) for own in members]
        if request.is_listed
        else [],
        pd.DataFrame(steps).rename_axis("runs"),
        dict(zip(("curve_band", "band"), promise.floor, strict=True)),
        sensor if sensor and sensor[1] < 0.98 * steps[-1]["band"] else None,
        _conditions(fit, table, request.given, found, firsts),
        table.stated_units(),
        found.name,
        None if fit.curve.on_logs else unit_of(found.name) if asked else fit.curve.unit,
        f"tell apart {listing(own.name for own in fits)}"
        if apart
        else f"narrow the prediction {aim}",
        request.level,
        list(table.notes),
        [
            *table.notices,
            *(n for n in (targets.notices if targets else ()) if n not in table.notices),
        ],
    )
