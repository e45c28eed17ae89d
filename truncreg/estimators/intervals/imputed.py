"""One time for each event in an interval, for checks that need no more than a rough one."""

import numpy as np

from truncreg.estimators.intervals.fit import IntervalFit
from truncreg.estimators.sample import Sample

_CERTAIN = 50.0  # a step that nobody survives


def at_median_times(fit: IntervalFit) -> Sample | None:
    """Put each event in the middle of the cell that holds its fitted median, given its interval.

    Only the strata that a right bound ends are kept. Return None if there is none.
    """
    sample = fit.sample
    cells = fit.cells
    rows = np.flatnonzero(~np.isin(sample.stratum, cells.stratum[cells.upper == np.inf]))
    if not np.isfinite(sample.right[rows]).any():
        return None
    low = cells.low[rows]
    high = cells.high[rows]
    relative = np.exp(fit.params @ sample.exog + sample.offset)[rows]
    cumulative = np.append(0.0, np.minimum(fit.hazard(), _CERTAIN).cumsum())
    chance = -np.expm1(-relative * (cumulative[high] - cumulative[low]))
    median = cumulative[low] - np.log1p(-chance / 2) / relative
    cell = (cumulative.searchsorted(median) - 1).clip(low, high - 1)
    return Sample.sort(
        time=(cells.lower[cell] + cells.upper[cell]) / 2,
        left=sample.left[rows],
        right=sample.right[rows],
        event=np.ones(len(rows), bool),
        exog=np.empty((0, len(rows))),
        weights=sample.weights[rows],
        stratum=sample.stratum[rows],
        offset=np.zeros(len(rows)),
        closed=sample.closed,
    )
