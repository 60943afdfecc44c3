"""A fit's error on its own rows when the wall temperature is solved for, not read."""

import numpy as np

from corrfit.arrays import even_sample
from corrfit.errors import InputError
from corrfit.fitting.diagnostics import accuracy
from corrfit.fitting.record import DesignError, FitRecord
from corrfit.fitting.rows import Rows
from corrfit.prediction.balances import wall_balance
from corrfit.prediction.solving import Trials
from corrfit.tables.derive import Quantities

DESIGN_ROWS = 1000


def design_error(fit: FitRecord, rows: Rows) -> DesignError | None:
    form = fit.curve.form
    coefficients = {n: np.atleast_1d(v) for n, v in fit.point_values(fit.data).items()}
    keep = even_sample(fit.rows, DESIGN_ROWS)
    table = rows.table.take(keep)
    try:
        difference = wall_balance("q", form, table).given[0]
        balance = wall_balance(difference, form, table)
        measured = Quantities(table)[difference]
        sweep = Trials(fit.curve, balance, Quantities(balance.hide(table))).grid()
    except InputError:  # The form is not for h, or the table has no heat flux.
        return None
    at_rows = {name: (v[keep] if len(v) > 1 else v)[:, None] for name, v in coefficients.items()}
    roots = sweep.roots(at_rows, np.zeros((1, 1)))[0].lowest[:, 0]
    return DesignError(difference, len(keep), accuracy.errors(roots, measured))
