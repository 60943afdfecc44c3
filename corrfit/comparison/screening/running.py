"""Trying every correlation of a kind, and saying once what many of them have in common."""

from collections import defaultdict

from corrfit.comparison.screening.candidates import Candidate, candidates
from corrfit.comparison.screening.record import MOST_ROWS, by_reason
from corrfit.comparison.screening.scoring import NotApplicable, Scored, score
from corrfit.comparison.screening.versions import remarks
from corrfit.errors import InputError, Notice, UnreadableCells, listing
from corrfit.fitting.diagnostics.scale import telltale
from corrfit.physics.quantities import physical_of
from corrfit.progress import Progress, every_few_seconds
from corrfit.tables import usable
from corrfit.tables.derive import assumption, sharing_properties
from corrfit.tables.headers import is_uncertainty
from corrfit.tables.log import aside
from corrfit.tables.table import Table
from corrfit.uncertainty.record import FitRecord


def score_all(
    table: Table, kind: str, solve_for: str | None, skip: bool, say: Progress, fits: list[FitRecord]
) -> tuple[dict[str, Scored], dict[str, str]]:
    tried = candidates(kind) + [Candidate(fit.name, "", False, fit) for fit in fits]
    scores: dict[str, Scored] = {}
    skipped: dict[str, str] = {}
    say(f"Screening {len(tried)} {kind} correlations on {len(table):,} rows of {table.source} ...")
    # A published value has no band for stated uncertainty to widen.
    table = table.without(set(filter(is_uncertainty, table.columns)))
    report = every_few_seconds(say)

    def each(rows: Table) -> None:
        scores.clear()
        skipped.clear()
        for number, candidate in enumerate(tried, start=1):
            report(f"Scoring {candidate.name} ({number} of {len(tried)}) ...")
            try:
                with aside() as log:
                    scores[candidate.name] = score(candidate, rows, solve_for, log)
            except UnreadableCells:
                raise
            except (NotApplicable, InputError) as error:
                skipped[candidate.name] = str(error)

    with sharing_properties():
        usable.on_usable_rows(table, each, skip)
    if not scores:
        reasons = by_reason(skipped)
        raise InputError(
            f"No {kind} correlation can be scored on {table.source}:\n"
            + "".join(f"  {listing(names, 3)}: {why}\n" for why, names in reasons.items())
            + "--map NAME=HEADER names a column, and --set NAME=VALUE gives one value for all rows."
        )
    return scores, skipped


def suspect_scale(scores: dict[str, Scored], source: str) -> list[Notice]:
    """Outside its range a curve may be off by any factor, so only the others count."""
    scores = {name: own for name, own in scores.items() if own.form.chosen}
    if not scores:
        return []
    held = {n: own for n, own in scores.items() if own.share_held >= MOST_ROWS} or scores
    ratios = {name: own.log_ratio for name, own in held.items()}
    return telltale(physical_of(next(iter(held.values())).form.response), source, ratios)


def grouped_notes(scores: dict[str, Scored]) -> list[str]:
    """An assumption that many correlations share is stated once."""
    rules = {name: rule for own in scores.values() for name, rule in own.assuming.items()}
    stated = {assumption(name, rule) for name, rule in rules.items()}
    stated |= set(remarks(list(scores)))
    notes = dict.fromkeys(n for own in scores.values() for n in own.log.notes if n not in stated)
    shared = by_reason({name: rule.assumes for name, rule in rules.items()})
    return [
        *notes,
        *(f"For {listing(names, 3)}, it assumes {what}." for what, names in shared.items()),
    ]


def merged(notices: list[Notice]) -> list[Notice]:
    """Rows that many correlations fail on for one cause are listed once."""
    others, failures = [], defaultdict(list)
    for notice in dict.fromkeys(notices):
        if notice.code == "rows-skipped" and notice.subject:
            failures[notice.rows, notice.cause].append(notice.subject)
        else:
            others.append(notice)
    return others + [usable.skipped(forms, *why) for why, forms in failures.items()]
