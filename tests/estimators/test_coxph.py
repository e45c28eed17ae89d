import numpy as np
import pytest
from numpy.testing import assert_allclose

import truncreg as tr
from tests import dense
from tests.samples import derivative, truncated

FORMULA = "Surv(time, left, event=event) ~ x + b + strata(stratum) + offset(o)"


def test_by_hand():
    # Events at 1 (x = 1; three at risk) and 2 (x = 0; two at risk). The score is
    # 1 - 2r / (2r + 1) - r / (r + 1), which is zero at r = 1 / sqrt(2).
    result = tr.CoxPH(tr.Surv([1, 2, 3], event=[1, 1, 0]), [1, 0, 1]).fit()
    r = 2**-0.5
    assert_allclose(result.params, np.log(r))
    assert_allclose(result.baseline_cumulative_hazard, np.cumsum([1 / (2 * r + 1), 1 / (r + 1)]))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("params", [[0.4, -0.3], [12.0, 4.0]], ids=["usual", "spanning 50"])
def test_likelihood_and_derivatives(ties, params):
    data = truncated(1, 120, "left", grid=0.1).eval("stratum = g")
    model, params = tr.CoxPH.from_formula(FORMULA, data, ties=ties), np.array(params)
    exog, offset = data[["x", "b"]].to_numpy(), data.o.to_numpy()
    assert params[0] < 1 or np.ptp(exog @ params) > 50

    def loglik(b):
        return dense.partial_loglik(data, exog @ b + offset, ties)

    assert_allclose(model.loglike(params), loglik(params), rtol=1e-13)
    assert_allclose(model.score(params), dense.gradient(loglik, params), rtol=1e-11)
    assert_allclose(model.hessian(params), derivative(model.score, params), rtol=1e-6)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_sandwich_is_the_jackknife_in_the_row_weights(ties):
    data = truncated(2, 40, "left", grid=0.2).eval("stratum = g")
    result = tr.CoxPH.from_formula(FORMULA, data, ties=ties).fit(cov_type="sandwich")
    exog, offset = data[["x", "b"]].to_numpy(), data.o.to_numpy()

    def estimate(w):
        return dense.maximise(
            lambda b: dense.partial_loglik(data, exog @ b + offset, ties, w), result.params
        )

    influence = derivative(estimate, np.ones(len(data)), 1e-4)
    assert_allclose(result.cov_params(), influence.T @ influence, rtol=1e-6)


@pytest.mark.parametrize("model", [tr.CoxPH, tr.CoxEM])
def test_fit_recovers_a_predictor_that_spans_50(model):
    rng = np.random.default_rng(3)
    x = rng.uniform(-25, 25, 3000)
    left = np.exp(-x) * rng.uniform(size=len(x))
    time = left + rng.exponential(np.exp(-x))
    result = model(tr.Surv(np.log(time), np.log(left)), x).fit()
    assert result.converged
    assert abs(result.params.iloc[0] - 1) < 3 * result.bse.iloc[0] < 0.15
