"""A number that comes from an assumption has no interval."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import truncreg as tr
from tests.samples import truncated

LEFT, DOUBLE = "Surv(time, left, event=event)", "Surv(time, left, right)"
LIMITS = ["se", "lower", "upper"]


def past():
    return pytest.warns(tr.TruncationWarning, match="Follow-up ends at")


@pytest.fixture(scope="module")
def cohort():
    """Follow-up ends at 1 in stratum 0, and at 1.5 in stratum 1."""
    data = truncated(1, 400, "left")
    end = 1 + data.g / 2
    data = data.assign(event=data.event * (data.time <= end), time=np.minimum(data.time, end))
    return data.query("left <= time")


@pytest.mark.parametrize("options", [{}, {"n_boot": 10, "rng": 0}])
def test_each_stratum_ends_with_its_own_follow_up(cohort, options):
    result = tr.CoxPH.from_formula(f"{LEFT} ~ x + strata(g)", cohort).fit()
    prediction = result.get_prediction({"x": 0, "g": [0, 1]}, [1, 1.2], **options)
    with past():
        table = prediction.summary_frame()
    assert table[LIMITS].isna().all(axis=1).tolist() == [False, True, False, False]
    assert table.survival[0] == table.survival[1] > 0
    with past():
        means = prediction.restricted_mean(1.2)
    assert means[LIMITS].isna().all(axis=1).tolist() == [True, False]
    assert prediction.restricted_mean(1).notna().all(axis=None)


@pytest.mark.parametrize("model", [tr.CoxPH, tr.AdditiveHazards])
def test_standardised_differences(cohort, model):
    result = model.from_formula(f"{LEFT} ~ x + b", cohort).fit()
    with past():
        table = result.standardized_survival("b", [0, 1], [1.5, 2], n_boot=10, rng=0).difference()
    assert table[LIMITS].isna().all(axis=1).tolist() == [False, True]
    assert table.difference[0] == table.difference[1] != 0


@pytest.mark.parametrize("model", [tr.CoxEM, tr.CoxIPW])
def test_a_zero_that_is_the_positivity_assumption(model):
    data = truncated(1, 200)
    result = model.from_formula(f"{DOUBLE} ~ x", data).fit()
    prediction = result.get_prediction({"x": -9}, [data.time.max() + 0.1])
    with past():
        row = prediction.summary_frame().iloc[0]
    assert row.survival == 0
    assert row[LIMITS].isna().all()
    late = prediction.quantile(0.9).iloc[0]
    assert late["quantile"] == data.time.max()
    assert late[["lower", "upper"]].isna().all()


def test_npmle(cohort):
    result = tr.NPMLE.from_formula(f"{LEFT} ~ g", cohort).fit()
    with past():
        table = result.summary_frame([1, 1.2])
    assert table[LIMITS].isna().all(axis=1).tolist() == [False, True, False, False]
    page = str(result.summary())
    assert "not reached" in page
    assert "nan" not in page
    last = tr.NPMLE.from_formula(f"{DOUBLE} ~ 1", truncated(1, 200)).fit().summary_frame().iloc[-1]
    assert last.survival == 0
    assert last[LIMITS].isna().all()


@pytest.mark.parametrize("model", [tr.CoxPH, tr.CoxEM, tr.CoxIPW])
@pytest.mark.parametrize("moved", ["x", "o"])
def test_strata_whose_predictors_lie_far_apart(model, moved):
    data, new = truncated(1, 300), pd.DataFrame({"x": 0.5, "o": 0.1, "g": [0, 1]})
    response = "Surv(time, left)" if model is tr.CoxPH else DOUBLE
    formula = f"{response} ~ x + strata(g) + offset(o)"
    near = model.from_formula(formula, data).fit()
    far = model.from_formula(formula, data.eval(f"{moved} = {moved} + 1e4 * g")).fit()
    assert_allclose(
        far.get_prediction(new.eval(f"{moved} = {moved} + 1e4 * g"), [0.8]).summary_frame(),
        near.get_prediction(new, [0.8]).summary_frame(),
        rtol=1e-7,
    )
    with pytest.warns(tr.TruncationWarning, match="underflows"):
        assert (far.baseline_cumulative_hazard[1] == 0).all()


def test_the_risk_table_counts_those_who_enter_at_zero():
    data = pd.DataFrame({"time": [1, 2, 3, 4], "left": [0, 0, 0, 1]})
    sample = tr.CoxPH.from_formula("Surv(time, left=left, closed='right') ~ 1", data)._sample
    assert sample.at_risk(np.array([0.0, 1, 2]))[:, 0].tolist() == [3, 3, 3]
