"""Regress the time from entry to event, which is truncated at zero, on the event time.

Under one linear transformation that regression is a straight line (Qian, Chiou and Betensky,
2022, section 2.3). The estimate here is the change of slope at each breakpoint.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from truncreg.errors import EstimationError
from truncreg.estimators.base import Fit, Start
from truncreg.estimators.newton import Control, Step, Trace, ascend, line_search, newton_step
from truncreg.estimators.sample import Sample
from truncreg.kernels.cox import gram


class Data(NamedTuple):
    """A regression of y, which is seen only where it is positive."""

    basis: np.ndarray  # (k, n)
    y: np.ndarray
    weights: np.ndarray


class NormalPoint:
    """The truncated normal likelihood, in the coefficients over sigma and then 1 / sigma."""

    def __init__(self, data: Data, params: np.ndarray) -> None:
        self.data = data
        self.params = params
        basis, y, weights = data
        precision = params[-1]
        self.mean = params[:-1] @ basis
        self.residual = precision * y - self.mean
        self.log_seen = special.log_ndtr(self.mean)  # of the chance that y is positive
        self.loglik = float(weights @ (np.log(precision) - self.residual**2 / 2 - self.log_seen))

    def step(self) -> Step:
        basis, y, weights = self.data
        precision = self.params[-1]
        mills = np.exp(-(self.mean**2) / 2 - self.log_seen) / np.sqrt(2 * np.pi)
        columns = np.vstack([basis, -y])
        score = columns @ (weights * self.residual)
        second = gram(columns, weights)
        score[:-1] -= basis @ (weights * mills)
        score[-1] += weights.sum() / precision
        second[-1, -1] += weights.sum() / precision**2
        information = second.copy()
        information[:-1, :-1] -= gram(basis, weights * mills * (self.mean + mills))
        return newton_step(score, information, second.diagonal())

    def moved(self, step: Step, length: float) -> "NormalPoint":
        return NormalPoint(self.data, self.params + length * step.params)


class TrimmedPoint:
    """Minus Karlsson's (2006) criterion: squared residuals, clipped to [-c, 2c]."""

    def __init__(self, data: Data, c: float, params: np.ndarray) -> None:
        self.data = data
        self.c = c
        self.params = params
        basis, y, weights = data
        mean = params @ basis
        self.residual = y - np.maximum(mean, c)
        clipped = self.residual.clip(-c, 2 * c)
        self.active = weights * ((mean > c) & (clipped == self.residual)) / c**2
        self.loglik = -float(weights @ clipped**2) / (2 * c**2)

    def step(self) -> Step:
        """Return the least-squares step for the rows that are not clipped."""
        information = gram(self.data.basis, self.active)
        score = self.data.basis @ (self.active * self.residual)
        return newton_step(score, information, information.diagonal())

    def moved(self, step: Step, length: float) -> "TrimmedPoint":
        return TrimmedPoint(self.data, self.c, self.params + length * step.params)


def on_scale(values: np.ndarray, transform: str, top: float) -> np.ndarray:
    """Put times on the scale where the transformation is linear, up to a factor."""
    if transform == "linear":
        return values
    if transform == "log":
        return np.log(np.maximum(values, 0))
    return np.exp(values - top)


@dataclass(frozen=True)
class SlopeChanges:
    """The piecewise-linear truncated regression. ``centre`` and ``unit`` only condition it."""

    breakpoints: np.ndarray
    transform: str
    top: float
    centre: float
    unit: float

    def _scaled(self, times: np.ndarray) -> np.ndarray:
        return (on_scale(times, self.transform, self.top) - self.centre) / self.unit

    def fit(self, sample: Sample, control: Control, start: Start | None = None) -> Fit:
        left = self._scaled(sample.left)
        rows = sample.event & np.isfinite(left)
        time = self._scaled(sample.time)[rows]
        y = time - left[rows]
        weights = sample.weights[rows]
        knots = self._scaled(self.breakpoints)
        # An intercept, a slope, and then the change of slope at each knot.
        basis = np.vstack([np.ones(len(y)), time, np.maximum(time - knots[:, None], 0)])
        ordinary = np.linalg.lstsq(gram(basis, weights), basis @ (weights * y), rcond=None)[0]
        sigma = np.sqrt(weights @ (y - ordinary @ basis) ** 2 / weights.sum())
        # No warm start: the criterion has local minima, which would pin every resample.
        data = Data(basis, y, weights)
        normal, trace = ascend(NormalPoint(data, np.append(ordinary, 1) / sigma), control)
        if not trace.converged:
            raise EstimationError("The truncated normal regression has no maximum.")
        c = 1 / normal.params[-1]
        point = TrimmedPoint(data, c, normal.params[:-1] * c)
        # Rows whose mean is under c say nothing, and that can be all of an early segment.
        while len(point.step().flat) and point.c > c / 10:
            point = TrimmedPoint(data, point.c / 2, point.params)
        history = [point.loglik]
        outcome = "maxiter"
        # The minimum often lies on a kink, where no gradient vanishes. So stop on the gain.
        while len(history) <= control.maxiter:
            step = point.step()
            if len(step.flat):
                raise EstimationError("In one segment, too few times lie clear of their bound.")
            better = line_search(point, step)
            if better is not None:
                point = better
            history.append(point.loglik)
            if history[-1] - history[-2] < control.tol:
                outcome = "converged"
                break
        slope_changes = point.params[2:]
        return Fit(sample, slope_changes, Trace(outcome, history, np.nan))
