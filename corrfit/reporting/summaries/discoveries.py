"""What is said of a search for an equation."""

from corrfit.discovery.record import DiscoveryRecord
from corrfit.errors import listing
from corrfit.reporting import facts


def verdict(result: DiscoveryRecord) -> dict[str, str]:
    fit, first, errors = result.fit, result.rungs[0], result.error
    if first.is_recommended:
        choice = (
            f"The one that the search started from, with {first.size} coefficients. No factor "
            "does better on unseen data by more than chance would give."
        )
    else:
        choice = (
            f"The one with {result.coefficients} coefficients. The {first.size} that the search "
            f"started from miss by a mean {facts.percent(first.errors.mape)}."
        )
    quantity = facts.DIFFERENCES.get(fit.response, fit.response)
    solved = f" The equation holds only when it is solved for {fit.form.solve_for}."
    return {
        "Which equation": choice,
        "How far off": (
            f"On {'runs' if fit.group else 'rows'} that it had not seen, the whole search missed "
            f"{quantity} by a mean {facts.percent(errors.mape)} and a median "
            f"{facts.percent(errors.median_ape)}, and its {fit.level * 100:g}% band held "
            f"{result.coverage:.0%} of the measurements.{solved * bool(fit.form.relation)}"
        ),
    }


def ladder(result: DiscoveryRecord) -> facts.Tabular:
    rows = [
        [r.form.name, str(r.size), facts.percent(r.errors.mape), facts.percent(r.errors.median_ape)]
        for r in result.rungs
    ]
    title = f"The ladder, {result.method}"
    return facts.Tabular(title, ["equation", "coefficients", "mean err", "median err"], rows)


def remarks(result: DiscoveryRecord) -> list[str]:
    return [
        "Each line is the error of searches that stopped at that size. Quote the whole search's, "
        "which also pays for choosing the size.",
        f"The factors could read {listing(result.inputs, 30)}. All quantities are in SI, and log "
        "is the natural logarithm.",
    ]
