import itertools
import re

import numpy as np
import pandas as pd
import pytest

import truncreg as tr

MODELS = ["CoxPH", "CoxEM", "CoxIPW", "FineGray", "NPMLE", "ParametricPH", "ParametricAFT"]
OF_ONE_CAUSE = ["CoxPH", "CoxIPW", "FineGray"]
FIELDS = ["right=right", "event=event", "until=until", "cause=cause"]
RESPONSES = [", ".join(some) for k in range(5) for some in itertools.combinations(FIELDS, k)]

pytestmark = pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")


def everything():
    rng = np.random.default_rng(0)
    time = 1 + rng.exponential(size=80)
    data = pd.DataFrame({"time": time, "until": time + 0.5, "right": time + rng.uniform(1, 5, 80)})
    data[["event", "cause", "g"]] = rng.integers(2, size=(80, 3))
    return data.assign(left=rng.random(80), switch=rng.uniform(0, 3, 80), cause=data.cause + 1)


def refusal(name, formula):
    options = {"cause": 1} if "cause=" in formula and name in OF_ONE_CAUSE else {}
    try:
        getattr(tr, name).from_formula(formula, everything(), **options)
    except tr.DataError as error:
        return str(error)
    return ""


@pytest.mark.parametrize("terms", ["g", "g + after(switch)"])
@pytest.mark.parametrize("fields", RESPONSES)
def test_a_model_that_is_named_as_the_remedy_takes_the_data(fields, terms):
    formula = f"Surv(time, left, {fields}) ~ {terms}"
    refusals = {name: refusal(name, formula) for name in [*MODELS, "AdditiveHazards"]}
    for text in refusals.values():
        remedies = " ".join(re.findall(r"Use [^.]*", text))
        assert not [name for name in MODELS if name in remedies and refusals[name]], text
        assert "No model takes" not in text or all(refusals.values())


@pytest.mark.parametrize("method", ["em", "newton"])
def test_the_level_whose_window_holds_one_time_is_named(method):
    rng = np.random.default_rng(0)
    cells = [(year, lag, 4 - year) for year in range(5) for lag in range(5 - year)]
    data = pd.DataFrame(cells, columns=["year", "lag", "right"])
    data["n"] = rng.poisson(600 * 0.4**data.lag)
    model = tr.CoxEM.from_formula("Surv(lag, right=right) ~ C(year)", data, freq_weights="n")
    with pytest.raises(tr.DataError, match=r"about 'C\(year\)\[T.4\]':.*only one event time"):
        model.fit(method=method)
    assert "no estimate" in tr.diagnose(model.formula, data, freq_weights="n").reason
