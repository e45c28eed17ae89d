"""Equal delays tie, whatever the calendar did, and durations do not mix with plain numbers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import truncreg as tr

SHARES = [0.35, 0.30, 0.20, 0.10, 0.05]


def triangle(dates):
    """Exact counts, from which the NPMLE gives back the shares."""
    cells = [
        (dates[i], dates[i + k], round(1000 * share))
        for i in range(len(dates))
        for k, share in enumerate(SHARES[: len(dates) - i])
    ]
    return pd.DataFrame(cells, columns=["origin", "report", "n"]).assign(now=dates[-1])


def shares(formula, rows):
    result = tr.NPMLE.from_formula(formula, rows, freq_weights="n").fit()
    return np.diff(result.cdf(range(5)), prepend=0)


CALENDARS = [
    (pd.date_range("2023-05-01", periods=12, freq="MS"), "months"),
    (pd.date_range("2023-05-31", periods=12, freq="ME"), "months"),
    (pd.date_range("1899-05-01", periods=12, freq="MS") + pd.Timedelta(days=14), "months"),
    (pd.date_range("2019-01-01", periods=9, freq="QS"), "quarters"),
    (pd.date_range("2011-07-01", periods=9, freq="YS-JUL"), "years"),
    (pd.date_range("2023-10-30", periods=12, tz="America/New_York"), "days"),
    (pd.date_range("2023-03-20 09:00", periods=12, tz="Europe/Berlin"), "days"),
    (pd.period_range("2023-01", periods=9, freq="M"), "months"),
    (pd.period_range("2023-01", periods=9, freq="Q"), "quarters"),
    (pd.period_range("2023-01", periods=9, freq="W"), "weeks"),
    (pd.period_range("2001", periods=9, freq="Y"), "years"),
]


@pytest.mark.parametrize(("dates", "unit"), CALENDARS)
def test_equal_delays_tie(dates, unit):
    rows = triangle(dates)
    formula = f"Surv(report - origin, right=now - origin, unit={unit!r})"
    assert_allclose(shares(formula, rows), SHARES, rtol=1e-6)
    response = tr.Surv(rows.report - rows.origin, right=rows.now - rows.origin, unit=unit)
    assert_allclose(np.unique(response.time), range(5), atol=1e-12)


def test_periods_count_in_their_own_unit():
    rows = triangle(pd.period_range("2023-01", periods=9, freq="M"))
    assert_allclose(shares("Surv(report - origin, right='2023-09' - origin)", rows), SHARES, 1e-6)
    model = tr.CoxEM.from_formula("Surv(report - origin) ~ I(now - origin)", rows)
    assert_array_equal(np.unique(model.exog), range(9))
    with pytest.raises(tr.DataError, match="holds dates"):
        tr.Surv(rows.report)


@pytest.mark.parametrize("closed", ["both", "left"])
def test_cut_off_on_the_last_day_of_a_month(closed):
    rows = triangle(pd.date_range("2023-05-01", periods=8, freq="MS"))
    formula = (
        f"Surv(report - origin, right='2023-12-31' - origin, unit='months', closed={closed!r})"
    )
    assert_allclose(shares(formula, rows), SHARES, rtol=1e-6)


def test_cut_off_inside_a_month_warns():
    rows = triangle(pd.date_range("2023-05-01", periods=8, freq="MS"))
    with pytest.warns(tr.TruncationWarning) as caught:
        shares("Surv(report - origin, right='2023-12-15' - origin)", rows)
    assert "whole months apart, but some bounds" in str(caught[0].message)


@pytest.mark.parametrize("days", [np.arange(1, 400), 30 * np.arange(1, 6).repeat(3), [28, 31, 59]])
def test_other_durations_stay_as_they_are(days):
    assert_array_equal(tr.Surv(pd.to_timedelta(days, "D")).time, days)


def test_hours_stay_hours():
    start = pd.Series(pd.date_range("2023-11-04 12:00", periods=9, freq="h", tz="America/New_York"))
    rows = {"start": start, "stop": start + pd.to_timedelta(range(20, 29), "h")}
    model = tr.CoxPH.from_formula("Surv(stop - start, unit='hours') ~ 1", rows)
    assert_allclose(model.endog, range(20, 29))


def test_switch_ties_with_a_time_in_the_same_month(same):
    rng, n = np.random.default_rng(0), 200
    months = pd.DataFrame({"born": rng.integers(24, size=n)})
    months = months.assign(
        op=months.born + rng.integers(1, 30, n), died=months.born + rng.integers(1, 40, n)
    )
    dates = months.apply(lambda k: np.datetime64("2001-01") + k.to_numpy()).astype("datetime64[s]")
    result, wanted = (
        tr.CoxPH.from_formula("Surv(died - born) ~ after(op - born)", rows).fit()
        for rows in (dates, months)
    )
    same(result, wanted)


def test_duration_beside_plain_numbers_warns_unless_the_unit_is_stated(fit, same, data):
    data = data.assign(
        entry=pd.to_timedelta(data.left * 365.25, "D"),
        exit=pd.to_timedelta(data.time * 365.25, "D"),
    )
    with pytest.warns(tr.TruncationWarning, match="'exit' is a duration.*'left' holds plain"):
        fit("Surv(exit, left) ~ x", data)
    with pytest.warns(tr.TruncationWarning, match="'exit' is a duration.*'left' holds plain"):
        tr.CoxPH(tr.Surv(data.exit, data.left), data.x).fit()
    with pytest.warns(tr.TruncationWarning, match=r"'after\(entry / 99\)' is a duration"):
        fit("Surv(time) ~ x + x:after(entry / 99)", data)
    wanted = fit("Surv(time) ~ x + x:after(2 * left)", data)
    same(fit("Surv(time, unit='years') ~ x + x:after(2 * entry)", data), wanted)
    same(fit("Surv(exit, unit='years') ~ x + x:after(2 * left)", data), wanted)
    assert not fit("Surv(exit, left=0) ~ x + x:after(365)", data).cautions
