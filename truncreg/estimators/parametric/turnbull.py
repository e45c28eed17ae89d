"""Turnbull's (1976) estimate for truncated intervals, against which a family is drawn.

Each step sets a cell's mass to its expected events over its expected exposure to the windows:
f_j <- f_j sum_i {w_i [j in span i] / P(span i)} / sum_i {w_i [j in window i] / P(window i)}.
"""

import numpy as np

from truncreg.estimators.parametric.spans import Spans
from truncreg.kernels.ranges import Ranges

_MOST_STEPS = 5_000


def turnbull(spans: Spans, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the cells' right ends, the hazard in each, and whether it settled."""
    exact = spans.low == spans.high
    # An exact time gets a cell of its own, from the float before it.
    low = np.where(exact, np.nextafter(spans.low, -np.inf), spans.low)
    left = np.minimum(spans.left, low)
    ends = np.unique(np.concatenate([low, spans.high, left, spans.right]))
    # Any other cell has a neighbour that is in all of its spans, and in no further window.
    kept = np.isin(ends[:-1], [low, spans.right]) & np.isin(ends[1:], [spans.high, left])
    ends = ends[1:][kept]

    def cells(a: np.ndarray, b: np.ndarray) -> Ranges:
        return Ranges(ends.searchsorted(a, "right"), ends.searchsorted(b, "right"), len(ends))

    span_cells = cells(low, spans.high)
    window_cells = cells(left, np.maximum(spans.right, spans.high))
    mass = np.full(len(ends), 1 / len(ends))
    change = np.inf
    for _ in range(_MOST_STEPS):
        events = span_cells.risk_sum(weights / span_cells.window_sum(mass))
        exposure = window_cells.risk_sum(weights / window_cells.window_sum(mass))
        updated = mass * events.clip(0) / np.where(events > 0, exposure, 1.0)
        updated /= updated.sum()
        change = np.abs((updated - mass).cumsum()).max()
        mass = updated
        if change < 1e-7:
            break
    mass_from_here = mass[::-1].cumsum()[::-1]
    return ends, mass / np.maximum(mass_from_here, 1e-300), bool(change < 1e-5)
