"""The same regression in Bambi, with its own default priors. Prints the smallest bulk ESS."""

import arviz
import bambi
import design

model = bambi.Model("y ~ " + " + ".join(design.NAMES), design.read())
trace = model.fit(1000, chains=4, inference_method="nutpie", random_seed=0, progressbar=False)
print(arviz.summary(trace)["ess_bulk"].min())
