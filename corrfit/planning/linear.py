"""A fit near its best coefficients, at its own rows, the candidates and the targets."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from corrfit.arrays import Array
from corrfit.fitting.least_squares import inverse_root
from corrfit.fitting.problem import Problem, Varying
from corrfit.planning.criteria import Runs
from corrfit.uncertainty.domain import axes_of, coordinates
from corrfit.uncertainty.record import FitRecord

# However alike or unlike the fitted rows of a run were, a few runs show that only roughly.
INTRACLASS = 0.2, 0.9


def intraclass(fit: FitRecord) -> float:
    own = fit.residual.correlogram
    return own.run + own.along * own.mean_decay + own.misfit if fit.group else 0.0


def variance(fit: FitRecord) -> float:
    """Of a typical row, on the error scale."""
    posterior = fit.posterior
    return float(
        np.median(posterior.draws["scatter"]) ** 2 + sum(posterior.response_variances.values())
    )


def _slopes(fit: FitRecord, rows: pd.DataFrame) -> tuple[Array, Array]:
    """The Jacobian, and the priors' precision. A label that was not fitted gets a new level."""
    levels, varying = fit.posterior.levels, {}
    for name, own in levels.items():
        places = {label: own.place(label) for label in set(rows[own.column].astype(str))}
        known = {label: label if at is None else own.labels[at] for label, at in places.items()}
        varying[name] = Varying(
            own.column, rows[own.column].astype(str).map(known).to_numpy(object)
        )
    features = fit.curve.features(fit.inputs(rows))
    problem = Problem(fit.curve, features, np.zeros(len(rows)), fit.priors, varying)
    free = np.zeros(problem.size)
    for name, slot in problem.slots.items():
        keys = [f"{name}[{label}]" for label in varying[name].labels] if name in varying else [name]
        free[slot] = [
            fit.priors[name].support.free(fit.point.get(k, fit.point[name])) for k in keys
        ]
    spreads = {name: float(np.median(fit.posterior.draws[f"{name}_spread"])) for name in levels}
    matrix = problem.prior_equations(spreads)[0]
    return problem.jacobian(np.nan_to_num(free, posinf=20, neginf=-20)), matrix.T @ matrix


@dataclass(frozen=True, eq=False)
class Linear:
    """In directions of like size, and with the prior's precision over that of one row."""

    fitted: Runs
    candidates: Runs
    targets: Runs
    prior: Array

    @classmethod
    def of(
        cls, fit: FitRecord, candidates: pd.DataFrame, runs: Array, targets: pd.DataFrame
    ) -> "Linear":
        codes = pd.factorize(fit.data[fit.group])[0] if fit.group else np.arange(fit.rows)
        order = np.argsort(codes, kind="stable")
        names = [n for n in candidates if n in fit.data]
        rows = pd.concat([fit.data[names].iloc[order], candidates[names], targets[names]])
        jacobian, prior = _slopes(fit, rows)
        prior = prior * variance(fit)
        whiten = inverse_root((jacobian.T @ jacobian + prior) / len(rows))
        values = {name: rows[name].to_numpy(float) for name in fit.curve.names}
        # The rows that might be run set the scale, so that a small start does not.
        axes = axes_of({name: own[fit.rows :] for name, own in values.items()}, values) or axes_of(
            values, values
        )
        points = coordinates(axes, values) if axes else np.zeros((len(rows), 1))
        ends, share = (
            np.cumsum([fit.rows, len(candidates)]),
            float(np.clip(intraclass(fit), *INTRACLASS)),
        )
        each = zip(
            np.split(jacobian @ whiten, ends),
            np.split(points, ends),
            (codes[order], runs, np.arange(len(targets))),
            strict=True,
        )
        old, new, aim = (Runs(*own, share) for own in each)
        return cls(old, new, aim, whiten.T @ prior @ whiten + 1e-9 * np.eye(len(prior)))
