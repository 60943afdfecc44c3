"""A table's rows, checked against one form."""

from dataclasses import dataclass, field, replace

import numpy as np

from corrfit.arrays import Array, Arrays
from corrfit.errors import InputError, Notice, listing
from corrfit.fitting.diagnostics.scale import suspect_scale
from corrfit.fitting.options import Options, given_priors
from corrfit.fitting.problem import Varying
from corrfit.measurement.balances import BALANCE, between_streams, unbalanced
from corrfit.models.binding import bound
from corrfit.models.curve import Curve
from corrfit.models.form import Form
from corrfit.models.solving.balances import inner_balance
from corrfit.models.solving.curve import curve_of
from corrfit.physics.fluid_names import unified, unlike
from corrfit.tables.channels.inlet import other_quality
from corrfit.tables.derive import Quantities
from corrfit.tables.fingerprint import has_rows_of
from corrfit.tables.plausibility import suspect_units
from corrfit.tables.table import Table


@dataclass(frozen=True)
class Rows:
    """A table's rows, checked against one form, with all that the form makes of each row."""

    quantities: Quantities
    curve: Curve
    features: Arrays
    response: Array
    groups: Array | None = None
    varying: dict[str, Varying] = field(default_factory=dict)

    @classmethod
    def of(cls, curve: Curve, quantities: Quantities) -> "Rows":
        features, response = curve.checked_features(quantities), curve.checked_response(quantities)
        is_usable = np.all([np.isfinite(response), *map(np.isfinite, features.values())], axis=0)
        if (bad := np.flatnonzero(~is_usable)).size:
            cause = f"{curve.form.name} has no value near the measured {curve.form.response}"
            raise quantities.table.bad_rows(None, dict.fromkeys(bad.tolist(), cause))
        return cls(quantities, curve, features, response)

    @property
    def table(self) -> Table:
        return self.quantities.table

    def take(self, keep: Array) -> "Rows":
        return Rows(
            self.quantities.take(keep),
            self.curve,
            {name: values[keep] for name, values in self.features.items()},
            self.response[keep],
            None if self.groups is None else self.groups[keep],
            {name: Varying(v.column, v.by_row[keep]) for name, v in self.varying.items()},
        )


def labelled(table: Table, options: Options) -> Table:
    """With blank cells of the label columns filled from above, before any row is left out."""
    columns = [table.require(column, "--vary") for column in options.vary.values()]
    for name in filter(None, [options.group, *columns]):
        table = table.filled_down(name)
    return replace(table, group=options.group)


def _kinds(table: Table, column: str) -> Array:
    return np.array(unified(column, table.complete_labels(column)), dtype=object)


def check_rows(form: Form, table: Table, options: Options) -> Rows:
    """Raise `BadRows` for rows that the form cannot take. `options` must be checked."""
    columns = {name: table.require(text, "--vary") for name, text in options.vary.items()}
    curve = curve_of(form, options.fix, options.errors, given_priors(form, options), None, columns)
    rows = Rows.of(curve, Quantities(bound(table, form)))
    varying = {
        name: Varying(column, _kinds(table, column))
        for name, column in columns.items()
        if name in curve.form.coefficients
    }
    groups = _kinds(table, options.group) if options.group else None
    return replace(rows, groups=groups, varying=varying)


def chosen_on(form: Form, table: Table) -> list[Notice]:
    """A warning if a search chose the form on some of these rows."""
    known = form.record.get("chosen_on")
    if not (known and has_rows_of(known, bound(table, form), form.measured)):
        return []
    message = (
        f"{form.name} was chosen on these rows by a search, so its errors and bands here "
        "flatter it, also where they are held out. Only that search's own allow for it."
    )
    return [Notice("chosen", message, form.name)]


def review(form: Form, rows: Rows, is_searched: bool = False) -> None:
    """Warn of what looks wrong in the table, though it can be fitted."""
    rows.quantities.report_cautions()
    rows.table.warn(*() if is_searched else chosen_on(form, rows.table))
    rows.table.warn(*suspect_units(rows.table, rows.quantities.values))
    if form.relation is None:
        rows.table.warn(*suspect_scale(form, rows.quantities, rows.response))
    elif inner_balance(form).is_steep:
        rows.table.warn(*other_quality(rows.quantities))
    if {"Q_hot", "Q_cold"} <= (known := rows.quantities.values).keys() and not rows.table.rig:
        rows.table.warn(*unbalanced(rows.table, between_streams(known)[BALANCE]))
    made_for = form.sets[form.chosen].fluids if form.chosen and "fluid" in rows.table else ()
    if made_for and (others := unlike(rows.table.labels("fluid"), made_for)):
        message = (
            f"{form.name} was made for {listing(made_for)}, not for {listing(sorted(others))}."
        )
        rows.table.warn(Notice("extrapolated", message))


def check_enough_rows(form: Form, table: Table, options: Options) -> None:
    count = len(form.with_fixed(options.fix).coefficients)
    needed = count + (0 if "scatter" in options.fix else 2)
    if len(table) < needed:
        raise InputError(
            f"{table.source} has {len(table)} usable rows, but {count} coefficients and "
            f"the scatter need at least {needed}. Add rows, or --fix some coefficients."
        )
    if not count and set(options.error_parameters()) <= set(options.fix):
        raise InputError("Everything is fixed, so there is nothing to fit.")
