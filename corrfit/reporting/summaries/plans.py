"""What is said of a plan of runs."""

from corrfit.planning.record import PlanRecord
from corrfit.reporting import facts

# Forms that stay this many standard deviations apart can be told apart.
CLEAR = 3.0


def _width(plan: PlanRecord, half: float) -> str:
    return "±" + (facts.percent(half) if plan.unit is None else f"{half:.3g} {plan.unit}".strip())


def verdict(plan: PlanRecord) -> dict[str, str]:
    now, then = plan.expected.iloc[0], plan.expected.iloc[-1]
    count, quantity = len(plan.runs), facts.DIFFERENCES.get(plan.quantity, plan.quantity)
    curve, band = (
        f"from {_width(plan, now[n])} to {_width(plan, then[n])}" for n in ("curve_band", "band")
    )
    points = {"Aim": f"To {plan.aim}."}
    if "separation" in then:
        enough = "enough" if then["separation"] >= CLEAR else "too little"
        points["Separation"] = (
            f"After these runs the likest pair should differ by {then['separation']:.1f} standard "
            f"deviations, which is {enough} to tell them apart."
        )
    points["What it buys"] = (
        f"{count} run{'s' * (count > 1)} should take the {plan.level * 100:g}% band of {quantity} "
        f"{curve} for the curve, and {band} for a new measurement."
    )
    sensors = f", nor the curve's below {_width(plan, plan.floor['curve_band'])}" * (
        plan.floor["curve_band"] > 0
    )
    points["Floor"] = (
        f"No number of runs takes a new measurement's band below {_width(plan, plan.floor['band'])}"
        f"{sensors}. That needs a better form, or better sensors."
    )
    if plan.better_sensor:
        name, half = plan.better_sensor
        points["A better sensor gains more"] = f"Halving {name} would give {_width(plan, half)}."
    return points


def sheet(plan: PlanRecord) -> facts.Tabular:
    def shown(cell: object) -> str:
        return f"{cell:.6g}" if isinstance(cell, float) else str(cell)

    rows = [
        [*map(shown, run), *(_width(plan, after[n]) for n in ("curve_band", "band"))]
        for run, (_, after) in zip(
            plan.runs.itertuples(index=False), plan.expected[1:].iterrows(), strict=True
        )
    ]
    header = [*map(str, plan.runs.columns), "curve then", "band then"]
    return facts.Tabular("The runs, with the most useful first", header, rows)
