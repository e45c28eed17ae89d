"""How Surv(cause=) is read."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import truncreg as tr

DATA = pd.DataFrame(
    {
        "time": [1.0, 2, 3, 4, 5, 6],
        "event": [1, 0, 1, 1, 0, 1],
        "why": ["b", None, "a", "b", "lost", "a"],
        "x": [0.3, 0.1, 0.9, 0.2, 0.5, 0.4],
    },
    index=list("uvwxyz"),
)
FORMULA = "Surv(time, event=event, cause=why)"


def risks(data, formula=FORMULA, **options):
    return tr.NPMLE.from_formula(formula, data, **options).fit().cumulative_incidence([3, 6])


def test_a_censored_row_has_no_cause_whatever_it_says():
    cause = tr.Surv(DATA.time, event=DATA.event, cause=DATA.why).cause
    assert (cause.codes.tolist(), cause.levels) == ([1, -1, 0, 1, -1, 0], ["a", "b"])
    assert tr.NPMLE.from_formula(FORMULA, DATA, missing="raise").fit().nobs == 6


def test_by_hand_from_a_formula_and_from_arrays():
    expected = [[5 / 24, 4 / 24], [15 / 24, 9 / 24]]
    np.testing.assert_allclose(risks(DATA), expected)
    result = tr.NPMLE(tr.Surv(DATA.time, event=DATA.event, cause=DATA.why.tolist())).fit()
    assert_frame_equal(result.cumulative_incidence([3, 6]), risks(DATA))


@pytest.mark.parametrize("dtype", ["string", "category", "string[pyarrow]", object])
def test_dtypes(dtype):
    assert_frame_equal(risks(DATA.astype({"why": dtype})), risks(DATA))


def test_a_categorical_keeps_its_order_and_loses_unused_levels():
    ordered = DATA.astype({"why": pd.CategoricalDtype(["lost", "b", "never", "a"])})
    assert risks(ordered).columns.tolist() == ["b", "a"]


def test_status_codes():
    data = DATA.assign(status=[2, 0, 1, 2, 0, 1])
    found = risks(data, "Surv(time, event=status != 0, cause=status)")
    assert found.columns.tolist() == [1, 2]
    np.testing.assert_allclose(found, risks(DATA))
    with pytest.raises(tr.DataError, match=r"event=\(status != 0\)"):
        risks(data, "Surv(time, cause=status)")


@pytest.mark.parametrize("word", ["censored", "Alive", " none"])
def test_a_cause_that_looks_like_censoring_needs_event(word):
    data = DATA.assign(why=DATA.why.where(DATA.event == 1, word))
    with pytest.raises(
        tr.DataError, match=r"Every row counts as an event.*2 rows \(index 'v', 'y'"
    ):
        risks(data, "Surv(time, cause=why)")
    assert word in risks(data, "Surv(time, event=1, cause=why)").columns


def test_a_blank_cause_needs_event():
    with pytest.raises(tr.DataError, match=r"blank in 1 row \(index 'v'\).*why.notna\(\)"):
        risks(DATA, "Surv(time, cause=why)")
    found = risks(DATA, "Surv(time, event=why.notna(), cause=why)")
    assert found.columns.tolist() == ["a", "b", "lost"]


def test_an_event_without_a_cause_is_incomplete():
    data = DATA.assign(why=DATA.why.mask(DATA.index == "w"))
    with pytest.warns(tr.TruncationWarning, match=r"'why' is missing.*fillna\('unknown'\)"):
        assert_frame_equal(risks(data), risks(DATA.drop("w")))
    with pytest.raises(tr.DataError, match=r"'why' is missing in 1 row \(index 'w'\)"):
        risks(data, missing="raise")


def test_a_cause_goes_with_its_last_row():
    assert risks(DATA, subset=DATA.why != "a").columns.tolist() == ["b"]
    assert risks(DATA, freq_weights=[0, 1, 1, 0, 1, 1]).columns.tolist() == ["a"]


def test_lookalike_causes_warn():
    with pytest.warns(tr.TruncationWarning, match="differ only by case"):
        risks(DATA.assign(why=["b", None, "a", "B", None, "a"]))


def test_causes_must_match_the_rows():
    with pytest.raises(tr.DataError, match="2 values for 6 rows"):
        tr.Surv(DATA.time, cause=["a", "b"])
    with pytest.raises(tr.DataError, match="index of 'why' differs"):
        tr.Surv(DATA.time, event=DATA.event, cause=DATA.why[::-1])


@pytest.mark.parametrize("model", [tr.CoxEM, tr.AdditiveHazards, tr.TransformationCox])
def test_other_models_refuse_and_name_one_that_can(model):
    with pytest.raises(tr.DataError, match=r"does not take competing causes\. Use NPMLE"):
        model.from_formula(f"{FORMULA} ~ x", DATA)
