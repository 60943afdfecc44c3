"""What every figure shares: colours, labels and the mark on synthetic data."""

import io
import math
import textwrap
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from corrfit.errors import Warned
from corrfit.reporting import facts, latex
from corrfit.uncertainty.record import FitRecord

# Okabe and Ito's palette, which colour-blind readers can tell apart; markers differ as well.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00")
MARKERS = "os^Dv<"
BLUE, ORANGE, VERMILION, GREY = COLOURS[0], COLOURS[1], COLOURS[5], "#555555"
MOST_POINTS = 5000
# In characters, under the narrowest panel.
LABEL_WIDTH = 34


class Picture(Figure):
    """A figure that Jupyter shows without pyplot, which would keep it alive for ever."""

    def _repr_png_(self) -> bytes:
        sink = io.BytesIO()
        self.savefig(sink, format="png", dpi=110)
        return sink.getvalue()


def plain(text: object, most: int = 60) -> str:
    """Users' text, kept from being read as mathematics."""
    text = str(text)
    if len(text) > most:  # Names often differ only at their ends.
        text = f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"
    return text.replace("$", r"\$")


def label(name: str, unit: str, prefix: str = "", is_known: bool = True) -> str:
    """A quantity in words, then its symbol and unit. A user's own name has no words."""
    words = f"{prefix} {facts.words(name) if is_known else ''}".strip()
    symbol = f"${latex.symbol(name)}$ [{plain(latex.unit(unit)) or '–'}]"
    return with_words(words, symbol)


def with_words(words: str, symbol: str) -> str:
    """The symbol joins the last line of the words if there is room."""
    *lines, last = textwrap.wrap(plain(words, 3 * LABEL_WIDTH), LABEL_WIDTH) or [""]
    joint = "\n" if len(last) > LABEL_WIDTH - 12 else " "
    return "\n".join([*lines, f"{last}{joint}{symbol}".strip()])


def label_in(fit: FitRecord, name: str, prefix: str = "") -> str:
    return label(name, facts.unit(fit, name), prefix, bool(facts.meaning(fit.form, name)))


def panels(
    result: Warned, count: int = 1, columns: int = 3, size: tuple[float, float] = (5.6, 4.2)
) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = Picture(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e8e8e8", linewidth=0.6)
        panel.set_axisbelow(True)
    marks = [facts.SYNTHETIC] if result.is_synthetic else []
    if any(notice.code == "circular" for notice in result.warnings):
        marks.append("CIRCULAR FORM: it fits worse in design")
    if marks:
        figure.suptitle("\n".join(marks), color=VERMILION, fontsize=10, fontweight="bold")
    return figure, axes


def scale(axis: Any, values: Any, least_ratio: float = 4.0) -> None:
    """Logarithmic if the values are positive and span enough, with ticks that do not collide."""
    values = np.asarray(values, dtype=float)
    values = values[np.isfinite(values)]
    if values.size and values.min() > 0 and values.max() > least_ratio * values.min():
        getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
        if values.max() < 100 * values.min():
            close = (1, 2, 3, 5) if axis.axis_name == "y" else (1, 2, 5)
            axis.set_major_locator(
                ticker.LogLocator(subs=(1, 3) if values.max() > 12 * values.min() else close)
            )
            axis.set_major_formatter(
                ticker.FuncFormatter(
                    lambda v, _: (
                        f"{v:g}"
                        if values.min() >= 1e-3 and values.max() < 1e5
                        else f"${latex.number(v, 2) if v < 1 else latex.number(v, 1)}$"
                    )
                )
            )
        axis.set_minor_formatter(ticker.NullFormatter())
    else:
        axis.set_major_locator(ticker.MaxNLocator(5))


def dots(panel: Axes, x: Any, y: Any, kind: int = 0, name: str | None = None) -> None:
    step = math.ceil(len(x) / MOST_POINTS) or 1
    panel.scatter(
        np.asarray(x)[::step],
        np.asarray(y)[::step],
        s=10 if len(x) > 150 else 22,
        alpha=0.65,
        linewidths=0,
        color=COLOURS[kind % len(COLOURS)],
        marker=MARKERS[kind % len(MARKERS)],
        label=name and plain(name, 64),
        zorder=3,
    )


def series(labels: Any, count: int) -> Iterator[tuple[int, str | None, np.ndarray]]:
    """Each label's style, name and rows; one unnamed series if colours would run out."""
    names = [] if labels is None else list(dict.fromkeys(labels))
    if not 1 < len(names) <= len(COLOURS):
        yield 0, None, np.ones(count, dtype=bool)
        return
    for kind, name in enumerate(names):
        yield kind, str(name), np.asarray(labels == name)


def parity(
    panel: Axes,
    measured: np.ndarray,
    predicted: np.ndarray,
    title: Callable[[str], str],
    labels: Any = None,
    span: Any = (),
) -> None:
    """`title` labels an axis, given `measured` or `predicted`. The axes also take in `span`."""
    both = np.concatenate([measured, predicted[np.isfinite(predicted)], span])
    ends = np.array([both.min(), both.max()])
    panel.plot(ends, ends, color="black", linewidth=0.9)
    for share, dashes in ((0.2, "--"), (0.3, ":")):
        panel.plot(
            ends, ends * (1 + share), dashes, color=GREY, linewidth=0.9, label=f"±{share:.0%}"
        )
        panel.plot(ends, ends * (1 - share), dashes, color=GREY, linewidth=0.9)
    for kind, name, rows in series(labels, len(measured)):
        dots(panel, measured[rows], predicted[rows], kind, name)
    for axis in (panel.xaxis, panel.yaxis):
        scale(axis, both)
    panel.set(xlabel=title("measured"), ylabel=title("predicted"))
    panel.legend(frameon=False, fontsize=8, loc="upper left")


def same_limits(axes: list[Axes]) -> None:
    """So that panels can be compared by eye. All must be on one kind of scale."""
    for name in "xy":
        if len({getattr(panel, f"get_{name}scale")() for panel in axes}) == 1:
            ends = np.array([getattr(panel, f"get_{name}lim")() for panel in axes])
            for panel in axes:
                panel.set(**{f"{name}lim": (ends.min(), ends.max())})


def calibration(panel: Axes, ranks: np.ndarray, kind: int = 0, name: str | None = None) -> None:
    """`ranks` say where each measurement falls in its predictive distribution."""
    levels = np.linspace(0, 1, 51)
    covered = [np.mean(abs(2 * ranks - 1) <= level) for level in levels]
    if not panel.lines:
        panel.plot([0, 100], [0, 100], color=GREY, linewidth=0.9, linestyle=":")
        panel.set(xlabel="level of the band [%]", ylabel="rows inside it [%]")
    panel.plot(
        100 * levels,
        100 * np.array(covered),
        color=COLOURS[kind % 6],
        marker=MARKERS[kind % 6],
        markevery=10,
        markersize=4,
        label=name and plain(name, 64),
    )


def group_ticks(panel: Axes, names: list[str], title: str) -> None:
    step = math.ceil(len(names) / 45)
    panel.set_xticks(
        range(0, len(names), step), [plain(n, 16) for n in names[::step]], rotation=90, fontsize=8
    )
    panel.set_xlabel(plain(title))
