"""The field's usual plot: the data collapsed onto one curve, with both bands."""

import ast
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from corrfit.fitting.record import FitRecord
from corrfit.models import expression as ex
from corrfit.models.regional.record import Regional
from corrfit.models.rewriting import fold
from corrfit.prediction.draws import quantile
from corrfit.prediction.forecast import at_fitted_rows
from corrfit.reporting import facts, latex
from corrfit.reporting.figures import style

PATH_POINTS = 80
MOST_PUBLISHED = 2


class CollapsedAxes:
    """The plot's x and y as expressions of the inputs, the coefficients and the response."""

    def __init__(self, fit: FitRecord, plain: bool = False) -> None:
        """With `plain`, the axes are one input and the response, whatever the form suggests."""
        self.fit, inputs = fit, list(fit.curve.form.inputs)
        self.spec = dict(fit.form.record.get("plot", {}))
        if plain:
            self.spec = {"along": self.spec.get("along")}
        if self.spec.get("along") not in inputs or fit.data[self.spec["along"]].nunique() < 2:
            self.spec = {"along": max(inputs, key=self._influence)}
        self.along = self.spec["along"]
        self.written = {
            k: ex.parse(self.spec.get(k, default), "[plot]")
            for k, default in (("x", self.along), ("y", fit.response))
        }

    def at_reference(self, rows: pd.DataFrame, along: str) -> pd.DataFrame:
        """`rows` with every other input at its median."""
        return rows.assign(**{n: rows[n].median() for n in self.fit.curve.names if n != along})

    def path(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Points across the range of `rows`, with every other input at its median."""
        span = rows[self.along][np.isfinite(rows[self.along])]
        spaced = np.geomspace if span.min() > 0 else np.linspace
        path = self.at_reference(rows, self.along).iloc[[0] * PATH_POINTS]
        return path.assign(**{self.along: spaced(span.min(), span.max(), PATH_POINTS)})

    def curve(self, rows: pd.DataFrame) -> np.ndarray:
        return np.broadcast_to(self.fit.curve.form.evaluate(self._values(rows)), len(rows))

    def _influence(self, name: str) -> float:
        return float(np.nan_to_num(np.std(self.curve(self.at_reference(self.fit.data, name)))))

    def _values(self, rows: pd.DataFrame) -> dict[str, Any]:
        return {
            n: rows[n].to_numpy(float) for n in self.fit.curve.form.inputs
        } | self.fit.point_values(rows)

    def value(self, axis: str, rows: pd.DataFrame, response: Any = None) -> np.ndarray:
        tree = fold(self.fit.form.expand(self.written[axis]), self.fit.fixed)
        return ex.evaluate(tree, self._values(rows) | {self.fit.response: response})

    def points(self, rows: pd.DataFrame) -> np.ndarray:
        measured = rows[self.fit.response].to_numpy(float)
        if "y" in self.spec:
            return self.value("y", rows, measured)
        own, reference = self.curve(rows), self.curve(self.at_reference(rows, self.along))
        return measured * reference / own if self.fit.curve.on_logs else measured + reference - own

    def label(self, axis: str) -> str:
        tree, fit = self.written[axis], self.fit
        if isinstance(tree, ast.Name):
            moved = axis == "y" and "y" not in self.spec and len(fit.curve.form.inputs) > 1
            return style.label(latex.symbol(tree.id), facts.unit(fit, tree.id)) + (
                "\nat the other inputs' medians" if moved else ""
            )
        dimensional = [
            f"${latex.symbol(n)}$ in {latex.unit(u)}"
            for n in ex.names(tree)
            if (u := facts.unit(fit, n)) and (n == fit.response or n in fit.form.inputs)
        ]
        return f"${latex.expression(tree, display=True)}$" + (
            f"   ({dimensional[0]})" if len(dimensional) == 1 else " [–]"
        )


def _nearest_sets(fit: FitRecord) -> list[str]:
    misses = {}
    for name in fit.form.sets:
        form = fit.form.with_fixed(fit.form.published(name))
        if set(form.inputs) <= set(fit.curve.form.inputs):
            curve = form.evaluate({n: fit.data[n].to_numpy(float) for n in form.inputs})
            misses[name] = np.median(
                abs(fit.curve.to_scale(curve) - fit.curve.to_scale(fit.measured))
            )
    return sorted(misses, key=misses.__getitem__)[:MOST_PUBLISHED]


def collapsed(fit: FitRecord) -> Figure:
    """The data on one curve, with the bands for the curve and for a new measurement."""
    figure, (panel,) = style.panels(fit, size=(6.4, 4.6))
    if not fit.curve.form.inputs:
        panel.set_title("This form has no inputs to plot against")
        return figure
    if fit.regional.correction:
        panel.set_title("The equation alone, without its correction", fontsize=10)
    # The rows are moved onto the path, so its own distance from the data is beside the point.
    fit = fit.form_alone()
    fit = replace(fit, regional=Regional(fit.regional.shape))
    axes, tail = CollapsedAxes(fit), (1 - fit.level) / 2
    columns = [own.column for own in fit.posterior.levels.values()]
    by = columns[0] if columns else "fluid" if "fluid" in fit.data else None
    xs, ys = axes.value("x", fit.data), axes.points(fit.data)
    for kind, name, chosen in style.series(fit.data[by] if by else None, fit.rows):
        style.dots(panel, xs[chosen], ys[chosen], kind, name or "data")
        if kind and not columns:
            continue
        rows = fit.data[chosen] if columns else fit.data
        path = axes.path(rows)
        x, colour = axes.value("x", path), style.COLOURS[kind] if columns else "#333333"
        drawn = at_fitted_rows(fit, path).draws()
        curve, new = drawn.curve, drawn.new
        for draws, alpha, title in ((new, 0.12, "new measurement"), (curve, 0.28, "curve")):
            low, high = (axes.value("y", path, end) for end in quantile(draws, [tail, 1 - tail]))
            panel.fill_between(
                x,
                low,
                high,
                color=colour,
                alpha=alpha,
                linewidth=0,
                label=None if kind else f"{title}, {fit.level * 100:g}%",
            )
        panel.plot(
            x,
            axes.value("y", path, quantile(curve, [0.5])[0]),
            color=colour,
            zorder=4,
            label=None if kind else "refit",
        )
        for dashes, published in zip(
            ("--", "-."), [] if kind else _nearest_sets(fit), strict=False
        ):
            form = fit.form.with_fixed(fit.form.published(published))
            response = form.evaluate({n: path[n].to_numpy(float) for n in form.inputs})
            panel.plot(
                x,
                axes.value("y", path, response),
                dashes,
                color=style.VERMILION,
                zorder=4,
                label=style.plain(f"published: {published}"),
            )
    if axes.spec.get("scale") != "linear":
        style.scale(panel.xaxis, xs)
        style.scale(panel.yaxis, ys)
    panel.set(xlabel=axes.label("x"), ylabel=axes.label("y"))
    panel.legend(frameon=False, fontsize=8)
    return figure
