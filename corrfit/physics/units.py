"""Engineers' spellings of units, rewritten for Pint."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from typing import Any

from corrfit.errors import InputError

ATMOSPHERE = 101_325.0
NO_UNIT = {"", "-", "--", "–", "—", "−", "1", "none", "dimensionless"}

_TEMPERATURES = {"C": "degC", "F": "degF", "R": "degR", "K": "kelvin"}
_SPELLINGS = {
    "psia": "psi",
    "psid": "psi",
    "bara": "bar",
    "kPaa": "kPa",
    "ata": "at",
    "lbm": "lb",
    "Btu": "Btu_it",
    "BTU": "Btu_it",
    "kcal": "kilointernational_calorie",
    "gpm": "(gallon/minute)",
    "lpm": "(liter/minute)",
    "cfm": "(ft**3/minute)",
    "GPM": "(gallon/minute)",
    "LPM": "(liter/minute)",
    "CFM": "(ft**3/minute)",
    "MBH": "(kiloBtu_it/hour)",
    "ton": "refrigeration_ton",
    "tons": "refrigeration_ton",
    "TR": "refrigeration_ton",
    "mil": "thou",
    "mils": "thou",
    "inwater": "inch_H2O",
    "mmwater": "millimeter_H2O",
    "ftwater": "foot_H2O",
    "%": "percent",
    "in": "inch",
    "h": "hour",
}
_RUN_TOGETHER = re.compile(r"(m|kg|g|lbm?|ft|mol)([KCF])|([mμu]?Pa)(s)")
_TOKEN = re.compile(r"([^\W\d_]+|%)(?:(?:\^|\*\*)?\(?([-+]?\d+)\)?)?")
_GAUGE = re.compile(r"(psi|m?bar|[kM]?Pa)[ _-]?(?:g|\(g\)|gauge|gage|\(gauge\))", re.IGNORECASE)
_ABSOLUTE = re.compile(r"[ _-]?(\(a\)|\(?abs\.?\)?|absolute)$", re.IGNORECASE)
_DELTA = re.compile(r"^(?:delta[ _]?|Δ ?)(?=deg|°|[CFK]$)")
_WATER_COLUMN = re.compile(r"(in|mm|ft)(?:ch(?:es)?)?\.? ?(?:H2O|w\.?[cg]\.?)", re.IGNORECASE)
# For headers typed all in one case. mW and MW are left out: only the case tells them apart.
_COMMON = (
    "W kW J kJ K C F Pa kPa MPa bar psi psia kg g m mm cm s hr h min L ft in lb lbm Btu mK kgK"
)
_BY_LOWER_CASE = {unit.lower(): unit for unit in _COMMON.split()}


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


def _factors(text: str, fold_case: bool) -> list[tuple[str, int]]:
    """Unit names and powers. All that follows a slash is denominator, as in `W/m2K`."""
    text = re.sub(r"(?i)(?:[°º˚]|deg(?:rees?)?\.?) ?([CFRK])(?![a-z])", r" \1", text)
    text = re.sub(r"(?i)celsius", "C", re.sub(r"(?i)fahrenheit", "F", text))
    factors = []
    for position, part in enumerate(text.split("/")):
        if re.sub(r"^1$|[\s()·⋅*×._-]", "", _TOKEN.sub("", part)):
            raise ValueError(text)
        for name, power in _TOKEN.findall(part):
            name = _BY_LOWER_CASE.get(name.lower(), name) if fold_case else name
            sign = -1 if position else 1
            joined = _RUN_TOGETHER.fullmatch(name) if name != text else None
            if name.endswith("Pas") or (position and name == "ms"):
                factors += [(name[:-1], sign), ("s", sign * int(power or 1))]
            elif joined:
                first, second = filter(None, joined.groups())
                factors += [(first, sign), (second, sign * int(power or 1))]
            else:
                factors.append((name, sign * int(power or 1)))
    if not factors or any(abs(power) > 9 for _, power in factors):
        raise ValueError(text)
    return factors


def _parse(text: str, difference: bool = False, fold_case: bool = False) -> Any:
    """The Pint unit, or None."""
    import pint

    try:
        factors = _factors(text, fold_case)
        absolute = len(factors) == 1 and factors[0][1] == 1 and not difference
        names = []
        for name, power in factors:
            if name in ("ton", "tons") and len(factors) > 1:  # Metric, short or long?
                return None
            name = _TEMPERATURES.get(name) or _SPELLINGS.get(name, name)
            if name in ("degC", "degF") and not absolute:
                name = f"delta_{name}"
            names.append(name if power == 1 else f"{name}**{power}")
        return _registry().parse_units(" * ".join(names))
    except (ValueError, TypeError, AssertionError, pint.PintError):
        return None


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("−", "-").strip()
    text = _WATER_COLUMN.sub(lambda match: f"{match[1].lower()}water", text)
    return _ABSOLUTE.sub("", text)


def is_unit(text: str) -> bool:
    text = _tidy(text)
    if text.casefold() in NO_UNIT or _GAUGE.fullmatch(text) or _DELTA.match(text):
        return True
    return _parse(text) is not None or _parse(text, fold_case=True) is not None


@cache
def conversion(stated: str, target: str | None, difference: bool = False) -> Conversion:
    """How to bring values in the `stated` unit to `target`, or to SI base units if None."""
    text = _tidy(stated)
    text = "" if text.casefold() in NO_UNIT else text
    if text == (target or ""):
        return Conversion(unit=text)
    text, said_so = _DELTA.subn("", text)
    gauge, difference = _GAUGE.fullmatch(text), difference or bool(said_so)
    text = gauge.group(1) if gauge else text
    registry = _registry()
    readings = [_parse(text, difference, fold) for fold in (False, True)]
    readings = [unit for unit in readings if unit is not None] if text else [registry.Unit("")]
    if not readings:
        raise InputError(f"'{stated}' is not a unit that corrfit can read. Write it like kW/m2/K")
    if target is None:
        wanted = registry.Quantity(1.0, readings[0]).to_base_units().units
    else:
        wanted = _parse(target) if target else registry.Unit("")
    matching = [unit for unit in readings if unit.dimensionality == wanted.dimensionality]
    if not matching:
        needed = f"that of {target}" if target else "a pure number"
        raise InputError(f"'{stated}' has the wrong dimension: {needed} is needed")
    zero, one = (float(registry.Quantity(v, matching[0]).to(wanted).magnitude) for v in (0.0, 1.0))
    offset = zero + (ATMOSPHERE if gauge and not difference else 0.0)
    if target is None:
        same = abs(one - 1) < 1e-12 and not offset
        pressure = wanted.dimensionality == registry.Unit("Pa").dimensionality
        target = text if same else "Pa" if pressure else f"{wanted:~C}".replace("**", "")
    return Conversion(one - zero, offset, target, gauge=bool(gauge) and not difference)


def split_value(text: str) -> tuple[float, str] | None:
    """`8.62 mm` as (8.62, "mm"); None if the text does not start with a number."""
    match = re.fullmatch(
        r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\[?([^\d.,\s\[-].*?)?\]?",
        text.strip().replace("−", "-"),
    )
    return (float(match.group(1)), match.group(2) or "") if match else None
