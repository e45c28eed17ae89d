from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import truncreg as tr
from tests.samples import repeated, truncated

REFERENCE = pd.read_csv(Path(__file__).parents[1] / "reference" / "log_rank.csv", index_col=0)
Y = "Surv(time, left=left, right=right, event=event)"


@pytest.mark.parametrize("terms", REFERENCE.index)
def test_log_rank_equals_r(terms):
    data = tr.datasets.load_channing().query("time > left")
    data = data.assign(ward=np.arange(len(data)) % 3, family=np.arange(len(data)) // 4)
    delayed = f"Surv(time, left, event=event, closed='right') ~ {terms}"
    formulas = [f"Surv(time, event=event) ~ {terms}", delayed, f"{delayed} + cluster(family)"]
    found = [tr.compare_groups(formula, data).statistic for formula in formulas]
    assert_allclose(found, REFERENCE.loc[terms], rtol=1e-9)


def test_log_rank_equals_a_sum_over_tables():
    data = truncated(1, 90, "left", grid=0.2).assign(arm=lambda d: d.id % 3)
    score, variance = np.zeros(3), np.zeros((3, 3))
    for _, rows in repeated(data).groupby("g"):
        for t in rows.time[rows.event == 1].unique():
            risk = np.bincount(rows.arm, (rows.left <= t) & (t <= rows.time), 3)
            died = np.bincount(rows.arm, (rows.time == t) * rows.event, 3)
            n, d, p = risk.sum(), died.sum(), risk / risk.sum()
            score += died - d * p
            variance += d * (n - d) / max(n - 1, 1) * (np.diag(p) - np.outer(p, p))
    test = tr.compare_groups(f"{Y} ~ arm + strata(g)", data, freq_weights="w")
    assert isinstance(test, tr.ChiSquaredTest)
    assert test.df == 2
    assert_allclose(test.statistic, score @ np.linalg.pinv(variance, 1e-10) @ score)
    assert_allclose(test.table.events - test.table.expected, score)


@pytest.mark.parametrize("kind", ["right", "double"])
@pytest.mark.parametrize("grid", [None, 0.1])
def test_score_test_is_that_of_coxem(kind, grid):
    data = truncated(2, 150, kind, grid).assign(arm=lambda d: d.id % 3)
    formula = f"{Y} ~ C(arm) + strata(g)"
    model, zero = tr.CoxEM.from_formula(formula, data), np.zeros(2)
    expected = model.score(zero) @ np.linalg.solve(model.information(zero), model.score(zero))
    assert_allclose(tr.compare_groups(formula, data).statistic, expected, rtol=1e-7)


@pytest.mark.parametrize("kind", ["left", "right", "double"])
def test_copies_in_a_cluster_add_nothing(kind):
    data = truncated(3, 300, kind).assign(row=np.arange(300), two=2)
    once = tr.compare_groups(f"{Y} ~ b + cluster(row)", data)
    twice = tr.compare_groups(f"{Y} ~ b + cluster(row)", pd.concat([data, data]))
    counted = tr.compare_groups(f"{Y} ~ b + cluster(row)", data, freq_weights="two")
    assert_allclose(twice.statistic, counted.statistic)
    # Under a right bound the copies are ties, which Efron's rule spreads a little.
    assert_allclose(twice.statistic, once.statistic, rtol=1e-9 if kind == "left" else 0.05)


def test_several_terms_are_crossed():
    data = truncated(4, 100, "left")
    crossed = tr.compare_groups(f"{Y} ~ b + g", data)
    assert list(crossed.table.index) == [(0, 0), (0, 1), (1, 0), (1, 1)]
    assert_allclose(crossed.statistic, tr.compare_groups(f"{Y} ~ I(2 * b + g)", data).statistic)
    assert "Log-rank test with delayed entry" in repr(crossed)


def test_disconnected_rows_are_trimmed_or_refused():
    data = truncated(2, 100)
    far = pd.concat([data, data[:1].assign(time=50, left=49, right=51).set_axis(["far"])])
    with pytest.warns(tr.TruncationWarning, match="leaves out 1 row .index 'far'"):
        test = tr.compare_groups(f"{Y} ~ b", far)
    assert list(test.excluded_rows) == ["far"]
    assert_allclose(test.statistic, tr.compare_groups(f"{Y} ~ b", data).statistic)
    with pytest.raises(tr.DataError, match="do not connect"):
        tr.compare_groups(f"{Y} ~ b", far, disconnected="raise")


def test_a_group_that_meets_no_other_loses_its_df():
    data = truncated(2, 100, "left")
    data = pd.concat([data, data[:5].assign(b=2, left=49, time=50 + np.arange(5))])
    with pytest.warns(tr.TruncationWarning, match="cannot compare all 3 groups"):
        assert tr.compare_groups(f"{Y} ~ b", data).df == 1
    with pytest.raises(tr.EstimationError, match="No two groups are at risk together"):
        tr.compare_groups(f"{Y} ~ I(b == 2)", data)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("1", "no groups"),
        ("strata(g)", "no groups"),
        ("g + strata(g)", "both a group and a stratum"),
        ("I(b > 5)", "one value"),
        ("x", "150 groups"),
        ("b + offset(o)", "offset"),
    ],
)
def test_refusals(terms, message):
    with pytest.raises(tr.DataError, match=message):
        tr.compare_groups(f"{Y} ~ {terms}", truncated(1, 150))


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
def test_groups_too_far_apart_for_a_score_test_get_the_likelihood_ratio():
    aids, response = tr.datasets.load_aids(), "Surv(time, left, right)"
    test = tr.compare_groups(f"{response} ~ I(age <= 4)", aids)
    null, full = (
        tr.CoxEM.from_formula(f"{response} ~ {x}", aids).fit() for x in ("1", "I(age <= 4)")
    )
    assert test.name.startswith("Likelihood-ratio")
    assert_allclose([test.statistic, test.df], [2 * (full.llf - null.llf), 1])
