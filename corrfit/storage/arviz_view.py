"""A fit as the groups that ArviZ reads."""

import numpy as np
import xarray as xr

from corrfit.fitting.record import FitRecord
from corrfit.prediction.forecast import curve_and_new

SAMPLE = ("chain", "draw")


def as_tree(fit: FitRecord, pointwise: bool = False) -> xr.DataTree:
    """The groups that ArviZ reads. `pointwise` adds those with a value for each row and draw."""
    posterior, shape = fit.posterior, fit.statistics["diverging"].shape
    sample = {dim: np.arange(size) for dim, size in zip(SAMPLE, shape, strict=True)}
    draws = xr.Dataset(
        {n: (SAMPLE, d.reshape(shape)) for n, d in posterior.draws.items() if n not in fit.fixed},
        sample,
    )
    for name, own in posterior.levels.items():
        draws[f"{name}_level"] = xr.DataArray(
            own.draws.reshape(*shape, -1),
            dims=(*SAMPLE, f"{name}_label"),
            coords={f"{name}_label": np.array(own.labels, dtype=object)},
        )
    groups = {
        "posterior": draws,
        "sample_stats": xr.Dataset(
            {name: (SAMPLE, v) for name, v in fit.statistics.items()}, sample
        ),
        "observed_data": xr.Dataset({fit.response: ("row", fit.measured)}),
    }
    if pointwise:
        located, curve = curve_and_new(fit, fit.data)[0], fit.curve
        observed = curve.to_scale(fit.measured)[:, None]
        errors = posterior.unit_errors(
            np.random.default_rng(posterior.seed).normal(size=located.shape)
        )
        by_row = {
            "log_likelihood": posterior.log_density(observed - located, None)
            - curve.on_logs * observed,
            "posterior_predictive": curve.from_scale(located + posterior.scale(None) * errors),
        }
        groups |= {
            name: xr.Dataset({fit.response: ((*SAMPLE, "row"), v.T.reshape(*shape, -1))}, sample)
            for name, v in by_row.items()
        }
        with np.errstate(all="ignore"):
            log_prior = {
                name: (SAMPLE, prior.free_log_density(prior.support.free(draws[name].to_numpy())))
                for name, prior in fit.priors.items()
                if name in draws
            }
        groups["log_prior"] = xr.Dataset(log_prior, sample)
    return xr.DataTree.from_dict(groups)
