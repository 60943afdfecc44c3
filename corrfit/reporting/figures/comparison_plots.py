"""Figures that compare forms."""

import re
import textwrap
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from corrfit.comparison.record import ComparisonRecord
from corrfit.comparison.screening.record import ScreeningRecord
from corrfit.physics.quantities import unit_of
from corrfit.prediction.stack import StackRecord
from corrfit.reporting import facts
from corrfit.reporting.figures import style

MOST_SCREENED = 12
TITLE_WIDTH = 36


def _leaders(comparison: ComparisonRecord) -> list[str]:
    return list(comparison.ranking["name"][: len(style.COLOURS)])


def _title(panel: Axes, name: str, error: str) -> None:
    pieces = re.split("(?=@)|(?<=,)", style.plain(name, 90))
    lines = [line for piece in pieces for line in textwrap.wrap(piece, TITLE_WIDTH)]
    panel.set_title("\n".join([*lines, error]), fontsize=9)


def ranking(comparison: ComparisonRecord) -> Figure:
    """Each form's held-out score relative to the best, with two standard errors."""
    table = comparison.ranking
    figure, (panel,) = style.panels(comparison, size=(11, 1.2 + 0.32 * len(table)))
    panel.errorbar(
        table["elpd_diff"],
        range(len(table)),
        xerr=2 * table["se_diff"],
        fmt="o",
        color=style.BLUE,
        capsize=3,
    )
    panel.axvline(0, color=style.GREY, linewidth=0.9, linestyle=":")
    panel.set_yticks(range(len(table)), map(style.plain, table["name"]), fontsize=9)
    panel.set(
        ylim=(len(table) - 0.5, -0.5),
        xlabel="held-out score (elpd) behind the best, with two standard errors",
    )
    return figure


def held_out_parity(comparison: ComparisonRecord) -> Figure:
    """Each form's predictions for rows that it had not seen."""
    names = list(comparison.ranking["name"])
    errors = comparison.ranking.set_index("name").median_ape
    figure, axes = style.panels(comparison, len(names), size=(4.4, 4.0))
    for panel, name in zip(axes, names, strict=True):
        rows = comparison.held_out[name]
        style.parity(
            panel,
            rows["measured"].to_numpy(),
            rows["median"].to_numpy(),
            partial(style.label, comparison.quantity, unit_of(comparison.quantity)),
        )
        _title(panel, name, f"median error {facts.percent(errors[name])}")
    style.same_limits(axes)
    return figure


def held_out_groups(comparison: ComparisonRecord) -> Figure:
    """The leading forms' median error in each held-out group, or in each tenth of the rows."""
    figure, (panel,) = style.panels(comparison, size=(11, 4.2))
    count = len(comparison.data)
    labels = (
        comparison.data[comparison.group].to_numpy()
        if comparison.group
        else 1 + np.arange(count) * 10 // count
    )
    for kind, name in enumerate(_leaders(comparison)):
        rows = comparison.held_out[name]
        errors = (
            (100 * (rows["median"] / rows["measured"] - 1)).groupby(labels, sort=False).median()
        )
        style.dots(
            panel, np.arange(len(errors)), errors.replace([np.inf, -np.inf], np.nan), kind, name
        )
    panel.axhline(0, color="black", linewidth=0.9)
    style.group_ticks(panel, list(errors.index), comparison.group or "tenth of the rows, in order")
    panel.set_ylabel(style.label(comparison.quantity, "%", "median error in"))
    figure.legend(frameon=False, fontsize=8, loc="outside lower center", ncols=2)
    return figure


def held_out_calibration(comparison: ComparisonRecord) -> Figure:
    """How many held-out rows each band holds. Below the diagonal a band is too narrow."""
    figure, (panel,) = style.panels(comparison)
    for kind, name in enumerate(_leaders(comparison)):
        style.calibration(panel, comparison.held_out[name]["rank"].to_numpy(), kind, name)
    panel.legend(frameon=False, fontsize=8)
    return figure


def weights(stack: StackRecord) -> Figure:
    """Each form's share of the stack."""
    figure, (panel,) = style.panels(stack, size=(11, 1.2 + 0.35 * len(stack.fits)))
    panel.barh(
        range(len(stack.fits)),
        stack.weights,
        color=style.BLUE,
        tick_label=[style.plain(fit.name) for fit in stack.fits],
    )
    panel.invert_yaxis()
    panel.set_xlabel("share of the stack [–]")
    return figure


def screened_parity(screening: ScreeningRecord) -> Figure:
    """The best published correlations against the measurements."""
    best = screening.ranking[:MOST_SCREENED]
    figure, axes = style.panels(screening, len(best), columns=4, size=(3.9, 4.0))
    every = np.concatenate(
        [[*screening.scores[n].predicted, *screening.scores[n].measured] for n in best["name"]]
    )
    span = every[np.isfinite(every)].min(), every[np.isfinite(every)].max()
    for panel, (name, error) in zip(axes, best[["name", "mape"]].to_numpy(), strict=True):
        own = screening.scores[name]
        shown = ~np.isnan(own.predicted)
        title = partial(style.label, own.quantity, unit_of(own.quantity))
        style.parity(panel, own.measured[shown], own.predicted[shown], title, span=span)
        _title(panel, name, f"mean error {facts.percent(error)}")
    if len(best) < len(screening.ranking):
        figure.supxlabel(f"The best {len(best)} of {len(screening.ranking)}", fontsize=10)
    return figure
