"""Unusual combinations, each of which has a way to go wrong in silence."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import truncreg as tr
from tests.samples import truncated

LEFT = "Surv(time, left, event=event)"


def test_the_exp_transform_keeps_distant_entries():
    deaths, formula = tr.datasets.load_channing().query("event == 1"), "Surv(time, left) ~ sex"
    model = tr.TransformationCox.from_formula(formula, deaths, transform="exp", a=0)
    result = model.fit(cov_type="none")
    assert_allclose(result.latent_left, deaths.left)
    assert_allclose(result.params, tr.CoxPH.from_formula(formula, deaths).fit().params)


def test_matched_sets_are_resampled_whole():
    model = tr.CoxPH.from_formula("Surv(time) ~ x + strata(id) + cluster(id)", truncated(1, 450))
    assert_allclose(
        model.fit(cov_type="bootstrap", n_boot=200, rng=0).bse, model.fit().bse, rtol=0.3
    )


def test_additive_quantiles_and_means_follow_the_slopes():
    result = tr.AdditiveHazards.from_formula(
        f"{LEFT} ~ x", truncated(2, 25, "left"), estimator="conditional"
    ).fit()
    grid, new = np.arange(5e-6, 2, 1e-5), {"x": 1.5}
    curve, prediction = (
        result.predict_survival(new, grid)[0],
        result.get_prediction(new, n_boot=5, rng=0),
    )
    levels = np.array([0.1, 0.3, 0.5, 0.7])
    expected = [grid[(curve <= 1 - p).argmax()] for p in levels]
    assert_allclose(prediction.quantile(levels)["quantile"], expected, atol=1e-5)
    assert_allclose(prediction.restricted_mean(2).restricted_mean, 2 * curve.mean(), atol=1e-5)


def test_a_curve_from_one_cluster_has_no_interval():
    with pytest.warns(tr.TruncationWarning, match="rests on 1 cluster"):
        result = tr.NPMLE.from_formula(f"{LEFT} ~ g + cluster(g)", truncated(1, 90, "left")).fit()
    assert result.summary_frame([0.8])[["se", "lower"]].isna().all(axis=None)


@pytest.mark.parametrize("model", [tr.CoxEM, tr.CoxIPW])
def test_a_level_that_was_trimmed_away_is_explained(model):
    data = truncated(1, 60)
    data.loc[7, ["time", "left", "right", "b"]] = [20, 19, 21, 2]
    with pytest.raises(tr.DataError, match=r"leaves out 1 row \(index 7\).*C\(b\)\[T.2\]"):
        model.from_formula("Surv(time, left, right) ~ C(b)", data).fit()


def test_far_new_rows_and_no_times():
    result = tr.CoxPH.from_formula(f"{LEFT} ~ x", truncated(1, 90, "left")).fit()
    table = result.get_prediction({"x": [-5000, 5000]}, [1]).summary_frame()
    np.testing.assert_array_equal(table[["survival", "se"]], [[1, 0], [0, np.nan]])
    with pytest.raises(tr.DataError, match="at least one time"):
        result.standardized_survival("x", [0, 1], [])
