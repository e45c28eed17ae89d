"""An origin in a window, and growth within it."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import truncreg as tr
from tests import dense_origin as origin
from tests import dense_parametric as dense
from tests.estimators.test_parametric import KEYS
from truncreg.estimators.parametric.families import FAMILIES
from truncreg.estimators.parametric.intervals import Intervals

LOGNORMAL = ("AFT", "lognormal")
DATA = origin.exposures(LOGNORMAL, 300, np.random.default_rng(0))


def fit(data=DATA, formula=origin.FORMULA, **options):
    options = {"rounding": "floor", "growth": 0.14} | options
    return dense.model(LOGNORMAL, formula, data, **options).fit()


@pytest.mark.parametrize(
    ("key", "growth"), [*zip(dense.TRUTH, [0.2, -0.2, 0.1, -0.1, 0.3, 0, 0.05], strict=True)]
)
def test_every_kind_of_row_against_quadrature(key, growth):
    data = pd.DataFrame(
        {
            "time": [3, 9, 2, 30, 4, 6, 0, 5, 12, 7],
            "until": [3, 9, 4, 31, np.inf, np.inf, 2, 5, 12.5, 8],
            "left": [0, 2, 1, 0, 0, 3, 0, 1, 10, 0],
            "right": [np.inf, 20, 6, 45, np.inf, 15, 9, 9, np.inf, 12],
            "width": [5, 2, 8, 40, 10, 1, 3, 0, 0.01, 0],
            "x": [0, 1] * 5,
        }
    )
    formula = "Surv(time, left=left, right=right, until=until, origin_window=width) ~ x"
    law = dense.distribution(*key, dense.TRUTH[key][0] + dense.EFFECT * data.x, dense.TRUTH[key][1])
    high = np.minimum(data.until, data.right)
    wanted = origin.loglike(law, data.time, high, data.left, data.right, data.width, growth)
    model = dense.model(key, formula, data, growth=growth)
    assert_allclose(model.loglike(dense.truth(key)), wanted, rtol=1e-8)


@pytest.mark.parametrize("key", KEYS, ids="-".join)
@pytest.mark.parametrize("growth", [-0.2, 0.2])
def test_derivatives(key, growth):
    a = np.array([3, 9, 2, 70, 4, 0, 70, 8.0])
    b = np.array([3, 9, 4, 71, np.inf, 2, 70, 8.00001])
    width = np.array([5, 2, 8, 90, 10, 3, 90, 4.0])
    intervals = Intervals(FAMILIES[key[0]][key[1]], growth)

    def jet(in_m, in_s):
        m, s = (np.array(dense.TRUTH[key]) + np.array([in_m, in_s]))[:, None].repeat(len(a), 1)
        with np.errstate(all="ignore"):
            return np.array(intervals.log_probability(a, b, m, s, width))

    by_m, by_s = (jet(1e-5, 0) - jet(-1e-5, 0)) / 2e-5, (jet(0, 1e-5) - jet(0, -1e-5)) / 2e-5
    numeric = [by_m[0], by_s[0], by_m[1], by_s[1], by_s[2]]
    assert_allclose(jet(0, 0)[1:], numeric, rtol=1e-5, atol=1e-5)


def test_a_narrow_delay_in_a_wide_window():
    # Every delay that has any chance fits, so E exp(-g T) is all that is left of the family.
    response = tr.Surv([200.0, 300], until=[201, 300], origin_window=365)
    model = tr.ParametricAFT(response, family="gamma", growth=0.1)
    transform = (1 + 0.1 * 5 / 2500) ** -2500.0
    wanted = np.exp(20) * np.expm1(0.1) * 0.1 * np.exp(30) * (transform / np.expm1(36.5)) ** 2
    assert_allclose(model.loglike(np.log([5, 2500])), np.log(wanted), rtol=1e-7)


def test_the_fit_and_its_median_are_of_the_true_delay():
    result = fit(origin.exposures(LOGNORMAL, 20_000, np.random.default_rng(1)))
    assert (np.abs(result.params - dense.truth(LOGNORMAL)) < 3 * result.bse).all()
    median = result.get_prediction({"x": [0]}).quantile(0.5)["quantile"]
    assert_allclose(median, np.exp(result.params["Intercept"]))
    assert result.get_prediction({"x": [0]}).plot().get_xlabel() == "Delay"


@pytest.mark.parametrize("growth", [0, 0.3])
def test_rounding_both_is_a_window_of_one_step(growth):
    data = dense.outbreak(LOGNORMAL, 300, np.random.default_rng(0))
    both = fit(data, "Surv(time, right=right) ~ x", rounding="both", growth=growth)
    window = fit(data, "Surv(time, right=right, origin_window=1) ~ x", growth=growth)
    assert_allclose([*window.params, window.llf], [*both.params, both.llf], rtol=1e-8)


def test_a_width_of_zero_is_an_exact_origin():
    exact = fit(formula="Surv(day, right=right) ~ x", growth=None)
    assert_allclose(fit(DATA.assign(width=0)).params, exact.params)


def test_dates_in_any_unit():
    start = pd.Timestamp("2020-01-01")
    dates = DATA[["day", "right", "width"]].apply(lambda days: start + pd.to_timedelta(days, "D"))
    dates = dates.assign(start=start, x=DATA.x)
    formula = "Surv(day - start, right=right - start, origin_window=width - start, unit='weeks')"
    weeks = fit(dates, f"{formula} ~ x", step=1 / 7, growth=7 * 0.14)
    assert_allclose(weeks.params + np.array([np.log(7), 0, 0]), fit().params, atol=1e-7)


def test_a_width_has_no_say_in_the_calendar():
    start = pd.Timestamp("2021-01-01")
    months = pd.Series(pd.date_range("2021-02-01", periods=6, freq="MS")) - start
    width = pd.Series(pd.to_timedelta([31, 59, 10, 1, 0, 1 / 24], "D"))
    response = tr.Surv(months, origin_window=width, unit="months")
    assert_allclose(response.time, np.arange(1, 7))
    assert_allclose(response.origin_window, [1, 2, *(np.array([10, 1, 0, 1 / 24]) / 30.4375)])


def test_blanks_counts_and_merged_rows():
    with pytest.warns(tr.TruncationWarning, match="width of 0"):
        blank = fit(DATA.assign(width=DATA.width.where(DATA.index >= 30)))
    assert_allclose(blank.params, fit(DATA[30:]).params)
    many = DATA.loc[DATA.index.repeat(70)].reset_index(drop=True)
    model = dense.model(LOGNORMAL, origin.FORMULA, many, rounding="floor", growth=0.14)
    assert model._merged is not None
    assert_allclose(model.fit(checks=False).params, fit().params, atol=1e-7)


def test_saving_and_profiles(tmp_path):
    result = fit()
    result.save(tmp_path / "fit")
    loaded = type(result).load(tmp_path / "fit")
    profile = loaded.conf_int(method="profile")
    assert_allclose(profile, result.conf_int(method="profile"))
    assert_allclose(profile, result.conf_int(), atol=0.04)
    loaded.remove_data()
    assert re.search(r"Origin window: +1 to 14.*Growth: +0.14", str(loaded.summary()), re.S)


def test_a_likelihood_ratio_needs_the_same_origins():
    null = origin.FORMULA.replace("~ x", "~ 1")
    full = fit()
    assert full.compare_lr_test(fit(formula=null)).df == 1
    with pytest.raises(tr.DataError, match="same growth"):
        full.compare_lr_test(fit(formula=null, growth=0))
    with pytest.raises(tr.DataError, match="differ in their rows"):
        full.compare_lr_test(fit(DATA.assign(width=DATA.width + 1), null))


def test_plot_fit_compares_like_with_like():
    data = origin.exposures(LOGNORMAL, 3000, np.random.default_rng(2)).assign(right=np.inf)
    rng = np.random.default_rng(3)
    data["day"] = (data.width * rng.random(3000) + rng.lognormal(1.6, 0.5, 3000)) // 1
    ax = fit(data, growth=0).plot_fit(band=False)
    seen, fitted = (np.interp([4, 8, 12, 16], *line.get_data()) for line in ax.lines[:2])
    assert_allclose(fitted, seen, atol=0.025)
    assert ax.get_xlabel() == "Delay, from the start of the origin's window"


@pytest.mark.parametrize(
    "name",
    [
        "CoxPH",
        "CoxEM",
        "CoxIPW",
        "NPMLE",
        "AdditiveHazards",
        "TransformationCox",
        "diagnose",
        "kendall_test",
        "compare_groups",
    ],
)
def test_the_others_refuse_it(name):
    entry = getattr(tr, name)
    with pytest.raises(tr.DataError, match=r"origin_window=width.*ParametricPH or ParametricAFT"):
        getattr(entry, "from_formula", entry)(origin.FORMULA, DATA)


def test_refusals():
    for width, problem in (-1, "negative"), (np.inf, "infinite"):
        with pytest.raises(tr.DataError, match=problem):
            fit(DATA.assign(width=width))
    with pytest.raises(tr.DataError, match="Pass rounding='floor'"):
        fit(rounding="both")
    with pytest.raises(tr.DataError, match="these origins are exact"):
        fit(formula="Surv(day, right=right) ~ x")
    with pytest.raises(ValueError, match="growth must"):
        fit(growth=np.nan)
    unbounded = fit(formula="Surv(day, origin_window=width) ~ x")
    with pytest.raises(tr.DataError, match="origin_window=width"):
        unbounded.concordance()
    with pytest.raises(tr.DataError, match="origin_window"):
        unbounded.get_prediction({"x": [0]}).plot(at_risk=True)


def test_whole_days_are_told_of_the_rounding_that_is_allowed():
    with pytest.warns(tr.TruncationWarning, match="Pass rounding='floor'"):
        fit(DATA.query("day > 0"), rounding="none")


def weekly_fit(onsets, n=20_000, **options):
    data = origin.weekly(n, np.random.default_rng(9), onsets)
    return fit(data, "Surv(time, right=right) ~ 1", rounding="both", step=7, **options)


@pytest.mark.parametrize("rate", [0.1, -0.08])
def test_the_growth_that_the_warning_prints_mends_the_fit(rate):
    with pytest.warns(tr.TruncationWarning, match="Pass growth=") as said:
        weekly_fit(origin.growing(rate), growth=None)
    growth = float(re.search(r"Pass growth=([-.\d]+)", str(said[0].message))[1])
    assert abs(growth - rate) < 0.02
    mended = weekly_fit(origin.growing(rate), growth=growth)
    assert abs(mended.params["Intercept"] - 2) < 2.5 * mended.bse["Intercept"]
    assert not weekly_fit(origin.growing(rate), growth=0).cautions


@pytest.mark.parametrize(
    ("onsets", "n"), [(origin.flat, 20_000), (origin.wave, 20_000), (origin.growing(0.03), 300)]
)
def test_growth_that_moves_nothing_is_not_spoken_of(onsets, n):
    assert not weekly_fit(onsets, n, growth=None).cautions
