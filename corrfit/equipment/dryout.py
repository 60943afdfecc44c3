"""Where a boiling flow's wall dries out, by a fit of the critical heat flux."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from corrfit.arrays import Array
from corrfit.equipment.laws import BOILING, Law, Loader, loaded
from corrfit.errors import InputError, Notice
from corrfit.physics import units
from corrfit.physics.channel import integral
from corrfit.physics.outcomes import WALL
from corrfit.physics.provenance import depends_on
from corrfit.physics.quantities import QUANTITIES, physical_of
from corrfit.prediction.batch import Batch
from corrfit.prediction.ensemble import Ensemble
from corrfit.tables.channels.nodes import LEAST_QUALITY, with_columns
from corrfit.tables.table import Table

# A wall is flagged if it lies past dryout in this share of draws.
FLAGGED = 0.025
_HEATED_LENGTH = re.compile(r"heated_?length|length_?heated|l_?heated|l_?h", re.I)
_PLACES = ("length", "z", "x_over_D")
UNCHECKED = Notice(
    "dryout-unchecked",
    "The wall is taken to stay wet up to a quality of 1. Past dryout, h is far lower and the wall "
    "far hotter. Give a fit of the critical heat flux as `dryout` to find it.",
)


@dataclass(frozen=True, eq=False)
class Dryout:
    """A form that reads the heated length is asked for each length in turn, and set against the
    mean flux up to there. Any other is set against the local flux. One that was solved with its
    heat
    balance gets the evenly heated length that would give the local quality at the local flux."""

    law: Law

    @classmethod
    def of(cls, given: Any, load: Loader) -> "Dryout":
        name, ensemble, _ = loaded(given, load)
        curve = ensemble.members[0][0].model.curve
        is_own = ensemble.response not in QUANTITIES and units.is_unit(curve.unit)
        is_flux = is_own and units.is_same_dimension(curve.unit, "W/m2")
        if physical_of(ensemble.response) == "q":
            ensemble = Ensemble(ensemble.members, "q", ensemble.warnings)
        elif not is_flux:
            raise InputError(
                f"Dryout needs a fit of the critical heat flux q, but {name} gives "
                f"{ensemble.response}. If that is the flux, name it q with --map."
            )
        law = Law(name, ensemble, BOILING)
        if moving := [n for n in curve.names if depends_on(n, WALL | {"q"})]:
            raise InputError(
                f"{name} reads {moving[0]}, which is made from the heat flux or the wall's "
                "temperature, so it is no fit of a critical heat flux."
            )
        return cls(law)

    @property
    def _lengths(self) -> list[str]:
        """The user's own names for the heated length."""
        return [name for name in sorted(self.law.reads) if _HEATED_LENGTH.fullmatch(name)]

    def _reads(self, *names: str) -> bool:
        return any(depends_on(own, set(names)) for own in self.law.reads)

    def positions(
        self, points: Table, runs: list[Array], z: Array, q: Array, x: Array, count: int, seed: int
    ) -> tuple[list[Array], Batch]:
        """For each run of heated `points`, each draw's z; infinite if it stays wet."""
        by_length = bool(self._lengths) or self._reads(*_PLACES)
        form, means = self.law.ensemble.form, np.zeros(len(z))
        for run in filter(len, runs):
            means[run] = (integral(q[run], z[run]) + q[run[0]] * z[run[0]]) / z[run]
        own = (
            n for n in form.written.inputs if _HEATED_LENGTH.fullmatch(n) or depends_on(n, _PLACES)
        )
        is_solved_locally = bool(form.relation) and by_length and not any(own)
        lengths = z * means / np.maximum(q, 1e-3 * means + 1e-30) if is_solved_locally else z
        flux = means if by_length and not is_solved_locally else q
        for name in self._lengths:
            points.note(f"{self.law.name}: {name} is taken as the length heated so far.")
        if not by_length and not self._reads("x", "i_local"):
            message = (
                f"{self.law.name} reads neither the heated length nor the quality, so it cannot "
                "say where a channel dries out. If one of its inputs is either, fit it again with "
                "--map length=COLUMN or --map x=COLUMN."
            )
            points.warn(Notice("dryout", message))
        # Fits of the critical heat flux reach into subcooled flow, where the quality is negative.
        quality = {"x": np.minimum(x, 1 - LEAST_QUALITY)} if self.law.ensemble.form.is_typed else {}
        points = with_columns(points, dict.fromkeys(["length", *self._lengths], lengths) | quality)
        batch = self.law.batch(points.without({"q"}), most_draws=count)
        critical = batch.jointly(runs, seed, as_wholes=True).new
        critical, found = self.law.paired(critical, count), []
        for run in runs:
            if not len(run):
                found.append(np.full(count, np.inf))
                continue
            with np.errstate(all="ignore"):
                excess = np.log(
                    np.maximum(flux[run, None], 1e-30) / np.maximum(critical[run], 1e-20)
                )
            crossings = (_first_rise(z[run], own) for own in (excess, x[run, None] - 1))
            found.append(np.minimum(next(crossings), next(crossings)))
        return found, batch


def _first_rise(z: Array, excess: Array) -> Array:
    """Where each draw of `excess` (point, draw) first reaches 0."""
    is_past, draws = ~(excess < 0), np.arange(excess.shape[1])
    after = is_past.argmax(axis=0)
    before = np.maximum(after - 1, 0)
    low, high = excess[before, draws], excess[after, draws]
    with np.errstate(all="ignore"):
        share = np.nan_to_num(np.clip(low / (low - high), 0, 1))
    places = np.where(after > 0, z[before] + share * (z[after] - z[before]), 0.0)
    return np.where(is_past.any(axis=0), places, np.inf)
