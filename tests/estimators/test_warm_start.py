import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import truncreg as tr
from tests.samples import truncated
from truncreg.estimators import warm_start


@pytest.mark.parametrize(
    ("model", "kind"),
    [(tr.CoxPH, "left"), (tr.CoxEM, "double"), (tr.CoxIPW, "double"), (tr.AdditiveHazards, "left")],
)
def test_a_warm_start_changes_no_result(model, kind, monkeypatch):
    data = truncated(1, 4200, kind)
    with warnings.catch_warnings(action="ignore", category=tr.TruncationWarning):
        cold = model.from_formula("Surv(time, left, right, event) ~ x + b", data).fit()
        monkeypatch.setattr(warm_start, "_LEAST_ROWS", 4000)
        warm = cold.model.fit()
    assert warm.mle_retvals["loglike_history"][0] != cold.mle_retvals["loglike_history"][0]
    assert_allclose([warm.params, warm.bse], [cold.params, cold.bse], rtol=1e-7)


def test_sorting_a_large_sample_equals_searching_for_each_row():
    data = truncated(1, 60_000, "left", grid=1 / 1024)
    sample = tr.CoxPH.from_formula("Surv(time, left, event=event) ~ x", data)._sample
    rows, steps = data.iloc[sample.rows], np.unique(data.time[data.event == 1])
    assert_allclose([sample.time, sample.left], [rows.time, rows.left], rtol=0)
    assert_allclose(sample.start, steps.searchsorted(rows.left), rtol=0)
    assert_allclose(sample.stop, steps.searchsorted(rows.time, "right"), rtol=0)
    assert np.corrcoef(sample.exog[0], rows.x)[0, 1] == pytest.approx(1)
