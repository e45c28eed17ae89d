import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import truncreg as tr
from truncreg.models.parametric import goodness


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")  # the weights bend the family
@pytest.mark.parametrize("scale", [0.01, 100])
def test_a_subsample_of_intervals_keeps_the_sampling_weights(monkeypatch, scale):
    rng = np.random.default_rng(0)
    time = np.ceil(4 * rng.weibull(2, 6000))
    data = pd.DataFrame({"time": time, "b": rng.integers(2, size=6000)})
    data["w"] = scale * np.where(data.b, 1, 9) * np.where(time > 4, 4, 1)
    formula = "Surv(time, until=time + 1) ~ b"
    result = tr.ParametricAFT.from_formula(formula, data, weights="w").fit()

    def heights():
        lines = result.plot_fit(by="b").get_lines()
        return [np.interp([3, 4, 5, 6], *line.get_data()) for line in lines]

    whole = heights()
    monkeypatch.setattr(goodness, "_MOST_INTERVALS", 2000)
    assert_allclose(heights(), whole, atol=0.03)
