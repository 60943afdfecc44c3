"""Priors, written as PyMC writes them: `Normal(0.8, 1)`, `LogNormal(log(0.023), 10)`."""

import ast
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from corrfit.errors import InputError, unknown_name
from corrfit.models import expression as ex
from corrfit.models.rewriting import value_of

# Each distribution's parameters, by PyMC's names.
KINDS = {
    "Normal": ("mu", "sigma"),
    "LogNormal": ("mu", "sigma"),
    "HalfNormal": ("sigma",),
    "Uniform": ("lower", "upper"),
    "TruncatedNormal": ("mu", "sigma", "lower", "upper"),
    "StudentT": ("nu", "mu", "sigma"),
    "Gamma": ("alpha", "beta"),
    "Exponential": ("lam",),
}
_ONE_SD = 0.8413447460685429


@dataclass(frozen=True)
class Support:
    """The interval that a coefficient lives on, and PyMC's map from the real line onto it."""

    lower: float = -np.inf
    upper: float = np.inf

    def constrain(self, free: Any, xp: Any = np) -> Any:
        if self.lower == -np.inf:
            return free
        if self.upper == np.inf:
            return self.lower + xp.exp(free)
        return self.lower + (self.upper - self.lower) / (1 + xp.exp(-free))

    def free(self, value: Any, xp: Any = np) -> Any:
        if self.lower == -np.inf:
            return value
        with np.errstate(all="ignore"):
            room = 1.0 if self.upper == np.inf else self.upper - value
            return xp.log((value - self.lower) / room)

    def log_jacobian(self, free: Any, xp: Any = np) -> Any:
        if self.lower == -np.inf:
            return 0.0 * free
        return free if self.upper == np.inf else free - 2 * xp.log1p(xp.exp(free))


@dataclass(frozen=True)
class Prior:
    kind: str
    parameters: tuple[float, ...]

    def __str__(self) -> str:
        if self.kind == "LogNormal" and abs(self.parameters[0]) < 700:
            return f"LogNormal(log({np.exp(self.parameters[0]):.6g}), {self.parameters[1]:.6g})"
        return f"{self.kind}({', '.join(f'{value:.6g}' for value in self.parameters)})"

    @property
    def named(self) -> dict[str, float]:
        return dict(zip(KINDS[self.kind], self.parameters, strict=True))

    @property
    def support(self) -> Support:
        if "lower" in self.named:
            return Support(self.named["lower"], self.named["upper"])
        return Support() if self.kind in ("Normal", "StudentT") else Support(0.0)

    @cached_property
    def distribution(self) -> Any:
        """The same distribution in SciPy."""
        from scipy import stats

        p = self.parameters
        return {
            "Normal": lambda: stats.norm(*p),
            "LogNormal": lambda: stats.lognorm(p[1], scale=np.exp(p[0])),
            "HalfNormal": lambda: stats.halfnorm(scale=p[0]),
            "Uniform": lambda: stats.uniform(p[0], p[1] - p[0]),
            "TruncatedNormal": lambda: stats.truncnorm(
                (p[2] - p[0]) / p[1], (p[3] - p[0]) / p[1], p[0], p[1]
            ),
            "StudentT": lambda: stats.t(*p),
            "Gamma": lambda: stats.gamma(p[0], scale=1 / p[1]),
            "Exponential": lambda: stats.expon(scale=1 / p[0]),
        }[self.kind]()

    @cached_property
    def gaussian(self) -> tuple[float, float]:
        """The centre and sd of a normal stand-in on the free scale."""
        if self.kind in ("Normal", "LogNormal"):
            return self.parameters[0], self.parameters[1]
        low, middle, high = self.support.free(self.distribution.ppf([1 - _ONE_SD, 0.5, _ONE_SD]))
        return float(middle), float(high - low) / 2

    def free_log_density(self, free: np.ndarray) -> np.ndarray:
        """The log density on the free scale, up to a constant."""
        if self.kind in ("Normal", "LogNormal"):
            return -0.5 * ((free - self.parameters[0]) / self.parameters[1]) ** 2
        support = self.support
        return self.distribution.logpdf(support.constrain(free)) + support.log_jacobian(free)


def log_normal(median: float, sd: float) -> Prior:
    return Prior("LogNormal", (float(np.log(median)), sd))


def parse_prior(text: str, place: str) -> Prior:
    node = ex.syntax_tree(str(text).replace("−", "-"), place)
    written = ex.called(node)
    if not isinstance(node, ast.Call) or written is None:
        raise InputError(f"{place}: write a prior like Normal(0.4, 0.1), not '{text}'.")
    kind = next((known for known in KINDS if known.lower() == written.lower()), None)
    if kind is None:
        raise InputError(f"{place}: {unknown_name('distribution', written, KINDS)}")
    given = dict(zip(KINDS[kind], node.args, strict=False)) | {
        str(k.arg): k.value for k in node.keywords
    }
    usage = f"{place}: write {kind}({', '.join(KINDS[kind])})"
    if set(given) != set(KINDS[kind]) or len(node.args) + len(node.keywords) != len(given):
        raise InputError(f"{usage}.")
    values = {}
    for name in KINDS[kind]:
        ex.check(given[name], place)
        value = value_of(given[name])
        if value is None or not np.isfinite(value):
            raise InputError(f"{usage} with finite numbers.")
        if value <= 0 and name not in ("mu", "lower", "upper"):
            raise InputError(f"{usage} with a positive {name}.")
        values[name] = value
    if values.get("lower", 0) >= values.get("upper", np.inf):
        raise InputError(f"{usage} with lower below upper.")
    return Prior(kind, tuple(values.values()))
