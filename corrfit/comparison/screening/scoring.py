"""One published correlation on the rows of a table that it can take."""

from dataclasses import dataclass, replace

import numpy as np

from corrfit.arrays import Array
from corrfit.comparison.held_out import Target
from corrfit.comparison.screening.candidates import Candidate
from corrfit.errors import MissingColumn, listing
from corrfit.fitting.diagnostics.scale import log_ratio
from corrfit.fitting.options import Options
from corrfit.fitting.rows import Rows, check_rows
from corrfit.models.form import Form
from corrfit.models.lookup import load_form
from corrfit.physics.fluid_names import unlike
from corrfit.physics.library import LIBRARY
from corrfit.physics.outcomes import WALL
from corrfit.physics.provenance import Route, depends_on
from corrfit.physics.quantities import physical_of
from corrfit.prediction.draws import quantile
from corrfit.prediction.members import Member
from corrfit.prediction.transfer.extrapolation import also_known
from corrfit.prediction.transfer.recognition import seen_by, seen_notice
from corrfit.tables.derive import Quantities
from corrfit.tables.log import Log
from corrfit.tables.plausibility import suspect_units
from corrfit.tables.table import Table
from corrfit.tables.usable import on_usable_rows

DRAWS = 401


class NotApplicable(Exception):
    """Why a correlation is skipped."""


@dataclass(frozen=True)
class Scored:
    """The arrays have a value for each row of the table, and NaN where the correlation has none."""

    form: Form
    quantity: str
    measured: Array
    predicted: Array
    is_outside: Array
    needs_wall: bool
    log: Log
    # The rules behind it that assume something.
    assuming: Route
    # Of the measured to the published response, in a typical row.
    log_ratio: float
    # How many of the rows it was fitted to, if it is a saved fit.
    fitted: int = 0

    @property
    def share_held(self) -> float:
        """Of all the rows, those that it can take and that lie in its published range."""
        return float(np.mean(~self.is_outside & ~np.isnan(self.predicted)))


def _check_applies(candidate: Candidate, form: Form, member: Member, table: Table) -> None:
    if candidate.name in LIBRARY and (why := LIBRARY[candidate.name].left_out):
        raise NotApplicable(f"left out. {why}")
    quantities = Quantities(replace(table, physics=form.physics))
    if candidate.is_for_plates and not {"gap", "chevron_angle", "D_water"} & quantities.columns:
        raise NotApplicable("for plates: lacks gap or chevron_angle")
    made_for = form.sets[str(form.chosen)].fluids
    if made_for and "fluid" in table and unlike(table.labels("fluid"), made_for):
        raise NotApplicable(f"made for {listing(made_for)}")
    if form.response == "q" and quantities.has("h"):
        raise NotApplicable("gives the critical heat flux, and this table has h")
    # A constant has no input, but holds only in a range of the form's.
    inputs = member.model.curve.form.inputs or form.inputs
    absent = [n for n in (form.response, *inputs) if not quantities.has(n)]
    if needed := dict.fromkeys(column for n in absent for column in quantities.missing(n).needed):
        raise NotApplicable(f"lacks {listing(needed)}")


def score(candidate: Candidate, table: Table, solve_for: str | None, log: Log) -> Scored:
    """Raises `NotApplicable`, or an error for unreadable cells, which is for the user to cure."""
    if fit := candidate.fit:
        form, member, options = fit.form, Member.of(fit), Options(fit.fixed, errors=fit.errors)
        table = member.completed(table)
        if form.solve_for and not solve_for:
            raise NotApplicable(f"holds only when solved: add --solve-for {form.solve_for}")
    else:
        form = load_form(candidate.spec, table)
        member, options = Member.of(form), Options().checked(form)
        _check_applies(candidate, form, member, table)

    def checked(part: Table) -> tuple[Rows, Target]:
        rows, physical = check_rows(form, part, options), physical_of(form.response)
        quantity = physical if rows.quantities.has(physical) else form.response
        return rows, Target.of(member.model.curve, rows, quantity, solve_for)

    try:
        (rows, target), kept = on_usable_rows(table, checked, False, form=candidate.name)
    except MissingColumn as error:
        raise NotApplicable(f"lacks {listing(error.needed)}") from None
    if 2 * len(kept) < len(table):
        raise NotApplicable(
            f"can take only {len(kept)} of {len(table)} rows. {log.notices[-1].cause}"
        )
    forecast, every = (
        target.forecast(member.model.thinned(min(DRAWS, len(member.model.posterior)))),
        slice(None),
    )
    draws = forecast.draws(every)
    values = also_known(member.watched(), forecast.quantities) | forecast.values_at(every, draws)
    measured, predicted = np.full((2, len(table)), np.nan)
    measured[kept] = target.measured
    predicted[kept] = quantile(forecast.reported(every, draws, target.quantity).curve, [0.5])[0]
    is_outside = np.zeros(len(table), dtype=bool)
    is_outside[kept] = "chevron_angle" in table and not (candidate.is_for_plates or fit)
    is_outside[kept[[at for at, _ in member.findings(forecast, every, values)]]] = True
    # h is made from the wall temperature, but a film's conductivity needs it beforehand.
    reads = {
        *member.model.curve.form.inputs,
        *rows.quantities.steps.keys() & {"k_f", "k_w", "k_int"},
    }
    needs_wall = any(depends_on(name, WALL) for name in reads)
    table.warn(*suspect_units(rows.table, rows.quantities.values))
    assuming = {name: rule for name, rule in rows.quantities.steps.items() if rule.assumes}
    predicted[~np.isfinite(predicted)] = np.nan
    ratio = np.nan if fit else log_ratio(member.model.curve.form, rows.quantities, rows.response)
    is_seen = seen_by(fit, table, table.group, whole_runs=False) if fit else np.zeros(0, bool)
    if is_seen.any():
        table.warn(seen_notice(candidate.name, table, is_seen, "Its errors there flatter it."))
    return Scored(
        form,
        target.quantity,
        measured,
        predicted,
        is_outside,
        needs_wall,
        log,
        assuming,
        ratio,
        int(is_seen.sum()),
    )
