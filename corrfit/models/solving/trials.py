"""Solving a form with its heat balance for every row and draw.

Properties are evaluated once, on a grid of trial values for each row. Every draw is then only
arithmetic on that grid, which also shows whether it has no root, one, or several.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from corrfit.arrays import Array, Arrays
from corrfit.models import expression as ex
from corrfit.models.curve import Curve
from corrfit.models.solving.balances import Balance
from corrfit.physics import provenance
from corrfit.tables.derive import Quantities, apply_leniently
from corrfit.tables.shifted import Shifted

GRID_POINTS = 64
# Rows times draws times grid points that are held at once; small enough to stay in cache.
BLOCK = 130_000
# Logs of trial values over a row's central root: 2% apart beside it, and a factor of 150 at most.
CLUSTERED = 0.18 * np.sinh(np.linspace(-4, 4, GRID_POINTS))
# The gap that stands for a trial past the edge of an equation's domain.
PAST_THE_EDGE = 1e3
_CLOSE = {"xatol": 1e-9, "fatol": 1e-9}


def _route_in(known: Quantities, name: str, moving: set[str]) -> provenance.Route:
    route = known.route(name, moving | ({name} & set(known.table.columns)))
    if route is None:
        raise known.missing(name, also_available=moving)
    return route


class Trials:
    """A form's features and demanded response at trial values of a balance's variable."""

    def __init__(self, curve: Curve, balance: Balance, known: Quantities) -> None:
        """`known` must come from a table that `balance.hide` has been through."""
        given = {name: known.get(name, True) for name in balance.given}
        self._plan(curve, balance, partial(_route_in, known), given)
        self._hold(known.get, curve.settings_in(known.table), len(known.table))
        curve.check_finite(known, ignoring=self.moving)

    @classmethod
    def planned(cls, curve: Curve, balance: Balance, known: Quantities) -> list[str]:
        """The known quantities that the solving would read."""
        trials = cls.__new__(cls)
        trials._plan(curve, balance, partial(_route_in, known))
        read = {*curve.reads, *(name for rule in trials.steps.values() for name in rule.inputs)}
        return [name for name in trials.needed if name != "is_heated" or name in read]

    @classmethod
    def of_values(
        cls, curve: Curve, balance: Balance, values: Mapping[str, Array], needed: list[str]
    ) -> "Trials":
        """`needed` is what `planned` gave."""

        def route(name: str, moving: set[str]) -> provenance.Route:
            return provenance.route(name, {*needed, *moving}, curve.form.physics) or {}

        trials = cls.__new__(cls)
        trials._plan(curve, balance, route)
        trials._hold(lambda name, _: values[name], {}, len(next(iter(values.values()))))
        return trials

    def _plan(
        self,
        curve: Curve,
        balance: Balance,
        route: Callable[[str, set[str]], provenance.Route],
        given: Arrays | None = None,
    ) -> None:
        """A balance that looks a fluid up needs real rows `given`, to show what it fixes."""
        self.curve, self.balance = curve, balance
        given = given or dict.fromkeys(balance.given, np.ones(1))
        self.moving = set(balance.trial(given, np.ones(1)))
        self.steps: provenance.Route = {}
        wanted = [*curve.reads, *curve.form.response_reads]
        for name in wanted:
            for step, rule in route(name, self.moving).items():
                if step not in self.moving and self.moving.intersection(rule.inputs):
                    self.moving.add(step)
                    self.steps[step] = rule
        wanted += [name for rule in self.steps.values() for name in rule.inputs]
        self.needed = [n for n in dict.fromkeys([*balance.given, *wanted]) if n not in self.moving]

    def _hold(self, get: Callable[[str, bool], Array], settings: Arrays, count: int) -> None:
        self.given = {name: get(name, True) for name in self.balance.given}
        self.still = {
            name: get(name, name not in self.curve.names or self.curve.holds_to_domain(name))
            for name in self.needed
            if name not in self.given
        }
        self.settings, self.count = settings, count
        # If given, each row's grid is densest about this root.
        self.centre: Array | None = None
        self._last_grid: tuple[slice, Sweep] | None = None

    def __len__(self) -> int:
        return self.count

    def nudged(self, source: Shifted) -> "Trials":
        twin = copy.copy(self)
        twin._last_grid = None
        twin.given, twin.still = (
            {name: source.get(name) for name in part} for part in (self.given, self.still)
        )
        return twin

    @property
    def is_undefined(self) -> bool:
        """Whether some quantity has no value in any row, as when a nudge could not be carried."""
        numbers = (v for v in (self.still | self.given).values() if v.dtype.kind == "f")
        return any(np.isnan(values).all() for values in numbers)

    def values(self, rows: slice | Array, trial: Array) -> Arrays:
        """Every quantity, for `trial` shaped (1 or row, k)."""
        known = self.still | self.given | self.settings
        values = {name: column[rows, None] for name, column in known.items()}
        values |= self.balance.trial(values, trial)
        for name, rule in self.steps.items():
            values[name] = apply_leniently(rule, (values[needed] for needed in rule.inputs))
        form = self.curve.form
        return values | {form.response: ex.evaluate(form.response_tree, values)}

    def at(self, rows: slice | Array, trial: Array) -> "Sweep":
        values = self.values(rows, trial)
        demanded = self.curve.to_scale(values[self.curve.form.response])
        count = len(range(self.count)[rows]) if isinstance(rows, slice) else len(rows)

        def by_row(array: Array) -> Array:
            return np.broadcast_to(array, (count, array.shape[1]))

        features = {name: by_row(f) for name, f in self.curve.features(values).items()}
        return Sweep(
            self.curve,
            self.balance.rising,
            np.log(trial),
            features,
            np.broadcast_to(demanded, (count, trial.shape[1])),
            self.balance.is_steep,
        )

    def grid(self, rows: slice = slice(None)) -> "Sweep":
        """The last one is kept, since its properties are costly and it is asked for again."""
        if self._last_grid is None or self._last_grid[0] != rows:
            trial = np.geomspace(*self.balance.limits, GRID_POINTS)[None]
            if self.centre is not None:
                centre = self.centre[rows, None]
                trial = np.where(np.isfinite(centre), centre * np.exp(CLUSTERED), trial)
            self._last_grid = rows, self.at(rows, trial)
        return self._last_grid[1]

    def root_counts(self, coefficients: Arrays) -> Array:
        """For one set of coefficients."""
        gaps = self.grid().gaps(coefficients)[:, 0]
        return np.count_nonzero(gaps[:, :-1] * gaps[:, 1:] < 0, axis=1)

    def root(self, coefficients: Arrays) -> Array:
        """Each row's lowest, to full precision, for one set of coefficients; NaN if it has none."""
        from scipy.optimize.elementwise import find_root

        sweep = self.grid()
        grid, gaps = sweep.log_trial[0], sweep.gaps(coefficients)[:, 0]
        self._last_grid = None
        left, right = gaps[:, :-1], gaps[:, 1:]
        crossing, edge = left * right <= 0, np.isfinite(left) != np.isfinite(right)
        # With no change of sign, the root may still lie just inside the domain's upper edge.
        last_edge = GRID_POINTS - 2 - edge[:, ::-1].argmax(axis=1)
        cell = np.where(crossing.any(axis=1), crossing.argmax(axis=1), last_edge)
        rows = np.arange(len(self))
        inside = np.where(np.isfinite(left[rows, cell]), left[rows, cell], right[rows, cell])

        def gap(logs: Array, at: Array) -> Array:
            own = {name: _rows(values, at) for name, values in coefficients.items()}
            found = self.at(at, np.exp(logs)[:, None]).gaps(own)[:, 0, 0]
            return np.where(np.isfinite(found), found, -PAST_THE_EDGE * np.sign(inside[at]))

        with np.errstate(all="ignore"):
            found = find_root(gap, (grid[cell], grid[cell + 1]), args=(rows,), tolerances=_CLOSE)
            is_root = found.success & (crossing.any(axis=1) | (abs(found.f_x) < 1e-3))
            return np.where(is_root, np.exp(found.x), np.nan)

    def reported(self, rows: slice, roots: Array, name: str | None = None) -> Array:
        """The balance's output at roots (row, k). A missing root stays infinite."""
        given = {known: column[rows, None] for known, column in self.given.items()}
        with np.errstate(all="ignore"):
            output = name or self.balance.name
            signs = {"T_w": self.balance.sign(given), "T_out": -1, "T_hot_out": -1}
            beyond = roots * signs.get(output, 1)
            found = np.where(np.isfinite(roots), self.balance.trial(given, roots)[output], beyond)
            return np.where(found <= 0, -np.inf, found) if output == "T_w" else found


@dataclass(frozen=True)
class Roots:
    """(row, draw). With no root in range, +inf or -inf says on which side it would lie."""

    lowest: Array
    # The highest root that is stable in the same sense as the lowest.
    highest: Array
    count: Array


@dataclass(frozen=True)
class Sweep:
    curve: Curve
    rising: bool
    log_trial: Array
    features: Arrays
    demanded: Array
    is_steep: bool = False

    def take(self, rows: Array | slice) -> "Sweep":
        features = {name: values[rows] for name, values in self.features.items()}
        log_trial, demanded = _rows(self.log_trial, rows), self.demanded[rows]
        return replace(self, log_trial=log_trial, features=features, demanded=demanded)

    def gaps(self, coefficients: Arrays) -> Array:
        """Demanded minus predicted response, (row, draw, trial), on the error scale."""
        features = {name: values[:, None] for name, values in self.features.items()}
        used = {
            name: coefficients[name][:, :, None]
            for name in ex.names(self.curve.lowered.model)
            if name in coefficients
        }
        with np.errstate(all="ignore"):
            return self.demanded[:, None] - self.curve.location(features, used)

    def roots(self, coefficients: Arrays, *errors: Array) -> list[Roots]:
        """For each array of `errors` (1 or row, draw), where the gap equals the error."""
        draws = max(array.shape[1] for array in [*errors, *coefficients.values()])
        step = max(BLOCK // (draws * GRID_POINTS), 1)
        blocks: list[list[tuple[Array, ...]]] = [[] for _ in errors]
        for start in range(0, len(self.demanded), step):
            rows = slice(start, start + step)
            part = self.take(rows)
            gaps = part.gaps({name: _rows(v, rows) for name, v in coefficients.items()})
            if self.is_steep:  # A form that falls up to its edge has run to zero there.
                is_past = np.isnan(gaps) & (CLUSTERED > 0)
                falls = ~(np.diff(gaps[..., GRID_POINTS // 2 :]) < 0).any(axis=-1, keepdims=True)
                gaps = np.where(is_past & falls, np.inf, gaps)
            gaps = np.broadcast_to(gaps, (len(gaps), draws, GRID_POINTS))
            for found, error in zip(blocks, errors, strict=True):
                found.append(part._crossings(gaps, _rows(error, rows)[:, :, None]))
        return [Roots(*map(np.concatenate, zip(*found, strict=True))) for found in blocks]

    def _crossings(self, gaps: Array, error: Array) -> tuple[Array, ...]:
        above, below = gaps > error, gaps <= error  # Both are false where a property failed.
        upward, downward = below[..., :-1] & above[..., 1:], above[..., :-1] & below[..., 1:]
        crossing = upward | downward
        count = np.count_nonzero(crossing, axis=-1)
        first = crossing.argmax(axis=-1)[..., None]
        lowest = highest = self._interpolate(gaps, error, first)
        if count.max() > 2:
            alike = np.where(np.take_along_axis(upward, first, -1), upward, downward)
            highest = self._interpolate(
                gaps, error, GRID_POINTS - 2 - alike[..., ::-1].argmax(axis=-1)[..., None]
            )
        if not count.all():
            beyond = np.where((above if self.rising else below).any(axis=-1), -np.inf, np.inf)
            lowest, highest = (np.where(count > 0, root, beyond) for root in (lowest, highest))
        return lowest, highest, count

    def _interpolate(self, gaps: Array, error: Array, cell: Array) -> Array:
        """Linear between grid points, corrected once for the curvature that its neighbours show."""
        around = np.clip(cell + np.arange(-1, 3), 0, GRID_POINTS - 1)
        with np.errstate(all="ignore"):
            before, left, right, after = np.moveaxis(
                np.take_along_axis(gaps, around, -1) - error, -1, 0
            )
            along = left / (left - right)
            interior = (cell[..., 0] > 0) & (cell[..., 0] < GRID_POINTS - 2)
            bend = np.nan_to_num(interior * (before - left - right + after) / 2, posinf=0, neginf=0)
            along = np.clip(
                np.nan_to_num(along + bend * along * (1 - along) / (2 * (right - left)), nan=0.5),
                0,
                1,
            )
        grid = np.broadcast_to(self.log_trial, (len(cell), GRID_POINTS))
        low, high = (np.take_along_axis(grid, cell[..., 0] + k, axis=1) for k in (0, 1))
        return np.exp(low + along * (high - low))


def _rows(array: Array, rows: slice | Array) -> Array:
    return array if len(array) == 1 else array[rows]
