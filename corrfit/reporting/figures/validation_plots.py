"""Figures of new measurements beside a frozen fit."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from corrfit.comparison.validation.record import ValidationRecord
from corrfit.physics.quantities import unit_of
from corrfit.reporting.figures import style

MOST_PANELS = 6


def new_parity(result: ValidationRecord) -> Figure:
    """Each point is a new row. The nearer to the diagonal, the better it was predicted."""
    figure, (panel,) = style.panels(result, size=(5.0, 4.6))
    rows, title = result.rows, partial(style.label, result.quantity, result.unit)
    places = np.where(rows["is_outside"], "beyond the range", "in range")
    style.parity(panel, rows["measured"].to_numpy(), rows["median"].to_numpy(), title, places)
    return figure


def new_errors(result: ValidationRecord) -> Figure:
    """Each new row against its band, in grey. Look for a shift, or a trend."""
    rows = result.rows
    names = [str(n) for n in rows.columns[6:] if rows[n].nunique() > 1]
    names.sort(key=lambda name: not (result.trend and name == result.trend.name))
    figure, axes = style.panels(result, 1 + len(names[: MOST_PANELS - 1]), size=(3.8, 3.0))
    errors, lower, upper = (
        100 * (rows[n] / rows["median"] - 1) for n in ("measured", "lower", "upper")
    )
    codes, labels = rows["run"].factorize()
    for panel, name in zip(axes, [None, *names], strict=False):
        x = codes if name is None else rows[name].to_numpy()
        panel.vlines(x, lower, upper, color="#d5d5d5", linewidth=2)
        panel.axhline(0, color="black", linewidth=0.9)
        for kind, (title, own) in enumerate({"in range": False, "beyond the range": True}.items()):
            if (chosen := (rows["is_outside"] == own).to_numpy()).any():
                style.dots(panel, x[chosen], errors[chosen], kind, title)
        if name is None:
            style.group_ticks(panel, list(map(str, labels)), "run" if result.has_groups else "row")
            panel.legend(frameon=False, fontsize=8)
        else:
            style.scale(panel.xaxis, x)
            panel.set_xlabel(style.label(name, unit_of(name)))
    figure.supylabel("measured above the prediction [%]", fontsize=10)
    return figure
