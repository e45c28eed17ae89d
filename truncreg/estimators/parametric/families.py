"""The families, each in a linear predictor m and a second parameter s.

    proportional hazards   H(t) = exp(m) H0(t; s)
    accelerated time       log T = m + exp(s) W
    gamma                  mean exp(m), shape exp(s)

Times are positive and finite, and have the full shape, to which m and s broadcast.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from truncreg.estimators.parametric import noise
from truncreg.estimators.parametric.incomplete_gamma import far_quantile, log_ratio
from truncreg.estimators.parametric.jets import Jet, jet, log_difference
from truncreg.estimators.parametric.noise import LARGEST_LOG, Curve

Array = np.ndarray
_EXTREME = noise.ExtremeValue()


class Spread(NamedTuple):
    """Rough measures of the times, from which a search starts."""

    typical: float
    sd: float
    log_sd: float


class Family(ABC):
    """A distribution of positive times."""

    label: str
    second: str | None  # the name of s, if the family has one
    second_is_rate: bool = False  # whether s is per unit of time

    @abstractmethod
    def log_pdf(self, t: Array, m: Array, s: Array) -> Jet: ...

    @abstractmethod
    def log_sf(self, t: Array, m: Array, s: Array) -> Jet: ...

    @abstractmethod
    def log_cdf(self, t: Array, m: Array, s: Array) -> Jet: ...

    @abstractmethod
    def time_at(self, hazard: Array, m: Array, s: Array) -> Array:
        """Return the time at which the cumulative hazard has a given value, or inf."""

    @abstractmethod
    def mean(self, m: Array, s: Array) -> Array: ...

    @abstractmethod
    def usual(self, m: Array, s: Array) -> dict[str, Array]:
        """Return the parameters by which the distribution is usually reported."""

    @abstractmethod
    def start(self, spread: Spread) -> float:
        """Return an s that suits the times."""

    def log_hazard(self, t: Array, m: Array, s: Array) -> Jet:
        return self.log_pdf(t, m, s) - self.log_sf(t, m, s)

    def level(self, t: float, s: float) -> tuple[float, float, float]:
        """Return the m at which t is a typical time, with two derivatives in s."""
        return np.log(t), 0.0, 0.0


class ProportionalHazards(Family):
    """A family in which m is the log of a factor on the hazard."""

    @abstractmethod
    def log_baseline(self, t: Array, s: Array) -> Curve:
        """Return log H0, with two derivatives in s."""

    def _tail(self, outer: Curve, inner: Curve) -> Jet:
        (value, slope, bend) = outer
        (_, first, second) = inner
        cross = bend * first
        return jet(value, slope, slope * first, bend, cross, cross * first + slope * second)

    def log_sf(self, t: Array, m: Array, s: Array) -> Jet:
        inner = self.log_baseline(t, s)
        return self._tail(_EXTREME.log_sf(m + inner[0]), inner)

    def log_cdf(self, t: Array, m: Array, s: Array) -> Jet:
        inner = self.log_baseline(t, s)
        return self._tail(_EXTREME.log_cdf(m + inner[0]), inner)

    def log_pdf(self, t: Array, m: Array, s: Array) -> Jet:
        return self.log_hazard(t, m, s) + self.log_sf(t, m, s)

    def level(self, t: float, s: float) -> tuple[float, float, float]:
        value, first, second = self.log_baseline(np.array([t]), np.array([s]))
        return -value[0], -first[0], -second[0]


class WeibullPH(ProportionalHazards):
    """H(t) = exp(m) t^k, with s = log k."""

    label = "Weibull"
    second: str | None = "log_shape"

    def log_baseline(self, t: Array, s: Array) -> Curve:
        value = np.exp(s) * np.log(t)
        return value, value, value

    def log_hazard(self, t: Array, m: Array, s: Array) -> Jet:
        log_time = np.log(t)
        power = np.exp(s) * log_time
        return jet(m + s + power - log_time, 1, 1 + power, 0, 0, power)

    def time_at(self, hazard: Array, m: Array, s: Array) -> Array:
        return np.exp((np.log(hazard) - m) * np.exp(-s))

    def mean(self, m: Array, s: Array) -> Array:
        return np.exp(special.gammaln(1 + np.exp(-s)) - m * np.exp(-s))

    def usual(self, m: Array, s: Array) -> dict[str, Array]:
        return {"shape": np.exp(s), "scale": np.exp(-m * np.exp(-s))}

    def start(self, spread: Spread) -> float:
        return -np.log(spread.log_sd)


class Exponential(WeibullPH):
    """h(t) = exp(m): the Weibull with s held at zero."""

    label = "exponential"
    second = None

    def usual(self, m: Array, s: Array) -> dict[str, Array]:
        return {"rate": np.exp(m)}


class Gompertz(ProportionalHazards):
    """h(t) = exp(m + s t). If s < 0, some never have the event."""

    label = "Gompertz"
    second = "slope"
    second_is_rate = True

    def log_baseline(self, t: Array, s: Array) -> Curve:
        # H0 = t exp(x / 2) sinh(x / 2) / (x / 2) with x = s t, which needs a series near zero.
        x = s * t
        near = np.abs(x) < 0.1
        q = x * x
        size = np.where(near, 1.0, np.abs(x))
        rest = -np.expm1(-size)
        value = np.where(
            near,
            x / 2 + q * (1 / 24 - q * (1 / 2880 - q * (1 / 181440 - q / 9676800))),
            np.maximum(x, 0) + np.log(rest / size),
        )
        first = 0.5 + np.where(
            near,
            x * (1 / 12 - q * (1 / 720 - q * (1 / 30240 - q / 1209600))),
            np.sign(x) * (1 / rest - 1 / size - 0.5),
        )
        second = np.where(
            near,
            1 / 12 - q * (1 / 240 - q * (1 / 6048 - q / 172800)),
            1 / size**2 - (1 - rest) / rest**2,
        )
        return np.log(t) + value, t * first, t * t * second

    def log_hazard(self, t: Array, m: Array, s: Array) -> Jet:
        return jet(m + s * t, 1, t, 0, 0, 0)

    def time_at(self, hazard: Array, m: Array, s: Array) -> Array:
        log_flat = np.log(hazard) - m  # the answer at a slope of zero
        power = log_flat + np.log(np.abs(s))
        falling = np.log1p(-np.exp(np.minimum(power, 0)))
        return np.where(
            s == 0, np.exp(log_flat), np.where(s > 0, np.logaddexp(0, power), falling) / s
        )

    def mean(self, m: Array, s: Array) -> Array:
        x = np.exp(m) / s
        series = np.exp(-m) * (1 - (1 - (2 - (6 - 24 / x) / x) / x) / x)
        return np.where(s < 0, np.inf, np.where(x > 500, series, np.exp(x) * special.exp1(x) / s))

    def usual(self, m: Array, s: Array) -> dict[str, Array]:
        return {"rate": np.exp(m), "slope": s}

    def start(self, spread: Spread) -> float:
        return max(1 / spread.sd - 1 / spread.typical, 0.0)


class LogLinear(Family):
    """log T = m + sigma W, with s = log sigma."""

    second = "log_sigma"

    def __init__(self, label: str, errors: noise.Noise) -> None:
        self.label = label
        self.errors = errors

    def _chain(self, outer: Curve, w: Array, rate: Array) -> Jet:
        value, slope, bend = outer
        cross = bend * w + slope
        return jet(value, -rate * slope, -w * slope, rate**2 * bend, rate * cross, w * cross)

    def log_pdf(self, t: Array, m: Array, s: Array) -> Jet:
        log_time = np.log(t)
        rate = np.exp(-s)
        w = (log_time - m) * rate
        out = self._chain(self.errors.log_pdf(w), w, rate)
        out[0] -= s + log_time
        out[2] -= 1
        return out

    def log_sf(self, t: Array, m: Array, s: Array) -> Jet:
        rate = np.exp(-s)
        w = (np.log(t) - m) * rate
        return self._chain(self.errors.log_sf(w), w, rate)

    def log_cdf(self, t: Array, m: Array, s: Array) -> Jet:
        rate = np.exp(-s)
        w = (np.log(t) - m) * rate
        return self._chain(self.errors.log_cdf(w), w, rate)

    def time_at(self, hazard: Array, m: Array, s: Array) -> Array:
        return np.exp(m + np.exp(s) * self.errors.inverse(hazard))

    def mean(self, m: Array, s: Array) -> Array:
        return np.exp(m + self.errors.log_moment(np.exp(s)))

    def usual(self, m: Array, s: Array) -> dict[str, Array]:
        if isinstance(self.errors, noise.Normal):
            return {"meanlog": m, "sdlog": np.exp(s)}
        return {"shape": np.exp(-s), "scale": np.exp(m)}

    def start(self, spread: Spread) -> float:
        return np.log(spread.log_sd / self.errors.sd)


class Gamma(Family):
    """The gamma distribution with mean exp(m) and shape k = exp(s)."""

    label = "gamma"
    second = "log_shape"

    def _kernel(self, t: Array, m: Array, s: Array) -> tuple[Array, Array, Array, Array]:
        """Return k, x = k t / mean, the log of x^k exp(-x) / Gamma(k), and its slope in k."""
        k = np.exp(s)
        log_x = np.minimum(s + np.log(t) - m, LARGEST_LOG)
        # Past this shape, the terms below would cancel to rounding error.
        k = np.where(k < 1e7, k, np.nan)
        x = np.exp(log_x)
        return k, x, k * log_x - x - special.gammaln(k), log_x - special.digamma(k)

    def log_pdf(self, t: Array, m: Array, s: Array) -> Jet:
        k, x, value, slope = self._kernel(t, m, s)
        in_s = k * (slope + 1) - x
        in_ss = in_s + k - k * k * special.zeta(2, k)
        return jet(value - np.log(t), x - k, in_s, -x, x - k, in_ss)

    def _tail(self, t: Array, m: Array, s: Array, lower: bool) -> Jet:
        k, x, value, slope = self._kernel(t, m, s)
        ratio, first, second = log_ratio(k, x)
        is_lower = x < k + 1
        # Derivatives in y = log x and in log k, each with the other held. That in y is +-1 / R.
        q = np.where(is_lower, 1.0, -1.0) * np.exp(-ratio)
        in_k = k * (slope + first)
        in_yy = q * (k - x - q)
        in_ky = -q * k * first
        in_kk = in_k + k * k * (second - special.zeta(2, k))
        out = jet(value + ratio, -q, in_k + q, in_yy, -in_ky - in_yy, in_kk + 2 * in_ky + in_yy)
        other = is_lower != lower
        smaller = out[:, other]
        out[:, other] = log_difference(np.zeros(smaller.shape), smaller)
        return out

    def log_sf(self, t: Array, m: Array, s: Array) -> Jet:
        return self._tail(t, m, s, lower=False)

    def log_cdf(self, t: Array, m: Array, s: Array) -> Jet:
        return self._tail(t, m, s, lower=True)

    def time_at(self, hazard: Array, m: Array, s: Array) -> Array:
        hazard, k = np.broadcast_arrays(hazard, np.exp(s))
        x = special.gammainccinv(k, np.exp(-hazard))
        early = hazard < 1e-3
        x[early] = special.gammaincinv(k[early], -np.expm1(-hazard[early]))
        late = (hazard > LARGEST_LOG) & (hazard < np.inf)
        if late.any():
            x[late] = far_quantile(k[late], hazard[late])
        return x * np.exp(m - s)

    def mean(self, m: Array, s: Array) -> Array:
        return np.exp(m)

    def usual(self, m: Array, s: Array) -> dict[str, Array]:
        return {"shape": np.exp(s), "rate": np.exp(s - m)}

    def start(self, spread: Spread) -> float:
        return np.log(1 / spread.log_sd**2 + 0.5 / spread.log_sd)


FAMILIES: dict[str, dict[str, Family]] = {
    "PH": {"weibull": WeibullPH(), "gompertz": Gompertz(), "exponential": Exponential()},
    "AFT": {
        "weibull": LogLinear("Weibull", _EXTREME),
        "lognormal": LogLinear("lognormal", noise.Normal()),
        "loglogistic": LogLinear("log-logistic", noise.Logistic()),
        "gamma": Gamma(),
    },
}
