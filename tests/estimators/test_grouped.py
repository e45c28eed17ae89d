import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import truncreg as tr
from tests.dense_cells import Cells
from tests.samples import derivative, repeated, truncated

pytestmark = [
    pytest.mark.filterwarnings("ignore:There is doubt about positivity"),
    pytest.mark.filterwarnings("ignore:The test rejects"),
]
FORMULA = "Surv(time, left, right, event) ~ x + b"
NEW = {"x": [0.3], "b": [1]}


def fit(model, data, formula=FORMULA, **options):
    return model.from_formula(formula, data, **{"ties": "grouped"} | options).fit()


def test_left_truncation_is_a_binomial_glm_on_person_cells():
    data = truncated(1, 300, "left", grid=0.4)
    result = fit(tr.CoxPH, data, f"{FORMULA} + strata(g) + offset(o)")
    cells = data.merge(data.query("event == 1")[["g", "time"]].drop_duplicates(), on="g")
    cells = cells.query("left <= time_y <= time_x").eval("y = event * (time_x == time_y)")
    cells = cells[cells.groupby(["g", "time_y"]).y.transform("min") == 0]
    exog = cells[["x", "b"]].join(pd.get_dummies(cells.g * 100 + cells.time_y, dtype=float))
    family = sm.families.Binomial(sm.families.links.CLogLog())
    glm = sm.GLM(cells.y, exog, family, offset=cells.o).fit(method="newton")
    assert_allclose([result.params, result.bse], [glm.params.iloc[:2], glm.bse.iloc[:2]], rtol=1e-6)
    assert_allclose(result.llf, glm.llf, rtol=1e-10)


@pytest.mark.parametrize("method", ["em", "newton"])
@pytest.mark.parametrize("kind", ["left", "right", "double"])
def test_against_the_dense_likelihood(kind, method):
    data = truncated(2, 120, kind, grid=0.3)
    cells = Cells(data, lambda t: data[["x", "b"]])
    best, covariance, scores = cells.fit()
    model = tr.CoxEM.from_formula(FORMULA, data, ties="grouped")
    assert_allclose(model.fit(method=method).llf, cells.terms(best).sum(), rtol=1e-11)

    def survival(theta):
        return np.exp(-np.exp(theta[2:6] + theta[:2] @ [0.3, 1]).cumsum())

    slope = derivative(survival, best)
    robust = covariance @ scores @ scores.T @ covariance
    for cov_type, wanted in ("nonrobust", covariance), ("sandwich", robust):
        result = model.fit(method=method, cov_type=cov_type)
        assert_allclose(result.params, best[:2], atol=1e-7)
        assert_allclose(result.cov_params(), wanted[:2, :2], rtol=1e-5)
        curve = result.get_prediction(NEW, cells.times[:4])
        assert_allclose(curve.survival[0], survival(best), rtol=1e-6)
        assert_allclose(curve.se[0] ** 2, (slope.T @ wanted @ slope).diagonal(), rtol=1e-5)


@pytest.mark.parametrize("weighting", ["stabilized", "unstabilized"])
def test_weights_by_cell(weighting):
    data = truncated(3, 150, grid=0.3)
    result = fit(tr.CoxIPW, data, weighting=weighting)
    cells, seen = Cells(data, lambda t: data[["x", "b"]]), result.selection_probabilities
    by_cell = seen.groupby(data.time).first().to_numpy() ** (weighting == "stabilized")
    steps = np.diff(result.baseline_cumulative_hazard.iloc[:-1], prepend=0)
    hazard = np.exp(result.predict().to_numpy())[:, None] * steps
    survived = np.arange(len(steps)) < cells.own.argmax(axis=1)[:, None]
    residuals = cells.own[:, :-1] * hazard / np.expm1(hazard) - survived * hazard
    residuals *= by_cell[:-1] / seen.to_numpy()[:, None]
    assert_allclose(residuals.sum(axis=0), 0, atol=1e-7)
    assert_allclose(residuals.sum(axis=1) @ data[["x", "b"]], 0, atol=1e-6)


@pytest.mark.parametrize("model", [tr.CoxPH, tr.CoxEM, tr.CoxIPW])
def test_derivatives_and_residuals(model):
    data = truncated(4, 100, "left" if model is tr.CoxPH else "double", grid=0.3)
    result, params = fit(model, data), np.array([0.2, 0.1])
    built = result.model
    assert_allclose(built.score(params), derivative(built.loglike, params), rtol=1e-6)
    assert_allclose(built.hessian(params), derivative(built.score, params), rtol=1e-6)
    for residuals in result.resid_schoenfeld, result.resid_martingale, result.resid_score:
        assert_allclose(residuals.sum(), 0, atol=1e-6)


@pytest.mark.parametrize("kind", ["left", "double"])
def test_proportional_hazards_is_the_score_test_of_a_trend(kind):
    data = truncated(5, 120, kind, grid=0.3)
    result = fit(tr.CoxEM, data)
    plain = Cells(data, lambda t: data[["x", "b"]]).fit()[0]
    wider = Cells(data, lambda t: np.hstack([data[["x", "b"]], t * data[["x", "b"]]]))

    def score(theta):
        return derivative(lambda t: wider.terms(t).sum(), theta, 1e-4)

    at = np.insert(plain, 2, [0, 0])
    wanted = score(at) @ np.linalg.solve(-derivative(score, at, 1e-4), score(at))
    found = result.proportional_hazards_test("identity").statistic["GLOBAL"]
    assert_allclose(found, wanted, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
@given(st.integers(0, 10**6), st.sampled_from([tr.CoxPH, tr.CoxEM, tr.CoxIPW]))
def test_order_scale_and_counts(seed, model):
    data = truncated(seed, 80, "left" if model is tr.CoxPH else "double", grid=0.25)
    counted = fit(model, data, freq_weights="w")
    other = repeated(data).sample(frac=1, random_state=0).eval("x = 1000 * x + 50")
    other[["time", "left", "right"]] = 7 * other[["time", "left", "right"]] - 3
    written = fit(model, other)
    assert_allclose(written.params * [1000, 1], counted.params, atol=1e-6)
    assert_allclose(written.bse * [1000, 1], counted.bse, rtol=1e-5)


def test_auto_groups_coarse_times_only_and_keeps_its_choice():
    for grid, ties in (None, "Efron"), (0.02, "Efron"), (0.5, "Grouped"):
        data = truncated(6, 400, grid=grid)
        for model in tr.CoxEM, tr.CoxIPW:
            result = model.from_formula(FORMULA, data).fit(cov_type="bootstrap", n_boot=4, rng=0)
            assert ties in str(pickle.loads(pickle.dumps(result)).summary())
            told = model.from_formula(FORMULA, data, ties=ties.lower())
            again = told.fit(cov_type="bootstrap", n_boot=4, rng=0)
            assert_allclose(result.bootstrap_params, again.bootstrap_params)
    small = tr.CoxEM.from_formula("Surv(time, left, right) ~ x", data).fit()
    assert tr.CoxEM.from_formula(FORMULA, data).fit().compare_lr_test(small).df == 1


@pytest.mark.parametrize(
    ("model", "options", "settings"),
    [
        (tr.CoxPH, {}, {}),
        (tr.CoxEM, {"ties": "efron"}, {}),
        (tr.CoxEM, {}, {"method": "published", "cov_type": "none"}),
        (tr.CoxIPW, {"ties": "breslow"}, {}),
        (tr.TransformationCox, {"a": 0}, {"cov_type": "none"}),
        (tr.AdditiveHazards, {"estimator": "conditional"}, {}),
    ],
)
def test_other_rules_warn_on_coarse_times(model, options, settings):
    data = truncated(6, 400, grid=0.5)
    with pytest.warns(tr.TruncationWarning, match="ties='grouped'"):
        model.from_formula("Surv(time, left=left) ~ x", data, **options).fit(**settings)


def test_tiny_risk_sets_are_not_grouped():
    data = truncated(7, 600, "left", grid=0.5).assign(pair=np.arange(600) // 3, left=-np.inf)
    formula = f"{FORMULA} + strata(pair)"
    assert "Efron" in str(tr.CoxEM.from_formula(formula, data).fit().summary())
    with pytest.warns(tr.TruncationWarning, match="exaggerates"):
        fit(tr.CoxPH, data, formula)


def test_the_last_cell_ends_the_curve_without_an_interval():
    data = truncated(8, 200, grid=0.5)
    prediction = fit(tr.CoxEM, data).get_prediction({"x": [-3], "b": 1})
    last = prediction.summary_frame().iloc[-1]
    assert last.survival == 0 and np.isnan(last.upper)
    assert np.isfinite(prediction.restricted_mean(data.time.max()).se).all()


def test_a_cell_that_nobody_survives_says_nothing_of_later_entrants():
    data = truncated(9, 200, "left", grid=0.5).query("left > 0")
    early = pd.concat([data, data.head(2).assign(time=-1, left=-2, event=1)], ignore_index=True)
    with pytest.warns(tr.TruncationWarning, match="reaches zero at time -1"):
        with_it = fit(tr.CoxPH, early)
    without = fit(tr.CoxPH, data)
    assert with_it.predict_survival(NEW, [1]).iloc[0, 0] == 0
    curves = [r.get_prediction(NEW, [1], 0).summary_frame() for r in (with_it, without)]
    assert_allclose(*curves, rtol=1e-7)


def test_tail_mass_gives_back_the_truth_on_whole_units():
    z, time = np.indices((2, 3)).reshape(2, -1)
    survival = np.array([1, 0.8, 0.5, 0.3]) ** np.exp(0.7 * z[:, None])
    chance = survival[np.arange(6), time] - survival[np.arange(6), time + 1]
    rows = pd.DataFrame({"z": z, "time": time, "n": np.rint(1e6 * chance)})
    rows = rows.merge(pd.DataFrame({"right": [0, 1, 2]}), "cross").query("time <= right")
    options = {"tail_mass": 0.3, "freq_weights": "n"}
    result = tr.CoxIPW.from_formula("Surv(time, right=right) ~ z", rows, **options).fit()
    assert_allclose(result.params, 0.7, atol=1e-4)
    assert_allclose(result.predict_survival({"z": [0]})[0], [0.8, 0.5, 0.3], atol=1e-4)


def test_diagnose_reports_the_grid_and_its_code_runs_clean():
    data = truncated(6, 400, "left", grid=0.5).assign(left=-np.inf)
    found = tr.diagnose("Surv(time, event=event) ~ x", data)
    assert (found.grid_step, found.coarse) == (0.5, True) and "steps of 0.5" in str(found)
    assert "Grouped" in str(eval(found.code).summary())
