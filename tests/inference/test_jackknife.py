"""The jackknife against refits to the data without each cluster."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import truncreg as tr

pytestmark = pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
SITES = 6
T = stats.t(SITES - 1).ppf(0.975)
FORMULA = "Surv(time, left) ~ x + arm + cluster(site)"
NEW = pd.DataFrame({"x": [0.3], "arm": [1]})
TIMES = [0.5, 1.0]
MODELS = [tr.CoxPH, tr.CoxEM, tr.CoxIPW, tr.AdditiveHazards, tr.ParametricPH, tr.ParametricAFT]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=240), "arm": rng.integers(2, size=240)})
    frame["site"] = rng.integers(SITES, size=240)
    frame["time"] = rng.weibull(1.5, 240) * np.exp(-0.2 * frame["x"])
    frame["left"] = rng.uniform(-0.5, 0.5, 240).clip(0)
    frame["cause"] = rng.integers(1, 3, 240)
    return frame.query("time > left")


def by_hand(statistic, data):
    values = np.array([statistic(data[data["site"] != site]) for site in range(SITES)])
    return np.sqrt((SITES - 1) * np.mean((values - np.array(statistic(data))) ** 2, axis=0))


def jackknifed(data, formula=FORMULA, model=tr.CoxPH, **options):
    return model.from_formula(formula, data, **options).fit(cov_type="jackknife")


def bare(data, formula=FORMULA, model=tr.CoxPH, **options):
    return model.from_formula(formula, data, **options).fit(cov_type="none")


@pytest.mark.parametrize("model", MODELS)
def test_coefficients_and_curves_after_saving(model, data):
    options = {"time_scale": 1} if model is tr.AdditiveHazards else {}

    def estimates(rows):
        fit = bare(rows, model=model, **options)
        return np.append(fit.params, fit.predict_survival(NEW, TIMES))

    file = io.BytesIO()
    jackknifed(data, model=model, **options).save(file)
    file.seek(0)
    result = model._results_class.load(file)
    found = np.append(result.bse, result.get_prediction(NEW, TIMES).se)
    assert_allclose(found, by_hand(estimates, data), rtol=1e-4)
    assert_allclose(result.conf_int()[1], result.params + T * result.bse)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("", {"weights": "cause"}),
        ("", {"freq_weights": "cause"}),
        ("+ strata(site)", {}),
        ("+ x:after(0.6)", {}),
    ],
)
def test_with_other_options(terms, options, data):
    expected = by_hand(lambda rows: bare(rows, FORMULA + terms, **options).params, data)
    assert_allclose(jackknifed(data, FORMULA + terms, **options).bse, expected, rtol=1e-5)


def test_the_npmle(data):
    formula = "Surv(time, left) ~ cluster(site)"
    expected = by_hand(lambda rows: bare(rows, formula, tr.NPMLE).sf(TIMES), data)
    assert_allclose(jackknifed(data, formula, tr.NPMLE).summary_frame(TIMES)["se"], expected, 1e-5)


def test_a_parametric_mean(data):
    def log_mean(rows):
        return np.log(bare(rows, model=tr.ParametricAFT).predict_mean(NEW)["mean"])

    found = jackknifed(data, model=tr.ParametricAFT).predict_mean(NEW)
    assert_allclose(np.log(found["upper"] / found["mean"]), T * by_hand(log_mean, data), 1e-4)


def test_refusals(data):
    with pytest.raises(tr.DataError, match=r"jackknife.*cluster\(site\)"):
        jackknifed(data, "Surv(time, left) ~ x")
    with pytest.raises(ValueError, match="TransformationCox takes no cov_type='jackknife'"):
        jackknifed(data, model=tr.TransformationCox)


def test_one_failed_refit_of_many_is_told(data):
    rows = data.assign(site=np.arange(len(data)) % 30, arm=lambda d: 1 * (d["site"] == 0))
    assert "1 of the jackknife's 30 refits failed" in " ".join(jackknifed(rows).cautions)


@pytest.mark.parametrize("model", [tr.CoxPH, tr.CoxIPW])
def test_absolute_risk(model, data):
    formula = "Surv(time, left, cause=cause) ~ x + arm + cluster(site)"

    def risk(rows):
        return bare(rows, formula, model, cause=2).absolute_risk(NEW, TIMES).risk

    found = jackknifed(data, formula, model, cause=2).absolute_risk(NEW, TIMES)
    assert_allclose(found.se, by_hand(risk, data), rtol=1e-4)
    table = found.summary_frame()
    spared = 1 - table["risk"]
    power = np.exp(-T * table["se"] / (spared * np.log(spared)))
    assert_allclose(table["upper"], 1 - spared**power)


def test_standardized_survival(data):
    def curves(rows):
        found = bare(rows).standardized_survival("arm", [0, 1], TIMES, n_boot=2, rng=0).survival
        return [*found[0], *found[1], *(found[1] - found[0])]

    found = jackknifed(data).standardized_survival("arm", [0, 1], TIMES)
    difference = found.difference()
    se = [*found.summary_frame()["se"], *difference["se"]]
    assert_allclose(se, by_hand(curves, data), rtol=1e-4)
    assert_allclose(difference["upper"], difference["difference"] + T * difference["se"])
    with pytest.warns(tr.TruncationWarning, match="rng has no effect"):
        jackknifed(data).standardized_survival("arm", [0, 1], TIMES, rng=1)


@pytest.mark.parametrize("terms", ["", "+ x:after(0.6)"])
def test_concordance(terms, data):
    fixed = bare(data, FORMULA + terms)
    found = jackknifed(data, FORMULA + terms).concordance()
    assert_allclose(found.se, by_hand(lambda rows: fixed.concordance(rows).statistic, data))
    margin = T * found.se / (found.statistic * (1 - found.statistic))
    assert_allclose(np.diff(stats.logistic.ppf(found.conf_int())), 2 * margin)


@pytest.mark.parametrize("model", [tr.CoxPH, tr.ParametricAFT])
def test_a_profile_interval_is_as_wide_as_the_jackknifes(model, data):
    unequal = data.assign(site=data["site"].clip(upper=2))
    result = jackknifed(unequal, model=model)
    widths = [np.ptp(result.conf_int(method=name).loc["x"]) for name in ("profile", "wald")]
    assert_allclose(*widths, rtol=0.03)
    assert result.bse["x"] > 1.1 * model.from_formula(FORMULA, unequal).fit().bse["x"]
