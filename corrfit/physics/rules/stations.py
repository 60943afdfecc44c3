"""The rules for the state at a station of a heated channel, from the state at its inlet.

`q_shape` and `P_ratio` need the channel's other stations, so `tables.channels` supplies them.
Niino et al., eq. A-10, and Chiyoda et al., eqs. 5 and 6.
"""

from functools import partial

import numpy as np

from corrfit.arrays import Array
from corrfit.physics import channel, fluids, states
from corrfit.physics.rules import heat  # noqa: F401  Its rules for P come before these.
from corrfit.physics.rules.registry import define, rearrange

# In kelvin: how far a two-phase inlet's thermometer may read from saturation.
OFF_SATURATION = 5.0


def _by_either(fluid: Array, T: Array, x: Array, P: Array) -> Array:
    """The quality says where a saturated inlet is, and the temperature where any other is."""

    def compute(state: fluids.State, T: float, x: float, P: float) -> float:
        ends = states.saturation(state.name, P)
        off = max(ends[0].T - T, T - ends[1].T) if ends else np.inf
        if 0 < x < 1 and off > OFF_SATURATION:
            raise ValueError("x_in says that it has two phases, and T_in that it has one")
        is_wet = 0 < x < 1 or off < 0.05
        return states.enthalpy_of(state.name, P, *((None, x) if is_wet else (T, None)))

    return fluids.at_each(compute, fluid, T, x, P)


rearrange("z", lambda x_over_D, D: x_over_D * D)
rearrange("P", lambda P_in, P_ratio: P_in * P_ratio)
define("dp_total", lambda P_in, P_out: P_in - P_out)

for _pressure in ("P_pre", "P"):
    define("i_pre", partial(fluids.single_phase, "i"), f"fluid T_pre {_pressure}")
define("i_pre", partial(fluids.single_phase, "i"), "fluid T_pre P_in")
define("i_in", lambda i_pre, Q_pre, m_dot: i_pre + Q_pre / m_dot)
for _pressure in ("P_in", "P"):
    define("i_in", _by_either, f"fluid T_in x_in {_pressure}")
    define("i_in", partial(fluids.single_phase, "i"), f"fluid T_in {_pressure}")
    define("i_in", fluids.enthalpy_at_quality, f"fluid x_in {_pressure}")
    define("i_total_in", channel.total_enthalpy, f"fluid i_in G {_pressure}")
    define("rho_in", partial(fluids.single_phase, "rho"), f"fluid T_in {_pressure}")

define("i_sub", lambda i_l, i_in: i_l - i_in)
define("Ja_in", lambda i_sub, h_fg: i_sub / h_fg)
define("L_over_D", lambda length, D: length / D)

define("perimeter_per_flow", lambda heated_perimeter, G, A_flow: heated_perimeter / (G * A_flow))
define("perimeter_per_flow", lambda heated_perimeter, m_dot: heated_perimeter / m_dot)
define(
    "perimeter_per_flow",
    lambda heated_perimeter, G, gap, width: heated_perimeter / (G * gap * width),
)
define(
    "perimeter_per_flow",
    lambda heated_perimeter, G, D: heated_perimeter / (G * np.pi / 4 * D**2),
    assumes="a round tube (else give A_flow)",
)
define("perimeter_per_flow", lambda width, m_dot: width / m_dot, assumes="one heated plate")
define("perimeter_per_flow", lambda G, gap: 1 / (G * gap), assumes="one heated plate")
define("perimeter_per_flow", lambda G, D: 4 / (G * D), assumes="a round tube, heated all round")
define("Q_upstream", lambda q, q_shape, heated_perimeter, z: q * q_shape * heated_perimeter * z)
define("Q_upstream", lambda q, q_shape, width, z: q * q_shape * width * z)
define("i_gain", lambda Q_upstream, m_dot: Q_upstream / m_dot)
define("i_gain", lambda q, q_shape, z, perimeter_per_flow: q * q_shape * z * perimeter_per_flow)
define("i_total", lambda i_total_in, i_gain: i_total_in + i_gain)
define("i_local", channel.static_enthalpy, "fluid i_total G P")
define("i_local", lambda i_in, i_gain: i_in + i_gain)
define("T_b", channel.bulk_temperature, "fluid i_local P")
