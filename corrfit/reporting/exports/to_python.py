"""A standalone module that needs only NumPy."""

import ast
import keyword
import pprint
import textwrap
from functools import reduce

from corrfit.files import PathLike, write_text
from corrfit.models import expression as ex
from corrfit.physics.quantities import with_unit
from corrfit.prediction.members import FittedMember
from corrfit.reporting import facts
from corrfit.reporting.exports.portable import ERROR, STEP, Portable

_NUMPY = {"ln": "log", "atan": "arctan", "min": "minimum", "max": "maximum"}
_TAKEN = {"np", "range", "float", "COEFFICIENTS", "DRAWS"}
MODULE = '''\
"""{about}
"""

import warnings

import numpy as np

UNITS = {units}
VALID_RANGE = {valid_range}
COEFFICIENTS = {coefficients}
# Of the coefficients, in the order above.
COVARIANCE = np.array({covariance})
LEVEL = {level!r}
# Errors are additive on this scale.
_to_scale, _from_scale = {scales}


def _equation(_c, {arguments}):
{body}
{by_label}

def _checked(inputs):
    for name, (low, high) in VALID_RANGE.items():
        inputs[name] = value = np.asarray(inputs[name], dtype=float)
        if np.any((value < low - 1e-6 * abs(low)) | (value > high + 1e-6 * abs(high))):
            warnings.warn(f"{{name}} is outside the fitted {{low:g}} to {{high:g}}", stacklevel=3)
    return inputs


def predict({arguments}):
    """The median of {response}. Inputs are in SI, as numbers or arrays."""
    return _median(_checked({as_dict}))


def band({arguments}):
    """The lower and upper ends of the band for a new measurement."""
    return _band(_checked({as_dict}), scatter=True)


def curve_band({arguments}):
    """The lower and upper ends of the band for the correlation itself."""
    return _band(_checked({as_dict}), scatter=False)


{method}'''
BY_LABEL = """

def _by_label(coefficients, name, labels):
    keys = {key[len(name) + 1 : -1]: key for key in coefficients if key.startswith(name + "[")}
    texts = np.vectorize(lambda v: f"{v:.15g}" if isinstance(v, float) else str(v))(labels)
    if not set(texts.flat) <= set(keys):
        raise ValueError(f"{name} was fitted for {list(keys)}; for others use corrfit predict")
    return np.select([texts == text for text in keys], [coefficients[k] for k in keys.values()])
"""
FROM_EQUATION = """\
SCATTER, BAND_FACTOR, CURVE_FACTOR = {0.scatter!r}, {0.band_factor!r}, {0.curve_factor!r}


def _median(inputs):
    return _equation(COEFFICIENTS, **inputs)


def _band(inputs, scatter):
    centre, slopes = _to_scale(_median(inputs)), []
    for place, (name, value) in enumerate(COEFFICIENTS.items()):
        step = {step!r} * max(abs(value), COVARIANCE[place, place] ** 0.5)
        moved = _equation({{**COEFFICIENTS, name: value + step}}, **inputs)
        slopes.append((_to_scale(moved) - centre) / step)
    pairs = np.ndindex(len(slopes), len(slopes))
    variance = abs(sum(slopes[i] * COVARIANCE[i, j] * slopes[j] for i, j in pairs))
    reach = (BAND_FACTOR if scatter else CURVE_FACTOR) * np.sqrt(variance + scatter * SCATTER**2)
    return _from_scale(centre - reach), _from_scale(centre + reach)
"""
FROM_DRAWS = """\
def _curves(inputs):
    return _equation(DRAWS, **{{name: np.asarray(v)[..., None] for name, v in inputs.items()}})


def _median(inputs):
    return np.median(_curves(inputs), axis=-1)


def _band(inputs, scatter):
    draws = _from_scale(_to_scale(_curves(inputs)) + scatter * DRAWS[{error!r}])
    return tuple(np.quantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=-1, method="hazen"))


DRAWS = {draws}
DRAWS = {{name: np.array(values) for name, values in DRAWS.items()}}
"""


def _name(name: str) -> str:
    return f"{name}_" if name in _TAKEN else name


def _for_numpy(node: ast.expr) -> ast.expr:
    if isinstance(node, ast.Name):
        return ast.Name("np.pi" if node.id == "pi" else _name(node.id))
    parts = [_for_numpy(child) for child in ex.children(node)]
    if (function := ex.called(node)) is None:
        return ex.with_children(node, parts)
    head = f"np.{_NUMPY.get(function, function)}"
    return (
        reduce(lambda a, b: ex.call(head, a, b), parts)
        if function in ("min", "max")
        else ex.call(head, *parts)
    )


def _body(portable: Portable, labels: dict[str, str]) -> str:
    form, lines = portable.form, []
    for name in form.coefficients:
        if own := portable.fit.posterior.levels.get(name):
            lines.append(f"{_name(name)} = _by_label(_c, {name!r}, {labels[own.column]})")
        else:
            lines.append(f"{_name(name)} = _c[{name!r}]")
    for name, term in form.terms.items():
        assignment = f"{_name(name)} = {ast.unparse(_for_numpy(term))}"
        if name in form.implicit:
            lines += [
                f"{_name(name)} = {form.implicit[name]!r}",
                f"for _ in range({ex.FIXED_POINT_STEPS}):",
                f"    {assignment}",
            ]
        else:
            lines.append(assignment)
    return textwrap.indent(
        "\n".join([*lines, f"return {ast.unparse(_for_numpy(form.equation))}"]), "    "
    )


def _docstring(portable: Portable, example: str) -> str:
    fit, form = portable.fit, portable.form
    inputs = [
        f"  {with_unit(n, facts.unit(fit, n))}  {facts.meaning(fit, n)}".rstrip()
        for n in form.inputs
    ]
    inputs += [f"  {own.column}  one of {own.labels}" for own in fit.posterior.levels.values()]
    lines = [
        f"{fit.form.name}, refitted by corrfit.",
        "",
        f"  {form.text}",
        "",
        "Inputs:",
        *inputs,
        "",
        f"Example: {example}",
        "",
    ]
    lines += [
        textwrap.fill(remark, 96, subsequent_indent="  ")
        for remark in portable.remarks(with_draws=bool(portable.draws))
    ]
    text = "".join(c if c.isprintable() or c == "\n" else " " for c in "\n".join(lines))
    # Users' text must not be able to close the docstring.
    return text.replace("\\", "\\\\").replace('"', '\\"')


def write(portable: Portable, path: PathLike) -> bool:
    fit, form, on_logs = portable.fit, portable.form, portable.fit.curve.on_logs
    labels = {
        c: _name(c)
        if c.isidentifier() and not keyword.iskeyword(c) and c not in form.inputs
        else f"label_{i}"
        for i, c in enumerate(portable.label_columns)
    }
    arguments = [*map(_name, form.inputs), *labels.values()]
    first, draws = fit.data.iloc[0], portable.draws
    example = [f"{_name(n)}={first[n]:.6g}" for n in form.inputs] + [
        f"{a}={str(first[c])!r}" for c, a in labels.items()
    ]

    def literal(value: object) -> str:
        return pprint.pformat(value, width=96, compact=True, sort_dicts=False)

    limits = {
        _name(n): tuple(min(float(end), 1e308) for end in FittedMember(fit).region.limits[n])
        for n in form.inputs
    }
    source = MODULE.format(
        about=_docstring(portable, f"predict({', '.join(example)})"),
        units=literal({name: facts.unit(fit, name) for name in [form.response, *form.inputs]}),
        valid_range=literal(limits),
        coefficients=literal(portable.values),
        covariance=literal(portable.covariance.tolist()),
        level=fit.level,
        arguments=", ".join(arguments),
        as_dict="{" + ", ".join(f"{name!r}: {name}" for name in arguments) + "}",
        body=_body(portable, labels),
        scales="np.log, np.exp" if on_logs else "np.asarray, np.asarray",
        by_label=(BY_LABEL if labels else ""),
        method=FROM_DRAWS.format(draws=literal(draws), error=ERROR)
        if draws
        else FROM_EQUATION.format(portable, step=STEP),
        response=form.response,
    )
    write_text(path, source)
    return bool(draws)
