import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import truncreg as tr
from tests import dense
from tests.samples import derivative, truncated
from truncreg.estimators.coxem.em import em_step, starting_point
from truncreg.estimators.coxem.likelihood import Conditioning

FORMULA = "Surv(time, left, right) ~ x + b"


@pytest.mark.filterwarnings("ignore:With tail=.free.")
@pytest.mark.parametrize("method", ["em", "newton"])
@pytest.mark.parametrize("tail", ["zero", "free"])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_against_the_dense_likelihood(ties, tail, method):
    data = truncated(4, 44, grid=0.1).eval("stratum = g")
    data.loc[::5, "right"], data.loc[::7, "left"] = np.inf, -np.inf
    formula = f"{FORMULA} + strata(stratum) + offset(o)"
    model = tr.CoxEM.from_formula(formula, data, ties=ties, tail=tail)
    result, exog = model.fit(method=method), data[["x", "b"]].to_numpy()

    def terms(theta):
        return dense.conditional_terms(
            data, exog @ theta[:2] + data.o.values, theta[2:], ties, tail
        )

    def loglik(theta):
        return terms(theta).sum()

    best = dense.maximise(loglik, np.append([0, 0], np.full(len(data), -2.0)))
    covariance = np.linalg.inv(-derivative(lambda t: dense.gradient(loglik, t), best))
    assert_allclose(result.params, best[:2], atol=1e-7)
    assert_allclose(result.llf, loglik(best), rtol=1e-12)
    assert_allclose(result.cov_params(), covariance[:2, :2], rtol=1e-6)
    jumps = data.assign(jump=np.exp(best[2:])).groupby(["stratum", "time"]).jump.sum()
    assert_allclose(result.baseline_cumulative_hazard, jumps.groupby("stratum").cumsum(), rtol=1e-6)

    # Tied rows share their jumps' log terms, since no row owns any one of them.
    tied = (data.time.values == data.time.values[:, None]) & dense.same_stratum(data)
    scores = dense.gradient(lambda t: terms(t) - t[2:] + tied @ t[2:] / tied.sum(axis=1), best)
    influence = covariance[:2] @ scores
    sandwich = model.fit(method=method, cov_type="sandwich").cov_params()
    assert_allclose(sandwich, influence @ influence.T, rtol=1e-6)


def test_profile_derivatives():
    model = tr.CoxEM.from_formula(FORMULA, truncated(5, 80, grid=0.1))
    params = np.array([0.2, 0.1])
    assert_allclose(model.score(params), derivative(model.loglike, params), rtol=1e-6)
    assert_allclose(model.hessian(params), derivative(model.score, params), rtol=1e-6)
    result = model.fit()
    assert_allclose(model.loglike(result.params), result.llf, rtol=1e-12)


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
@given(st.integers(0, 10**6), st.sampled_from(["double", "right"]), st.sampled_from([None, 0.2]))
def test_likelihood_never_falls(seed, kind, grid):
    result = tr.CoxEM.from_formula(FORMULA, truncated(seed, 150, kind, grid)).fit()
    history = result.mle_retvals["loglike_history"]
    assert len(history) == result.mle_retvals["iterations"] + 1
    assert result.mle_retvals["em_steps"] >= 1
    assert np.diff(history).min() > -1e-11
    assert np.abs(result.mle_retvals["gradient"]).max() < 1e-6


def test_em_steps_alone_climb_to_the_maximum():
    model = tr.CoxEM.from_formula(FORMULA, truncated(6, 80, grid=0.1))
    point = starting_point(Conditioning.of(model._sample, "efron", "zero"), model._sample, None)
    for _ in range(150):
        point = em_step(point)  # None, and so an error, if a step went down
    assert_allclose(
        point.params / model._scaling.scale, model.fit(method="newton").params, atol=1e-6
    )


@pytest.mark.parametrize("grid", [None, 0.1])
def test_published_iteration(grid):
    data = truncated(7, 50, grid=grid)
    model = tr.CoxEM.from_formula(FORMULA, data, ties="breslow")
    result = model.fit(method="published", cov_type="none")
    assert_allclose(result.params, dense.published_em(data, data[["x", "b"]].values), atol=1e-7)
    assert not hasattr(result, "llf")


def test_published_keeps_strata_apart():
    data = truncated(7, 50)
    twice = data.loc[[*data.index, *data.index]].assign(copy=np.repeat([0, 1], 50))
    twice[["time", "left", "right"]] *= 1 + twice[["copy"]].to_numpy()
    fits = [
        tr.CoxEM.from_formula(formula, rows).fit(method="published", cov_type="none").params
        for formula, rows in [(FORMULA, data), (f"{FORMULA} + strata(copy)", twice)]
    ]
    assert_allclose(*fits, atol=1e-7)


def test_published_says_what_it_cannot_do():
    model = tr.CoxEM.from_formula(FORMULA, truncated(7, 50, grid=0.1), ties="efron")
    with pytest.raises(ValueError, match="'bootstrap' or 'none'"):
        model.fit(method="published", cov_type="sandwich")
    with pytest.warns(tr.TruncationWarning, match="Breslow"):
        assert model.fit(method="published", n_boot=5, rng=0).cov_type == "bootstrap"
    with pytest.raises(tr.DataError, match="over 20,000 rows"):
        tr.CoxEM.from_formula(FORMULA, truncated(0, 20_001)).fit(method="published")
    censored = tr.CoxEM.from_formula("Surv(time, left, event=event) ~ x", truncated(0, 50, "left"))
    with pytest.raises(tr.DataError, match="no censoring"):
        censored.fit(method="published")


def test_survival_is_zero_past_the_last_event_only_under_right_truncation():
    data = truncated(8, 60)
    times, new = [data.time.max(), data.time.max() + 0.01], {"x": -3.0, "b": 1}
    bounded = tr.CoxEM.from_formula(FORMULA, data).fit().predict_survival(new, times)[0]
    free = tr.CoxEM.from_formula("Surv(time, left) ~ x + b", data).fit()
    assert bounded.iloc[0] > 0 == bounded.iloc[1]
    with pytest.warns(tr.TruncationWarning, match="Follow-up ends at 2.85"):
        assert free.predict_survival(new, times)[0].iloc[1] > 0


class TestConnectivity:
    @pytest.fixture
    def data(self):
        data = truncated(9, 60).rename(index="r{}".format)
        data.loc["r7", ["time", "left", "right"]] = [20, 19, 21]
        return data

    def test_trims_and_names_the_rows(self, data):
        with pytest.warns(tr.TruncationWarning, match=r"1 row \(index 'r7'\)"):
            result = tr.CoxEM.from_formula(FORMULA, data).fit()
        assert (list(result.excluded_rows), result.nobs) == (["r7"], 59)
        assert_allclose(result.params, tr.CoxEM.from_formula(FORMULA, data.drop("r7")).fit().params)

    def test_raises_on_request(self, data):
        with pytest.raises(tr.DataError, match="'r7'"):
            tr.CoxEM.from_formula(FORMULA, data, disconnected="raise").fit()

    def test_applies_within_strata(self, data):
        data["site"] = 1 * (data.index == "r7")
        assert tr.CoxEM.from_formula(f"{FORMULA} + strata(site)", data).fit().nobs == 60

    def test_raises_when_no_block_holds_half(self, data):
        data[["time", "left", "right"]] += 100 * (np.arange(60) % 3)[:, None]
        with pytest.raises(tr.DataError, match="under half"):
            tr.CoxEM.from_formula(FORMULA, data).fit()

    def test_left_truncation_never_trims(self, data):
        assert tr.CoxEM.from_formula("Surv(time, left) ~ x", data).fit().nobs == 60


@pytest.mark.filterwarnings("ignore:There is doubt about positivity")
def test_double_truncation_with_a_predictor_that_spans_50():
    rng = np.random.default_rng(3)
    x = rng.uniform(-25, 25, 4000)
    time, left = np.log(rng.exponential(size=len(x))) - x, rng.uniform(-8, 0, len(x)) - x
    seen = (left <= time) & (time <= left + 6)
    result = tr.CoxEM(tr.Surv(time[seen], left[seen], left[seen] + 6), x[seen]).fit()
    assert result.converged
    assert abs(result.params.iloc[0] - 1) < 3 * result.bse.iloc[0] < 0.15


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", ["em", "newton"])
def test_no_resample_passes_off_an_infinite_estimate_as_finite(method):
    formula = "Surv(time, left, right) ~ I(age <= 4) + I(age > 59)"
    model = tr.CoxEM.from_formula(formula, tr.datasets.load_aids().sample(70, random_state=3))
    draws = model.fit(method=method, cov_type="bootstrap", n_boot=300, rng=0).bootstrap_params
    assert 100 < len(draws) < 300
    assert draws.abs().max(axis=None) < 12
