"""The form that a search starts from, and the quantities that its factors may read."""

import os
import re
from dataclasses import dataclass

import numpy as np

from corrfit.arrays import Array, Arrays
from corrfit.discovery.coordinates import FRACTIONS, Coordinate, coordinates_of
from corrfit.errors import InputError, flag, listing, unknown_name
from corrfit.fitting.diagnostics.circularity import constants_of, is_own, target_leakage
from corrfit.models import catalogue
from corrfit.models import expression as ex
from corrfit.models.binding import possible_physics
from corrfit.models.form import Form
from corrfit.models.lookup import FormSpec, is_equation, load_form
from corrfit.models.solving.balances import is_burnout
from corrfit.models.solving.solution import PROPERTIES
from corrfit.physics import outcomes
from corrfit.physics.library import LIBRARY
from corrfit.physics.provenance import ancestors, depends_on, follows
from corrfit.physics.quantities import QUANTITIES, physical_of, unit_of
from corrfit.tables import headers
from corrfit.tables.channels.inlet import SUBCOOLING, subcooling_column
from corrfit.tables.derive import Quantities
from corrfit.tables.log import aside
from corrfit.tables.table import Table
from corrfit.uncertainty.domain import SAME_SETTING

# The standard dimensionless groups, in the order in which they are taken up.
ONE_PHASE = ("Re", "Pr", "q_plus", "x_over_D", "T_over_T_crit", "p_r", "eD", "L_over_D")
TWO_PHASES = (
    *("Re_lo", "Bo", "x", "p_r", "Bd", "L_over_D", "Ja_in"),
    *("eD", "We_lo", "rho_ratio", "Pr_l", "X", "Re_l", "Re_g"),
)
BOTH = ("chevron_angle", "enlargement")
# What makes a bare response dimensionless, for one phase and for two.
SCALES = {"h": ("k_b / D", "k_l / D"), "q": ("", "G * h_fg"), "dp_dz": ("", "dp_dz_lo")}
# An input says nothing new if the others leave less than this of its log, or of its spread.
LEAST_NEWS, LEAST_SHARE = 0.02, 0.1
_LABEL = re.compile(r"(?i)(^|_)(run|test|trial|series|case|point|day|id|no|nr|index)($|_)")


def is_bare(spec: FormSpec, table: Table) -> bool:
    """Whether it names a response, and no form."""
    if isinstance(spec, Form) or is_equation(text := os.fspath(spec).strip()):
        return False
    is_quantity = text in QUANTITIES and text not in LIBRARY
    return text not in catalogue.names() and bool(is_quantity or table.find(text))


def _has_two_phases(form: Form, table: Table) -> bool:
    if (kinds := possible_physics(form, table)) == ["single-phase"]:
        return False
    marks = ("x", "T_sat", "dT_sat", "dT_cond", "fluid_gas", "X", SUBCOOLING)
    is_critical = physical_of(form.response) == "q" and "T_b" not in table
    is_multiplier = form.response.startswith("phi2")
    return (
        "single-phase" not in kinds
        or is_critical
        or is_multiplier
        or any(m in table for m in marks)
    )


def bare_form(spec: FormSpec, table: Table) -> Form:
    """The response's natural scale, with no coefficient."""
    text = str(spec).strip()
    name = text if text in QUANTITIES else table.find(text)
    with aside():
        form = load_form(f"{name} = 1", table)
        scale = (
            ""
            if is_own(form.response, table)
            else SCALES.get(form.response, ("", ""))[_has_two_phases(form, table)]
        )
        if scale and all(
            _readable(n, Quantities(table)) is not None for n in ex.names(ex.parse(scale, ""))
        ):
            return load_form(f"{name} = {scale}", table)
    return form


def _readable(name: str, quantities: Quantities) -> Array | None:
    try:
        with aside():
            values = quantities.get(name, False)
    except InputError:
        return None
    return values if values.dtype.kind == "f" and np.isfinite(values).all() else None


def _only_counts(name: str, values: Array) -> bool:
    """Whether a column numbers the rows or the runs."""
    is_serial = np.median(np.diff(np.sort(values))) == 1 or _LABEL.search(name)
    return bool((values % 1 == 0).all() and is_serial)


def _varies(values: Array) -> bool:
    return bool(np.ptp(values) > SAME_SETTING * abs(values).max())


@dataclass(frozen=True)
class Chooser:
    form: Form
    quantities: Quantities
    # What is solved for, if anything, and all that follows it.
    unknown: str | None
    moving: frozenset[str]
    is_bare: bool

    @property
    def table(self) -> Table:
        return self.quantities.table

    def moves(self, name: str) -> bool:
        return not is_own(name, self.table) and follows(name, self.moving)

    def _is_known(self, name: str) -> bool:
        """Before the response is, or the unknown."""
        if self.unknown:
            return not self.moves(name)
        reads = self.form.response_reads
        return is_own(name, self.table) or all(outcomes.is_known_beforehand(name, n) for n in reads)

    def _restates_response(self, name: str) -> bool:
        made_from = set().union(
            *((ancestors(n) | {n}) & outcomes.outcomes(n) for n in self.form.response_reads)
        )
        return not is_own(name, self.table) and depends_on(name, made_from) and not self.moves(name)

    def _leaks(self, names: list[str]) -> bool:
        known = {n: self.quantities.get(n, False) for n in names if not self.moves(n)}
        response = self.unknown or self.form.response
        self.quantities.get(response, False)
        return bool(target_leakage(known, self.quantities, response))

    def resolved(self, text: str, option: str) -> str:
        table = self.table
        name = (
            text
            if text in self.form.inputs
            else table.find(text) or headers.recognise(text, None) or text
        )
        if name not in table and name not in QUANTITIES:
            valid = dict.fromkeys([*self.form.inputs, *table.columns, *ONE_PHASE, *TWO_PHASES])
            raise InputError(f"--{option}: {unknown_name('quantity', text, valid)}")
        if (name in QUANTITIES and QUANTITIES[name].is_text) or (
            name in table and not table.is_numeric(name)
        ):
            raise InputError(f"--{option} takes numeric quantities, but {name} holds labels.")
        return name

    def named(self, texts: tuple[str, ...]) -> list[str]:
        names = list(dict.fromkeys(self.resolved(text, "inputs") for text in texts))
        response = self.form.response
        for name in names:
            if name == response or physical_of(name) == physical_of(response):
                raise InputError(f"--inputs: {name} is the response, or restates it. Leave it out.")
            if self._restates_response(name):
                raise InputError(
                    f"--inputs: {name} is made from the same measurement as {response}, so a "
                    "search would find that definition and no law. Leave it out, or add "
                    "--solve-for with the quantity that you design for."
                )
            values = self.quantities.get(name, False)
            if (bad := np.flatnonzero(~np.isfinite(values))).size:
                raise self.table.bad_rows(None, dict.fromkeys(bad.tolist(), f"{name} is infinite"))
        if self._leaks([*names, *self._of_form()]):
            raise InputError(
                f"--inputs: together {listing(dict.fromkeys([*names, *self._of_form()]))} give "
                f"{self.unknown or response} away through a definition or the heat balance. Leave "
                "out the one that is not known beforehand, or solve for it with --solve-for."
            )
        if same := [n for n in names if not _varies(self.quantities.values[n])]:
            self.table.note(f"{listing(same)} never changes, so the search leaves it out.")
        return [name for name in names if name not in same]

    def _of_form(self) -> list[str]:
        return [n for n in self.form.inputs if n not in LIBRARY and self._is_known(n)]

    def by_default(self) -> list[str]:
        form, table = self.form, self.table
        own = [n for n in form.inputs if n not in LIBRARY and not is_property(n)]
        # A power of the response's own scale, such as h_liq, would spoil its dimensions.
        unit = unit_of(form.response)
        own = [n for n in own if not (self.is_bare or (unit and unit_of(n) == unit))]
        groups = (*(TWO_PHASES if _has_two_phases(form, table) else ONE_PHASE), *BOTH)
        # A station does not feel how far the channel goes on, and only burnout feels the inlet.
        idle = {"L_over_D": self.quantities.has("x_over_D"), "Ja_in": not is_burnout(form)}
        groups = tuple(name for name in groups if not idle.get(name))
        chosen = self._news([], [n for n in own if self._is_known(n) or self.moves(n)], 1e-6)
        allowed = (
            n for n in groups if self._is_known(n) or (self.moves(n) and not is_burnout(form))
        )
        chosen = self._news(chosen, [name for name in allowed if not is_own(name, table)])
        if not chosen or (unit_of(form.response) and not form.inputs):
            settled = outcomes.determined_by({*chosen, *constants_of(table)})
            conditions = (*outcomes.CONDITIONS, *outcomes.GEOMETRY)
            chosen = self._news(
                chosen,
                [n for n in conditions if n in table and n not in settled and self._is_known(n)],
            )
        if is_own(form.response, table) and not own:
            chosen = self._news(chosen, self.spare(chosen), 1e-6)
        if not chosen:
            raise InputError(
                f"{table.source} has no quantity that varies and that a factor could read. Name "
                f"some, as in {flag('inputs', 'Re,Pr')}."
            )
        return chosen

    def spare(self, chosen: list[str]) -> list[str]:
        """The user's own measured columns that the search does not read."""
        table, found = self.table, []
        for name in table.columns:
            idle = (*chosen, self.form.response, table.group, subcooling_column(table))
            is_free = name not in idle and is_own(name, table)
            if is_free and not headers.is_uncertainty(name) and table.is_numeric(name):
                values = _readable(name, Quantities(table))
                is_counter = values is not None and _only_counts(name, values)
                found += [name] if values is not None and _varies(values) and not is_counter else []
        return found

    def _news(self, chosen: list[str], offered: list[str], least: float = 1.0) -> list[str]:
        """With each of `offered` that says something new, and gives nothing away."""
        chosen = list(chosen)
        for name in offered:
            if name in chosen or not self.quantities.has(name):
                continue
            values = _readable(name, Quantities(self.table))
            if values is None or not _varies(values):
                continue
            self.quantities.get(name, False)
            new, *_ = self.coordinates([name])
            known = [own.values(self.quantities.values) for own in self.coordinates(chosen)]
            design, z = np.column_stack([np.ones(len(values)), *known]), new.values({name: values})
            left = (z - design @ np.linalg.lstsq(design, z)[0]).std()
            if left > least * max(LEAST_NEWS, LEAST_SHARE * z.std()) and not self._leaks(
                [*chosen, name, *self._of_form()]
            ):
                chosen.append(name)
        return chosen

    def coordinates(self, names: list[str]) -> list[Coordinate]:
        values: Arrays = self.quantities.values
        return [
            own
            for name in names
            for own in coordinates_of(
                name, values[name], name in FRACTIONS and not is_own(name, self.table)
            )
        ]


def is_property(name: str) -> bool:
    return name in PROPERTIES and bool(unit_of(name))
