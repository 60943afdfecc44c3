"""One self-contained HTML page for a fit, a comparison or a stack."""

import ast
import base64
import io
from dataclasses import dataclass, field
from functools import cache

import jinja2
import matplotlib
from matplotlib import mathtext
from matplotlib.font_manager import FontProperties

from corrfit.comparison.screening.record import ScreeningRecord
from corrfit.errors import Notice
from corrfit.files import PathLike, check_writable, write_text
from corrfit.fitting.record import FitRecord
from corrfit.prediction.stack import StackRecord
from corrfit.reporting import facts, latex, plots, regional_facts, screening
from corrfit.reporting.plots import Result

_HEADINGS = {
    "collapsed": "The correlation and its bands",
    "residuals": "Residuals against each input",
    "groups": "Error by group",
    "regions": "The band in each region, on held-out groups",
    "correction": "The learned correction",
    "priors": "Prior against posterior",
    "prior_predictive": "What the priors alone allow",
    "pairs": "Coefficient pairs",
    "chains": "The sampler's chains",
}


@dataclass
class _Page:
    title: str
    overview: str
    tables: list[facts.Tabular]
    warnings: list[Notice]
    synthetic: str
    equations: list[tuple[str, str | None]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(loader=jinja2.PackageLoader("corrfit.reporting"), autoescape=True)


def _embedded(content: io.BytesIO, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content.getvalue()).decode()}"


def _typeset(name: str, tree: ast.expr, size: int) -> tuple[str, str | None]:
    sink, text = io.BytesIO(), f"{name} = {ast.unparse(tree)}"
    formula = f"${latex.symbol(name)} = {latex.expression(tree, display=True)}$"
    try:
        with matplotlib.rc_context({"svg.hashsalt": "corrfit"}):
            mathtext.math_to_image(
                formula, sink, FontProperties(size=size, math_fontfamily="stix"), format="svg"
            )
    except ValueError:  # A name in a script that the maths fonts lack.
        return text, None
    return text, _embedded(sink, "svg+xml")


def _equations(fit: FitRecord) -> list[tuple[str, str | None]]:
    return [
        _typeset(name, tree, 11 if place else 16)
        for place, (name, tree) in enumerate(facts.fitted_equations(fit))
    ]


def _each_fit(fits: list[FitRecord]) -> facts.Tabular:
    rows = [
        [
            f.name,
            facts.percent(f.error.median_ape),
            facts.percent(f.design_error.errors.median_ape) if f.design_error else "",
            "yes" if f.converged else "NO",
        ]
        for f in fits
    ]
    header = ["form", "as tabulated", "wall temperature difference, solved from q", "converged"]
    return facts.Tabular("Median error on the fitted rows, with nothing held out", header, rows)


def _page(result: Result) -> _Page:
    synthetic = facts.SYNTHETIC if result.is_synthetic else ""
    if isinstance(result, FitRecord):
        tables = [
            facts.coefficients(result),
            facts.valid_range(result),
            facts.errors(result),
        ]
        remarks = [
            *facts.level_values(result),
            *regional_facts.correction(result),
            regional_facts.scatter(result),
            *facts.amplification(result),
        ]
        if result.design_error is None:
            remarks.append(
                "There is no error in design conditions: it needs a form for h and a table with q."
            )
        return _Page(
            result.name,
            facts.overview(result),
            tables,
            result.warnings,
            synthetic,
            _equations(result),
            remarks,
        )
    if isinstance(result, ScreeningRecord):
        tables = [
            screening.ranking(result),
            *([facts.ranking(result.refit)] if result.refit else []),
        ]
        remarks = [*screening.footnotes(result), *screening.skipped(result)]
        title, verdict = f"Published correlations on {result.source}", screening.verdict(result)
        return _Page(title, verdict, tables, result.warnings, synthetic, remarks=remarks)
    if isinstance(result, StackRecord):
        tables = [facts.members(result), _each_fit(result.fits), facts.valid_range(result.fits[0])]
        return _Page(
            "Stack of forms", facts.overview(result.fits[0]), tables, result.warnings, synthetic
        )
    best = result.best
    leader = facts.coefficients(best)
    tables = [
        facts.ranking(result),
        *facts.breakdowns(result),
        _each_fit([result.fits[name] for name in result.ranking["name"]]),
        facts.Tabular(
            f"{best.name}, which scores highest. {leader.title}", leader.header, leader.rows
        ),
        facts.valid_range(best),
    ]
    remarks = [
        "The equation above is that of the form which scores highest.",
        *regional_facts.corrections(result),
    ]
    return _Page(
        f"Comparison on {best.provenance.source}",
        result.verdict,
        tables,
        result.warnings,
        synthetic,
        _equations(best),
        remarks,
    )


def _appendix(result: Result) -> list[facts.Tabular]:
    if isinstance(result, ScreeningRecord):
        forms = {name: result.scores[name].form.record for name in result.ranking["name"]}
        rows = [[name, f"{r['title']}. From {r['source']}."] for name, r in forms.items()]
        return [facts.Tabular("Sources", ["", ""], rows + [["Note", n] for n in result.notes], 2)]
    fits = (
        [result]
        if isinstance(result, FitRecord)
        else result.fits
        if isinstance(result, StackRecord)
        else list(result.fits.values())
    )
    tables = []
    for fit in fits:
        record = fit.form.record
        rows = [
            ["Form", fit.form.text],
            ["Source", record.get("source", "")],
            ["Conventions", record.get("conventions", "")],
        ]
        rows += [["Priors", facts.priors(fit)], ["Sampler", facts.sampler(fit)]]
        tables.append(facts.Tabular(fit.name, ["", ""], [row for row in rows if row[1]], 2))
    origin = fits[0].provenance
    quantities = {name: how for fit in fits for name, how in fit.provenance.quantities.items()}
    rows = [
        ["Table", facts.overview(fits[0])],
        ["Citation", origin.citation],
        *(["Note", note] for note in fits[0].notes),
    ]
    rows += [[name, how] for name, how in quantities.items()]
    rows += [
        ["Seed", str(origin.seed)],
        ["Versions", ", ".join(f"{name} {v}" for name, v in origin.versions.items())],
    ]
    return [*tables, facts.Tabular("Data", ["", ""], [row for row in rows if row[1]], 2)]


def fragment(result: Result) -> str:
    """The headline alone, for Jupyter."""
    return _templates().get_template("fragment.html").render(page=_page(result))


def write(result: Result, path: PathLike) -> None:
    check_writable(path)
    figures = []
    for kind, draw in plots.kinds(result).items():
        figure, sink = draw(result), io.BytesIO()
        figure.savefig(sink, format="png", dpi=150)
        figures.append(
            (
                _HEADINGS.get(kind, kind.capitalize()),
                draw.__doc__,
                _embedded(sink, "png"),
                int(88 * figure.get_figwidth()),
            )
        )
    page = (
        _templates()
        .get_template("report.html")
        .render(page=_page(result), figures=figures, appendix=_appendix(result))
    )
    write_text(path, page)
