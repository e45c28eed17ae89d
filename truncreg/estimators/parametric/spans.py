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
    # All four count from the start of a window of this width, which holds the origin.
    origin_width: np.ndarray = np.zeros(1)

    @classmethod
    def of(cls, sample: Sample, step: float, origin_rounded: bool = False) -> "Spans":
        """Read a sample, with its ``until`` if it has one. ``step`` is 0 without rounding."""
        spans = _as_recorded(sample) if step == 0 else _as_cells(sample, step)
        width = sample.origin_window
        if width is None:
            width = np.broadcast_to(step if origin_rounded else 0.0, len(sample.rows))
        return spans._cut_at_windows()._replace(origin_width=width)

    def _cut_at_windows(self) -> "Spans":
        left = np.maximum(self.left, 0.0)
        right = self.right
        if right.max(initial=0, where=right < np.inf) > _NO_BOUND:
            right = np.where(right > _NO_BOUND, np.inf, right)
        low = np.maximum(self.low, left)
        high = np.maximum(np.minimum(self.high, right), low)
        return Spans(low, high, left, right)

    def middle(self) -> np.ndarray:
        """Return one delay for each row, for rough purposes."""
        time = np.where(self.high < np.inf, (self.low + self.high) / 2, self.low)
        return time - np.minimum(time, self.origin_width) / 2


def _as_recorded(sample: Sample) -> Spans:
    """Take the times and bounds to be exact."""
    time = sample.time
    until = time
    if sample.until is not None:
        tied = sample.until - time <= sample.resolution.at(time)
        until = np.where(tied, time, sample.until)
    return Spans(time, np.where(sample.event, until, np.inf), sample.left, sample.right)


def _as_cells(sample: Sample, step: float) -> Spans:
    """Take each time and bound to stand for the cell that starts there."""
    # Whole numbers of cells are exact, where 0.1 + 0.2 is not.
    time = np.rint(sample.time / step)
    left = np.rint(sample.left / step)
    right = np.rint(sample.right / step)
    until = time
    if sample.until is not None:
        until = np.rint(sample.until / step)
    left_closed, right_closed = sample.closed
    if not left_closed:
        left += 1
    if right_closed:
        right += 1
    low = np.where(sample.event, time, time + 1)
    high = np.where(sample.event, until + 1, np.inf)
    return Spans(step * low, step * high, step * left, step * right)
