"""What users of statsmodels expect."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.imputation.mice import MICE, MICEData

import truncreg as tr
from tests.samples import truncated

pytestmark = pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
DATA = truncated(4, 150, "left")[["time", "left", "x", "b"]]
FORMULA = "Surv(time, left=left) ~ x + b"
MODELS = [tr.CoxPH, tr.CoxEM, tr.CoxIPW, tr.AdditiveHazards, tr.TransformationCox]


@pytest.mark.parametrize("model", MODELS)
def test_start_params_and_disp(model, capsys):
    built = model.from_formula(FORMULA, DATA)
    cold = built.fit(cov_type="sandwich", disp=0)
    assert not capsys.readouterr().out
    warm = built.fit(cov_type="sandwich", start_params=cold.params[::-1], disp=1)
    assert "converged after" in capsys.readouterr().out
    assert_allclose(warm.params, cold.params, atol=1e-7)
    assert warm.mle_retvals["loglike_history"][0] > cold.mle_retvals["loglike_history"][0]
    for bad in [0.1], [0.1, np.nan]:
        with pytest.raises(tr.DataError, match="start_params needs one finite value"):
            built.fit(cov_type="none", start_params=bad)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("model", MODELS)
def test_multiple_imputation_pools_by_rubin_s_rules(model):
    np.random.seed(0)  # noqa: NPY002 (statsmodels draws from the global generator)
    gaps = MICEData(DATA.assign(x=DATA.x.where(DATA.index % 7 > 0)))
    mice = MICE(FORMULA, model, gaps, fit_kwds={"cov_type": "sandwich"})
    pooled = mice.fit(1, 3)
    params = np.array([fit.params for fit in mice.results_list])
    within = np.mean([fit.bse**2 for fit in mice.results_list], axis=0)
    assert_allclose(pooled.bse**2, within + 4 / 3 * params.var(axis=0, ddof=1))
    assert "x" in str(pooled.summary())


def test_the_summary_tests_the_whole_model():
    result = tr.CoxPH.from_formula(FORMULA, DATA).fit()
    statistic = result.params @ np.linalg.solve(result.cov_params(), result.params)
    assert result.model_test().statistic == pytest.approx(statistic)
    assert f"{statistic:.2f} on 2 df" in str(result.summary())
    assert "all terms" not in str(result.model.fit(cov_type="none").summary())


def test_reprs_say_what_was_fitted():
    result = tr.CoxPH.from_formula(FORMULA, DATA).fit()
    assert repr(result.model) == f"<CoxPH: {FORMULA}; 150 rows; left truncation>"
    assert repr(result) == f"<CoxPHResults: {FORMULA}; 150 rows; 150 events. See summary()>"
    result.remove_data()
    assert FORMULA in repr(result.model)


def test_the_source_of_every_public_class_is_found():
    classes = [x for name in tr.__all__ if inspect.isclass(x := getattr(tr, name))]
    assert all(f"class {cls.__name__}" in inspect.getsource(cls) for cls in classes)


class OwnModel(tr.CoxPH):
    pass


def test_a_subclass_fits_and_pickles():
    model = pickle.loads(pickle.dumps(OwnModel.from_formula(FORMULA, DATA)))
    assert type(model) is OwnModel and model.fit().converged


def test_what_does_not_apply_says_why():
    result = tr.CoxPH.from_formula(FORMULA, DATA).fit()
    with pytest.raises(ValueError, match="small-sample"):
        result.use_t = True
    with pytest.raises(NotImplementedError, match="start_params"):
        result.initialize(result.model, result.params)
    with pytest.raises(NotImplementedError, match="no coefficients"):
        tr.NPMLE.from_formula("Surv(time, left=left)", DATA).loglike([])


def test_a_huge_table_of_curves_is_refused():
    result = tr.CoxPH.from_formula(FORMULA, DATA).fit()
    rows = pd.DataFrame({"x": np.zeros(30_000), "b": 1})
    with pytest.raises(tr.DataError, match=r"7 GB.*times="):
        result.predict_survival(rows, np.linspace(0, 1, 30_000))
