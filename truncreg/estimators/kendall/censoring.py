"""The chance of not yet being censored: exp(-hazard), with delayed entry, by stratum."""

import numpy as np

from truncreg.estimators.sample import Sample
from truncreg.kernels.harmonic import harmonic_sum
from truncreg.kernels.ranges import Ranges
from truncreg.kernels.segments import running_sum
from truncreg.kernels.times import count_before, search


class Censoring:
    """The censoring distribution of a left-truncated sample. It never reaches zero."""

    def __init__(self, sample: Sample, split_ties: bool = True) -> None:
        self.resolution = sample.resolution
        # A row that leaves as it enters at an open end was never at risk of anything.
        censored = ~sample.event
        if not sample.closed[0]:
            censored &= sample.time - sample.left > sample.resolution.at(sample.time)
        self.times = np.unique(sample.time[censored])
        # A key is one integer that orders the censoring times within strata.
        exit_key = self._key(sample.time, sample.stratum, inclusive=False)
        entry_key = self._key(sample.left, sample.stratum, inclusive=not sample.closed[0])
        self.keys, time_index = np.unique(exit_key[censored], return_inverse=True)
        start = search(self.keys, entry_key)
        # At a tied time the events come first, and are no longer at risk of censoring.
        stop = self.keys.searchsorted(exit_key + ~sample.event)
        at_risk = Ranges(start, stop, len(self.keys)).risk_sum(sample.weights)
        leaving = np.bincount(time_index, sample.weights[censored]).astype(float)
        hazard = harmonic_sum(at_risk, leaving) if split_ties else leaving / at_risk
        strata = np.arange(sample.stratum[-1] + 2, dtype=np.intp)
        self.edges = self.keys.searchsorted(strata * (len(self.times) + 1))
        self.cumulative_hazard = np.append(0.0, running_sum(hazard, self.edges))

    def _key(self, times: np.ndarray, stratum: np.ndarray, inclusive: bool) -> np.ndarray:
        rank = count_before(self.times, times, self.resolution, inclusive)
        return stratum * (len(self.times) + 1) + rank

    def survival(self, times: np.ndarray, stratum: np.ndarray) -> np.ndarray:
        """Return the chance of being uncensored just before each time."""
        passed = search(self.keys, self._key(times, stratum, inclusive=False))
        passed[passed <= self.edges[stratum]] = 0  # none of this stratum's censoring times
        return np.exp(-self.cumulative_hazard[passed])
