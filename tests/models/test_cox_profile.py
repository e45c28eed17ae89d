"""Profile intervals of the Cox models, against refits with an offset and dense likelihoods."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import truncreg as tr

THRESHOLD = stats.chi2.ppf(0.95, 1)
LEFT = "Surv(t, L, event=e)"
DOUBLE = "Surv(t, L, R)"


def cohort(n=150, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.integers(2, size=n)
    w = rng.normal(50, 10, n)
    t = 1 + 3 * rng.weibull(1.5, n) * np.exp(-0.4 * x)
    data = pd.DataFrame({"x": x, "w": w, "t": t, "o": rng.normal(0, 0.2, n)})
    data = data.assign(L=t - rng.uniform(0.5, 4, n), R=t + rng.uniform(0.5, 6, n))
    data = data.assign(e=rng.random(n) < 0.8, g=rng.integers(2, size=n), k=rng.integers(1, 4, n))
    return data.assign(why=rng.choice(["a", "b"], n), day=np.ceil(t), id=np.arange(n))


def quiet_fit(model, formula, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tr.TruncationWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.from_formula(formula, data, **options).fit()


@pytest.mark.parametrize(
    ("model", "response", "rest", "options"),
    [
        (tr.CoxPH, LEFT, "w + strata(g)", {"freq_weights": "k"}),
        (tr.CoxPH, "Surv(day, L, event=e)", "w", {"ties": "grouped"}),
        (tr.CoxPH, "Surv(day, L, event=e)", "1", {"ties": "breslow"}),
        (tr.CoxPH, "Surv(t, L, event=e, cause=why)", "w", {"cause": "a"}),
        (tr.CoxEM, DOUBLE, "w + strata(g)", {}),
        (tr.CoxEM, DOUBLE, "g:after(3)", {}),
        (tr.CoxEM, "Surv(day, L, R + 1)", "1", {"ties": "grouped", "freq_weights": "k"}),
    ],
)
def test_limits_invert_the_likelihood_ratio(model, response, rest, options):
    data = cohort()
    result = quiet_fit(model, f"{response} ~ x + {rest} + offset(o)", data, **options)
    lower, upper = result.conf_int(method="profile").loc["x"]
    assert lower < result.params["x"] < upper
    for limit in (lower, upper):
        moved = data.assign(o=data.o + limit * data.x)
        held = quiet_fit(model, f"{response} ~ {rest} + offset(o)", moved, **options)
        assert_allclose(2 * (result.llf - held.llf), THRESHOLD, atol=1e-4)


@pytest.mark.parametrize(("model", "response"), [(tr.CoxPH, LEFT), (tr.CoxEM, DOUBLE)])
def test_a_coefficient_that_switches_is_held_in_every_period(model, response):
    result = quiet_fit(model, f"{response} ~ x + x:after(3)", cohort())
    for limit in result.conf_int(method="profile").iloc[1]:
        best = optimize.minimize_scalar(lambda b, at=limit: -result.model.loglike([b, at]), (0, 1))
        assert_allclose(2 * (result.llf + best.fun), THRESHOLD, atol=1e-4)


def dense_profile(data, held, name, other):
    at_risk = (data.L.to_numpy() <= data.t.to_numpy()[:, None]) & (
        data.t.to_numpy() >= data.t.to_numpy()[:, None]
    )

    def loss(free):
        predictor = (held * data[name] + free * (data[other] - data[other].mean())).to_numpy()
        return (np.log(at_risk @ np.exp(predictor)) - predictor)[data.e].sum()

    return -optimize.minimize_scalar(loss, bounds=(-30, 30), options={"xatol": 1e-9}).fun


@pytest.mark.parametrize("model", [tr.CoxPH, tr.CoxEM])
def test_a_group_without_events_has_an_upper_limit_only(model):
    data = cohort().assign(rare=lambda d: 1 * (~d.e & (d.g == 0)))
    result = quiet_fit(model, f"{LEFT} ~ rare + x", data)
    limits = result.conf_int(method="profile")
    assert not result.converged
    assert limits.loc["rare", 0] == -np.inf
    highest = dense_profile(data, -40, "rare", "x")
    found = [dense_profile(data, limits.loc["rare", 1], "rare", "x")]
    found += [dense_profile(data, limit, "x", "rare") for limit in limits.loc["x"]]
    assert_allclose(2 * (highest - np.array(found)), THRESHOLD, atol=1e-4)
    assert "profile" in result.summary(method="profile").as_text()
    file = io.BytesIO()
    result.save(file)
    file.seek(0)
    assert_allclose(type(result).load(file).conf_int(method="profile"), limits, atol=1e-6)


def test_a_covariate_that_orders_the_times_has_a_lower_limit_only():
    data = pd.DataFrame({"t": np.arange(1.0, 13), "x": -np.arange(12.0)})
    result = quiet_fit(tr.CoxPH, "Surv(t) ~ x", data)
    lower, upper = result.conf_int(method="profile").loc["x"]
    assert upper == np.inf
    assert_allclose(-2 * result.model.loglike([lower]), THRESHOLD, atol=1e-4)


@pytest.mark.parametrize(("model", "response"), [(tr.CoxPH, LEFT), (tr.CoxEM, DOUBLE)])
def test_rows_written_twice_in_a_cluster_count_once(model, response):
    formula = f"{response} ~ x + w + cluster(id)"
    once = quiet_fit(model, formula, cohort(), ties="breslow")
    twice = quiet_fit(model, formula, pd.concat([cohort()] * 2), ties="breslow")
    assert_allclose(twice.conf_int(method="profile"), once.conf_int(method="profile"), atol=1e-5)


def test_a_fit_without_a_likelihood_or_a_maximum_refuses():
    with pytest.raises(ValueError, match=r"method='profile' needs a likelihood.*CoxIPW"):
        quiet_fit(tr.CoxIPW, f"{DOUBLE} ~ x", cohort()).conf_int(method="profile")
    with pytest.warns(ConvergenceWarning):
        stopped = tr.CoxPH.from_formula(f"{LEFT} ~ x", cohort()).fit(maxiter=1)
    with pytest.raises(tr.EstimationError, match="did not converge"):
        stopped.conf_int(method="profile")


@pytest.mark.parametrize("model", [tr.CoxPH, tr.ParametricAFT])
def test_a_jackknife_scales_the_profile_by_its_own_errors(model):
    data = cohort(1500).assign(site=lambda d: np.minimum(d.id // 100, 5))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tr.TruncationWarning)
        fitted = model.from_formula("Surv(t, event=e) ~ x + cluster(site)", data)
        result = fitted.fit(cov_type="jackknife")
    assert_allclose(np.diff(result.conf_int(method="profile")), np.diff(result.conf_int()), 0.01)


def test_a_free_tail_says_when_wald_falls_short():
    rng = np.random.default_rng(0)
    for _ in range(2):  # the first sample's maximum lies at infinity
        z = rng.integers(2, size=3000)
        t = np.sqrt(rng.exponential(size=3000) / np.exp(0.7 * z))
        data = pd.DataFrame({"z": z, "t": t, "R": rng.random(3000)}).query("t <= R")
    with pytest.warns(tr.TruncationWarning, match="upper 95% limit of 'z' lies over twice"):
        result = tr.CoxEM.from_formula("Surv(t, right=R) ~ z", data, tail="free").fit()
    assert result.conf_int(method="profile").loc["z", 1] == np.inf
