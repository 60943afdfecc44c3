"""What an engineer would write in PyMC. Prints the smallest bulk ESS."""

import arviz
import design
import numpy as np
import pymc as pm

logs = design.read()
with pm.Model():
    beta = pm.Normal("beta", design.PRIOR_MEANS, design.PRIOR_SDS)
    scatter = pm.LogNormal("scatter", np.log(0.1), 2)
    pm.Normal("y", beta[0] + logs[design.NAMES].to_numpy() @ beta[1:], scatter, observed=logs.y)
    trace = pm.sample(1000, chains=4, nuts_sampler="nutpie", random_seed=0, progressbar=False)
print(arviz.summary(trace)["ess_bulk"].min())
