"""Refit heat-transfer and two-phase correlations to measurements, with honest bands."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from corrfit.errors import CorrfitWarning, InputError

if TYPE_CHECKING:
    from corrfit import datasets
    from corrfit.api.campaign.plan import Plan
    from corrfit.api.campaign.validate import Validation
    from corrfit.api.check import check
    from corrfit.api.compare import compare
    from corrfit.api.discover import Discovery, discover
    from corrfit.api.exchangers import Design, rate, size
    from corrfit.api.fit import fit
    from corrfit.api.load import load
    from corrfit.api.predictor import March
    from corrfit.api.published import Published
    from corrfit.api.pymc_model import pymc_model
    from corrfit.api.reduce import Reduction, reduce
    from corrfit.api.results import Comparison, Fit, Stack
    from corrfit.api.screen import Screening, screen
    from corrfit.reporting import plots

__version__ = "0.1.0"
__all__ = [
    "Comparison",
    "CorrfitWarning",
    "Design",
    "Discovery",
    "Fit",
    "InputError",
    "March",
    "Plan",
    "Published",
    "Reduction",
    "Screening",
    "Stack",
    "Validation",
    "check",
    "compare",
    "datasets",
    "discover",
    "fit",
    "load",
    "plots",
    "pymc_model",
    "rate",
    "reduce",
    "screen",
    "size",
]

# Everything loads on first use, so that `corrfit --help` does not wait for pandas or PyMC.
_MODULES = {"datasets": "corrfit.datasets", "plots": "corrfit.reporting.plots"}
_HOMES = {
    "check": "check",
    "compare": "compare",
    "discover": "discover",
    "Discovery": "discover",
    "fit": "fit",
    "load": "load",
    "pymc_model": "pymc_model",
    "reduce": "reduce",
    "Reduction": "reduce",
    "screen": "screen",
    "Screening": "screen",
    "March": "predictor",
    "Design": "exchangers",
    "rate": "exchangers",
    "size": "exchangers",
    "Plan": "campaign.plan",
    "Validation": "campaign.validate",
    "Published": "published",
    "Comparison": "results",
    "Fit": "results",
    "Stack": "results",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(_MODULES[name])
    if name in _HOMES:
        return getattr(import_module(f"corrfit.api.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'corrfit' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
