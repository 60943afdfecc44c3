"""Results as plain text."""

import io
import shutil
import textwrap
from collections.abc import Mapping

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from corrfit.comparison.record import ComparisonRecord
from corrfit.comparison.screening.record import ScreeningRecord
from corrfit.comparison.validation.record import ValidationRecord
from corrfit.discovery.record import DiscoveryRecord
from corrfit.equipment.record import DesignRecord, MarchRecord
from corrfit.errors import Warned
from corrfit.measurement.reducing.record import ReductionRecord
from corrfit.planning.record import PlanRecord
from corrfit.prediction.stack import StackRecord
from corrfit.reporting import facts, glossary, regional_facts, verdict
from corrfit.reporting.summaries import (
    budgets,
    designs,
    discoveries,
    marching,
    plans,
    screening,
    validations,
)
from corrfit.uncertainty.record import CheckRecord, FitRecord


def _table(content: facts.Tabular) -> str:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, title in enumerate(content.header):
        table.add_column(Text(title), justify="left" if place < content.text_columns else "right")
    for row in content.rows:
        table.add_row(*map(Text, row))
    # So wide that no number is ever cut to fit.
    sink = io.StringIO()
    Console(file=sink, width=1000, color_system=None, force_jupyter=False).print(table)
    return "\n".join([content.title, *(line.rstrip() for line in sink.getvalue().splitlines())])


def paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text,
        min(shutil.get_terminal_size((100, 24)).columns, 100),
        initial_indent=indent,
        subsequent_indent=indent + "  ",
        break_on_hyphens=False,
        break_long_words=False,
    )


def _entries(entries: Mapping[str, str], indent: str = "") -> list[str]:
    return [paragraph(f"{term}: {text}", indent) for term, text in entries.items()]


def _verdict(result: Warned) -> list[str]:
    found = verdict.of(result)
    lines = _entries(found.points) + [f"    {found.command}"] * bool(found.command)
    if found.actions:
        lines.append("What to do about each warning:")
        lines += _entries({action.code: action.advice for action in found.actions}, "  ")
    return ["\n".join(lines)]


def _terms(terms: Mapping[str, str]) -> str:
    return "\n".join(["Terms", *_entries(terms, "  ")])


def _fit(fit: FitRecord) -> list[str]:
    names = (
        f"\nCoefficients: {', '.join(fit.form.coefficients) or 'none'}" if fit.form.is_typed else ""
    )
    remarks = map(paragraph, [*facts.digits(fit), regional_facts.scatter(fit)])
    return [
        f"{fit.name}{names}\n{paragraph(facts.overview(fit))}",
        *_verdict(fit),
        "  " + "\n    ".join([*facts.equation_lines(fit), *facts.level_values(fit)]),
        *map(paragraph, regional_facts.correction(fit)),
        "\n".join([_table(facts.coefficients(fit)), *remarks]),
        *map(_table, facts.moved(fit)),
        *map(_table, budgets.of_sensors(fit)),
        "\n".join([_table(facts.errors(fit)), *map(paragraph, facts.amplification(fit))]),
        f"{paragraph('Priors: ' + facts.priors(fit))}\n{paragraph(facts.sampler(fit))}",
        _terms(glossary.of_fit(fit)),
    ]


def _check(check: CheckRecord) -> list[str]:
    rows = [
        [
            str(name),
            row["source"],
            row["unit"],
            *(facts.figure(row[key]) for key in ("least", "median", "greatest")),
        ]
        for name, row in check.quantities.iterrows()
    ]
    grouping = f"{check.groups} groups by {check.group}" if check.group else "no group column"
    return [
        f"{check.form.text}\nCoefficients: {', '.join(check.form.coefficients) or 'none'}",
        _table(
            facts.Tabular(
                f"{check.rows:,} usable rows, {grouping}",
                ["", "from", "SI unit", "least", "median", "greatest"],
                rows,
                3,
            )
        ),
        paragraph(f"Not used: {', '.join(check.unused) or 'nothing'}"),
    ]


def _comparison(comparison: ComparisonRecord) -> list[str]:
    tables = [facts.ranking(comparison), *facts.breakdowns(comparison)]
    failures = [f"Failed: {name}: {why}" for name, why in comparison.failed.items()]
    remarks = [*regional_facts.corrections(comparison), *failures]
    return [*map(_table, tables), *map(paragraph, remarks), _terms(glossary.OF_COMPARISON)]


def _screening(result: ScreeningRecord) -> list[str]:
    remarks = map(paragraph, screening.footnotes(result) + screening.skipped(result))
    refit = _comparison(result.refit) if result.refit else []
    table = "\n".join([_table(screening.ranking(result)), *remarks])
    return [*_verdict(result), table, *refit]


def as_text(
    result: Warned,
    warnings: bool = True,
) -> str:
    if isinstance(result, FitRecord):
        parts = _fit(result)
    elif isinstance(result, CheckRecord):
        parts = _check(result)
    elif isinstance(result, StackRecord):
        parts = [*_verdict(result), _table(facts.members(result))]
    elif isinstance(result, MarchRecord):
        tables = filter(None, (marching.channels(result), marching.stations(result)))
        parts = [*_verdict(result), *map(_table, tables)]
    elif isinstance(result, DesignRecord):
        parts = [*_verdict(result), *map(_table, designs.tables(result))]
    elif isinstance(result, ReductionRecord):
        parts = [*_verdict(result), *map(_table, budgets.tables(result))]
    elif isinstance(result, ScreeningRecord):
        parts = _screening(result)
    elif isinstance(result, ValidationRecord):
        parts = [*_verdict(result), _table(validations.scores(result))]
    elif isinstance(result, PlanRecord):
        parts = [*_verdict(result), _table(plans.sheet(result))]
    elif isinstance(result, DiscoveryRecord):
        table = [_table(discoveries.ladder(result)), *map(paragraph, discoveries.remarks(result))]
        equation = "  " + "\n    ".join(result.recommended.lines)
        parts = [
            paragraph(facts.overview(result.fit)),
            *_verdict(result),
            equation,
            "\n".join(table),
        ]
    else:
        assert isinstance(result, ComparisonRecord)
        parts = [*_verdict(result), *_comparison(result)]
    if result.is_synthetic:
        parts.insert(0, facts.SYNTHETIC)
    if warnings and result.warnings:
        parts.append("\n".join(paragraph(f"Warning {notice}") for notice in result.warnings))
    return "\n\n".join(parts)
