import os
from dataclasses import replace

import numpy as np
import pytest

import truncreg as tr
from tests.sweep import relations
from tests.sweep.answers import Refusal, answer, difference
from tests.sweep.cases import Case, observed
from tests.sweep.choices import MODELS, Draw, draw
from tests.sweep.recipes import RECIPES, recipes_for
from tests.sweep.relations import Fitted, differences

DRAWS = int(os.environ.get("SWEEP_DRAWS", 32))


def case_of(drawn):
    return Case(drawn, observed(drawn))


@pytest.mark.parametrize("seed", range(DRAWS))
def test_draw(seed):
    case = case_of(draw(seed))
    print(case.draw, case.formula(), sep="\n")  # pytest shows these on a failure
    print(f"Rerun: SWEEP_DRAWS={seed + 1} pytest 'tests/sweep/test_sweep.py::test_draw[{seed}]'")
    model = answer(case.model)
    assert not isinstance(model, Refusal), f"A valid draw was refused: {model.message}"
    found = list(differences(Fitted(case)))
    assert not found, "\n".join(found)


# The sweep's own checks: a refusal passes every relation, and so would a blind comparison.


def test_every_model_is_drawn():
    models = {name.removesuffix("Results") for name in tr.__all__ if name.endswith("Results")}
    assert set(MODELS) == models


def test_every_recipe_gets_an_answer_in_some_draw():
    waiting = set(RECIPES) - {"initialize"}  # it only refuses
    for seed in range(200):
        fitted = Fitted(case_of(draw(seed)))
        asked = waiting & set(fitted.recipes)
        waiting -= {key for key in asked if not isinstance(fitted[key], Refusal)}
        if not waiting:
            break
    assert not waiting


@pytest.fixture
def plain():
    choices = {"rows": 60, "bounds": "left", "closed": "both", "terms": "x + b"}
    return case_of(Draw(seed=0, model="CoxPH", freq_weights="count", **choices))


def test_a_method_without_a_recipe_fails(plain):
    result = Fitted(plain).result
    result.novelty = 1
    with pytest.raises(AssertionError, match="novelty"):
        recipes_for(result)


def test_an_error_from_another_library_is_no_refusal(plain):
    assert isinstance(answer(Fitted(plain).result.conf_int, 2), Refusal)
    with pytest.raises(np.linalg.LinAlgError):
        answer(np.linalg.inv, np.zeros((2, 2)))
    with pytest.raises(RuntimeWarning):
        answer(np.log, 0)


@pytest.mark.parametrize(
    ("relation", "fault"),
    [
        (relations.row_order, lambda data: data.iloc[1:]),
        (relations.repeated_rows, lambda data: data.assign(count=1)),
        (relations.change_of_units, lambda data: data.assign(time=data.time + 0.1)),
    ],
)
def test_a_planted_fault_in_reading_is_found(plain, monkeypatch, relation, fault):
    sound = Case.model
    monkeypatch.setattr(Case, "model", lambda c, **t: sound(replace(c, data=fault(c.data)), **t))
    assert any(difference(a, b) for key, a, b in relation(Fitted(plain)) if key == "bse")


@pytest.mark.parametrize("relation", [relations.saved, relations.saved_without_data])
def test_a_planted_fault_in_saving_is_found(plain, relation):
    fitted = Fitted(plain)
    fitted.result.nobs += 1
    assert any(difference(a, b) for key, a, b in relation(fitted) if key == "nobs")
