"""Designs on which a default estimator is unreliable must say so, and sound ones must not."""

import numpy as np
import pytest

import truncreg as tr
from tests.validation.stress import design
from truncreg.estimators.newton import Control
from truncreg.estimators.truncated_regression import SlopeChanges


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


def test_doubtful_positivity_is_in_the_summary():
    aids = tr.CoxEM.from_formula("Surv(time, left, right) ~ I(age <= 4)", tr.datasets.load_aids())
    assert "Positivity is doubtful" in str(aids.fit().summary())
    assert "Positivity is doubtful" not in str(fit(tr.CoxEM, "none").summary())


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
            model._breakpoints(3), "linear", 0, data.time.mean(), data.time.std()
        )
        assert estimator.fit(model._sample, Control(200, 1e-4)).trace.converged


@pytest.mark.parametrize("grid", [4, 8, 16])
def test_tied_times_give_cox2_no_false_minimum(grid):
    for seed in range(5):
        data = design(tr.TransformationCox, "none", seed)
        data[["time", "left"]] = np.ceil(data[["time", "left"]] * grid) / grid
        result = tr.TransformationCox.from_formula(data.attrs["formula"], data).fit(cov_type="none")
        assert result.a == pytest.approx(-0.3, abs=0.3)
