"""A screening in words, and as a LaTeX table."""

import numpy as np

from corrfit.comparison.screening.record import ScreeningRecord, by_reason
from corrfit.errors import listing
from corrfit.reporting import citations, facts, latex

WALL_MARK, ROWS_A_PAGE = "*", 18


def ranking(screening: ScreeningRecord) -> facts.Tabular:
    rows = [
        [
            r["name"]
            + (f" {WALL_MARK}" if r["needs_wall"] else "")
            + " (fitted to these rows)" * bool(r["fitted"]),
            f"{r['rows']:,}",
            f"{r['failed']:,}" if r["failed"] else "",
            facts.percent(r["mape"]),
            facts.percent(r["median_ape"]),
            facts.percent(r["bias"], "+"),
            f"{r['within_20']:.0%}",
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
        "±20%",
        "±30%",
        "out of range",
    ]
    title = (
        f"Published {screening.kind} correlations on {screening.rows:,} rows of "
        f"{screening.source}; errors in {facts.scored_quantity(screening)}"
    )
    return facts.Tabular(title, header, rows)


def caveat(screening: ScreeningRecord, name: str) -> str:
    own = screening.scores[name]
    missed, fails = 1 - own.share_held, np.isnan(own.predicted).any()
    how = "lie outside its range" + " or give it no value" * bool(fails)
    return f", though {max(missed, 0.01):.0%} of the rows {how}" if missed else ""


def verdict(screening: ScreeningRecord) -> str:
    ranked, name = screening.ranking.set_index("name"), screening.best
    ranked = ranked[(ranked["fitted"] == 0) | (ranked.index == name)]
    best, first = ranked.loc[name], ranked.index[0]
    how = " as published" * bool(screening.scores[name].form.chosen)
    text = (
        f"{name} does best{how}{caveat(screening, name)}: it is off by a mean "
        f"{facts.percent(best['mape'])}, with {best['within_30']:.0%} of the rows within ±30%."
    )
    if first != name:
        text = (
            f"Of those whose range holds most of the rows, {text} {first} is off by "
            f"{facts.percent(ranked['mape'].iloc[0])}{caveat(screening, first)}."
        )
    if screening.refit:
        own = screening.refit.ranking.iloc[0]
        text += (
            f" Refitted, {own['name']} scores highest, and is off by {facts.percent(own['mape'])} "
            "on rows that it had not seen."
        )
    return text


def footnotes(screening: ScreeningRecord) -> list[str]:
    return [*_of_wall(screening), *screening.remarks]


def _of_wall(screening: ScreeningRecord) -> list[str]:
    if not screening.ranking["needs_wall"].any():
        return []
    if screening.solve_for not in (None, "q"):
        return [f"{WALL_MARK} Needs the wall temperature, which was solved for."]
    return [
        f"{WALL_MARK} Needs the wall temperature, and was given the measured one. A designer has "
        "to solve for it, as --solve-for does."
    ]


def skipped(screening: ScreeningRecord) -> list[str]:
    others = {name: why for name, why in screening.skipped.items() if name not in screening.repeats}
    lines = [
        f"Skipped ({reason.rstrip('.')}): {listing(names, 100)}."
        for reason, names in by_reason(others).items()
    ]
    twins = (f"{name} as {kept}" for name, kept in screening.repeats.items())
    once = f"Listed once, since they give the same values here: {listing(twins, 100)}."
    return [once, *lines] if screening.repeats else lines


def as_latex(screening: ScreeningRecord) -> str:
    """Tables that need no package, and cite the entries of `as_bibtex`."""
    table, names = ranking(screening), list(screening.ranking["name"])
    cited = [citations.of(name) for name in names]
    labels, rows = [own.label for own in cited], []
    for name, own, (first, *figures) in zip(names, cited, table.rows, strict=True):
        choices, _, chosen = (
            name.partition(":")[2].partition("@")
            if ":" in name
            else ("", "", name.partition("@")[2])
        )
        variant = ", ".join(filter(None, [chosen, *choices.split(",")])) or name
        words = (
            own.label + f", {variant}" * (labels.count(own.label) > 1) + first.removeprefix(name)
        )
        rows.append(
            [
                latex.escape(words) + rf"~\cite{{{own.key}}}" * bool(own.work),
                *map(latex.escape, figures),
            ]
        )
    notes = [facts.SYNTHETIC] * screening.is_synthetic
    notes += [f"{WALL_MARK} Given the measured wall temperature."] * bool(
        screening.ranking["needs_wall"].any()
    )
    lines = [f"% {latex.escape(line)}" for line in footnotes(screening)]
    header = ["correlation", "rows", "failed", "mean", "median", "bias", "±20%", "±30%", "outside"]
    title = (
        f"Errors of published correlations in {facts.scored_quantity(screening)}: the mean and "
        "median "
        "size, the bias, the shares of the points within ±20% and ±30%, and the share outside the "
        "published range."
    )
    for at in range(0, len(rows), ROWS_A_PAGE):
        lines += latex.table(
            "Continued." if at else title, header, rows[at : at + ROWS_A_PAGE], 1, notes, wrapped=0
        )
    return "\n".join(lines)


def as_bibtex(screening: ScreeningRecord) -> str:
    cited = {own.key: own for own in map(citations.of, screening.ranking["name"]) if own.work}
    advice = (
        "% Each note says what corrfit knows of the source. Check it against the paper itself.\n"
    )
    return "\n".join([advice, *(own.entry for own in cited.values())])
