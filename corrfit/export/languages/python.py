"""One module that needs only NumPy. Every value has a last axis, along which a vector lies."""

import ast
import keyword
import pprint
import unicodedata
from itertools import zip_longest
from typing import ClassVar

from sympy.printing.pycode import PythonCodePrinter

from corrfit.errors import InputError
from corrfit.export.languages.language import MATHS, Language, Verbatim, indented
from corrfit.export.program.state import SUFFIX
from corrfit.export.program.statements import OWN, Function
from corrfit.export.program.symbolic import LARGEST
from corrfit.physics.fluid_names import identify

_NUMPY = {"atan": "arctan", "min": "minimum", "max": "maximum"}
_HEAD = '''\
"""{about}
"""

import functools
import inspect
import warnings

import numpy as np

{constants}


def _for_arrays(function):
    """Lets it take numbers or arrays, and warns of a value outside its range."""

    @functools.wraps(function)
    def entry(*arguments, **keywords):
        given = inspect.signature(function).bind(*arguments, **keywords).arguments
        given = {{n: np.asarray(v, object if n in _LABELS else float) for n, v in given.items()}}
        for name in given.keys() & VALID_RANGE.keys() if "in_range" not in entry.__name__ else ():
            (low, high), value = VALID_RANGE[name], given[name]
            slack = 0.01 if low == high else 1e-6
            if np.any((value < low - slack * abs(low)) | (value > high + slack * abs(high))):
                message = f"{{name}} is outside the {whose} {{low:g}} to {{high:g}}"
                warnings.warn(message, stacklevel=2)
        shape = np.broadcast_shapes(*(value.shape for value in given.values()))
        with np.errstate(all="ignore"):
            found = function(**{{name: value[..., None] for name, value in given.items()}})
        parts = found if isinstance(found, tuple) else [found]
        parts = [np.broadcast_to(part, (*shape, 1))[..., 0].copy()[()] for part in parts]
        return tuple(parts) if isinstance(found, tuple) else parts[0]

    return entry

'''
_HELPERS = {
    "same": """\
def _same(labels, text):
    as_text = np.vectorize(lambda v: f"{v:.15g}" if isinstance(v, float) else str(v), [object])
    return as_text(labels) == text

""",
    "row": """\
def _row(table, place):
    return table[np.reshape(place, np.shape(place)[:-1]).astype(int)]

""",
}
_FROM_FLUID = '''\
def {entry}_from_fluid({arguments}):
    """As {entry}, with the properties from CoolProp."""
{lines}

'''
_LOOK_UP = """\
def _look_up(*arguments):
    from CoolProp.CoolProp import PropsSI

    def at(*own):
        return PropsSI(*own[:-1], _FLUIDS.get(own[-1], own[-1]))

    if _FLUIDS and not {*np.ravel(arguments[-1])} <= _FLUIDS.keys():
        warnings.warn(f"fluid is outside those that it is for: {[*_FLUIDS]}", stacklevel=3)
    return np.vectorize(at, [float])(*(np.asarray(own, object) for own in arguments))

"""
_KEYS = {"rho": "D", "mu": "V", "k": "L", "cp": "C"}
_STATES = {
    "l": '"Q", 0',
    "v": '"Q", 1',
    "b": '"T", {T_b}',
    "w": '"T", {T_w}',
    "f": '"T", ({T_b} + {T_w}) / 2',
}
_AT = '_look_up("{}", "P", {{P}}, {}, {{fluid}})'.format
# How CoolProp gives each property.
_LOOK_UPS = {f"{p}_{s}": _AT(key, at) for p, key in _KEYS.items() for s, at in _STATES.items()} | {
    "sigma": _AT("I", _STATES["l"]),
    "T_sat": _AT("T", _STATES["l"]),
    "h_fg": f"{_AT('H', _STATES['v'])} - {_AT('H', _STATES['l'])}",
    "P_crit": '_look_up("Pcrit", {fluid})',
    "T_critical": '_look_up("Tcrit", {fluid})',
    "M": '_look_up("M", {fluid})',
}


def _in_coolprop(name: str) -> str:
    try:
        fluid = identify(name)
    except InputError:
        return name
    parts = zip_longest(fluid.components.split("&"), fluid.fractions)
    whole = "&".join(part if share is None else f"{part}[{share!r}]" for part, share in parts)
    return whole if fluid.backend == "HEOS" else f"{fluid.backend}::{whole}"


class _Printer(Verbatim, PythonCodePrinter):
    pass


class Python(Language):
    printer, comment, continuation, loops, helpers = _Printer(), "#", " \\", False, _HELPERS
    reserved: ClassVar = {*keyword.kwlist, "np", "range", "float", "ValueError", "PropsSI"}
    reserved |= {"COEFFICIENTS", "COVARIANCE", "LEVEL", "SCATTER", "UNITS", "VALID_RANGE", "DRAWS"}
    templates: ClassVar = {
        **{
            f: f"np.{_NUMPY.get(f, f)}({', '.join(['{}'] * (1 + (f in ('min', 'max'))))})"
            for f in MATHS
        },
        "where": "np.where({}, {}, {})",
        "same": "_same({}, {})",
        "row": "_row({}, {})",
        "at": "{}[0][np.asarray({}, np.intp)]",
        "times": "({} @ {})",
        "least": "np.min({}, axis=-1, keepdims=True)",
        "total": "np.sum({}, axis=-1, keepdims=True)",
        "quantile": 'np.quantile({}, {}, axis=-1, keepdims=True, method="hazen")',
    }

    def taken_names(self) -> set[str]:
        return self.reserved

    def name(self, name: str) -> str:
        return "_" + name.removeprefix(OWN) if name in self.program.tables else super().name(name)

    def spelt(self, name: str) -> str:
        """Leading underscores are the module's own."""
        letters = (
            c if f"x{c}".isidentifier() else "_" for c in unicodedata.normalize("NFKC", name)
        )
        found = "".join(letters)
        found = found if found.isidentifier() and found[0] != "_" else f"x_{found}"
        if name in self.portable.label_columns and (found != name or name in self.reserved):
            return f"label_{self.portable.label_columns.index(name)}"
        return found

    def title(self, function: Function) -> str:
        return "_" * (not function.about) + function.name

    def text(self, value: str) -> str:
        escaped = value.encode("unicode_escape").decode().replace('"', '\\"')
        return f'"{escaped}"'

    def equals(self, target: str, value: str) -> str:
        return f"{target} = {value}"

    def loop(self, index: str, count: int) -> list[str]:
        return [f"for _ in range({count}):"]

    def requirement(self, test: str, message: str) -> list[str]:
        return [f"if not np.all({test}):", f"    raise ValueError({self.text(message)})"]

    def call(self, targets: list[str], function: Function, arguments: list[ast.expr]) -> str:
        return f"{', '.join(targets)} = {self.called(function, arguments)}"

    def definition(self, function: Function, body: list[str]) -> list[str]:
        results = ", ".join(map(self.name, function.results)) + " > 0" * function.is_test
        about = [self.text(function.about)] * bool(function.about)
        head = ["@_for_arrays"] * bool(about) + [f"def {self.signature(function)}:"]
        return [*head, *indented([*about, *body, f"return {results}"]), ""]

    def _from_fluid(self, function: Function) -> tuple[str, str]:
        """Its signature and its source, or nothing if it takes no property."""
        kept = {*self.portable.own_columns, *["T_sat"] * self.portable.has_glide}
        found = {n: _LOOK_UPS[n] for n in function.arguments if n in _LOOK_UPS and n not in kept}
        states = [
            n for n in ("P", "T_b", "T_w") if any(f"{{{n}}}" in own for own in found.values())
        ]
        if not found:
            return "", ""
        given = ["fluid", *(n for n in function.arguments if n not in found), *states]
        names, entry = {n: self.name(n) for n in given}, function.name.removesuffix(SUFFIX)
        lines = [f"{self.name(n)} = {own.format_map(names)}" for n, own in found.items()]
        lines = indented([*lines, f"return {self.signature(function)}"])
        source = _FROM_FLUID.format(
            entry=entry,
            arguments=(listed := ", ".join(names.values())),
            lines="\n".join(part for line in lines for part in self.broken(line)),
        )
        return (
            f"{entry}_from_fluid({listed}): As {entry}, with the properties from CoolProp.",
            source,
        )

    def _constants(self) -> dict[str, object]:
        portable = self.portable
        found: dict[str, object] = {
            "UNITS": {
                name: portable.unit(name) for name in [portable.form.response, *portable.inputs]
            },
            "VALID_RANGE": {
                self.name(name): tuple(min(max(float(end), -LARGEST), LARGEST) for end in ends)
                for name, ends in portable.limits.items()
            },
            "_FLUIDS": {name: _in_coolprop(name) for name in portable.fluids},
            "_LABELS": sorted(self.name(name) for name in self.program.labels),
        }
        if portable.has_band:
            found |= {
                "COEFFICIENTS": portable.values,
                "COVARIANCE": portable.band.covariance.tolist(),
            }
            found |= {"LEVEL": portable.band.level, "SCATTER": portable.band.scatter}
        return found

    def source(self) -> str:
        functions, names = self.definitions(), self.program.functions
        fullest = (
            names.get(n + SUFFIX) or names.get(n)
            for n in ("predict", "band", "curve_band", "in_range")
        )
        from_fluid = [own for own in map(self._from_fluid, filter(None, fullest)) if own[0]]
        constants = [
            f"{name} = {pprint.pformat(value, width=96, compact=True, sort_dicts=False)}"
            for name, value in self._constants().items()
        ]
        constants += ["COVARIANCE = np.array(COVARIANCE)"] * self.portable.has_band
        tables = self.tables("{name} = np.array([", "]).reshape{shape}")
        about = "\n".join(self.about([line for line, _ in from_fluid]))
        head = _HEAD.format(
            # Users' text must not be able to close the docstring.
            about=about.replace("\\", "\\\\").replace('"', '\\"'),
            constants="\n".join(constants),
            whose="fitted" if self.portable.has_band else "published",
        )
        sources = [source for _, source in from_fluid] + [_LOOK_UP] * bool(from_fluid)
        return "\n".join([head, *functions, *sources, *self.used_helpers(), *tables, ""])
