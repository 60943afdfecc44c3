"""Trying every correlation of a kind, and saying once what many of them have in common."""

from corrfit.comparison.screening.candidates import candidates
from corrfit.comparison.screening.record import by_reason
from corrfit.comparison.screening.scoring import NotApplicable, Scored, score
from corrfit.errors import InputError, Notice, UnreadableCells, listing
from corrfit.progress import Progress, every_few_seconds
from corrfit.tables.derive import sharing_properties
from corrfit.tables.headers import is_uncertainty
from corrfit.tables.table import Table
from corrfit.tables.usable import on_usable_rows


def score_all(
    table: Table, kind: str, solve_for: str | None, skip: bool, say: Progress
) -> tuple[dict[str, Scored], dict[str, str]]:
    tried = candidates(kind)
    scores: dict[str, Scored] = {}
    skipped: dict[str, str] = {}
    say(f"Screening {len(tried)} {kind} correlations on {len(table):,} rows of {table.source} ...")
    # A published value has no band for stated uncertainty to widen.
    table, report = (
        table.without(set(filter(is_uncertainty, table.columns))),
        every_few_seconds(say),
    )

    def each(rows: Table) -> None:
        scores.clear()
        skipped.clear()
        for number, candidate in enumerate(tried, start=1):
            report(f"Scoring {candidate.name} ({number} of {len(tried)}) ...")
            try:
                scores[candidate.name] = score(candidate, rows, solve_for)
            except UnreadableCells:
                raise
            except (NotApplicable, InputError) as error:
                skipped[candidate.name] = str(error)

    with sharing_properties():
        on_usable_rows(table, each, skip)
    if not scores:
        reasons = by_reason(skipped)
        raise InputError(
            f"No {kind} correlation can be scored on {table.source}:\n"
            + "".join(f"  {listing(names, 3)}: {why}\n" for why, names in reasons.items())
            + "--map NAME=HEADER names a column, and --set NAME=VALUE gives one value for all rows."
        )
    return scores, skipped


def grouped_notes(scores: dict[str, Scored]) -> list[str]:
    """An assumption that many correlations share is stated once."""
    notes = dict.fromkeys(note for own in scores.values() for note in own.notes)
    assumed = {n.split()[0]: n.partition("assuming ")[2] for n in notes if " assuming " in n}
    shared = [
        f"For {listing(names, 3)}, it assumes {what}" for what, names in by_reason(assumed).items()
    ]
    return [note for note in notes if " assuming " not in note] + shared


def merged(notices: list[Notice]) -> list[Notice]:
    """Rows that many correlations fail on for one cause are listed once."""
    notices = list(dict.fromkeys(notices))
    failures = {
        n: n.message.partition(" cannot take ") for n in notices if " cannot take " in n.message
    }
    causes: dict[str, list[str]] = {}
    for name, _, cause in failures.values():
        causes.setdefault(cause, []).append(name)
    return [notice for notice in notices if notice not in failures] + [
        Notice("rows-skipped", f"{listing(names, 3)} cannot take {cause}")
        for cause, names in causes.items()
    ]
