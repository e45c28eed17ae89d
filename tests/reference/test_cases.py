import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import truncreg as tr
from tests import reference

CASES = json.loads((reference.HERE / "cases.json").read_text())


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_case(case):
    entry, data = getattr(tr, case["model"]), reference.load(case["data"])
    for name, expression in case.get("columns", {}).items():
        data[name] = eval(expression, {"np": np}, dict(data.items()))
    if hasattr(entry, "from_formula"):
        result = entry.from_formula(case["formula"], data, **case["options"]).fit(**case["fit"])
    else:
        result = entry(case["formula"], data, **case["options"])
    expect = dict(case["expect"])
    times = expect.pop("times", None)
    if limits := expect.pop("first_profile", None):
        found = result.conf_int(method="profile").iloc[0]
        assert_allclose(found, limits, rtol=0, atol=case["tolerance"])
    for name, wanted in expect.items():
        got = result.cdf(times) if name == "cdf" else getattr(result, name)
        assert_allclose(np.ravel(got), np.ravel(wanted), rtol=0, atol=case["tolerance"])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("name", reference.R_MODELS)
@pytest.mark.parametrize("model", [tr.CoxPH, tr.CoxEM])
def test_against_r_survival(model, name, ties):
    expected, data = reference.from_r(name, ties), reference.channing()
    formula = f"{reference.R_RESPONSE} ~ {reference.R_MODELS[name]}"
    result = model.from_formula(formula, data, ties=ties).fit()
    clustered = model.from_formula(f"{formula} + cluster(family)", data, ties=ties).fit()
    assert_allclose(result.params, expected["params"], atol=1e-8)
    assert_allclose(result.bse, expected["bse"], atol=1e-8)
    assert_allclose(clustered.bse, expected["cluster_bse"], atol=1e-8)
    curve = result.predict_survival(reference.R_NEW, reference.R_TIMES)
    assert_allclose(curve[0], expected["survival"], atol=1e-8)
    constant = data.event.sum() if model is tr.CoxEM else 0
    assert_allclose(result.llf + constant, expected["llf"], atol=1e-7)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("name", reference.R_MODELS)
@pytest.mark.parametrize("model", [tr.CoxPH, tr.CoxEM])
def test_curves_and_checks_against_r_survival(model, name, ties):
    expected, formula = (
        reference.from_r(name, ties),
        f"{reference.R_RESPONSE} ~ {reference.R_MODELS[name]}",
    )
    result = model.from_formula(formula, reference.channing(), ties=ties).fit()
    prediction = result.get_prediction(reference.R_NEW, reference.R_TIMES)
    assert_allclose(prediction.summary_frame().se, expected["se"], atol=1e-8)
    assert_allclose(
        prediction.restricted_mean(1100).restricted_mean, expected["restricted_mean"], atol=1e-6
    )
    for kind in ("martingale", "score", "dfbeta", "schoenfeld"):
        assert_allclose(
            np.ravel(getattr(result, f"resid_{kind}")[:25], "F"), expected[kind], atol=1e-7
        )
    for transform in ("km", "rank", "identity", "log"):
        table = result.proportional_hazards_test(transform)
        assert_allclose(table.statistic, expected[transform], atol=1e-6)
    assert table.df.to_dict() == {"sex": 1, "x": 1, "GLOBAL": 2}
