"""The parametric likelihood from scipy.stats, one row at a time, and data to fit it to."""

import numpy as np
import pandas as pd
from scipy import integrate, stats

import truncreg as tr

# Each family's intercept and second parameter, for times with a median near 5.
TRUTH = {
    ("PH", "weibull"): (-3.0, 0.5),
    ("PH", "gompertz"): (-2.6, 0.22),
    ("PH", "exponential"): (-1.6, None),
    ("AFT", "weibull"): (1.8, -0.5),
    ("AFT", "lognormal"): (1.6, -0.6),
    ("AFT", "loglogistic"): (1.6, -1.1),
    ("AFT", "gamma"): (1.7, 1.0),
}
EFFECT = 0.3


def distribution(kind, family, m, s):
    if kind == "PH":
        if family == "gompertz":
            return stats.gompertz(np.exp(m) / s, scale=1 / s)
        shape = 1.0 if family == "exponential" else np.exp(s)
        return stats.weibull_min(shape, scale=np.exp(-m / shape))
    if family == "gamma":
        return stats.gamma(np.exp(s), scale=np.exp(m - s))
    if family == "lognormal":
        return stats.lognorm(np.exp(s), scale=np.exp(m))
    return {"weibull": stats.weibull_min, "loglogistic": stats.fisk}[family](
        np.exp(-s), scale=np.exp(m)
    )


def loglike(law, data, rounding):
    """For closed windows. `law` holds one distribution per row."""

    def survival(t):
        t = np.asarray(t, float)
        if rounding != "both":
            return law.sf(t)
        return integrate.quad_vec(lambda u: law.sf(t - u), 0, 1, epsabs=1e-13, epsrel=1e-13)[0]

    step, event = float(rounding != "none"), data.event.to_numpy() == 1
    low = np.maximum(data.time + step * ~event, data.left)
    high = np.minimum(np.where(event, data.until, np.inf), data.right) + step
    top = np.where(low == high, law.pdf(low), survival(low) - survival(high))
    return np.log(top / (survival(data.left) - survival(data.right + step))).sum()


def truth(key):
    intercept, second = TRUTH[key]
    return np.array([intercept, EFFECT] + [second] * (second is not None))


def draw(key, size, rng):
    x = rng.integers(2, size=size)
    return x, distribution(*key, TRUTH[key][0] + EFFECT * x, TRUTH[key][1]).rvs(random_state=rng)


def windows(key, n, rng):
    """Doubly truncated times, each also known to lie between two visits that are 2 apart."""
    x, time = draw(key, 4 * n, rng)
    left, phase = rng.uniform(-2, 5, 4 * n), rng.uniform(0, 2, 4 * n)
    before = (time - phase) // 2 * 2 + phase
    data = pd.DataFrame({"time": time, "left": left, "right": left + rng.uniform(6, 16, 4 * n)})
    data = data.assign(x=x, before=before.clip(0), after=before + 2)
    return data.query("left <= time <= right").head(n).reset_index(drop=True)


def outbreak(key, n, rng, growth=0.08, days=45):
    """Delays between whole dates, for those reported by the last day of a growing outbreak."""
    x, delay = draw(key, 4 * n, rng)
    onset = np.log1p(rng.uniform(size=4 * n) * np.expm1(growth * days)) / growth
    data = pd.DataFrame({"time": (onset + delay) // 1 - onset // 1, "right": days - 1 - onset // 1})
    return data.assign(x=x).query("time <= right").head(n).reset_index(drop=True)


def model(key, formula, data, **options):
    return getattr(tr, f"Parametric{key[0]}").from_formula(formula, data, family=key[1], **options)
