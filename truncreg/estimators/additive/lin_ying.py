"""Lin and Ying's equation for additive hazards, with delayed entry (Huang and Qin, section 2.1).

It is linear in the coefficients: ``events - exposure @ params = 0``. Its integrals run over the
intervals between *knots*, the distinct entry and exit times.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from truncreg.estimators.sample import RowValues, Sample
from truncreg.kernels.cox import gram
from truncreg.kernels.ranges import Ranges
from truncreg.kernels.times import ranks


@dataclass(frozen=True)
class RowKnots(RowValues):
    """The knots at which each row enters and leaves."""

    entry: np.ndarray
    exit: np.ndarray


def find_knots(sample: Sample, upper: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the knots within [0, upper], and the (2, n) knots of each row's entry and exit."""
    ends = np.array([np.minimum(sample.left, sample.time), sample.time]).clip(0, upper)
    rank = ranks(ends, sample.resolution)
    knots = np.empty(rank.max() + 1)
    knots[rank[0]] = ends[0]
    knots[rank[1]] = ends[1]
    return knots, rank


class Integrals(NamedTuple):
    """The parts of the cumulative hazard at each knot: ``jumps - drift + predictor * observed``."""

    jumps: np.ndarray  # the Nelson-Aalen estimate
    drift: np.ndarray  # the integral of the mean linear predictor of those at risk
    observed: np.ndarray  # the time during which anyone was at risk


class LinYing:
    """The equation's pieces. The sample holds the :class:`RowKnots`."""

    def __init__(self, sample: Sample, knots: np.ndarray, upper: float) -> None:
        self.sample = sample
        self.lengths = np.diff(knots)
        self.upper = upper
        entry = sample.values(RowKnots).entry
        leave = sample.values(RowKnots).exit
        exog = sample.exog
        weights = sample.weights
        self.follow_up = knots[leave] - knots[entry]
        self.intervals = Ranges(entry, leave, len(self.lengths))
        self.present = self.intervals.risk_sum(weights)
        self.second_moment = gram(exog, weights * self.follow_up)
        sums = self.intervals.risk_sums(weights, exog)
        self.exposure = self.second_moment - gram(sums, self._per_head(self.lengths))
        del sums

        self.counted = sample.event & (sample.time <= upper)
        self.risk = Ranges(sample.start, sample.stop, len(sample.mass))
        self.hazard = sample.mass / self.risk.risk_sum(weights) * (sample.event_times <= upper)
        residuals = self._event_residuals(self._event_means())
        own = weights[self.counted]
        self.events = residuals @ own
        self.variance = gram(residuals, own)

    def _per_head(self, values: np.ndarray) -> np.ndarray:
        return np.divide(values, self.present, np.zeros(len(values)), where=self.present > 0)

    def _event_means(self) -> np.ndarray:
        means = self.risk.risk_sums(self.sample.weights, self.sample.exog)
        means /= self.risk.risk_sum(self.sample.weights)
        return means

    def _event_residuals(self, means: np.ndarray) -> np.ndarray:
        slots = self.sample.stop[self.counted] - 1
        return self.sample.exog.compress(self.counted, axis=1) - means.take(slots, axis=1)

    @cached_property
    def time_per_event(self) -> float:
        """The time at risk for each event."""
        weights = self.sample.weights
        return float(weights @ self.follow_up / (weights @ self.counted))

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return self._per_head(self.intervals.risk_sum(self.sample.weights * values))

    def scores(self, params: np.ndarray) -> np.ndarray:
        """Return each row's integral of (z - mean z) against its martingale, equation (3)."""
        predictor = params @ self.sample.exog
        drift = self.lengths * self._mean(predictor)
        expected = self.risk.window_sum(self.hazard) - self.intervals.window_sum(drift)
        expected += predictor * self.follow_up
        means = self._event_means()
        scores = self.risk.window_sum(means * self.hazard) - self.sample.exog * expected
        for score, column in zip(scores, self.sample.exog, strict=True):
            mean = self._mean(column)
            score += predictor * self.intervals.window_sum(mean * self.lengths)
            score -= self.intervals.window_sum(mean * drift)
        scores[:, self.counted] += self._event_residuals(means)
        return scores

    def integrals(self, params: np.ndarray) -> Integrals:
        """Return the baseline of equation (2), in parts."""
        sample = self.sample
        jumps = np.zeros(len(self.lengths) + 1)
        slots = sample.stop[self.counted] - 1
        jumps[sample.values(RowKnots).exit[self.counted]] = self.hazard[slots]
        drift = self.lengths * self._mean(params @ sample.exog)
        observed = self.lengths * (self.present > 0)
        return Integrals(jumps.cumsum(), *(np.append(0.0, x.cumsum()) for x in (drift, observed)))
