import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import truncreg as tr
from truncreg.fitting import extrapolation


@pytest.mark.filterwarnings("ignore:The likelihood has nearly no finite maximum")
def test_a_limit_is_found_where_the_other_parameters_run_to_a_plateau():
    rng = np.random.default_rng(37)
    data = pd.DataFrame({"b": rng.integers(2, size=80), "right": rng.uniform(3, 10, 80)})
    share = rng.random(80) ** 0.6 * np.where(data.b == 1, rng.uniform(0.5, 1, 80), 1)
    data["time"] = share * data.right
    options = {"family": "loglogistic", "ancillary": "b"}
    model = tr.ParametricAFT.from_formula("Surv(time, right=right) ~ b", data, **options)
    result = model.fit()
    lower = result.conf_int(method="profile").loc["log_sigma:b", 0]

    start = result.params.to_numpy()[:3]
    best = optimize.minimize(lambda free: -model.loglike([*free, lower]), start, tol=1e-8)
    assert_allclose(2 * (result.llf + best.fun), stats.chi2.ppf(0.95, 1), rtol=1e-4)


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
@pytest.mark.parametrize(("seed", "warns"), [(1, True), (37, True), (52, False), (105, False)])
def test_the_warning_of_a_distant_rival_is_the_same_in_any_unit(seed, warns):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"time": rng.weibull(2, 200), "right": rng.uniform(0.3, 1.2, 200)})
    years = data.query("time <= right")
    for rows in (years, years * 365):
        model = tr.ParametricPH.from_formula("Surv(time, right=right) ~ 1", rows)
        cautions = model.fit(cov_type="sandwich").cautions
        assert any("nearly no finite maximum" in caution for caution in cautions) == warns


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
@pytest.mark.parametrize(("reach", "in_doubt"), [(0.7, True), (4.0, False)])
def test_a_glance_at_some_rows_doubts_what_all_rows_would(monkeypatch, reach, in_doubt):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"time": rng.weibull(2, 30_000), "right": reach * rng.random(30_000)})
    model = tr.ParametricPH.from_formula("Surv(time, right=right) ~ 1", data.query("time < right"))
    analysis = model.fit(checks=False)._analysis
    row = extrapolation.doubtful_row(analysis)
    assert (row is not None) == in_doubt
    monkeypatch.setattr(extrapolation, "_GLANCE", 50)
    assert extrapolation.doubtful_row(analysis) == row


def test_removing_the_data_does_not_warn_of_a_limit_that_is_not_found(monkeypatch):
    def lost(self):
        raise tr.EstimationError("Lost.")

    rng = np.random.default_rng(0)
    data = pd.DataFrame({"time": rng.lognormal(0, 0.7, 120), "right": 2 * rng.random(120)})
    rows = data.query("time < right")
    model = tr.ParametricAFT.from_formula("Surv(time, right=right) ~ 1", rows, family="lognormal")
    result = model.fit(checks=False)
    monkeypatch.setattr("truncreg.inference.profile.Profile.limit", lost)
    result.remove_data()
    assert any(np.isnan(limits).all() for _, limits in result._record.profile_limits)
