"""The user's choices for one fit: fixed values, priors, starts, levels and the errors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from corrfit.errors import InputError, unknown_name
from corrfit.fitting import default_priors
from corrfit.models.error_model import ERROR_MODELS
from corrfit.models.form import Form
from corrfit.models.priors import Prior, parse_prior

# A coefficient C that varies adds C_spread and so on to the model and the saved fit.
POOLING_NAMES = ("spread", "level", "label", "unbounded")
AUTO, CONSTANT = "auto", "constant"
Names = str | Sequence[str]


@dataclass(frozen=True)
class Options:
    fix: Mapping[str, float] = field(default_factory=dict)
    prior: Mapping[str, str] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)
    vary: Mapping[str, str] = field(default_factory=dict)
    errors: str = "lognormal"
    group: str | None = None
    # Once checked, each is one of its keywords, or a tuple of the names that it is to follow.
    scatter: Names = AUTO
    correction: Names | None = None

    @property
    def named(self) -> set[str]:
        return {*self.fix, *self.prior, *self.start, *self.vary}

    def error_parameters(self) -> list[str]:
        return list(ERROR_MODELS[self.errors].parameters)

    def checked(self, form: Form) -> "Options":
        """With a chosen set's values fixed, and every name known to the form."""
        if self.errors not in ERROR_MODELS:
            raise unknown_name("kind of errors", self.errors, ERROR_MODELS)

        def known[T](flag: str, given: Mapping[str, T], extra: list[str]) -> dict[str, T]:
            valid = [*form.coefficients, *extra]
            renamed = {
                "scatter" if n == "sigma" and n not in valid else n: v for n, v in given.items()
            }
            for name in renamed:
                if name not in valid:
                    raise InputError(
                        f"--{flag}, for {form.name}: {unknown_name('coefficient', name, valid)}"
                    )
            return renamed

        spreads = [f"{name}_spread" for name in self.vary]
        prior = known("prior", self.prior, self.error_parameters() + spreads)
        vary = known("vary", self.vary, [])
        start = _numbers("start", known("start", self.start, []))
        for name in vary:
            for taken in {f"{name}_{part}" for part in POOLING_NAMES} & set(form.coefficients):
                raise InputError(
                    f"--vary {name} needs the name {taken} for itself. Rename that coefficient."
                )
        fix = _numbers("fix", known("fix", self.fix, self.error_parameters()))
        for name, value in fix.items():
            if name in prior or name in vary:
                raise InputError(f"{name} is fixed, so it cannot also have a --prior or --vary.")
            if name in self.error_parameters() and value <= 0:
                raise InputError(f"--fix {name}={value:g}: it must be positive.")
        held = {name: own.held for name, own in form.coefficients.items() if own.held is not None}
        held = form.published(form.chosen) if form.chosen else held
        # A prior or --vary frees a coefficient from its published or held value.
        fix = {name: value for name, value in held.items() if name not in prior | vary} | fix
        scatter = _keyword_or_names("scatter", self.scatter, (AUTO, CONSTANT))
        if "scatter" in fix and isinstance(scatter, tuple):
            raise InputError("The scatter is fixed, so it cannot also follow --scatter's inputs.")
        return replace(
            self,
            fix=fix,
            prior=prior,
            start=start,
            vary=vary,
            scatter=scatter,
            correction=correction_asked(self.correction),
        )


def correction_asked(given: Names | bool | None) -> Names | None:
    if given is None or isinstance(given, bool):
        return AUTO if given else None
    asked = _keyword_or_names("correction", given, (AUTO, "none"))
    return None if asked == "none" else asked


def _keyword_or_names(flag: str, given: Names, keywords: tuple[str, ...]) -> Names:
    parts = given.split(",") if isinstance(given, str) else given
    if isinstance(parts, Iterable):
        names = tuple(str(name).strip() for name in parts)
        if len(names) == 1 and names[0].lower() in keywords:
            return names[0].lower()
        if names and all(names):
            return names
    raise InputError(
        f"--{flag} takes {', '.join(keywords)} or names with commas between, not {given!r}."
    )


def listed(flag: str, given: Names) -> tuple[str, ...]:
    """Names with commas between, or a list of such."""
    texts = [given] if isinstance(given, str) else given
    names = tuple(name.strip() for text in texts for name in str(text).split(","))
    if not (names and all(names)):
        raise InputError(f"--{flag} takes names with commas between, not {given!r}.")
    return names


def _numbers(flag: str, given: Mapping[str, float]) -> dict[str, float]:
    values = {}
    for name, value in given.items():
        try:
            values[name] = float(value)
        except (TypeError, ValueError):
            values[name] = np.nan
        if not np.isfinite(values[name]):
            raise InputError(f"--{flag} {name}={value}: give a finite number.")
    return values


def given_priors(form: Form, options: Options) -> dict[str, Prior]:
    active = form.with_fixed(options.fix)
    priors = default_priors.placeholders(
        active, ERROR_MODELS[options.errors].on_logs, options.start
    )
    priors |= {name: c.prior for name, c in active.coefficients.items() if c.prior}
    for name, text in options.prior.items():
        priors[name] = parse_prior(text, f"--prior {name}")
        if name not in form.coefficients and priors[name].support.lower < 0:
            raise InputError(
                f"--prior {name}: it is positive, so use HalfNormal, LogNormal or the like."
            )
    return priors
