"""What a FIT argument names: a fit file, a shipped fit or a published set."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from corrfit.comparison.record import ComparisonRecord
from corrfit.discovery.writing import FOUND
from corrfit.errors import InputError
from corrfit.files import PathLike
from corrfit.models import catalogue
from corrfit.models.form import Form
from corrfit.models.lookup import load_form
from corrfit.physics import library
from corrfit.prediction.ensemble import Ensemble
from corrfit.prediction.stack import StackRecord
from corrfit.uncertainty.record import FitRecord, field_values


def read_source(source: PathLike) -> Form | FitRecord | StackRecord | ComparisonRecord:
    text = os.fspath(source)
    if os.path.isfile(inside := os.path.join(text, "comparison.nc")):  # From `compare --out`.
        text = inside
    path = Path(text) if os.path.isfile(text) else catalogue.shipped_fits().get(text)
    if path is None and library.looks_like_one(text) and not text.endswith((".nc", ".toml")):
        return load_form(text if "@" in text else f"{text}@{catalogue.AS_PUBLISHED}")
    is_form = (
        "@" in Path(text).name
        or text.endswith(".toml")
        or catalogue.split_spec(text)[0] in catalogue.names()
    )
    if text.endswith(".toml") or (path is None and is_form and not text.endswith(".nc")):
        form = load_form(text)
        is_discovered = form.chosen is None and FOUND in form.sets
        return replace(form, chosen=FOUND) if is_discovered else form
    from corrfit.storage import netcdf

    return netcdf.read(path or text)


def saved_fit(given: Any) -> FitRecord | None:
    """If a FORM argument is a fit, or names one."""
    name = getattr(given, "path", None)
    if isinstance(given, str | os.PathLike):
        name = os.fspath(given)
        is_file = os.path.isfile(name) and not name.lower().endswith(".toml")
        if not (
            is_file
            or name in catalogue.shipped_fits()
            or (name.endswith(".nc") and "=" not in name)
        ):
            return None
        given = read_source(name)
    if isinstance(given, StackRecord | ComparisonRecord):
        raise InputError(
            f"{name or 'That'} holds several forms. Give one fit, such as best.nc beside it."
        )
    return given if isinstance(given, FitRecord) else None


def frozen(given: Any) -> FitRecord | None:
    """As `saved_fit`, under a name that tells it from its form."""
    if (fit := saved_fit(given)) is None:
        return None
    path = (
        os.fspath(given) if isinstance(given, str | os.PathLike) else getattr(given, "path", None)
    )
    name = Path(path).name if path else f"the fit of {fit.form.name}"
    form = replace(fit.form, name=name, record=fit.form.record | {"name": name})
    return FitRecord(**field_values(fit, form=form))


def ensemble_of(given: Any) -> Ensemble:
    """From what a FIT argument names, or from a result or a published set itself."""
    if isinstance(ensemble := getattr(given, "_ensemble", None), Ensemble):
        return ensemble
    source = read_source(given) if isinstance(given, str | os.PathLike) else given
    if not isinstance(source, Form | FitRecord | StackRecord | ComparisonRecord):
        raise InputError(f"Give a fit, its file or a published set, not a {type(given).__name__}.")
    return Ensemble.of(source.stacked() if isinstance(source, ComparisonRecord) else source)
