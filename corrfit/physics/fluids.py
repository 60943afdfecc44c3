"""Fluid properties from CoolProp, with every failure tied to its row and cause."""

import atexit
import threading
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any
from weakref import WeakSet

import numpy as np

from corrfit.arrays import Array
from corrfit.errors import InputError
from corrfit.physics import fluid_names
from corrfit.physics.fluid_names import coolprop, identify

_READERS = {
    "rho": "rhomass",
    "mu": "viscosity",
    "k": "conductivity",
    "cp": "cpmass",
    "Pr": "Prandtl",
    "i": "hmass",
    "sigma": "surface_tension",
    "T": "T",
    "P": "p",
}
# A pressure at which every incompressible liquid is liquid; its properties do not depend on it.
ABOVE_BOILING = 1e7
_thread = threading.local()


class PropertyGaps(Exception):
    """Some states failed. `values` holds NaN there, and `causes` maps flat positions to why.

    `values` is taken for the result of the rule that raised it, so a rule must do no arithmetic on
    what it looks up.
    """

    def __init__(self, values: Array, causes: dict[int, str]) -> None:
        self.values, self.causes = values, causes


def _new_state(name: str) -> Any:
    fluid, library = identify(name), coolprop()
    try:
        state = library.AbstractState(fluid.backend, fluid.components)
        if fluid.is_incompressible and fluid.fractions:
            low, high = map(state.keyed_output, (library.ifraction_min, library.ifraction_max))
            if not low <= fluid.fractions[0] <= high:
                raise ValueError(f"its share must be {low:.0%} to {high:.0%}")
            by_volume = state.using_volu_fractions()
            (state.set_volu_fractions if by_volume else state.set_mass_fractions)(fluid.fractions)
        elif fluid.fractions:
            state.set_mole_fractions(fluid.fractions)
    except (ValueError, RuntimeError) as error:
        if (
            "REFPROP" in fluid.backend
            and library.get_global_param_string("REFPROP_version") == "n/a"
        ):
            raise InputError(
                f"The fluid '{name}' needs NIST's REFPROP, which CoolProp cannot find on this "
                "machine. Install it, or leave out REFPROP:: to use CoolProp's own model."
            ) from None
        raise InputError(f"CoolProp cannot model the fluid '{name}': {str(error)[:200]}.") from None
    return state


class State:
    """CoolProp's state of one fluid, with the limits that not every back end can give."""

    def __init__(self, name: str) -> None:
        self.name, self.fluid, self.library = name, identify(name), _new_state(name)
        _alive.add(self)

    def __getattr__(self, method: str) -> Any:
        value = getattr(self.library, method)
        setattr(self, method, value)
        return value

    def require_vapour(self) -> None:
        if self.fluid.is_incompressible:
            raise ValueError(f"CoolProp has {self.name} only as a liquid, so nothing is saturated")

    def _limit(self, method: str, *arguments: Any) -> float:
        try:
            return float(getattr(self.library, method)(*arguments))
        except (ValueError, RuntimeError):
            return np.nan

    @cached_property
    def critical_point(self) -> tuple[float, float]:
        """T and P, or NaN if there is none. A mixture's takes seconds to find."""
        if not self.fluid.is_mixture:
            return self._limit("T_critical"), self._limit("p_critical")
        try:
            points = [p for p in self.library.all_critical_points() if p.stable and p.p > 0]
        except (ValueError, RuntimeError):
            points = []
        return max(((p.T, p.p) for p in points), default=(np.nan, np.nan))

    @cached_property
    def lowest(self) -> tuple[float, float]:
        """The T and P at which the model starts."""
        is_pure = self.fluid.backend == "HEOS" and not self.fluid.is_mixture
        return self._limit("Tmin"), self._limit("p_triple") if is_pure else 0.0

    @cached_property
    def highest(self) -> tuple[float, float]:
        """The T and P at which the model ends, though CoolProp answers beyond them."""
        return self._limit("Tmax"), self._limit("pmax")


_alive: WeakSet[State] = WeakSet()


@atexit.register
def _release_states() -> None:
    """CoolProp's bindings print a page about any state that outlives the interpreter."""
    for state in list(_alive):
        state.__dict__.clear()


def state_of(name: str) -> State:
    """A CoolProp state is mutable, so each thread keeps its own."""
    states = _thread.__dict__.setdefault("states", {})
    if name not in states:
        states[name] = State(name)
    return states[name]


def at_each(compute: Callable[..., float], fluid: Array, *inputs: Array) -> Array:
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


def _read(state: State, short: str) -> float:
    what = _READERS[short].replace("_", " ").removesuffix("mass")
    try:
        value = getattr(state, _READERS[short])()
    except ValueError:
        raise ValueError(f"CoolProp has no {what} for {state.name}; give it as a column") from None
    if not np.isfinite(value) or (value <= 0 and short != "i"):
        raise ValueError(
            f"CoolProp's {what} of {state.name} at {state.T():.5g} K is {value:.3g}, "
            "which is unphysical; give it as a column"
        )
    return float(value)


def viscosity_of(state: State) -> float:
    return _read(state, "mu")


def _check_not_frozen(state: State, T: float) -> None:
    if state.lowest[0] > T:
        raise ValueError(
            f"{T:.5g} K is outside the range of {state.name}, which starts at "
            f"{state.lowest[0]:.5g} K"
        )


def _saturate_at_pressure(state: State, P: float, quality: float) -> None:
    state.require_vapour()
    if state.critical_point[1] <= P:
        raise ValueError(
            f"{P:.5g} Pa is above the critical pressure of {state.name} "
            f"({state.critical_point[1]:.5g} Pa), so nothing is saturated"
        )
    lowest = state.lowest[1]
    if lowest * 0.999 > P:
        raise ValueError(
            f"{P:.5g} Pa is outside the range of {state.name}, whose triple point is at "
            f"{lowest:.5g} Pa"
        )
    state.update(coolprop().PQ_INPUTS, P, quality)


def saturated(short: str, quality: int, fluid: Array, P: Array) -> Array:
    """A property of the saturated liquid (quality 0, the bubble point) or vapour (1)."""

    def compute(state: State, pressure: float) -> float:
        _saturate_at_pressure(state, pressure, quality)
        return _read(state, short)

    return at_each(compute, fluid, P)


def latent_heat(fluid: Array, P: Array) -> Array:
    def compute(state: State, pressure: float) -> float:
        _saturate_at_pressure(state, pressure, 1)
        vapour = state.hmass()
        _saturate_at_pressure(state, pressure, 0)
        return float(vapour - state.hmass())

    return at_each(compute, fluid, P)


def enthalpy_at_quality(fluid: Array, x: Array, P: Array) -> Array:
    def compute(state: State, quality: float, pressure: float) -> float:
        _saturate_at_pressure(state, pressure, quality)
        return _read(state, "i")

    return at_each(compute, fluid, x, P)


def _of_liquid(state: State, short: str, T: float) -> float:
    _check_not_frozen(state, T)
    if state.fluid.is_incompressible and short != "P":
        _update(state, T, ABOVE_BOILING)
        return _read(state, short)
    state.require_vapour()
    if state.critical_point[0] <= T:
        raise ValueError(
            f"{T:.5g} K is above the critical temperature of {state.name} "
            f"({state.critical_point[0]:.5g} K), so there is no liquid; a gas needs a pressure"
        )
    state.update(coolprop().QT_INPUTS, 0, T)
    return _read(state, short)


def liquid_at(short: str, fluid: Array, T: Array) -> Array:
    """A property of the saturated liquid at T, which can never be a vapour's by accident."""
    return at_each(lambda state, temperature: _of_liquid(state, short, temperature), fluid, T)


def saturation_rise(fluid: Array, T_sat: Array, dT_sat: Array) -> Array:
    def compute(state: State, T: float, rise: float) -> float:
        return _of_liquid(state, "P", T + rise) - _of_liquid(state, "P", T)

    return at_each(compute, fluid, T_sat, dT_sat)


def _update(state: State, T: float, P: float) -> None:
    _check_not_frozen(state, T)
    try:
        state.update(coolprop().PT_INPUTS, P, T)
    except ValueError as error:
        raise ValueError(
            f"{T:.5g} K and {P:.5g} Pa are outside the range of {state.name}, "
            f"or on its saturation line (CoolProp: {str(error)[:80]})"
        ) from None


def single_phase(short: str, fluid: Array, T: Array, P: Array) -> Array:
    def compute(state: State, temperature: float, pressure: float) -> float:
        _update(state, temperature, pressure)
        return _read(state, short)

    return at_each(compute, fluid, T, P)


def of_gas(short: str, fluid: Array, T: Array, P: Array) -> Array:
    def compute(state: State, temperature: float, pressure: float) -> float:
        _update(state, temperature, pressure)
        if not _is_gas(state):
            raise ValueError(
                f"{state.name} is no gas at {temperature:.5g} K and {pressure:.5g} Pa; for the "
                "liquid's own vapour, leave out fluid_gas"
            )
        return _read(state, short)

    return at_each(compute, fluid, T, P)


def _is_gas(state: State) -> bool:
    liquids = coolprop().iphase_liquid, coolprop().iphase_supercritical_liquid
    return not (state.fluid.is_incompressible or state.phase() in liquids)


def of_normal_flow(fluid: Array, flow: Array, T: Array, P: Array) -> Array:
    """The mass flow of a gas whose volume `flow` is stated at T and P."""

    def compute(state: State, volume: float, temperature: float, pressure: float) -> float:
        _update(state, temperature, pressure)
        if not _is_gas(state):
            raise ValueError(f"{state.name} is no gas at T_normal and P_normal; give its mass flow")
        return volume * _read(state, "rho")

    return at_each(compute, fluid, flow, T, P)


def critical_temperature(fluid: Array) -> Array:
    return at_each(lambda state: state.critical_point[0], fluid)


def critical_pressure(fluid: Array) -> Array:
    def compute(state: State) -> float:
        if np.isnan(pressure := state.critical_point[1]):
            raise ValueError(f"CoolProp has no critical pressure for {state.name}; give P_crit")
        return pressure

    return at_each(compute, fluid)


def molar_mass(fluid: Array) -> Array:
    return at_each(lambda state: state.molar_mass(), fluid)


def cas_number(fluid: Array) -> Array:
    return np.vectorize(cache(fluid_names.cas_number), otypes=[object])(fluid)


def is_water(fluid: Array) -> Array:
    return cas_number(fluid) == "7732-18-5"


def water_enthalpy(fluid: Array, T: Array, P: Array) -> Array:
    """From the liquid at its triple point, as correlations for water alone expect."""
    if not (water := is_water(fluid)).all():
        values = np.full(np.broadcast_shapes(fluid.shape, T.shape, P.shape), np.nan)
        others = np.flatnonzero(np.broadcast_to(~water, values.shape)).tolist()
        raise PropertyGaps(values, dict.fromkeys(others, "it is for water only"))
    return single_phase("i", fluid, T, P)


@cache
def _peak_of_cp(name: str, P: float) -> float:
    """The first maximum of c_p above the critical temperature, by narrowing scans."""
    state = state_of(name)
    if not state.critical_point[1] < P:
        raise ValueError(
            f"{P:.5g} Pa is not above the critical pressure of {name}, "
            "so there is no pseudo-critical temperature"
        )

    def cp(T: float) -> float:
        _update(state, T, P)
        return float(state.cpmass())

    no_peak = ValueError(f"c_p of {name} has no peak at {P:.5g} Pa")
    low, high = start, _ = state.critical_point[0] * 1.00001, state.critical_point[0] * 2.5
    for count in (40, 12, 12, 12, 12, 12):
        scan = np.linspace(low, high, count)
        falling = np.flatnonzero(np.diff([cp(T) for T in scan]) < 0)
        if not falling.size and count == 40:
            raise no_peak
        peak = falling[0] if falling.size else count - 1
        low, high = scan[max(peak - 1, 0)], scan[min(peak + 1, count - 1)]
    if low == start and 1.001 * state.critical_point[1] < P:  # It falls from the very start.
        raise no_peak
    return float(low + high) / 2


def pseudo_critical_temperature(fluid: Array, P: Array) -> Array:
    return at_each(lambda state, pressure: _peak_of_cp(state.name, pressure), fluid, P)


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def _mean_over_temperature(state: State, short: str, T_b: float, T_w: float, P: float) -> float:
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
        pivot = min(max(_peak_of_cp(state.name, P), low), high)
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
    return at_each(lambda state, *at: _mean_over_temperature(state, short, *at), fluid, T_b, T_w, P)


def mean_heat_capacity(
    fluid: Array, inlet: Array, outlet: Array, P_in: Array, P_out: Array
) -> Array:
    """The change of enthalpy over that of temperature, with any latent heat between the ends."""

    def compute(state: State, *ends: float) -> float:
        enthalpies = []
        for T, P in (ends[::2], ends[1::2]):
            _update(state, T, P)
            enthalpies.append(state.hmass())
        return (enthalpies[0] - enthalpies[1]) / ((ends[0] - ends[1]) or np.nan)

    return at_each(compute, fluid, inlet, outlet, P_in, P_out)


def of_stream(short: str, fluid: Array, inlet: Array, outlet: Array, P: Array) -> Array:
    """The density at the mean temperature, or the mean c_p, of a stream that keeps its phase."""

    def compute(state: State, T_in: float, T_out: float, pressure: float) -> float:
        if state.lowest[1] < pressure < state.critical_point[1]:
            _saturate_at_pressure(state, pressure, 0)
            if min(T_in, T_out) < state.T() < max(T_in, T_out):
                raise ValueError(
                    f"{state.name} changes phase at {state.T():.5g} K, between its inlet and "
                    "outlet. If it really does, give its pressure at both ends, as P_hot_in and "
                    "P_hot_out or the like"
                )
        if short == "cp":
            return _mean_over_temperature(state, short, T_in, T_out, pressure)
        _update(state, (T_in + T_out) / 2, pressure)
        return _read(state, short)

    return at_each(compute, fluid, inlet, outlet, P)
