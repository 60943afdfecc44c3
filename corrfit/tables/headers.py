"""From a column's header to a quantity's name and unit."""

import re
import unicodedata
from collections.abc import Container
from functools import cache

from corrfit.errors import InputError
from corrfit.physics import units
from corrfit.physics.quantities import QUANTITIES

# The other case of these means something else, so it is never guessed...
CASE_MATTERS = {"p", "x", "q", "y", "r", "a", "m", "f", "z"}
# ...and for these only a unit of the right dimension settles it (H and h, g and G, nu and Nu).
CASE_NEEDS_UNIT = {"h", "g", "u", "v", "nu"}
_BRACKETED = re.compile(r"(.*?)\s*(?:\[(.*)\]|(?<!\bu)\((.*)\))")
_DIFFERENCE = re.compile(
    r"^(?:(?i:delta)|Δ|u\(|d_?[TP]|D[TP]|dp|dt)|\bT\w* ?[-−] ?T"
    r"|(?i:diff|superheat|subcool|rise|drop|approach|lmtd|excess|glide)"
)
_UNCERTAINTY = re.compile(r"[uU]\s*\((\w[\w /]*)\)\s*(?:\[(.*)\]|\((.*)\))?")


def _spelling(name: str) -> str:
    return re.sub(r"[\s_.-]", "", name).casefold()


@cache
def _by_spelling() -> dict[str, str]:
    spellings = {_spelling(s): q.name for q in QUANTITIES.values() for s in q.spellings}
    return spellings | {_spelling(name): name for name in QUANTITIES}


def converter(name: str, unit: str, header: str = "") -> units.Conversion:
    """The conversion to SI for the column `name`, known or not."""
    known = QUANTITIES.get(name)
    if known:
        return units.conversion(unit, known.unit, known.domain == "d")
    return units.conversion(unit, None, any(_DIFFERENCE.search(text) for text in (name, header)))


def fits(name: str, unit: str) -> bool:
    try:
        converter(name, unit)
    except InputError:
        return False
    return True


def recognise(stem: str, unit: str | None) -> str | None:
    """The known quantity that `stem` spells, if that is beyond doubt."""
    if _spelling(stem) == "twall":  # The wall's temperature, or its thickness.
        return "t_wall" if (fits("t_wall", unit) if unit else stem == "t_wall") else "T_w"
    if stem in QUANTITIES:
        return stem
    if stem == "A" and unit and fits("area", unit):
        return "area"
    key = _spelling(stem)
    if key in CASE_MATTERS or (key == "pr" and "_" in stem):
        return None
    if key in CASE_NEEDS_UNIT:
        settled = unit and unit.lower() not in units.NO_UNIT
        twins = [n for n in QUANTITIES if n.lower() == key and settled and fits(n, unit or "")]
        return "Nu" if stem == "NU" else next(iter(twins), None)
    if key == "pr":
        return "Pr"
    return None if stem == "K" and not unit else _by_spelling().get(key)


def split_header(header: str) -> tuple[str, str | None]:
    """`T_w [K]`, `T_w (K)`, `T_w, K` or `q_W_m2` as a name and a unit."""
    header = unicodedata.normalize("NFKC", header).replace("\u200b", "").strip()
    if stated := _UNCERTAINTY.fullmatch(header):
        subject, square, round_ = stated.groups()
        if not (header[0] == "U" and "/" in subject):  # U (W/m2K) is a coefficient.
            return f"u({recognise(subject, None) or subject})", square or round_
    if match := _BRACKETED.fullmatch(header):
        stem, square, round_ = match.groups()
        if stem and (square is not None or recognise(stem, None) or units.is_unit(round_)):
            return stem, (round_ if square is None else square).strip() or None
    if recognise(header, None):
        return header, None
    for cut in reversed([m.start() for m in re.finditer(r"[_ ]|, ?| / ", header)]):
        stem, unit = header[:cut].strip(" ,/"), header[cut + 1 :].strip(" /").replace("_", "/")
        name = recognise(stem, None)
        if name and QUANTITIES[name].unit and unit and _is_suffix_unit(name, unit):
            return stem, unit
    return header, None


def _is_suffix_unit(name: str, unit: str) -> bool:
    # In T_w_c or D_in the tail is more likely a subscript than a unit.
    return unit not in ("c", "f", "r", "k", "in", "a", "at") and fits(name, unit)


def identifier(stem: str) -> str:
    """A name for the column that an equation can hold."""
    return stem if stem.startswith("u(") else re.sub(r"\W+", "_", stem).strip("_") or stem


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name
