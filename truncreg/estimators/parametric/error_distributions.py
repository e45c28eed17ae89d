"""The distributions of the error in log T = m + sigma * error.

Each is a function of the residual r = (log t - m) / sigma, with two derivatives in r.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

LARGEST_LOG = 300.0  # a cumulative hazard is held below exp of this, so that its square is finite
_LOG_SQRT_TWO_PI = 0.5 * np.log(2 * np.pi)


class Derivatives(NamedTuple):
    """A function of one variable, with its first and second derivatives."""

    value: np.ndarray
    first: np.ndarray
    second: np.ndarray


class ErrorDistribution(Protocol):
    """A distribution on the whole line, with no parameter."""

    sd: float

    def log_pdf(self, r: np.ndarray) -> Derivatives: ...

    def log_sf(self, r: np.ndarray) -> Derivatives: ...

    def log_cdf(self, r: np.ndarray) -> Derivatives: ...

    def residual_at(self, cumulative_hazard: np.ndarray) -> np.ndarray:
        """Return the r at which the cumulative hazard has a given value."""

    def log_moment(self, power: np.ndarray) -> np.ndarray:
        """Return the log of the mean of exp(power * error)."""


class ExtremeValue:
    """S(r) = exp(-exp(r))."""

    sd = np.pi / 6**0.5

    def log_pdf(self, r: np.ndarray) -> Derivatives:
        log_sf = self.log_sf(r).value
        return Derivatives(r + log_sf, 1 + log_sf, log_sf)

    def log_sf(self, r: np.ndarray) -> Derivatives:
        value = -np.exp(np.minimum(r, LARGEST_LOG))
        return Derivatives(value, value, value)

    def log_cdf(self, r: np.ndarray) -> Derivatives:
        hazard = np.exp(r.clip(-600, 6.5))  # beyond these, F is exp(r) or 1 to the last digit
        value = np.where(r < -600, r, np.log(-np.expm1(-hazard)))
        first = hazard / np.expm1(hazard)
        series = hazard * (hazard / 6 - 0.5)
        second = np.where(hazard < 1e-5, series, first * (1 - hazard - first))
        return Derivatives(value, first, second)

    def residual_at(self, cumulative_hazard: np.ndarray) -> np.ndarray:
        return np.log(cumulative_hazard)

    def log_moment(self, power: np.ndarray) -> np.ndarray:
        return special.gammaln(1 + power)


class Normal:
    """The standard normal distribution."""

    sd = 1.0

    def log_pdf(self, r: np.ndarray) -> Derivatives:
        return Derivatives(-r * r / 2 - _LOG_SQRT_TWO_PI, -r, np.full(r.shape, -1.0))

    def log_sf(self, r: np.ndarray) -> Derivatives:
        mirrored = self.log_cdf(-r)
        return Derivatives(mirrored.value, -mirrored.first, mirrored.second)

    def log_cdf(self, r: np.ndarray) -> Derivatives:
        # The smaller tail is this times exp(-r^2 / 2), which keeps Mills's ratio exact far out.
        scaled = special.erfcx(np.abs(r) / 2**0.5) / 2
        exponent = -r * r / 2
        bell = np.exp(np.maximum(exponent, -600))
        tail = scaled * bell
        negative = r < 0
        value = np.where(negative, np.log(scaled) + exponent, np.log1p(-tail))
        first = np.where(negative, 1 / scaled, bell / (1 - tail)) / (2 * np.pi) ** 0.5
        return Derivatives(value, first, -first * (r + first))

    def residual_at(self, cumulative_hazard: np.ndarray) -> np.ndarray:
        return -special.ndtri_exp(-cumulative_hazard)

    def log_moment(self, power: np.ndarray) -> np.ndarray:
        return power**2 / 2


class Logistic:
    """S(r) = 1 / {1 + exp(r)}."""

    sd = np.pi / 3**0.5

    def log_pdf(self, r: np.ndarray) -> Derivatives:
        log_cdf = self.log_cdf(r)  # the density is F(r)^2 exp(-r)
        return Derivatives(2 * log_cdf.value - r, 2 * log_cdf.first - 1, 2 * log_cdf.second)

    def log_sf(self, r: np.ndarray) -> Derivatives:
        mirrored = self.log_cdf(-r)
        return Derivatives(mirrored.value, -mirrored.first, mirrored.second)

    def log_cdf(self, r: np.ndarray) -> Derivatives:
        survival = special.expit(-r)
        return Derivatives(special.log_expit(r), survival, -survival * special.expit(r))

    def residual_at(self, cumulative_hazard: np.ndarray) -> np.ndarray:
        return cumulative_hazard + np.log(-np.expm1(-cumulative_hazard))

    def log_moment(self, power: np.ndarray) -> np.ndarray:
        return np.where(power < 1, -np.log(np.sinc(np.minimum(power, 1))), np.inf)
