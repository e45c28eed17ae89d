"""A new kind of covariance is one class and one line: two toy kinds on t reach every interval."""

import io
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import truncreg as tr
from truncreg.inference import covariance
from truncreg.inference.bootstrap import Refits

pytestmark = pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
CLUSTERS = 12
FORMULA = "Surv(time, left) ~ x + arm + cluster(site)"
CURVE = "Surv(time, left) ~ cluster(site)"
NEW = pd.DataFrame({"x": [0.3], "arm": ["b"]})
TIMES = [0.5, 1.0]
T = stats.t(CLUSTERS - 1)
REGRESSIONS = [tr.CoxPH, tr.CoxEM, tr.CoxIPW, tr.ParametricAFT]


class Doubled(covariance.Sandwich):
    """From influence: twice the sandwich's errors."""

    name = "doubled"
    in_every_model = True

    def degrees_of_freedom(self, fitted):
        return fitted.units.n_clusters - 1

    def linearisation(self, fitted):
        units = fitted.units._replace(weights=2 * fitted.units.weights)
        return covariance.Linearisation(fitted.fit, units)


def without_cluster(units, number):
    return units.weights * (units.clusters != number)


class LeaveOneOut(covariance.Refitted):
    """From values: refits without each cluster."""

    name = "leave-one-out"
    in_every_model = True

    def degrees_of_freedom(self, fitted):
        return fitted.units.n_clusters - 1

    def refits(self, fitted, resampling):
        return Refits(fitted.units.n_clusters, partial(without_cluster, fitted.units))

    def variance(self, spread, shift, count):
        return spread * (count - 1) ** 2 / count


@pytest.fixture(autouse=True)
def listed_kinds(monkeypatch):
    for kind in (Doubled(), LeaveOneOut()):
        monkeypatch.setitem(covariance.KINDS, kind.name, kind)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=400), "arm": rng.choice(list("abc"), 400)})
    frame["site"] = rng.integers(CLUSTERS, size=400)
    frame["time"] = rng.weibull(1.5, 400) * np.exp(-0.2 * frame["x"])
    frame["left"] = rng.uniform(-0.5, 0.5, 400).clip(0)
    return frame.query("time > left")


def jackknife(statistic, data):
    values = [statistic(data[data["site"] != site]) for site in range(CLUSTERS)]
    return np.sqrt((CLUSTERS - 1) * np.var(values, axis=0))


def assert_curve_on_t(table):
    survival = table["survival"]
    power = np.exp(-T.ppf(0.975) * table["se"] / (survival * np.log(survival)))
    assert_allclose(table["lower"], survival**power)


@pytest.mark.parametrize("model", REGRESSIONS)
def test_a_kind_from_influence_reaches_coefficients_and_curves(model, data):
    usual = model.from_formula(FORMULA, data).fit()
    result = model.from_formula(FORMULA, data).fit(cov_type="doubled")
    assert_allclose(result.bse, 2 * usual.bse)
    prediction = result.get_prediction(NEW, TIMES)
    assert_allclose(prediction.se, 2 * usual.get_prediction(NEW, TIMES).se)
    assert_curve_on_t(prediction.summary_frame())


@pytest.mark.parametrize("model", REGRESSIONS)
def test_a_kind_from_refits_reaches_coefficients_and_curves(model, data):
    def estimates(rows):
        fit = model.from_formula(FORMULA, rows).fit(cov_type="none")
        return np.append(fit.params, fit.predict_survival(NEW, TIMES))

    result = model.from_formula(FORMULA, data).fit(cov_type="leave-one-out")
    prediction = result.get_prediction(NEW, TIMES)
    assert_allclose(np.append(result.bse, prediction.se), jackknife(estimates, data), rtol=1e-4)
    assert_curve_on_t(prediction.summary_frame())
    assert result.bootstrap_params is None
    with pytest.raises(ValueError, match="needs fit"):
        result.conf_int(method="percentile")


def test_both_kinds_reach_the_npmle(data):
    def curve(rows, cov_type="none"):
        return tr.NPMLE.from_formula(CURVE, rows).fit(cov_type=cov_type)

    expected = {
        "doubled": 2 * curve(data, "sandwich").summary_frame(TIMES)["se"],
        "leave-one-out": jackknife(lambda rows: curve(rows).sf(TIMES), data),
    }
    for name, se in expected.items():
        table = curve(data, name).summary_frame(TIMES)
        assert_allclose(table["se"], se, rtol=1e-5)
        assert_curve_on_t(table)
    doubled = curve(data, "doubled").restricted_mean(1.0)
    assert_allclose(doubled["se"], 2 * curve(data, "sandwich").restricted_mean(1.0)["se"])
    assert_allclose(doubled["upper"] - doubled["restricted_mean"], T.ppf(0.975) * doubled["se"])


@pytest.mark.parametrize("cov_type", ["doubled", "leave-one-out"])
def test_degrees_of_freedom_reach_every_test_and_survive_saving(cov_type, data):
    file = io.BytesIO()
    tr.CoxPH.from_formula(FORMULA, data).fit(cov_type=cov_type).save(file, remove_data=True)
    file.seek(0)
    result = tr.CoxPHResults.load(file)
    assert result.use_t
    assert result.df_resid == CLUSTERS - 1
    assert_allclose(result.pvalues, 2 * T.sf(result.tvalues.abs()))
    assert_allclose(result.conf_int()[1], result.params + T.ppf(0.975) * result.bse)
    assert_allclose(result.t_test(np.eye(3)).pvalue, result.pvalues)
    assert_allclose(result.t_test(np.eye(3)).conf_int(), result.conf_int())
    statistic = result.params @ np.linalg.solve(result.cov_params(), result.params)
    pvalue = stats.f.sf(statistic / 3, 3, CLUSTERS - 1)
    assert_allclose([result.model_test().pvalue, result.wald_test(np.eye(3)).pvalue], pvalue)
    terms = result.wald_test_terms()
    assert_allclose(terms.table.loc["x", "pvalue"], result.pvalues["x"])
    assert terms.table.loc["arm", "df_constraint"] == 2
    assert "P>F" in str(terms)
    pairs = result.t_test_pairwise("arm").result_frame
    assert_allclose(pairs.loc["b-a", "P>|t|"], result.pvalues["arm[T.b]"])
    assert "P>|t|" in str(result.summary())
    with pytest.raises(ValueError, match="uses Student's t"):
        result.use_t = False


def test_a_bootstrap_asked_for_afterwards_is_normal(data):
    model = tr.CoxPH.from_formula(FORMULA, data)
    tables = [
        model.fit(cov_type=name).get_prediction(NEW, TIMES, n_boot=20, rng=0).summary_frame()
        for name in ("sandwich", "leave-one-out")
    ]
    pd.testing.assert_frame_equal(*tables)


def test_a_name_that_no_class_has_is_refused(data, monkeypatch):
    monkeypatch.setattr(tr.CoxPH, "_cov_types", ("nonrobust", "unlisted"))
    with pytest.raises(KeyError, match="unlisted"):
        tr.CoxPH.from_formula(FORMULA, data).fit(cov_type="unlisted")


def test_both_kinds_reach_a_parametric_mean(data):
    def mean(rows, cov_type="none"):
        fit = tr.ParametricAFT.from_formula(FORMULA, rows).fit(cov_type=cov_type)
        return fit.predict_mean(NEW).iloc[0]

    usual = mean(data, "sandwich")
    expected = {
        "doubled": 2 * usual["se"] / usual["mean"],
        "leave-one-out": jackknife(lambda rows: np.log(mean(rows)["mean"]), data),
    }
    for name, log_se in expected.items():
        upper = mean(data, name)["upper"]
        assert_allclose(np.log(upper / usual["mean"]), T.ppf(0.975) * log_se, rtol=1e-4)


def test_a_sensitivity_analysis_keeps_the_kind():
    data = tr.datasets.load_aids()
    data["site"] = np.arange(len(data)) % CLUSTERS
    model = tr.CoxIPW.from_formula("Surv(time, right=right) ~ I(age <= 4) + cluster(site)", data)
    result = model.fit(cov_type="leave-one-out")
    expected = result.summary_frame()
    assert_allclose(result.sensitivity([0]).summary_frame()[expected.columns], expected)
