"""Engineers' spellings of units, and their conversion to SI.

A spelling is accepted, whatever its case, if it has one meaning in this field. Otherwise it is an
error that says what to write. Pint supplies the dimensions and factors.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from corrfit.errors import InputError
from corrfit.physics import unit_syntax
from corrfit.physics.quantities import QUANTITIES
from corrfit.physics.unit_syntax import Factors
from corrfit.physics.unit_words import (
    ONLY_IN_CONTEXT,
    QUESTIONS,
    STANDARD_STATE,
    STANDARD_VOLUMES,
    WORDS,
)

ATMOSPHERE = 101_325.0
GRAVITY = 9.80665
NO_UNIT = {"", "-", "--", "–", "—", "−", "1", "none", "n/a", "dimensionless", "unitless"}
_GAUGE = re.compile(
    r"(psi|m?bar|[hkm]?Pa|atm?|k(?:gf?|p)/cm\^?2|lbf?/in\^?2|[cm]?m ?(?:Hg|H2O|WS)|in ?(?:Hg|H2O))"
    r"[ _-]?(?:[gü]|\([egü]\)|\(?(?:gau?ge|rel)\.?\)?)",
    re.IGNORECASE,
)
_AT_STANDARD_STATE = re.compile(r"(?i)^(std\.?|standard|normal) | \(?([sn]tp|i\. ?n\.|normal)\)?$")
# In a pressure, these stand for their weight.
_AS_FORCE = {"kg": "kgf", "lb": "lbf", "lbs": "lbf"}
_ABSOLUTE = re.compile(r"(?<=[a-z2])[ _-]?(\(a\)|\(?abs\.?\)?|absolute)$", re.IGNORECASE)
_DELTA = re.compile(r"^(?:delta[ _]?|Δ ?)(?=deg|°|[CFK]$)")
# The SI unit that engineers write for each kind of symbol.
_USUAL_SI = [
    "m",
    "kg",
    "s",
    "K",
    "mol",
    "Pa",
    "W",
    "J",
    "N",
    "V",
    "A",
    "ohm",
    "Hz",
    "m3",
    "Pa s",
    "m2/s",
    "m3/s",
    "m/s",
]
_COMPOUND_SI = ("W/m2", "W/m2/K", "W/m/K", "W/K", "W/m", "J/kg", "J/kg/K", "Pa/m", "K/W", "m2 K/W")
_ANGLES = {"radian": "rad", "degree": "rad", "revolutions_per_minute": "rad/s"}
_PREFIXES = {
    "Pa": {"MPa": 1e6, "kPa": 1e3},
    "W/m2": {"MW/m2": 1e6, "kW/m2": 1e3},
    "m": {"m": 1.0, "mm": 1e-3, "um": 1e-6},
}


@dataclass(frozen=True)
class Conversion:
    """`SI = scale * value + offset`, in `unit`."""

    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    gauge: bool = False

    @property
    def changes_values(self) -> bool:
        return abs(self.scale - 1) > 1e-12 or self.offset != 0


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _tidy(text: str) -> str:
    text = _ABSOLUTE.sub("", unit_syntax.normalised(text))
    return "" if text.casefold() in NO_UNIT else text


def _is_spelt_out(word: str) -> bool:
    """A whole name such as `kilopascal` has one meaning, though it is not among the symbols."""
    if len(word) < 5:
        return False
    import pint

    try:
        return _registry().get_name(word) in (
            word,
            word.removesuffix("s"),
            word.replace("tre", "ter"),
        )
    except pint.PintError:
        return False


def _question(written: Factors) -> str | None:
    for word, power in written:
        for pattern, question in QUESTIONS:
            if pattern.fullmatch(word) or pattern.fullmatch(f"{word}{abs(power):g}"):
                return question
    return None


def _readings(text: str, target: str | None, any_case: bool) -> list[Factors]:
    try:
        written = unit_syntax.factors(text)
    except ValueError:
        return []
    if target == "W" and text.casefold() in ("ton", "tons"):
        return [[("TR", 1)]]
    if question := _question(written):
        raise InputError(f"'{text}' {question}")
    if text == "mPa":
        raise InputError("'mPa' is more often a slip for MPa than millipascals. Write MPa or Pa")
    if any_case and target is None and text in ONLY_IN_CONTEXT:
        return []
    symbols = [(word, power) for word, power in written if word in WORDS or not _is_spelt_out(word)]
    spelt_out = [factor for factor in written if factor not in symbols]
    if spelt_out and any_case:
        return []
    return [reading + spelt_out for reading in unit_syntax.readings(symbols, "/" in text, any_case)]


def _pint(reading: Factors, difference: bool = False) -> Any:
    is_absolute = len(reading) == 1 and reading[0][1] == 1 and not difference
    unit = _registry().Unit("")
    for symbol, power in reading:
        name = WORDS.get(symbol, symbol)
        if name.startswith(("degC", "degF", "degree_C", "degree_F")) and not is_absolute:
            name = f"delta_{name}"
        unit *= _registry().parse_units(name) ** power
    return unit


def _si_reading(text: str) -> Factors:
    """For a unit that corrfit itself wrote."""
    return _readings(text, text, any_case=False)[0] if text else []


@cache
def _si_by_dimension() -> dict[Any, str]:
    return {_pint(_si_reading(text)).dimensionality: text for text in _USUAL_SI}


def _in_si(reading: Factors) -> str:
    """The same unit with each symbol replaced by its SI one, so that kW/cm2 becomes W/m2."""
    powers: dict[str, float] = defaultdict(float)
    for symbol, power in reading:
        unit = _pint([(symbol, 1)])
        usual = _ANGLES.get(WORDS.get(symbol, symbol)) or _si_by_dimension().get(
            unit.dimensionality
        )
        base = _registry().Quantity(1.0, unit).to_base_units().unit_items()
        parts = _si_reading(usual) if usual else [(_registry().get_symbol(n), p) for n, p in base]
        for name, own in parts:
            powers[name] += own * power
    if powers["J"] == -powers["s"] != 0:
        powers = {"W": powers.pop("W", 0) + powers.pop("J")} | powers | {"s": 0}

    def written(name: str) -> str:
        size = abs(powers[name])
        return name if size == 1 else f"{name}{size:g}" if size in range(10) else f"{name}^{size:g}"

    above = " ".join(written(name) for name in powers if powers[name] > 0)
    below = [written(name) for name in powers if powers[name] < 0]
    return "/".join([above or "1", *below]) if below else above


def is_unit(text: str) -> bool:
    """Whether `text` is meant as a unit, though it may be one that corrfit has to ask about."""
    text = unit_syntax.without_factor(_tidy(text))[1]
    if not text or plain_volume(text) or _GAUGE.fullmatch(text) or _DELTA.match(text):
        return True
    try:
        return any(_readings(text, None, any_case) for any_case in (False, True))
    except InputError:
        return True


def plain_volume(text: str) -> str | None:
    """`nl/h` as `L/h`. None for a unit that is no normal or standard volume."""
    if (bare := _AT_STANDARD_STATE.sub("", _tidy(text)).strip()) != _tidy(text):
        return bare or None
    for pattern, volume in STANDARD_VOLUMES.items():
        if found := re.match(rf"(?i)(?:{pattern})(?=$| ?/| \w+-1)", _tidy(text)):
            return volume + _tidy(text)[found.end() :]
    return None


def as_gauge(text: str) -> str:
    """The unit of a pressure whose name says gauge, unless the unit itself settles it."""
    said = unit_syntax.normalised(text)
    is_settled = _ABSOLUTE.search(said) or re.search(r"(?i)(bar|psi|pa|at)a$", said)
    return text if is_settled or _GAUGE.search(said) else f"{text} gauge"


def is_si(text: str) -> bool:
    """Whether Pint, with all its symbols, takes `text` as a coherent SI unit."""
    try:
        return bool(abs(_registry().Quantity(1.0, text).to_base_units().magnitude - 1) < 1e-12)
    except Exception:  # Pint's parser raises all kinds.
        return False


def _convert(reading: Factors, target: str | None, difference: bool) -> Conversion | None:
    """None if the dimension is wrong."""
    name = _in_si(reading) if target is None else target
    unit, wanted = _pint(reading, difference), _pint(_si_reading(name))
    if unit.dimensionality != wanted.dimensionality:
        return None
    zero, one = (float(_registry().Quantity(v, unit).to(wanted).magnitude) for v in (0.0, 1.0))
    return Conversion(one - zero, zero, name)


@cache
def conversion(stated: str, target: str | None, difference: bool = False) -> Conversion:
    """How to bring values in the `stated` unit to `target`, or to its own SI unit if None."""
    text = _tidy(stated)
    if text == target or not (text or target):
        return Conversion(unit=text)
    factor, bare = unit_syntax.without_factor(text)
    if bare != text:
        if unit_syntax.TIMES.match(text) and not bare:
            raise InputError(f"'{stated}' could multiply or divide the numbers")
        own = conversion(bare, target, difference)
        return replace(own, scale=own.scale * factor)
    if plain_volume(text):
        raise InputError(f"'{stated}' {STANDARD_STATE}")
    text, said_so = _DELTA.subn("", text)
    gauge, difference = _GAUGE.fullmatch(text), difference or bool(said_so)
    text, is_known = gauge[1].replace("mPa", "MPa") if gauge else text, not text
    # Case is trusted only if it is right throughout.
    for any_case in (False, True):
        readings = _readings(text, target, any_case)
        is_known |= bool(readings)
        if gauge or target in ("Pa", "Pa/m"):
            readings += [[(_AS_FORCE.get(word, word), p) for word, p in own] for own in readings]
        found = [c for reading in readings if (c := _convert(reading, target, difference))]
        meanings = {(f"{c.scale:.9g}", c.unit): c for c in found}
        if len(meanings) > 1:
            raise InputError(
                f"'{stated}' has more than one reading, since its case cannot be trusted (mW or "
                "MW, for example). Write each symbol in its proper case"
            )
        if found and gauge and not difference:
            return Conversion(found[0].scale, ATMOSPHERE, found[0].unit, gauge=True)
        if found:
            return found[0]
    if not is_known:
        raise InputError(f"'{stated}' is not a unit that corrfit can read. Write it like kW/m2/K")
    needed = f"that of {target}" if target else "a pure number"
    raise InputError(f"'{stated}' has the wrong dimension: {needed} is needed")


def split_value(text: str) -> tuple[float, str] | None:
    """`8.62 mm` as (8.62, "mm"); None if the text does not start with a number."""
    match = re.fullmatch(
        r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\[?([^\d.,\s\[-].*?)?\]?",
        text.strip().replace("−", "-"),
    )
    return (float(match.group(1)), match.group(2) or "") if match else None


def is_same_dimension(first: str, second: str) -> bool:
    """Of two SI units."""
    return bool(
        _pint(_si_reading(first)).dimensionality == _pint(_si_reading(second)).dimensionality
    )


def dimension_of(si: str) -> Any:
    """As a unit that can be multiplied, divided and raised to a power. An angle has none."""
    base = _registry().Quantity(1.0, _pint(_si_reading(si))).to_base_units()
    return base.units / _registry().radian ** dict(base.unit_items()).get("radian", 0)


def si_unit(dimension: Any) -> str:
    """The usual way to write one that `dimension_of` gave, or a product of such."""
    powers = {n: round(p, 6) for n, p in _registry().Quantity(1.0, dimension).unit_items()}
    powers = {name: power for name, power in powers.items() if power}
    for text in ("", *_USUAL_SI, *_COMPOUND_SI):
        if dict(_registry().Quantity(1.0, dimension_of(text)).unit_items()) == powers:
            return text
    return _in_si([(_registry().get_symbol(name), power) for name, power in powers.items()])


def in_handy_unit(
    name: str, si: str, values: Iterable[float], stated: Mapping[str, str]
) -> tuple[str, list[float]]:
    """The unit that the user's table `stated` for a quantity, or else SI with a fitting prefix."""
    values = [float(value) for value in values]
    if name in stated:
        with suppress(InputError):
            own = conversion(
                stated[name], si, name in QUANTITIES and QUANTITIES[name].domain == "d"
            )
            return stated[name], [(value - own.offset) / own.scale for value in values]
    top = max((abs(value) for value in values if abs(value) < 1e300), default=0.0)
    unit, size = next((pair for pair in _PREFIXES.get(si, {}).items() if pair[1] <= top), (si, 1.0))
    return unit, [value / size for value in values]
