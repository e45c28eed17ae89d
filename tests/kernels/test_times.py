import numpy as np
import pytest
from numpy.testing import assert_array_equal

from truncreg.kernels.times import search


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("size", [0, 1, 2, 7, 64, 1000])
def test_the_search_for_many_values_is_numpys(size, side):
    rng = np.random.default_rng(size)
    edges, whole = np.sort(rng.integers(300, size=size)), rng.integers(-5, 305, size=2500)
    real = np.append(whole / 2, [np.inf, -np.inf, np.nan])
    for steps, values in (edges, whole), (edges / 2, real), (np.append(edges, np.inf), real[::-1]):
        assert_array_equal(search(steps, values, side), steps.searchsorted(values, side))
