import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import truncreg as tr


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")  # the weights bend the family
@pytest.mark.parametrize("scale", [0.01, 100])
def test_the_curve_of_intervals_keeps_the_sampling_weights(scale):
    rng = np.random.default_rng(0)
    time = np.ceil(4 * rng.weibull(2, 6000))
    data = pd.DataFrame({"time": time, "b": rng.integers(2, size=6000)})
    data["w"] = scale * np.where(data.b, 1, 9) * np.where(time > 4, 4, 1)
    formula = "Surv(time, until=time + 1) ~ b"
    result = tr.ParametricAFT.from_formula(formula, data, weights="w").fit()
    drawn = result.plot_fit(by="b").get_lines()[::2]
    for line, (_, rows) in zip(drawn, data.groupby("b"), strict=True):
        wanted = [np.average(rows.time >= time, weights=rows.w) for time in (3, 4, 5, 6)]
        assert_allclose(np.interp([3, 4, 5, 6], *line.get_data()), wanted, atol=1e-6)
