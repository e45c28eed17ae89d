"""The smaller tail of a gamma distribution, with two derivatives in its shape k.

The tail is R x^k exp(-x) / Gamma(k). Below x = k + 1 it is the lower one, and R is the series
sum_n x^n / {k (k + 1) ... (k + n)}. Above, 1 / R is Legendre's continued fraction. Both are
differentiated term by term, since SciPy has neither derivative.
"""

import numpy as np
from scipy import special

from truncreg.estimators.parametric.error_distributions import Derivatives
from truncreg.kernels.compiled import compiled

_MOST_TERMS = 1 << 15  # enough for a shape of ten million
_NEWTON_STEPS = 6
_LEAST_SHAPE = 1e-6  # below it, one less the lower tail would be mostly rounding error


@compiled
def _series(k: float, x: float) -> tuple[float, float, float]:
    term = 1 / k
    slope = -1 / k  # the first derivative of the term's log
    curvature = 1 / k**2  # and the second
    total = first = second = 0.0
    for n in range(1, _MOST_TERMS):
        total += term
        first += term * slope
        second += term * (slope * slope + curvature)
        if term < 1e-18 * total:
            return np.log(total), first / total, second / total - (first / total) ** 2
        inverse = 1 / (k + n)
        term *= x * inverse
        slope -= inverse
        curvature += inverse * inverse
    return np.nan, np.nan, np.nan


@compiled
def _fraction(k: float, x: float) -> tuple[float, float, float]:
    depth = 6
    previous = np.inf
    previous_first = np.inf
    while depth < _MOST_TERMS:
        value = x + 2 * depth + 1 - k
        first = -1.0
        second = 0.0
        for n in range(depth, 0, -1):
            inverse = 1 / value
            part = n * (k - n) * inverse
            part_first = (n - part * first) * inverse
            second = -(2 * part_first * first + part * second) * inverse
            value = x + 2 * n - 1 - k + part
            first = part_first - 1
        # At a whole k the fraction ends early and its derivative does not, so both must settle.
        if abs(value - previous) < 1e-12 * value and abs(first - previous_first) < 1e-12:
            return -np.log(value), -first / value, (first / value) ** 2 - second / value
        depth = 2 * depth
        previous = value
        previous_first = first
    return np.nan, np.nan, np.nan


@compiled
def _fill(k: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(x)):
        if not (k[i] > _LEAST_SHAPE and np.isfinite(k[i] + x[i])):
            out[:, i] = np.nan
        elif x[i] < k[i] + 1:
            out[0, i], out[1, i], out[2, i] = _series(k[i], x[i])
        else:
            out[0, i], out[1, i], out[2, i] = _fraction(k[i], x[i])


def log_ratio(k: np.ndarray, x: np.ndarray) -> Derivatives:
    """Return log R and its two derivatives in k, each with the shape of x."""
    out = np.empty((3, x.size))
    _fill(np.broadcast_to(k, x.shape).flatten(), x.flatten(), out)
    return Derivatives(*out.reshape(3, *x.shape))


def far_quantile(k: np.ndarray, hazard: np.ndarray) -> np.ndarray:
    """Return the x whose upper tail is exp(-hazard), by Newton's method, where that underflows."""
    x = k + hazard + np.sqrt(2 * k * hazard)
    for _ in range(_NEWTON_STEPS):
        ratio = log_ratio(k, x).value
        log_tail = ratio + k * np.log(x) - x - special.gammaln(k)
        x = x + (log_tail + hazard) * x * np.exp(ratio)
    return x
