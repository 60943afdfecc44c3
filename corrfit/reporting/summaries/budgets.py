"""A reduction and its uncertainty budget in words, as CSV and as LaTeX."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np
import pandas as pd

from corrfit.measurement.reduced import RANDOM, SYSTEMATIC
from corrfit.measurement.reducing.budget import CORRELATION, MONTE_CARLO, Budget
from corrfit.measurement.reducing.record import ReductionRecord
from corrfit.reporting import facts, latex
from corrfit.reporting.regional_facts import error_size
from corrfit.uncertainty.record import FitRecord

MOST_SENSORS = 40
_HEADER = ["source", "kind", "type", "unit", "value", "standard u", "sensitivity", "contribution"]


def _digits(value: float, uncertainty: float) -> int:
    """Enough to show two of the uncertainty."""
    ratio = abs(value) / uncertainty if uncertainty > 0 else 1
    return int(np.clip(2 + np.ceil(np.log10(max(ratio, 1))), 3, 10)) if np.isfinite(ratio) else 4


def summary(budget: Budget) -> str:
    unit, sd = f" {budget.unit}".rstrip(), budget.standard_uncertainty
    value, lower, upper = (
        facts.figure(own, _digits(budget.value, sd)) if np.isfinite(own) else "unbounded"
        for own in (budget.value, budget.lower, budget.upper)
    )
    share = (
        f" ({facts.percent(sd / abs(budget.value))})" if budget.value and budget.unit != "K" else ""
    )
    dof = f" for {budget.dof:.3g} degrees of freedom" * (budget.dof < 100)
    expanded = (
        f"The expanded uncertainty is {facts.figure(budget.expanded_uncertainty, 3)}{unit}, with "
        f"k = {budget.coverage_factor:.3g}{dof}, so"
    )
    if budget.method == MONTE_CARLO:
        expanded = "First order fails here, and by Monte Carlo"
    return (
        f"{budget.quantity} = {value}{unit}, with a combined standard uncertainty of "
        f"{facts.figure(sd, 3)}{unit}{share}. {expanded} the {budget.level * 100:g}% coverage "
        f"interval is {lower} to {upper}{unit}."
    )


def verdict(result: ReductionRecord) -> dict[str, str]:
    rows, points = result.rows, {}
    group = rows.attrs["group"]
    runs = f", with {rows[group].nunique()} values of {group}" if group else ""
    points["Reduced"] = f"{len(rows):,} row{'s' * (len(rows) > 1)}{runs}."
    if len(misses := result.balances):
        points["Heat balance"] = f"{misses.min():+.1%} to {misses.max():+.1%}, given less taken up."
    if budget := result.budget:
        best = budget.most_worth_improving
        is_plain = CORRELATION not in set(budget.sources["source"])
        share = f"{best['mean_share']:.0%}" if is_plain else "the largest part"
        cure = "Calibrate it" if best["kind"] == "systematic" else "Average more readings of it"
        points["A typical row" if len(rows) > 1 else "Result"] = summary(budget)
        points["Most worth improving"] = (
            f"{best['source']}, whose {best['kind']} error makes {share} of the "
            f"variance of {budget.quantity}. {cure}, or use a better sensor."
        )
    else:
        points["Uncertainty"] = "None is known. State it with --uncertainty and --systematic."
    return points


def _budget(budget: Budget) -> facts.Tabular:
    rows = []
    for own in budget.sources.to_dict("records"):
        value, sd = own["value"], own["standard_uncertainty"]
        sizes = (own[name] for name in ("standard_uncertainty", "sensitivity", "contribution"))
        rows.append(
            [
                *(own[name] for name in _HEADER[:4]),
                facts.figure(value, _digits(value, sd)),
                *(facts.figure(size, 3) for size in sizes),
                *(f"{own[name]:.1%}" for name in ("share", "mean_share")),
            ]
        )
    title = (
        f"Budget of {budget.quantity}{f' in {budget.unit}' * bool(budget.unit)}, at {budget.row}"
    )
    return facts.Tabular(title, [*_HEADER, "share", "of all rows"], rows, 4)


def tables(result: ReductionRecord) -> Iterator[facts.Tabular]:
    frame, rows = result.rows, []
    for name in filter(frame.__contains__, result.quantities):
        own = frame[name].dropna()
        titles = (title.format(name) for title in (RANDOM, SYSTEMATIC))
        sds = [facts.figure(frame[t].median(), 2) if t in frame else "" for t in titles]
        sizes = (facts.figure(size, 5) for size in (own.min(), own.median(), own.max()))
        rows.append([name, frame.attrs["units"][name], *sizes, *sds])
    header = ["", "SI unit", "least", "median", "greatest", "random", "systematic"]
    yield facts.Tabular("Quantities, with their median standard uncertainties", header, rows, 2)
    if result.budget:
        yield _budget(result.budget)


def as_frame(budget: Budget) -> pd.DataFrame:
    factor = f"k = {budget.coverage_factor:.3g}"
    totals = {
        f"{budget.quantity}, combined": budget.standard_uncertainty,
        f"{budget.quantity}, expanded ({factor})": budget.expanded_uncertainty,
    }
    last = [
        {"source": n, "unit": budget.unit, "value": budget.value, "contribution": size}
        for n, size in totals.items()
    ]
    frame = pd.concat([budget.sources, pd.DataFrame(last)], ignore_index=True)
    frame.attrs = {"units": {"contribution": budget.unit}, "computed": list(frame)[4:]}
    return frame


def as_latex(result: ReductionRecord) -> str:
    assert result.budget
    table = _budget(result.budget)
    rows = [
        [
            latex.escape(row[0]) if row[0] == CORRELATION else f"${latex.symbol(row[0])}$",
            *row[1:3],
            latex.escape(row[3]),
            *(f"${latex.number(float(cell))}$" if cell else "" for cell in row[4:8]),
            latex.escape(row[8]),
        ]
        for row in table.rows
    ]
    notes = [summary(result.budget), *[facts.SYNTHETIC] * result.is_synthetic]
    return "\n".join(latex.table(table.title, table.header[:-1], rows, 4, notes))


def of_sensors(fit: FitRecord) -> Iterator[facts.Tabular]:
    """A fit's systematic errors, the largest first."""
    reach, rows = NormalDist().inv_cdf((1 + fit.level) / 2), []
    for own in fit.systematic.sensors[:MOST_SENSORS]:
        seen = ""
        if own.estimate is not None and own.sd is not None:
            low, high = own.estimate - reach * own.sd, own.estimate + reach * own.sd
            seen = f"{own.estimate:+.2g} ({low:+.2g} to {high:+.2g})"
        effect = error_size(fit, own.effect) if own.effect else "in the scatter"
        rows.append([own.label, own.unit, facts.figure(own.stated, 2), effect, seen])
    if rows:
        header = ["sensor", "SI unit", "stated", "moves the curve by", "reads high by"]
        yield facts.Tabular(
            f"Systematic errors, with {fit.level * 100:g}% intervals", header, rows, 2
        )
