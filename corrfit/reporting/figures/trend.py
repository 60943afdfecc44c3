"""The field's standard figure: the response against one condition, in a panel for each value of
another."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from corrfit.arrays import Array, Arrays
from corrfit.errors import InputError, listing, unknown_name
from corrfit.models.lookup import load_form
from corrfit.physics.provenance import depends_on, route
from corrfit.physics.quantities import QUANTITIES, physical_of
from corrfit.physics.units import in_handy_unit
from corrfit.prediction.bands import bands
from corrfit.prediction.ensemble import Ensemble
from corrfit.prediction.transfer.conventions import own_conventions
from corrfit.reporting import citations, facts
from corrfit.reporting.figures import style
from corrfit.tables.derive import Quantities
from corrfit.tables.log import aside
from corrfit.tables.opening import open_table
from corrfit.tables.shifted import Shifted
from corrfit.tables.table import Table
from corrfit.tables.uncertainty import STEP, stated_uncertainties
from corrfit.uncertainty.domain import SAME_SETTING
from corrfit.uncertainty.record import FitRecord

POINTS, MOST_PANELS, PARTS, MOST_BARS, DRAWS = 40, 6, 3, 300, 1000
# Measurements are scaled to a panel's conditions only if that moves one by more than this.
NOTABLE = 0.02
_CONDITIONS = ("G", "q", "x", "P", "T_b", "D", "x_over_D")
_HARDWARE = (
    "fluid",
    "roughness",
    "gap",
    "width",
    "length",
    "chevron_angle",
    "enlargement",
    "is_heated",
)
# The usual axes, by what the table has, and the correlations that are usually drawn there.
_USUAL = (("x", "G"), ("q", "P"), ("Re", "eD"), ("Re", "Pr"))
_RIVALS = {
    "boiling": (
        "gungor-winterton-1987@gungor-winterton",
        "shah-boiling@shah",
        "kim-mudawar-boiling@kim-mudawar",
    ),
    "condensing": ("shah-condensation@shah", "kim-mudawar-condensation@kim-mudawar"),
}


def _varies(fit: FitRecord, name: str) -> bool:
    if name not in fit.data.select_dtypes("number"):
        return False
    values = fit.data[name].to_numpy(float)
    return bool(np.isfinite(values).all() and np.ptp(values) > SAME_SETTING * abs(values).max())


def _held(fit: FitRecord, along: str) -> list[str] | None:
    """The columns that stay as they are while `along` changes; None if the rest cannot follow."""
    is_condition = along in _CONDITIONS
    still = {str(n) for n in fit.data if not (depends_on(str(n), [along]) and is_condition)} | {
        along
    }
    names, kept = [own.column for own in fit.posterior.levels.values()], own_conventions(fit)
    for name in fit.curve.reads:
        steps = route(name, still, fit.form.physics)
        if steps is None or not kept.isdisjoint(steps):
            return None
        names += [n for n in (name, *(n for r in steps.values() for n in r.inputs)) if n in still]
    names += [n for n in (*_CONDITIONS, *_HARDWARE, *kept) if is_condition and n in still]
    return [name for name in dict.fromkeys(names) if name not in (along, fit.response)]


def usual_axes(fit: FitRecord) -> tuple[str, str | None] | None:
    """None for a fit that has no trend to show."""
    inputs = [name for name in fit.curve.names if _varies(fit, name)]
    if fit.form.is_summed or not inputs:
        return None
    for along, by in _USUAL:
        is_read = any(depends_on(name, [along]) for name in inputs) and along != fit.response
        is_usual = (along != "q" or fit.form.physics == "boiling") and (
            by != "eD" or fit.response == "f"
        )
        if is_usual and is_read and _varies(fit, along) and _held(fit, along) is not None:
            return along, by if _varies(fit, by) else None
    along = next((name for name in inputs if _held(fit, name) is not None), "")
    return (along, next((name for name in inputs if name != along), None)) if along else None


def _parts(fit: FitRecord, by: str | None) -> Iterator[tuple[str, Array]]:
    if by is None:
        yield "", np.arange(fit.rows)
        return
    column = fit.data[by]
    if not pd.api.types.is_numeric_dtype(column):
        if column.nunique() > 2 * MOST_PANELS:
            raise InputError(f"{by} has {column.nunique()} labels, which is too many panels.")
        yield from ((f"{by} {label}", np.flatnonzero(column == label)) for label in column.unique())
        return
    # The set points of a rig lie in clusters, with wide gaps between.
    values = np.sort(column.to_numpy(float))
    cuts = values[1:][np.diff(values) > 0.1 * np.ptp(values)]
    places = np.searchsorted(cuts, column, "right")
    widths = column.groupby(places).agg(np.ptp)
    if len(cuts) >= MOST_PANELS or widths.max() > 0.2 * np.ptp(values):
        places = np.searchsorted(np.quantile(values, np.arange(1, PARTS) / PARTS), column, "right")
    for place in np.unique(places):
        rows = np.flatnonzero(places == place)
        yield _span(fit, by, column.iloc[rows].min(), column.iloc[rows].max()), rows


def _in_unit(fit: FitRecord, name: str, values: Any) -> tuple[str, Array]:
    """The same unit for any values."""
    given = [fit.data[name].min(), fit.data[name].max(), *values]
    unit, shown = in_handy_unit(name, facts.unit(fit, name), given, fit.provenance.units)
    return unit, np.array(shown[2:])


def _span(fit: FitRecord, name: str, *ends: float) -> str:
    unit, shown = _in_unit(fit, name, ends)
    texts = dict.fromkeys(facts.figure(float(f"{end:.3g}"), 3) for end in shown)
    return f"{name} {' to '.join(texts)} {unit}".strip()


def _uncertainty(fit: FitRecord, name: str) -> Array:
    """Each measurement's combined standard uncertainty, from all that was stated."""
    table = open_table(fit.data)
    known, variance = Quantities(table), np.zeros(fit.rows)
    errors: list[Arrays] = [
        {own: stated.sd(known.get(own, False))}
        for own, stated in stated_uncertainties(table).items()
    ]
    sensors: dict[str, Arrays] = {}
    for title in map(str, fit.data):
        if title.startswith("shared("):
            own, _, label = title[7:-1].partition("; ")
            sensors.setdefault(label, {})[own] = fit.data[title].to_numpy(float)
    measured = known.get(name, False)
    for shifts in [*errors, *sensors.values()]:
        moved = Shifted(known, {n: known.get(n, False) + STEP * by for n, by in shifts.items()})
        variance += np.nan_to_num((moved.get(name) - measured) / STEP) ** 2
    return np.sqrt(variance)


def _at(row: Any, held: list[str], along: str, values: Array) -> Table:
    frame = pd.DataFrame({along: values} | {name: row[name] for name in held})
    frame.attrs["in_si"] = True
    return open_table(frame)


def _typical(rows: pd.DataFrame, held: list[str]) -> Any:
    """The row nearest to all the medians, so that its state is one that was measured."""
    ranks = rows[held].select_dtypes("number").rank(pct=True)
    return rows.iloc[int(((ranks - 0.5) ** 2).sum(axis=1).to_numpy().argmin())]


def _draw_rivals(
    panel: Axes, names: Sequence[str], is_asked: bool, table: Table, x: Array, name: str
) -> None:
    for kind, own in enumerate(names, start=1):
        with suppress(*() if is_asked else (InputError,)):
            form = load_form(own if "@" in own else f"{own}@published")
            median = (batch := Ensemble.of(form).batch(table)).whole(name).curve[:, 0]
            is_outside = any(f.code == "extrapolated" for at in batch.flags.values() for f in at)
            label = style.plain(citations.of(own).label) + ", outside its range" * is_outside
            colour = style.COLOURS[kind % len(style.COLOURS)]
            panel.plot(x, median, ["--", "-.", ":"][kind % 3], color=colour, label=label)


@aside()
def trend(
    fit: FitRecord,
    along: str | None = None,
    by: str | None = None,
    published: str | Sequence[str] | None = None,
) -> Figure:
    """The measurements, with any stated uncertainty, beside the fit and published correlations.
    Each panel's curves are at the conditions in its title."""
    for name in (along, by):
        if name is not None and name not in fit.data:
            raise unknown_name("quantity", name, map(str, fit.data))
    if (usual := usual_axes(fit)) is None:
        raise InputError(f"{fit.name} has no input that can vary alone, and so no trend to draw.")
    along, by = along or usual[0], by or (None if along else usual[1])
    if not _varies(fit, along) or along == fit.response or (held := _held(fit, along)) is None:
        raise InputError(
            f"A trend along {along} needs it to vary, and the equation's inputs to follow from it. "
            f"Try one of {listing(n for n in fit.curve.names if _varies(fit, n))}."
        )
    name = physical_of(fit.response)
    if (
        name not in fit.data
        or along not in _CONDITIONS
        or fit.form.relation
        or "fluid" not in fit.data
    ):
        name = fit.response
    usual_rivals = (
        _RIVALS.get(str(fit.form.physics), ())
        if name == "h" and "x" in fit.data and "gap" not in fit.data
        else ()
    )
    rivals = (
        [published]
        if isinstance(published, str)
        else usual_rivals
        if published is None
        else published
    )
    measured, ensemble = fit.data[name].to_numpy(float), Ensemble.of(fit)
    bars = special.ndtri((1 + fit.level) / 2) * _uncertainty(fit, name)
    expected = fit.fitted * (measured / fit.measured if name != fit.response else 1)
    parts, is_scaled, share = list(_parts(fit, by)), False, f"{fit.level * 100:g}%"
    figure, axes = style.panels(fit, len(parts), size=(4.4, 4.2) if by else (6.0, 4.6))
    unit, x = _in_unit(fit, along, fit.data[along])
    for panel, (title, rows) in zip(axes, parts, strict=True):
        own = fit.data.iloc[rows]
        low, high, row = own[along].min(), own[along].max(), _typical(own, held)
        grid = (np.geomspace if 0 < 4 * low < high else np.linspace)(low, high, POINTS)
        table, shown = _at(row, held, along, grid), _in_unit(fit, along, grid)[1]
        band = bands(ensemble.batch(table, most_draws=DRAWS).whole(name), fit.level)
        there = np.interp(own[along], grid, band["median"])
        gain, shift = (
            (there / expected[rows], 0) if fit.curve.on_logs else (1, there - expected[rows])
        )
        if np.nanmax(abs(there - expected[rows]) / np.mean(abs(there))) < NOTABLE:
            gain, shift = 1, 0
        else:
            is_scaled = True
        y = measured[rows] * gain + shift
        for prefix, alpha, words in (
            ("", 0.12, "a new measurement"),
            ("curve_", 0.25, "the curve"),
        ):
            ends = band[f"{prefix}lower"], band[f"{prefix}upper"]
            panel.fill_between(
                shown,
                *ends,
                color=style.BLUE,
                alpha=alpha,
                linewidth=0,
                label=f"{share} band for {words}",
            )
        panel.plot(shown, band["median"], color=style.BLUE, label="this fit")
        step = len(rows) // MOST_BARS + 1
        panel.errorbar(
            x[rows],
            y,
            bars[rows] * gain if bars.any() else None,
            fmt="o",
            errorevery=step,
            rasterized=len(rows) > style.MOST_POINTS,
            color="black",
            ecolor="#999999",
            markersize=3,
            elinewidth=0.7,
            label="measured" + f", with {share} bars" * bool(bars.any()),
        )
        _draw_rivals(panel, rivals, published is not None, table, shown, name)
        stated = [
            n
            for n in held
            if _varies(fit, n)
            and (n in _CONDITIONS or along not in _CONDITIONS or n not in QUANTITIES)
        ]
        at = ", ".join(_span(fit, n, row[n]) for n in stated)
        lines = [title, *textwrap.wrap(f"curves at {at}" * bool(at), 52)]
        panel.set_title("\n".join(style.plain(line) for line in lines if line), fontsize=9)
        panel.set_xlabel(style.label(along, unit, is_known=along in QUANTITIES))
        panel.set_ylabel(style.label_in(fit, name))
        style.scale(panel.xaxis, x, 10.0)
        style.scale(panel.yaxis, measured, 10.0)
    style.same_limits(axes)
    note = "The fit scales each measurement to its panel's conditions." * is_scaled
    handles = axes[0].get_legend_handles_labels()
    figure.legend(
        *handles,
        title=note or None,
        title_fontsize=8,
        frameon=False,
        fontsize=8,
        loc="outside lower center",
        ncols=4 if len(axes) > 1 else 2,
    )
    return figure
