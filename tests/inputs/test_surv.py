import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import truncreg as tr


@pytest.mark.parametrize("response", ["Surv(time, status)", "Surv(left, time, status)"])
@pytest.mark.parametrize(
    "code",
    [
        lambda s: s,
        lambda s: s + 1,
        lambda s: s == 1,
        lambda s: s.astype(str),
        lambda s: s.astype("category"),
        lambda s: s.astype("Int64").mask(s.index == 100),
        lambda s: s.map({0: "no", 1: "Yes"}),
        lambda s: s.map({0: "alive", 1: "dead"}),
    ],
)
@pytest.mark.filterwarnings("ignore:'status' is missing")
def test_r_order_is_refused(fit, data, response, code):
    with pytest.raises(tr.DataError, match=r"'status' looks like.*Surv\(time, event=status\)"):
        fit(f"{response} ~ x", data.assign(status=code(data.status)))


def test_r_order_is_refused_in_arrays_and_subsets(fit, data):
    with pytest.raises(tr.DataError, match="'status' looks like"):
        tr.Surv(data.time + 2, data.status)
    with pytest.raises(tr.DataError, match="'status' looks like"):
        fit("Surv(time + 2, status) ~ x", data, subset=data.status == 1)
    with pytest.raises(tr.DataError, match=r"Surv\(exit, left=entry"):
        tr.Surv(data.left, data.time)


def test_constant_or_keyword_bound_is_accepted():
    assert_array_equal(tr.Surv([3, 4, 5], [1, 1, 1]).left, [1, 1, 1])
    assert_array_equal(tr.Surv([3, 4, 5], left=[0, 1, 1]).left, [0, 1, 1])


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("time", 0.5, "'time' is before its left bound 'left'"),
        ("time", 20, "'time' is after its right bound 'right'"),
        ("left", 11, "'left' exceeds the right bound 'right'"),
        ("time", np.inf, "'time' is infinite"),
    ],
)
def test_impossible_row_is_named(column, value, message):
    rows = pd.DataFrame({"time": [4.0, 5, 6], "left": 3.0, "right": 10.0}, index=[*"abc"])
    rows.loc["b", column] = value
    with pytest.raises(tr.DataError, match=rf"{message} in 1 row \(index 'b'\)\. \w+"):
        tr.CoxEM.from_formula("Surv(time, left, right) ~ 1", rows)


@pytest.mark.parametrize("scale", [1e-10, 1, 1e10])
def test_near_tie_with_a_bound(scale):
    time = np.array([0.1 + 0.2, 0.1]) * scale
    assert tr.Surv(time, right=0.3 * scale).truncation == "right"
    with pytest.raises(tr.DataError, match="after its right bound"):
        tr.Surv(time, right=0.2999999 * scale)


@pytest.mark.filterwarnings("ignore:There is doubt about positivity")
@pytest.mark.parametrize("change", ["{} * 1e-10", "{} * 1e10", "{} - 500"])
def test_scale_and_sign_of_times_do_not_matter(same, change):
    aids = tr.datasets.load_aids()
    moved = ", ".join(map(change.format, ["time", "left", "right"]))
    same(
        tr.CoxEM.from_formula(f"Surv({moved}) ~ age", aids).fit(),
        tr.CoxEM.from_formula("Surv(time, left, right) ~ age", aids).fit(),
    )


@pytest.mark.parametrize(("side", "other"), [("left", "right"), ("right", "left")])
def test_time_on_its_bound(side, other):
    for closed in ("both", side):
        assert tr.Surv([3, 3], **{side: 3}, closed=closed).truncation == side
    for closed in ("neither", other):
        with pytest.raises(tr.DataError, match=r"equals its bound.*2 rows.*closed='both'"):
            tr.Surv([3, 3], **{side: 3}, closed=closed)


def test_censored_row_may_end_at_an_open_entry():
    assert len(tr.Surv([3, 5], left=3, event=[0, 1], closed="right")) == 2


def test_none_and_infinity_are_no_bound(fit, same, data):
    plain = fit("Surv(time) ~ x", data)
    same(fit("Surv(time, None, None) ~ x", data), plain)
    same(fit("Surv(time, -np.inf, np.inf) ~ x", data), plain)


@pytest.mark.parametrize(
    ("no", "yes"), [(False, True), (0.0, 1.0), ("FALSE", "true"), ("No", " YES"), ("0", "1")]
)
def test_event_spellings(fit, same, data, no, yes):
    same(fit("x", data.assign(status=data.status.map({0: no, 1: yes}))), fit("x", data))


def test_other_event_codes_show_the_remedy(fit, same, data):
    coded = data.assign(status=data.status + 1)
    with pytest.raises(tr.DataError, match=re.escape("event=(status == 2)")):
        fit("x", coded)
    same(fit("Surv(time, left, event=(status == 2)) ~ x", coded), fit("x", data))


def test_comparison_with_text_warns_of_lookalikes(fit, data):
    data["status"] = data.status.map({0: "alive", 1: "dead"})
    data.loc[100, "status"] = "Dead"
    with pytest.warns(tr.TruncationWarning, match=r"\['Dead', 'dead'\]"):
        fit("Surv(time, left, event=(status == 'dead')) ~ x", data)


def test_censoring_with_a_right_bound_is_refused(data):
    with pytest.raises(tr.DataError, match=r"'status' marks.*right bound"):
        tr.CoxIPW.from_formula("Surv(time, left, 99, status) ~ x", data)


def test_durations_of_mixed_resolution():
    time = np.array([1461, 2922, "NaT"], "timedelta64[D]").astype("timedelta64[ns]")
    left = np.array([8766, 0, 0], "timedelta64[h]").astype("timedelta64[s]")
    response = tr.Surv(time, left, pd.Timedelta(days=3652.5), unit="years")
    assert_allclose(response.time, [4, 8, np.nan])
    assert_allclose(response.left, [1, 0, 0])
    assert_allclose(response.right, 10)


@pytest.mark.parametrize("dtype", ["datetime64[s]", "timestamp[ms][pyarrow]", object])
def test_dates_are_subtracted_in_the_formula(fit, same, data, dtype):
    days = data.assign(time=np.ceil(data.time * 100), left=np.floor(data.left * 100))
    onset = pd.Timestamp("2001-01-01") + pd.to_timedelta(data.age, "D")
    dates = data.assign(
        onset=onset,
        death=(onset + pd.to_timedelta(days.time, "D")).mask(data.index == 100).astype(dtype),
        entry=onset + pd.to_timedelta(days.left, "D"),
    )
    with pytest.warns(tr.TruncationWarning, match="'death - onset' is missing in 1 row"):
        result = fit("Surv(death - onset, entry - onset, event=status, unit='weeks') ~ x", dates)
    same(result, fit("x", days.iloc[1:]))
    assert_allclose(result.model.endog, days.time.iloc[1:] / 7)
    with pytest.raises(tr.DataError, match=r"'death' holds dates.*death - onset"):
        fit("Surv(death, entry) ~ x", dates[1:])


def test_unit_on_numbers_warns():
    with pytest.warns(tr.TruncationWarning, match="none changed"):
        assert_array_equal(tr.Surv([3, 4], unit="years").time, [3, 4])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("time ~ x", "must be a call to Surv"),
        ("Surv(time, entry=left) ~ x", "The arguments are"),
        ("Surv(time, left, left=left) ~ x", "The arguments are"),
        ("Surv(tme) ~ x", "no column 'tme'. Did you mean 'time'"),
        ("Surv(time) ~ ", "has no right side"),
    ],
)
def test_unreadable_response(fit, data, formula, message):
    with pytest.raises(tr.DataError, match=message):
        fit(formula, data)


@pytest.mark.parametrize("single", [["time"], ["left"], ["time", "left"]])
@pytest.mark.parametrize("step", [0.1, 1 / 365.25])
@pytest.mark.parametrize("closed", ["both", "right"])
def test_single_precision_times_tie_with_their_bounds(fit, same, data, single, step, closed):
    entry = np.floor(data.left * 15)
    rows = data.assign(left=entry * step, time=(entry + np.ceil(data.time * 4)) * step)
    formula = f"Surv(time, left, event=status, closed='{closed}') ~ x"
    same(fit(formula, rows.astype(dict.fromkeys(single, "float32"))), fit(formula, rows))


def test_single_precision_rounding_is_undone_but_distinct_times_stay_apart():
    time = np.float32([0.9, 0.7]) - np.float32([0.1, 0]) + np.float32([0, 0.1])
    assert len(set(tr.Surv(time).time)) == 1
    assert_array_equal(tr.Surv(np.float32([0.3, 0.1]), right=0.3).time, [0.3, 0.1])
    days = np.float32(16_000_000 + np.arange(9))
    assert_array_equal(tr.Surv(days).time, days)
    dense = np.float32(2010 + np.arange(5000) / 8192)
    assert_allclose(tr.Surv(dense).time, dense, rtol=3e-7)


@pytest.fixture
def dated(data):
    onset = pd.Timestamp("2001-01-01") + pd.to_timedelta(data.age, "D")
    return data.assign(
        onset=onset, death=onset + pd.to_timedelta(np.ceil(data.time * 99) + 30, "D")
    )


@pytest.mark.parametrize("style", ["%Y-%m-%d", " %Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_iso_text_is_subtracted_as_dates(fit, same, dated, style, dtype):
    text = dated.assign(onset=dated.onset.dt.strftime(style), death=dated.death.dt.strftime(style))
    text.loc[100, "death"] = ""
    text = text.astype({"onset": dtype, "death": dtype})
    formula = "Surv(death - onset, left={} - onset) ~ I((onset - {}).dt.days)"
    with pytest.warns(tr.TruncationWarning, match="'death - onset' is missing in 1 row"):
        result = fit(formula.format("'2001-02-15'", "'2001-02-15'"), text)
    same(result, fit(formula.format("t", "t"), dated[1:].assign(t=pd.Timestamp("2001-02-15"))))
    assert_allclose(result.predict(text[1:2]), result.predict()[:1])


@pytest.mark.parametrize("style", ["%d/%m/%Y", "%m-%d-%y", "%d.%m.%Y"])
def test_other_date_text_is_refused_with_a_remedy_that_works(fit, same, dated, style):
    text, formula = dated.assign(death=dated.death.dt.strftime(style)), "Surv({} - onset) ~ x"
    for death in ("death", "pd.to_datetime(death)"):
        with pytest.raises(tr.DataError, match=r"pd.to_datetime\(column, format="):
            tr.CoxPH.from_formula(formula.format(death), text)
    model = tr.CoxPH.from_formula(formula.format(f"pd.to_datetime(death, format={style!r})"), text)
    same(model.fit(), fit(formula.format("death"), dated))
    with pytest.raises(tr.DataError, match=r"'01/02/2009'\. Write a date as YYYY-MM-DD"):
        fit(formula.format("'01/02/2009'"), dated)


@pytest.mark.parametrize("cell", ["2005-13-01", "01/02/2005", "2005-03", "unknown"])
def test_a_bad_cell_among_iso_dates_is_named(fit, dated, cell):
    dated["death"] = dated.death.astype(str).mask(dated.index == 104, cell)
    with pytest.raises(tr.DataError, match=rf"'death'.*not a date.*index 104\): '{cell}'"):
        fit("Surv(death - onset) ~ x", dated)


def test_completed_years_outside_exact_bounds_explain_the_rounding():
    time, left = np.array([70, 72, 75]), np.array([70.4, 68.2, 71.9])
    with pytest.raises(tr.DataError, match=r"completed years.*would bias.*left=np.ceil") as error:
        tr.Surv(time, left=left)
    assert "Correct or drop" not in str(error.value)
    with pytest.raises(tr.DataError, match="Correct or drop"):
        tr.Surv(time, left=left + 2)
