"""Intervals that rest on too few clusters or events."""

import numpy as np

from truncreg.checks.base import Fitted
from truncreg.errors import Caution, counted
from truncreg.fitting.refusals import columns_named
from truncreg.inference.bootstrap import FEW_UNITS
from truncreg.inference.covariance import NONE

_FEW_EVENTS = 15
_RARE_SHARE = 0.05  # of the events
_GLANCE = 8  # rows, which are enough to clear most columns of having only two values


def few_clusters_warning(fitted: Fitted) -> Caution | None:
    """Speak if the clusters are too few for the coefficients' robust covariance."""
    if not fitted.record.settings.covariance.robust:
        return None
    coefficients = len(fitted.analysis.coefficients.names)
    return cluster_count_warning(fitted.record.counts.clusters, coefficients)


def cluster_count_warning(clusters: int | None, coefficients: int) -> Caution | None:
    """Speak if so many clusters are too few for a fit or a test with so many coefficients."""
    if clusters is None or clusters >= FEW_UNITS * coefficients:
        return None
    return Caution(
        "few-clusters",
        f"With only {clusters} clusters for {counted(coefficients, 'coefficient')}, the standard "
        f"errors run small, and joint tests reject far too often. Allow about {FEW_UNITS} "
        "clusters for each coefficient: use fewer terms, or put the cluster in strata() to "
        "compare within it.",
    )


def few_clusters_in_curve_warning(fitted: Fitted) -> Caution | None:
    """Speak if the clusters of some group are too few for its curve's intervals."""
    clusters = fitted.analysis.units.clusters
    if clusters is None or fitted.record.settings.covariance is NONE:
        return None
    size = clusters.max() + 1
    pairs = np.unique(fitted.sample.stratum * size + clusters)
    fewest = np.bincount(pairs // size).min()
    if fewest >= FEW_UNITS:
        return None
    return Caution(
        "few-clusters-in-curve",
        f"A curve rests on {counted(fewest, 'cluster')}, too few for its intervals.",
    )


def rare_value_warning(fitted: Fitted) -> Caution | None:
    """Speak of two-valued columns with few events at one value, whose intervals run short."""
    if not fitted.converged:
        return None
    sample = fitted.sample
    events = sample.ties.sum()
    head = sample.exog[:, :_GLANCE]
    low = head.min(axis=1, keepdims=True)
    high = head.max(axis=1, keepdims=True)
    fewest = min(_FEW_EVENTS, _RARE_SHARE * events)
    rare = []
    for k in np.flatnonzero(((head == low) | (head == high)).all(axis=1)):
        column = sample.exog[k]
        upper = column == column.max()
        count = sample.counts @ (upper & sample.event)
        if min(count, events - count) < fewest and not np.ptp(column[~upper]):
            rare.append(k)
    if not rare:
        return None
    columns = columns_named(fitted.study.design.names, np.array(rare))
    return Caution(
        "rare-value",
        f"{columns} has under {_FEW_EVENTS} events at its rarer value, so its "
        "interval is probably too narrow. If it is a factor, merge rare levels.",
    )
