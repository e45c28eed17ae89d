"""Fine and Gray's model, against a dense version and finite differences."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import truncreg as tr
from tests.dense_finegray import competing, fine_gray
from truncreg.estimators.newton import Control

FORMULA = "Surv(time, left, right, event=event, cause=cause) ~ b + x"
NEW = pd.DataFrame({"b": [0, 1], "x": [0.3, -1.0], "s": [0, 1]})
BOUNDS = ["left", "right", "double"]


def fit(data, formula=FORMULA, checks=False, cov_type=None, **options):
    model = tr.FineGray.from_formula(formula, data, cause="a", **options)
    return model.fit(checks=checks, cov_type=cov_type)


@pytest.mark.parametrize("bounds", BOUNDS)
@pytest.mark.parametrize(("by", "grid"), [(None, None), ("b", 0.25)])
def test_equals_the_dense_fit(bounds, by, grid):
    data = competing(1, 120, bounds, grid=grid)
    data["w"] = 1.0 + np.arange(len(data)) % 3
    result = fit(data, ties="breslow", selection_by=by, freq_weights="w")
    params, times, jumps = fine_gray(data, data.w.to_numpy(), by)
    assert_allclose(result.params, params, atol=1e-7)
    risk = -np.expm1(-jumps[times <= 1].sum() * np.exp(NEW[["b", "x"]] @ params))
    assert_allclose(result.absolute_risk(NEW, [1]).risk.iloc[0], risk, atol=1e-7)


@pytest.mark.parametrize("bounds", BOUNDS)
@pytest.mark.parametrize(("by", "grid"), [(None, None), ("b", 0.25)])
def test_influence_is_the_derivative_in_the_weights(bounds, by, grid):
    data = competing(2, 200, bounds, grid=grid)
    data["s"] = np.arange(len(data)) % 2
    result = fit(data, FORMULA + " + strata(s)", selection_by=by)
    analysis = result._analysis
    fitted = analysis.fit
    sample = fitted.source()
    g = np.sin(fitted.sample.event_times)
    direction = np.random.default_rng(0).normal(size=len(sample.rows))

    def statistics(step):
        weights = 1 + step * direction
        moved = type(sample)(**{**vars(sample.reweighted(weights)), "sampling": weights})
        refit = analysis.estimator.fit(moved, Control(tol=1e-11))
        varying = refit.time_varying_score(g, False).score
        return np.concatenate([refit.params, [g @ refit.hazard()], varying])

    on_params = np.linalg.solve(fitted.information(), fitted.scores())
    total = fitted.baseline_sum(g)
    on_hazard = fitted.baseline_influence(total.response) - total.slope @ on_params
    varying = fitted.time_varying_score(g, True)
    influence = np.vstack([on_params, on_hazard, varying.scores - varying.cross @ on_params])
    expected = (statistics(1e-4) - statistics(-1e-4)) / 2e-4
    assert_allclose(influence @ direction, expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("grid", [None, 0.25])
@pytest.mark.parametrize("bounds", BOUNDS)
def test_one_cause_is_a_cox_fit(bounds, grid):
    data = competing(3, 150, bounds, grid=grid).assign(cause="a")
    formula = FORMULA.replace(", cause=cause", "")
    if bounds == "left":
        model = tr.CoxPH.from_formula(formula, data)
    else:
        model = tr.CoxIPW.from_formula(formula, data, selection="npmle", ties="efron")
    cox = model.fit(cov_type="sandwich", checks=False)
    result = fit(data)
    assert_allclose(result.params, cox.params, atol=1e-8)
    assert_allclose(result.bse, cox.bse, rtol=1e-6)
    risks = result.absolute_risk(NEW, [0.5, 1])
    curves = cox.get_prediction(NEW, [0.5, 1]).summary_frame()
    assert_allclose(risks.summary_frame().risk, 1 - curves.survival, atol=1e-8)
    assert_allclose(risks.summary_frame().se, curves.se, rtol=1e-5)


def test_arrays_keep_the_groups_as_a_covariate():
    data = competing(4, 150)
    response = tr.Surv(data.time, data.left, event=data.event, cause=data.cause)
    expected = fit(data, selection_by="b").params
    for by in ("b", data.b.map({0: "early", 1: "late"})):
        model = tr.FineGray(response, data[["b", "x"]], cause="a", selection_by=by)
        assert_allclose(model.fit(checks=False).params, expected)
        assert_allclose(fit(data, selection_by=by).params, expected)


def test_merged_rows_keep_their_groups():
    data = competing(4, 100, grid=0.25).assign(x=lambda d: d.x > 0, w=250)
    data["site"] = np.arange(len(data)) % 2
    counted = fit(data, selection_by="site", freq_weights="w")
    written = fit(data.loc[data.index.repeat(250)], selection_by="site")
    assert_allclose(written.summary_frame(), counted.summary_frame(), rtol=1e-6)


def test_a_saved_fit_keeps_its_groups():
    result = fit(competing(5, 150, late=True), selection_by="b")
    stream = io.BytesIO()
    result.save(stream)
    stream.seek(0)
    loaded = tr.FineGrayResults.load(stream)
    expected = result.absolute_risk(NEW, [1])
    assert_allclose(loaded.absolute_risk(NEW, [1]).se, expected.se)
    loaded.remove_data()
    assert_allclose(loaded.absolute_risk(NEW, [1]).risk, expected.risk)


def test_bootstrap_agrees_with_the_sandwich():
    model = tr.FineGray.from_formula(FORMULA, competing(6, 300), cause="a", selection_by="b")
    analytic = model.fit(checks=False)
    drawn = model.fit(cov_type="bootstrap", n_boot=150, rng=1, checks=False)
    assert_allclose(drawn.bse, analytic.bse, rtol=0.2)
    assert_allclose(drawn.absolute_risk(NEW, [1]).se, analytic.absolute_risk(NEW, [1]).se, rtol=0.2)


def test_ratios_are_labelled():
    data = competing(7, 150)
    result = fit(data)
    own = tr.CoxPH.from_formula(FORMULA, data, cause="a").fit(checks=False)
    effects = tr.compare({"risk": result, "rate": own}).effects
    assert effects == {"risk": "subdistribution hazard ratio", "rate": "hazard ratio"}
    assert "Subdistribution hazard ratio" in result.plot_forest(ax=Figure().subplots()).get_xlabel()
    assert "subdistribution hazard ratio" in result.summary().as_text()
    risks = result.absolute_risk(NEW)
    line = risks.plot(ax=Figure().subplots()).lines[0]
    assert_allclose(line.get_ydata()[-1], risks.risk.iloc[-1, 0])


@pytest.mark.parametrize("bounds", ["left", "double"])
def test_dependent_entry_is_named_and_mended(bounds):
    data = competing(8, 600, bounds, late=True)
    with pytest.warns(tr.TruncationWarning, match="selection_by='b'"):
        fit(data, checks=True)
    assert not fit(data, checks=True, selection_by="b").cautions
    assert not fit(competing(8, 600, bounds), checks=True).cautions


def test_dependent_censoring_is_named():
    data = competing(9, 1500)
    end = np.maximum(data.left, 0) + np.random.default_rng(0).exponential(np.exp(data.x))
    data = data.assign(event=data.event & (data.time <= end), time=np.minimum(data.time, end))
    with pytest.warns(tr.TruncationWarning, match="selection_by=pd.qcut") as caught:
        fit(data, checks=True)
    advice = re.search(r"selection_by=(.*)\.$", str(caught[0].message))[1]
    assert fit(data, selection_by=eval(advice, {"pd": pd, "data": data})).converged


def with_early_rows(count):
    """Put a few people at risk before all the others, and give one of them another cause."""
    data = competing(10, 300)
    data.loc[: count - 1, "left"] = -2.0
    data.loc[0, ["time", "event", "cause"]] = [-1.0, True, "b"]
    return data


def test_wild_weights_are_mended_by_a_later_start():
    data = with_early_rows(3)
    with pytest.warns(tr.TruncationWarning, match="weights are wild") as caught:
        fit(data, checks=True)
    left, kept = re.search(r"left=(.*) in Surv.* with (.*)\. The", str(caught[0].message)).groups()
    assert not fit(data.query(kept), FORMULA.replace("left", left), checks=True).cautions


def test_a_risk_set_that_dies_out_is_trimmed():
    data = with_early_rows(1)
    with pytest.warns(tr.TruncationWarning, match="largest connected block"):
        result = fit(data)
    assert list(result.excluded_rows) == [0]
    assert_allclose(result.params, fit(data.drop(0)).params)
    with pytest.raises(tr.DataError, match="disconnected='trim'"):
        fit(data, disconnected="raise")


def test_a_group_that_is_never_seen_early_is_named():
    data = competing(11, 800)
    data["left"] = np.where(data.b == 1, np.maximum(data.left, 0.5), data.left)
    with pytest.warns(tr.TruncationWarning, match="nobody enters before 0.5"):
        fit(data.query("time > left"), checks=True, selection_by="b")


def test_refusals():
    data = competing(12, 100)
    result = fit(data)
    refused = {
        "absolute_risk": lambda: result.predict_survival(NEW),
        "conditional_on": lambda: result.absolute_risk(NEW, [1], 0.5),
        "no concordance": result.concordance,
        "each event's cause": lambda: fit(data, "Surv(time, left) ~ b"),
        "does not take": lambda: fit(data, FORMULA + " + b:after(1)"),
        "a few bands": lambda: fit(competing(12, 150), selection_by="x"),
        "does not take both": lambda: fit(data.assign(right=5.0)),
    }
    for words, call in refused.items():
        with pytest.raises(tr.DataError, match=words):
            call()


def test_by_hand():
    response = tr.Surv(
        [1, 2, 3, 3, 3], left=[0, 0, 0, 0, 1.5], event=[1, 1, 0, 0, 0], cause=list("baaaa")
    )
    result = tr.FineGray(response, cause="a").fit(checks=False)
    assert_allclose(result.baseline_cumulative_hazard, [3 / 16])


def test_one_group_that_outlives_its_windows_is_named():
    data = competing(13, 1500, "right")
    data["right"] = np.where(data.b == 1, np.minimum(data.right, 1.0), data.right + 1)
    with pytest.warns(tr.TruncationWarning, match="positivity.*one group of selection_by"):
        fit(data.query("time <= right"), checks=True, selection_by="b")
