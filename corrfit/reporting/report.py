"""One self-contained HTML page for a fit, a comparison or a stack."""

import ast
import base64
import io
from dataclasses import dataclass, field, replace
from functools import cache, wraps
from typing import Any

import jinja2
import matplotlib
from matplotlib import mathtext
from matplotlib.font_manager import FontProperties

from corrfit.comparison.record import ComparisonRecord
from corrfit.comparison.screening.record import ScreeningRecord
from corrfit.comparison.validation.record import ValidationRecord
from corrfit.discovery.record import DiscoveryRecord
from corrfit.files import PathLike, check_writable, write_text
from corrfit.prediction.stack import StackRecord
from corrfit.reporting import facts, glossary, latex, plots, regional_facts, verdict
from corrfit.reporting.plots import Result
from corrfit.reporting.summaries import budgets, discoveries, screening, validations
from corrfit.uncertainty.record import FitRecord

_HEADINGS = {
    "parity": "Predicted against measured",
    "trend": "The trend, beside published correlations",
    "collapsed": "The correlation and its bands",
    "residuals": "Errors against each input",
    "groups": "Errors by group",
    "regions": "The band in each region, on held-out groups",
    "correction": "The learned correction",
    "calibration": "Are the bands as wide as they should be?",
    "priors": "What the data changed",
    "prior_predictive": "What the priors alone allow",
    "pairs": "Coefficient pairs",
    "errors": "Errors by run, and against each input",
    "ladder": "Error against size",
    "chains": "The sampler's chains",
}
# The plots that belong with the statistics at the end.
_STATISTICAL = ("prior_predictive", "calibration", "priors", "pairs", "chains")


@dataclass
class _Page:
    title: str
    overview: str
    tables: list[facts.Tabular]
    equations: list[tuple[str, str | None]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    terms: dict[str, str] = field(default_factory=dict)
    # The plots that stand under the verdict, before the tables.
    leading: tuple[str, ...] = ("trend", "parity", "collapsed", "weights")


@dataclass(frozen=True)
class Illustration:
    """A plot as a page shows it."""

    heading: str
    caption: str
    png: bytes
    inches: float

    @classmethod
    def of(cls, result: Result, kind: str, draw: plots.Plot) -> "Illustration":
        figure, sink = draw(result), io.BytesIO()
        figure.savefig(sink, format="png", dpi=130)
        heading, caption = _HEADINGS.get(kind, kind.capitalize()), (draw.__doc__ or "").split()
        return cls(heading, " ".join(caption), sink.getvalue(), figure.get_figwidth())

    @property
    def source(self) -> str:
        return _embedded(self.png, "png")


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(loader=jinja2.PackageLoader("corrfit.reporting"), autoescape=True)


def render(template: str, **content: Any) -> str:
    return _templates().get_template(template).render(**content)


def _embedded(content: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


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
    return text, _embedded(sink.getvalue(), "svg+xml")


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


def _fit_page(fit: FitRecord) -> _Page:
    tables = [
        facts.coefficients(fit),
        *facts.moved(fit),
        *budgets.of_sensors(fit),
        facts.valid_range(fit),
        facts.errors(fit),
    ]
    remarks = [
        *facts.digits(fit),
        *facts.level_values(fit),
        *regional_facts.correction(fit),
        regional_facts.scatter(fit),
        *facts.amplification(fit),
        *facts.why_not_solved(fit),
    ]
    terms = glossary.of_fit(fit)
    return _Page(fit.name, facts.overview(fit), tables, _equations(fit), remarks, terms)


def _screening_page(result: ScreeningRecord) -> _Page:
    refits = [facts.ranking(result.refit)] if result.refit else []
    return _Page(
        f"Published correlations on {result.source}",
        "",
        [screening.ranking(result), *refits],
        remarks=[*screening.footnotes(result), *screening.skipped(result)],
        terms=glossary.OF_COMPARISON if refits else {},
        leading=(),
    )


def _comparison_page(result: ComparisonRecord) -> _Page:
    best = result.best
    leader = facts.coefficients(best)
    tables = [
        facts.ranking(result),
        *facts.breakdowns(result),
        _each_fit([result.fits[name] for name in result.ranking["name"]]),
        replace(leader, title=f"{best.name}, which scores highest. {leader.title}"),
        facts.valid_range(best),
    ]
    remarks = [
        f"The equation is that of {best.name}, which scores highest.",
        *facts.digits(best),
        *(regional_facts.correction(best) if best.residual.correction else []),
        *regional_facts.corrections(result),
    ]
    title, terms = f"Comparison on {best.provenance.source}", glossary.of_fit(best)
    return _Page(
        title,
        facts.overview(best),
        tables,
        _equations(best),
        remarks,
        glossary.OF_COMPARISON | terms,
    )


def _discovery_page(result: DiscoveryRecord) -> _Page:
    fit, rows = result.fit, [[rung.form.name, "; ".join(rung.lines)] for rung in result.rungs]
    equations = facts.Tabular("Every equation of the ladder", ["", ""], rows, 2)
    return _Page(
        f"A search of {fit.provenance.source}",
        facts.overview(fit),
        [discoveries.ladder(result), facts.valid_range(fit), equations],
        _equations(fit),
        discoveries.remarks(result),
        leading=("ladder", "parity"),
    )


def _page(result: Result) -> _Page:
    if isinstance(result, FitRecord):
        return _fit_page(result)
    if isinstance(result, ScreeningRecord):
        return _screening_page(result)
    if isinstance(result, ComparisonRecord):
        return _comparison_page(result)
    if isinstance(result, ValidationRecord):
        title, tables = f"{result.source} against {result.name}", [validations.scores(result)]
        return _Page(title, "", tables, leading=("parity", "errors"))
    if isinstance(result, DiscoveryRecord):
        return _discovery_page(result)
    first = result.fits[0]
    tables = [facts.members(result), _each_fit(result.fits), facts.valid_range(first)]
    return _Page("Stack of forms", facts.overview(first), tables, terms=glossary.of_fit(first))


def _content(result: Result) -> dict[str, Any]:
    synthetic = facts.SYNTHETIC if result.is_synthetic else ""
    return {"page": _page(result), "verdict": verdict.of(result), "synthetic": synthetic}


def _appendix(result: Result) -> list[facts.Tabular]:
    if isinstance(result, ScreeningRecord):
        forms = {name: result.scores[name].form.record for name in result.ranking["name"]}
        rows = [
            [name, f"{r.get('title', 'A fit')}. From {r.get('source', 'its file')}."]
            for name, r in forms.items()
        ]
        return [facts.Tabular("Sources", ["", ""], rows + [["Note", n] for n in result.notes], 2)]
    if isinstance(result, ValidationRecord):
        return [facts.Tabular("Data", ["", ""], [["Note", note] for note in result.notes], 2)]
    result = result.fit if isinstance(result, DiscoveryRecord) else result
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
    """Without the plots and the appendix, for Jupyter."""
    return render("fragment.html", **_content(result))


def write(result: Result, path: PathLike, **of_trend: Any) -> dict[str, Illustration]:
    """Returns the plots that it drew, by kind."""
    check_writable(path, "a report")
    kinds = plots.kinds(result)
    if of_trend:
        kinds["trend"] = wraps(plots.trend)(lambda own: plots.plot(own, "trend", **of_trend))
    drawn = {kind: Illustration.of(result, kind, draw) for kind, draw in kinds.items()}
    content, rest = _content(result), dict(drawn)
    leading = [rest.pop(kind) for kind in content["page"].leading if kind in rest]
    statistical = [rest.pop(kind) for kind in _STATISTICAL if kind in rest]
    page = render(
        "report.html",
        **content,
        leading=leading,
        checks=list(rest.values()),
        statistical=statistical,
        appendix=_appendix(result),
    )
    write_text(path, page)
    return drawn
