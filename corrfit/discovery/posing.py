"""From a table and a form to what a search works on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from corrfit.arrays import Array, Arrays, even_sample
from corrfit.discovery.coordinates import FRACTIONS, Coordinate
from corrfit.discovery.inputs import Chooser
from corrfit.discovery.objective import Trend
from corrfit.discovery.sample import Points, Sample
from corrfit.discovery.terms import MULTIPLIER, POWER, Equation, Term
from corrfit.discovery.writing import Writer
from corrfit.errors import InputError, listing
from corrfit.fitting.building import build_problem
from corrfit.fitting.options import Options
from corrfit.fitting.problem import Problem
from corrfit.fitting.rows import Rows, check_enough_rows, check_rows
from corrfit.models.binding import bound
from corrfit.models.curve import Curve
from corrfit.models.form import Form
from corrfit.models.solving.balances import inner_balance
from corrfit.models.solving.curve import SolvedCurve, for_question
from corrfit.models.solving.trials import CLUSTERED
from corrfit.physics.quantities import unit_of
from corrfit.tables.derive import Quantities
from corrfit.tables.shifted import Shifted
from corrfit.tables.table import Table

# A trend is held along this many steps, for this many rows, and this factor beyond the data.
TREND_STEPS, TREND_ROWS, TREND_REACH = 24, 60, 1.25


@dataclass(frozen=True)
class Request:
    inputs: tuple[str, ...] | None
    # By the name as it was typed: 1 for increasing, and -1 for decreasing.
    trends: dict[str, int]
    solve_for: str | None
    is_bare: bool


@dataclass(frozen=True)
class Posed:
    # Of the form with every input that a factor may read.
    rows: Rows
    inputs: list[str]
    # The user's own columns that it leaves out.
    spare: list[str]
    sample: Sample
    trend: Trend | None
    start: Equation
    # Whether the form lacks a multiplier of its own.
    needs_multiplier: bool
    writer: Writer


def _reading(form: Form, names: list[str], table: Table) -> Form:
    """The form as if it read `names` too, so that solving follows them."""
    units = {n: table.conversion(n).unit if n in table else unit_of(n) for n in names}
    return replace(form, inputs=units | form.inputs, offered=tuple(names))


def _unknown(form: Form, request: Request, table: Table) -> tuple[Form, str | None, frozenset[str]]:
    """The form with its physics settled, the variable that is sought, and what follows it."""
    if not request.solve_for:
        return form, None, frozenset()
    solved = for_question(form, request.solve_for, table, {})
    return solved.written, solved.response, inner_balance(solved).unknown


def checked(
    form: Form, table: Table, options: Options, request: Request
) -> tuple[Chooser, list[str], Rows]:
    """Raises `BadRows` for rows that the form, or an input that was named, cannot take."""
    form, unknown, follows = _unknown(form, request, table)
    chooser = Chooser(form, Quantities(bound(table, form)), unknown, follows, request.is_bare)
    if not unknown:
        check_rows(form, table, options)
    names = chooser.named(request.inputs) if request.inputs else chooser.by_default()
    wide = for_question(_reading(form, names, table), request.solve_for, table, {})
    return chooser, names, check_rows(wide, table, options)


def _points(
    problem: Problem, curve: Curve, coordinates: list[Coordinate], values: Arrays, observed: Array
) -> Points:
    def flat(own: Array) -> Array:
        return np.broadcast_to(own, observed.shape).ravel()

    features = {name: flat(own) for name, own in curve.features(values).items()}
    z = np.array([flat(own.values(values)) for own in coordinates])
    return Points(replace(problem, curve=curve, features=features, observed=flat(observed)), z)


def _trend(
    chooser: Chooser,
    trends: dict[str, int],
    names: list[str],
    at: Callable[[Arrays, Array], Points],
) -> Trend | None:
    lows, highs = [], []
    for text, sign in trends.items():
        option = "increasing" if sign > 0 else "decreasing"
        name, known = chooser.resolved(text, option), chooser.quantities
        values = known.get(name, False)
        low, high = values.min(), values.max()
        if low > 0:
            steps = np.geomspace(low / TREND_REACH, high * TREND_REACH, TREND_STEPS + 1)
        else:
            beyond = (TREND_REACH - 1) * (high - low) / 2
            steps = np.linspace(low - beyond * (low < 0), high + beyond, TREND_STEPS + 1)
        if name in FRACTIONS and high < 1:
            steps = np.minimum(steps, (1 + high) / 2)
        ends = [f(known.values[n]) for n in names for f in (np.argmin, np.argmax)]
        order = np.lexsort([known.values[n] for n in names])
        rows = np.repeat(np.union1d(order[even_sample(len(order), TREND_ROWS)], ends), len(steps))
        moved = Shifted(known.take(rows), {name: np.resize(steps, len(rows))})
        inputs = {n: moved.get(n) for n in names}
        if all(np.array_equal(own, known.values[n][rows]) for n, own in inputs.items()):
            raise InputError(
                f"--{option} {text}: none of the inputs ({listing(names, 30)}) changes with it. "
                "Name one of those, or add it to --inputs."
            )
        firsts = np.flatnonzero(np.arange(len(rows)) % len(steps) < TREND_STEPS)
        lows.append({n: own[firsts + (sign < 0)] for n, own in inputs.items()})
        highs.append({n: own[firsts + (sign > 0)] for n, own in inputs.items()})
    if not lows:
        return None
    joined = ({n: np.concatenate([own[n] for own in end]) for n in names} for end in (lows, highs))
    return Trend(*(at(own, np.zeros(len(own[names[0]]))) for own in joined))


def posed(
    chooser: Chooser, names: list[str], rows: Rows, options: Options, request: Request
) -> Posed:
    form, table = chooser.form, rows.table
    alone = for_question(form, request.solve_for, table, {})
    check_enough_rows(rows.curve.form, table, options)
    fitted, mode = build_problem(alone, check_rows(alone, table, options), options)
    curve = Curve(form, positive=fitted.curve.positive)
    problem = Problem(curve, {}, np.zeros(0), fitted.priors)
    coordinates = chooser.coordinates(names)
    at = partial(_points, problem, curve, coordinates)
    solved = rows.curve
    if isinstance(solved, SolvedCurve):
        trials = solved.trials(solved.inputs(rows.quantities))
        offsets = np.zeros(1) if solved.is_proportional else CLUSTERED
        values = trials.values(slice(None), rows.response[:, None] * np.exp(offsets))
        demanded = np.broadcast_to(
            curve.to_scale(values[form.response]), (len(table), len(offsets))
        )
        sample = Sample(at(values, demanded), offsets=offsets)
        if solved.is_proportional:
            sample = Sample(sample.points, 1.0 if solved.balance.rising else -1.0)
    else:
        sample = Sample(at(rows.quantities.values, curve.to_scale(rows.response)))
    read = list(dict.fromkeys([*form.inputs, *names]))
    for name in read if request.trends else ():
        chooser.quantities.get(name, False)
    trend = _trend(chooser, request.trends, read, at)
    start = Equation((), mode.free)
    points = sample.points.take(even_sample(len(sample.points), 2000))
    slopes = points.slopes(start).T[np.isfinite(points.gaps(start))]
    ones = np.ones(len(slopes))
    needs_multiplier = (
        not start.values.size or abs(ones - slopes @ np.linalg.lstsq(slopes, ones)[0]).max() > 1e-6
    )
    if not start.values.size:
        middle = np.nanmedian(sample.points.gaps(start))
        start = start.with_term(MULTIPLIER, [middle])
    for place in range(len(coordinates)) if request.is_bare else ():
        start = start.with_term(Term(POWER, (place,)), [0.0])
    units = {n: rows.curve.form.written.inputs[n] for n in names}
    writer = Writer(form, fitted.priors, coordinates, units, frozenset(table.columns))
    return Posed(
        rows, names, chooser.spare(read), sample, trend, start, bool(needs_multiplier), writer
    )
