import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import truncreg as tr

LEFT = "Surv(time, left) ~ "
DOUBLE = "Surv(time, left, right) ~ "

pytestmark = pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")


def cohort(n=300):
    """Return doubly truncated rows in order of time, whose hazard rises with x."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=4 * n), "g": rng.integers(2, size=4 * n)})
    data["time"] = 5 * rng.weibull(2, 4 * n) * np.exp(-0.15 * data.x)
    data["left"] = rng.uniform(-8, 10, 4 * n)
    data["right"] = data.left + rng.uniform(8, 12, 4 * n)
    data["switch"] = rng.uniform(0, 8, 4 * n)
    seen = data.query("left <= time <= right").head(n)
    return seen.sort_values("time", ignore_index=True)


def with_far(data, values):
    return data.assign(x=pd.Series(values).combine_first(data.x))


@pytest.mark.parametrize("far", [2e3, 1e5, 1e12])
@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (tr.CoxPH, LEFT + "x + g", {}),
        (tr.CoxPH, LEFT + "x + g", {"ties": "grouped"}),
        (tr.CoxPH, LEFT + "x + strata(g)", {}),
        (tr.CoxPH, LEFT + "x + after(switch)", {}),
        (tr.CoxEM, DOUBLE + "x + g", {}),
        (tr.CoxIPW, LEFT + "x + g", {}),
    ],
)
def test_the_first_to_die_with_a_far_value_adds_nothing(model, formula, options, far):
    data = cohort()
    wanted = model.from_formula(formula, data.drop(0), **options).fit()
    found = model.from_formula(formula, with_far(data, {0: far}), **options).fit()
    assert found.converged
    assert_allclose(found.params, wanted.params, rtol=1e-6)
    assert_allclose(found.bse, wanted.bse, rtol=1e-6)


def test_tests_and_curves_of_a_loaded_result_are_those_of_the_other_rows():
    data = cohort()
    wanted = tr.CoxPH.from_formula(LEFT + "x", data.drop([0, 1, 299])).fit()
    stream = io.BytesIO()
    far = with_far(data, {0: 99999.0, 1: 9999.0, 299: -9999.0})
    tr.CoxPH.from_formula(LEFT + "x", far).fit().save(stream)
    stream.seek(0)
    found = type(wanted).load(stream)
    curves = [fit.get_prediction({"x": [1.0]}, [3, 5]).summary_frame() for fit in (found, wanted)]
    assert_allclose(*curves, rtol=1e-3)
    assert_allclose(found.proportional_hazards_test(), wanted.proportional_hazards_test(), rtol=0.1)


@pytest.mark.parametrize(
    "fit",
    [
        lambda data: tr.CoxEM.from_formula(DOUBLE + "x", data).fit(
            method="published", cov_type="none"
        ),
        lambda data: tr.CoxIPW.from_formula(DOUBLE + "x", data, tail_mass=0.05).fit(),
        lambda data: tr.TransformationCox.from_formula(LEFT + "x", data).fit(cov_type="none"),
    ],
)
def test_a_value_that_overflows_gives_the_fit_of_one_that_does_not(fit):
    near, far = (fit(with_far(cohort(), {0: value})) for value in (150.0, 1e6))
    assert far.converged
    assert_allclose(far.params, near.params, rtol=1e-4)


@pytest.mark.parametrize("model", [tr.CoxEM, tr.ParametricPH])
def test_a_low_peak_beside_zero_is_passed_over(model):
    data = cohort()
    row = data.query("right < 6").index[-1]
    near, far = (
        model.from_formula(DOUBLE + "x", with_far(data, {row: value})).fit()
        for value in (-120.0, -1e7)
    )
    assert far.params["x"] > 0.2
    assert_allclose(far.params, near.params, rtol=1e-5)


def test_separation_beside_a_far_value_names_the_separating_column():
    data = with_far(cohort(), {0: 99999.0}).eval("early = time < 3")
    with pytest.warns(ConvergenceWarning, match=r"coefficient of 'early[^ ]*' runs"):
        assert not tr.CoxPH.from_formula(LEFT + "x + early", data).fit().converged


def test_a_far_value_that_sways_an_overflowing_maximum_is_named():
    data = with_far(cohort(), {1: 1e4}).assign(n=1000)
    data.loc[[0, 1], "n"] = 1
    with pytest.raises(tr.DataError, match=r"'x' lies so far .* \(index 1\)"):
        tr.CoxPH.from_formula(LEFT + "x", data, freq_weights="n").fit()
