"""What a paper says of a correlation, as a LaTeX fragment that needs no package."""

import ast
import re
import textwrap

import numpy as np

from corrfit.export.portable import Fitted, Portable
from corrfit.export.program.equation import traced
from corrfit.export.program.state import definitions
from corrfit.export.program.statements import named
from corrfit.files import PathLike, write_text
from corrfit.models import expression as ex
from corrfit.physics.quantities import QUANTITIES, unit_of
from corrfit.physics.units import in_handy_unit
from corrfit.reporting import facts, latex
from corrfit.reporting.line_breaks import broken


def _in_maths(formula: str) -> str:
    return re.sub(r"[^\x00-\x7f]", lambda found: rf"\mbox{{{latex.escape(found[0])}}}", formula)


def _symbol(name: str) -> str:
    is_name = name.replace(".", "_").isidentifier()
    return f"${_in_maths(latex.symbol(name))}$" if is_name else latex.escape(name)


def _equations(equations: list[tuple[str, ast.expr]], is_numbered: bool = True) -> list[str]:
    lines = []
    for place, (formula, *more) in enumerate(broken(equations)):
        if more:
            rows = " \\\\[2ex]\n".join(rf"\displaystyle {row}" for row in (formula, *more))
            formula = f"\\begin{{array}}{{l}}\n{rows}\n\\end{{array}}"
        formula = _in_maths(formula)
        lines += (
            [rf"\[ {formula} \]"]
            if place or not is_numbered
            else [r"\begin{equation}", formula, r"\end{equation}"]
        )
    return lines


def _band(portable: Fitted) -> str:
    fit, band = portable.fit, portable.band
    low, high = fit.curve.from_scale(band.typical_reach * np.array([-1, 1]))
    reach = f"within ±{high:.3g} {latex.unit(fit.curve.unit)} of"
    if fit.curve.on_logs:
        reach = f"between {low:.2f} and {high:.2f} times"
    return (
        f"A new measurement is expected, with {fit.level * 100:g}% probability, to lie typically "
        f"{reach} the prediction; the band widens towards the edges of the data."
    )


def _method(portable: Fitted) -> list[str]:
    fit, whole = portable.fit, portable.summed or portable.fit
    runs = f" in {whole.data[whole.group].nunique()} groups" if whole.group else ""
    points = "synthetic points" if fit.is_synthetic else "measurements"
    error, design = whole.error, None if fit.form.relation else whole.design_error
    solved = ", for which the equation is solved with the heat balance," * bool(fit.form.relation)
    sentences = [
        f"The coefficients were fitted to {whole.rows:,} {points}{runs} by Bayesian inference "
        f"(corrfit {fit.provenance.versions.get('corrfit', '')}).",
        f"The errors in {whole.response}{solved} were taken as {fit.curve.errors.description}.",
        "A jackknife over groups allows for the errors that a group's points share." * bool(runs),
        "A search chose the form on the same data, which flatters the next figures."
        * ("chosen_on" in fit.form.record),
        f"On these data the mean absolute error is {facts.percent(error.mape)}, with "
        f"{error.within_20:.0%} of the points within ±20% and {error.within_30:.0%} within ±30%.",
        f"With the wall temperature unknown, that of {design.quantity} is "
        f"{facts.percent(design.errors.mape)}."
        if design
        else "",
        _band(portable),
        portable.direction,
    ]
    names = {whole.response, "T_b", "T_sat", "dT", "dT_sat", "dT_cond"}

    def word(text: str) -> str:
        name = text.rstrip(".,")
        return _symbol(name) + text[len(name) :] if name in names else latex.escape(text)

    return [" ".join(map(word, own.split())) for own in sentences if own]


def _coefficients(portable: Fitted) -> list[str]:
    if not portable.values:
        return []
    summary, rows = portable.fit.summary(), []
    for key, value in portable.values.items():
        name, _, label = key.partition("[")
        role = latex.escape(portable.form.coefficients[name].meaning)
        role = f"{_symbol(name)} ({latex.escape(label[:-1])})" if label else role or _symbol(name)
        ends = (latex.number(float(own)) for own in facts.estimates(summary.loc[key])[1:])
        rows.append([role, *(f"${own}$" for own in (latex.number(value), *ends))])
    title = (
        f"The fitted coefficients, with {portable.fit.level * 100:g}% intervals. They are "
        "correlated, so use the values as a set."
    )
    form, lines = portable.form, latex.table(title, ["", "value", "lower", "upper"], rows, 1)
    if all(own.meaning for own in form.coefficients.values()):
        return lines
    symbolic = [(form.written.response, form.equation), *reversed(form.terms.items())]
    return ["In the symbols of the table of coefficients,", *_equations(symbolic, False), *lines]


def _nomenclature(portable: Portable) -> list[str]:
    equations, form = dict(portable.equations), portable.form
    names = [form.response, form.written.response]
    names += [n for tree in equations.values() for n in ex.names(tree) if n not in equations]
    rules = definitions(portable, [n for n in names if n in QUANTITIES and not unit_of(n)])
    names += [*portable.limits, *rules, *(n for rule in rules.values() for n in rule.inputs)]
    rows = []
    for name in dict.fromkeys(names):
        is_plain = portable.meaning(name) == facts.meaning(portable.form, name) != ""
        words = (is_plain and facts.words(name)) or portable.meaning(name)
        meaning, unit = latex.escape(words or "as in the data"), latex.unit(portable.unit(name))
        if own := portable.levels.get(name):
            meaning, unit = latex.escape(f"a coefficient for each {own.column}"), ""
        elif rule := rules.get(name):
            formula = traced(rule, {n: named(n) for n in rule.inputs}).tree
            meaning += rf", $\displaystyle {latex.expression(formula)}$ \smallskip"
        rows.append([_symbol(name), meaning, latex.escape(unit) or "--"])
    header = ["", "meaning", "unit"]
    return latex.table("Nomenclature. The equations take these units.", header, rows, 3, wrapped=1)


def _range(portable: Portable) -> list[str]:
    rows, stated = [], portable.fit.provenance.units if isinstance(portable, Fitted) else {}
    for name, ends in portable.limits.items():
        unit, shown = in_handy_unit(name, portable.unit(name), ends, stated)
        numbers = (rf"${latex.number(v, 4)}$" if np.isfinite(v) else "" for v in shown)
        rows.append([_symbol(name), latex.escape(latex.unit(unit)) or "--", *numbers])
    notes = [f"Fluids: {', '.join(portable.fluids)}."] * bool(portable.fluids)
    if not rows:
        return [*map(latex.escape, notes)]
    title = "Valid range: that of the data" if portable.has_band else "Valid range, as published"
    return latex.table(title, ["", "unit", "from", "to"], rows, 2, notes)


def write(portable: Portable, path: PathLike) -> bool:
    remarks = [f"{portable.title}.", *portable.remarks(with_band=False)]
    advice = (textwrap.wrap(own, 96, subsequent_indent="  ") for own in remarks)
    lines = [f"% {line}".encode("ascii", "replace").decode() for own in advice for line in own]
    lines += [rf"\textbf{{{facts.SYNTHETIC}.}}"] * portable.is_synthetic + _equations(
        portable.equations
    )
    if isinstance(portable, Fitted):
        lines += [
            *_method(portable),
            *map(latex.escape, portable.sources),
            "",
            *_coefficients(portable),
        ]
    else:
        lines += [*map(latex.escape, portable.sources), ""]
    write_text(path, "\n".join([*lines, *_nomenclature(portable), *_range(portable)]))
    return False
