import pickle
import re

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import truncreg as tr

RESPONSE = "Surv(time, left, event=status)"


@pytest.mark.parametrize(
    "terms",
    [
        "g",
        "C(k)",
        "x * age",
        "g * x",
        "x:g",
        "(x + age + g) ** 2",
        "(x + age + g + k) ** 7",
        "g + g:x",
        "g * C(k)",
        "np.log(age) + I(x ** 2)",
        "center(x) + standardize(age)",
        "C(g, Treatment('b'))",
        "C(g, Sum)",
        "C(k, Poly)",
        "C(g, levels=['c', 'a', 'b'])",
        "C(g, [[1, 0], [2, 1], [0, 0]])",
        "bs(x, df=5)",
        "cr(x, df=3, constraints='center')",
    ],
)
@pytest.mark.filterwarnings("ignore:With only 96 events for 23 columns")
def test_columns_equal_patsys(fit, data, terms):
    expected = np.asarray(patsy.dmatrix(terms, data.astype({"g": object})))[:, 1:]
    exog = fit(terms, data).model.exog
    # The two order the terms differently.
    order = [np.abs(exog - column[:, None]).sum(axis=0).argmin() for column in expected.T]
    assert exog.shape == expected.shape
    assert_allclose(exog[:, order], expected, atol=1e-12)


def test_poly_is_an_orthonormal_basis_of_the_powers(fit, data):
    result = fit("poly(x, 2)", data)
    assert_allclose(result.model.exog.T @ result.model.exog, np.eye(2), atol=1e-12)
    assert result.llf == pytest.approx(fit("x + I(x ** 2)", data).llf, rel=1e-12)


@pytest.mark.parametrize("terms", ["g - 1", "0 + g", "g + 0", "C(g, levels=['z', 'a', 'b', 'c'])"])
def test_treatment_coding_is_kept(fit, same, data, terms):
    same(fit(terms, data), fit("g", data))


def test_categorical_keeps_its_order_and_loses_unused_levels(fit, data):
    data["g"] = pd.Categorical(data.g, ["z", "c", "b", "a"])
    assert list(fit("g", data).params.index) == ["g[T.b]", "g[T.a]"]


def test_no_covariates_gives_nelson_aalen(fit):
    result = fit("Surv(time) ~ 1", {"time": [1, 2, 3]})
    assert result.params.empty
    assert_allclose(result.baseline_cumulative_hazard, np.cumsum([1 / 3, 1 / 2, 1]))


def test_terms_are_tested_whole(fit, data):
    result = fit("g + bs(x, df=4) + age", data)
    assert list(result.wald_test_terms().table["df_constraint"]) == [2, 4, 1]


def test_dot_leaves_out_columns_with_another_role(fit, same, data):
    specials = "strata(k) + cluster(family) + offset(age / 50)"
    result = fit(f". + {specials}", data, freq_weights="w")
    assert list(result.params.index) == ["x", "g[T.b]", "g[T.c]"]
    same(result, fit(f"x + g + {specials}", data, freq_weights="w"))
    assert list(fit(". - g - family - w", data).params.index) == ["x", "age", "k"]


@pytest.mark.parametrize(("name", "message"), [(0, "are text"), ("Unnamed: 0", "index_col=0")])
def test_dot_refuses_nameless_columns(fit, data, name, message):
    with pytest.raises(tr.DataError, match=message):
        fit(".", data.rename(columns={"family": name}))


def test_strata_add_their_likelihoods(fit, data):
    result = fit("x + strata(g)", data)
    parts = [fit("x", part).model.loglike(result.params) for _, part in data.groupby("g")]
    assert result.llf == pytest.approx(sum(parts), rel=1e-12)


@pytest.mark.parametrize("terms", ["strata(g, k)", "strata(g) + strata(k)", "strata(C(g), k)"])
def test_strata_of_several_columns(fit, same, data, terms):
    data["cell"] = data.g + data.k.astype(str)
    result, expected = fit(f"x + {terms}", data), fit("x + strata(cell)", data)
    same(result, expected)
    assert_allclose(
        result.predict_survival(data[:4], [1]), expected.predict_survival(data[:4], [1])
    )


def test_cluster_of_copies_gives_the_sandwich_of_the_originals(fit, data):
    twice = pd.concat([data, data]).reset_index(names="id")
    result = fit("x + cluster(id)", twice, ties="breslow")
    model = tr.CoxPH.from_formula(f"{RESPONSE} ~ x", data, ties="breslow")
    assert result.cov_type == "sandwich"
    assert_allclose(result.bse, model.fit(cov_type="sandwich").bse, rtol=1e-7)


def test_offsets_add_up_and_shift_the_coefficient(fit, data):
    result = fit("x + offset(0.25 * x) + offset(x)", data)
    assert_allclose(result.params, fit("x", data).params - 1.25, rtol=1e-7)


@pytest.mark.parametrize(
    "terms",
    [
        "x + g",
        "I(x / x.std())",
        "I(x > x.median())",
        "scale(x)",
        "bs(x, df=5)",
        "poly(x, 2)",
        "x + offset(scale(age))",
    ],
)
def test_freq_weights_equal_repeated_rows(fit, same, data, terms):
    data.loc[data.x.idxmax(), "w"] = 0
    repeated = fit(terms, data.loc[data.index.repeat(data.w)])
    same(fit(terms, data, freq_weights="w"), repeated)
    same(fit(terms, data, freq_weights=data.w.to_numpy()), repeated)


@pytest.mark.parametrize("count", [0.5, -1, np.inf])
def test_freq_weights_must_be_counts(fit, data, count):
    with pytest.raises(tr.DataError, match=r"'w' is (not a whole number|negative).*index 104"):
        fit("x", data.assign(w=np.where(data.index == 104, count, 1)), freq_weights="w")


def test_a_term_across_rows_cannot_ignore_freq_weights(fit, data):
    with pytest.raises(tr.DataError, match="would ignore freq_weights"):
        fit("x.rank()", data, freq_weights="w")


def test_subset(fit, same, data):
    mask = data.age > 40
    for subset in (mask, mask.to_numpy(), mask.tolist(), data.index[mask], set(data.index[mask])):
        same(fit("scale(x)", data, subset=subset), fit("scale(x)", data[mask]))
    nested = data.set_index("family", append=True)
    same(fit("x", nested, subset=nested.index[mask]), fit("x", data[mask]))


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        (lambda d: d.status, "holds 0 and 1"),
        (lambda d: [100, 7], "not in the data: 7"),
        (lambda d: [100, 100], "repeats labels"),
        (lambda d: (d.age > 40)[::-1], "index of 'subset' differs"),
        (lambda d: "age > 40", "must be a boolean mask"),
        (lambda d: d.age > 400, "No rows"),
    ],
)
def test_bad_subset(fit, data, subset, message):
    with pytest.raises(tr.DataError, match=message):
        fit("x", data, subset=subset(data))


def test_subset_of_a_duplicate_index_cannot_take_extra_rows(fit, data):
    data.index = data.family
    with pytest.raises(tr.DataError, match="Pass a boolean mask"):
        fit("x", data, subset=data.index[data.age > 40])


def test_callers_names_and_functions(fit, same, data):
    def above(values, limit):
        return values > limit

    # Transforms and columns come ahead of these.
    limits, center, x = {"old": 50}, None, "not the column"  # noqa: F841
    model = tr.CoxPH.from_formula(f"{RESPONSE} ~ above(age, limits['old']) + center(x)", data)
    limits["old"] = 0
    result = model.fit()
    same(result, fit("I(age > 50) + x", data))
    assert_allclose(result.predict(data), result.predict())


@pytest.mark.parametrize("term", ["z", "other.age", "other['age']", "I(0 * x + other.age)"])
def test_callers_columns_follow_the_rows(fit, same, data, term):
    data = data.reset_index(drop=True).sort_values("time")
    data.loc[5, "x"] = np.nan
    z, other = data.age.to_numpy(), data[["age"]]  # noqa: F841
    same(tr.CoxPH.from_formula(f"{RESPONSE} ~ x + {term}", data).fit(), fit("x + age", data))


@pytest.mark.parametrize("term", ["other.age", "held[0]"])
def test_callers_column_in_another_order_is_refused(data, term):
    other, held = data[::-1], [data.age[::-1]]  # noqa: F841
    with pytest.raises(tr.DataError, match="rows may not match"):
        tr.CoxPH.from_formula(f"{RESPONSE} ~ I({term})", data)


def test_summary_of_the_callers_frame_is_a_constant(data):
    result = tr.CoxPH.from_formula(f"{RESPONSE} ~ I(x - data.x.mean())", data).fit()
    assert_allclose(result.predict({"x": [1.0]}), result.params * (1 - data.x.mean()))


@pytest.mark.parametrize("term", ["x.map(lambda x: 2 * x)", "I([2 * x for x in x])"])
def test_local_variables_hide_columns(fit, data, term):
    assert_array_equal(fit(term, data).model.exog[:, 0], 2 * data.x)


def test_conditions_add_up(fit, data):
    exog = fit("I((age > 40) + (age > 60))", data).model.exog
    assert_array_equal(exog[:, 0], np.digitize(data.age, [41, 61]))


def test_integer_powers_do_not_wrap_around(fit, data):
    exog = fit("I(days ** 5)", data.assign(days=data.age * 365)).model.exog
    assert_allclose(exog[:, 0], (data.age * 365.0) ** 5)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("I(age^2)", "^ is not a power"),
        ("factor(g)", "Write C(x)"),
        ("hashed(g, levels=5)", "unknown function 'hashed'"),
        ("agee", "Did you mean 'age'"),
        ("id", "no column 'id'"),
        ("x +", "Cannot read"),
        ("x | g", "several parts"),
        ("log(g)", "'g' holds text"),
        ("I(age^-1)", "^ is not a power"),
        ("I(2^age)", "^ is not a power"),
        ("I(age^k)", "^ is not a power"),
        ("x:cluster(g)", "cannot be part of the interaction"),
        ("C(g) + x:C(g) + strata(g)", "collinear"),
        ("bs(x, df=50000)", "limit of 2,000, because of bs()"),
        ("poly(x, 50000)", "limit of 2,000, because of poly()"),
        ("*".join(f"I(x + {k})" for k in range(25)), "a crossing of many terms"),
        (f"({'+'.join(f'I(x + {k})' for k in range(25))}) ** 9", "a crossing of many terms"),
        (":".join(f"C(age > {k})" for k in range(30, 55)), "limit of 2,000"),
        ("x + cluster(k) + cluster(family)", "only one cluster()"),
        ("C(g, levels=['a', 'b'])", "unknown level 'c'"),
        ("C(g, Treatment('z'))", "Cannot code"),
        ("C(g, 3)", "Cannot code"),
        ("C(g, levels=3)", "Cannot evaluate"),
        ("cr(x, df=3)", "constraints='center'"),
        ("g.map({'a': 'u', 'b': 'v'})", "has no value in"),
    ],
)
def test_bad_terms(fit, data, terms, message):
    with pytest.raises(tr.DataError, match=re.escape(message)):
        fit(terms, data)


@pytest.mark.parametrize("terms", ["k*.", "x+k:.", "k/.", "(.)**2"])
def test_dot_needs_no_spaces(fit, data, terms):
    rows = data[["time", "left", "status", "x", "age", "k"]]
    written = fit(terms.replace(".", "(x + age + k)"), rows)
    pd.testing.assert_series_equal(fit(terms, rows).params, written.params)


def test_exclusive_or_of_conditions(fit, data):
    exog = fit("I((x > 0) ^ (k == 1))", data).model.exog
    assert_array_equal(exog[:, 0], (data.x > 0) != (data.k == 1))


@pytest.mark.parametrize(
    "term", ["family.map(score)", "family.map(x)", "family.isin(score)", "I(array[family])"]
)
def test_a_table_to_look_up_keeps_all_its_rows(data, term):
    data = data.reset_index(drop=True)[::-1]
    data.loc[[0, 50], "age"] = np.nan
    score = pd.Series(np.arange(120) * 7 % 360)
    array = score.to_numpy()
    result = tr.CoxPH.from_formula(f"{RESPONSE} ~ {term} + age", data).fit()
    expected = eval(term, {"I": np.asarray, "score": score, "array": array, **data})
    assert_array_equal(result.model.exog[:, 0], expected[data.age.notna()])
    assert_allclose(result.predict(data[:3]), result.predict()[:3])


def test_index_of_a_column_is_the_callers(fit, same, data):
    result = fit("x + cluster(x.index)", data.set_index("family"))
    same(result, fit("x + cluster(family)", data))


def test_variable_named_like_a_transform(data):
    lag, center = 30, 0.5
    model = tr.CoxPH.from_formula(f"{RESPONSE} ~ I(age > lag) + center(abs(x - center))", data)
    distance = (data.x - center).abs()
    assert_allclose(model.exog.T, [data.age > lag, distance - distance.mean()])


def test_function_hidden_by_a_transform_warns(data):
    from math import log  # noqa: F401

    def scale(values):
        return values / 10

    with pytest.warns(tr.TruncationWarning, match=r"scale\(\) is the built-in") as caught:
        tr.CoxPH.from_formula(f"{RESPONSE} ~ scale(x) + log(age)", data)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "terms", ["{}:strata(g)", "{}:strata(g) + strata(g)", "{}:C(g) + strata(g)", "{}:g + strata(g)"]
)
@pytest.mark.parametrize("arm", ["x", "C(k)"])
def test_effects_by_stratum_equal_separate_fits(fit, data, terms, arm):
    result = fit(terms.format(arm), data)
    parts = [(fit(arm, rows), rows[:2]) for _, rows in data.groupby("g")]
    assert_allclose(result.params, np.concatenate([part.params for part, _ in parts]), rtol=1e-6)
    for part, rows in parts:
        assert_allclose(result.predict_survival(rows, [1]), part.predict_survival(rows, [1]), 1e-6)


def test_crossing_with_strata_gives_differences_from_the_first(fit, data):
    data["arm"] = np.where(data.k == 1, "new", "old")
    a, b, c = fit("arm:strata(g)", data).params
    result = fit("arm * strata(g)", data)
    assert list(result.params.index[:2]) == ["arm[T.old]", "arm[T.old]:strata(g)[T.b]"]
    assert_allclose(result.params, [a, b - a, c - a], rtol=1e-6)


def test_effects_by_stratum_of_two_columns(fit, data):
    result = fit("x:strata(g, k)", data)
    apart = [fit("x", rows).params.iloc[0] for _, rows in data.groupby(["g", "k"])]
    assert_allclose(result.params, apart, rtol=1e-5)
    assert_allclose(result.predict(data[:1].astype({"k": float})), result.predict()[:1])


@pytest.mark.parametrize(
    "formula",
    ["x + x:log(time)", "x + offset(log(time))", "Surv(time - x + 9) ~ I(time > 1)"],
)
def test_event_time_among_the_covariates_warns(fit, data, formula):
    with pytest.warns(tr.TruncationWarning, match="is also on the right of the formula"):
        result = fit(formula, data)
    assert "Warning: The event time" in str(result.summary())
    with pytest.warns(tr.TruncationWarning, match="is also on the right of the formula"):
        pickle.loads(pickle.dumps(result.model)).fit()


@pytest.mark.parametrize(
    "formula",
    ["left", "Surv(time - left) ~ left", "I(x / time.max())", "Surv(left + k, left) ~ left"],
)
def test_the_origin_among_the_covariates_is_sound(fit, data, formula):
    assert "The event time" not in str(fit(formula, data).summary())


def test_misspelt_option(fit, data):
    with pytest.raises(TypeError, match="freq_weight"):
        fit("x", data, freq_weight="w")
