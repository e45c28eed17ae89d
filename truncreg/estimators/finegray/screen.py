"""A test of entry and censoring against the covariates, within the groups that share a W.

If neither depends on them, those who enter or are censored at a time are like the others at risk
then. docs/methods/fine-gray.md has the derivation.
"""

import numpy as np

from truncreg.estimators.finegray.selection import GroupGrid, ratio
from truncreg.estimators.sample import Sample

_ROUNDING = 1e-9  # what is left of a covariate that is constant in each group


def movement_residuals(sample: Sample, exog: np.ndarray) -> np.ndarray:
    """Return each row's part in the log-rank scores of entry and of censoring, (up to 2 p, n)."""
    grid = GroupGrid(sample)
    first = sample.edges[sample.stratum]
    last = sample.edges[sample.stratum + 1]
    is_seen = sample.stop > sample.start
    enters = is_seen & (sample.start > first)
    leaves = is_seen & ~sample.event & (sample.stop < last)
    kinds = [
        (enters, sample.start, sample.stop),
        (leaves, sample.stop - 1, sample.stop - sample.event),  # among those who outlive the time
    ]
    residuals = []
    for moves, when, stop in kinds:
        if not moves.any():
            continue
        ranges = grid.ranges(sample.start, stop)
        when = np.where(moves, grid.shift + when, 0)
        at_risk = ranges.risk_sum(sample.weights)
        rate = ratio(np.bincount(when, sample.weights * moves, grid.size), at_risk)
        surprise = moves - ranges.window_sum(rate)
        for column in exog:
            mean = ratio(ranges.risk_sum(sample.weights * column), at_risk)
            residual = column * surprise - moves * mean[when] + ranges.window_sum(mean * rate)
            if np.abs(residual).max() > _ROUNDING:
                residuals.append(residual)
    return np.reshape(residuals, (-1, len(sample.rows)))
