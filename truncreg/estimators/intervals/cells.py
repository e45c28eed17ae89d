"""The stretches of time in which the likelihood can place events (Turnbull, 1976; Frydman, 1994).

A step in the hazard pays only just after an interval's start or a right bound, and just before
an interval's end or a left bound. Where it lies within such a cell is not identified.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from truncreg.estimators.sample import Sample
from truncreg.kernels.times import Resolution, distinct


class Cuts(NamedTuple):
    """Each row's window (entry, exit) and the interval (low, high) within it, as whole numbers.

    The k-th distinct time has two cuts: 2k just before it and 2k + 1 just after. That settles
    which ends are closed. Each stratum's cuts follow those of the one before.
    """

    entry: np.ndarray
    low: np.ndarray
    high: np.ndarray
    exit: np.ndarray
    stratum: np.ndarray
    times: np.ndarray  # distinct, from minus to plus infinity

    @classmethod
    def of(cls, sample: Sample) -> "Cuts":
        """Read a sample. A censored row's interval runs to the end of its window."""
        until = sample.time if sample.until is None else sample.until
        until = np.where(sample.event, until, np.inf)
        resolution = Resolution.of(np.append(sample.time, until[until < np.inf]))
        values = np.array([sample.left, sample.time, until, sample.right])
        times, ranks = _ranked(values, resolution)
        left, time, until, right = 2 * (ranks + len(times) * sample.stratum)
        left_closed, right_closed = sample.closed
        entry = left + (not left_closed)
        exit = right + (right_closed | (sample.right == np.inf))
        is_exact = until <= time
        low = np.maximum(time + ~is_exact, entry)
        high = np.minimum(np.maximum(until, time) + 1, exit)
        return cls(entry, low, high, exit, sample.stratum, times)

    @property
    def empty(self) -> np.ndarray:
        """Whether each row's interval leaves no time for its event."""
        return self.high <= self.low

    def take(self, rows: np.ndarray) -> "Cuts":
        """Return the cuts of some rows."""
        return Cuts(
            self.entry[rows],
            self.low[rows],
            self.high[rows],
            self.exit[rows],
            self.stratum[rows],
            self.times,
        )

    def time_of(self, cuts: np.ndarray) -> np.ndarray:
        """Return the time at which each of some cuts lies."""
        return self.times[cuts // 2 % len(self.times)]

    def last_ends(self) -> np.ndarray:
        """Return, by stratum, the first interval's end past the last start. Nobody outlives it."""
        strata = self.stratum[-1] + 1
        last_start = np.zeros(strata, np.intp)
        np.maximum.at(last_start, self.stratum, self.low)
        late = self.high > last_start[self.stratum]
        ends = np.full(strata, np.iinfo(np.intp).max)
        np.minimum.at(ends, self.stratum[late], self.high[late])
        return ends


def _ranked(values: np.ndarray, resolution: Resolution) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct values between the two infinities, and each value's place among them."""
    finite = np.isfinite(values)
    known = values[finite]
    order = np.argsort(known)
    ordered = known[order]
    first = distinct(ordered, resolution)
    times = np.concatenate([[-np.inf], ordered[first], [np.inf]])
    places = np.empty(len(known), np.intp)
    places[order] = first.cumsum()
    ranks = (values > 0) * (len(times) - 1)
    ranks[finite] = places
    return times, ranks


def covered(start: np.ndarray, stop: np.ndarray, size: int) -> np.ndarray:
    """Mark the cells that lie in any of the ranges ``[start, stop)``."""
    changes = np.bincount(start, minlength=size + 1) - np.bincount(stop, minlength=size + 1)
    return changes.cumsum()[:-1] > 0


def count_up_to(marked: np.ndarray) -> np.ndarray:
    """Count the marked cells before each index, the one past the last included."""
    return np.append(0, marked.cumsum())


@dataclass(frozen=True)
class Cells:
    """Cells in order of stratum and time, and each row's ranges of them.

    A cell is (lower, upper], or one exact time if those are equal. A stratum's last has an
    infinite step, and its ``upper`` is infinite if the latest row is censored without a bound.
    Row i survived the cells ``[entry[i], low[i])``, had its event in ``[low[i], high[i])``, and
    has the window ``[entry[i], exit[i])``.
    """

    lower: np.ndarray
    upper: np.ndarray
    stratum: np.ndarray
    entry: np.ndarray
    low: np.ndarray
    high: np.ndarray
    exit: np.ndarray
    distinct_ends: np.ndarray  # of the rows' intervals, by stratum

    @classmethod
    def of(cls, cuts: Cuts) -> "Cells":
        """Find the cells of some rows, none of whose intervals is empty."""
        used, (entry, low, high, exit) = _renumbered(np.array(cuts[:4]))
        opens = np.zeros(len(used), bool)
        opens[low] = True
        closes = np.zeros(len(used), bool)
        closes[high] = True
        stratum = used // (2 * len(cuts.times))
        distinct_ends = np.bincount(stratum[opens | closes])
        opens[exit] = True
        closes[entry] = True

        is_cell = opens[:-1] & closes[1:] & covered(low, high, len(used) - 1)
        is_cell &= used[1:] <= cuts.last_ends()[stratum[1:]]
        before = count_up_to(is_cell)
        return cls(
            lower=cuts.time_of(used[:-1][is_cell]),
            upper=cuts.time_of(used[1:][is_cell]),
            stratum=stratum[1:][is_cell],
            entry=before[entry],
            low=before[low],
            high=before[high],
            exit=before[exit],
            distinct_ends=distinct_ends,
        )

    def __len__(self) -> int:
        return len(self.upper)

    @cached_property
    def edges(self) -> np.ndarray:
        """Where each stratum's cells begin, and where the last one's end."""
        return self.stratum.searchsorted(np.arange(self.stratum[-1] + 2))

    @cached_property
    def is_last(self) -> np.ndarray:
        """Whether each cell is its stratum's last."""
        return np.append(np.diff(self.stratum) > 0, True)

    @cached_property
    def survived(self) -> np.ndarray:
        """Whether anyone is known to have survived each cell."""
        return covered(self.entry, self.low, len(self))

    @cached_property
    def infinite(self) -> np.ndarray:
        """Whether nothing holds each cell's step back: no survivor, and no bounded window."""
        infinite = self.is_last
        while not (self.survived | infinite).all():
            bounded = ~holds_any(infinite, self.entry, self.exit)
            in_window = covered(self.high[bounded], self.exit[bounded], len(self))
            found = ~(self.survived | in_window | infinite)
            if not found.any():
                break
            infinite = infinite | found
        return infinite


def holds_any(marked: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Say whether each range ``[start, stop)`` holds a marked cell."""
    before = count_up_to(marked)
    return before[stop] > before[start]


def _renumbered(cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cuts that are used, and the place of each given one among them."""
    if cuts.max() > 8 * cuts.size:  # many strata, for which a table would be too long
        used, places = np.unique(cuts, return_inverse=True)
        return used, places.reshape(cuts.shape)
    is_used = np.zeros(cuts.max() + 1, bool)
    is_used[cuts] = True
    return np.flatnonzero(is_used), count_up_to(is_used)[cuts]
