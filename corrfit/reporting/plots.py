"""Every plot, each a function of a result that returns a Matplotlib figure.

Examples
--------
>>> figure = corrfit.plots.residuals(corrfit.load("hydrogen-flux@niino"))
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from corrfit.comparison.record import ComparisonRecord
from corrfit.comparison.screening.record import ScreeningRecord
from corrfit.comparison.validation.record import ValidationRecord
from corrfit.discovery.record import DiscoveryRecord
from corrfit.equipment.record import DesignRecord, MarchRecord
from corrfit.errors import InputError, Warned, listing, unknown_name
from corrfit.files import PathLike, writing
from corrfit.measurement.reducing.record import ReductionRecord
from corrfit.planning.record import PlanRecord
from corrfit.prediction.stack import StackRecord
from corrfit.reporting.figures.collapsed import collapsed
from corrfit.reporting.figures.comparison_plots import (
    held_out_calibration,
    held_out_groups,
    held_out_parity,
    ranking,
    screened_parity,
    weights,
)
from corrfit.reporting.figures.film import film_profiles as film_profiles
from corrfit.reporting.figures.fit_plots import (
    calibration,
    chains,
    groups,
    pairs,
    parity,
    priors,
    residuals,
)
from corrfit.reporting.figures.ladder import ladder, search_parity
from corrfit.reporting.figures.plan_plot import conditions
from corrfit.reporting.figures.prior_plot import prior_predictive
from corrfit.reporting.figures.profile import exchanger_profile, profile
from corrfit.reporting.figures.regional_plots import correction, regions
from corrfit.reporting.figures.shares import budget, variance
from corrfit.reporting.figures.trend import trend, usual_axes
from corrfit.reporting.figures.validation_plots import new_errors, new_parity
from corrfit.uncertainty.record import FitRecord

Result = (
    FitRecord
    | ComparisonRecord
    | StackRecord
    | ScreeningRecord
    | DiscoveryRecord
    | ValidationRecord
)
Plot = Callable[[Any], Figure]
_PLOTS: dict[type, list[Plot]] = {
    FitRecord: [
        parity,
        collapsed,
        trend,
        correction,
        residuals,
        groups,
        regions,
        priors,
        prior_predictive,
        pairs,
        calibration,
        chains,
    ],
    ComparisonRecord: [ranking, held_out_parity, held_out_groups, held_out_calibration],
    StackRecord: [weights],
    MarchRecord: [profile],
    DesignRecord: [exchanger_profile, variance],
    ReductionRecord: [budget],
    ScreeningRecord: [screened_parity],
    ValidationRecord: [new_parity, new_errors],
    PlanRecord: [conditions],
    DiscoveryRecord: [ladder, search_parity],
}


def kinds(result: Warned) -> dict[str, Plot]:
    """The plots that a result has.

    Parameters
    ----------
    result : Fit, Comparison, Stack, or any other result

    Returns
    -------
    dict
        By name, the function that draws each from `result`.

    Examples
    --------
    >>> list(corrfit.plots.kinds(corrfit.load("hydrogen-flux@niino")))[:2]
    ['parity', 'collapsed']
    """
    functions = next(plots for kind, plots in _PLOTS.items() if isinstance(result, kind))
    if isinstance(result, FitRecord):
        lacking: dict[Plot, bool] = {
            correction: result.residual.correction is None,
            regions: result.coverage is None,
            trend: usual_axes(result) is None,
        }
        functions = [function for function in functions if not lacking.get(function)]
    if isinstance(result, DesignRecord) and not result.shares:
        functions = functions[:1]
    return {
        re.sub("^(held_out|screened|search|new|exchanger)_", "", function.__name__): function
        for function in functions
    }


def plot(result: Warned, kind: str | None = None, **options: Any) -> Figure:
    """What `result.plot(kind)` calls."""
    available = kinds(result)
    if kind is not None and kind not in available:
        raise unknown_name("plot", kind, available)
    draw: Any = available[kind or next(iter(available))]
    if options and draw is not trend:
        raise InputError(f"{listing(options)} can be given only for a fit's trend plot.")
    return draw(result, **options)


def save(figure: Figure, path: PathLike) -> None:
    """Write a figure, whole or not at all.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
    path : str or Path
        Its ending gives the format, such as .png, .pdf or .svg.

    Examples
    --------
    >>> corrfit.plots.save(corrfit.load("hydrogen-flux@niino").plot(), "parity.pdf")
    """
    kind, known = Path(path).suffix[1:].lower() or "png", figure.canvas.get_supported_filetypes()
    if kind not in known:
        raise InputError(f"Cannot write {path}: {unknown_name('format', kind, known)}")
    with writing(path) as sink:
        figure.savefig(sink, format=kind, dpi=150)
