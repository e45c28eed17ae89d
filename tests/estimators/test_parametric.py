"""Each family's probabilities against scipy.stats, and their derivatives by finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from tests import dense_parametric as dense
from truncreg.estimators.parametric.families import FAMILIES
from truncreg.estimators.parametric.intervals import Intervals

KEYS = [key for key in dense.TRUTH if key[1] != "exponential"]
each_family = pytest.mark.parametrize("key", KEYS, ids="-".join)


def jets(key, a, b, m, s, width=0.0):
    a, b = np.array(a, float), np.array(b, float)
    with np.errstate(all="ignore"):
        intervals = Intervals(FAMILIES[key[0]][key[1]])
        m, s = np.full(len(a), m), np.full(len(a), s)
        return np.array(intervals.log_probability(a, b, m, s, width))


def assert_derivatives(key, a, b, m, s, width=0.0):
    def slope(in_m, in_s):
        at = [jets(key, a, b, m + k * in_m, s + k * in_s, width) for k in (-2, -1, 1, 2)]
        return (8 * (at[2] - at[1]) - (at[3] - at[0])) / (12 * (in_m + in_s))

    exact, by_m, by_s = jets(key, a, b, m, s, width), slope(1e-4, 0), slope(0, 1e-4)
    assert np.isfinite(exact).all()
    numeric = [by_m[0], by_s[0], by_m[1], by_s[1], by_s[2]]
    assert_allclose(exact[1:], numeric, rtol=1e-6, atol=1e-6)
    assert_allclose(exact[4], by_m[2], rtol=1e-6, atol=1e-6)


@each_family
@pytest.mark.parametrize("mass", [0.2, 1e-12, 1e-100])
def test_both_tails(key, mass):
    law = dense.distribution(*key, *dense.TRUTH[key])
    early, late = law.ppf([mass, 2 * mass]), law.isf([2 * mass, mass])
    a = [0, early[0], late[0], late[1], early[0], late[1], early[0], 0]
    b = [early[0], early[1], late[1], np.inf, early[0], late[1], late[1], late[1]]
    wanted = [*np.log([mass] * 4), *law.logpdf([early[0], late[1]]), *np.log1p([-2 * mass, -mass])]
    assert_allclose(jets(key, a, b, *dense.TRUTH[key])[0], wanted, rtol=1e-9, atol=1e-13)
    assert_derivatives(key, a, b, *dense.TRUTH[key])


@each_family
def test_tails_too_thin_for_a_float(key):
    late = {"gompertz": 45.0, "lognormal": 1e12, "loglogistic": 1e130}.get(key[1], 3000.0)
    a, b, (m, s) = [late, late, 0, 1e-250], [np.inf, 1.001 * late, 1e-250, 2e-250], dense.TRUTH[key]
    assert (jets(key, a, b, m, s)[0] < -570).all()
    assert_derivatives(key, a, b, m, s)


@each_family
@pytest.mark.parametrize("width", [1e-11, 1e-8, 4.9e-5, 5.1e-5])
def test_a_sliver_in_the_middle(key, width):
    law, b = dense.distribution(*key, *dense.TRUTH[key]), 5 + width
    wanted = law.logpdf(5 + width / 2) + np.log(b - 5)
    assert_allclose(jets(key, [5], [b], *dense.TRUTH[key])[0], wanted, rtol=0, atol=1e-9)
    assert_derivatives(key, [5], [b], *dense.TRUTH[key])


@each_family
@pytest.mark.parametrize("shift", [0.0, -1.2, 1.2])
def test_a_rounded_origin_gives_a_triangle(key, shift):
    m, s = dense.TRUTH[key]
    s += shift / 10 if key[1] == "gompertz" else shift
    law, days = dense.distribution(*key, m, s), np.array([0, 1, 2, 3, 12])
    days = days[law.sf(days) > 1e-100]

    def triangle(day):
        def weighted(t):
            return law.pdf(t) * (1 - abs(t - day))

        cells = [low for low in (day - 1, day) if low >= 0]
        return sum(integrate.quad(weighted, c, c + 1, epsabs=0, epsrel=1e-10)[0] for c in cells)

    got = jets(key, days, days + 1, m, s, width=1.0)[0]
    assert_allclose(got, np.log([triangle(day) for day in days]), rtol=1e-8, atol=1e-8)
    assert_derivatives(key, [*days, 0, 1, 20], [*(days + 1), 9, np.inf, 25], m, s, width=1.0)


@pytest.mark.parametrize("slope", [-0.3, -0.02, -1e-9, 0.0, 1e-9, 0.0199, 0.0201])
def test_a_gompertz_slope_of_either_sign(slope):
    key, family = ("PH", "gompertz"), FAMILIES["PH"]["gompertz"]
    hazard = integrate.quad(lambda t: np.exp(slope * t - 1), 0, 5)[0]
    assert_allclose(jets(key, [5], [np.inf], -1, slope)[0], -hazard, rtol=1e-13)
    assert_derivatives(key, [5, 0, 2, 5], [np.inf, 5, 5, 5], -1, slope)
    with np.errstate(all="ignore"):
        assert_allclose(family.time_at(np.array([hazard]), np.array(-1), np.array(slope)), 5)


@pytest.mark.parametrize("shape", [0.02, 1.0, 3.0, 400.0])
def test_the_gamma_at_whole_and_extreme_shapes(shape):
    key, s = ("AFT", "gamma"), np.log(shape)
    law = dense.distribution(*key, 0, s)
    t = np.append(law.ppf([0.01, 0.5, 0.999]), (shape + 1) / shape * np.array([0.9999, 1.0001]))
    assert_allclose(jets(key, t, t + np.inf, 0, s)[0], law.logsf(t), rtol=1e-9)
    assert_derivatives(key, t, t + np.inf, 0, s)
