"""What the terminal, the report and the exports all say about a result, worded once."""

import ast
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from corrfit.comparison.record import ComparisonRecord
from corrfit.comparison.screening.record import ScreeningRecord
from corrfit.errors import listing
from corrfit.fitting.diagnostics.accuracy import Errors
from corrfit.models import expression as ex
from corrfit.models.form import Form
from corrfit.models.rewriting import equation_text, number
from corrfit.physics.quantities import QUANTITIES, physical_of, unit_of
from corrfit.physics.rules import PHYSICS
from corrfit.physics.units import in_handy_unit
from corrfit.prediction.members import Member
from corrfit.prediction.stack import StackRecord
from corrfit.tables.driving import FORMULAS
from corrfit.uncertainty.record import FitRecord

ROUNDING_TOLERANCE = 5e-4
SYNTHETIC = "SYNTHETIC DATA: generated, not measured"
_PLAIN_WORD = re.compile(r"(a|[A-Za-z][a-z'-]+)[,;:]?")
_JOINING = {"a", "and", "at", "by", "for", "from", "in", "is", "less", "of", "over", "the", "with"}
DIFFERENCES = {PHYSICS[kind][0]: FORMULAS[kind] for kind in ("single-phase", "condensing")}


@dataclass(frozen=True)
class Tabular:
    title: str
    header: list[str]
    rows: list[list[str]]
    # How many columns, from the left, hold words and not numbers.
    text_columns: int = 1


def figure(value: float | None, digits: int = 4) -> str:
    if value is None or np.isnan(value):
        return ""
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e6 else f"{value:.{digits}g}"


def percent(share: float, sign: str = "") -> str:
    if not np.isfinite(share):
        return "unbounded"
    return (
        f"{100 * share:{sign}.1f}%"
        if abs(share) >= 0.001 or not share
        else f"{100 * share:{sign}.2g}%"
    )


def rounded(fit: FitRecord) -> dict[str, float]:
    """`fit.point` to the fewest digits that move no fitted row by more than 0.05%."""
    own = replace(fit.curve, correction=None)
    features = own.features(fit.inputs(fit.data))
    exact = own.from_scale(own.location(features, fit.point_values(fit.data)))
    for digits in range(4, 17):
        point = {name: float(f"{value:.{digits}g}") for name, value in fit.point.items()}
        curve = own.from_scale(own.location(features, fit.point_values(fit.data, point)))
        if np.all(abs(curve - exact) <= ROUNDING_TOLERANCE * abs(exact)):
            break
    return point


def fitted_equations(fit: FitRecord) -> list[tuple[str, ast.expr]]:
    """The equation and then its terms, with numbers for the coefficients that do not vary."""
    form = fit.curve.form
    numbers = {n: number(v) for n, v in rounded(fit).items() if n not in fit.posterior.levels}
    equation = form.equation
    parts = [(form.written.response, equation), *reversed(form.terms.items())]
    if fit.residual.correction:  # So that nobody copies the equation for the whole fit.
        joined = ast.Mult() if fit.curve.on_logs else ast.Add()
        whole = ast.Name("SOLUTION") if form.relation else equation
        parts[: not form.relation] = [
            (form.response, ast.BinOp(whole, joined, ast.Name("CORRECTION")))
        ]
    if form.is_summed:  # What was fitted is its form for f.
        parts = [(name, tree) for name, tree in parts[1:] if ex.called(tree) != ex.POINTS]
    return [(name, ex.substitute(tree, numbers)) for name, tree in parts]


def equation_lines(fit: FitRecord) -> list[str]:
    """As plain text."""
    return [equation_text(name, tree) for name, tree in fitted_equations(fit)]


def digits(fit: FitRecord) -> list[str]:
    """Why the equation and the table differ, if they do."""
    summary = fit.summary()
    if all(value == float(estimates(summary.loc[n])[0]) for n, value in rounded(fit).items()):
        return []
    return [
        "Copy the equation's numbers, not the table's. They differ a little because the "
        "coefficients trade against each other: the equation has the one set that gives the median "
        "curve, and the table has each one's own median."
    ]


def level_values(fit: FitRecord) -> list[str]:
    return [f"{name} = {value}" for name, value in rounded(fit).items() if "[" in name]


def overview(fit: FitRecord) -> str:
    grouping = "treated as independent"
    if fit.group:
        grouping = f"in {fit.data[fit.group].nunique()} groups by {fit.group}"
    chosen = f" where {fit.provenance.where}" if fit.provenance.where else ""
    solved = f" in {fit.response}, which is solved for" if fit.form.relation else ""
    return (
        f"{fit.rows:,} rows of {fit.provenance.source}{chosen}, {grouping}; "
        f"{fit.curve.errors.description} errors{solved}."
    )


def estimates(row: Any) -> list[str]:
    """A summary row's median and interval, with enough digits to tell the ends apart."""
    size = abs(row["median"]) / max(row["upper"] - row["lower"], 1e-300)
    digits = int(np.clip(2 + np.log10(size + 1), 4, 10))
    return [figure(row[key], digits) for key in ("median", "lower", "upper")]


def coefficients(fit: FitRecord, most_sets: int = 3) -> Tabular:
    summary = fit.summary()
    sets = [column for column in summary.columns[7:] if summary[column].notna().any()][:most_sets]
    rows = [
        [
            str(name),
            *estimates(row),
            figure(row["sd"], 3),
            f"{row['ess']:.0f}",
            f"{row['r_hat']:.3f}",
            *(figure(row[s]) for s in sets),
        ]
        for name, row in summary.iterrows()
    ]
    header = ["", "median", "lower", "upper", "sd", "ESS", "R-hat", *sets]
    return Tabular(f"Coefficients, with {fit.level * 100:g}% intervals", header, rows)


def moved(fit: FitRecord) -> list[Tabular]:
    """From an earlier fit of fewer rows."""
    if not (previous := fit.provenance.previous):
        return []

    def shown(row: Any) -> str:
        return "" if row is None else "{} ({} to {})".format(*estimates(row))

    def size(value: float, sign: str = "") -> str:
        return percent(value, sign) if fit.curve.on_logs else f"{value:{sign}.3g} {fit.curve.unit}"

    before, now = previous["coefficients"], fit.summary().to_dict("index")
    rows = [[str(name), shown(before.get(name)), shown(row)] for name, row in now.items()]
    if "shift" in previous:
        rows.append(["curve, at a typical row", "", size(previous["shift"], "+")])
        titles = {"curve_band": "the curve's band", "band": "a new measurement's"}
        rows += [[title, *(f"±{size(v)}" for v in previous[k])] for k, title in titles.items()]
    header = ["", f"with {previous['rows']:,} rows", f"with {fit.rows:,} rows"]
    return [Tabular("What the new rows changed", header, rows)]


def priors(fit: FitRecord) -> str:
    stated = [f"{name} ~ {prior}" for name, prior in fit.priors.items()]
    return "; ".join(stated + [f"{name} fixed at {value:g}" for name, value in fit.fixed.items()])


def _error_row(label: str, errors: Errors) -> list[str]:
    shares = [percent(errors.mape), percent(errors.median_ape), percent(errors.bias, "+")]
    return [label, *shares, f"{errors.within_20:.0%}", f"{errors.within_30:.0%}"]


def errors(fit: FitRecord) -> Tabular:
    is_circular = any(notice.code == "circular" for notice in fit.warnings)
    label = f"{fit.response}, as tabulated" + " (circular, so misleading)" * is_circular
    if fit.form.relation:
        label = f"{DIFFERENCES.get(fit.response, fit.response)}, solved for"
    rows = [_error_row(label, fit.error)]
    if design := fit.design_error:
        unsolved = f" ({design.errors.unsolved:.0%} unsolved)" if design.errors.unsolved else ""
        label = f"{DIFFERENCES.get(design.quantity, design.quantity)}, solved from q{unsolved}"
        rows.insert(0 if is_circular else 1, _error_row(label, design.errors))
    flattered = ", which flatter the correction" if fit.residual.correction else ""
    title = f"Error on the fitted rows{flattered}"
    return Tabular(title, ["", "mean", "median", "bias", "±20%", "±30%"], rows)


def amplification(fit: FitRecord) -> list[str]:
    return [
        f"The equation needs {s.words} to work out {listing(s.inputs)}. If you do not know it, and "
        f"solve for it, its error is {figure(s.amplification, 2)} times the equation's."
        for s in fit.shared
    ]


def why_not_solved(fit: FitRecord) -> list[str]:
    """For a heat-transfer fit whose table of errors has no row for the solved wall."""
    if fit.design_error or physical_of(fit.response) != "h":
        return []
    return [
        "The error with the wall temperature solved for, as in design, is not given: that needs "
        "each row's heat flux and temperatures."
    ]


def sampler(fit: FitRecord) -> str:
    ess, r_hat = np.array(list(fit.mixing.values())).T
    state = "Converged" if fit.converged else "NOT CONVERGED"
    worth = (
        f" The rows are worth about {fit.effective_rows:.0f} independent ones." if fit.group else ""
    )
    return (
        f"{state}: R-hat at most {r_hat.max():.3f}, bulk ESS at least {ess.min():.0f}, "
        f"{fit.divergences} divergences.{worth}"
    )


def unit(fit: FitRecord, name: str) -> str:
    return fit.curve.unit if name == fit.response else fit.form.inputs.get(name, unit_of(name))


def meaning(form: Form, name: str) -> str:
    is_own = form.is_typed and len(name) == 1 and name not in "hqGPD" and name in form.measured
    return QUANTITIES[name].meaning if name in QUANTITIES and not is_own else ""


def words(name: str) -> str:
    """A known quantity's meaning, up to its first comma or formula: `Reynolds number`."""
    found = []
    for word in QUANTITIES[name].meaning.split() if name in QUANTITIES else ():
        if not _PLAIN_WORD.fullmatch(word):
            break
        found.append(word.rstrip(",;:"))
        if found[-1] != word:
            break
    while found and found[-1] in _JOINING:
        found.pop()
    return "" if found[:2] == ["the", "same"] else " ".join(found).removeprefix("the ")


def limits(fit: FitRecord) -> dict[str, tuple[float, float]]:
    """The fitted range of each input, and then of each operating condition behind them."""
    member, inputs = Member.of(fit), fit.curve.names
    conditions = sorted((member.watched() & set(member.ranges)) - set(inputs))
    return {name: member.ranges[name] for name in inputs + conditions if name in member.ranges}


def valid_range(fit: FitRecord) -> Tabular:
    rows = []
    for name, ends in limits(fit).items():
        own, shown = in_handy_unit(name, unit(fit, name), ends, fit.provenance.units)
        rows.append([name, meaning(fit.form, name), own, *map(figure, shown)])
    if "fluid" in fit.data:
        rows.append(["fluid", ", ".join(map(str, fit.data["fluid"].unique())), "", "", ""])
    return Tabular(
        "Valid range: that of the fitted rows", ["", "meaning", "unit", "from", "to"], rows, 3
    )


def scored_quantity(comparison: ComparisonRecord | ScreeningRecord) -> str:
    name = DIFFERENCES.get(comparison.quantity, comparison.quantity)
    return f"{name}, solved for" if comparison.solve_for else f"{name}, as tabulated"


def ranking(
    comparison: ComparisonRecord, frame: pd.DataFrame | None = None, title: str = ""
) -> Tabular:
    rows = [
        [
            r["name"] + " (chosen on these rows)" * r["chosen"],
            f"{r['elpd']:.1f}",
            f"{r['elpd_diff']:.1f}",
            "" if np.isnan(r["se_diff"]) else f"{r['se_diff']:.1f}",
            f"{r['weight']:.2f}",
            percent(r["mape"]),
            percent(r["median_ape"]),
            percent(r["bias"], "+"),
            f"{r['within_30']:.0%}",
            f"{r['coverage']:.0%}",
            f"{r['unsolved']:.0%}",
        ]
        for r in (comparison.ranking if frame is None else frame).to_dict("records")
    ]
    header = [
        "form",
        "elpd",
        "diff",
        "se",
        "weight",
        "mean err",
        "median err",
        "bias",
        "±30%",
        f"in {comparison.level * 100:g}% band",
        "unsolved",
    ]
    if not comparison.solve_for:
        header, rows = header[:-1], [row[:-1] for row in rows]
    if frame is not None:
        header += ["under it", "over it"]
        for row, shares in zip(rows, frame[["under", "over"]].to_numpy(), strict=True):
            row += [f"{share:.0%}" for share in shares]
    scope = f"{len(comparison.data):,} rows, {comparison.method}"
    title = title or f"{scope}; errors in {scored_quantity(comparison)}"
    return Tabular(title, header, rows)


def breakdowns(comparison: ComparisonRecord) -> list[Tabular]:
    if not comparison.by:
        return []
    parts = comparison.breakdown(comparison.by).groupby("value", sort=False)
    return [
        ranking(comparison, part, f"{comparison.by} = {value} ({part['rows'].iloc[0]} rows)")
        for value, part in parts
    ]


def members(stack: StackRecord) -> Tabular:
    rows = [
        [fit.name, fit.form.text, f"{weight:.3f}"]
        for fit, weight in zip(stack.fits, stack.weights, strict=True)
    ]
    return Tabular(
        f"A stack that predicts {stack.response}", ["form", "equation", "weight"], rows, 2
    )
