"""Which of a table's rows a fit has seen already."""

import numpy as np

from corrfit.arrays import Array
from corrfit.errors import Notice, listing
from corrfit.models.binding import bound
from corrfit.prediction.members import Member
from corrfit.tables.log import aside
from corrfit.tables.table import Table
from corrfit.tables.usable import signed_values
from corrfit.uncertainty.record import FitRecord

# A row is a fitted one if all its numbers agree to the first. To the second, as after rounding,
# that may be chance or a good repeat, unless far more rows agree so than only to the third.
SAME, ROUNDED, REPEATED = 2e-5, 1.5e-3, 5e-3


@aside()
def _distances(fit: FitRecord, table: Table) -> Array:
    """To the nearest fitted row, as the greatest relative difference."""
    from scipy.spatial import KDTree

    table, names = (
        bound(Member.of(fit).completed(table), fit.form),
        [fit.response, *fit.curve.names],
    )
    old = fit.data[names].to_numpy(float).clip(-1e300, 1e300)
    new = np.column_stack([signed_values(table, name) for name in names]).clip(-1e300, 1e300)
    # Like a logarithm, but for values near zero or below it.
    small = 1e-3 * np.median(abs(old), axis=0) + 1e-12 * abs(old).max(axis=0) + 1e-200
    old, new = (np.arcsinh(np.clip(own, -1e100, 1e100) / small) for own in (old, new))
    found, is_known = np.full(len(table), np.inf), np.isfinite(new).all(axis=1)
    found[is_known] = KDTree(old).query(new[is_known], p=np.inf, distance_upper_bound=REPEATED)[0]
    return found


def seen_by(fit: FitRecord, table: Table, group: str | None, whole_runs: bool = True) -> Array:
    """With `whole_runs`, also the rows that share a run, and so its error, with such a row."""
    distances = _distances(fit, table)
    near, nearly = np.sum(distances < ROUNDED), np.sum(distances < REPEATED)
    is_seen = distances < (ROUNDED if near > 4 * (nearly - near) + 2 else SAME)
    if not (group and whole_runs):
        return is_seen
    runs = table.filled_down(group).labels(group)
    return np.isin(runs, runs[is_seen])


def seen_notice(name: str, table: Table, is_seen: Array, consequence: str) -> Notice:
    rows = tuple(map(str, table.rows[is_seen]))
    message = (
        f"{name} was fitted to {len(rows):,} of the {len(table):,} rows ({listing(rows)}), or to "
        f"their runs. {consequence}"
    )
    return Notice("fitted-rows", message, name, rows)
