import arviz
import numpy as np
import pytest
from scipy import stats

import corrfit

FORM = "h = C * Re**m"


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    Re, share = np.exp(rng.uniform(9, 12, 150)), rng.choice([0.02, 0.4], 150)
    h = 0.05 * Re**0.8 * rng.lognormal(0, np.hypot(0.03, share))
    return {"Re": Re, "h": h, "u(h) [%]": 100 * share}


def test_the_log_likelihood_has_each_rows_stated_uncertainty(table, tmp_path):
    corrfit.fit(FORM, table).save(tmp_path / "fit.nc")
    idata = corrfit.load(tmp_path / "fit.nc").idata
    C, m, scatter = (float(idata.posterior[name][0, 0]) for name in ("C", "m", "scatter"))
    expected = stats.lognorm.logpdf(
        table["h"], np.hypot(scatter, table["u(h) [%]"] / 100), scale=C * table["Re"] ** m
    )
    np.testing.assert_allclose(idata.log_likelihood["h"][0, 0], expected, atol=0.01)
    assert arviz.loo(idata).elpd == pytest.approx(
        corrfit.compare(table, FORM).ranking.elpd[0], abs=0.5
    )


def test_changing_idata_leaves_the_fit_alone(table):
    fit = corrfit.fit(FORM, table)
    before = str(fit)
    for group, name in (("posterior", "m"), ("sample_stats", "diverging"), ("observed_data", "h")):
        fit.idata[group][name].values[:] = 1
    assert str(fit) == before
