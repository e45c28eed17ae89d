import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import truncreg as tr


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
@pytest.mark.parametrize("closed", ["both", "right"])
def test_kendalls_criterion_takes_a_count_as_repeated_rows(closed):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=60), "left": rng.uniform(0, 2, 60)})
    data["time"] = data.left + rng.exponential(2, 60)
    data["count"] = rng.integers(1, 6, 60)
    formula = f"Surv(time, left, closed={closed!r}) ~ x"

    def fit(rows, **options):
        model = tr.TransformationCox.from_formula(formula, rows, estimator="kendall", **options)
        return model.fit(cov_type="none")

    counted = fit(data, freq_weights="count")
    written = fit(data.loc[data.index.repeat(data["count"])])
    assert_allclose(counted.a, written.a, rtol=1e-9)
    curves = [result.plot_objective().lines[0].get_xydata() for result in (counted, written)]
    assert_allclose(*curves, atol=1e-9)
