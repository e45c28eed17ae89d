"""A large fit uses several cores if it may, and its numbers do not depend on that."""

import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_limits

import truncreg as tr
from truncreg.inference.parallel import one_thread
from truncreg.kernels import threads


@pytest.fixture
def four_cores():
    token = threads.CORES.set(4)
    yield
    threads.CORES.reset(token)


def threads_used(rows=10**6):
    def ident(_):
        time.sleep(0.05)  # or the caller could finish every piece before another thread starts
        return threading.get_ident()

    return set(threads.each(ident, range(4), rows))


def test_small_jobs_and_limits_keep_to_the_callers_thread(four_cores):
    own = {threading.get_ident()}
    together = threading.Barrier(4, timeout=60)
    assert sorted(threads.each(lambda _: together.wait(), range(4), 10**6)) == [0, 1, 2, 3]
    assert threads_used(rows=1000) == own
    with one_thread(n_jobs=1):
        assert threads_used() == own


def test_the_usual_thread_limit_holds():
    with threadpool_limits(1), one_thread():
        assert threads_used() == {threading.get_ident()}


def test_errors_and_numpy_settings_cross_threads(four_cores):
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        threads.each(lambda k: np.ones(1) / k, range(4), 10**6)


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
@pytest.mark.parametrize("name", ["CoxEM", "CoxIPW", "AdditiveHazards"])
def test_numbers_do_not_depend_on_the_threads(name, four_cores):
    if name == "AdditiveHazards":
        data, formula = tr.simulate.huang_qin(60_000, rng=0), "Surv(time, left) ~ z"
    else:
        data, formula = tr.simulate.rennert_xie(60_000, rng=0), "Surv(time, left, right) ~ z1 + z2"
    one, many = (getattr(tr, name).from_formula(formula, data).fit(n_jobs=k) for k in (1, 4))
    assert_array_equal(one.params, many.params)
    assert_array_equal(one.cov_params(), many.cov_params())
