"""The field's usual plot: the data collapsed onto one curve, with both bands."""

import ast
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from corrfit.comparison.screening.candidates import with_factors
from corrfit.models import catalogue
from corrfit.models import expression as ex
from corrfit.models.form import Form
from corrfit.models.lookup import load_form
from corrfit.models.rewriting import fold
from corrfit.physics.fluid_names import unlike
from corrfit.prediction.draws import quantile
from corrfit.prediction.forecast import at_fitted_rows
from corrfit.reporting import facts, latex
from corrfit.reporting.figures import style
from corrfit.uncertainty.record import FitRecord

PATH_POINTS = 80
MOST_PUBLISHED = 2


class CollapsedAxes:
    """The plot's x and y as expressions of the inputs, the coefficients and the response."""

    def __init__(self, fit: FitRecord, plain: bool = False) -> None:
        """With `plain`, the axes are one input and the response, whatever the form suggests."""
        self.fit, inputs = fit, list(fit.curve.form.inputs)
        self.spec = dict(fit.form.record.get("plot", {}))
        if plain or fit.form.relation:
            self.spec = {"along": self.spec.get("along")}
        if self.spec.get("along") not in inputs or fit.data[self.spec["along"]].nunique() < 2:
            self.spec = {"along": max(inputs, key=self._influence)}
        self.along = self.spec["along"]
        self.written = {
            k: ex.parse(self.spec.get(k, default), "[plot]")
            for k, default in (("x", self.along), ("y", fit.response))
        }

    @property
    def _numbers(self) -> list[str]:
        return [str(n) for n in self.fit.data[self.fit.curve.reads].select_dtypes("number")]

    def at_reference(self, rows: pd.DataFrame, along: str) -> pd.DataFrame:
        """`rows` with every other input at its median."""
        return rows.assign(**{n: rows[n].median() for n in self._numbers if n != along})

    def path(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Points across the range of `rows`, with every other input at its median."""
        span = rows[self.along][np.isfinite(rows[self.along])]
        spaced = np.geomspace if span.min() > 0 else np.linspace
        path = self.at_reference(rows, self.along).iloc[[0] * PATH_POINTS]
        return path.assign(**{self.along: spaced(span.min(), span.max(), PATH_POINTS)})

    def curve(self, rows: pd.DataFrame) -> np.ndarray:
        found = self.fit.curve.response(self.fit.inputs(rows), self.fit.point_values(rows))
        return np.broadcast_to(found, len(rows))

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
            return style.label_in(fit, tree.id) + (
                "\nat the other inputs' medians" if moved else ""
            )
        dimensional = [
            f"${latex.symbol(n)}$ in {latex.unit(u)}"
            for n in ex.names(tree)
            if (u := facts.unit(fit, n)) and (n == fit.response or n in fit.form.inputs)
        ]
        subject = fit.response if axis == "y" else self.along
        words = facts.words(subject) if facts.meaning(fit.form, subject) else ""
        unit = f"   ({dimensional[0]})" if len(dimensional) == 1 else " [–]"
        formula = f"${latex.expression(tree, display=True)}${unit}"
        return f"{words}, rescaled as\n{formula}" if words else formula


def _published(fit: FitRecord) -> dict[str, Form]:
    """The form's own sets, also with the factors that `screen` gives them, by their labels."""
    forms = {name: replace(fit.form, chosen=name) for name in fit.form.sets}
    base = "" if fit.form.is_typed else catalogue.split_spec(fit.form.name)[0]
    for spec in with_factors(base):
        _, choices, name = catalogue.split_spec(spec)
        factors = ", ".join(f"{slot} by {option}" for slot, option in choices.items())
        forms[f"{name}, {factors}"] = load_form(spec)
    return forms


def _nearest_sets(fit: FitRecord) -> list[tuple[str, Form]]:
    """Those that fit best, each in its strongest version, and none made for another fluid."""
    found = []
    for label, whole in () if fit.form.relation else _published(fit).items():
        name = str(whole.chosen)
        form, made_for = whole.at_set(name), whole.sets[name].fluids
        if made_for and "fluid" in fit.data:
            fluids = fit.data["fluid"].unique()
            if len(unlike(fluids, made_for)) == len(fluids):
                continue
        if set(form.inputs) <= set(fit.curve.form.inputs):
            curve = form.evaluate({n: fit.data[n].to_numpy(float) for n in form.inputs})
            miss = np.mean(abs(fit.curve.to_scale(curve) - fit.curve.to_scale(fit.measured)))
            found.append((np.nan_to_num(miss, nan=np.inf), name, label, form))
    strongest: dict[str, tuple[str, Form]] = {}
    for _, name, label, form in sorted(found, key=itemgetter(0)):
        strongest.setdefault(name, (label, form))
    return list(strongest.values())[:MOST_PUBLISHED]


def collapsed(fit: FitRecord) -> Figure:
    """The data on one curve, beside any published versions of the same form."""
    figure, (panel,) = style.panels(fit, size=(6.4, 4.6))
    if not fit.curve.form.inputs:
        panel.set_title("This form has no inputs to plot against")
        return figure
    if fit.residual.correction:
        panel.set_title("The equation alone, without its correction", fontsize=10)
    # The rows are moved onto the path, so its own distance from the data is beside the point.
    fit = fit.form_alone()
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
        for dashes, (published, form) in zip(
            ("--", "-."), [] if kind else _nearest_sets(fit), strict=False
        ):
            response = form.evaluate({n: path[n].to_numpy(float) for n in form.inputs})
            panel.plot(
                x,
                axes.value("y", path, response),
                dashes,
                color=style.VERMILION,
                zorder=4,
                label=style.plain(f"published: {published}", 70),
            )
    if axes.spec.get("scale") != "linear":
        style.scale(panel.xaxis, xs)
        style.scale(panel.yaxis, ys)
    panel.set(xlabel=axes.label("x"), ylabel=axes.label("y"))
    panel.legend(frameon=False, fontsize=8)
    return figure
