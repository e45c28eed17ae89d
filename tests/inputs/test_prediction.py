import copy
import datetime
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import truncreg as tr


@pytest.mark.parametrize(
    "terms",
    [
        "g * x",
        "C(k, Sum)",
        "C(g, levels=['c', 'a', 'b'])",
        "scale(x) + log(age)",
        "bs(x, df=4)",
        "cr(x, df=3, constraints='center')",
        "poly(x, 3)",
        "np.where(x > 0, 'up', 'down')",
        "x + offset(center(age) / 50)",
        "x + strata(center(age) > 0)",
    ],
)
def test_one_row_gets_the_training_coding(fit, data, terms):
    result = fit(terms, data)
    curves = result.predict_survival(data, [0.5, 1])
    for each in (result, pickle.loads(pickle.dumps(result))):
        for label in (100, 105):
            row = data.loc[[label]]
            assert_allclose(each.predict(row), result.predict()[label], atol=1e-12)
            assert_allclose(each.predict_survival(row, [0.5, 1])[label], curves[label])


def test_survival_follows_from_the_baseline(fit, data):
    result = fit("x + g + offset(k) + strata(w)", data)
    row = {"x": 0.3, "g": "c", "k": 2, "w": 3}
    predictor = 0.3 * result.params["x"] + result.params["g[T.c]"] + 2
    hazard = result.baseline_cumulative_hazard.loc[3].loc[:1.0].iloc[-1]
    for new in (row, [row], pd.Series(row)):
        assert_allclose(result.predict(new), predictor)
        assert_allclose(result.predict_survival(new, [1]), np.exp(-hazard * np.exp(predictor)))


@pytest.mark.parametrize(("terms", "level"), [("g", "z"), ("g", 1), ("x + strata(g)", "z")])
def test_unseen_level(fit, data, terms, level):
    new = pd.DataFrame({"g": ["a", level], "x": 0.0}, index=["old", "new"])
    with pytest.raises(tr.DataError, match=rf"'g' has the unknown level {level!r}.*index 'new'"):
        fit(terms, data).predict_survival(new, [1])


def test_integers_for_a_categorical_are_levels(fit, data):
    result = fit("k", data.astype({"k": "category"}))
    assert_allclose(result.predict({"k": [1, 3]}), [0, result.params["k[T.3]"]])


@pytest.mark.parametrize("column", ["x", "g", "age"])
def test_missing_value_gives_nan_in_its_place(fit, data, column):
    result = fit("center(x) + g + offset(age / 50)", data)
    new = data[:3].assign(**{column: data[column].mask(data.index == 101)})
    assert_allclose(result.predict(new), result.predict()[:3] * [1, np.nan, 1])
    assert list(result.predict_survival(new, [1]).isna().iloc[0]) == [False, True, False]
    assert list(result.predict(new[1:2]).isna()) == [True]


@pytest.mark.parametrize(
    "terms",
    [
        "I(x - x.mean())",
        "I(x > np.median(x))",
        "poly(x - x.mean(), 2)",
        "x.clip(upper=x.quantile(0.9))",
        "I(x - x[g == 'a'].mean())",
        "I(x / x[103])",
        "x.map(lambda value: value - x.min())",
        "g.map(g.value_counts())",
        "I(np.max([x, k - 2], axis=0))",
        "x + offset(age / age.max())",
        "x + strata(age > age.median())",
    ],
)
def test_summaries_are_remembered(fit, data, terms):
    result = fit(terms, data)
    curves = result.predict_survival(data, [1])
    for each in (result, pickle.loads(pickle.dumps(result))):
        for rows in (data[:1], data[7:12]):
            assert_allclose(each.predict(rows), result.predict()[rows.index])
            assert_allclose(each.predict_survival(rows, [1]), curves[rows.index])


def test_a_gap_is_filled_with_the_mean_of_the_fit(fit, data):
    data["age"] = data.age.mask(data.k == 1)
    result = fit("age.fillna(age.mean())", data)
    expected = result.params.iloc[0] * np.array([data.age.mean(), 40])
    assert_allclose(result.predict({"age": [np.nan, 40]}), expected)


def test_a_file_without_summaries_recovers_them_from_its_rows(fit, data):
    data["age"] = data.age.mask(data.k == 1)
    result = fit("age.fillna(age.mean())", data)
    state = result.__getstate__()
    del state["model"]["design"]["remembered"], state["model"]["study"]["cautions"]
    loaded = type(result).__new__(type(result))
    loaded.__setstate__(state)
    assert_allclose(loaded.predict(data[:9]), result.predict()[:9])


def test_a_value_that_a_file_lacks_must_give_the_fitted_rows_again(data):
    origin = pd.Timestamp("2000-01-01")
    data["date"] = origin + pd.to_timedelta(data.age, "D")
    result = tr.CoxPH.from_formula("Surv(time) ~ I((date - origin).dt.days)", data).fit()
    state = result.__getstate__()
    state["model"]["design"]["context"]["origin"] = ("lost",)
    loaded = type(result).__new__(type(result))
    loaded.__setstate__(state)
    assert_allclose(loaded.predict(data[:3]), result.predict()[:3])
    origin = pd.Timestamp("1990-01-01")
    with pytest.raises(tr.DataError, match="'origin', which could not be saved"):
        loaded.predict(data[:3])


def capped(values):
    return values.clip(upper=values.quantile(0.9))


def filled(values):
    return values.fillna(values.mean())


@pytest.mark.parametrize(
    "terms",
    [
        "x.rank()",
        "x.cumsum()",
        "I(x - x.groupby(g).transform('mean'))",
        "I(x.rolling(3, min_periods=1).mean())",
        "x.map(lambda value: (x < value).mean())",
        "pd.qcut(x, 3)",
        "pd.cut(x, 3)",
        "capped(x)",
        "I(x * np.arange(120))",
        "I(filled(age) + age.isna())",
    ],
)
def test_terms_that_mix_rows_are_refused_for_new_ones(data, terms):
    data["age"] = data.age.mask(data.k == 1)
    result = tr.CoxPH.from_formula(f"Surv(time, left) ~ {terms}", data).fit()
    with pytest.raises(tr.DataError, match="depends on all rows"):
        result.predict(data[:5])


@pytest.mark.parametrize(
    "term",
    [
        "I((date - origin).dt.days)",
        "I((date - day).dt.days)",
        "I((date - origin) / step)",
        "I(date > marks['first'])",
        "I(age - frame.age.mean())",
        "k.map(score)",
        "I(curve(age))",
    ],
)
def test_values_come_from_the_fit_after_copying(data, term):
    origin, day, step = pd.Timestamp("2000-01-01"), datetime.date(2000, 1, 1), pd.Timedelta(days=7)
    data["date"] = origin + pd.to_timedelta(data.age, "D")
    marks, frame, score = {"first": data.date.median()}, data.copy(), pd.Series([0.0, 3, 1, 2])
    curve = np.poly1d([1, 0, 2])
    result = tr.CoxPH.from_formula(f"Surv(time, left) ~ {term}", data).fit()
    origin, day, step, curve = origin + 99 * step, day.replace(1990), 2 * step, 2 * curve
    marks["first"], frame["age"], score[:] = origin, 0, 0.0
    for each in (result, copy.deepcopy(result), pickle.loads(pickle.dumps(result))):
        assert_allclose(each.predict(data[:9]), result.predict()[:9])


def test_a_summarised_frame_is_not_saved(data):
    frame = data.assign(note="confidential")  # noqa: F841
    result = tr.CoxPH.from_formula("Surv(time) ~ I(x - frame.x.mean())", data).fit()
    assert b"confidential" not in pickle.dumps(result)


def test_only_a_function_is_looked_up_again(data):
    def halved(values):
        return values / 2

    result = tr.CoxPH.from_formula("Surv(time) ~ halved(x)", data).fit()
    loaded = pickle.loads(pickle.dumps(result))
    assert_allclose(loaded.predict(data), result.predict())
    halved = 3  # noqa: F811, F841
    with pytest.raises(tr.DataError, match="'halved', which could not be saved"):
        loaded.predict(data)


def test_new_rows_are_read_as_the_fitted_ones_were(fit, data):
    data["stage"] = pd.Categorical(data.g, ["c", "a", "b"], ordered=True)
    data["grade"] = data.g.replace({"a": "1"})
    result = fit("I(stage >= 'a') + x:grade.fillna('b')", data)
    rows = data.astype({"stage": str})
    for each in (result, copy.deepcopy(result)):
        for _, part in rows.groupby("g"):
            assert_allclose(each.predict(part), result.predict()[part.index])


@pytest.mark.parametrize(
    ("terms", "new", "message"),
    [
        ("x + age", {"x": [1]}, "no column 'age'"),
        ("x", {"x": ["high"]}, "'x' holds text"),
        ("log(age)", {"age": [50, -1]}, r"'log\(age\)' is infinite or undefined.*index 1"),
        ("bs(x, df=4)", {"x": [99]}, "Cannot evaluate 'bs"),
        ("x", np.ones((2, 1)), "must be a data frame"),
    ],
)
def test_bad_new_rows(fit, data, terms, new, message):
    with pytest.raises(tr.DataError, match=message):
        fit(terms, data).predict(new)


def test_formula_with_strata_and_offset_as_arrays(fit, data):
    result = fit("x", data, strata=data.g.to_numpy(), offset=data.k.to_numpy())
    with pytest.raises(tr.DataError, match=r"offset= was given as an array.*offset\(\)"):
        result.predict(data)
    named = fit("x", data, strata="g", offset="k")
    assert_allclose(named.predict(data), result.predict())


def test_function_that_was_rewritten_since_saving_is_refused(data):
    def half(x):
        return x / 2

    stream = io.BytesIO()
    result = tr.CoxPH.from_formula("Surv(time) ~ half(x) + x:after(1)", data).fit()
    result.save(stream)
    loaded = tr.CoxPHResults.load(io.BytesIO(stream.getvalue()))
    assert_allclose(loaded.predict_survival(data[:2], [2]), result.predict_survival(data[:2], [2]))

    def half(x):  # noqa: F811
        return x / 3

    with pytest.raises(tr.DataError, match=r"'half'.*exactly as it was"):
        loaded.predict_survival(data[:2], [2])
