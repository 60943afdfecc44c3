"""What a user must be told about a fit before designing with it."""

from collections.abc import Iterator

import numpy as np
from arviz_stats.base import array_stats
from scipy import special

from corrfit.datasets.derive import Quantities
from corrfit.datasets.table import Table
from corrfit.errors import InputError, Notice, listing
from corrfit.fitting import sampling
from corrfit.fitting.curve import Array
from corrfit.fitting.inference import Inference, population
from corrfit.fitting.problem import Problem
from corrfit.models import expression as ex
from corrfit.models.form import Form
from corrfit.models.rewriting import powers

FEW_GROUPS = 10
FEW_ROWS = 5
# Of the prior's width.
BARELY_NARROWED = 0.5
# ArviZ's own threshold and powers.
SENSITIVE, POWERS = 0.05, (0.99, 1.01)
# In robust standard deviations.
OUTLYING = 7.0
SIGNIFICANT = 1e-3


def convergence(chains: sampling.Chains, effort: sampling.Effort) -> Iterator[Notice]:
    if not chains.converged(effort):
        yield Notice(
            "not-converged",
            f"The sampler did not converge, even on a second, more careful run (R-hat "
            f"{chains.r_hat:.3f}, ESS {chains.ess:.0f}, {chains.divergences} divergences). Do not "
            "design with this fit. --fix a coefficient that the data cannot settle, or give it a "
            "--prior or --start.",
        )


def few_groups(problem: Problem, inference: Inference, column: str | None) -> Iterator[Notice]:
    if problem.groups is None:
        return
    count, sandwich = len(set(problem.groups)), inference.widening.sandwich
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
    elif sandwich and sandwich.dof.size and sandwich.dof.min() < 2.5:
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
            f"{consequence} Refit with --group {best}.",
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
        problem.curve.errors != "student"
        and len(far) >= 15
        and 0 < far.sum() <= max(1, 0.02 * len(far))
    ):
        yield Notice(
            "outlier",
            f"Rows {listing(table.rows[far])} lie far outside the scatter of the rest, and pull "
            "on the whole fit. Check them for slips; if they are real, consider --errors student.",
        )


def _width(draws: Array) -> float:
    low, high = np.quantile(draws, [0.1, 0.9])
    return float(high - low) / 2.563


def unidentified(
    problem: Problem, inference: Inference, quantities: Quantities
) -> Iterator[Notice]:
    if not problem.size:
        return
    sample = problem.sample_of_rows(2000)
    sampled = inference.chains.flat[:, : problem.size]
    jacobians = np.array([sample.jacobian(free) for free in sampled[:: len(sampled) // 15]])
    for name, slot in problem.slots.items():
        rows = int(np.median((jacobians[:, :, slot] != 0).any(axis=2).sum(axis=1)))
        width = _width(sampled[:, slot].mean(axis=1)) / problem.priors[name].gaussian[1]
        if rows <= min(FEW_ROWS, len(sample) / 4):
            reach = f"only {rows} rows lie" if rows else "no row lies"
            cause = (
                f"{reach} where it has any effect, as when a break is at or past the data's edge"
            )
        elif width > BARELY_NARROWED:
            cause = _cause(name, problem, jacobians[0], quantities)
        else:
            continue
        yield Notice(
            "unidentified",
            f"The data do not settle {name}: {cause}. Add rows that do, or --fix it at a "
            "published value.",
        )


def _constant_base(name: str, form: Form, quantities: Quantities) -> str | None:
    """What `name` is the exponent of, if that hardly varies."""
    for power in powers(form.tree):
        inputs = ex.names(power.left)
        if name in ex.names(power.right) and inputs and set(inputs) <= set(form.inputs):
            base = ex.evaluate(power.left, quantities.values)
            if np.ptp(base) <= 0.02 * abs(base).max():
                return (
                    f"{listing(inputs)} is {'nearly ' if np.ptp(base) else ''}constant over the "
                    "rows"
                )
    return None


def _cause(name: str, problem: Problem, jacobian: Array, quantities: Quantities) -> str:
    columns = {n: jacobian[:, slot].sum(axis=1) for n, slot in problem.slots.items()}
    columns = {
        n: c / np.linalg.norm(c) for n, c in columns.items() if 0 < np.linalg.norm(c) < np.inf
    }
    own, twins = columns.pop(name, None), []
    # The fewest other coefficients that can undo what this one does.
    while own is not None and columns and np.linalg.norm(own) > 0.01:
        twin = max(
            columns, key=lambda n: abs(columns[n] @ own) / max(np.linalg.norm(columns[n]), 1e-9)
        )
        axis = columns.pop(twin)
        axis = axis / max(np.linalg.norm(axis), 1e-9)
        own, columns = (
            own - axis * (axis @ own),
            {n: c - axis * (axis @ c) for n, c in columns.items()},
        )
        twins.append(twin)
    confounded = own is not None and np.linalg.norm(own) <= 0.01
    effect = (
        f"it cannot be told apart from {listing(twins)}"
        if confounded
        else "the rows say little about it"
    )
    constant = _constant_base(name, problem.curve.form, quantities)
    return (
        f"{constant + ', so ' if constant else ''}{effect}, and its interval is mostly its prior, "
        f"{problem.priors[name]}"
    )


def prior_sensitivity(problem: Problem, inference: Inference) -> Iterator[Notice]:
    """By ArviZ's power scaling of the priors, on the free scale."""
    free, nuisances = np.hsplit(inference.chains.flat, [problem.size])
    draws = {name: population(problem, name, free, nuisances) for name in problem.slots}
    draws |= {n: d for n, d in zip(problem.nuisances, nuisances.T, strict=True) if n == "scatter"}
    log_prior = sum(problem.priors[name].free_log_density(d) for name, d in draws.items())
    if np.ptp(log_prior) < 1e-6:
        return
    lower, upper = (np.exp(array_stats.power_scale_lw(log_prior, alpha=power)) for power in POWERS)
    sensitive = [
        name
        for name, d in draws.items()
        if array_stats.power_scale_sense(
            d[None], lower[None] / lower.sum(), upper[None] / upper.sum(), *POWERS
        )
        > SENSITIVE
    ]
    if sensitive:
        yield Notice(
            "prior-sensitive",
            f"The results for {listing(sensitive)} move when the priors are made slightly stronger "
            "or weaker, so they rest partly on the priors. Check that you believe them, or widen "
            "them with --prior.",
        )
