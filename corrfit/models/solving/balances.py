"""The heat balances that a form is solved together with."""

from collections.abc import Callable
from dataclasses import dataclass

from corrfit.arrays import Array, Arrays
from corrfit.errors import InputError, unknown_name
from corrfit.models.binding import physics_for_solving
from corrfit.models.form import Form
from corrfit.physics.outcomes import WALL, WALL_TEMPERATURES
from corrfit.physics.provenance import depends_on, follows
from corrfit.physics.quantities import physical_of
from corrfit.physics.rules import PHYSICS
from corrfit.physics.rules.heat import wall_sign
from corrfit.tables.channels.inlet import (
    HEAT_BALANCE,
    SUBCOOLING,
    check_heated_walls,
    outlet_quality,
    with_subcooling,
)
from corrfit.tables.table import Table

UNKNOWNS = ("T_w", "dT_sat", "dT_cond", "dT", "q")


@dataclass(frozen=True)
class Balance:
    # What is reported.
    name: str
    # The positive variable that is searched, and between which values.
    variable: str
    limits: tuple[float, float]
    given: tuple[str, ...]
    # Columns made from any of these are never read.
    unknown: frozenset[str]
    # From the given quantities and the variable's value, all that the balance then fixes.
    trial: Callable[[Arrays, Array], Arrays]
    # Whether the response that the balance demands rises with the variable.
    rising: bool
    # The fluid's temperature, if the variable is the wall's excess over it.
    reference: str | None = None
    # -1 if the wall is colder than the fluid.
    wall_sign: int = 1
    # Whether a form may run to zero just past its root, as one does at a quality of 1.
    is_steep: bool = False

    def sign(self, given: Arrays) -> Array | int:
        """`wall_sign`, row by row where the table says which rows are cooled."""
        return wall_sign(given["is_heated"]) if "is_heated" in self.given else self.wall_sign

    def hides(self, name: str) -> bool:
        return name not in self.given and follows(name, self.unknown)

    def hide(self, table: Table) -> Table:
        if SUBCOOLING in self.given:
            check_heated_walls(table)
            table = with_subcooling(table)
        return table.without(set(filter(self.hides, table.columns)))

    @property
    def readings(self) -> set[str]:
        """The quantities whose measurement error is an error in the measured variable."""
        return set(WALL_TEMPERATURES) if self.reference else {self.variable} & {"q"}


def check_unknown(name: str | None) -> None:
    if name is not None and name not in UNKNOWNS:
        raise InputError(f"--solve-for: {unknown_name('quantity', name, UNKNOWNS)}")


def is_for_h(form: Form) -> bool:
    """Whether the response is h or something that restates it, and not an overall U."""
    return any(depends_on(n, WALL | {"q"}) for n in form.response_reads) and form.response not in (
        "U",
        "UA",
    )


def rises_with_h(form: Form) -> bool:
    return form.response not in WALL_TEMPERATURES


def is_burnout(form: Form) -> bool:
    """Whether it gives a heat flux that no wall temperature drives, as a critical one."""
    form = form.written
    reads_wall = any(depends_on(name, WALL) for name in form.inputs)
    return physical_of(form.response) == "q" and not reads_wall


def wall_balance(name: str, form: Form, table: Table) -> Balance:
    """q = h dT with the difference of the form's physics, or a channel's for a critical flux."""
    check_unknown(name)
    if not is_for_h(form):
        cure = (
            " To predict U, duty and outlet temperature, use `corrfit rate`."
            if form.response in ("U", "UA")
            else ""
        )
        raise InputError(
            f"--solve-for needs a form for h, Nu or the like, but {form.name} gives "
            f"{form.response}.{cure}"
        )
    if name == "q" and is_burnout(form):
        return _of_channel(form)
    named = [kind for kind, (difference, _) in PHYSICS.items() if difference == name]
    physics = named[0] if named else physics_for_solving(form, table, name)
    return _of_wall(name, physics, "is_heated" in table, rises_with_h(form))


def balance_for(name: str, form: Form, table: Table) -> Balance | None:
    """None for a form that has been solved for q already."""
    is_solved = name == "q" == form.response and form.relation
    return None if is_solved else wall_balance(name, form, table)


def inner_balance(solved: Form) -> Balance:
    """The one with which a solution's own equation is solved."""
    if solved.response == "q" and is_burnout(solved):
        return _of_channel(solved.written)
    is_signed = "is_heated" in solved.record["solved_from"]
    return _of_wall(solved.response, str(solved.physics), is_signed, rises_with_h(solved.written))


def _of_channel(form: Form) -> Balance:
    """The quality at the end of an evenly heated channel follows its heat flux."""
    is_local = any(depends_on(name, ["x"]) for name in form.inputs)

    def trial(given: Arrays, q: Array) -> Arrays:
        return {"q": q} | ({"x": outlet_quality(given, q)} if is_local else {})

    given, unknown = HEAT_BALANCE if is_local else (), frozenset({"q", "h", "x", "T_b", "i_local"})
    return Balance("q", "q", (1e2, 1e9), given, unknown, trial, rising=True, is_steep=is_local)


def _of_wall(name: str, physics: str, is_signed: bool, with_h: bool) -> Balance:
    """`with_h` says whether the form's response rises with h."""
    (rise, reference), sign = PHYSICS[physics], -1 if physics == "condensing" else 1
    if name == "q":
        return Balance(
            name,
            "q",
            (1.0, 1e9),
            (rise,),
            frozenset({"q", "h"}),
            lambda given, q: {"q": q, "h": q / given[rise]},
            rising=with_h,
        )

    def trial(given: Arrays, difference: Array) -> Arrays:
        wall = {"T_w": given[reference] + balance.sign(given) * difference} if name == "T_w" else {}
        return {rise: difference, "h": given["q"] / difference} | wall

    limits = (1e-2, 3000.0) if physics == "single-phase" else (1e-3, 300.0)
    signed = ("is_heated",) if physics == "single-phase" and is_signed else ()
    given = (*signed, "q", reference) if name == "T_w" else (*signed, "q")
    balance = Balance(name, rise, limits, given, WALL, trial, not with_h, reference, sign)
    return balance
