"""An origin in a window: the likelihood by adaptive quadrature, and data to fit it to."""

import numpy as np
import pandas as pd
from scipy import integrate

from tests import dense_parametric as dense

FORMULA = "Surv(day, right=right, origin_window=width) ~ x"


def over_origin(function, t, width, growth):
    """The mean of function(t - u), for each row's own t and width."""
    t, width = np.broadcast_arrays(np.asarray(t, float), np.asarray(width, float))
    safe = np.where(width > 0, width, 1.0)
    kink = np.clip(t / safe, 0, 1)

    def integrand(v):
        total = 0.0
        for start, length in (0, kink), (kink, 1 - kink):
            u = width * (start + length * v)
            weight = length * np.exp(growth * u)
            total = total + np.array([weight * function(t - u), weight])
        return total

    top, bottom = integrate.quad_vec(integrand, 0, 1, epsabs=1e-11, epsrel=1e-11)[0]
    return top / bottom


def loglike(law, low, high, left, right, width, growth):
    """For spans and windows on the continuous scale. `law` holds one distribution per row."""
    ends = np.array([low, high, left, right])
    low_sf, high_sf, left_sf, right_sf = over_origin(law.sf, ends, width, growth)
    top = np.where(low == high, over_origin(law.pdf, low, width, growth), low_sf - high_sf)
    return np.log(top / (left_sf - right_sf)).sum()


def exposures(key, n, rng, growth=0.14, days=40, widest=14):
    """Onsets by the last day of an outbreak, after infection in a window of whole days."""
    size = 12 * n
    x, delay = dense.draw(key, size, rng)
    infected = np.log1p(rng.uniform(size=size) * np.expm1(growth * days)) / growth
    width = rng.integers(1, widest + 1, size)
    start = infected // 1 - rng.integers(width)
    data = pd.DataFrame({"day": (infected + delay) // 1 - start, "right": days - 1 - start})
    data = data.assign(x=x, width=width, time=infected + delay - start)
    return data.query("day <= right").head(n).reset_index(drop=True)


def weekly(n, rng, onsets):
    """Lognormal delays between whole weeks, in days, for those reported within ten weeks."""
    onset = onsets(rng, n)
    report = onset + rng.lognormal(2, 0.6, n)
    data = pd.DataFrame({"time": 7 * (report // 7 - onset // 7), "right": 63 - onset // 7 * 7})
    return data.query("time <= right")


def growing(rate):
    return lambda rng, n: np.log1p(rng.random(n) * np.expm1(rate * 70)) / rate


def flat(rng, n):
    return rng.uniform(0, 70, n)


def wave(rng, n):
    return 70 * rng.beta(4, 6, n)
