"""TransformationCox with segments, and its refusals."""

import numpy as np
import pytest

import truncreg as tr
from tests.validation.segments import uniform_entry

pytestmark = pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")


def fit(data, terms="z", response="Surv(time, left)", **options):
    model = tr.TransformationCox.from_formula(f"{response} ~ {terms}", data, **options)
    return model.fit(cov_type="none")


def test_the_residual_test_allows_for_each_segments_a():
    results = [fit(uniform_entry(300, seed), estimator="cox1", segments=3) for seed in range(6)]
    tests = [result.residual_dependence_test("linear", rng=0, n_jobs=1) for result in results]
    assert sum(test.pvalue < 0.05 for test in tests) <= 1  # the sandwich rejects over half


def test_goodness_of_fit_resamples_the_second_step():
    result = fit(uniform_entry(300, 0), segments=2)
    second = result.goodness_of_fit(n_boot=10, rng=1).pvalue.iloc[-1]
    steadier = fit(uniform_entry(300, 0), segments=2, estimator="cox1")
    held = fit(uniform_entry(300, 0), segments=2, a=steadier.a).residual_dependence_test()
    assert second > held.pvalue
    assert np.allclose(result.residual_dependence_test(n_boot=10, rng=1).params, held.params)


def test_the_residual_test_sees_a_bump():
    result = fit(uniform_entry(1200, 0, bump=1.0), estimator="kendall", segments=3)
    assert result.residual_dependence_test(rng=0).pvalue < 0.01


def test_a_column_without_events_is_named():
    data = tr.simulate.qian(300, censoring=0.3, rng=0)
    data["rare"] = 1 - data.event
    with pytest.raises(tr.DataError, match="'rare' has one value in all the rows with an event"):
        fit(data, "z + rare", "Surv(time, left, event=event)")
    data["twin"] = data.z + data.rare
    with pytest.raises(tr.DataError, match=r"say nothing about .*'twin'"):
        fit(data, "z + twin", "Surv(time, left, event=event)")


def test_a_level_may_be_absent_from_a_segment():
    data = uniform_entry(400, 0)
    data["late"] = 1 * ((data.time > 9) & (np.arange(400) % 4 == 0))
    result = fit(data, "z + late", estimator="cox1", segments=[9])
    assert result.a.iloc[0] == pytest.approx(fit(data, estimator="cox1", segments=[9]).a.iloc[0])


def test_a_column_that_separates_is_named():
    data = uniform_entry(300, 0)
    data["late"] = 1 * (data.time > 9)
    with pytest.warns(match="'late' runs to infinity"):
        assert not fit(data, "z + late").converged


def test_a_constant_basis_is_blamed():
    data = uniform_entry(300, 0)
    with pytest.raises(tr.EstimationError, match="constant, repeat the covariates"):
        fit(data, basis=np.zeros_like)
