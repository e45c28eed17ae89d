import io

import numpy as np
import pytest

import truncreg as tr
from tests.checks.test_codes import codes_in_the_source
from truncreg.checks.one_cause import FOLLOW_FROM, by_cause
from truncreg.errors import Caution, held_warnings

COHORT = tr.simulate.huang_qin(150, rng=1)
REGRESSIONS = [tr.CoxPH, tr.CoxEM, tr.CoxIPW, tr.AdditiveHazards, tr.ParametricPH, tr.ParametricAFT]


def forbidden(*arguments):
    raise AssertionError("A check ran.")


@pytest.mark.parametrize("model", [*REGRESSIONS, tr.TransformationCox, tr.NPMLE])
def test_no_check_runs_and_the_estimate_is_the_same(model, monkeypatch):
    terms = "1" if model is tr.NPMLE else "z"
    built = model.from_formula(f"Surv(time, left) ~ {terms}", COHORT)
    with held_warnings():
        checked = built.fit(cov_type="sandwich")
    monkeypatch.setattr(model, "_checks", forbidden)
    skipped = built.fit(cov_type="sandwich", checks=False)
    assert skipped.summary_frame().equals(checked.summary_frame())
    file = io.BytesIO()
    skipped.save(file)
    file.seek(0)
    assert "skipped" in str(type(skipped).load(file).summary())
    assert "skipped" not in str(checked.summary())


def test_notices_are_still_given():
    data = COHORT.assign(left=COHORT.left.mask(COHORT.index == 3))
    with held_warnings() as said:
        result = tr.CoxPH.from_formula("Surv(time, left) ~ z", data).fit(maxiter=1, checks=False)
    assert result._record.caution_codes == ["missing-response", "not-converged"]
    assert len(said) == 2
    with pytest.warns(tr.TruncationWarning, match="reduces to the conditional"):
        tr.AdditiveHazards.from_formula("Surv(time) ~ z", COHORT).fit(checks=False)
    known = tr.CoxIPW.from_formula("Surv(time, left) ~ z", COHORT, selection=np.full(150, 0.5))
    with pytest.warns(tr.TruncationWarning, match="bounds go unused"):
        known.fit(checks=False)


def test_the_independence_test_waits_until_it_is_asked_for():
    model = tr.AdditiveHazards.from_formula("Surv(time, left) ~ z", COHORT)
    result = model.fit(checks=False)
    assert result._record.independence is None
    assert result.independence_test().pvalue == model.fit().independence_test().pvalue


def test_resamples_and_sensitivity_refits_run_no_check(monkeypatch):
    model = tr.CoxIPW.from_formula("Surv(time, right=right) ~ age", tr.datasets.load_aids())
    monkeypatch.setattr(tr.CoxIPW, "_checks", lambda *arguments: [])
    result = model.fit(cov_type="bootstrap", n_boot=3, rng=1)
    monkeypatch.setattr(tr.CoxIPW, "_checks", forbidden)
    assert len(result.sensitivity([0, 0.1]).summary_frame()) == 2


def test_checks_is_true_or_false():
    with pytest.raises(ValueError, match="checks must be True or False"):
        tr.CoxPH.from_formula("Surv(time, left) ~ z", COHORT).fit(checks="no")


def test_one_cause_gives_one_warning():
    data = COHORT.assign(site=np.arange(150) % 5)
    model = tr.CoxPH.from_formula("Surv(time, left) ~ z + cluster(site)", data)
    with held_warnings() as said:
        result = model.fit(cov_type="bootstrap", n_boot=10, rng=1)
    assert said == result.cautions
    assert result._record.caution_codes == ["few-clusters"]
    assert "bootstrap has fewer" in said[0]


def test_an_effect_is_said_once_and_other_warnings_stay_apart():
    codes = ["selection-weights", "sampling-weights", "coarse-ties", "positivity"]
    joined = by_cause([Caution(code, f"{code}.") for code in codes])
    assert [caution.code for caution in joined] == codes[1:]
    assert ["selection-weights" in caution.text for caution in joined] == [True, False, False]


def test_the_causes_and_effects_are_codes_that_exist():
    assert set(FOLLOW_FROM).union(*FOLLOW_FROM.values()) <= set(codes_in_the_source())
