"""A plan's runs among the old ones, and the band that they should give."""

from itertools import combinations

import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from corrfit.physics.quantities import unit_of
from corrfit.physics.units import in_handy_unit
from corrfit.planning.record import PlanRecord
from corrfit.reporting.figures import style


def conditions(plan: PlanRecord) -> Figure:
    """The fitted and the planned runs, among the candidates, and the band after each new run."""
    every, units = pd.concat(plan.conditions), {}
    for name in (names := list(map(str, every.columns))):
        units[name], every[name] = in_handy_unit(
            name, unit_of(name), every[name], plan.stated_units
        )
    fitted, offered, planned = (every.xs(kind) for kind in ("fitted", "candidate", "planned"))
    pairs = (
        [names[:2], names[2:]]
        if len(names) == 4
        else [*map(list, combinations(names, 2))][:2] or [names] * len(names)
    )
    figure, axes = style.panels(plan, len(pairs) + 1, size=(4.4, 3.8))
    for panel, (x, *rest) in zip(axes, pairs, strict=False):
        heights = [
            own[rest[0]] if rest else 0 * own[x] + k
            for k, own in enumerate((offered, fitted, planned))
        ]
        panel.plot(offered[x], heights[0], ".", color="#d5d5d5", markersize=4, label="candidates")
        style.dots(panel, fitted[x], heights[1], 0, "fitted")
        panel.plot(planned[x], heights[2], "D", color=style.VERMILION, zorder=4, label="planned")
        for order, place in enumerate(zip(planned[x], heights[2], strict=True), start=1):
            panel.annotate(str(order), place, (5, 3), textcoords="offset points", fontsize=8)
        style.scale(panel.xaxis, [*offered[x], *fitted[x]])
        panel.set_xlabel(style.label(x, units[x]))
        if rest:
            style.scale(panel.yaxis, [*heights[0], *heights[1]])
            panel.set_ylabel(style.label(rest[0], units[rest[0]]))
        else:
            panel.set_yticks([])
    if pairs:
        figure.legend(
            *axes[0].get_legend_handles_labels(),
            frameon=False,
            fontsize=8,
            loc="outside lower center",
            ncols=3,
        )
    panel, times = axes[-1], 100 if plan.unit is None else 1
    for name, title, colour in (
        ("band", "new measurement", style.ORANGE),
        ("curve_band", "curve", style.BLUE),
    ):
        panel.plot(times * plan.expected[name], "o-", color=colour, markersize=4, label=title)
        panel.axhline(times * plan.floor[name], color=colour, linestyle=":")
    panel.plot([], [], ":", color=style.GREY, label="floor")
    panel.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    unit = "%" if plan.unit is None else style.plain(plan.unit or "–")
    panel.set(
        xlabel="further runs",
        ylabel=f"half width of the {plan.level * 100:g}% band [{unit}]",
        ylim=(0, None),
    )
    panel.legend(frameon=False, fontsize=8)
    return figure
