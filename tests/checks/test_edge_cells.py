"""Windows that do not hold their first or last cell."""

import re

import numpy as np
import pandas as pd
import pytest

import truncreg as tr


def cohort(n, seed=0):
    rng = np.random.default_rng(seed)
    time, entry = np.ceil(rng.exponential(5, 2 * n)), np.floor(2 * rng.weibull(1.5, 2 * n))
    return pd.DataFrame({"time": time, "entry": entry, "x": rng.normal(size=2 * n)})


@pytest.mark.parametrize("n", [400, 20_000])
def test_nobody_fails_at_entry(n):
    rows = cohort(n).query("time > entry").head(n)
    with pytest.warns(tr.TruncationWarning, match="0 events fall on it.*closed='right'"):
        tr.NPMLE.from_formula("Surv(time, left=entry)", rows).fit()
    with pytest.warns(tr.TruncationWarning, match="closed='right'"):
        tr.CoxEM(tr.Surv(rows.time, left=rows.entry), rows.x).fit()
    for closed in "right", "both":
        assert not tr.NPMLE(tr.Surv(rows.time, left=rows.entry, closed=closed)).fit().cautions
    sound = cohort(n).query("time >= entry").head(n)
    assert not tr.NPMLE.from_formula("Surv(time, left=entry)", sound).fit().cautions


def delays(n, seed=0):
    rng = np.random.default_rng(seed)
    rows = {"exact": 2 * rng.weibull(1.5, 3 * n), "bound": 12 * rng.random(3 * n) ** 1.5}
    return pd.DataFrame(rows).assign(week=lambda d: np.floor(d.exact))


def test_nobody_is_reported_at_the_cut_off():
    rows = delays(1000).assign(bound=lambda d: np.ceil(d.bound)).query("week < bound")
    with pytest.warns(tr.TruncationWarning, match="closed='left'"):
        tr.NPMLE.from_formula("Surv(week, right=bound)", rows).fit()


@pytest.mark.parametrize("n", [1000, 20_000])
def test_partly_covered_cell_warns_and_the_advice_is_unbiased(n):
    rows = delays(n).query("exact <= bound")
    with pytest.warns(tr.TruncationWarning, match="only in part") as caught:
        tr.NPMLE.from_formula("Surv(week, right=bound)", rows).fit()
    rule = re.search(r"write right=(.*?), and leave", str(caught[0].message))[1]
    rows = rows.assign(whole=eval(rule, {"np": np, "bound": rows.bound})).query("week <= whole")
    row = tr.NPMLE.from_formula("Surv(week, right=whole)", rows).fit().summary_frame([1]).iloc[0]
    assert row.lower < np.exp(-1) < row.upper


def test_bounds_between_times_that_are_really_discrete_are_quiet():
    rows = delays(20_000).query("week <= bound")
    assert not tr.NPMLE.from_formula("Surv(week, right=bound)", rows).fit().cautions


def test_advice_on_an_exact_entry_among_completed_years_is_unbiased():
    rng = np.random.default_rng(3)
    entry = rng.uniform(0, 10, 20_000)
    rows = pd.DataFrame({"entry": entry, "age": np.floor(entry + rng.exponential(4, 20_000))})
    with pytest.raises(tr.DataError, match="completed years") as error:
        tr.Surv(rows.age, left=rows.entry)
    rule = re.search(r"left=(\S+)", str(error.value))[1]
    rows = rows.assign(first=eval(rule, {"np": np, "bound": entry})).query("age >= first")
    result = tr.NPMLE.from_formula("Surv(age, left=first)", rows).fit()
    row = result.summary_frame([8], conditional_on=4).iloc[0]
    assert row.lower < np.exp(-1) < row.upper
