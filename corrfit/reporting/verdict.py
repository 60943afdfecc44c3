"""What a result comes to, in plain words: how far off, where it holds, and what to do."""

import tomllib
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from corrfit.comparison.record import ComparisonRecord
from corrfit.comparison.screening.record import ScreeningRecord
from corrfit.comparison.validation.record import ValidationRecord
from corrfit.discovery.record import DiscoveryRecord
from corrfit.equipment.record import DesignRecord, MarchRecord
from corrfit.errors import Warned, listing
from corrfit.measurement.reducing.record import ReductionRecord
from corrfit.physics.units import in_handy_unit
from corrfit.planning.record import PlanRecord
from corrfit.prediction.draws import quantile
from corrfit.prediction.forecast import at_fitted_rows
from corrfit.prediction.stack import StackRecord
from corrfit.reporting import facts, regional_facts
from corrfit.reporting.summaries import budgets, designs, discoveries, plans, screening, validations
from corrfit.uncertainty.record import FitRecord

SAMPLED_ROWS = 200
# Solving for the wall is worth a word if it multiplies errors by this much.
NOTABLE = 1.1
_UNFIT = {"not-converged": "its sampler did not converge", "circular": "it is circular"}
# Larger and smaller units, for a range that would otherwise be hard to read.


@dataclass(frozen=True)
class Action:
    code: str
    advice: str
    messages: list[str]


@dataclass(frozen=True)
class Verdict:
    # Each paragraph under its heading.
    points: dict[str, str]
    actions: list[Action] = field(default_factory=list)
    # One to paste, which the last paragraph leads up to.
    command: str = ""


@cache
def advice() -> dict[str, str]:
    return tomllib.loads(Path(__file__).with_name("advice.toml").read_text("utf-8"))


def _actions(result: Warned) -> list[Action]:
    return [
        Action(code, advice().get(code, ""), [n.message for n in result.warnings if n.code == code])
        for code in dict.fromkeys(notice.code for notice in result.warnings)
    ]


def _share(value: float, sign: str = "") -> str:
    is_large = 0.095 <= abs(value) < np.inf
    return f"{100 * value:{sign}.0f}%" if is_large else facts.percent(value, sign)


def miss(error: float) -> str:
    """A relative error. One of several hundred percent reads better as a factor."""
    if 3 <= error < np.inf:
        return f"factor of {facts.figure(float(f'{1 + error:.2g}'))}"
    return _share(error)


def _over_all_rows(fit: FitRecord) -> tuple[str, str]:
    """The error that half of the new measurements stay within, and the fit's band for them all."""
    draws = at_fitted_rows(fit, fit.sample_of_rows(SAMPLED_ROWS)).draws()
    with np.errstate(all="ignore"):
        errors = fit.curve.to_scale(draws.new) - fit.curve.to_scale(quantile(draws.curve, [0.5]).T)
        tail, errors = (1 - fit.level) / 2, errors[np.isfinite(errors)]
        half, (low, high) = np.median(abs(errors)), np.quantile(errors, [tail, 1 - tail])
        if fit.curve.on_logs:
            ends = (_share(np.expm1(end), "+") for end in (low, high))
            return _share(np.sinh(half)), " to ".join(ends)
    unit = f" {fit.curve.unit}".rstrip()
    return f"{half:.2g}{unit}", f"{low:+.3g} to {high:+.3g}{unit}"


def _expected_error(fit: FitRecord) -> str:
    (half, band), level = _over_all_rows(fit), f"{fit.level * 100:g}%"
    new = "a new run" if fit.group else "more rows like these"
    if fit.residual.correction and fit.residual.trial:
        # A correction is at its best on the fitted rows, so their band would promise too much.
        return (
            f"In {new}, expect {fit.response} to be off by a mean "
            f"{regional_facts.error_size(fit, fit.residual.trial.after)}, as held-out data were. "
            f"The {level} band differs from place to place. Over the fitted rows it comes to "
            f"{band}, and it is wider between and beyond them."
        )
    return (
        f"In {new}, expect half the measurements of {fit.response} within {half} of the "
        f"prediction, and {level} within {band}."
    )


def _of_hardware(fit: FitRecord) -> str:
    if not fit.systematic.on_rig:
        return ""
    return (
        "That is for this rig's next reading. For the real hardware, its sensors' systematic "
        f"errors widen the band to {_over_all_rows(fit)[1]}. The coefficients, predictions and "
        "designs include them."
    )


def solved_error(fit: FitRecord) -> str:
    """On the fitted rows. Empty unless the form itself needs the wall temperature."""
    design = fit.design_error
    is_amplified = any(s.variable == "dT" and s.amplification > NOTABLE for s in fit.shared)
    if design is None or not is_amplified or fit.residual.correction:
        return ""
    difference = facts.DIFFERENCES.get(design.quantity, design.quantity)
    return (
        f"When the wall temperature is solved for, as in design, {difference} is off by a median "
        f"{miss(design.errors.median_ape)}."
    )


def how_far_off(fit: FitRecord) -> str:
    if reasons := [why for code, why in _UNFIT.items() if code in {n.code for n in fit.warnings}]:
        return f"Do not design with this fit: {' and '.join(reasons)}. {solved_error(fit)}".strip()
    sentences = [
        _expected_error(fit.on_rig()),
        _of_hardware(fit),
        "" if fit.group else "No --group was given, so a new run may be further off.",
        solved_error(fit),
        f"The equation holds only when it is solved for {fit.form.solve_for}."
        if fit.form.relation
        else "",
    ]
    return " ".join(filter(None, sentences))


def _span(fit: FitRecord, name: str, ends: tuple[float, float]) -> str:
    unit, shown = in_handy_unit(name, facts.unit(fit, name), ends, fit.provenance.units)
    texts = dict.fromkeys(facts.figure(float(f"{end:.3g}"), 3) for end in shown)
    return f"{name} {' to '.join(texts)} {unit}".strip()


def where(fit: FitRecord) -> str:
    fit = fit.local()
    spans = [_span(fit, name, ends) for name, ends in facts.limits(fit).items()]
    fluids = [listing(fit.data["fluid"].unique())] if "fluid" in fit.data else []
    return (
        "; ".join(fluids + spans) + "." if fluids or spans else "Conditions like the fitted ones."
    )


def _held_out(comparison: ComparisonRecord) -> str:
    best = comparison.ranking.iloc[0]
    return (
        f"On {'runs' if comparison.group else 'rows'} that it had not seen, the leader missed "
        f"{facts.scored_quantity(comparison)}, by a median {miss(best['median_ape'])}, and its "
        f"{comparison.level * 100:g}% band held {best['coverage']:.0%} of the measurements."
    )


def _hottest(result: MarchRecord) -> dict[str, str]:
    totals = result.channels.dropna(subset="peak_median")
    lost = list(result.channels.index.difference(totals.index))
    points = {"No answer": f"For channel {listing(lost)}; see its flags."} if lost else {}
    if totals.empty:
        return points
    name = totals["peak_median"].idxmax()
    row = totals.loc[name]
    text = f"{row['peak_median']:.4g} K"
    if len(result.channels) > 1:
        text += f", in channel {name}"
    if not np.isnan(row["peak_upper"]):
        text += (
            f" ({result.level * 100:g}% band {row['peak_lower']:.4g} to {row['peak_upper']:.4g} K)"
        )
    if result.limit is not None:
        text += f". The chance that it passes {result.limit:.5g} K is {row['p_exceed']:.1%}"
    return points | {"Hottest wall": f"{text}."}


def of(result: Warned) -> Verdict:
    points = {}
    if isinstance(result, FitRecord):
        points = {"How far off": how_far_off(result), "Where it holds": where(result)}
    elif isinstance(result, ComparisonRecord):
        points = {
            "Which form": result.verdict,
            "How far off": _held_out(result),
            "Where it holds": where(result.best),
        }
    elif isinstance(result, StackRecord):
        largest = result.fits[int(np.argmax(result.weights))]
        points = {
            f"How far off, by its largest member, {largest.name}": how_far_off(largest),
            "Where it holds": where(largest),
        }
    elif isinstance(result, ScreeningRecord):
        points = {"Which correlation": screening.verdict(result)}
    elif isinstance(result, DiscoveryRecord):
        points = discoveries.verdict(result) | {"Where it holds": where(result.fit)}
    elif isinstance(result, ValidationRecord):
        return Verdict(validations.verdict(result), _actions(result), validations.advice(result)[1])
    elif isinstance(result, PlanRecord):
        points = plans.verdict(result)
    elif isinstance(result, MarchRecord):
        points = _hottest(result)
    elif isinstance(result, DesignRecord):
        points = designs.verdict(result)
    elif isinstance(result, ReductionRecord):
        points = budgets.verdict(result)
    return Verdict(points, _actions(result))
