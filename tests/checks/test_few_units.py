"""Robust errors, curves and joint tests that rest on few units."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import truncreg as tr
from truncreg.errors import held_warnings
from truncreg.inference.effective import joint_test_size, units_behind_coefficients

SIZES = [300, 150, *[12] * 18]


def cohort(sizes, columns=0):
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(len(sizes)), sizes)
    data = pd.DataFrame(rng.normal(size=(len(site), columns))).add_prefix("v")
    time = rng.exponential(size=len(site))
    return data.assign(site=site, time=time, x=rng.normal(size=len(site)), arm=site % 2)


def fitted(terms, data, model=tr.CoxPH, **options):
    with held_warnings() as said:
        result = model.from_formula(f"Surv(time) ~ {terms}", data).fit(**options)
    return result, " ".join(said)


def effective(model):
    with held_warnings():
        analysis = model.fit(cov_type="none")._analysis
    return units_behind_coefficients(analysis.fit.sample, analysis.units)


@pytest.mark.parametrize("cluster", ["", "+ cluster(site)"])
def test_the_effective_number_is_that_of_the_residuals(cluster):
    data = cohort(SIZES).assign(ward=lambda d: d.index % 3, count=lambda d: 1 + d.index % 4)
    data["x"] += data["arm"] + data["ward"]
    formula = f"Surv(time) ~ x + arm + strata(ward) {cluster}"
    people = data.loc[data.index.repeat(data["count"])].reset_index(drop=True)
    expected = []
    for name, other in [("x", "arm"), ("arm", "x")]:
        others = np.column_stack([people[other], pd.get_dummies(people["ward"])]).astype(float)
        squares = (people[name] - others @ np.linalg.lstsq(others, people[name], None)[0]) ** 2
        if cluster:
            squares = squares.groupby(people["site"]).sum()
        expected.append(squares.sum() ** 2 / (squares**2).sum())
    found = effective(tr.CoxPH.from_formula(formula, data, freq_weights="count"))
    assert_allclose(found, expected)


def test_matched_sets_with_one_event_each_are_many():
    data = cohort([3] * 100).assign(time=1.0, case=lambda d: d.index % 3 == 0)
    formula = "Surv(time, event=case) ~ x + strata(site) + cluster(site)"
    assert effective(tr.CoxPH.from_formula(formula, data))[0] > 30


def test_unequal_clusters_name_the_jackknife_which_is_then_quiet():
    data = cohort([120, 90, *[12] * 18])
    assert "cov_type='jackknife'" in fitted("arm + cluster(site)", data)[1]
    assert "cov_type='jackknife'" in fitted("cluster(site)", data, tr.ParametricAFT)[1]
    assert "cov_type='jackknife'" in fitted("cluster(site)", data, tr.NPMLE)[1]
    assert not fitted("arm + cluster(site)", data, cov_type="jackknife")[1]
    assert not fitted("arm + cluster(site)", cohort([20] * 20))[1]


@pytest.mark.parametrize("cov_type", ["sandwich", "jackknife"])
def test_a_treatment_in_one_cluster_has_no_remedy_in_the_covariance(cov_type):
    _, text = fitted("x + I(site == 0) + cluster(site)", cohort([20] * 40), cov_type=cov_type)
    assert "of 'I(site == 0)' rests on as few as 1.1 clusters" in text
    assert "Use fit" not in text


def test_one_exposed_row_matters_to_the_sandwich_alone():
    data = cohort([1] * 20)
    assert "1.1 rows in effect" in fitted("I(site == 0)", data, cov_type="sandwich")[1]
    assert not fitted("I(site == 0)", data)[1]


def test_only_the_curve_of_a_stratum_with_few_clusters_warns():
    data = cohort([20] * 30).assign(region=lambda d: np.where(d["site"] == 0, "isle", "main"))
    result, text = fitted("x + strata(region) + cluster(site)", data)
    assert not text
    result.get_prediction({"x": [0], "region": ["main"]}, [1])
    with pytest.warns(tr.TruncationWarning, match="'isle' rests on 1 cluster"):
        result.get_prediction({"x": [0], "region": ["isle"]}, [1])


def test_the_size_of_a_joint_test_is_hotellings():
    draws = np.random.default_rng(0).normal(size=(4000, 12, 3))
    mean = draws.mean(axis=1, keepdims=True)
    squares = (draws - mean).transpose(0, 2, 1) @ (draws - mean)
    statistic = 12**2 * (mean @ np.linalg.solve(squares, mean.transpose(0, 2, 1))).ravel()
    on_chi_squared = np.mean(statistic > stats.chi2.isf(0.05, 3))
    on_f = np.mean(statistic * 11 / 12 / 3 > stats.f.isf(0.05, 3, 11))
    found = [joint_test_size(3, 12, np.inf), joint_test_size(3, 12, 11)]
    assert_allclose(found, [on_chi_squared, on_f], atol=0.015)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cov_type": "sandwich"}, "300 events for 25 coef"),
        ({"cov_type": "bootstrap", "n_boot": 40, "rng": 0}, "40 resamples.*n_boot=2500"),
    ],
)
def test_a_joint_test_of_too_many_columns_warns(options, words):
    terms = " + ".join(f"v{k}" for k in range(25))
    result, text = fitted(terms, cohort([1] * 300, 25), **options)
    assert not text
    result.remove_data()
    result.wald_test("v0 = 0, v1 = 0")
    with pytest.warns(tr.TruncationWarning, match=words):
        result.model_test()
    with pytest.warns(tr.TruncationWarning, match=words):
        result.wald_test(np.eye(25))
    assert "true nulls" in " ".join(str(result.summary()).split())


def test_few_events_for_the_columns():
    terms = " + ".join(f"v{k}" for k in range(10))
    assert "40 events for 10 columns" in fitted(terms, cohort([40], 10))[1]
    assert not fitted(terms, cohort([100], 10))[1]
