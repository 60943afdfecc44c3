"""States at which CoolProp answers, but perhaps not the question that was meant."""

from collections.abc import Iterator, Mapping

import numpy as np

from corrfit.errors import Notice, listing
from corrfit.physics import fluids
from corrfit.physics.provenance import Route

NEAR_CRITICAL = 0.95
NOTABLE_GLIDE = 0.05
_SATURATED = ("_l", "_v", "h_fg", "sigma", "T_sat")


def fluid_cautions(
    steps: Route, values: Mapping[str, np.ndarray], rows: np.ndarray
) -> Iterator[Notice]:
    """Cautions for the properties that `steps` took from CoolProp. `rows` are row numbers."""
    looked_up = {name: rule for name, rule in steps.items() if "fluid" in rule.inputs}
    if not looked_up or "P" not in values:
        return
    saturation = any(name.endswith(_SATURATED) or name == "P" for name in looked_up)
    temperatures = {T for r in looked_up.values() for T in r.inputs if T in ("T_b", "T_w", "T_f")}
    for fluid in dict.fromkeys(values["fluid"]):
        mine = values["fluid"] == fluid
        P = values["P"][mine]
        if saturation:
            yield from _saturation_cautions(fluid, P, rows[mine])
        for name in sorted(temperatures):
            yield from _phase_cautions(fluid, name, values[name][mine], P, rows[mine])


def _saturation_temperature(fluid: str, quality: int, P: np.ndarray) -> np.ndarray:
    try:
        return fluids.saturated("T", quality, np.array(fluid, dtype=object), P)
    except fluids.PropertyGaps as gaps:
        return gaps.values


def _saturation_cautions(fluid: str, P: np.ndarray, rows: np.ndarray) -> Iterator[Notice]:
    close = NEAR_CRITICAL * fluids.state_of(fluid).p_critical() < P
    if close.any():
        yield Notice(
            "near-critical",
            f"{fluid} is within 5% of its critical pressure in rows {listing(rows[close])}, "
            "where saturated properties change fast and are least certain.",
        )
    lowest = P.min(keepdims=True)
    glide = (_saturation_temperature(fluid, 1, lowest) - _saturation_temperature(fluid, 0, lowest))[
        0
    ]
    if glide > NOTABLE_GLIDE:
        yield Notice(
            "glide",
            f"{fluid} is a blend with a glide of {glide:.2g} K. T_sat is its bubble point; "
            "liquid properties are taken at the bubble point and vapour properties at the dew "
            "point. For another convention give both P and T_sat as columns.",
        )


def _phase_cautions(
    fluid: str, name: str, T: np.ndarray, P: np.ndarray, rows: np.ndarray
) -> Iterator[Notice]:
    state = fluids.state_of(fluid)
    close = (abs(P / state.p_critical() - 1) < 0.05) & (abs(T / state.T_critical() - 1) < 0.01)
    if close.any():
        yield Notice(
            "near-critical",
            f"{name} and P are close to the critical point of {fluid} in rows "
            f"{listing(rows[close])}, where properties change fast and are least certain.",
        )
    could_condense = (state.T_critical() > T) & (state.p_critical() > P)
    if not could_condense.any():
        return
    vapour = T[could_condense] > _saturation_temperature(fluid, 0, P[could_condense])
    if vapour.any():
        yield Notice(
            "vapour",
            f"{name} is above the boiling point of {fluid} in rows "
            f"{listing(rows[could_condense][vapour])}, so they get vapour properties. If the "
            "fluid is liquid there, give its true pressure or its properties as columns.",
        )
