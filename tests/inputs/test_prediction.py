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
        "I(x > x.median())",
        "poly(x - x.mean(), 2)",
        "x + offset(age / age.max())",
        "x + strata(age > age.median())",
    ],
)
def test_sample_statistics_are_not_recomputed_on_new_rows(fit, data, terms):
    with pytest.raises(tr.DataError, match="depends on all rows"):
        fit(terms, data).predict_survival(data[:5], [1])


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
