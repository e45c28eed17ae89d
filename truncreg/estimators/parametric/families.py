"""The families, each in a linear predictor m and a second parameter s.

    proportional hazards   Lambda(t) = exp(m) Lambda0(t; s)
    accelerated time       log T = m + exp(s) * error
    gamma                  mean exp(m), shape exp(s)

Times are positive and finite, and have the full shape, to which m and s broadcast.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from truncreg.estimators.parametric.error_distributions import (
    LARGEST_LOG,
    Derivatives,
    ErrorDistribution,
    ExtremeValue,
    Logistic,
    Normal,
)
from truncreg.estimators.parametric.incomplete_gamma import far_quantile, log_ratio
from truncreg.estimators.parametric.jets import Jet, log_difference

Array = np.ndarray
_EXTREME_VALUE = ExtremeValue()


class Spread(NamedTuple):
    """Rough measures of the times, from which a search starts."""

    typical: float
    sd: float
    log_sd: float


class Level(NamedTuple):
    """The m at which some time is typical of a family, with two derivatives in s."""

    value: float
    d_s: float
    d_ss: float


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
        return self.log_pdf(t, m, s).minus(self.log_sf(t, m, s))

    def level(self, t: float, s: float) -> Level:
        """Return the m at which t is a typical time."""
        return Level(np.log(t), 0.0, 0.0)


class ProportionalHazards(Family):
    """A family in which m is the log of a factor on the hazard."""

    @abstractmethod
    def log_baseline(self, t: Array, s: Array) -> Derivatives:
        """Return log Lambda0, with two derivatives in s."""

    def _chain_rule(self, in_r: Derivatives, baseline: Derivatives) -> Jet:
        """Carry derivatives in r = log Lambda(t) = m + log Lambda0(t; s) over to m and s."""
        d_ms = in_r.second * baseline.first
        return Jet(
            value=in_r.value,
            d_m=in_r.first,
            d_s=in_r.first * baseline.first,
            d_mm=in_r.second,
            d_ms=d_ms,
            d_ss=d_ms * baseline.first + in_r.first * baseline.second,
        )

    def log_sf(self, t: Array, m: Array, s: Array) -> Jet:
        baseline = self.log_baseline(t, s)
        return self._chain_rule(_EXTREME_VALUE.log_sf(m + baseline.value), baseline)

    def log_cdf(self, t: Array, m: Array, s: Array) -> Jet:
        baseline = self.log_baseline(t, s)
        return self._chain_rule(_EXTREME_VALUE.log_cdf(m + baseline.value), baseline)

    def log_pdf(self, t: Array, m: Array, s: Array) -> Jet:
        return self.log_hazard(t, m, s).plus(self.log_sf(t, m, s))

    def level(self, t: float, s: float) -> Level:
        baseline = self.log_baseline(np.array([t]), np.array([s]))
        return Level(-baseline.value[0], -baseline.first[0], -baseline.second[0])


class WeibullPH(ProportionalHazards):
    """Lambda(t) = exp(m) t^k, with s = log k."""

    label = "Weibull"
    second: str | None = "log_shape"

    def log_baseline(self, t: Array, s: Array) -> Derivatives:
        value = np.exp(s) * np.log(t)
        return Derivatives(value, value, value)

    def log_hazard(self, t: Array, m: Array, s: Array) -> Jet:
        log_time = np.log(t)
        power = np.exp(s) * log_time
        value = m + s + power - log_time
        zero = np.zeros(value.shape)
        return Jet(value, d_m=zero + 1, d_s=1 + power, d_mm=zero, d_ms=zero, d_ss=power)

    def time_at(self, hazard: Array, m: Array, s: Array) -> Array:
        return np.exp((np.log(hazard) - m) * np.exp(-s))

    def mean(self, m: Array, s: Array) -> Array:
        return np.exp(special.gammaln(1 + np.exp(-s)) - m * np.exp(-s))

    def usual(self, m: Array, s: Array) -> dict[str, Array]:
        return {"shape": np.exp(s), "scale": np.exp(-m * np.exp(-s))}

    def start(self, spread: Spread) -> float:
        return -np.log(spread.log_sd)


class Exponential(WeibullPH):
    """The hazard is exp(m): the Weibull with s held at zero."""

    label = "exponential"
    second = None

    def usual(self, m: Array, s: Array) -> dict[str, Array]:
        return {"rate": np.exp(m)}


class Gompertz(ProportionalHazards):
    """The hazard is exp(m + s t). If s < 0, some never have the event."""

    label = "Gompertz"
    second = "slope"
    second_is_rate = True

    def log_baseline(self, t: Array, s: Array) -> Derivatives:
        # Lambda0 = t (exp(x) - 1) / x with x = s t. The fraction needs a series near zero.
        x = s * t
        near = np.abs(x) < 0.1
        q = x * x
        size = np.where(near, 1.0, np.abs(x))
        rest = -np.expm1(-size)
        # The log of the fraction, and its derivatives in x.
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
        return Derivatives(np.log(t) + value, t * first, t * t * second)

    def log_hazard(self, t: Array, m: Array, s: Array) -> Jet:
        zero = np.zeros(t.shape)
        return Jet(m + s * t, d_m=zero + 1, d_s=t, d_mm=zero, d_ms=zero, d_ss=zero)

    def time_at(self, hazard: Array, m: Array, s: Array) -> Array:
        log_flat = np.log(hazard) - m  # the answer at a slope of zero
        power = log_flat + np.log(np.abs(s))
        falling = np.log1p(-np.exp(np.minimum(power, 0)))
        rising = np.logaddexp(0, power)
        return np.where(s == 0, np.exp(log_flat), np.where(s > 0, rising, falling) / s)

    def mean(self, m: Array, s: Array) -> Array:
        x = np.exp(m) / s
        series = np.exp(-m) * (1 - (1 - (2 - (6 - 24 / x) / x) / x) / x)
        return np.where(s < 0, np.inf, np.where(x > 500, series, np.exp(x) * special.exp1(x) / s))

    def usual(self, m: Array, s: Array) -> dict[str, Array]:
        return {"rate": np.exp(m), "slope": s}

    def start(self, spread: Spread) -> float:
        return max(1 / spread.sd - 1 / spread.typical, 0.0)


class LogLinear(Family):
    """log T = m + sigma * error, with s = log sigma."""

    second = "log_sigma"

    def __init__(self, label: str, errors: ErrorDistribution) -> None:
        self.label = label
        self.errors = errors

    def _chain_rule(
        self, function: Callable[[Array], Derivatives], log_time: Array, m: Array, s: Array
    ) -> Jet:
        """Carry a function of the residual r = (log t - m) / sigma over to m and s."""
        inverse_sigma = np.exp(-s)
        r = (log_time - m) * inverse_sigma
        in_r = function(r)
        cross = in_r.second * r + in_r.first
        return Jet(
            value=in_r.value,
            d_m=-inverse_sigma * in_r.first,
            d_s=-r * in_r.first,
            d_mm=inverse_sigma**2 * in_r.second,
            d_ms=inverse_sigma * cross,
            d_ss=r * cross,
        )

    def log_pdf(self, t: Array, m: Array, s: Array) -> Jet:
        log_time = np.log(t)
        of_error = self._chain_rule(self.errors.log_pdf, log_time, m, s)
        # The density of T is that of the error, over sigma t.
        return of_error._replace(value=of_error.value - (s + log_time), d_s=of_error.d_s - 1)

    def log_sf(self, t: Array, m: Array, s: Array) -> Jet:
        return self._chain_rule(self.errors.log_sf, np.log(t), m, s)

    def log_cdf(self, t: Array, m: Array, s: Array) -> Jet:
        return self._chain_rule(self.errors.log_cdf, np.log(t), m, s)

    def time_at(self, hazard: Array, m: Array, s: Array) -> Array:
        return np.exp(m + np.exp(s) * self.errors.residual_at(hazard))

    def mean(self, m: Array, s: Array) -> Array:
        return np.exp(m + self.errors.log_moment(np.exp(s)))

    def usual(self, m: Array, s: Array) -> dict[str, Array]:
        if isinstance(self.errors, Normal):
            return {"meanlog": m, "sdlog": np.exp(s)}
        return {"shape": np.exp(-s), "scale": np.exp(m)}

    def start(self, spread: Spread) -> float:
        return np.log(spread.log_sd / self.errors.sd)


class Gamma(Family):
    """The gamma distribution with mean exp(m) and shape k = exp(s)."""

    label = "gamma"
    second = "log_shape"

    def _kernel(self, t: Array, m: Array, s: Array) -> tuple[Array, Array, Array, Array]:
        """Return k, x = k t / mean, log{x^k exp(-x) / Gamma(k)}, and that log's slope in k."""
        k = np.exp(s)
        log_x = np.minimum(s + np.log(t) - m, LARGEST_LOG)
        # Past this shape, the terms below would cancel to rounding error.
        k = np.where(k < 1e7, k, np.nan)
        x = np.exp(log_x)
        return k, x, k * log_x - x - special.gammaln(k), log_x - special.digamma(k)

    def log_pdf(self, t: Array, m: Array, s: Array) -> Jet:
        k, x, log_kernel, kernel_slope = self._kernel(t, m, s)
        d_s = k * (kernel_slope + 1) - x
        return Jet(
            value=log_kernel - np.log(t),
            d_m=x - k,
            d_s=d_s,
            d_mm=-x,
            d_ms=x - k,
            d_ss=d_s + k - k * k * special.zeta(2, k),  # zeta(2, k) is the trigamma function
        )

    def _tail(self, t: Array, m: Array, s: Array, lower: bool) -> Jet:
        """Find the smaller tail, R times the kernel. Take it from 1 if the other is wanted."""
        k, x, log_kernel, kernel_slope = self._kernel(t, m, s)
        ratio = log_ratio(k, x)
        is_lower = x < k + 1
        # Derivatives in y = log x and in v = log k, each with the other held.
        d_y = np.where(is_lower, 1.0, -1.0) * np.exp(-ratio.value)
        d_v = k * (kernel_slope + ratio.first)
        d_yy = d_y * (k - x - d_y)
        d_vy = -d_y * k * ratio.first
        d_vv = d_v + k * k * (ratio.second - special.zeta(2, k))
        # Now y = s + log t - m, and v = s.
        tail = Jet(
            value=log_kernel + ratio.value,
            d_m=-d_y,
            d_s=d_v + d_y,
            d_mm=d_yy,
            d_ms=-d_vy - d_yy,
            d_ss=d_vv + 2 * d_vy + d_yy,
        )
        wrong_side = is_lower != lower
        log_one = Jet.zeros(int(wrong_side.sum()))
        tail.put(wrong_side, log_difference(log_one, tail.take(wrong_side)))
        return tail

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
        "weibull": LogLinear("Weibull", _EXTREME_VALUE),
        "lognormal": LogLinear("lognormal", Normal()),
        "loglogistic": LogLinear("log-logistic", Logistic()),
        "gamma": Gamma(),
    },
}
