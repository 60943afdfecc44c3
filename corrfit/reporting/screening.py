"""A screening in words, and as a LaTeX table."""

from corrfit.comparison.screening.record import ScreeningRecord, by_reason
from corrfit.errors import listing
from corrfit.reporting import facts, latex

WALL_MARK = "*"


def ranking(screening: ScreeningRecord) -> facts.Tabular:
    rows = [
        [
            r["name"] + (f" {WALL_MARK}" if r["needs_wall"] else ""),
            f"{r['rows']:,}",
            f"{r['failed']:,}" if r["failed"] else "",
            facts.percent(r["mape"]),
            facts.percent(r["median_ape"]),
            facts.percent(r["bias"], "+"),
            f"{r['within_30']:.0%}",
            f"{max(r['out_of_range'], 0.01):.0%}" if r["out_of_range"] else "",
        ]
        for r in screening.ranking.to_dict("records")
    ]
    header = [
        "correlation",
        "rows",
        "failed",
        "mean err",
        "median err",
        "bias",
        "±30%",
        "out of range",
    ]
    title = (
        f"Published {screening.kind} correlations on {screening.rows:,} rows of "
        f"{screening.source}; errors in {facts.scored_quantity(screening)}"
    )
    return facts.Tabular(title, header, rows)


def verdict(screening: ScreeningRecord) -> str:
    best = screening.ranking.iloc[0]
    text = (
        f"{best['name']} does best as published: it is off by a mean "
        f"{facts.percent(best['mape'])}, with {best['within_30']:.0%} of the rows within ±30%."
    )
    if screening.refit:
        own = screening.refit.ranking.iloc[0]
        text += (
            f" Refitted, {own['name']} scores highest, and is off by {facts.percent(own['mape'])} "
            "on rows that it had not seen."
        )
    return text


def footnotes(screening: ScreeningRecord) -> list[str]:
    if not screening.ranking["needs_wall"].any():
        return []
    if screening.solve_for not in (None, "q"):
        return [f"{WALL_MARK} Needs the wall temperature, which was solved for."]
    return [
        f"{WALL_MARK} Needs the wall temperature, and was given the measured one. A designer has "
        "to solve for it, as --solve-for does."
    ]


def skipped(screening: ScreeningRecord) -> list[str]:
    return [
        f"Skipped ({reason.rstrip('.')}): {listing(names, 100)}."
        for reason, names in by_reason(screening.skipped).items()
    ]


def as_latex(screening: ScreeningRecord) -> str:
    """A table that needs no package."""
    lines = [facts.SYNTHETIC] if screening.is_synthetic else []
    table = ranking(screening)
    rows = [[latex.escape(cell) for cell in row] for row in table.rows]
    return "\n".join(latex.table(table.title, table.header, rows, 1, lines + footnotes(screening)))
