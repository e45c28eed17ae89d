"""The connectivity rule for intervals.

A row counts if its window reaches its stratum's last cell, or holds the whole interval of a row
that counts. The hazard in any other row's window could shrink to nothing.
"""

import numpy as np

from truncreg.errors import EstimationError
from truncreg.estimators.blocks import DisconnectedError
from truncreg.estimators.intervals.cells import Cuts
from truncreg.estimators.sample import Sample


def _reached(cuts: Cuts) -> np.ndarray:
    """Mark the rows that are connected to their stratum's last cell."""
    reached = cuts.exit >= cuts.last_ends()[cuts.stratum]
    newest = np.flatnonzero(reached)
    while len(newest) and not reached.all():
        newest = newest[np.argsort(cuts.low[newest])]
        # The earliest end among the intervals from each start on.
        ends = np.append(cuts.high[newest], np.iinfo(np.intp).max)
        earliest = np.minimum.accumulate(ends[::-1])[::-1]
        waiting = np.flatnonzero(~reached)
        first_inside = cuts.low[newest].searchsorted(cuts.entry[waiting])
        newest = waiting[earliest[first_inside] <= cuts.exit[waiting]]
        reached[newest] = True
    return reached


def disconnected_rows(sample: Sample, cuts: Cuts, disconnected: str) -> np.ndarray:
    """Mark the rows to leave out, or raise."""
    if cuts.empty.any():
        raise EstimationError("Some intervals lie outside their windows.")
    outside = np.zeros(len(sample.rows), bool)
    if not sample.right_truncated:
        return outside

    def totals(rows: np.ndarray) -> np.ndarray:
        return np.bincount(sample.stratum, sample.weights * rows)

    half = totals(~outside) / 2
    while True:
        reached = np.zeros(len(outside), bool)
        reached[~outside] = _reached(cuts.take(~outside))
        too_few = (totals(reached) < half)[sample.stratum]
        if not too_few.any():
            break
        outside |= reached & too_few  # the latest rows are the isolated ones
        if (totals(outside) > half).any():
            where = " of a stratum" if sample.stratum[-1] else ""
            error = DisconnectedError(
                f"No block holds half the rows{where}, so there is no estimate for the whole. "
                "Fit a stretch of time in which the windows overlap, or use fewer strata."
            )
            error.rows = sample.rows[outside]
            raise error
    if disconnected == "raise" and not reached.all():
        error = DisconnectedError("Pass disconnected='trim' to fit the largest block alone.")
        error.rows = sample.rows[~reached]
        raise error
    return ~reached
