import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from truncreg.kernels import pair_grid, pairs


def dense_sums(predictor, entry, columns):
    d = entry[:, None] - entry
    x = (predictor[:, None] - predictor) * d
    slope, bend = d * special.expit(x), d**2 * special.expit(x) * special.expit(-x)
    return np.column_stack([np.logaddexp(0, x) @ columns[0], slope @ columns.T, bend @ columns.T])


def rows(n, spread=1.0):
    rng = np.random.default_rng(0)
    columns = np.vstack([rng.integers(1, 4, n), rng.normal(size=(2, n))])
    return spread * rng.random(n), rng.exponential(size=n), columns


def assert_close(sums, expected, tolerance):
    size = np.abs(expected).max(axis=0)
    assert_allclose(sums / size, expected / size, rtol=0, atol=tolerance)


@pytest.mark.parametrize("spread", [0.0, 1.0, 100.0])
def test_exact_tiles_in_several_calls(spread, monkeypatch):
    monkeypatch.setattr(pairs, "_PAIRS_PER_CALL", 100_000)
    predictor, entry, columns = rows(700, spread)
    sums = pairs.exact_sums(predictor, entry, predictor, entry, columns)
    assert_close(sums, dense_sums(predictor, entry, columns), 1e-13)


def test_a_grid_that_is_too_coarse_is_noticed_and_refined(monkeypatch):
    predictor, entry, columns = rows(2500, 2.0)
    expected = dense_sums(predictor, entry, columns)
    assert pair_grid._checked(np.array([predictor, entry]), columns, 12) is None
    monkeypatch.setattr(pair_grid, "_STEP", 2.0)
    assert_close(pair_grid.pair_sums(predictor, entry, columns), expected, 1e-8)


def test_equal_rows_are_merged(monkeypatch):
    predictor, entry, columns = rows(1500)
    predictor, entry, sizes = 50 * predictor.round(), entry.round(), []
    monkeypatch.setattr(
        pair_grid, "exact_sums", lambda *a: sizes.append(len(a[0])) or pairs.exact_sums(*a)
    )
    assert_close(
        pair_grid.pair_sums(predictor, entry, columns), dense_sums(predictor, entry, columns), 1e-13
    )
    assert max(sizes) < 30
