import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import connected_components

from truncreg.kernels.connectivity import block_keys
from truncreg.kernels.ranges import Ranges


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(1, 3000), st.sampled_from([1, 25, 300]))
def test_sums_are_exact_over_any_span_of_magnitudes(seed, size, span):
    rng = np.random.default_rng(seed)
    start = rng.integers(size + 1, size=80)
    stop = np.minimum(start + rng.integers(rng.choice([3, 40, size + 1], 80)), size)
    covers = (start[:, None] <= np.arange(size)) & (np.arange(size) < stop[:, None])
    values, weights = np.exp(rng.uniform(-span, span, size)), np.exp(rng.uniform(-span, span, 80))
    ranges, columns = Ranges(start, stop, size), rng.uniform(size=(2, 80))
    assert_allclose(ranges.window_sum(values), covers @ values, rtol=1e-13)
    assert_allclose(ranges.risk_sum(weights), weights @ covers, rtol=1e-13)
    assert_allclose(ranges.risk_sums(weights, columns), (weights * columns) @ covers, rtol=1e-13)


@settings(max_examples=300)
@given(st.integers(0, 10**6), st.integers(1, 30), st.floats(0.15, 0.9))
def test_blocks_are_the_strong_components(seed, size, narrow):
    rng = np.random.default_rng(seed)
    time_index = np.append(np.arange(size), rng.integers(size, size=3))
    start = np.maximum(time_index + 1 - rng.geometric(narrow, len(time_index)), 0)
    end = np.minimum(time_index + rng.geometric(narrow, len(time_index)), size)
    arrows = (start[:, None] <= time_index) & (time_index < end[:, None])
    expected = connected_components(arrows, connection="strong")[1]
    keys = block_keys(time_index, start, end, size)[time_index]
    assert_array_equal(keys[:, None] == keys, expected[:, None] == expected)
