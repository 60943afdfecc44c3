"""From a column's header to a quantity's name and unit."""

import re
import unicodedata
from collections.abc import Container
from functools import cache

from corrfit.errors import InputError
from corrfit.physics import units
from corrfit.physics.library import LIBRARY
from corrfit.physics.quantities import QUANTITIES

# The other case of these means something else, so it is never guessed...
CASE_MATTERS = {"p", "x", "q", "y", "r", "a", "m", "f", "z"}
# ...and for these only a unit of the right dimension settles it (H and h, g and G, nu and Nu).
CASE_NEEDS_UNIT = {"h", "g", "u", "v", "nu"}
_BRACKETED = re.compile(r"(.*?)\s*(?:\[(.*)\]|(?<!\bu)\((.*)\))")
_DIFFERENCE_WORDS = re.compile(
    r"(t|temp|p)?(delta[tp]?|diff|difference|differential|superheat|subcool|subcooling|rise|drop"
    r"|approach|lmtd|excess|glide)"
)
# dT_wall and Tw - Tb, but not DTank or Temp - Top.
_DIFFERENCE_SYMBOLS = re.compile(
    r"^(?:Δ|u\(|d_?T|(?i:delta_?t)|DT(?![a-z])|dt(?![a-z]))"
    r"|\bT(?!emp)\w* ?[-−] ?T(?:_\w+|\d+|sat|bulk|wall|in|out|inf|amb|[bwfs])\b"
)
_PRESSURE_DIFFERENCE = re.compile(r"^(?:d_?[Pp]|DP|(?i:delta_?p))(?![a-z]{4})")
# Letters that people use for anything, so that x [m] is no quality and V [V] no velocity.
GENERIC = {*"xXYHRfQVUMz", "m_flux"}
# At the end of a name these can only be units. Others, as in D_in or t_min, may be subscripts.
_PLAIN_SUFFIX = re.compile(
    r"(?i)[mcuμ]m|ft|inch|micron|[km]pa|mbar|psi[agd]?|bar[ag]|atm|[km]w|[km]j|btu"
    r"|deg ?[cfk]?|°[cf]|[sn]?lpm|lph|gpm|s?cfm|sccm|cst|mpas|rpm|khz|mmhg|[mc]m[23]|ft[23]"
)
# T_w_c and h_l_in are subscripts too, so a compound has to be of a kind that is in use.
_COMPOUND_SUFFIX = re.compile(
    r"(?i)(?:[mk]?w|btu/hr?|[km]?j|btu|kcal|[km]?pa|m?bar|psi|k?g|lbm?|m?n)/(?:[mc]?m|ft|kg|lbm?|mol).*"
    r"|(?:k?g|lbm?|t|m?l|gal|[mc]?m[23]?|km|ft[23]?|btu|kcal|[ns]l|nm3)/(?:s|sec|min|h|hr)(?:/.*)?"
    r"|[muμ]?pa s|[mk]?w/k|(?:c?m2 ?)?k/k?w|g/kg"
)
_UNCERTAINTY = re.compile(r"[uU]\s*\((\w[\w /]*)\)\s*(?:\[(.*)\]|\((.*)\))?")


def _spelling(name: str) -> str:
    return re.sub(r"[\s_.-]", "", name).casefold()


@cache
def _by_spelling() -> dict[str, str]:
    spellings = {
        _spelling(s): q.name for q in QUANTITIES.values() for s in (*q.spellings, *q.long_names)
    }
    exact_only = {*LIBRARY, "m_flux"}  # To most people, mflux is a mass flux.
    return spellings | {_spelling(name): name for name in QUANTITIES if name not in exact_only}


def _is_difference(text: str, unit: str) -> bool:
    """By whole words, so that T_diffuser and T_droplet are temperatures."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", text)
    if _DIFFERENCE_SYMBOLS.search(text) or any(
        _DIFFERENCE_WORDS.fullmatch(w.lower()) for w in words
    ):
        return True
    # In degrees, DP is a dew point.
    return bool(_PRESSURE_DIFFERENCE.search(text)) and fits("P", unit)


def converter(name: str, unit: str, header: str = "") -> units.Conversion:
    """The conversion to SI for the column `name`, known or not."""
    if known := QUANTITIES.get(name):
        return units.conversion(unit, known.unit, known.domain == "d")
    return units.conversion(unit, None, any(_is_difference(text, unit) for text in (name, header)))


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
    header = re.sub(r"(?<=\s)(?:\{(.+)\}|<(.+)>)$", r"[\1\2]", header)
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
        stem, unit = header[:cut].strip(" ,/"), _slashed(header[cut + 1 :].strip(" /"))
        if not recognise(stem, None):  # "T in C" is the inlet's, but "Pressure in bar" is not.
            stem = stem.removesuffix(" in")
        name = recognise(stem, None)
        if name and unit and _is_suffix_unit(name, unit):
            return stem, unit
    return header, None


def own_suffix(header: str) -> tuple[str, str] | None:
    """`q_peak_W_cm2` as a name and a unit, for a column that is no known quantity."""
    header = unicodedata.normalize("NFKC", header).strip()
    for cut in re.finditer(r"(?<=\S)(?:_|,? / ?|, ?| )", header):
        stem, unit = header[: cut.start()], _slashed(header[cut.end() :])
        if _is_plainly_a_unit(stem, unit):
            return stem, unit
    return None


def _slashed(suffix: str) -> str:
    """`W_m2_K` as `W/m2/K`, but `mPa_s` as `mPa s` and `m2_K_W` as `m2 K/W`."""
    unit = suffix.replace("_per_", "/").replace("_", "/")
    # A name cannot hold a slash, so kWm2 and kgs have lost theirs.
    unit = re.sub(r"^([kM]?W(?=c?m[2K])|k?J(?=kg)|kg(?=m[23]|s$|hr?$)|m3(?=[sh]$))", r"\1/", unit)
    return re.sub(r"(?i)(?<=pa)/(?=s$)|(?<=^deg)/|(?<=m2)/(?=k/k?w$)", " ", unit)


def _is_plainly_a_unit(stem: str, unit: str) -> bool:
    if unit in ("C", "F"):
        return bool(re.match(r"(?i)(d_?|delta_?|Δ)?t|.*temp", stem))
    if unit == "bar":  # After anything but a pressure, it is a mean.
        return bool(re.match(r"(?i)(d_?|delta_?|Δ)?p(?!r\b)|.*press", stem))
    if not (_PLAIN_SUFFIX.fullmatch(unit) or _COMPOUND_SUFFIX.fullmatch(unit)):
        return False
    return units.is_unit(unit)


def _is_suffix_unit(name: str, unit: str) -> bool:
    if not QUANTITIES[name].unit:
        return unit.lower() in ("%", "pct", "percent")
    # In T_w_c or D_in the tail is more likely a subscript than a unit.
    if unit in ("c", "f", "r", "k", "in", "a", "at", "1", "-") or not units.is_unit(unit):
        return False
    try:
        converter(name, unit)
    except InputError:  # A unit in doubt is still a unit, and is asked about when it is used.
        return len(unit) > 1 and not fits("", unit)
    return True


def identifier(stem: str) -> str:
    """A name for the column that an equation can hold."""
    return stem if stem.startswith("u(") else re.sub(r"\W+", "_", stem).strip("_") or stem


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def is_long_name(stem: str, name: str) -> bool:
    """Such a name gives way to a column that spells the quantity more exactly."""
    return name in QUANTITIES and _spelling(stem) in map(_spelling, QUANTITIES[name].long_names)


def is_uncertainty(title: str) -> bool:
    return title.startswith("u(") and title.endswith(")")


def suffix_for(name: str, header: str) -> str | None:
    """The unit at the end of a `header` that is mapped to the known quantity `name`."""
    if name not in QUANTITIES:
        return None
    if bracketed := re.search(r"\(([^()]*/.*)\)$", header):  # Meant as a unit, though unreadable.
        return bracketed[1]
    for cut in re.finditer(r"(?<=\S)[_ ]", header):
        unit = _slashed(header[cut.end() :])
        if unit and _is_suffix_unit(name, unit):
            return unit
    return None
