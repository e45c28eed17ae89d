import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from truncreg.kernels.peaks import running_peaks


@given(st.integers(0, 10**6))
def test_against_the_running_maximum(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.integers(3, size=60).cumsum() / 4, rng.normal(size=60).cumsum()
    slopes, lasts = rng.normal(size=9), rng.integers(60, size=20)
    expected = np.maximum.accumulate(y[:, None] + x[:, None] * slopes)[lasts]
    assert_allclose(running_peaks(x, y, slopes, lasts), expected)
