"""Least squares, then emcee, through lmfit. Prints draws over the longest autocorrelation time."""

import design
import emcee
import lmfit
import numpy as np

logs = design.read()
inputs, observed = logs[design.NAMES].to_numpy(), logs.y.to_numpy()


def residuals(parameters):
    beta = np.array([parameters[name].value for name in design.NAMES])
    return observed - parameters["ln_C"].value - inputs @ beta


start = lmfit.create_params(**dict(zip(["ln_C", *design.NAMES], design.PRIOR_MEANS, strict=True)))
best = lmfit.minimize(residuals, start).params
best.add("__lnsigma", np.log(0.1))
chain = lmfit.minimize(
    residuals,
    best,
    method="emcee",
    nwalkers=32,
    steps=2000,
    burn=500,
    is_weighted=False,
    seed=0,
    progress=False,
).chain
print(chain[..., 0].size / emcee.autocorr.integrated_time(chain, tol=0).max())
