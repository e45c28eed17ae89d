import pandas as pd
import pytest
from numpy.testing import assert_allclose

import truncreg as tr
from tests.samples import truncated

FORMULA = "Surv(time, left, event=event, closed='right') ~ x + b + cluster(person)"


@pytest.fixture(params=[None, 0.125])
def whole(request):
    return truncated(1, 90, "left", request.param).query("left < time").reset_index(names="person")


def split(data, at=0.5):
    crossing = (data.left < at) & (at < data.time)
    early, late = data[crossing].assign(time=at, event=0), data[crossing].assign(left=at)
    return pd.concat([data[~crossing], early, late])


@pytest.mark.parametrize(
    ("model", "options"), [(tr.CoxPH, {}), (tr.AdditiveHazards, {"estimator": "conditional"})]
)
def test_splitting_a_row_changes_nothing(whole, model, options):
    first, second = (model.from_formula(FORMULA, d, **options).fit() for d in (whole, split(whole)))
    assert_allclose(first.summary_frame(), second.summary_frame(), rtol=1e-8)
    assert_allclose(*(r.predict_survival(whole.head(3), [0.4, 0.9]) for r in (first, second)))
    if model is tr.CoxPH:
        assert_allclose(*(r.get_prediction(whole.head(3), [0.9]).se for r in (first, second)))
        assert_allclose(first.proportional_hazards_test(), second.proportional_hazards_test())
    with pytest.raises(tr.DataError, match="different people"):
        second.standardized_survival("b", [0, 1], [1])
    with pytest.raises(tr.DataError, match=r"at risk twice.*closed='right'"):
        model.from_formula(FORMULA.replace("'right'", "'both'"), split(whole), **options)


@pytest.mark.parametrize("model", [tr.CoxEM, tr.CoxIPW, tr.AdditiveHazards, tr.TransformationCox])
def test_the_other_estimators_refuse(whole, model):
    with pytest.raises(tr.DataError, match="different people"):
        model.from_formula(FORMULA, split(whole))


def test_relatives_who_meet_by_chance_are_not_one_person():
    data = truncated(1, 300, "left", grid=0.25).eval("person = id // 5")
    assert tr.CoxPH.from_formula(FORMULA.replace("'right'", "'both'"), data).fit().converged
