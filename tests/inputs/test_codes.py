"""Codes, flags and intervals as people write them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import truncreg as tr

COMPARISONS = [
    "(s != 0)",
    "(0 < s)",
    "s.ne(0)",
    "s.isin([1, 2])",
    "np.isin(s, [1, 2])",
    "s.between(1, 2)",
]


@pytest.mark.parametrize("event", COMPARISONS)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_text_compared_with_a_number(fit, same, data, event, dtype):
    formula = f"Surv(time, left, event={event}) ~ x"
    same(fit(formula, data.assign(s=data.status.astype(str).astype(dtype))), fit("x", data))
    labels = data.status.map({0: "alive", 1: "dead"}).astype(dtype)
    with pytest.raises(tr.DataError, match="'s' holds the labels 'alive', 'dead'"):
        fit(formula, data.assign(s=labels))


def test_numbers_compared_with_text(fit, same, data):
    same(fit("Surv(time, left, event=(status != '0')) ~ x", data), fit("x", data))
    with pytest.raises(tr.DataError, match=r"'status' holds numbers.*'alive'"):
        fit("Surv(time, left, event=(status != 'alive')) ~ x", data)


def test_cause_that_means_censoring_warns_if_every_row_is_an_event(data):
    why = data.status.map({0: "censored", 1: "death"})
    with pytest.warns(tr.TruncationWarning, match="Every row counts as an event.*'censored'"):
        tr.NPMLE(tr.Surv(data.time, event=why != 0, cause=why)).fit()


@pytest.mark.parametrize("name", ["CNSR", "is_censored", "Censor"])
def test_flag_named_for_censoring_warns(fit, same, data, name):
    data[name] = 1 - data.status
    with pytest.warns(tr.TruncationWarning, match=rf"event=\({name} == 0\)"):
        fit(f"Surv(time, left, event={name}) ~ x", data)
    with pytest.warns(tr.TruncationWarning, match="its name says that they are censored"):
        tr.CoxPH(tr.Surv(data.time, event=data[name]), data.x).fit()
    same(fit(f"Surv(time, left, event=({name} == 0)) ~ x", data), fit("x", data))
    for event in data[name] == 0, 1 - data[name]:
        same(tr.CoxPH(tr.Surv(data.time, data.left, event=event), data.x).fit(), fit("x", data))


def test_flag_named_for_no_censoring_is_quiet(fit, data):
    assert not fit("Surv(time, event=uncensored) ~ x", data.assign(uncensored=data.status)).cautions


@pytest.fixture
def visits():
    time = 8 * np.random.default_rng(2).weibull(1.5, 300)
    low = np.minimum(time // 2 * 2, 10)
    return pd.DataFrame({"time": time, "low": low, "high": np.where(time > 12, np.inf, low + 2)})


@pytest.mark.parametrize("start", [-3, -np.inf])
@pytest.mark.parametrize("rounding", ["none", "floor", "both"])
def test_interval_may_start_before_zero(visits, start, rounding):
    early = visits.assign(low=visits.low.mask(visits.low == 0, start))
    result, wanted = (
        tr.ParametricAFT.from_formula("Surv(low, until=high) ~ 1", rows, rounding=rounding).fit()
        for rows in (early, visits)
    )
    assert_allclose(result.params, wanted.params)


def test_interval_that_ends_before_zero_names_its_end(visits):
    with pytest.raises(tr.DataError, match=r"'high - 3' is negative.*earlier origin\.$"):
        tr.ParametricAFT.from_formula("Surv(low - 3, until=high - 3) ~ 1", visits)


@pytest.mark.parametrize(("rounding", "shift"), [("none", 0), ("floor", 1)])
def test_endless_interval_is_a_censoring(visits, rounding, shift):
    seen = visits.high < np.inf
    result, wanted = (
        tr.ParametricPH(response, rounding=rounding).fit()
        for response in (
            tr.Surv(visits.low, until=visits.high),
            tr.Surv(visits.low - shift * ~seen, until=visits.high, event=seen),
        )
    )
    assert_allclose(result.params, wanted.params)
    assert f"{seen.sum()} events" in repr(result)
    assert f"{seen.sum()} events" in repr(tr.Surv(visits.low, until=visits.high))


def test_intervals_in_censored_rows_alone_warn(visits):
    exact = visits.index < 50
    rows = visits.assign(
        low=visits.low.mask(exact, visits.time), high=visits.high.mask(exact, visits.time)
    )
    with pytest.warns(tr.TruncationWarning, match="lifelines' coding.*leave event= out"):
        tr.ParametricAFT(tr.Surv(rows.low, until=rows.high, event=exact)).fit()
    assert not tr.ParametricAFT(tr.Surv(visits.low, until=visits.high, event=~exact)).fit().cautions


def test_a_few_whole_times_among_intervals_are_not_called_rounded(visits):
    high = visits.high.mask((visits.index < 12) & (visits.low > 0), visits.low)
    assert not tr.ParametricAFT(tr.Surv(visits.low, until=high)).fit().cautions


def test_one_time_is_not_a_grid():
    response = tr.Surv([812, 1291, 1733, 2201, 950], event=[0, 0, 1, 0, 0])
    assert not tr.ParametricPH(response, family="exponential").fit().cautions


def test_keyword_in_backticks_works_inside_a_call(fit, same, data):
    renamed = data.rename(columns={"g": "class", "age": "lambda", "k": "in"})
    result = fit("log(`lambda`) + C(`class`) + strata(`in`)", renamed)
    same(result, fit("log(age) + C(g) + strata(k)", data))
    assert result.params.index[0] == "log(`lambda`)"


@pytest.mark.parametrize("model", [tr.AdditiveHazards, tr.NPMLE])
def test_none_is_no_option(data, model):
    formula = "Surv(time, left / 100, event=status) ~ g"
    assert model.from_formula(formula, data, weights=None, offset=None).fit().nobs == len(data)
