import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import truncreg as tr
from tests import dense, dense_weights
from tests.samples import derivative, truncated

pytestmark = pytest.mark.filterwarnings("ignore:A few weights dominate")

FORMULA = "Surv(time, left, right, event) ~ x + b"


def test_conditional_score_test_against_the_wider_likelihood():
    data = truncated(4, 40, grid=0.1)
    exog, time = data[["x", "b"]].values, data.time.values
    bounded, tied = data.right.values < time.max(), time == time[:, None]

    def terms(theta):
        """The first two parameters multiply the covariates times time."""
        predictor = (exog @ theta[2:4])[:, None] + np.outer(exog @ theta[:2], time)
        hazard = np.exp(predictor + theta[4:])
        seen = np.where(bounded, -np.expm1(-(hazard * dense.inside(data)).sum(axis=1)), 1)
        own = tied @ theta[4:] / tied.sum(axis=1) + predictor.diagonal()
        return own - (hazard * dense.faced(data, "efron")).sum(axis=1) - np.log(seen)

    null = dense.maximise(
        lambda t: terms(np.append([0, 0], t)).sum(), np.append([0, 0], np.full(40, -2.0))
    )
    at = np.append([0, 0], null)
    inverse = np.linalg.inv(-derivative(lambda t: dense.gradient(lambda u: terms(u).sum(), t), at))
    scores, model = dense.gradient(terms, at), tr.CoxEM.from_formula(FORMULA, data)
    total = scores.sum(axis=1)
    table = model.fit().proportional_hazards_test("identity")
    assert_allclose(table.statistic["GLOBAL"], total @ inverse @ total, rtol=1e-5)
    efficient = np.linalg.solve(inverse[:2, :2], inverse[:2] @ scores)
    robust = model.fit(cov_type="sandwich").proportional_hazards_test("identity")
    assert_allclose(
        robust.statistic["GLOBAL"],
        total[:2] @ np.linalg.solve(efficient @ efficient.T, total[:2]),
        1e-5,
    )


@pytest.mark.parametrize("tail_mass", [0, 0.02])
@pytest.mark.parametrize("stabilized", [True, False])
def test_weighted_score_test_against_the_jackknife(stabilized, tail_mass):
    data = truncated(11, 36).assign(o=0.0)
    exog, time, ones = data[["x", "b"]].values, data.time.values, np.ones(36)

    def residuals(w):
        inverse = 1 / dense_weights.npmle(data, w)[1]
        rest = (w, inverse, stabilized, "efron", tail_mass)
        b = dense_weights.root(lambda b: dense_weights.weighted_score(data, exog, b, *rest), [0, 0])
        beyond = tail_mass ** np.exp(exog @ b)
        at_risk = (time[:, None] >= time) + (beyond / (1 - beyond))[:, None]
        load = (w * inverse * np.exp(exog @ b))[:, None] * at_risk
        return w if stabilized else w * inverse, exog - load.T @ exog / load.sum(axis=0)[:, None]

    def score(w):
        weights, values = residuals(w)
        return (weights * time) @ values

    weighting = "stabilized" if stabilized else "unstabilized"
    result = tr.CoxIPW.from_formula(FORMULA, data, weighting=weighting, tail_mass=tail_mass).fit()
    influence, table = derivative(score, ones), result.proportional_hazards_test("identity")
    assert_allclose(result.resid_schoenfeld.sort_index(), residuals(ones)[1], atol=1e-7)
    assert_allclose(table.statistic[:2], score(ones) ** 2 / (influence**2).sum(axis=0), rtol=1e-5)


@pytest.mark.parametrize("model", [tr.CoxEM, tr.CoxIPW])
def test_residuals_balance_and_predict_a_deletion(model):
    data = truncated(3, 400)
    result = model.from_formula(FORMULA, data).fit(cov_type="sandwich")
    assert_allclose(result.resid_martingale @ data[["x", "b", "event"]], 0, atol=1e-6)
    assert_allclose([result.resid_schoenfeld.sum(), result.resid_score.sum()], 0, atol=1e-6)
    assert_allclose(result.resid_dfbeta.T @ result.resid_dfbeta, result.cov_params())
    without = model.from_formula(FORMULA, data.drop(5)).fit()
    assert_allclose(result.resid_dfbeta.loc[5], result.params - without.params, rtol=0.1)


@pytest.mark.parametrize("model", [tr.CoxEM, tr.CoxIPW])
@pytest.mark.filterwarnings("ignore:The hazards cross")
def test_crossing_hazards_are_seen(model):
    rng = np.random.default_rng(0)
    b, left = rng.integers(2, size=600), rng.uniform(-2, 1.5, 600)
    data = pd.DataFrame({"time": rng.weibull(1.5 + 3 * b), "left": left, "right": left + 3, "b": b})
    result = model.from_formula(
        "Surv(time, left, right) ~ b", data.query("left <= time <= right")
    ).fit()
    with pytest.warns(tr.TruncationWarning, match=r"add a term like b:after\(0\.\d+\)"):
        assert result.proportional_hazards_test().pvalue["b"] < 1e-4
    smooth = result.plot_proportional_hazards("b").lines[0].get_ydata()
    assert smooth[0] < result.params["b"] < smooth[-1]


def test_other_estimators_refuse():
    data = truncated(1, 100, "left")
    for model in (tr.AdditiveHazards, tr.TransformationCox):
        result = model.from_formula(FORMULA, data).fit(cov_type="none")
        with pytest.raises(tr.EstimationError, match="No residuals"):
            result.proportional_hazards_test()
