import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import truncreg as tr
from truncreg.estimators.parametric.areas import restricted_means
from truncreg.estimators.parametric.families import FAMILIES

EVERY_FAMILY = [(getattr(tr, f"Parametric{k}"), name) for k in FAMILIES for name in FAMILIES[k]]
ROW = {"x": [0.5]}


def lives():
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    return pd.DataFrame({"x": x, "time": 5 * rng.weibull(2, 300) * np.exp(-0.15 * x)})


@pytest.fixture(params=EVERY_FAMILY, scope="module")
def result(request):
    model, family = request.param
    return model.from_formula("Surv(time) ~ x", lives(), family=family).fit()


@pytest.mark.parametrize("horizon", [1e10, 1e300, np.inf])
def test_a_far_horizon_gives_the_mean_and_its_error(result, horizon):
    found = result.get_prediction(ROW).restricted_mean(horizon)
    assert_allclose(found[["restricted_mean", "se"]], result.predict_mean(ROW).iloc[:, :2], 1e-6)


@pytest.mark.parametrize("horizon", [20.0, 1e10, np.inf])
def test_remaining_life_is_the_area_under_each_rows_curve(result, horizon):
    ages = [-1.0, 0.0, 4.0, 15.0]
    rows = pd.DataFrame({"x": 0.5, "age": ages})
    found = result.get_prediction(rows, conditional_on="age").restricted_mean(horizon)
    for age, mean in zip(ages, found["restricted_mean"], strict=True):
        times = age + np.append(0, np.geomspace(1e-6, min(horizon - age, 1e6), 20_000))
        curve = result.predict_survival(ROW, times, conditional_on=age)[0]
        assert mean == pytest.approx(integrate.simpson(curve, x=times), rel=1e-6)


@pytest.mark.parametrize("age", [100.0, 5e3, 1e7])
def test_far_in_the_tail_the_hazard_settles_the_median_and_the_mean(result, age):
    if result.family == "gompertz" and age > 100:
        with pytest.raises(tr.DataError, match="nobody is alive"):
            result.get_prediction(ROW, conditional_on=age)
        return
    curves = result.get_prediction(ROW, conditional_on=age)
    median = curves.quantile(0.5)["quantile"][0]
    mean = curves.restricted_mean(np.inf)["restricted_mean"][0]
    ratio = np.log(2)
    if result.family == "loglogistic":  # its tail is Pareto's
        sigma = np.exp(result.params.iloc[-1])
        ratio = (2**sigma - 1) * (1 / sigma - 1)
    assert median - age == pytest.approx(ratio * mean, rel=0.15, abs=1e-13 * age)
    if median - age > 1e-8 * age:
        survival = result.predict_survival(ROW, [median], conditional_on=age).iloc[0, 0]
        assert survival == pytest.approx(0.5, rel=1e-5)


@pytest.mark.parametrize("sigma", [1e-3, 0.5, 0.99, 0.9999, 1.0, 3.0])
def test_a_heavy_tail_counts_in_full(sigma):
    family = FAMILIES["AFT"]["loglogistic"]
    m, s, start = np.array([[1.0], [np.log(sigma)], [0.0]])
    assert_allclose(restricted_means(family, m, s, start, np.inf), family.mean(m, s), rtol=1e-6)
    logs = np.linspace(-30, np.log(1e12), 400_001)
    with np.errstate(all="ignore"):
        heights = stats.logistic.sf(logs, 1, sigma) * np.exp(logs)
    wanted = integrate.simpson(heights, x=logs)
    assert_allclose(restricted_means(family, m, s, start, 1e12), wanted, rtol=1e-6)


@pytest.mark.parametrize("horizon", [3.0, 1e4, np.inf])
def test_a_plateau_counts_in_full(horizon):
    m, s, start = np.array([[0.0], [-1.0], [0.0]])
    found = restricted_means(FAMILIES["PH"]["gompertz"], m, s, start, horizon)
    excess = integrate.quad(lambda t: np.exp(np.expm1(-t)) - np.exp(-1), 0, min(horizon, 50))[0]
    assert_allclose(found, excess + np.exp(-1) * horizon, rtol=1e-6)


@pytest.mark.parametrize("horizon", [1e18, np.inf])
@pytest.mark.parametrize("response", ["Surv(time)", "Surv(time, right=time + 20)"])
@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
def test_the_npmle_gives_the_mean_at_a_far_horizon(response, horizon):
    data = lives()
    found = tr.NPMLE.from_formula(response, data).fit().restricted_mean(horizon)
    assert_allclose(found["restricted_mean"], data.time.mean())


def test_the_bootstrap_takes_an_infinite_horizon():
    model = tr.ParametricAFT.from_formula("Surv(time) ~ x", lives())
    fits = model.fit(), model.fit(cov_type="bootstrap", n_boot=60, rng=0)
    errors = [fit.get_prediction(ROW).restricted_mean(np.inf)["se"] for fit in fits]
    assert_allclose(*errors, rtol=0.25)


@pytest.mark.parametrize("horizon", [1e10, np.inf])
@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
def test_a_step_curve_that_has_ended_adds_nothing(horizon):
    data = lives().eval("right = time + 20")
    curves = tr.CoxEM.from_formula("Surv(time, right=right) ~ x", data).fit().get_prediction(ROW)
    means = [curves.restricted_mean(end)["restricted_mean"] for end in (horizon, 50.0)]
    assert_allclose(*means)
