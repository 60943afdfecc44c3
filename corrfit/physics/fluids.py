"""Fluid properties from CoolProp, with every failure tied to its row and cause."""

import re
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from corrfit.arrays import Array
from corrfit.errors import InputError, unknown_name

_READERS = {
    "rho": "rhomass",
    "mu": "viscosity",
    "k": "conductivity",
    "cp": "cpmass",
    "i": "hmass",
    "sigma": "surface_tension",
    "T": "T",
    "P": "p",
}
_NICKNAMES = {"steam": "Water", "parah2": "ParaHydrogen", "ph2": "ParaHydrogen"}
_thread = threading.local()


class PropertyGaps(Exception):
    """Some states failed. `values` holds NaN there, and `causes` maps flat positions to why."""

    def __init__(self, values: Array, causes: dict[int, str]) -> None:
        self.values, self.causes = values, causes


def coolprop() -> Any:
    """Imported on first use, since loading its fluid library takes seconds."""
    from CoolProp import CoolProp

    return CoolProp


def _spelling(name: str) -> str:
    return re.sub(r"[\s_()-]", "", name).casefold()


@cache
def _names() -> dict[str, str]:
    library = coolprop()
    fluids = library.get_global_param_string("FluidsList").split(",")
    names = {_spelling(alias): fluid for fluid in fluids for alias in library.get_aliases(fluid)}
    return names | {_spelling(fluid): fluid for fluid in fluids} | _NICKNAMES


def canonical_name(name: str) -> str:
    """CoolProp's name for a fluid, whatever its case, spaces and hyphens."""
    names, key = _names(), _spelling(name)
    if key + "e" in names and key + "z" in names:
        raise InputError(
            f"The fluid '{name}' has two isomers: write {names[key + 'e']} or {names[key + 'z']}."
        )
    if key not in names:
        hint = str(unknown_name("fluid", name, set(names.values()))).split(" Choose")[0]
        raise InputError(
            f"{hint} For a fluid that CoolProp lacks, give its properties as columns "
            "(rho_l, mu_l, k_l, cp_l, rho_b ...; `corrfit check` lists those a form needs)."
        )
    return names[key]


def same_fluid(name: str) -> str:
    """A key under which two spellings of one fluid are equal, known to CoolProp or not."""
    return _names().get(_spelling(name), _spelling(name))


def state_of(name: str) -> Any:
    """A CoolProp state is mutable, so each thread keeps its own."""
    states = _thread.__dict__.setdefault("states", {})
    if name not in states:
        states[name] = coolprop().AbstractState("HEOS", canonical_name(name))
    return states[name]


def _each(compute: Callable[..., float], fluid: Array, *inputs: Array) -> Array:
    """Apply `compute(state, *inputs)` to each element, once for each distinct state point."""
    arrays = np.broadcast_arrays(fluid, *inputs)
    values = np.empty(arrays[0].size)
    causes: dict[int, str] = {}
    seen: dict[tuple[Any, ...], tuple[float, str]] = {}
    for position, point in enumerate(zip(*(a.ravel().tolist() for a in arrays), strict=True)):
        if point not in seen:
            seen[point] = _attempt(compute, point)
        values[position], cause = seen[point]
        if cause:
            causes[position] = cause
    if causes:
        raise PropertyGaps(values.reshape(arrays[0].shape), causes)
    return values.reshape(arrays[0].shape)


def _attempt(compute: Callable[..., float], point: tuple[Any, ...]) -> tuple[float, str]:
    state = state_of(point[0])
    if any(value != value for value in point[1:]):
        return np.nan, "a value is missing"
    try:
        return compute(state, *point[1:]), ""
    except (ValueError, RuntimeError) as error:
        return np.nan, str(error)


def _read(state: Any, short: str) -> float:
    what = _READERS[short].replace("_", " ").removesuffix("mass")
    try:
        value = getattr(state, _READERS[short])()
    except ValueError:
        raise ValueError(
            f"CoolProp has no {what} for {state.name()}; give it as a column"
        ) from None
    if not np.isfinite(value) or (value <= 0 and short != "i"):
        raise ValueError(
            f"CoolProp's {what} of {state.name()} at {state.T():.5g} K is {value:.3g}, "
            "which is unphysical; give it as a column"
        )
    return float(value)


def _check_not_frozen(state: Any, T: float) -> None:
    if state.Tmin() > T:
        raise ValueError(
            f"{T:.5g} K is outside the range of {state.name()}, which starts at "
            f"{state.Tmin():.5g} K"
        )


def _saturate_at_pressure(state: Any, P: float, quality: int) -> None:
    if state.p_critical() <= P:
        raise ValueError(
            f"{P:.5g} Pa is above the critical pressure of {state.name()} "
            f"({state.p_critical():.5g} Pa), so nothing is saturated"
        )
    lowest = state.trivial_keyed_output(coolprop().iP_triple)
    if lowest * 0.999 > P:
        raise ValueError(
            f"{P:.5g} Pa is outside the range of {state.name()}, whose triple point is at "
            f"{lowest:.5g} Pa"
        )
    state.update(coolprop().PQ_INPUTS, P, quality)


def saturated(short: str, quality: int, fluid: Array, P: Array) -> Array:
    """A property of the saturated liquid (quality 0, the bubble point) or vapour (1)."""

    def compute(state: Any, pressure: float) -> float:
        _saturate_at_pressure(state, pressure, quality)
        return _read(state, short)

    return _each(compute, fluid, P)


def latent_heat(fluid: Array, P: Array) -> Array:
    def compute(state: Any, pressure: float) -> float:
        _saturate_at_pressure(state, pressure, 1)
        vapour = state.hmass()
        _saturate_at_pressure(state, pressure, 0)
        return float(vapour - state.hmass())

    return _each(compute, fluid, P)


def liquid_at(short: str, fluid: Array, T: Array) -> Array:
    """A property of the saturated liquid at T, which can never be a vapour's by accident."""

    def compute(state: Any, temperature: float) -> float:
        _check_not_frozen(state, temperature)
        if temperature >= state.T_critical():
            raise ValueError(
                f"{temperature:.5g} K is above the critical temperature of {state.name()} "
                f"({state.T_critical():.5g} K), so there is no liquid"
            )
        state.update(coolprop().QT_INPUTS, 0, temperature)
        return _read(state, short)

    return _each(compute, fluid, T)


def _update(state: Any, T: float, P: float) -> None:
    _check_not_frozen(state, T)
    try:
        state.update(coolprop().PT_INPUTS, P, T)
    except ValueError as error:
        raise ValueError(
            f"{T:.5g} K and {P:.5g} Pa are outside the range of {state.name()}, "
            f"or on its saturation line (CoolProp: {str(error)[:80]})"
        ) from None


def single_phase(short: str, fluid: Array, T: Array, P: Array) -> Array:
    def compute(state: Any, temperature: float, pressure: float) -> float:
        _update(state, temperature, pressure)
        return _read(state, short)

    return _each(compute, fluid, T, P)


def critical_pressure(fluid: Array) -> Array:
    return _each(lambda state: state.p_critical(), fluid)


def molar_mass(fluid: Array) -> Array:
    return _each(lambda state: state.molar_mass(), fluid)


@cache
def _peak_of_cp(name: str, P: float) -> float:
    """The first maximum of c_p above the critical temperature, by narrowing scans."""
    state = state_of(name)
    if state.p_critical() >= P:
        raise ValueError(
            f"{P:.5g} Pa is not above the critical pressure of {name}, "
            "so there is no pseudo-critical temperature"
        )

    def cp(T: float) -> float:
        _update(state, T, P)
        return float(state.cpmass())

    low, high = state.T_critical() * 1.00001, state.T_critical() * 2.5
    for count in (40, 12, 12, 12, 12, 12):
        scan = np.linspace(low, high, count)
        falling = np.flatnonzero(np.diff([cp(T) for T in scan]) < 0)
        if not falling.size and count == 40:
            raise ValueError(f"c_p of {name} has no peak at {P:.5g} Pa")
        peak = falling[0] if falling.size else count - 1
        low, high = scan[max(peak - 1, 0)], scan[min(peak + 1, count - 1)]
    return float(low + high) / 2


def pseudo_critical_temperature(fluid: Array, P: Array) -> Array:
    return _each(lambda state, pressure: _peak_of_cp(state.name(), pressure), fluid, P)


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def _mean_over_temperature(state: Any, short: str, T_b: float, T_w: float, P: float) -> float:
    low, high = sorted((T_b, T_w))
    if high - low < 1e-6:
        _update(state, low, P)
        return _read(state, short)
    if short == "cp":  # The enthalpy rise is the exact integral, however sharp the peak.
        _update(state, low, P)
        start = state.hmass()
        _update(state, high, P)
        return float(state.hmass() - start) / (high - low)
    try:
        pivot = min(max(_peak_of_cp(state.name(), P), low), high)
    except ValueError:
        pivot = low
    # Cubing the nodes crowds them at the pseudo-critical point, where properties change fast.
    fraction = (_NODES + 1) / 2
    total = 0.0
    for end in {low, high} - {pivot}:
        for node, weight in zip(fraction**3, 1.5 * _WEIGHTS * fraction**2, strict=True):
            _update(state, pivot + (end - pivot) * node, P)
            total += abs(end - pivot) * weight * getattr(state, _READERS[short])()
    return total / (high - low)


def integral_mean(short: str, fluid: Array, T_b: Array, T_w: Array, P: Array) -> Array:
    """Niino et al.'s eq. 16: the mean of a property between the bulk and wall temperatures."""
    return _each(lambda state, *at: _mean_over_temperature(state, short, *at), fluid, T_b, T_w, P)
