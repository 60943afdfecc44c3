"""What the residuals and the groups say about the errors."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from corrfit.arrays import Array
from corrfit.errors import InputError, Notice, flag, listing
from corrfit.fitting.problem import Problem
from corrfit.models.error_model import StudentErrors
from corrfit.tables.table import Table

FEW_GROUPS = 10
# In robust standard deviations.
OUTLYING = 7.0
SIGNIFICANT = 1e-3


def few_groups(problem: Problem, basis: Array, column: str | None) -> Iterator[Notice]:
    """`basis` (row, direction) is an orthonormal one of the weighted Jacobian."""
    if problem.groups is None:
        return
    labels, codes = np.unique(problem.groups.astype(str), return_inverse=True)
    count = len(labels)
    for name, own in problem.varying.items():
        runs = np.bincount(np.unique(np.c_[own.codes, codes], axis=0)[:, 0])
        if own.column != column and runs.max() == 1:
            yield Notice(
                "few-groups",
                f"Each {own.column} has only one {column}, so {name} takes up that {column}'s own "
                f"error. The bands may be far too narrow for a new {column} of a fitted "
                f"{own.column}. Repeat some, or leave out --vary.",
            )
    # The degrees of freedom between groups that the coefficients leave.
    spare = count - sum(np.bincount(codes, c) ** 2 @ (1 / np.bincount(codes)) for c in basis.T)
    if count == 1:
        message = (
            f"All rows share one {column}, so nothing shows how another would differ. Intervals "
            "and bands treat the rows as independent, and are too narrow for a new one."
        )
    elif count < FEW_GROUPS:
        message = (
            f"There are only {count} values of {column}. Intervals and bands are widened for that, "
            "but so few show only roughly how a new one can differ."
        )
    elif spare < 2.5 and not problem.varying:
        message = (
            f"Of the {count} values of {column}, two or three decide part of this fit. Intervals "
            "and bands are widened for that."
        )
    else:
        return
    yield Notice("few-groups", message)


def clustering(table: Table, residuals: Array, used: set[str]) -> Iterator[Notice]:
    """For a fit with no group column: signs that it should have had one."""
    residuals = residuals - residuals.mean()
    count, total = len(residuals), float(np.sum(residuals**2))
    if count < 8 or not total:
        return
    evidence = {}
    for name in set(table.columns) - used - {"status", "note"}:
        try:
            labels, codes = np.unique(
                table.filled_down(name).labels(name).astype(str), return_inverse=True
            )
        except InputError:
            continue
        is_measurement = table.is_numeric(name) and not all(label.isdigit() for label in labels)
        if is_measurement or not 2 <= len(labels) <= count / 2:
            continue
        between = float(np.sum(np.bincount(codes, residuals) ** 2 / np.bincount(codes)))
        ratio = between / (len(labels) - 1) / max((total - between) / (count - len(labels)), 1e-300)
        chance = special.fdtrc(len(labels) - 1, count - len(labels), ratio)
        if chance < SIGNIFICANT:
            evidence[name] = (table.is_numeric(name) and name != "run", chance, -between / total)
    consequence = (
        "so the rows are not independent, and the intervals and curve band are too narrow."
    )
    if evidence:
        best = min(sorted(evidence), key=evidence.__getitem__)
        share = -evidence[best][2]
        yield Notice(
            "clustered",
            f"Residuals cluster by '{best}', which explains {share:.0%} of their variance, "
            f"{consequence} Refit with {flag('group', best)} added.",
        )
    elif (lag := float(residuals[1:] @ residuals[:-1]) / total) > max(
        0.2, -special.ndtri(SIGNIFICANT) / np.sqrt(count)
    ):
        yield Notice(
            "clustered",
            f"Neighbouring rows have similar residuals (correlation {lag:.2f}), {consequence} If "
            "they come in runs, add a column that names each run and refit with --group. If they "
            "are sorted by an input, the form may be missing a trend.",
        )


def outliers(table: Table, problem: Problem, standardised: Array) -> Iterator[Notice]:
    distances = abs(standardised - np.median(standardised))
    far = distances > OUTLYING * 1.4826 * np.median(distances)
    if (
        not isinstance(problem.curve.errors, StudentErrors)
        and len(far) >= 15
        and 0 < far.sum() <= max(1, 0.02 * len(far))
    ):
        rows = listing(table.rows[far])
        subject = f"Row {rows} lies" if far.sum() == 1 else f"Rows {rows} lie"
        yield Notice(
            "outlier",
            f"{subject} far outside the scatter of the rest, which pulls on the whole fit. Look "
            "for a slip in the numbers; if there is none, consider --errors student.",
        )
