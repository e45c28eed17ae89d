import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import special

import truncreg as tr


def test_the_error_of_a_mean_is_its_spread_over_the_resamples_in_any_unit():
    years = pd.DataFrame({"time": 70 * np.random.default_rng(0).weibull(8, 100)})
    errors = []
    for factor in (1, 365.25):
        model = tr.ParametricPH.from_formula("Surv(time) ~ 1", years * factor)
        result = model.fit(cov_type="bootstrap", n_boot=60, rng=0)
        intercept, log_shape = result.bootstrap_params.to_numpy().T
        shape = np.exp(log_shape)
        log_means = special.gammaln(1 + 1 / shape) - intercept / shape
        mean = result.predict_mean().iloc[0]
        assert_allclose(mean["se"], mean["mean"] * log_means.std(ddof=1))
        assert_allclose(mean["se"], model.fit().predict_mean()["se"], rtol=0.25)
        errors.append(mean["se"] / factor)
    assert_allclose(*errors, rtol=1e-6)
