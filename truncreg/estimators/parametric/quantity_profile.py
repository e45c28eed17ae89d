"""The likelihood of one row's median, mean or other quantity, for its profile limits.

The covariates are centred at the row, so that the two intercepts are its m and s. Holding the
quantity at u then makes the first intercept a function of the second, m(u, s).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from truncreg.estimators.parametric.families import Family, Level, ProportionalHazards
from truncreg.estimators.parametric.fit import ParametricFit
from truncreg.estimators.parametric.likelihood import Likelihood
from truncreg.estimators.parametric.profile import held_climb
from truncreg.estimators.parametric.search import Search
from truncreg.estimators.profiled import HeldMaximum

Quantity = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of each row's m and s
_STEP = 1e-4
_SECANT = 1e-3
_NEAR = 1e-7
_MOST_SECANTS = 30


@dataclass(frozen=True)
class Target:
    """A function of m and s. Its limits are found for u: its log, unless it is ``signed``."""

    quantity: Quantity
    signed: bool = False

    def u(self, m: np.ndarray, s: np.ndarray) -> np.ndarray:
        """Return the quantity on the scale of its limits."""
        if self.signed:
            return self.quantity(m, s)
        return np.log(self.quantity(m, s))

    def location(self, u: float, s: np.ndarray, guess: float) -> np.ndarray:
        """Return m(u, s), or NaN. In most families u is linear in m, and one secant finds it."""
        m = np.full(len(s), guess)
        gap = u - self.u(m, s)
        for _ in range(_MOST_SECANTS):
            # Far in the tail, rounding error keeps the gap from closing.
            is_last = not (np.abs(gap) > _NEAR).any()
            m = m + gap * _SECANT / (self.u(m + _SECANT, s) - (u - gap))
            if is_last:
                return m
            gap = u - self.u(m, s)
        return np.full(len(s), np.nan)


@dataclass(frozen=True, kw_only=True)
class _HazardQuantile(Target):
    """A quantile under proportional hazards, where m(u, s) is known even as it nears infinity."""

    family: ProportionalHazards
    hazard: float
    given: np.ndarray

    def location(self, u: float, s: np.ndarray, guess: float) -> np.ndarray:
        log_gain = self.family.log_baseline(np.full(len(s), self.given + np.exp(u)), s).value
        if self.given.item() > 0:
            before = self.family.log_baseline(np.full(len(s), self.given), s).value
            log_gain = log_gain + np.log(-np.expm1(before - log_gain))
        return np.log(self.hazard) - log_gain


def quantile_target(family: Family, share: float, given: np.ndarray) -> Target:
    """Return the time from ``given`` by which a share of those alive then have had the event."""
    hazard = -np.log1p(-share)

    def remaining(m: np.ndarray, s: np.ndarray) -> np.ndarray:
        total = np.full(len(m), hazard)
        since = np.broadcast_to(given, len(m))
        late = since > 0
        if late.any():
            total[late] -= family.log_sf(since[late], m[late], s[late]).value
        return np.maximum(family.time_at(total, m, s) - since, 0)

    if isinstance(family, ProportionalHazards):
        return _HazardQuantile(remaining, family=family, hazard=hazard, given=given)
    return Target(remaining)


@dataclass(frozen=True, kw_only=True)
class _AlongLevel(Search):
    """A search whose first parameter is the intercept's distance from ``location(s)``."""

    location: Callable[[np.ndarray], np.ndarray]

    def level(self, params: np.ndarray) -> Level:
        layout = self.likelihood.layout
        if not layout.has_second:
            return Level(self.location(np.zeros(1))[0], 0.0, 0.0)
        around = params[layout.split] + _STEP * np.array([-1, 0, 1])
        below, here, above = self.location(layout.unit * around)
        return Level(here, (above - below) / (2 * _STEP), (above - 2 * here + below) / _STEP**2)


class AtRow:
    """A fit with its covariates centred at one row, which is on the estimator's scale."""

    def __init__(self, fit: ParametricFit, exog: np.ndarray, offset: float) -> None:
        whole = fit.search.likelihood
        sample = whole.sample
        sample = replace(sample, exog=sample.exog - exog[:, None], offset=sample.offset - offset)
        layout = whole.layout
        self.likelihood = Likelihood(sample, whole.spans, whole.intervals, layout)
        columns = layout.columns(exog[:, None])[:, 0]
        self.matrix = np.eye(len(columns))  # the derivative of these parameters in the fit's
        self.matrix[0, : layout.split] = columns[: layout.split]
        if layout.has_second:
            self.matrix[layout.split, layout.split :] = columns[layout.split :] / layout.unit
        self.params = self.matrix @ fit.params
        self.params[0] += offset
        self.m = self.params[:1]
        self.s = np.zeros(1)
        if layout.has_second:
            self.s = layout.unit * self.params[[layout.split]]

    def gradient(self, target: Target) -> np.ndarray:
        """Return the derivative of u in the centred parameters."""
        layout = self.likelihood.layout
        steps = 0.1 * _STEP * np.array([-1, 1])
        gradient = np.zeros(len(self.params))
        values = target.u(self.m + steps, self.s.repeat(2))
        gradient[0] = np.diff(values)[0] / np.ptp(steps)
        if layout.has_second:
            values = target.u(self.m.repeat(2), self.s + layout.unit * steps)
            gradient[layout.split] = np.diff(values)[0] / np.ptp(steps)
        return gradient


class ProfiledQuantity:
    """The likelihood with u in place of the row's m."""

    def __init__(self, row: AtRow, target: Target) -> None:
        self.row = row
        self.target = target
        self.params = np.append(target.u(row.m, row.s), row.params[1:])
        forward = np.eye(len(self.params))
        forward[0] = row.gradient(target)
        jacobian = np.linalg.inv(forward)
        maximum = row.likelihood.at(row.params)
        self.loglik = maximum.value
        self.information = jacobian.T @ maximum.information @ jacobian

    def held_maximum(self, combination: np.ndarray, start: np.ndarray) -> HeldMaximum:
        location = partial(self.target.location, start[0], guess=self.row.m[0])
        search = _AlongLevel(self.row.likelihood, None, combination, location=location)
        maximum = held_climb(search, np.append(0.0, start[1:]))
        return maximum._replace(params=np.append(start[0], maximum.params[1:]))
