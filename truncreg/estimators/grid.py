"""Times that come in whole units."""

from typing import NamedTuple

import numpy as np

from truncreg.estimators.sample import Sample
from truncreg.kernels.ranges import Ranges

# At these limits a hazard ratio of 2 is off by about a quarter of its standard error under
# Efron's rule, and by under one under Breslow's or the grouped likelihood.
_MOST_FOR_EFRON = 1.25
_MOST_FOR_BRESLOW = 3.0
_MOST_FOR_GROUPED = 2.5


class Coarseness(NamedTuple):
    """Means over the events, where h is the share of a risk set that fails with an event.

    The relative bias of Breslow's rule grows as h, that of Efron's as its square, and that of the
    grouped likelihood, which has a parameter for each cell, as one over the number at risk. A
    standard error falls as one over the root of the number of events.
    """

    events: float
    share: float
    squared_share: float
    inverse_size: float

    @classmethod
    def of(cls, sample: Sample) -> "Coarseness":
        """Measure a sample, from its times and bounds alone."""
        at_risk = Ranges(sample.start, sample.stop, len(sample.ties)).risk_sum(sample.counts)
        return cls.of_counts(sample.ties, at_risk)

    @classmethod
    def of_counts(cls, ties: np.ndarray, at_risk: np.ndarray) -> "Coarseness":
        """Measure the numbers of events and of people at risk, at each time."""
        events = float(ties.sum())
        share = (ties - 1) / at_risk
        means = (float(ties @ x) / max(events, 1) for x in (share, share**2, 1 / at_risk))
        return cls(events, *means)

    def needs_grouping(self, rule: str = "efron") -> bool:
        """Say whether a rule's bias would matter, and the grouped likelihood's would be less."""
        size = np.sqrt(self.events)
        if rule == "breslow" and self.share > max(_MOST_FOR_BRESLOW / size, self.inverse_size):
            return True
        return bool(self.squared_share > max(_MOST_FOR_EFRON / size, self.inverse_size))

    @property
    def too_sparse_to_group(self) -> bool:
        """Whether the risk sets are so small that the grouped likelihood is biased."""
        return bool(self.inverse_size * np.sqrt(self.events) > _MOST_FOR_GROUPED)


def may_be_coarse(sample: Sample) -> bool:
    """Say at little cost whether enough events are tied for any rule to need grouping."""
    events = sample.ties.sum()
    return bool(events - len(sample.ties) > _MOST_FOR_EFRON * np.sqrt(events))


def grid_step(sample: Sample) -> float:
    """Return the usual gap between event times, or 0 unless most events share their time."""
    times, time_index = np.unique(sample.event_times, return_inverse=True)
    events = np.bincount(time_index, sample.ties)
    if len(times) < 2 or 2 * events[events > 1].sum() < events.sum():
        return 0.0
    gaps = np.diff(times)
    order = np.argsort(gaps)
    # A gap counts by its smaller neighbour, so that a stray time does not set the step.
    support = np.minimum(events[1:], events[:-1])[order].cumsum()
    return float(gaps[order[support.searchsorted(support[-1] / 2)]])


def entry_between_times(sample: Sample) -> np.ndarray:
    """Move each left bound off the event times, by half a step, without changing a risk set.

    A closed bound moves earlier and an open one later. Nothing moves unless some bound is
    itself an event time.
    """
    times = np.unique(sample.event_times)
    closed = sample.closed[0]
    tolerance = sample.resolution.at(times)
    below = (times + tolerance).searchsorted(sample.left)
    up_to = (times - tolerance).searchsorted(sample.left, "right")
    if len(times) < 2 or (below == up_to).all():
        return sample.left
    step = grid_step(sample)
    if step == 0:
        step = float(np.diff(times).min())
    with np.errstate(invalid="ignore"):
        if closed:
            room = sample.left - np.append(-np.inf, times)[below]
            direction = -1
        else:
            room = np.append(times, np.inf)[up_to] - sample.left
            direction = 1
    return sample.left + direction * np.fmin(room, step) / 2
