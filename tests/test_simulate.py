from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import truncreg as tr
from truncreg import simulate


@pytest.mark.parametrize(
    ("design", "model", "truncated"),
    [
        (simulate.rennert_xie, tr.CoxEM, 0.5),
        (simulate.mandel_gamma, tr.CoxEM, 0.49),
        (simulate.mandel_window, tr.CoxEM, 0.58),
        (simulate.vakulenko_lagun, tr.CoxEM, 0.4),
        (
            partial(simulate.huang_qin, baseline="increasing", entry="exponential"),
            tr.AdditiveHazards,
            0.89,
        ),
    ],
)
def test_designs_have_their_stated_truth(design, model, truncated):
    data = design(4000, rng=0)
    assert_frame_equal(design(50, rng=3), design(50, rng=3))
    assert len(data) == 4000
    assert data.attrs["truncated"] == pytest.approx(truncated, abs=0.035)
    result = model.from_formula(data.attrs["formula"], data).fit()
    assert ((result.params - pd.Series(data.attrs["params"])).abs() < 3 * result.bse).all()


def test_a_design_of_ones_own():
    data = simulate.sample(
        5000,
        time=lambda rng, rows: rng.exponential(np.exp(-rows.z)),
        left=1,
        censoring=lambda rng, rows: rows.left + 1,
        covariates={"z": stats.bernoulli(0.5)},
        params={"z": 1},
        rng=0,
    )
    assert data.attrs["truncated"] == pytest.approx(1 - (np.exp(-1) + np.exp(-np.e)) / 2, abs=0.01)
    assert data.attrs["formula"] == "Surv(time, left=left, event=event) ~ z"
    assert (data.time.between(1, 2) & (data.event == (data.time < 2))).all()


def test_impossible_designs_are_refused():
    with pytest.raises(tr.DataError, match="fell in their windows"):
        simulate.sample(10, stats.expon(), left=50)
    with pytest.raises(tr.DataError, match="one value"):
        simulate.sample(10, lambda rng, rows: [1.0])


def mean_unless_large(data):
    if data.time.mean() > 0.5:
        raise tr.EstimationError("too large")
    mean = data.time.mean()
    return pd.DataFrame({"coef": mean, "se": 0.5, "lower": mean - 0.5, "upper": mean + 0.5}, ["mu"])


def test_study_summaries_and_failures():
    design = partial(simulate.sample, 4, stats.norm(), params={"mu": 0})
    row = simulate.study(design, {"mean": mean_unless_large}, 400, rng=0, progress=False).iloc[0]
    kept = stats.truncnorm(-np.inf, 1, scale=0.5)
    assert row.failures == pytest.approx(400 * stats.norm.sf(1), abs=22)
    assert row.bias == pytest.approx(kept.mean(), abs=3 * row.bias_mcse)
    assert row.sd == pytest.approx(kept.std(), abs=3 * row.sd_mcse)
    assert row.coverage == pytest.approx(kept.sf(-0.5), abs=3 * row.coverage_mcse)
    count = 400 - row.failures
    assert_allclose(
        [row.mse, row.bias_mcse], [row.bias**2 + row.sd**2 * (1 - 1 / count), row.sd / count**0.5]
    )


def test_study_is_the_same_on_workers_and_reports_total_failure():
    design, options = partial(simulate.rennert_xie, 100), {"rng": 0, "progress": False}
    tables = [simulate.study(design, {"EM": tr.CoxEM}, 6, n_jobs=k, **options) for k in (1, 2)]
    assert_frame_equal(*tables, check_exact=True)
    with pytest.raises(tr.EstimationError, match="right bound"):
        simulate.study(design, {"PH": tr.CoxPH}, 2, **options)
