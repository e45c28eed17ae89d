"""What must hold for every regression model, on any data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import truncreg as tr
from tests.samples import repeated, truncated

pytestmark = pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")

RESPONSE = "Surv(time, left, right, event)"
CASES = {
    "CoxPH": (tr.CoxPH, "left", "x + b + strata(g) + offset(o)", {}),
    "CoxPH-breslow": (tr.CoxPH, "left", "x + b + cluster(id)", {"ties": "breslow"}),
    "CoxEM": (tr.CoxEM, "double", "x + b + strata(g) + offset(o)", {}),
    "CoxEM-right": (tr.CoxEM, "right", "x + b + cluster(id)", {}),
    "CoxIPW": (tr.CoxIPW, "double", "x + b + strata(g) + offset(o)", {}),
    "CoxIPW-right": (tr.CoxIPW, "right", "x + b + cluster(id)", {"weighting": "unstabilized"}),
    "combined": (tr.AdditiveHazards, "left", "x + b", {}),
    "gmm": (tr.AdditiveHazards, "left", "x + b + cluster(id)", {"estimator": "gmm", "upper": 1}),
}
cases = pytest.mark.parametrize("case", CASES)
seeds, grids = st.integers(0, 10**6), st.sampled_from([None, 0.125])


def fit(case, data, **options):
    model, _, terms, own = CASES[case]
    return model.from_formula(f"{RESPONSE} ~ {terms}", data, **own, **options)


def sample(case, seed, grid):
    return truncated(seed, 150, CASES[case][1], grid)


def assert_same(first, second, scale=1.0, rtol=1e-6):
    assert first.converged
    assert_allclose(first.params, second.params * scale, rtol=rtol, atol=1e-7)
    assert_allclose(first.bse, second.bse * scale, rtol=rtol)
    assert first.nobs == second.nobs


@cases
@given(seeds, grids)
def test_row_order(case, seed, grid):
    data = sample(case, seed, grid)
    assert_same(fit(case, data).fit(), fit(case, data.sample(frac=1, random_state=seed)).fit())


@cases
@given(seeds, grids, st.sampled_from([None, "sandwich"]))
def test_counts_equal_repeated_rows(case, seed, grid, cov_type):
    data = sample(case, seed, grid)
    data.loc[::11, "w"] = 0
    counted = fit(case, data, freq_weights="w").fit(cov_type=cov_type)
    written = fit(case, repeated(data)).fit(cov_type=cov_type)
    assert_same(counted, written)
    assert_allclose(
        counted.baseline_cumulative_hazard, written.baseline_cumulative_hazard, 1e-5, 1e-9
    )


@cases
@given(seeds, grids, st.sampled_from([1e-6, 1e6]))
def test_covariate_shift_and_scale(case, seed, grid, scale):
    data = sample(case, seed, grid)
    moved = data.assign(x=data.x * scale, b=data.b + 1e6)
    first, second = fit(case, data).fit(), fit(case, moved).fit()
    assert_same(first, second, np.array([scale, 1]))
    joint = [result.wald_test(np.eye(2)).statistic for result in (first, second)]
    assert_allclose(*joint, rtol=1e-5)
    curves = [r.predict_survival(d.head(3), [0.5, 1]) for r, d in [(first, data), (second, moved)]]
    assert_allclose(*curves, atol=1e-6)


@pytest.mark.parametrize("case", [case for case in CASES if case.startswith("Cox")])
@given(seeds, grids, st.sampled_from([(1e-10, 0), (1e10, 0), (0.1, -7), (1, 1e6)]))
def test_time_shift_and_scale(case, seed, grid, change):
    data, times = sample(case, seed, grid), ["time", "left", "right"]
    moved = data.assign(**{name: data[name] * change[0] + change[1] for name in times})
    assert_same(fit(case, data).fit(), fit(case, moved).fit())


@given(seeds, grids, st.sampled_from(["nonrobust", "sandwich"]))
def test_em_is_the_partial_likelihood_under_left_truncation(seed, grid, cov_type):
    data, formula = truncated(seed, 100, "left", grid), f"{RESPONSE} ~ x + b + strata(g)"
    fits = [m.from_formula(formula, data).fit(cov_type=cov_type) for m in (tr.CoxEM, tr.CoxPH)]
    assert_same(*fits)
