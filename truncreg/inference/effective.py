"""How many units an estimate really rests on, and what few units do to a joint test.

If unit k has the share h_k of the information about a quantity, that rests on 1 / sum(h_k^2).
"""

import numpy as np
from scipy import special

from truncreg.estimators.sample import Sample
from truncreg.inference.sandwich import Units
from truncreg.inference.wald import NORMAL
from truncreg.kernels.cox import gram

_CENSORED_WEIGHT = 0.01
_COLUMNS_AT_ONCE = 8
_LEVEL = 0.05


def _information_each(sample: Sample) -> np.ndarray:
    """Return each subject's weight in the information, which events carry.

    Censored rows count a little, since in a matched set they are the only contrast to its event.
    """
    event_share = max(sample.mass.sum(), 1.0) / sample.weights.sum()
    return np.where(sample.event, 1.0, _CENSORED_WEIGHT * event_share) * sample.weight_each


def units_behind_coefficients(sample: Sample, units: Units) -> np.ndarray:
    """Return the effective number of units behind each covariate.

    A subject's information is the square of its value, net of its stratum and the other columns.
    The sandwich's own terms would not do: a unit that is fitted exactly has no influence.
    """
    each = _information_each(sample)
    weights = each * sample.counts
    exog = sample.exog
    starts = np.flatnonzero(np.diff(sample.stratum, prepend=-1))
    sizes = np.diff(starts, append=len(weights))
    totals = np.add.reduceat(weights, starts)
    means = np.array([np.add.reduceat(column * weights, starts) for column in exog]) / totals
    within = gram(exog, weights) - (means * totals) @ means.T
    scale = np.sqrt(np.maximum(within.diagonal(), 1e-300))
    directions = np.linalg.pinv(within / np.outer(scale, scale), 1e-12, hermitian=True) / scale
    effective = []
    for begin in range(0, len(exog), _COLUMNS_AT_ONCE):
        some = directions[begin : begin + _COLUMNS_AT_ONCE]
        for net, centres in zip(some @ exog, some @ means, strict=True):
            net -= centres.repeat(sizes)
            net *= net
            net *= each
            effective.append(_effective(net, sample.counts, units.clusters))
    return np.array(effective)


def _effective(information: np.ndarray, counts: np.ndarray, clusters: np.ndarray | None) -> float:
    """Return 1 / sum(h_k^2), from the information in each subject of each row."""
    by_row = information * counts
    if clusters is None:
        squares = by_row @ information
    else:
        by_cluster = np.bincount(clusters, by_row)
        squares = by_cluster @ by_cluster
    if not squares:
        return np.nan
    return float(by_row.sum() ** 2 / squares)


def units_behind_fit(sample: Sample, units: Units) -> float:
    """Return the effective number of units behind a quantity that all events inform alike."""
    return _effective(_information_each(sample), sample.counts, units.clusters)


def units_behind_curves(sample: Sample, units: Units) -> np.ndarray:
    """Return the effective number behind each stratum's curve, or NaN if it has no row.

    A curve is a share of those at risk, so every row counts, with an event or without.
    """
    strata = len(sample.edges) - 1
    totals = np.bincount(sample.stratum, sample.weights, strata)
    if units.clusters is None:
        squares = np.bincount(sample.stratum, sample.weights * sample.weight_each, strata)
    else:
        size = units.clusters.max() + 1
        cells, cell = np.unique(sample.stratum * size + units.clusters, return_inverse=True)
        squares = np.bincount(cells // size, np.bincount(cell, sample.weights) ** 2, strata)
    return totals**2 / np.where(squares > 0, squares, np.nan)


def joint_test_size(columns: int, units: float, df: float) -> float:
    """Return how often a 5% Wald test rejects a true null, by Hotelling's law.

    Its covariance comes from so many units or resamples, and ``df`` is that of its reference.
    """
    if units <= columns:
        return 1.0
    if df == NORMAL:
        critical = special.chdtri(columns, _LEVEL) / columns / units
    else:  # a covariance on t is free of the sandwich's factor (K - 1) / K
        critical = special.fdtri(columns, df, 1 - _LEVEL) / (units - 1)
    return float(special.fdtrc(columns, units - columns, critical * (units - columns)))
