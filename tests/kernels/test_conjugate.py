"""The window system against its dense matrix, with and without the preconditioner."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import truncreg as tr
from truncreg.kernels import conjugate
from truncreg.kernels.ranges import Ranges


def narrow_windows(n_times, width):
    """Return a system that is nearly singular in its smooth directions, and its dense matrix."""
    rng = np.random.default_rng(0)
    start = rng.integers(-width, n_times, 3 * n_times)
    start, stop = np.clip(start, 0, n_times), np.clip(start + width, 0, n_times)
    inside = 1.0 * ((start[:, None] <= np.arange(n_times)) & (np.arange(n_times) < stop[:, None]))
    curvature = rng.uniform(0.5, 1.5, len(start)) / np.maximum(stop - start, 1)
    scale = np.sqrt(0.999 / (inside.T @ (curvature * (stop - start))))
    lost = (inside * scale).T @ (curvature[:, None] * inside * scale)
    return conjugate.WindowSystem(Ranges(start, stop, n_times), scale, curvature), lost


@pytest.mark.parametrize("large", [0, 10**9], ids=["preconditioned", "plain"])
@pytest.mark.parametrize("p", [0, 2])
def test_solves_the_dense_system(large, p, monkeypatch):
    monkeypatch.setattr(conjugate, "_LARGE", large)
    system, lost = narrow_windows(1100, 300)
    rng = np.random.default_rng(1)
    cross, factor = rng.normal(size=(p, 1100)) / 500, np.triu(rng.uniform(0.5, 1, (p, p)))
    basis = np.vstack([-factor.T @ cross, np.eye(1100)])
    rhs = rng.normal(size=p + 1100)
    solution, _, status = system.attempt(rhs, 1e-12, cross, factor)
    assert status == conjugate.SOLVED
    assert_allclose((np.eye(len(rhs)) - basis @ lost @ basis.T) @ solution, rhs, atol=1e-9)


def test_block_matrix_is_the_dense_one_on_blocks():
    system, lost = narrow_windows(1100, 300)
    lengths, overlaps = system._coarse
    blocks = (np.arange(1100) // 256 == np.arange(5)[:, None]) * system.scale
    assert_allclose(lengths, np.linalg.norm(blocks, axis=1))
    blocks /= lengths[:, None]
    assert_allclose(overlaps, blocks @ lost @ blocks.T, atol=1e-12)


def test_indefinite_system_says_so():
    system, _ = narrow_windows(300, 40)
    system.curvature = 3 * system.curvature
    rhs = 1 / system.scale
    direction, _, status = system.attempt(rhs, 1e-10)
    assert status == conjugate.INDEFINITE
    assert direction @ rhs > 0


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
def test_the_flat_direction_of_a_large_npmle_is_not_stretched(monkeypatch):
    rng = np.random.default_rng(44)
    time, right = 2 * rng.beta(2, 3, 40_000), rng.uniform(0, 3, 40_000)
    model = tr.NPMLE(tr.Surv(time[time <= right], right=right[time <= right]))
    found = model.fit().share_observed_frame()
    monkeypatch.setattr(conjugate, "_LARGE", 10**9)
    assert_allclose(found, model.fit().share_observed_frame(), rtol=1e-8)
