import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import truncreg as tr
from tests.samples import truncated

FORMULA = "Surv(time, left, right) ~ x + site"
NAMES = ["x", "site[T.b]", "site[T.c]"]


@pytest.fixture(scope="module")
def data():
    return truncated(1, 150).assign(site=list("abc") * 50)


@pytest.fixture(scope="module")
def result(data):
    return tr.CoxEM.from_formula(FORMULA, data).fit()


def test_is_a_labelled_statsmodels_result(result):
    assert isinstance(result, LikelihoodModelResults)
    assert isinstance(result.model, LikelihoodModel)
    for values in (
        result.params,
        result.bse,
        result.pvalues,
        result.conf_int(),
        result.cov_params(),
    ):
        assert list(values.index) == NAMES
    assert_allclose(result.pvalues, 2 * stats.norm.sf(abs(result.params / result.bse)))
    assert_allclose(result.conf_int(0.1)[1], result.params + stats.norm.ppf(0.95) * result.bse)
    assert_allclose(result.summary_frame().hazard_ratio_lower, np.exp(result.conf_int()[0]))
    assert_allclose([result.aic, result.bic], -2 * result.llf + 3 * np.array([2, np.log(150)]))


def test_parts_of_the_covariance(result):
    whole = result.cov_params().to_numpy()
    assert result.cov_params(column=1) == result.cov_params(column="site[T.b]") == whole[1, 1]
    assert_allclose(result.cov_params(column=[0, 2]), whole[::2, ::2])
    assert_allclose(result.cov_params(r_matrix=[[1, 1, 0]]), whole[:2, :2].sum())


def test_constraint_strings(result):
    row = np.array([0, 1, -2])
    z = (row @ result.params - 0.5) / np.sqrt(row @ result.cov_params() @ row)
    constraint = "site[T.b] - 2 * site[T.c] = 0.5"
    assert_allclose(result.t_test(constraint).tvalue, z)
    assert_allclose(result.wald_test(constraint).pvalue, 2 * stats.norm.sf(abs(z)))
    assert_allclose(result.f_test(constraint).fvalue, z**2)
    assert "coef" in str(result.t_test("x = 0, site[T.b] = 0"))
    with pytest.raises(tr.DataError, match="constraint"):
        result.t_test("age = 0")


def test_terms_are_tested_whole(result):
    table, b = result.wald_test_terms(combine_terms=["sit"]).table, result.params.iloc[1:]
    assert table.df_constraint.to_dict() == {"x": 1, "site": 2, "sit": 2}
    expected = b @ np.linalg.solve(result.cov_params().iloc[1:, 1:], b)
    assert_allclose(
        table.loc["site", ["statistic", "pvalue"]], [expected, stats.chi2.sf(expected, 2)]
    )
    assert list(result.wald_test_terms(skip_single=True).table.index) == ["site"]


def test_pairs_do_not_depend_on_the_coding(result, data):
    summed = tr.CoxEM.from_formula("Surv(time, left, right) ~ x + C(site, Sum)", data).fit()
    pairs = result.t_test_pairwise("site").result_frame
    _, b, c = result.params
    assert pairs.coef.to_dict() == pytest.approx({"b-a": b, "c-a": c, "c-b": c - b})
    assert_allclose(summed.t_test_pairwise("C(site, Sum)").result_frame.z, pairs.z, rtol=1e-6)
    with pytest.raises(tr.DataError, match="not a factor"):
        result.t_test_pairwise("x")


def test_prediction(result, data):
    new = pd.DataFrame({"x": [0.0, 1.0], "site": ["a", "c"]}, index=["p", "q"])
    predictor = [0, result.params["x"] + result.params["site[T.c]"]]
    assert_allclose(result.predict(new), predictor)
    assert_allclose(result.predict(), result.predict(data))
    curves = result.predict_survival(new)
    assert list(curves.columns) == ["p", "q"]
    assert_allclose(curves, np.exp(-np.outer(result.baseline_cumulative_hazard, np.exp(predictor))))
    assert (result.predict_survival(new, -1.0) == 1).all(axis=None)


def test_baseline_honours_entry():
    result = tr.CoxPH(tr.Surv([1, 2, 3], left=[0, 0, 1.5])).fit()
    assert result.baseline_cumulative_hazard.to_dict() == {1: 1 / 2, 2: 1, 3: 2}
    assert_allclose(result.predict_survival(times=[1.5])[0], np.exp(-0.5))
    assert "Rows used" in str(result.summary())


def test_summary(result):
    text = " ".join(result.summary().as_text().split())
    for part in ("Truncation: double", "Rows used: 150", "Covariance: nonrobust", "positivity"):
        assert part in text
    assert f"x {result.params['x']:.4f} {result.bse['x']:.4f}" in text
    assert f"{np.exp(result.params['x']):.3f}" in text
    assert f"{result.params['x']:.4f}" in summary_col([result, result], stars=True).as_text()


def test_names_are_escaped(data):
    data = data.assign(site=data.site.replace({"b": "b<i>&", "c": "c_5%"}))
    summary = tr.CoxEM.from_formula(FORMULA, data).fit().summary()
    assert "b&lt;i&gt;&amp;" in summary.as_html()
    assert "<i>" not in summary._repr_html_()
    assert r"c\_5\%" in summary.as_latex()
    assert r"b\textless{}i\textgreater{}\&" in summary.as_latex()


@pytest.mark.parametrize("model", [tr.CoxPH, tr.CoxEM])
@pytest.mark.parametrize("separating", ["time < time.median()", "-time", "time == time.min()"])
def test_separation_names_the_column(model, separating, data):
    data = data.assign(early=data.eval(separating) * 1.0)
    response = "Surv(time, left)" if model is tr.CoxPH else "Surv(time, left, right)"
    with pytest.warns(ConvergenceWarning, match="'early'") as caught:
        result = model.from_formula(f"{response} ~ x + early", data).fit()
    assert caught[0].filename == __file__
    assert not result.converged
    assert np.isnan(result.bse["early"])
    assert "did not converge" in str(result.summary())


def test_an_outlier_is_not_taken_for_separation(data):
    data = data.copy()
    data.loc[data.time.idxmax(), "x"] = -500
    formula = "Surv(time, left) ~ x"
    result = tr.CoxPH.from_formula(formula, data).fit()
    without = tr.CoxPH.from_formula(formula, data.drop(data.time.idxmax())).fit()
    assert_allclose(result.params, without.params, rtol=1e-6)


def test_too_few_iterations(data):
    with pytest.warns(ConvergenceWarning, match="raise maxiter"):
        result = tr.CoxEM.from_formula(FORMULA, data).fit(maxiter=1)
    assert not result.converged
    assert result.mle_retvals["iterations"] == 1


def test_a_column_that_never_varies_within_a_risk_set():
    response = tr.Surv([1, 2, 3, 11, 12, 13], left=[0, 0, 0, 10, 10, 10])
    with pytest.raises(tr.DataError, match="say nothing about 'late'"):
        tr.CoxPH(response, pd.Series([0, 0, 0, 1, 1, 1], name="late")).fit()


def test_no_option_is_ignored(data):
    model = tr.CoxEM.from_formula(FORMULA, data)
    with pytest.raises(tr.DataError, match="Use CoxEM"):
        tr.CoxPH.from_formula(FORMULA, data)
    with pytest.raises(TypeError, match="tie"):
        tr.CoxEM.from_formula(FORMULA, data, tie="efron")
    with pytest.raises(ValueError, match="'efron', 'breslow'"):
        tr.CoxEM.from_formula(FORMULA, data, ties="exact")
    with pytest.raises(ValueError, match="cov_type"):
        model.fit(cov_type="HC1")
    with pytest.warns(tr.TruncationWarning, match="'n_boot' has no effect"):
        model.fit(n_boot=10)
    with pytest.warns(tr.TruncationWarning, match="independent"):
        tr.CoxEM.from_formula(f"{FORMULA} + cluster(id)", data).fit(cov_type="nonrobust")
    with pytest.raises(ValueError, match="bootstrap"):
        model.fit().conf_int(method="percentile")
    with pytest.raises(tr.EstimationError, match="needs a covariance"):
        model.fit(cov_type="none").wald_test_terms()
