import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import truncreg as tr
from tests.dense_cells import jackknife
from tests.samples import truncated

pytestmark = pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
RESPONSE = "Surv(time, left, right, event, cause=why) ~ "
NEW = pd.DataFrame({"x": [0.3, -0.5], "b": [1, 0], "g": [0, 1], "age": [0.2, 0.4]})


def competing(seed, n, kind, grid=None):
    data, rng = truncated(seed, n, kind, grid), np.random.default_rng(seed)
    why = pd.Series(rng.choice([*"aabc"], n)).where(data.event == 1)
    return data.assign(why=why, s=rng.uniform(0.5, 2, n))


def test_coxph_counts_other_causes_as_censored():
    data = competing(1, 200, "left", 0.05)
    ours = tr.CoxPH.from_formula(f"{RESPONSE}x", data, cause="b").fit()
    wanted = tr.CoxPH.from_formula("Surv(time, left, event=why == 'b') ~ x", data.fillna("z")).fit()
    assert_allclose([ours.params, ours.bse], [wanted.params, wanted.bse])
    assert ours.cause == "b" and "Cause:" in str(ours.summary())


@pytest.mark.parametrize("kind", ["right", "double"])
def test_coxipw_takes_its_weights_from_all_causes(kind):
    data = competing(2, 200, kind)
    ours = tr.CoxIPW.from_formula(f"{RESPONSE}x", data, cause="a").fit()
    seen = tr.CoxIPW.from_formula("Surv(time, left, right) ~ x", data).fit().selection_probabilities
    formula = "Surv(time, event=why == 'a') ~ x + offset(-np.log(seen))"
    assert_allclose(
        ours.params, tr.CoxPH.from_formula(formula, data.assign(seen=seen)).fit().params
    )
    assert_allclose(ours.model.fit(cov_type="bootstrap", n_boot=200, rng=0).bse, ours.bse, rtol=0.2)


@pytest.mark.parametrize(
    ("model", "kind", "terms", "ties", "grid"),
    [
        (tr.CoxPH, "left", "x", "efron", None),
        (tr.CoxPH, "left", "x + x:after(0.6)", "breslow", 0.2),
        (tr.CoxIPW, "double", "x", "grouped", 0.3),
    ],
)
def test_risks_add_up_and_their_errors_are_the_jackknife(model, kind, terms, ties, grid):
    data = competing(3, 50, kind, grid)

    def risk(rows):
        built = model.from_formula(RESPONSE + terms, rows, cause="a", weights="s", ties=ties)
        return built.fit().absolute_risk(NEW, [0.7, 1.2], "age")

    found = risk(data)
    assert_allclose(found.risk.T.groupby("row").sum().T + found.survival, 1)
    influence = jackknife(lambda rows: np.ravel(risk(rows).risk), data)
    assert_allclose(np.ravel(found.se), np.linalg.norm(influence, axis=0), rtol=1e-4)


def test_without_covariates_grouped_risks_are_aalen_and_johansen_s():
    data = competing(4, 200, "left", 0.25)
    result = tr.CoxPH.from_formula(f"{RESPONSE}1", data, cause="a", ties="grouped").fit()
    alive, total = 1.0, 0.0
    for t in 0.25, 0.5, 0.75, 1.0:
        at_risk = data.query("left <= @t <= time")
        failing = (at_risk.time == t) & (at_risk.event == 1)
        total += alive * (failing & (at_risk.why == "b")).mean()
        alive *= 1 - failing.mean()
    assert_allclose(result.absolute_risk(times=[1]).risk[0, "b"], total)


def test_each_cause_may_have_its_own_formula():
    data = competing(5, 200, "left")

    def fit(terms, cause, rows=data):
        return tr.CoxPH.from_formula(RESPONSE + terms, rows, cause=cause).fit()

    a, b, c = fit("x", "a"), fit("b + strata(g)", "b"), fit("1", "c")
    one = pickle.loads(pickle.dumps(a)).absolute_risk(NEW, [1], others=[b, c])
    assert_allclose(one.se, b.absolute_risk(NEW, [1], others=[c, a]).se, rtol=1e-6)
    assert (one.summary_frame().eval("lower < risk < upper")).all()
    assert len(one.plot(cause="a").lines) == 2
    with pytest.raises(tr.DataError, match="differs in its rows"):
        a.absolute_risk(NEW, [1], others=[fit("x", "b", data[1:])])


def test_refusals():
    data = competing(6, 80, "left")
    result = tr.CoxPH.from_formula(f"{RESPONSE}x", data, cause="a").fit()
    for call in result.predict_survival, result.get_prediction:
        with pytest.raises(tr.DataError, match="absolute_risk"):
            call(NEW)
    with pytest.raises(tr.DataError, match="absolute_risk"):
        result.standardized_survival("x", [0], [1])
    for options in {}, {"cause": "z"}:
        with pytest.raises(tr.DataError, match="one of 'a', 'b', 'c'"):
            tr.CoxPH.from_formula(f"{RESPONSE}x", data, **options)
    with pytest.raises(tr.DataError, match="needs each event's cause"):
        tr.CoxPH.from_formula("Surv(time) ~ x", data, cause="a")
    for model in tr.CoxEM, tr.AdditiveHazards, tr.TransformationCox:
        with pytest.raises(tr.DataError, match="Use CoxPH with cause="):
            model.from_formula(f"{RESPONSE}x", data)
