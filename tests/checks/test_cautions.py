"""Designs on which a default estimator is unreliable must say so, and sound ones must not."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest

import truncreg as tr
from tests.samples import truncated
from tests.validation import cautions
from tests.validation.stress import design
from truncreg.estimators.newton import Control
from truncreg.estimators.transformation.truncated_regression import SlopeChanges


def fit(model, stress):
    data = design(model, stress, 1)
    return model.from_formula(data.attrs["formula"], data).fit()


@pytest.mark.parametrize(
    ("model", "stress", "message"),
    [
        (tr.CoxIPW, "rare covariate", "'z' has under 15 events"),
        (tr.CoxPH, "rare covariate", "'z' has under 15 events"),
        (tr.CoxIPW, "bounds depend on z", "depend on the covariates.*Use CoxEM"),
        (tr.AdditiveHazards, "coarse grid", "rounded"),
    ],
)
def test_warns(model, stress, message):
    assert "Warning" not in str(fit(model, "none").summary())
    with pytest.warns(tr.TruncationWarning, match=message):
        fit(model, stress)


def said(model, formula, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = model.from_formula(formula, data, **options).fit(cov_type="none")
    page = " ".join(str(result.summary()).split())
    assert all(str(warning.message) in page for warning in caught)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("n", [300, 20_000])
@pytest.mark.parametrize("name", [n for n in cautions.POSITIVITY if "exponential" not in n])
def test_one_positivity_check_for_every_model(name, n):
    data = cautions.POSITIVITY[name](n=n, rng=1)
    formula, doubtful = data.attrs["formula"], not name.startswith("sound")
    for model, text in (tr.CoxEM, formula), (tr.CoxIPW, formula), (tr.NPMLE, formula.split("~")[0]):
        message = said(model, text, data)
        assert ("positivity" in message) == doubtful
        assert ("share one window" in message) == (name == "one window for all")


@pytest.mark.parametrize(
    "response", ["right=right", "right=right + 0.5", "right=right + 1, closed='left'"]
)
@pytest.mark.parametrize(("latest", "doubtful"), [(6, True), (8, False)])
def test_positivity_on_six_distinct_times(response, latest, doubtful):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"time": rng.integers(1, 7, 900), "right": rng.integers(1, latest + 1, 900)}
    )
    counts = rows.query("time <= right").value_counts().reset_index()
    message = said(tr.NPMLE, f"Surv(time, {response}) ~ 1", counts, freq_weights="count")
    assert ("positivity" in message) == doubtful


def test_positivity_is_judged_by_stratum_and_only_where_it_is_assumed():
    short = cautions.weibull(1.5, 1000, 1, right=1.0).assign(site="short")
    data = pd.concat([short, cautions.weibull(1.5, 3000, 2, right=9.0).assign(site="long")])
    formula = "Surv(time, right=right) ~ z + strata(site)"
    assert "positivity for 'short'" in said(tr.CoxEM, formula, data)
    assert "positivity" not in said(tr.CoxEM, formula, short, tail="free")
    assert "positivity" not in said(tr.CoxIPW, formula, short, tail_mass=0.3)


@pytest.mark.parametrize("name", cautions.CENSORING)
def test_censoring_checks(name):
    data = cautions.CENSORING[name](n=1000, rng=1)
    message = said(tr.TransformationCox, data.attrs["formula"], data, a=0)
    assert ("censoring" in message) != name.startswith("sound")


def test_tied_censoring_times_do_not_look_dependent():
    data = tr.simulate.qian(20_000, censoring=0.3, rng=1)
    rng = np.random.default_rng(0)
    rows = np.ceil(8 * data[["time", "left"]]).assign(z=data.z, end=rng.geometric(0.1, len(data)))
    rows = rows[data.event == 1].eval("event = time <= end").query("left <= end")
    formula = "Surv(np.minimum(time, end), left, event=event) ~ z"
    assert "censoring" not in said(tr.TransformationCox, formula, rows, a=0)


def test_an_npmle_on_a_few_heavy_rows_warns():
    rng = np.random.default_rng(0)
    time = np.append(rng.uniform(0, 1, 200), [2, 2.1])
    bounded = pd.DataFrame({"time": time, "right": np.append(time[:199] + 0.5, [2.05, 9, 9])})
    assert "weights dominate" in said(tr.NPMLE, "Surv(time, right=right) ~ 1", bounded)
    late = pd.DataFrame({"time": [0.1, *(time + 1)], "left": [0, 0, 0, *[0.5] * 200]})
    assert "conditional_on" in said(tr.NPMLE, "Surv(time, left=left) ~ 1", late)


@pytest.mark.parametrize("cov_type", ["sandwich", "bootstrap"])
def test_clusters_that_are_few_for_the_coefficients(cov_type):
    data = truncated(1, 480).assign(clinic=np.arange(480) // 40)
    options = {"n_boot": 100, "rng": 0} if cov_type == "bootstrap" else {}
    for terms, expected in [
        ("x", contextlib.nullcontext()),
        ("x + b + o", pytest.warns(tr.TruncationWarning, match="12 clusters for 3 coef")),
    ]:
        with expected:
            model = tr.CoxPH.from_formula(f"Surv(time) ~ {terms} + cluster(clinic)", data)
            model.fit(cov_type=cov_type, **options)


def test_the_residual_test_allows_for_estimating_a():
    data = tr.simulate.qian(500, rng=0)
    estimated = tr.TransformationCox.from_formula(data.attrs["formula"], data, estimator="cox1")
    result = estimated.fit(cov_type="none")
    fixed = tr.TransformationCox.from_formula(data.attrs["formula"], data, a=result.a)
    held = fixed.fit(cov_type="none").residual_dependence_test().table
    free = result.residual_dependence_test(n_boot=100, rng=0).table
    assert free.coef.tolist() == pytest.approx(held.coef.tolist(), abs=1e-6)
    assert free.se.iloc[0] > 1.1 * held.se.iloc[0]


def test_slopes_are_estimated_when_early_times_lie_close_to_their_bounds():
    for seed in range(6):
        data = tr.simulate.qian(500, rng=seed)
        model = tr.TransformationCox.from_formula(data.attrs["formula"], data)
        estimator = SlopeChanges(
            model._clock.breakpoints(model._sample, 3),
            "linear",
            0,
            data.time.mean(),
            data.time.std(),
        )
        assert estimator.fit(model._sample, Control(200, 1e-4)).trace.converged


def test_a_coarse_grid_points_to_cox1():
    data = design(tr.TransformationCox, "coarse grid", 1)
    assert "estimator='cox1'" in said(tr.TransformationCox, data.attrs["formula"], data)
    assert "cox1" not in said(tr.TransformationCox, data.attrs["formula"], data, estimator="cox1")


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
@pytest.mark.parametrize("grid", [4, 8, 16])
def test_tied_times_give_cox2_no_false_minimum(grid):
    for seed in range(5):
        data = design(tr.TransformationCox, "coarse grid", seed, per_unit=grid)
        result = tr.TransformationCox.from_formula(data.attrs["formula"], data).fit(cov_type="none")
        assert result.a == pytest.approx(-0.3, abs=0.3)
