"""A test of the bounds against the covariates, among rows whose times are neighbours.

Selection alone correlates the two, but not among rows of one time. docs/methods/checks.md has
the derivation.
"""

import numpy as np

from truncreg.estimators.sample import Sample
from truncreg.kernels.cox import gram
from truncreg.kernels.times import count_before

_BLOCK = 16  # people
_KNOTS = 5_000
_ROUNDING = 1e-20  # of a sum of squares: what centring leaves of a constant


def block_starts(sample: Sample) -> np.ndarray:
    """Cut the sorted rows, all events, into blocks. Return the first row of each."""
    ties = sample.ties
    opens = np.diff((ties.cumsum() - ties) // _BLOCK, prepend=-1) != 0
    opens |= np.diff(sample.time_stratum, prepend=-1) != 0
    # A time with many events needs no neighbours, which would only blur it.
    crowded = ties >= _BLOCK / 2
    opens |= crowded
    opens[1:] |= crowded[:-1]
    return sample.stop.searchsorted(np.flatnonzero(opens) + 1)


def _ranks(sample: Sample, bound: np.ndarray) -> np.ndarray:
    """Return a bound's mid-ranks. Many rows are ranked in narrow bins, which saves a sort."""
    knots = np.unique(bound[:: max(len(bound) // _KNOTS, 1)].clip(-1e300, 1e300))
    place = count_before(knots, bound, sample.resolution, inclusive=False)
    sizes = np.bincount(place, sample.weights)
    return (sizes.cumsum() - sizes / 2)[place]


def _centred(columns: list[np.ndarray], weights: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Take away each block's mean, and leave out the columns that vary in no block."""
    lengths = np.diff(starts, append=len(weights))
    totals = np.add.reduceat(weights, starts)
    centred = np.empty((len(columns), len(weights)))
    kept = 0
    for column in columns:
        means = np.add.reduceat(weights * column, starts) / totals
        np.subtract(column, means.repeat(lengths), out=centred[kept])
        if centred[kept] @ centred[kept] > _ROUNDING * (lengths @ means**2):
            kept += 1
    return centred[:kept]


def blocked_sums(sample: Sample, exog: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum each bound's products with (p, n) covariates. Also return the sums' covariance.

    They have mean zero if the bounds do not depend on the covariates.
    """
    starts = block_starts(sample)
    weights = np.ascontiguousarray(sample.weights)
    bounds = [bound for bound in (sample.left, sample.right) if bound.min() < bound.max()]
    b = _centred([_ranks(sample, bound) for bound in bounds], weights, starts)
    z = _centred(list(exog), weights, starts)
    total = ((b * weights) @ z.T).ravel()
    if not len(total):
        return total, np.empty((0, 0))
    if sample.sampling is not None:  # rows of unequal weight cannot swap windows
        products = (b[:, None] * z).reshape(len(total), -1)
        return total, gram(products, weights * sample.sampling)

    # The covariance when the windows are shuffled within each block.
    lengths = np.diff(starts, append=len(weights))
    freedom = np.maximum(np.add.reduceat(weights, starts) - 1, 1)
    parts = {}
    for j in range(len(b)):
        for k in range(j + 1):
            spread = np.add.reduceat(weights * b[j] * b[k], starts) / freedom
            parts[j, k] = parts[k, j] = gram(z, weights * spread.repeat(lengths))
    return total, np.block([[parts[j, k] for k in range(len(b))] for j in range(len(b))])
