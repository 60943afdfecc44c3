"""The points along an exchanger at which a fit would serve, as the targets of a plan."""

import numpy as np
import pandas as pd

from corrfit.equipment.exchanger.description import Exchanger
from corrfit.equipment.laws import (
    BOILING,
    CONDENSING,
    FRICTION,
    ONE_PHASE,
    TWO_PHASE_FRICTION,
    VOID,
    roles_of,
)
from corrfit.errors import InputError, listing
from corrfit.physics.fluid_names import unlike
from corrfit.prediction.ensemble import Ensemble
from corrfit.tables.channels.nodes import state_columns
from corrfit.tables.table import Column, Table
from corrfit.uncertainty.record import FitRecord

POINTS = 40


def along(fit: FitRecord, exchanger: Exchanger, profile: pd.DataFrame) -> Table:
    """Evenly along its length, on each side that has the fit's fluid and its kind of flow."""
    roles, parts = set(roles_of(fit.form.name, Ensemble.of(fit))), []
    fluids = list(fit.data["fluid"].unique()) if "fluid" in fit.data else []
    length = profile["z"].iloc[0] + profile["z"].iloc[-1]
    places = (np.arange(POINTS) + 0.5) / POINTS * length
    for side in exchanger.sides:
        P, T, x, q = (
            np.interp(places, profile["z"], profile[f"{n}_{side.name}"])
            for n in ("P", "T", "x", "q")
        )
        z = places if side.name == "cold" or exchanger.is_parallel else length - places
        is_wet, D = (x > 0) & (x < 1), side.passage.D
        of_two = {BOILING if side.sign > 0 else CONDENSING, TWO_PHASE_FRICTION, VOID}
        is_two_phase = not roles.isdisjoint(of_two) and is_wet.any()
        if (fluids and unlike([side.fluid], fluids)) or not (
            is_two_phase or roles & {ONE_PHASE, FRICTION}
        ):
            continue
        columns = state_columns(P, T, x, side.sign * q, is_two_phase) | {"z": z, "x_over_D": z / D}
        fixed = {"fluid": side.fluid, "D": D, "G": side.G, "length": length, "i_in": side.i_in}
        parts.append(pd.DataFrame(columns).assign(**side.columns | fixed)[is_wet == is_two_phase])
    if not sum(map(len, parts)):
        kinds = f"{listing(sorted(roles))} flow" + f" of {listing(fluids)}" * bool(fluids)
        raise InputError(f"--for: {exchanger.source} has no {kinds}, which is what the fit is for.")
    rows = pd.concat(parts, join="inner")
    named = {str(name): Column(str(name), own.to_numpy(), is_si=True) for name, own in rows.items()}
    return Table(exchanger.source, named, np.array([f"z = {z:.3g} m" for z in rows["z"]], object))
