"""The rules for properties, heat transfer and heat exchangers."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from corrfit.arrays import Array
from corrfit.physics import fluids
from corrfit.physics.exchange import Isobaric, mean_difference
from corrfit.physics.fluid_names import bare, spelling
from corrfit.physics.quantities import STATES
from corrfit.physics.rules.registry import PHYSICS, define, rearrange
from corrfit.physics.states import temperature_at_quality
from corrfit.physics.units import ATMOSPHERE, GRAVITY

# Nakaoka and Uehara never define f_p. Their printed f_pX is this many times (P/1 atm) times
# their eq. 13, and their coefficients hold only on that scale.
PRINTED_FP_SCALE, AMMONIA_FP_SCALE = 3.5, 3.2
COUNTER = ["counter", "counterflow", "countercurrent"]
PARALLEL = ["parallel", "parallelflow", "cocurrent"]
_STREAM_ENDS = ("fluid_hot", "fluid_cold", "T_hot_in", "T_hot_out", "T_cold_in", "T_cold_out")
# The column that marks a table of blends whose quality is known.
GLIDES = "has_glide"
WATER = np.array("Water", dtype=object)


def wall_sign(is_heated: Array) -> Array:
    return np.where(is_heated < 0.5, -1.0, 1.0)


def _log_mean(first: Array, second: Array) -> Array:
    close = np.isclose(first, second, rtol=1e-9)
    mean = np.where(close, first, (first - second) / np.log(first / second))
    return np.where((first > 0) & (second > 0), mean, np.nan)


def _fp_scale(fluid: Array) -> Array:
    is_ammonia = np.vectorize(lambda name: bare(name) in ("ammonia", "nh3", "r717"))(fluid)
    return np.where(is_ammonia, AMMONIA_FP_SCALE, PRINTED_FP_SCALE)


def _as_liquid(short: str, fluid: Array, inlet: Array, outlet: Array) -> Array:
    return fluids.liquid_at(short, fluid, (inlet + outlet) / 2)


def _against_saturation(T_in: Array, T_out: Array, T_sat: Array) -> Array:
    """The water is the warmer in an evaporator, and the colder in a condenser."""
    side = np.sign(T_in - T_sat)
    return _log_mean(side * (T_in - T_sat), side * (T_out - T_sat))


def _within_glide(fluid: Array, P: Array, x: Array, _: Array) -> Array:
    return fluids.at_each(lambda own, *at: temperature_at_quality(own.name, *at), fluid, P, x)


def _is_parallel(arrangement: Array) -> Array:
    words = np.vectorize(spelling, otypes=[object])(arrangement)
    known = np.where(np.isin(words, COUNTER), 0.0, np.where(np.isin(words, PARALLEL), 1.0, np.nan))
    if (bad := np.flatnonzero(np.isnan(known))).size:
        raise fluids.PropertyGaps(known, dict.fromkeys(bad.tolist(), "write counter or parallel"))
    return known


def _between_streams(
    T_hot_in: Array, T_hot_out: Array, T_cold_in: Array, T_cold_out: Array, is_parallel: Any = 0
) -> Array:
    by_hot_inlet, by_hot_outlet = (
        np.where(is_parallel, *ends) for ends in ((T_cold_in, T_cold_out), (T_cold_out, T_cold_in))
    )
    return _log_mean(T_hot_in - by_hot_inlet, T_hot_out - by_hot_outlet)


def _by_enthalpy(names: list[str], optional: tuple[str, ...], *inputs: Array) -> Array:
    """`optional` names the two pressures and the arrangement; one that is blank counts as 0."""

    def compute(_: fluids.State, hot: str, cold: str, *numbers: float) -> float:
        hot_in, hot_out, cold_in, cold_out, P_hot, P_cold, is_parallel = numbers
        if not (hot_in > hot_out and cold_out > cold_in):
            raise ValueError("the hot stream must cool, and the cold one warm")
        streams = Isobaric(hot_in, 1, hot, P_hot), Isobaric(cold_in, 1, cold, P_cold)
        return mean_difference(*streams, (hot_out, cold_out), bool(is_parallel))

    given = dict(zip(names, inputs, strict=True)) | {"": np.zeros(())}
    return fluids.at_each(compute, inputs[0], *(given[n] for n in (*_STREAM_ENDS, *optional)))


# Fluid properties
for _short in ("rho", "mu", "k", "cp"):
    for _state in "bwf":
        define(f"{_short}_{_state}", partial(fluids.single_phase, _short), f"fluid T_{_state} P")
    define(f"{_short}_l", partial(fluids.saturated, _short, 0), "fluid P")
    define(f"{_short}_v", partial(fluids.saturated, _short, 1), "fluid P")
    define(f"{_short}_int", partial(fluids.integral_mean, _short), "fluid T_b T_w P")
    define(f"{_short}_water", partial(fluids.liquid_at, _short, WATER), "T_water")
for _state in STATES:
    define(
        "Pr" if _state == "b" else f"Pr_{_state}",
        lambda cp, mu, k: cp * mu / k,
        f"cp_{_state} mu_{_state} k_{_state}",
    )
# A blend's own temperature. It has no provenance, which would tie every fluid's T_sat to x.
rearrange("T_sat", _within_glide, f"fluid P x {GLIDES}")
define("T_sat", partial(fluids.saturated, "T", 0), "fluid P")
rearrange("P", partial(fluids.liquid_at, "P"), "fluid T_sat")
rearrange("P", lambda p_r, P_crit: p_r * P_crit)
define("sigma", partial(fluids.saturated, "sigma", 0), "fluid P")
define("i_l", partial(fluids.saturated, "i", 0), "fluid P")
define("h_fg", fluids.latent_heat)
define("mu_lw", partial(fluids.liquid_at, "mu"), "fluid T_w")
define("P_crit", fluids.critical_pressure)
define("T_critical", fluids.critical_temperature)
define("CAS_number", fluids.cas_number)
define("M", fluids.molar_mass)
define("T_pc", fluids.pseudo_critical_temperature)
define("p_r", lambda P, P_crit: P / P_crit)
define("rho_ratio", lambda rho_l, rho_v: rho_l / rho_v)
define("mu_ratio", lambda mu_l, mu_v: mu_l / mu_v)

# The wall: thermocouples (Chiyoda et al., eqs. 1 to 3) and the balance q = h dT
define("q", lambda k_wall, T_1, T_2, l_1: k_wall * (T_1 - T_2) / l_1)
define("q", lambda Q, area: Q / area)
rearrange("q", lambda U, LMTD: U * LMTD)
define("T_w", lambda T_2, q, l_2, k_wall: T_2 - q * l_2 / k_wall)
rearrange("T_w", lambda T_b, dT, is_heated: T_b + wall_sign(is_heated) * dT)
rearrange("T_w", lambda T_b, dT: T_b + dT)
rearrange("T_w", lambda T_b, theta: T_b * theta)
rearrange("T_w", lambda T_sat, dT_sat: T_sat + dT_sat)
rearrange("T_w", lambda T_sat, dT_cond: T_sat - dT_cond)
define("dT", lambda T_w, T_b, is_heated: wall_sign(is_heated) * (T_w - T_b))
define("dT", lambda T_w, T_b: T_w - T_b)
define("dT_sat", lambda T_w, T_sat: T_w - T_sat)
define("dT_cond", lambda T_w, T_sat: T_sat - T_w)
for _physics, (_difference, _) in PHYSICS.items():
    define("h", np.divide, f"q {_difference}", physics=_physics)
    rearrange("q", np.multiply, f"h {_difference}", physics=_physics)
    rearrange(_difference, np.divide, "q h", physics=_physics)
rearrange("h", lambda Nu, k_b, D: Nu * k_b / D)
rearrange("h", lambda Y, k_l, D: Y * k_l / D)
rearrange("h", lambda U, h_water, t_wall, k_wall: 1 / (1 / U - 1 / h_water - t_wall / k_wall))

# Geometry and flow
define("D", lambda gap, width: 2 * gap * width / (gap + width))
define("D", lambda gap: 2 * gap, assumes="wide parallel plates (else give width)")
define("D_plates_over_D", lambda gap, enlargement, D: 2 * gap / enlargement / D)
define("D_plates", lambda gap, enlargement: 2 * gap / enlargement)
define("D_plates", lambda D: D, assumes="that D is the plates' own (else give gap and enlargement)")
define("x_over_D", lambda z, D: z / D)
define("eD", lambda roughness, D: roughness / D)
define("G", lambda m_dot, A_flow: m_dot / A_flow)
define("G", lambda m_dot, gap, width: m_dot / (gap * width))
define("G", lambda V, rho_b: V * rho_b)
define(
    "G", lambda m_dot, D: m_dot / (np.pi / 4 * D**2), assumes="one round tube (else give A_flow)"
)
define("m_dot", lambda volume_flow, rho_b: volume_flow * rho_b)
define("m_tube", lambda G, D: G * np.pi / 4 * D**2)
rearrange("V", lambda G, rho_b: G / rho_b)
define("f", lambda head_loss, V, length, D_water: 2 * GRAVITY * head_loss * D_water / length / V**2)
define("f", lambda head_loss, V, length, D: 2 * GRAVITY * head_loss * D / length / V**2)
define("f", lambda dp, rho_b, V, length, D: 2 * dp * D / (length * rho_b * V**2))

# Single phase, on bulk, film, wall and integral-mean properties (Niino et al.)
define("theta", lambda T_w, T_b: T_w / T_b)
define("T_f", lambda T_w, T_b: (T_w + T_b) / 2)
define("Re", lambda G, D, mu_b: G * D / mu_b)
define("Gz", lambda Re, Pr, D, length: Re * Pr * D / length)
define("Nu", lambda h, D, k_b: h * D / k_b)
for _state in ("f", "w", "int"):
    define(
        f"Re_{_state}",
        lambda G, D, rho_b, rho, mu: G / rho_b * D * rho / mu,
        f"G D rho_b rho_{_state} mu_{_state}",
    )
define("Re_Gw", lambda G, D, mu_w: G * D / mu_w)
define("Pr_mean", lambda cp_int, mu_b, k_b: cp_int * mu_b / k_b)
define("Pr_mean_w", lambda cp_int, mu_w, k_w: cp_int * mu_w / k_w)
define("Pr_pc", partial(fluids.single_phase, "Pr"), "fluid T_pc P")
define("i_water", fluids.water_enthalpy, "fluid T_b P")
define("Nu_w", lambda h, D, k_w: h * D / k_w)
define("Nu_f", lambda h, D, k_f: h * D / k_f)
define("Nu_int", lambda h, D, k_int: h * D / k_int)
define("nu_ratio", lambda mu_w, rho_w, mu_b, rho_b: mu_w / rho_w * rho_b / mu_b)
define("mu_b_over_mu_w", np.divide, "mu_b mu_w")
define("k_b_over_k_w", np.divide, "k_b k_w")
define("cp_int_over_cp_b", np.divide, "cp_int cp_b")
# A designer knows this beforehand, so it has no provenance.
rearrange("is_heated", lambda T_w, T_b: 1.0 * (T_w >= T_b))
rearrange("is_heated", lambda dT: 1.0 * (dT > 0))
rearrange("is_heated", lambda T_out, T_in: 1.0 * (T_out >= T_in))
define("q_plus", lambda q, G, cp_b, T_b: q / (G * cp_b * T_b))
define("T_over_T_crit", lambda T_b, T_critical: T_b / T_critical)
define("T_over_T_pc", lambda T_b, T_pc: T_b / T_pc)
for _pressure in ("P_in", "P"):
    define(
        "region",
        lambda fluid, T, P: np.where(fluids.pseudo_critical_temperature(fluid, P) < T, "A", "B"),
        f"fluid T_in {_pressure}",
    )

# Two phases (Chiyoda et al., eqs. 4, 16 and 18)
define("x", lambda i_local, i_l, h_fg: (i_local - i_l) / h_fg)
define("Re_l", lambda G, x, D, mu_l: G * (1 - x) * D / mu_l)
define("Re_g", lambda G, x, D, mu_v: G * x * D / mu_v)
define("Re_lo", lambda G, D, mu_l: G * D / mu_l)
define("Re_eq", lambda Re_lo, x, rho_ratio: Re_lo * (1 - x + x * np.sqrt(rho_ratio)))
define("h_liq", lambda k_l, D, Re_l, Pr_l: 0.023 * k_l / D * Re_l**0.8 * Pr_l**0.4)
define("Bo", lambda q, G, h_fg: q / (G * h_fg))
define(
    "X_tt",
    lambda x, rho_ratio, mu_l, mu_v: ((1 - x) / x) ** 0.9 * rho_ratio**-0.5 * (mu_l / mu_v) ** 0.1,
)
rearrange("q", lambda Bo, G, h_fg: Bo * G * h_fg)
define("dP_sat", fluids.saturation_rise)
define("Rohsenow_exponent", lambda fluid: np.where(fluids.is_water(fluid), 1.0, 1.7))
define("We_lo", lambda G, D, rho_l, sigma: G**2 * D / (rho_l * sigma))
define("Su_go", lambda D, rho_v, sigma, mu_v: rho_v * sigma * D / mu_v**2)
define("Fr_lo", lambda G, D, rho_l: (G / rho_l) ** 2 / (GRAVITY * D))
define("rho_h", lambda x, rho_l, rho_v: 1 / (x / rho_v + (1 - x) / rho_l))
define("We_h", lambda G, D, rho_h, sigma: G**2 * D / (rho_h * sigma))
define("Fr_h", lambda G, D, rho_h: (G / rho_h) ** 2 / (GRAVITY * D))
define("Bd", lambda D, rho_l, rho_v, sigma: GRAVITY * (rho_l - rho_v) * D**2 / sigma)
define("N_conf", lambda Bd: Bd**-0.5)
define(
    "Re_film",
    lambda k_l, dT_cond, length, mu_l, h_fg, rho_l, rho_v: (
        3.771
        * (k_l * dT_cond * length / (mu_l * h_fg)) ** 0.75
        * (GRAVITY * rho_l * (rho_l - rho_v) / mu_l**2) ** 0.25
    ),
)

# Plate evaporator (Nakaoka and Uehara, eqs. 1 to 4, 7 to 10 and 12 to 14)
define("Y", lambda h, D, k_l: h * D / k_l)
define("H", lambda cp_l, dT_cond, h_fg: cp_l * dT_cond / h_fg, physics="condensing")
define("H", lambda cp_l, dT_sat, h_fg: cp_l * dT_sat / h_fg, physics="boiling")
define(
    "X_flux",
    lambda cp_l, rho_l, k_l, sigma, h_fg, rho_v, D, q: (
        np.sqrt(cp_l * rho_l**2 / (1.976 * 900**2 * k_l * sigma * h_fg * rho_v)) * D**1.5 * q
    ),
)
define("fp_scale", _fp_scale, looks_up=False)
define("f_p", lambda fp_scale, P: fp_scale * P / ATMOSPHERE)
define("f_p", lambda P: PRINTED_FP_SCALE * P / ATMOSPHERE)
define("fpX", lambda f_p, X_flux: f_p * X_flux)
define("LMTD", _against_saturation)
define("T_water", lambda T_in, T_out: (T_in + T_out) / 2)
rearrange("T_water", lambda T_in: T_in)
define("m_water", lambda V, A_flow, rho_water: V * A_flow * rho_water)
define(
    "Q",
    lambda m_water, cp_water, T_in, T_out, m_vapour, h_fg: (
        (m_water * cp_water * abs(T_in - T_out) + m_vapour * h_fg) / 2
    ),
)
define("Q", lambda m_water, cp_water, T_in, T_out: m_water * cp_water * abs(T_in - T_out))
define("U", lambda q, dT_mean: q / dT_mean)
define("U", lambda q, LMTD: q / LMTD)
rearrange("U", lambda h, h_water, t_wall, k_wall: 1 / (1 / h + 1 / h_water + t_wall / k_wall))
rearrange("h_water", lambda U, h, t_wall, k_wall: 1 / (1 / U - 1 / h - t_wall / k_wall))
define("Re_water", lambda V, D_water, rho_water, mu_water: V * D_water * rho_water / mu_water)
define("Nu_water", lambda h_water, D_water, k_water: h_water * D_water / k_water)

# Two single-phase streams, in counter-flow unless the table gives their arrangement
for _side in ("hot", "cold"):
    _ends = f"fluid_{_side} T_{_side}_in T_{_side}_out"
    rearrange(f"fluid_{_side}", lambda fluid: fluid, looks_up=False)
    rearrange(f"P_{_side}", lambda first, last: (first + last) / 2, f"P_{_side}_in P_{_side}_out")
    define(f"cp_{_side}", fluids.mean_heat_capacity, f"{_ends} P_{_side}_in P_{_side}_out")
    for _short in ("rho", "cp"):
        for _pressure in (f"P_{_side}", "P"):
            define(f"{_short}_{_side}", partial(fluids.of_stream, _short), f"{_ends} {_pressure}")
        define(
            f"{_short}_{_side}",
            partial(_as_liquid, _short),
            _ends,
            assumes=f"a liquid (else give P_{_side})",
        )
    define(f"m_dot_{_side}", np.multiply, f"flow_{_side} rho_{_side}")
    rearrange(f"flow_{_side}", np.divide, f"m_dot_{_side} rho_{_side}")
define(
    "Q_hot",
    lambda m_dot_hot, cp_hot, T_hot_in, T_hot_out: m_dot_hot * cp_hot * (T_hot_in - T_hot_out),
)
define(
    "Q_cold",
    lambda m_dot_cold, cp_cold, T_cold_in, T_cold_out: (
        m_dot_cold * cp_cold * (T_cold_out - T_cold_in)
    ),
)
define("Q", lambda Q_hot, Q_cold: (Q_hot + Q_cold) / 2)
rearrange("Q", lambda q, area: q * area)
define("is_parallel", _is_parallel)
define("LMTD", _between_streams)
define("LMTD", _between_streams, "T_hot_in T_hot_out T_cold_in T_cold_out")
for _given in product(("P_hot", "P", ""), ("P_cold", "P", ""), ("is_parallel", "")):
    _names = [*_STREAM_ENDS, *dict.fromkeys(filter(None, _given))]
    define("dT_mean", partial(_by_enthalpy, _names, _given), _names)
define("UA", lambda Q, dT_mean: Q / dT_mean)
define("UA", lambda Q, LMTD: Q / LMTD)
rearrange("UA", lambda U, area: U * area)
