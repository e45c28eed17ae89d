"""Under NumPy 1.26 on Windows the default integer has 32 bits. These tests imitate that."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from truncreg.estimators import sample as sample_module
from truncreg.estimators.kendall.censoring import Censoring
from truncreg.estimators.sample import Sample
from truncreg.kernels.connectivity import block_keys

SIZE = 70_000


class NarrowFlags(np.ndarray):
    def cumsum(self, axis=None, dtype=None, out=None):
        return np.asarray(self).cumsum(axis, dtype or np.int32, out)


@pytest.fixture(autouse=True)
def narrow_default(monkeypatch):
    arange, distinct = np.arange, sample_module.distinct

    def narrow_arange(*args, **named):
        values = arange(*args, **named)
        if "dtype" in named or values.dtype.kind != "i":
            return values
        return values.astype(np.int32)

    sort(np.array([1.0, 2.0]))  # numba must meet the real arange first
    monkeypatch.setattr(np, "arange", narrow_arange)
    monkeypatch.setattr(sample_module, "distinct", lambda *a: distinct(*a).view(NarrowFlags))


def sort(time, stratum=None, event=True):
    zeros = np.zeros(len(time))
    if stratum is None:
        stratum = zeros.astype(np.int32)
    event = np.full(len(time), event)
    exog = np.empty((0, len(time)))
    return Sample.sort(time, zeros - 1, zeros + np.inf, event, exog, zeros + 1, stratum, zeros)


def test_many_tied_rows_are_sorted():
    time = np.random.default_rng(0).permutation(SIZE) // 2 + 1.0
    assert_array_equal(sort(time).rows, np.argsort(time, kind="stable"))


def test_many_strata_keep_their_own_event_times():
    stratum = np.arange(SIZE)
    sample = sort(stratum + 1.0, stratum)
    assert_array_equal(sample.time_stratum, stratum)


def test_many_strata_keep_their_own_censoring_curves():
    stratum = np.arange(SIZE)
    curve = Censoring(sort(stratum + 1.0, stratum, event=False))
    assert_array_equal(curve.edges, np.arange(SIZE + 1))


def test_the_keys_of_many_blocks_rise():
    time_index = np.arange(SIZE, dtype=np.intp)
    assert (
        np.diff(block_keys(time_index, time_index, time_index + 1, SIZE).astype(float)) > 0
    ).all()
