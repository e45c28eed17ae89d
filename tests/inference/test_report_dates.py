"""Errors by report date, against finite differences on the table of all cells."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import truncreg as tr
from tests.validation.report_dates import line_list
from truncreg.errors import held_warnings

RESPONSE = "Surv(time, right=right)"
ROW = {"x": [1], "right": [6], "site": ["a"]}
GAMMA = {"family": "gamma", "rounding": "both"}


def fit(model, terms, data, cov_type="report-date", **options):
    built = model.from_formula(f"{RESPONSE} ~ {terms}", data, **options)
    return built.fit(cov_type=cov_type, checks=False)


def all_cells(longest):
    """Counts in the millions, so that one more row is a small step. Some cells are empty."""
    index = pd.MultiIndex.from_product([[0, 1], range(6), range(longest + 1)])
    cells = index.to_frame(False, ["x", "right", "time"]).query("time <= right")
    counts = np.random.default_rng(0).poisson(6 * 0.7**cells.time * (1 + cells.right % 2))
    counts[(cells.right == 4) & (cells.time == 1)] = 0
    return cells.assign(n=10**5 * counts).reset_index(drop=True)


def dense_errors(cells, chances, statistic):
    total = cells.groupby(["x", "right"]).n.transform("sum")
    share = chances / chances.groupby([cells.x, cells.right]).transform("sum")
    centred = ((cells.n - total * share) / np.sqrt(1 - share)).where(share < 1, 0.0)
    sums = []
    for _, of_date in centred.groupby(cells.right - cells.time):
        # A step along the date's centred counts, less one that takes no count below zero.
        step = (1e-4 * of_date).round().reindex(cells.index, fill_value=0)
        up, down = (cells.assign(n=cells.n + s.clip(lower=0)) for s in (step, -step))
        sums.append(1e4 * (statistic(up) - statistic(down)))
    return np.sqrt(len(sums) / (len(sums) - 1) * np.square(sums).sum(axis=0))


@pytest.mark.parametrize(
    ("model", "terms", "options"),
    [
        (tr.CoxEM, "x", {"ties": "grouped"}),
        (tr.CoxEM, "x", {"tail_mass": 0.2}),
        (tr.CoxEM, "x + after(right - 3)", {"ties": "grouped"}),
        (tr.ParametricAFT, "x", {"family": "lognormal", "rounding": "floor"}),
    ],
)
def test_coefficients_and_curves_match_finite_differences(model, terms, options):
    cells = all_cells(3 if model is tr.CoxEM else 5)

    def statistic(data):
        result = fit(model, terms, data, "none", freq_weights="n", **options)
        return np.append(result.params, result.predict_survival(ROW, [1]))

    result = fit(model, terms, cells, freq_weights="n", **options)
    edges = np.arange(-1, cells.time.max() + 1) + (model is not tr.CoxEM)
    drops = -np.diff(result.predict_survival(cells, edges), axis=0)
    chances = pd.Series(drops[cells.time, cells.index])
    found = np.append(result.bse, result.get_prediction(ROW, [1]).summary_frame().se)
    assert found == pytest.approx(dense_errors(cells, chances, statistic), rel=0.02)
    assert result.df_resid == 5


def test_grouped_curves_match_finite_differences_and_use_t():
    cells = all_cells(3)

    def statistic(data):
        return fit(tr.NPMLE, "x", data, "none", freq_weights="n").sf(1).to_numpy()

    result = fit(tr.NPMLE, "x", cells, freq_weights="n")
    drops = -np.diff(result.sf(np.arange(-1, 4)), axis=0)
    wanted = dense_errors(cells, pd.Series(drops[cells.time, cells.x]), statistic)
    table = result.summary_frame([1])
    assert table.se.to_numpy() == pytest.approx(wanted, rel=0.02)
    spread = stats.t(5).ppf(0.975) * table.se / (table.survival * -np.log(table.survival))
    assert np.allclose(table.lower, table.survival ** np.exp(spread))


@pytest.mark.parametrize(
    ("model", "terms", "options"),
    [
        (tr.CoxEM, "x + z + strata(site)", {}),
        (tr.CoxEM, "x", {"ties": "efron"}),
        (tr.CoxEM, "x", {"ties": "breslow"}),
        (tr.ParametricAFT, "x + site", GAMMA),
    ],
)
def test_without_bursts_the_errors_are_the_usual_ones(model, terms, options):
    data = line_list(np.random.default_rng(1), 1500, days=150)
    usual, by_date = (fit(model, terms, data, c, **options) for c in ("sandwich", "report-date"))
    assert np.allclose(by_date.params, usual.params)
    assert np.allclose(by_date.bse, usual.bse, rtol=0.2)
    curves = [r.get_prediction(ROW | {"z": [0]}, [3]).summary_frame() for r in (usual, by_date)]
    assert np.allclose(curves[1].se, curves[0].se, rtol=0.2)


def test_an_origin_window_is_part_of_the_pattern():
    data = line_list(np.random.default_rng(1), 1500, days=150)
    formula = "Surv(time + x, right=right + x, origin_window=1 + x) ~ site"
    model = tr.ParametricAFT.from_formula(formula, data, rounding="floor", growth=0.1)
    usual, by_date = (model.fit(cov_type=c, checks=False) for c in ("sandwich", "report-date"))
    assert np.allclose(by_date.bse, usual.bse, rtol=0.2)


def test_the_case_by_hand_in_the_methods_page():
    cells = {"right": [0, 1, 1, 2, 2], "time": [0, 0, 1, 0, 1], "n": [10, 6, 4, 2, 8]}
    result = fit(tr.NPMLE, "1", cells, freq_weights="n")
    assert result.summary_frame([0]).se[0] == pytest.approx(0.124, abs=5e-4)


def test_merged_rows_counts_and_a_saved_fit_agree():
    data = line_list(np.random.default_rng(2), 25_000, shock=0.5).drop(columns="z")
    merged = fit(tr.NPMLE, "site", data)
    counted = fit(tr.NPMLE, "site", data.value_counts().reset_index(), freq_weights="count")
    stream = io.BytesIO()
    merged.save(stream)
    stream.seek(0)
    for other in (counted, type(merged).load(stream)):
        pd.testing.assert_frame_equal(other.summary_frame([2]), merged.summary_frame([2]))
        pd.testing.assert_frame_equal(other.restricted_mean(5), merged.restricted_mean(5))
        pd.testing.assert_frame_equal(other.quantile(), merged.quantile())
    with pytest.raises(ValueError, match="no interval for the share"):
        merged.share_observed_frame()
    merged.remove_data()
    page = " ".join(str(merged.summary()).split())
    assert "Report dates: 30" in page
    assert "wrong family" in page


def test_tests_of_the_model_allow_for_bursts():
    data = line_list(np.random.default_rng(3), 20_000, shock=0.7)
    usual, by_date = (fit(tr.CoxEM, "x", data, c) for c in ("sandwich", "report-date"))
    assert by_date.residual_dependence_test().statistic < (
        usual.residual_dependence_test().statistic / 10
    )
    # Bursts fall on both values of x alike, and so leave this test much as it was.
    statistics = [r.proportional_hazards_test().statistic.iloc[0] for r in (usual, by_date)]
    assert 1e-3 < abs(np.log(statistics[1] / statistics[0])) < 1
    with pytest.raises(ValueError, match="no standardized_survival"):
        by_date.standardized_survival("x", [0, 1], [3])


@pytest.mark.parametrize(
    ("model", "formula", "options", "words"),
    [
        (tr.NPMLE, "Surv(time) ~ 1", {}, "needs a right bound"),
        (tr.NPMLE, "Surv(time + z / 100, right=right + 1) ~ 1", {}, "whole units"),
        (tr.NPMLE, "Surv(time, right=today - onset) ~ 1", {}, "one cut-off, and 'today'"),
        (tr.NPMLE, "Surv(time, right=40 + x) ~ 1", {}, "origins on several dates"),
        (tr.NPMLE, "Surv(time, right=right, cause=site) ~ 1", {}, "cause="),
        (tr.NPMLE, f"{RESPONSE} ~ cluster(site)", {}, "cluster"),
        (tr.NPMLE, f"{RESPONSE} ~ 1", {"weights": "today"}, "weights="),
        (tr.ParametricAFT, "Surv(time + 1, right=right + 1) ~ 1", {}, "rounding='both'"),
        (tr.ParametricAFT, "Surv(time, right=right, until=time) ~ 1", GAMMA, "until="),
        (tr.ParametricAFT, "Surv(time, right=right + 10000) ~ z", GAMMA, "2,000,000 cells"),
        (tr.CoxIPW, f"{RESPONSE} ~ x", {}, "cov_type"),
    ],
)
def test_what_it_cannot_take_is_refused(model, formula, options, words):
    data = line_list(np.random.default_rng(4), 300)
    data = data.assign(onset=29 - data.right, today=29 + data.x)
    with pytest.raises(ValueError, match=words):
        model.from_formula(formula, data, **options).fit(cov_type="report-date")


@pytest.mark.parametrize(
    ("model", "terms", "options"),
    [(tr.NPMLE, "1", {}), (tr.CoxEM, "x + z", {}), (tr.ParametricAFT, "x", GAMMA)],
)
@pytest.mark.parametrize("rows", [600, 20_000])
def test_a_default_fit_warns_of_bursts_alone(model, terms, options, rows):
    for shock, cov_type in [(0, None), (0.7, None), (0.7, "report-date")]:
        data = line_list(np.random.default_rng(5), rows, shock=shock)
        formula = f"{RESPONSE} ~ {terms}"
        with held_warnings():
            result = model.from_formula(formula, data, **options).fit(cov_type=cov_type)
        spoke = any("cov_type='report-date'" in text for text in result.cautions)
        assert spoke == (shock > 0 and cov_type is None)
