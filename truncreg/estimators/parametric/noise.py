"""The distributions of W in log T = m + sigma W. Each log comes with two derivatives in w."""

from typing import Protocol

import numpy as np
from scipy import special

Curve = tuple[np.ndarray, np.ndarray, np.ndarray]
LARGEST_LOG = 300.0  # a cumulative hazard is held below exp of this, so that its square is finite
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


class Noise(Protocol):
    """A distribution on the whole line, with no parameter."""

    sd: float

    def log_pdf(self, w: np.ndarray) -> Curve: ...

    def log_sf(self, w: np.ndarray) -> Curve: ...

    def log_cdf(self, w: np.ndarray) -> Curve: ...

    def inverse(self, hazard: np.ndarray) -> np.ndarray:
        """Return the w at which the cumulative hazard has a given value."""

    def log_moment(self, power: np.ndarray) -> np.ndarray:
        """Return the log of the mean of exp(power W)."""


class ExtremeValue:
    """S(w) = exp(-exp(w))."""

    sd = np.pi / 6**0.5

    def log_pdf(self, w: np.ndarray) -> Curve:
        log_sf = self.log_sf(w)[0]
        return w + log_sf, 1 + log_sf, log_sf

    def log_sf(self, w: np.ndarray) -> Curve:
        value = -np.exp(np.minimum(w, LARGEST_LOG))
        return value, value, value

    def log_cdf(self, w: np.ndarray) -> Curve:
        hazard = np.exp(w.clip(-600, 6.5))  # beyond these, F is exp(w) or 1 to the last digit
        slope = hazard / np.expm1(hazard)
        bend = np.where(hazard < 1e-5, hazard * (hazard / 6 - 0.5), slope * (1 - hazard - slope))
        return np.where(w < -600, w, np.log(-np.expm1(-hazard))), slope, bend

    def inverse(self, hazard: np.ndarray) -> np.ndarray:
        return np.log(hazard)

    def log_moment(self, power: np.ndarray) -> np.ndarray:
        return special.gammaln(1 + power)


class Normal:
    """The standard normal distribution."""

    sd = 1.0

    def log_pdf(self, w: np.ndarray) -> Curve:
        return -w * w / 2 - _LOG_ROOT_TWO_PI, -w, np.full(w.shape, -1.0)

    def log_sf(self, w: np.ndarray) -> Curve:
        value, slope, bend = self.log_cdf(-w)
        return value, -slope, bend

    def log_cdf(self, w: np.ndarray) -> Curve:
        # The smaller tail is this times exp(-w^2 / 2), which keeps Mills's ratio exact far out.
        scaled = special.erfcx(np.abs(w) / 2**0.5) / 2
        exponent = -w * w / 2
        bell = np.exp(np.maximum(exponent, -600))
        tail = scaled * bell
        low = w < 0
        value = np.where(low, np.log(scaled) + exponent, np.log1p(-tail))
        slope = np.where(low, 1 / scaled, bell / (1 - tail)) / (2 * np.pi) ** 0.5
        return value, slope, -slope * (w + slope)

    def inverse(self, hazard: np.ndarray) -> np.ndarray:
        return -special.ndtri_exp(-hazard)

    def log_moment(self, power: np.ndarray) -> np.ndarray:
        return power**2 / 2


class Logistic:
    """S(w) = 1 / {1 + exp(w)}."""

    sd = np.pi / 3**0.5

    def log_pdf(self, w: np.ndarray) -> Curve:
        value, slope, bend = self.log_cdf(w)
        return 2 * value - w, 2 * slope - 1, 2 * bend

    def log_sf(self, w: np.ndarray) -> Curve:
        value, slope, bend = self.log_cdf(-w)
        return value, -slope, bend

    def log_cdf(self, w: np.ndarray) -> Curve:
        above = special.expit(-w)
        return special.log_expit(w), above, -above * special.expit(w)

    def inverse(self, hazard: np.ndarray) -> np.ndarray:
        return hazard + np.log(-np.expm1(-hazard))

    def log_moment(self, power: np.ndarray) -> np.ndarray:
        return np.where(power < 1, -np.log(np.sinc(np.minimum(power, 1))), np.inf)
