"""statsmodels' ways to call predict and cov_params."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

import truncreg as tr
from tests.samples import truncated

DATA = truncated(4, 150, "left")
MODELS = [tr.CoxPH, tr.CoxEM, tr.CoxIPW, tr.AdditiveHazards, tr.TransformationCox, tr.ParametricAFT]


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
@pytest.mark.parametrize("model", MODELS)
def test_predict(model):
    result = model.from_formula("Surv(time, left) ~ center(x) + C(b)", DATA).fit(cov_type="none")
    assert_series_equal(result.predict(exog=DATA, transform=True), result.predict(DATA))
    assert_allclose(result.predict(result.model.exog, transform=False), result.predict())
    with pytest.raises(TypeError, match="another name"):
        result.predict(DATA, exog=DATA)
    with pytest.raises(tr.DataError, match="2 columns"):
        result.predict(np.ones((2, 3)), transform=False)


def test_coded_rows_need_their_offset():
    result = tr.CoxPH.from_formula("Surv(time) ~ x + offset(o) + strata(g)", DATA).fit()
    assert_allclose(result.predict(result.model.exog, False, offset=DATA.o), result.predict())
    with pytest.raises(tr.DataError, match="offset="):
        result.predict(result.model.exog, False)


def test_cov_params():
    result = tr.CoxPH.from_formula("Surv(time) ~ x + b + o", DATA).fit()
    for column in (0, 2), ("x", "o"), np.array([0, 2]), range(0, 3, 2):
        assert_frame_equal(result.cov_params(column=column), result.cov_params().iloc[::2, ::2])
