"""What each row says of its true time: the span that holds it, and the window that it needed.

Under rounding, a recorded value k stands for the cell [k, k + step). A closed end takes in its
cell and an open end leaves it out. A row censored at k has outlived that cell, as it is still at
risk at k in every other model.
"""

from typing import NamedTuple

import numpy as np

from truncreg.estimators.sample import Sample

_NO_BOUND = 1e60  # a bound such as 1e300 stands for none, and its square would overflow


class Spans(NamedTuple):
    """The time lies in [low, high], which is within [left, right]. All are at least zero."""

    low: np.ndarray
    high: np.ndarray
    left: np.ndarray
    right: np.ndarray

    @classmethod
    def of(cls, sample: Sample, step: float) -> "Spans":
        """Read a sample, with its ``until`` if it has one. ``step`` is 0 without rounding."""
        time = sample.time
        left = sample.left
        right = sample.right
        until = time if sample.until is None else sample.until
        if step:
            # Whole numbers of cells are exact, where 0.1 + 0.2 is not.
            time, until, left, right = (np.rint(x / step) for x in (time, until, left, right))
            left = step * (left + (not sample.closed[0]))
            right = step * (right + sample.closed[1])
            time = step * (time + ~sample.event)
            until = step * (until + 1)
        elif until is not time:
            until = np.where(until - time <= sample.resolution.at(time), time, until)
        left = np.maximum(left, 0.0)
        if right.max(initial=0, where=right < np.inf) > _NO_BOUND:
            right = np.where(right > _NO_BOUND, np.inf, right)
        high = np.minimum(np.where(sample.event, until, np.inf), right)
        return cls(np.maximum(time, left), np.maximum(high, np.maximum(time, left)), left, right)

    def middle(self) -> np.ndarray:
        """Return one time for each row, for rough purposes."""
        return np.where(self.high < np.inf, (self.low + self.high) / 2, self.low)
