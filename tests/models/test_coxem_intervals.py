"""CoxEM on events in intervals."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import truncreg as tr
from tests.dense_intervals import DenseIntervals
from truncreg.estimators.intervals import system
from truncreg.estimators.intervals.fit import IntervalLikelihood
from truncreg.estimators.newton import Control

RESPONSE = "Surv(a, left=left, right=right, until=b)"
NEW = pd.DataFrame({"x": [0.0, 1.0], "z": [1, 0]})


def visits(rows, bounds="double", exact=0.0, grid=False, seed=0):
    rng = np.random.default_rng(seed)
    size = 4 * rows
    data = pd.DataFrame({"x": rng.normal(size=size), "z": rng.integers(2, size=size)})
    time = 3 * np.sqrt(rng.exponential(size=size) / np.exp(0.5 * data.x - 0.5 * data.z)).to_numpy()
    left = rng.uniform(-2, 3, size).clip(0) * (bounds in ("left", "double"))
    right = left + rng.uniform(2, 14, size)
    gaps = rng.uniform(0.3, 1.5, (size, 5))
    if bounds in ("left", "none"):
        right += np.inf
    if grid:
        left = np.floor(left)
        right = np.ceil(right)
        gaps = np.ceil(gaps)
    seen_at = left[:, None] + np.c_[np.zeros(size), gaps.cumsum(axis=1), np.full(size, np.inf)]
    passed = (seen_at < time[:, None]).sum(axis=1).clip(1)
    is_exact = rng.random(size) < exact
    data["a"] = np.where(is_exact, time, seen_at[np.arange(size), passed - 1])
    data["b"] = np.where(is_exact, time, seen_at[np.arange(size), passed])
    data = data.assign(left=left, right=right, time=time, n=rng.integers(1, 4, size))
    return data[(left < time) & (time < right)].head(rows).reset_index(drop=True)


def model(data, terms="x + z", **options):
    return tr.CoxEM.from_formula(f"{RESPONSE} ~ {terms}", data, **options)


@pytest.mark.parametrize(("exact", "grid"), [(0, False), (0.4, False), (0, True)])
@pytest.mark.parametrize("bounds", ["none", "left", "right", "double"])
def test_the_maximum_is_that_of_the_dense_likelihood(bounds, exact, grid):
    data = visits(50, bounds, exact, grid)
    result = model(data, freq_weights="n").fit(checks=False)
    columns = data[["a", "b", "left", "right"]].to_numpy().T
    params, loglik = DenseIntervals(*columns, data[["x", "z"]].to_numpy(), data.n.values).maximum()
    assert_allclose(result.llf, loglik, atol=1e-6)
    assert_allclose(result.params, params, atol=1e-4)


@pytest.mark.parametrize("cov_type", ["nonrobust", "sandwich"])
@pytest.mark.parametrize("closed", ["both", "right", "left"])
def test_exact_times_give_the_grouped_fit(closed, cov_type):
    data = visits(300, grid=True)
    data["time"] = np.ceil(data.time)
    data = data[data.time.between(data.left, data.right, inclusive=closed)]
    data = data.assign(before=data.time - 0.5, left=data.left - 0.75 * (closed != "right"))
    data["right"] -= 0.75 * (closed == "left")
    tail = f"left=left, right=right, closed={closed!r}) ~ x + strata(z) + offset(n / 10)"
    options = {"cov_type": cov_type, "checks": False}
    grouped = tr.CoxEM.from_formula(f"Surv(time, {tail}", data, ties="grouped").fit(**options)
    result = tr.CoxEM.from_formula(f"Surv(before, until=time, {tail}", data).fit(**options)
    assert_allclose(result.params, grouped.params, rtol=1e-7)
    assert_allclose(result.bse, grouped.bse, rtol=1e-7)
    assert_allclose(result.llf, grouped.llf, rtol=1e-10)
    ours, theirs = (r.get_prediction(NEW.assign(n=1), [2, 4], 1) for r in (result, grouped))
    assert_allclose(ours.survival, theirs.survival, rtol=1e-6)
    assert_allclose(ours.se, theirs.se, rtol=1e-6)
    assert_allclose(ours.restricted_mean(4).se, theirs.restricted_mean(4).se, rtol=1e-6)


def test_the_estimator_on_continuous_exact_times_is_the_grouped_one():
    exact = tr.CoxEM.from_formula("Surv(time, left, right) ~ x + z", visits(500), ties="grouped")
    grouped = exact.fit(checks=False)._analysis.fit
    fit = IntervalLikelihood().fit(exact._sample, Control())
    assert_allclose(fit.params, grouped.params, rtol=1e-7)
    assert_allclose(fit.hazard(), grouped.hazard(), rtol=1e-6)
    assert_allclose(fit.information(), grouped.information(), rtol=1e-6)


def test_until_without_an_interval_changes_nothing():
    data = visits(100, "left")
    data = data.assign(a=data.time, b=data.time.where(data.n > 1, np.inf), event=data.n > 1)
    plain = tr.CoxEM.from_formula("Surv(time, left, event=event) ~ x + z", data).fit()
    result = model(data).fit()
    assert_allclose(result.params, plain.params, rtol=0)
    assert_allclose(result.resid_martingale, plain.resid_martingale, rtol=0)


def test_censoring_under_a_right_bound_is_an_interval_up_to_it():
    data = visits(200, exact=0.6)
    data = data.assign(event=data.a == data.b, b=data.b.where(data.a == data.b, data.right))
    censored = tr.CoxEM.from_formula("Surv(a, left, right, event=event) ~ x + z", data).fit()
    assert_allclose(censored.params, model(data).fit().params, rtol=1e-9)


def test_derivatives_match_finite_differences():
    built = model(visits(150, exact=0.2))
    at = np.array([0.3, -0.2])
    shifts = 1e-5 * np.eye(2)
    score = [(built.loglike(at + h) - built.loglike(at - h)) / 2e-5 for h in shifts]
    hessian = [(built.score(at + h) - built.score(at - h)) / 2e-5 for h in shifts]
    assert_allclose(built.score(at), score, rtol=1e-6)
    assert_allclose(built.hessian(at), hessian, rtol=1e-4)


def test_scores_are_derivatives_in_the_weights():
    sample = model(visits(150))._sample
    control = Control(tol=1e-11)
    fit = IntervalLikelihood().fit(sample, control)
    change = 1e-6 * np.random.default_rng(0).normal(size=150)
    moved = IntervalLikelihood().fit(replace(sample, weights=1 + change), control)
    expected = np.linalg.solve(fit.information(), fit.scores() @ change)
    assert_allclose(moved.params - fit.params, expected, rtol=1e-3)


def test_conjugate_gradients_agree_with_the_matrix(monkeypatch):
    data = visits(200, exact=0.3)
    dense = model(data).fit(cov_type="sandwich")
    monkeypatch.setattr(system, "_FEW_CELLS", 0)
    monkeypatch.setattr(system, "_ENTRIES_PER_ROW", 0)
    result = model(data).fit(cov_type="sandwich")
    assert_allclose(result.params, dense.params, rtol=1e-7)
    assert_allclose(result.bse, dense.bse, rtol=1e-7)


def test_profile_limits_and_likelihood_ratios_agree_with_held_fits():
    data = visits(200)
    result = model(data).fit()
    for limit in result.conf_int(method="profile").loc["z"]:
        held = model(data.assign(o=limit * data.z), "x + offset(o)").fit()
        assert_allclose(result.compare_lr_test(held).pvalue, 0.05, rtol=1e-3)


def test_the_bootstrap_is_near_the_analytic_errors():
    built = model(visits(300))
    drawn = built.fit(cov_type="bootstrap", n_boot=100, rng=1, n_jobs=1)
    assert len(drawn.bootstrap_params) == 100
    assert_allclose(drawn.bse, built.fit().bse, rtol=0.25)


def test_scattered_visits_give_a_curve_without_limits():
    result = model(visits(300)).fit()
    file = io.BytesIO()
    result.save(file)
    file.seek(0)
    with pytest.warns(tr.TruncationWarning, match="no limits"):
        table = tr.CoxEMResults.load(file).get_prediction(NEW, [2, 3]).summary_frame()
    assert table[["se", "lower", "upper"]].isna().all(axis=None)
    assert_allclose(table.survival, result.predict_survival(NEW, [2, 3]).T.to_numpy().ravel())
    with pytest.raises(tr.EstimationError, match="standardized_survival"):
        result.standardized_survival("z", [0, 1], [2])


def test_a_grid_gives_limits_at_its_times_and_not_between():
    result = model(visits(400, grid=True)).fit()
    se = result.get_prediction(NEW, [2, 2.5, 3]).se
    assert se[0].isna().tolist() == [False, True, False]
    averaged = result.standardized_survival("z", [0, 1], [2, 2.5], n_boot=5, rng=1, n_jobs=1)
    assert averaged.difference().lower.isna().tolist() == [False, True]


def test_summaries_of_a_curve_allow_for_a_fall_anywhere_in_its_cells():
    result = model(visits(20_000, grid=True)).fit()
    row = {"x": 0, "z": 0}  # whose survival is exp(-(t / 3)^2)
    median = result.get_prediction(row).quantile().iloc[0]
    assert (median.lower, median.upper) == (2, 3)
    mean = result.get_prediction(row).restricted_mean(4).iloc[0]
    assert mean.lower < 1.5 * np.sqrt(np.pi) * special.erf(4 / 3) < mean.upper
    fall = 1 - result.predict_survival(row, [4]).iloc[0, 0]
    assert_allclose(mean.upper - mean.lower, 2 * special.ndtri(0.975) * mean.se + fall)
    se = result.get_prediction(NEW, [3], conditional_on=[1, 1.5]).se
    assert se.iloc[0].isna().tolist() == [False, True]


@pytest.mark.parametrize("window", [(-3, -2.5, -2, -1), (30, 31, 32, 33)])
def test_an_isolated_row_is_left_out(window):
    data = visits(100)
    more = data.copy()
    more.loc[100] = data.loc[0]
    more.loc[100, ["left", "a", "b", "right"]] = window
    with pytest.warns(tr.TruncationWarning, match="do not connect"):
        result = model(more).fit(checks=False)
    assert result.excluded_rows.tolist() == [100]
    assert_allclose(result.params, model(data).fit(checks=False).params, rtol=1e-7)
    with pytest.raises(tr.DataError, match="disconnected='trim'"):
        model(more, disconnected="raise").fit()


def test_an_early_cell_that_nobody_survives_is_reported():
    data = visits(100, "left")
    plain = model(data).fit()
    data.loc[100] = data.loc[0]
    data.loc[100, ["left", "a", "b"]] = -2, -2, -1
    with pytest.warns(tr.TruncationWarning, match="conditional_on"):
        result = model(data).fit()
    assert_allclose(result.params, plain.params, rtol=1e-7)
    assert_allclose(result.predict_survival(NEW, [2], 0), plain.predict_survival(NEW, [2]), 1e-6)


def test_small_strata_are_said_to_exaggerate():
    data = visits(1000, "none")
    with pytest.warns(tr.TruncationWarning, match="fewer strata"):
        model(data.assign(s=data.index // 10), "x + z + strata(s)").fit()
    assert not model(data.assign(s=data.index // 250), "x + z + strata(s)").fit().cautions


def test_a_step_that_only_a_window_holds_back_is_infinite():
    early = {"a": [-4, -2], "b": [-3, -1], "left": [-4, -4], "right": [4, 4], "x": 0, "z": 0}
    data = visits(100)
    with pytest.warns(tr.TruncationWarning, match="conditional_on"):
        result = model(pd.concat([data, pd.DataFrame(early)], ignore_index=True)).fit()
    assert result.converged
    assert_allclose(result.predict_survival(NEW, [-3, -1]).iloc[1], 0, atol=0)
    assert_allclose(result.bse, model(data).fit().bse, rtol=1e-6)


def test_events_up_to_the_last_bound_raise_doubt():
    data = visits(1000, "right").query("time < 3").assign(right=3.0)
    with pytest.warns(tr.TruncationWarning, match="positivity"):
        model(data).fit()


def test_a_level_without_events_has_a_profile_interval():
    data = visits(150, "left")
    data["rare"] = (data.b == np.inf) & (data.index % 2 == 0)
    with pytest.warns(ConvergenceWarning, match="rare"):
        result = model(data, "x + rare").fit()
    lower, upper = result.conf_int(method="profile").iloc[1]
    assert lower == -np.inf
    assert -5 < upper < 0


def test_a_column_without_information_is_named():
    data = visits(150)
    data["blank"] = data.index % 10 == 0
    data.loc[data.blank, ["left", "a", "b", "right"]] = 0, 0, 20, 20
    with pytest.raises(tr.DataError, match="nothing about 'blank"):
        model(data, "x + blank").fit()


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda d: model(d, ties="efron"), "ties='efron'"),
        (lambda d: model(d, tail="free"), "tail='free'"),
        (lambda d: model(d, tail_mass=0.1), "tail_mass"),
        (lambda d: model(d, "x + x:after(2)"), "after"),
        (lambda d: model(d.assign(a=d.right, b=d.right + 1)), "no time for the event"),
        (lambda d: model(d.assign(b=np.inf)), "all rows are censored"),
        (lambda d: model(d).fit(method="published"), "published"),
        (lambda d: model(d).fit(cov_type="report-date"), "report-date"),
        (lambda d: model(d).fit().sensitivity([0.1]), "sensitivity"),
        (lambda d: model(d).fit().residual_dependence_test(), "residual_dependence_test"),
        (lambda d: model(d).fit().resid_martingale, "residual"),
        (lambda d: model(d).fit().proportional_hazards_test(), "proportional hazards"),
        (lambda d: tr.CoxPH.from_formula(f"{RESPONSE} ~ x", d), "Use CoxEM"),
        (lambda d: tr.diagnose(f"{RESPONSE} ~ x", d), r"tr\.CoxEM\.from_formula"),
    ],
)
def test_what_needs_exact_times_is_refused_by_name(call, name):
    with pytest.raises(tr.DataError, match=name):
        call(visits(100))
