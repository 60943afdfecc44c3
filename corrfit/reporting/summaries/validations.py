"""What is said of new measurements beside a frozen fit."""

import numpy as np

from corrfit.comparison.validation.record import (
    AGREES,
    SCATTER,
    SHIFTED,
    TOO_FEW,
    TREND,
    Score,
    ValidationRecord,
)
from corrfit.physics.quantities import unit_of
from corrfit.reporting import facts

# Of the bias's interval.
WIDE = 0.5
_ADVICE = {
    AGREES: "Pool the tables, which narrows the band:",
    SHIFTED: (
        "Check the calibrations and the hardware. If the shift is real, let each table have its "
        "own coefficient:"
    ),
    TREND: "The form misses something. Pool the tables, and let a correction learn it:",
    SCATTER: (
        "Look for unsteady runs or a noisy sensor. If there is none, pool the tables, which "
        "widens the band:"
    ),
    TOO_FEW: "Measure more runs. This says which:",
}
_OF_PUBLISHED = {AGREES: "To give it a band, learn its scatter:"}


def _interval(score: Score, level: float) -> str:
    if np.isnan(score.bias["lower"]):
        return ""
    lower, upper = (facts.percent(score.bias[end], "+") for end in ("lower", "upper"))
    return f" ({level * 100:g}% interval {lower} to {upper})"


def _shift(share: float) -> str:
    return f"{facts.percent(abs(share))} {'above' if share > 0 else 'below'}"


def _fails_beyond(result: ValidationRecord) -> bool:
    outside = result.outside
    return bool(
        result.findings == [AGREES] and outside and outside.is_shifted and outside.coverage < 0.8
    )


def finding(result: ValidationRecord) -> str:
    score, kinds = result.score, result.findings
    quantity = facts.DIFFERENCES.get(result.quantity, result.quantity)
    runs = f"{score.runs} {'run' if result.has_groups else 'row'}{'s' * (score.runs > 1)}"
    size = (
        f"Over {runs}, {quantity} lies {_shift(score.bias['median'])} the prediction"
        f"{_interval(score, result.level)}."
    )
    if kinds == [TOO_FEW]:
        odd = " That is more than it allows, but one odd run could do that." * score.is_shifted
        return f"There are too few runs to tell. {size}{odd}"
    words = {AGREES: f"agree with {result.name}", SHIFTED: "are shifted", SCATTER: "scatter more"}
    words[TREND] = f"trend with {result.trend.name}" if result.trend else ""
    lines = [f"The new data {', and '.join(words[kind] for kind in kinds)}.", size]
    if trend := result.trend:
        unit = f" {unit_of(trend.name)}".rstrip()
        lines.append(
            f"It goes from {_shift(trend.at_low)} at {trend.name} = {facts.figure(trend.low, 3)}"
            f"{unit} to {_shift(trend.at_high)} at {facts.figure(trend.high, 3)}{unit}."
        )
    if result.scatters_more:
        lines.append(f"The scatter is {result.scatter_ratio:.1f} times what was expected.")
    if _fails_beyond(result):
        lines.append("That holds only within the fitted range: the rows beyond it disagree.")
    elif kinds == [AGREES] and score.bias["upper"] - score.bias["lower"] > WIDE:
        lines.append("That interval is so wide that only a gross difference would have shown.")
    return " ".join(lines)


def advice(result: ValidationRecord) -> tuple[str, str]:
    """In words, and as a command."""
    kinds = result.findings
    kind = TREND if TREND in kinds or _fails_beyond(result) else kinds[0]
    if (command := result.commands.get(kind)) is None:
        return (
            "Measure more runs." if kind == TOO_FEW else "Compare the forms again, on both tables."
        ), ""
    if "pooled.nc" not in command and kind != TOO_FEW:
        return _OF_PUBLISHED.get(kind, "Refit its coefficients:"), command
    is_plain = kind in (SHIFTED, TREND) and command == result.commands[AGREES]
    return (
        "Check the calibrations and the hardware. If they are sound, pool the tables:"
        if is_plain
        else _ADVICE[kind],
        command,
    )


def verdict(result: ValidationRecord) -> dict[str, str]:
    points = {"Verdict": finding(result)}
    if result.beyond:
        points["Beyond the range"] = (
            f"Too few runs lie within its range, so this is of all the rows. For one, "
            f"{result.beyond}. A difference may then be the equation's, and not the rig's."
        )
    elif outside := result.outside:
        points["Beyond the range"] = (
            f"{outside.rows:,} further row{'s are' if outside.rows > 1 else ' is'} kept apart, and "
            f"lie{'s' * (outside.rows == 1)} {_shift(outside.bias['median'])} the prediction."
        )
    return points | {"Next": advice(result)[0]}


def scores(result: ValidationRecord) -> facts.Tabular:
    parts = {"all rows" if result.beyond else "in range": result.score, "beyond": result.outside}
    rows = [
        [
            title,
            f"{own.rows:,}",
            str(own.runs),
            facts.percent(own.bias["median"], "+"),
            facts.percent(own.mape),
            "" if np.isnan(own.coverage) else f"{own.coverage:.0%}",
        ]
        for title, own in parts.items()
        if own
    ]
    header = ["", "rows", "runs", "measured above", "mean err", f"in {result.level * 100:g}% band"]
    return facts.Tabular(f"{result.source} against {result.name}", header, rows)
