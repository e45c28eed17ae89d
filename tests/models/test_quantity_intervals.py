"""A parametric median, mean or quantile has one interval, which is the profile's where needed."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import truncreg as tr
from tests import dense_parametric as dense
from tests.validation.profiles import early_deaths
from truncreg.models.parametric import quantities

LIMITS = ["lower", "upper"]
THRESHOLD = stats.chi2.ppf(0.95, 1)


def quiet_fit(model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tr.TruncationWarning)
        return model.fit()


def outbreak(terms="1"):
    rng = np.random.default_rng(0)
    data = early_deaths(rng).assign(age=rng.normal(size=35))
    formula = f"Surv(delay, right=bound) ~ {terms}"
    return tr.ParametricAFT.from_formula(formula, data, family="lognormal", rounding="both")


@np.errstate(all="ignore")
def constrained_deviance(result, quantity, limit):
    """Maximise under the constraint directly, with the quantity from the family's formulas."""

    def gap(params):
        m = np.array([params[0] + params[1] + 0.3])
        s = np.array([params[2:].sum()])
        return np.log(quantity(m, s)[0] / limit)

    best = optimize.minimize(
        lambda params: -result.model.loglike(params),
        result.params.to_numpy(),
        jac=lambda params: -result.model.score(params),
        constraints={"type": "eq", "fun": gap},
        method="SLSQP",
        options={"ftol": 1e-10},
    )
    return 2 * (result.llf + best.fun)


@pytest.mark.parametrize("key", dense.TRUTH, ids="-".join)
def test_profile_limits_invert_the_likelihood_ratio(key):
    rng = np.random.default_rng(2)
    data = dense.windows(key, 200, rng).assign(o=rng.normal(0, 0.1, 200))
    result = quiet_fit(dense.model(key, "Surv(time, left) ~ x + offset(o)", data))
    family = result._baseline.family
    new = {"x": [1], "o": [0.3]}

    def late_quartile(m, s):
        return family.time_at(np.log(4) - family.log_sf(np.ones(1), m, s).value, m, s)

    mean = result.predict_mean(new, method="profile")
    quartile = result.get_prediction(new, conditional_on=1).quantile(0.75, method="profile")
    for quantity, table in ((family.mean, mean), (late_quartile, quartile)):
        for limit in table[LIMITS].iloc[0]:
            assert_allclose(constrained_deviance(result, quantity, limit), THRESHOLD, atol=1e-3)


def test_early_deaths_warn_and_have_the_profile_everywhere():
    with pytest.warns(tr.TruncationWarning, match="over twice as far"):
        result = outbreak().fit()
    table = result.distribution_parameters().set_index("parameter")[LIMITS]
    coefficients = result.conf_int(method="profile").to_numpy()
    prediction = result.get_prediction()
    assert_allclose(table.loc[["median", "sdlog"]], np.exp(coefficients), rtol=1e-5)
    assert_allclose(prediction.quantile()[LIMITS].iloc[0], table.loc["median"])
    assert_allclose(result.predict_mean()[LIMITS].iloc[0], table.loc["mean"])
    assert_allclose(prediction.restricted_mean(np.inf)[LIMITS].iloc[0], table.loc["mean"])
    assert f"{table.loc['median', 'lower']:.4f}" in result.summary().as_text()
    wald = prediction.quantile(method="wald")[LIMITS].iloc[0]
    assert_allclose(wald, np.exp(result.conf_int().iloc[0]), rtol=1e-6)
    with pytest.raises(ValueError, match="method"):
        result.predict_mean(method="percentile")


def test_the_summary_outlasts_the_rows():
    result = quiet_fit(outbreak())
    file = io.BytesIO()
    result.save(file, remove_data=True)
    file.seek(0)
    bare = type(result).load(file)
    assert bare.summary().as_text() == result.summary().as_text()
    assert_allclose(bare.predict_mean(), result.predict_mean(), rtol=1e-5)
    with pytest.warns(tr.TruncationWarning, match="remove_data"):
        assert_allclose(bare.predict_mean(alpha=0.1), bare.predict_mean(alpha=0.1, method="wald"))


def test_a_mean_that_may_be_infinite_has_no_upper_limit():
    times = stats.fisk(1.15).ppf((np.arange(40) + 0.5) / 40)
    model = tr.ParametricAFT.from_formula("Surv(t) ~ 1", {"t": times}, family="loglogistic")
    mean, _, lower, upper = model.fit().predict_mean().iloc[0]
    assert 0 < lower < mean < upper == np.inf


def test_many_rows_of_a_sound_fit_keep_wald_after_a_few_looks(monkeypatch):
    key = ("AFT", "lognormal")
    data = dense.windows(key, 250, np.random.default_rng(0))
    result = dense.model(key, "Surv(time, left) ~ x", data).fit()
    looks = []
    at = quantities.ParametricProfiles.at
    monkeypatch.setattr(quantities.ParametricProfiles, "at", lambda *a: looks.append(1) or at(*a))
    new = pd.DataFrame({"x": np.linspace(0, 1, 5000)})
    assert_allclose(result.predict_mean(new), result.predict_mean(new, method="wald"))
    assert len(looks) == 8


def test_too_many_profiles_are_cut_short_with_a_warning(monkeypatch):
    monkeypatch.setattr(quantities, "_MOST_PROFILES", 2)
    result = quiet_fit(outbreak("age"))
    new = pd.DataFrame({"age": [0.0, 0.1, 0.2, np.nan]})
    with pytest.warns(tr.TruncationWarning, match="Pass method='profile'"):
        found = result.predict_mean(new)
    assert (found.lower == result.predict_mean(new, method="profile").lower).sum() == 2


def test_rows_written_twice_in_a_cluster_count_once():
    key = ("PH", "weibull")
    data = dense.windows(key, 60, np.random.default_rng(1)).assign(id=np.arange(60))
    formula = "Surv(time, left) ~ x + cluster(id)"
    fits = [quiet_fit(dense.model(key, formula, rows)) for rows in (data, pd.concat([data] * 2))]
    once, twice = (fit.predict_mean({"x": [1]}, method="profile") for fit in fits)
    assert_allclose(twice, once, rtol=1e-5)
