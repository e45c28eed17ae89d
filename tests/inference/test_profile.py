"""The search for profile limits, on a likelihood that belongs to no model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from truncreg import TruncationWarning
from truncreg.estimators.profiled import HeldMaximum
from truncreg.inference.profile import profile_margins


class Curve:
    """A log-likelihood in one parameter, with its maximum of 0 at 0."""

    params = np.zeros(1)
    loglik = 0.0
    information = np.eye(1)

    def __init__(self, function, found=True):
        self.function = function
        self.found = found

    def held_maximum(self, combination, start):
        return HeldMaximum(start, self.function(start[0]), self.found)


def test_limits_are_where_the_deviance_is_z_squared():
    def poisson(x):
        return x - np.expm1(x)

    margins = profile_margins(Curve(poisson), np.ones(1), 2.0, "x")
    assert margins[0] < 0 < margins[1]
    assert_allclose(-2 * poisson(margins), 4.0, rtol=1e-6)


def test_a_limit_that_is_never_reached_is_infinite():
    likelihood = Curve(lambda x: -(min(x, 1.0) ** 2) / 2)
    assert_allclose(profile_margins(likelihood, np.ones(1), 2.0, "x"), [-2.0, np.inf])


def test_a_limit_needs_a_maximum():
    likelihood = Curve(lambda x: -(x**2) / 2, found=False)
    with pytest.warns(TruncationWarning, match="One limit of 'x' is NaN"):
        assert np.isnan(profile_margins(likelihood, np.ones(1), 1.9, "x")).all()
