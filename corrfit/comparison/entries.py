"""Making several forms ready to compete: one physical response, and exactly the same rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from corrfit.comparison.held_out import Target
from corrfit.errors import InputError, MissingColumn, Notice, UnreadableCells, listing, unknown_name
from corrfit.fitting.options import Options
from corrfit.fitting.problem import Problem
from corrfit.fitting.rows import Rows, check_enough_rows, check_rows, review
from corrfit.models.form import Form
from corrfit.models.lookup import FormSpec, load_form
from corrfit.models.solving.curve import for_question
from corrfit.physics.quantities import physical_of
from corrfit.prediction.members import Member
from corrfit.prediction.model import PredictiveModel
from corrfit.tables.derive import Quantities
from corrfit.tables.log import aside
from corrfit.tables.table import Table
from corrfit.tables.usable import on_usable_rows
from corrfit.uncertainty.posing import checked_rows, pose
from corrfit.uncertainty.record import CORRECTED, SOLVED, FitRecord, entry_name

FITTED = ("tabulated", "solved", "both")


@dataclass
class Entry:
    form: Form
    options: Options
    rows: Rows
    # Of all the rows. A fold builds its own, and a saved fit needs none.
    problem: Problem | None
    target: Target

    @property
    def ways(self) -> dict[str, Options]:
        """By name in the ranking: the form alone, and with its correction if one is asked for."""
        ways = {entry_name(self.form): replace(self.options, correction=None)}
        if self.options.correction and self.problem:
            ways[entry_name(self.form) + CORRECTED] = self.options
        return ways


def nothing_left(failed: dict[str, str]) -> InputError:
    return InputError(
        "\n".join(["No form could be scored.", *(f"{n}: {why}" for n, why in failed.items())])
    )


def load_forms(
    specs: list[FormSpec], table: Table, shared: Options, failed: dict[str, str]
) -> dict[str, Form]:
    """A misspelt catalogue name is an error; an equation that the table cannot serve only fails."""
    forms = {}
    for spec in specs:
        try:
            form = load_form(spec, table, shared.named)
        except MissingColumn as error:
            failed[str(spec)] = str(error)
            continue
        if form.name in forms:
            raise InputError(f"{form.name} is listed twice. Give each form once.")
        forms[form.name] = form
    coefficients = {
        name for form in forms.values() if not form.chosen for name in form.coefficients
    }
    for name in (
        shared.named
        - coefficients
        - {"scatter", "sigma", "dof"}
        - {f"{n}_spread" for n in shared.vary}
    ):
        raise unknown_name("coefficient", name, sorted(coefficients))
    return forms


def common_response(forms: dict[str, Form], table: Table) -> str:
    responses = {form.written.response for form in forms.values()}
    physical = {physical_of(response) for response in responses}
    if len(physical) > 1:
        what = listing(f"{name} predicts {physical_of(f.response)}" for name, f in forms.items())
        raise InputError(f"These forms predict different things: {what}. Compare them separately.")
    name = physical.pop()
    return responses.pop() if len(responses) == 1 and not Quantities(table).has(name) else name


def _own_options(form: Form, shared: Options) -> Options:
    others = (
        shared.named
        - {"scatter", "sigma", "dof"}
        - (set() if form.chosen else {n for c in form.coefficients for n in (c, f"{c}_spread")})
    )

    def own[T](given: Mapping[str, T]) -> dict[str, T]:
        return {name: value for name, value in given.items() if name not in others}

    return replace(
        shared,
        fix=own(shared.fix),
        prior=own(shared.prior),
        start=own(shared.start),
        vary=own(shared.vary),
    ).checked(form)


def as_fitted(
    forms: dict[str, Form],
    fitted: str,
    solve_for: str | None,
    table: Table,
    shared: Options,
    failed: dict[str, str],
) -> dict[str, Form]:
    """Each form as tabulated, solved or both. One that was made for an unknown is only solved."""
    if fitted not in FITTED:
        raise InputError(f"--fitted: {unknown_name('way', fitted, FITTED)}")
    if fitted != FITTED[0] and not solve_for:
        raise InputError(f"--fitted {fitted} needs --solve-for, to say for what.")
    found = {}
    for name, form in forms.items():
        if form.solve_for and not solve_for:
            failed[name] = f"It holds only when solved. Add --solve-for {form.solve_for}."
            continue
        if fitted != "solved" and not form.solve_for:
            found[name] = form
        if fitted != "tabulated" or form.solve_for:
            try:
                solved = for_question(form, solve_for, table, _own_options(form, shared).fix)
                found[entry_name(solved)] = solved
            except InputError as error:
                failed[name + SOLVED] = str(error)
    return found


def enter(
    forms: dict[str, Form],
    table: Table,
    shared: Options,
    physical: str,
    solve_for: str | None,
    skip: bool,
    failed: dict[str, str],
    saved: Mapping[str, FitRecord],
) -> tuple[Table, dict[str, Entry]]:
    """The rows that every form can take, and each form made ready on exactly those."""
    options = {name: _own_options(form, shared) for name, form in forms.items()}
    options |= {
        n: Options(fit.fixed, errors=fit.errors, group=shared.group) for n, fit in saved.items()
    }
    forms = forms | {name: fit.form for name, fit in saved.items()}

    def checked(name: str, part: Table) -> tuple[Rows, Target]:
        if name not in saved:
            rows = checked_rows(forms[name], part, options[name])
            return rows, Target.of(rows.curve, rows, physical, solve_for)
        if forms[name].solve_for and not solve_for:
            raise InputError(f"It holds only when solved. Add --solve-for {forms[name].solve_for}.")
        rows = check_rows(forms[name], Member.of(saved[name]).completed(part), options[name])
        target = Target.of(rows.curve, rows, physical, solve_for)
        target.forecast(PredictiveModel.of(saved[name]).thinned(2))
        return rows, target

    usable = {}
    for name in forms:
        try:
            with aside() as log:
                _, kept = on_usable_rows(table, partial(checked, name), skip, form=name)
            if 2 * len(kept) < len(table):
                raise InputError(
                    f"It can take only {len(kept)} of {len(table)} rows. {log.notices[-1].message}"
                )
        except UnreadableCells:
            raise
        except InputError as error:
            failed[name] = str(error)
            continue
        usable[name] = kept
        table.warn(*log.notices)
    if not usable:
        raise nothing_left(failed)
    common = reduce(np.intersect1d, usable.values())
    if len(common) < len(table):
        table.warn(
            Notice(
                "rows-skipped",
                f"Every form is scored on the same {len(common)} of {len(table)} rows.",
            )
        )
    table, entries = table.take(common), {}
    for name in usable:
        try:
            rows, target = checked(name, table)
            if name in saved:
                entries[name] = Entry(forms[name], options[name], rows, None, target)
                continue
            review(forms[name], rows)
            check_enough_rows(forms[name], table, options[name])
            problem = pose(forms[name], rows, options[name])
            entries[name] = Entry(forms[name], options[name], rows, problem, target)
        except InputError as error:
            failed[name] = str(error)
    if not entries:
        raise nothing_left(failed)
    first, *others = (entry.target for entry in entries.values())
    if any(
        t.quantity != first.quantity or not np.allclose(t.measured, first.measured) for t in others
    ):
        cure = "Solve for dT_sat or dT" if solve_for else "Give h as a column"
        raise InputError(
            f"Some of these forms measure the wall from T_sat and others from T_b. {cure}, or "
            "compare them separately."
        )
    return table, entries
