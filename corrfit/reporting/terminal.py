"""Results as plain text."""

import ast
import io
import shutil
import textwrap

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from corrfit.comparison.record import ComparisonRecord
from corrfit.comparison.screening.record import ScreeningRecord
from corrfit.fitting.record import CheckRecord, FitRecord
from corrfit.prediction.design.record import MarchRecord
from corrfit.prediction.stack import StackRecord
from corrfit.reporting import facts, marching, regional_facts, screening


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


def paragraph(text: str) -> str:
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    return textwrap.fill(
        text, width, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )


def _fit(fit: FitRecord) -> list[str]:
    equations = [f"{name} = {ast.unparse(tree)}" for name, tree in facts.fitted_equations(fit)]
    names = (
        f"\nCoefficients: {', '.join(fit.form.coefficients) or 'none'}" if fit.form.is_typed else ""
    )
    return [
        f"{fit.name}{names}\n{paragraph(facts.overview(fit))}",
        "\n    ".join(
            [
                "  " + equations[0].replace(" ** ", "^"),
                *(e.replace(" ** ", "^") for e in equations[1:]),
                *facts.level_values(fit),
            ]
        ),
        *map(paragraph, regional_facts.correction(fit)),
        f"{_table(facts.coefficients(fit))}\n{paragraph(regional_facts.scatter(fit))}",
        "\n".join([_table(facts.errors(fit)), *facts.amplification(fit)]),
        f"{paragraph('Priors: ' + facts.priors(fit))}\n{paragraph(facts.sampler(fit))}",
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
    remarks = [*regional_facts.corrections(comparison), *failures, comparison.verdict]
    return [*map(_table, tables), *map(paragraph, remarks)]


def _screening(result: ScreeningRecord) -> list[str]:
    remarks = map(paragraph, screening.footnotes(result) + screening.skipped(result))
    refit = _comparison(result.refit) if result.refit else []
    table = "\n".join([_table(screening.ranking(result)), *remarks])
    return [table, *refit, paragraph(screening.verdict(result))]


def as_text(
    result: FitRecord
    | StackRecord
    | ComparisonRecord
    | CheckRecord
    | ScreeningRecord
    | MarchRecord,
    warnings: bool = True,
) -> str:
    if isinstance(result, FitRecord):
        parts = _fit(result)
    elif isinstance(result, CheckRecord):
        parts = _check(result)
    elif isinstance(result, StackRecord):
        parts = [_table(facts.members(result))]
    elif isinstance(result, MarchRecord):
        parts = [_table(t) for t in (marching.stations(result), marching.channels(result)) if t]
    elif isinstance(result, ScreeningRecord):
        parts = _screening(result)
    else:
        parts = _comparison(result)
    if any(notice.code == "synthetic" for notice in result.warnings):
        parts.insert(0, facts.SYNTHETIC)
    if warnings and result.warnings:
        parts.append("\n".join(paragraph(f"Warning {notice}") for notice in result.warnings))
    return "\n\n".join(parts)
