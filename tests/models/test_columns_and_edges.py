"""Checks that must go by the values in the rows, and survive a few odd ones."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import truncreg as tr


@pytest.fixture(scope="module")
def arms():
    rng = np.random.default_rng(0)
    arm = rng.choice(["a", "b"], 600)
    time = rng.exponential(np.where(arm == "b", 3, 9))
    data = pd.DataFrame({"arm": arm, "b": 1.0 * (arm == "b"), "t": time})
    data = data.assign(start=rng.uniform(0, 8, 600), x=rng.normal(size=600))
    return data.assign(ever=1 * (data.start < data.t), g=np.arange(600) % 3)


def cox(terms, data, model=tr.CoxPH):
    return model.from_formula(f"Surv(t) ~ {terms}", data).fit()


@pytest.mark.parametrize("model", [tr.CoxPH, tr.CoxEM])
@pytest.mark.parametrize(
    ("terms", "factor"),
    [
        ("C(arm) + arm:after(3)", 1),
        ("C(arm, Treatment('b')) + arm:after(3)", -1),
        ("b + arm:after(3)", 1),
        ("I(2 * b + 1e6) + b:after(3)", 0.5),
        ("I(b * after(3)) + b", 1),
        ("b:I(1 - after(3)) + b", 1),
    ],
)
def test_periods_go_by_the_columns(arms, model, terms, factor):
    expected = cox("b + b:after(3) + x", arms).hazard_ratios_by_period()
    result = cox(f"{terms} + x", arms, model)
    table = result.hazard_ratios_by_period()
    assert list(table.index.get_level_values("period")) == ["(-inf, 3]", "(3, inf]"]
    assert_allclose(table.coef, factor * expected.coef, rtol=1e-6)
    assert_allclose(table.se, abs(factor) * expected.se, rtol=1e-6)
    result.remove_data()
    assert pickle.loads(pickle.dumps(result)).hazard_ratios_by_period().equals(table)


def test_each_effect_has_its_own_periods(arms):
    result = cox("b + b:after(2) + x:after(4) + after(start) + strata(g)", arms)
    table = result.hazard_ratios_by_period()
    assert list(table.index) == [("b", "(-inf, 2]"), ("b", "(2, inf]"), ("x", "(4, inf]")]
    assert table.coef.iloc[2] == pytest.approx(result.params["x:after(4)"])
    result._record = replace(result._record, periods=None)  # as in an older file
    assert result.hazard_ratios_by_period().equals(table)
    result.remove_data()
    with pytest.warns(tr.TruncationWarning, match="matched by name"):
        assert_allclose(result.hazard_ratios_by_period(), table)


def test_periods_between_each_rows_own_switches(arms):
    result = cox("b * (after(start + 2) + after(start))", arms)
    table = result.hazard_ratios_by_period().loc["b"]
    assert list(table.index) == ["(-inf, start]", "(start, start + 2]", "(start + 2, inf]"]
    steps = result.params[["b", "b:after(start)", "b:after(start + 2)"]]
    assert_allclose(table.coef, steps.cumsum())
    for terms in ("after(start) + x", "b * (after(start) + after(8 - start))"):
        with pytest.raises(tr.DataError, match="differ between rows"):
            cox(terms, arms).hazard_ratios_by_period()


def test_nesting_holds_over_every_piece(arms):
    for full, small in [("ever + x", "after(start)"), ("after(start) + x", "ever")]:
        with pytest.raises(tr.DataError, match="not nested"):
            cox(full, arms).compare_lr_test(cox(small, arms))
    full = cox("b + b:after(3) + after(start) + x", arms)
    assert full.compare_lr_test(cox("after(start)", arms)).df == 3
    # This differs from b:after(3) by a step that the baseline absorbs.
    assert full.compare_lr_test(cox("b + I(1 - b):after(3)", arms)).df == 2


@pytest.mark.parametrize("model", [tr.CoxPH, tr.CoxEM])
@pytest.mark.parametrize("early", [1, 3])
def test_lone_early_deaths_leave_the_test_of_proportional_hazards(model, early):
    rng = np.random.default_rng(0)
    b = rng.integers(2, size=400)
    data = pd.DataFrame({"b": b, "t": 2 + 4 * rng.weibull(np.where(b, 3, 1.2))})
    data = data.assign(left=rng.uniform(2, 4, 400)).query("left <= t")
    times = np.linspace(0.5, 1.5, early)
    more = pd.concat([data, pd.DataFrame({"b": 0, "t": times, "left": times - 0.1})])
    tables = []
    for rows in (data, more):
        result = model.from_formula("Surv(t, left=left) ~ b", rows).fit()
        with pytest.warns(tr.TruncationWarning, match="rejects"):
            tables.append(result.proportional_hazards_test())
    assert_allclose(tables[0].statistic, tables[1].statistic, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The times are coarse")
def test_one_informative_time_gives_no_test_of_proportional_hazards():
    data = pd.DataFrame({"b": np.arange(81) % 2, "t": 3.0, "left": 2.0})
    data["event"] = np.arange(81) % 5 < 2
    data.loc[0, ["t", "left"]] = [1.0, 0.0]
    result = tr.CoxPH.from_formula("Surv(t, left=left, event=event) ~ b", data).fit()
    with pytest.raises(tr.DataError, match="two or more times"):
        result.proportional_hazards_test("identity")


@pytest.mark.parametrize("model", [tr.CoxPH, tr.CoxEM])
def test_a_grouped_curve_that_dies_early_warns(model):
    formula = "Surv(time, left, event=event, closed='right') ~ strata(sex)"
    with pytest.warns(tr.TruncationWarning, match="'Male' reaches zero at time 781"):
        result = model.from_formula(formula, tr.datasets.load_channing(), ties="grouped").fit()
    later = result.predict_survival({"sex": ["Male"]}, [960], conditional_on=816)
    assert 0.3 < later.iloc[0, 0] < 1


def treated(size, strays):
    """With ``strays`` None, the switch is known for everyone."""
    rng = np.random.default_rng(1)
    onset = rng.uniform(0, 35, size)
    data = pd.DataFrame({"t": 6 * rng.weibull(2, size), "s": rng.exponential(8, size)})
    data = data.assign(left=20 - onset, right=35 - onset).query("left <= t <= right")
    if strays is not None:
        data["s"] = data.s.where(data.s < data.t)
        late = data.index[data.s.isna() & (data.right > data.t + 1)][:strays]
        data.loc[late, "s"] = data.t[late] + 0.01
    return tr.CoxEM.from_formula("Surv(t, left, right) ~ after(s)", data)


@pytest.mark.parametrize(("size", "strays"), [(700, 3), (10_000, 50)])
def test_stray_switches_do_not_silence_the_warning(size, strays):
    with pytest.warns(tr.TruncationWarning, match=f"after it in only {strays}"):
        treated(size, strays).fit()
    assert "switches before" not in str(treated(size, None).fit().summary())


def triangle(shares):
    rng = np.random.default_rng(0)
    cells = [
        (lag, right, rng.poisson(1000 * p)) for right in range(7) for lag, p in enumerate(shares)
    ]
    cells = pd.DataFrame(cells, columns=["lag", "right", "n"])
    known = cells.query("lag <= right and n > 0")
    return known, known.n.sum() / cells.n.sum()


def test_the_share_seen_is_open_below_where_windows_may_be_blind():
    blind, truth = triangle([0, 0.1, 0.75, 0.15])
    sound, share = triangle([0.1, 0.75, 0.15])
    data = pd.concat([blind.assign(g="blind"), sound.assign(g="sound")])
    result = tr.NPMLE.from_formula("Surv(lag, right=right) ~ g", data, freq_weights="n").fit()
    with pytest.warns(tr.TruncationWarning, match="windows of 'blind' go on to the edge"):
        table = result.share_observed_frame()
    assert table.lower[0] == 0 < truth < table.upper[0]
    assert share - 0.05 < table.lower[1] < share < table.upper[1]


def test_late_entries_may_be_blind_too():
    data = triangle([0.1, 0.75, 0.15])[0].eval("t = 9 - lag").eval("left = 9 - right")
    result = tr.NPMLE.from_formula("Surv(t, left=left)", data, freq_weights="n").fit()
    with pytest.warns(tr.TruncationWarning, match="go on to the edge"):
        assert result.share_observed_frame().lower[0] == 0


def test_windows_that_stop_short_of_the_edge_are_not_blind():
    data = triangle([0, 0.1, 0.75, 0.15])[0].query("right >= 2")
    result = tr.NPMLE.from_formula("Surv(lag, right=right)", data, freq_weights="n").fit()
    assert result.share_observed_frame().lower[0] > 0.9
