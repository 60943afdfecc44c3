"""Which correlation serves for what along a channel, and the defaults for the rest."""

import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from corrfit.arrays import Array
from corrfit.errors import InputError, Notice, listing, unknown_name
from corrfit.fitting.diagnostics.circularity import circular, shared_variables
from corrfit.models import catalogue
from corrfit.models.binding import bound, possible_physics
from corrfit.models.form import Form
from corrfit.models.lookup import load_form
from corrfit.models.solving.balances import Balance, is_for_h, wall_balance
from corrfit.physics.library import LIBRARY
from corrfit.physics.outcomes import WALL
from corrfit.physics.provenance import depends_on
from corrfit.physics.quantities import physical_of
from corrfit.prediction.batch import Batch
from corrfit.prediction.draws import pairing
from corrfit.prediction.ensemble import Ensemble
from corrfit.tables.channels.nodes import with_columns
from corrfit.tables.derive import Quantities
from corrfit.tables.table import Table
from corrfit.tables.usable import where_readable

LIQUID, VAPOUR, BOILING, CONDENSING = HEAT = ("liquid", "vapour", "boiling", "condensing")
FRICTION, TWO_PHASE_FRICTION, VOID = FLOW = ("friction", "two-phase-friction", "void-fraction")
ONE_PHASE = "single-phase"
ROLES = (ONE_PHASE, *HEAT, *FLOW)
_TUBES = {
    ONE_PHASE: "gnielinski-transition@gnielinski",
    BOILING: f"ht.Liu_Winterton@{catalogue.AS_PUBLISHED}",
    CONDENSING: f"ht.Shah@{catalogue.AS_PUBLISHED}",
}
_PLATES = {
    ONE_PHASE: f"ht.Nu_plate_Martin@{catalogue.AS_PUBLISHED}",
    BOILING: f"ht.h_boiling_Amalfi@{catalogue.AS_PUBLISHED}",
    CONDENSING: "yan-condensation@yan",
    FRICTION: f"fluids.friction_plate_Martin_1999@{catalogue.AS_PUBLISHED}",
    TWO_PHASE_FRICTION: "amalfi-friction@amalfi",
}
# What `physics.channel` does when it is given nothing.
_BUILT_IN = {
    FRICTION: "Colebrook's, or 64/Re if laminar",
    TWO_PHASE_FRICTION: "Müller-Steinhagen and Heck's",
    VOID: "Zivi's",
}
# Forms for the water side of a plate have their own names for these.
_AS_WATER = {"D_water": "D", "T_water": "T_b", "V": "V"} | {
    f"{short}_water": f"{short}_b" for short in ("rho", "mu", "k", "cp")
}
_SPEC = re.compile(rf"(?:({'|'.join(ROLES)})\s*=\s*)?(.*?)(?:\s*(?:±|\+-|\+/-)\s*(.+))?", re.S)
_NO_TABLE = Table("", {}, np.zeros(0))

type Loader = Callable[[Any], Ensemble]


@dataclass(frozen=True, eq=False)
class Law:
    """A fit, a stack or a published set, with what it is for."""

    name: str
    ensemble: Ensemble
    role: str

    @classmethod
    def of(cls, given: Any, load: Loader, otherwise: str = "") -> "list[Law]":
        """From `[ROLE=]FIT[±10%]`, from a mapping of `form`, `scatter` and `for`, or a predictor.

        `otherwise` is the role of a form that does not show its own.
        """
        name, ensemble, role = loaded(given, load)
        roles = roles_of(name, ensemble)
        if role:
            if role not in ROLES:
                raise InputError(f"{name}: {unknown_name('role', role, ROLES)}")
            if (ONE_PHASE if role in (LIQUID, VAPOUR) else role) not in roles:
                raise InputError(f"{name} is for {listing(roles)}, not {role}.")
            roles = [role]
        elif len(roles) > 1 and roles != [BOILING, CONDENSING]:
            if otherwise not in roles:
                raise InputError(
                    f"{name} does not show what it is for. Write one of "
                    f"{listing(f'{own}=' for own in roles)} before it."
                )
            roles = [otherwise]
        if roles[0] in (FRICTION, TWO_PHASE_FRICTION):
            ensemble = replace(ensemble, response="dp_dz")
        return [cls(name, ensemble, own) for own in roles]

    @property
    def physics(self) -> str | None:
        if self.role in (TWO_PHASE_FRICTION, VOID):
            return None
        return self.role if self.role in (BOILING, CONDENSING) else ONE_PHASE

    @property
    def is_for_water(self) -> bool:
        return physical_of(self.ensemble.response) == "h_water"

    @cached_property
    def key(self) -> int:
        """The same for one correlation, wherever it is used and whatever it is called."""
        own = [member for member, _ in self.ensemble.members]
        parts = (m.form.text.encode() + m.model.posterior.draws["scatter"].tobytes() for m in own)
        return zlib.crc32(b"".join(parts))

    def paired(self, draws: Array, count: int, seed: int = 0) -> Array:
        """(point, `count`), in an order that is independent of any other correlation's."""
        return draws[:, pairing(draws.shape[1], count, self.key + seed)]

    @cached_property
    def reads(self) -> set[str]:
        curves = [member.model.curve for member, _ in self.ensemble.members]
        return {name for curve in curves for name in (*curve.reads, curve.form.response)}

    def completed(self, points: Table) -> Table:
        if self.physics != ONE_PHASE or not any(n.endswith("_water") for n in self.reads):
            return points
        own = where_readable(points, [*_AS_WATER.values()], each=True)
        points = points.without({"Re_water", "Pr_water", "Nu_water", "h_water"})
        found = {alias: own[name] for alias, name in _AS_WATER.items()}
        return with_columns(
            points, found | ({"h_water": points.numbers("h")} if "h" in points else {})
        )

    def batch(self, points: Table, **options: Any) -> Batch:
        return self._flagged(self.ensemble.batch(self.completed(points), **options))

    def walls(self, points: Table, **options: Any) -> Batch:
        """Solved for the wall's temperature."""
        return self._flagged(self.ensemble.batch(self.completed(points), _for_wall, **options))

    def _flagged(self, batch: Batch) -> Batch:
        form = self.ensemble.form
        is_for_plates = catalogue.is_for_plates(form.name, form.inputs)
        has_chevrons = "chevron_angle" in batch.table
        if self.role != VOID and not self.ensemble.fit and has_chevrons and not is_for_plates:
            for at in range(len(batch.kept)):
                batch.flags[at].append(Notice("extrapolated", "it is not for chevron plates"))
        return batch

    def circularity(self, solved: Table) -> Iterator[Notice]:
        """As a fit would warn. `solved` has both the heat flux and the wall's temperature."""
        for member, _ in self.ensemble.members:
            curve = member.model.curve
            if member.fit:
                shared = member.fit.shared
            else:
                known = Quantities(bound(self.completed(solved), curve.form))
                shared = shared_variables(curve, known, {})
            yield from circular(self.name, curve.form.response, shared)


def _for_wall(form: Form, table: Table) -> Balance:
    if physical_of(form.response) != "h_water":
        return wall_balance("T_w", form, table)
    balance = wall_balance("T_w", replace(form, response="h"), table)

    def trial(given: dict[str, Array], difference: Array) -> dict[str, Array]:
        found = balance.trial(given, difference)
        return found | {"h_water": found["h"]}

    return replace(balance, trial=trial)


def loaded(given: Any, load: Loader) -> tuple[str, Ensemble, str]:
    """Its name, itself with any scatter that it is given, and any role that it is given."""
    source, scatter, role = parts_of(given)
    ensemble = load(source)
    name = source if isinstance(source, str) else ensemble.form.name
    if scatter is not None:
        if ensemble.has_bands:
            raise InputError(f"{name} is a fit, and has its own scatter. Leave yours out.")
        ensemble = Ensemble.of(ensemble.members[0][0].form, scatter_of(name, scatter))
    return name, ensemble, role


def parts_of(given: Any) -> tuple[Any, Any, str]:
    """Its source, its scatter or None, and its role or nothing."""
    if isinstance(given, Mapping):
        for key in given.keys() - {"form", "scatter", "for"}:
            raise InputError(f"In `use`: {unknown_name('key', key, ['form', 'scatter', 'for'])}")
        if "form" not in given:
            raise InputError('In `use`, write {form = "NAME", scatter = "10%"}.')
        return given["form"], given.get("scatter"), str(given.get("for", ""))
    if (
        isinstance(given, str)
        and not os.path.exists(given)
        and (match := _SPEC.fullmatch(given.strip()))
    ):
        return match[2], match[3], match[1] or ""
    return given, None, ""


def scatter_of(name: str, scatter: Any) -> float:
    text = str(scatter).strip()
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = np.nan
    if not 0 <= share < 1:
        raise InputError(f"{name}: give its scatter as a percentage below 100%, not '{scatter}'.")
    return share


def roles_of(name: str, ensemble: Ensemble) -> list[str]:
    """All that it may be for."""
    form, physical = ensemble.form, physical_of(ensemble.response)
    kinds = possible_physics(form, _NO_TABLE)
    if physical == "void_fraction":
        return [VOID]
    if physical == "h_water":
        return [ONE_PHASE]
    if physical == "f" and ONE_PHASE in kinds:
        return [FRICTION]
    if physical == "dp_dz":
        borrowed = {kind for n in form.inputs if n in LIBRARY for kind in LIBRARY[n].kinds}
        if ONE_PHASE not in kinds or TWO_PHASE_FRICTION in borrowed or form.response != physical:
            return [TWO_PHASE_FRICTION]
        return [FRICTION, *[TWO_PHASE_FRICTION] * (len(kinds) > 1)]
    if is_for_h(form) and (physical != "q" or any(depends_on(n, WALL) for n in form.inputs)):
        return kinds
    cures = {
        "q": "A critical heat flux is given as --dryout.",
        "f": "For two phases, fit dp_dz or phi2_lo.",
        "U": "`corrfit rate FIT DATA` takes a fit of U.",
    }
    raise InputError(
        f"{name} gives {ensemble.response}, but a channel takes forms for h or Nu, for the "
        f"friction factor f, for dp_dz or for void_fraction. {cures.get(physical, '')}".strip()
    )


@cache
def _default(spec: str) -> Law:
    name = spec.removesuffix(f"@{catalogue.AS_PUBLISHED}")
    return Law.of(name, lambda _: Ensemble.of(load_form(spec)))[0]


def heat_roles(x: Array, is_heated: Array | bool, is_liquid: bool) -> Array:
    """By the quality. Where there is none, an incompressible fluid `is_liquid`."""
    two_phase = np.where(is_heated, BOILING, CONDENSING)
    return np.select([x < 0, x > 1, x >= 0], [LIQUID, VAPOUR, two_phase], HEAT[not is_liquid])


@dataclass(frozen=True, eq=False)
class Laws:
    """Those of one stream."""

    given: dict[str, Law]
    is_plate: bool = False
    # What has served so far, by its role.
    used: dict[str, Law | None] = field(default_factory=dict)

    @classmethod
    def of(cls, laws: Iterable[Law], is_plate: bool) -> "Laws":
        given: dict[str, Law] = {}
        for law in laws:
            if (other := given.setdefault(law.role, law)).key != law.key:
                cure = " Or write liquid= and vapour= before them." * (law.role == ONE_PHASE)
                raise InputError(
                    f"{other.name} and {law.name} are both for {law.role}. Give only one.{cure}"
                )
        return cls(given, is_plate)

    def serving(self, role: str) -> Law | None:
        """None if `physics.channel` has the default built in."""
        if role in (LIQUID, VAPOUR) and role not in self.given:
            role = ONE_PHASE
        defaults = _PLATES if self.is_plate else _TUBES
        return self.given.get(role) or (_default(defaults[role]) if role in defaults else None)

    def by_law(self, roles: Array) -> dict[Law, Array]:
        """The positions of the `roles` that each law serves."""
        found: dict[Law, Array] = {}
        for role in filter(roles.__contains__, ROLES):
            if law := self.serving(role):
                found[law] = np.union1d(found.get(law, []), np.flatnonzero(roles == role))
        return {law: positions.astype(int) for law, positions in found.items()}

    def record(self, roles: Iterable[str]) -> None:
        self.used.update({role: self.serving(role) for role in ROLES if role in set(roles)})

    def describe(self) -> dict[str, str]:
        """Each role that has served, with its correlation."""
        return {
            role: (law.name if law else _BUILT_IN[role])
            + " (the default)" * (law not in self.given.values())
            for role in ROLES
            if role in self.used
            for law in [self.used[role]]
        }

    def without_band(self) -> list[str]:
        """Those that have served, and have no uncertainty."""
        bare = (role for role, law in self.used.items() if not (law and law.ensemble.has_bands))
        names = (own.name if (own := self.used[r]) else f"the default {r}" for r in bare)
        return list(dict.fromkeys(names))

    def unused(self) -> list[str]:
        serving = {law.key for law in self.used.values() if law}
        return list(dict.fromkeys(w.name for w in self.given.values() if w.key not in serving))


def left_out(names: list[str], has_bands: bool) -> list[Notice]:
    """The warning for correlations that have no uncertainty."""
    effect = "are left out of the bands" if has_bands else "leave the bands blank"
    message = (
        f"These have no uncertainty, and {effect}: {listing(dict.fromkeys(names))}. Fit each to "
        "data, or give it a scatter, as in 'ht.Shah±20%'."
    )
    return [Notice("no-band", message)] if names else []
