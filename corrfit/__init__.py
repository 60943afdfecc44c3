"""Refit heat-transfer and two-phase correlations to measurements, with honest bands."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from corrfit.errors import CorrfitWarning, InputError

if TYPE_CHECKING:
    from corrfit import datasets
    from corrfit.fitting.checking import check
    from corrfit.fitting.comparing import compare
    from corrfit.fitting.comparison import Comparison
    from corrfit.fitting.loading import load
    from corrfit.fitting.published import Published
    from corrfit.fitting.refit import fit
    from corrfit.fitting.result import Fit
    from corrfit.fitting.stack import Stack
    from corrfit.reporting import plots

__version__ = "0.1.0"
__all__ = [
    "Comparison",
    "CorrfitWarning",
    "Fit",
    "InputError",
    "Published",
    "Stack",
    "check",
    "compare",
    "datasets",
    "fit",
    "load",
    "plots",
]

# Everything loads on first use, so that `corrfit --help` does not wait for pandas or PyMC.
_MODULES = {"datasets": "corrfit.datasets", "plots": "corrfit.reporting.plots"}
_HOMES = {
    "check": "checking",
    "compare": "comparing",
    "Comparison": "comparison",
    "load": "loading",
    "Published": "published",
    "fit": "refit",
    "Fit": "result",
    "Stack": "stack",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(_MODULES[name])
    if name in _HOMES:
        return getattr(import_module(f"corrfit.fitting.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'corrfit' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
