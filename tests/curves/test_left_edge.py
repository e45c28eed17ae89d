import io
import re

import numpy as np
import pandas as pd
import pytest

import truncreg as tr
from truncreg.errors import held_warnings

FORMULA = "Surv(time, left, event=event) ~ x"
NEW = {"x": [0]}


def cohort(first, n=4000, shape=1.0):
    """With a shape of 1 the hazard at x = 0 is 0.2, and nobody enters before ``first``."""
    rng = np.random.default_rng(1)
    x = rng.integers(2, size=n)
    left = rng.uniform(first, first + 6, n)
    time = 5 * (rng.exponential(size=n) / 2**x) ** (1 / shape)
    data = pd.DataFrame({"x": x, "left": left, "time": time, "event": True, "right": left + 30})
    return data.query("left < time < right")


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        (tr.CoxPH, FORMULA),
        (tr.AdditiveHazards, FORMULA),
        (tr.CoxEM, "Surv(time, left, right) ~ x"),
        (tr.CoxIPW, "Surv(time, left, right) ~ x"),
    ],
)
def test_the_curve_warns_and_its_advice_quiets_it(model, formula):
    result = model.from_formula(formula, cohort(1.0, 20_000)).fit()
    assert not result.cautions
    assert "conditional on reaching 1" in str(result.summary())
    with pytest.warns(tr.TruncationWarning, match="Nobody enters before 1") as said:
        result.predict_survival(NEW, [3])
    text = str(said[0].message)
    # The share is a typical row's. It is 18% at x = 0 and 33% at x = 1, give or take 3.
    assert 15 <= int(re.search(r"about (\d+)%", text)[1]) <= 36
    given = float(re.search(r"conditional_on=([\d.]+\d|\d)", text)[1])
    with held_warnings() as said:
        survival = result.predict_survival(NEW, [3], conditional_on=given)
    assert not said
    assert survival.iloc[0, 0] == pytest.approx(np.exp(-0.4), abs=0.06)


def test_an_npmle_warns_at_the_fit_and_remembers():
    model = tr.NPMLE.from_formula(FORMULA, cohort(1.0))
    with pytest.warns(tr.TruncationWarning, match="Nobody enters"):
        result = model.fit()
    file = io.BytesIO()
    result.save(file)
    file.seek(0)
    assert "their own first entry" in str(tr.NPMLEResults.load(file).summary())
    assert not model.fit(checks=False).cautions


@pytest.mark.parametrize(
    ("data", "labelled"),
    [(cohort(0.0), False), (cohort(0.5, shape=4), True), (cohort(4.0, shape=3), True)],
    ids=["from the start", "few early events", "a late start"],
)
def test_a_harmless_or_expected_condition_is_at_most_labelled(data, labelled):
    result = tr.CoxPH.from_formula(FORMULA, data).fit()
    with held_warnings() as said:
        prediction = result.get_prediction(NEW, [6])
    assert not said
    assert ("given survival to" in repr(prediction)) == labelled
    assert ("first entry" in str(result.summary())) == labelled


def test_times_that_are_rounded_up_hide_nothing():
    data = cohort(0.0)
    data = data.assign(time=np.ceil(data.time), left=np.ceil(data.left))
    with held_warnings() as said:
        tr.NPMLE.from_formula("Surv(time, left) ~ 1", data).fit()
    assert not any("Nobody enters" in text for text in said)


def test_whole_years_with_an_open_entry_at_one():
    data = cohort(0.0).assign(time=lambda d: np.ceil(d.time), left=lambda d: np.ceil(d.left))
    model = tr.NPMLE.from_formula("Surv(time, left, closed='right') ~ 1", data.query("left < time"))
    with pytest.warns(tr.TruncationWarning, match="Nobody enters before 1,"):
        model.fit()


def test_only_the_stratum_that_starts_late_warns():
    data = pd.concat([cohort(0.0).assign(site="early"), cohort(1.0).assign(site="late")])
    result = tr.CoxPH.from_formula(f"{FORMULA} + strata(site)", data).fit()
    for site, warns in ("early", False), ("late", True):
        with held_warnings() as said:
            result.predict_survival({"x": [0], "site": [site]}, [3])
        assert bool(said) == warns


def test_a_family_goes_back_to_zero():
    result = tr.ParametricPH.from_formula(FORMULA, cohort(1.0)).fit()
    assert "first entry" not in str(result.summary())


@pytest.mark.filterwarnings("ignore:Nobody enters")
def test_every_plot_names_the_condition():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    data = cohort(1.0, 1000).assign(left=lambda d: np.maximum(1, d.left // 1))
    data["cause"] = np.resize(["a", "b"], len(data))
    result = tr.CoxPH.from_formula(FORMULA, data).fit()
    of_cause = tr.CoxPH.from_formula("Surv(time, left, cause=cause) ~ x", data, cause="a").fit()
    for curves in (
        result.get_prediction(NEW),
        result.get_prediction(NEW, conditional_on=0.5),
        result.standardized_survival("x", [0, 1], [2, 3], n_boot=3, rng=1),
        of_cause.absolute_risk(NEW, [2, 3]),
        tr.NPMLE.from_formula(FORMULA, data).fit(),
    ):
        assert curves.plot().get_ylabel().endswith("given survival to 1")
    later = result.get_prediction(NEW, conditional_on=2).plot()
    assert later.get_ylabel().endswith("given no event by 2")
    pyplot.close("all")
