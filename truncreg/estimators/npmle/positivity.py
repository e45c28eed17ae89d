"""Whether events go on up to the edge of what the windows can see.

No data show who outlives every window. But a distribution that has not died away at the last
right bounds is unlikely to end there.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from truncreg.errors import EstimationError
from truncreg.estimators.grid import grid_step
from truncreg.estimators.newton import Control
from truncreg.estimators.npmle.distribution import Nonparametric
from truncreg.estimators.sample import Sample

# The edge is the mean of the latest bounds: this share of them, or this many if that is more.
_LATEST_SHARE = 0.01
_LATEST_ROWS = 5
# More of the distribution than both of these, so close to the edge, raises doubt.
_IN_LAST_TENTH = 0.01
_IN_LAST_FIFTH = 0.04
# Further strata, and smaller ones, are judged together.
_MOST_STRATA = 12
_FEWEST_ROWS = 50
_MOST_ROWS = 10_000


class Doubt(NamedTuple):
    """A ``share`` of the estimated distribution lies after ``since``, close to the ``edge``."""

    share: float
    since: float
    edge: float
    one_window: bool
    stratum: int | None  # None for rows of several strata, or for data without any


def positivity_doubt(sample: Sample) -> Doubt | None:
    """Judge each large stratum, and the rest together. Return the first doubt, if any."""
    if not sample.right_truncated:
        return None
    parts = list(_parts(sample))
    # With more parts, more events are needed, since one of them may be unlucky.
    fewest_events = 2 + 2 * np.log2(len(parts))
    for stratum, rows in parts:
        if doubt := _judge(sample, rows, fewest_events):
            return doubt._replace(stratum=stratum)
    return None


def _parts(sample: Sample) -> Iterator[tuple[int | None, np.ndarray | slice]]:
    if not sample.stratum[-1]:
        yield None, slice(None)
        return
    sizes = np.bincount(sample.stratum, sample.counts)
    large = np.argsort(-sizes, kind="stable")[:_MOST_STRATA]
    large = large[sizes[large] >= _FEWEST_ROWS]
    for stratum in large:
        yield int(stratum), slice(*sample.stratum.searchsorted([stratum, stratum + 1]))
    rest = np.flatnonzero(~np.isin(sample.stratum, large))
    if len(rest):
        yield None, rest


def _edge(right: np.ndarray, weights: np.ndarray) -> float:
    """Average the latest right bounds."""
    wanted = max(_LATEST_ROWS, _LATEST_SHARE * weights.sum())
    skipped = max(len(right) - int(wanted) - 1, 0)
    latest = np.argpartition(right, skipped)[skipped:]
    latest = latest[np.argsort(-right[latest])]
    taken = np.diff(np.minimum(weights[latest].cumsum(), wanted), prepend=0)
    bounds = right[latest]
    bounded = (taken > 0) & (bounds < np.inf)
    # A stray row without a bound does not see the tail for everyone.
    if taken[bounded].sum() < taken.sum() / 2:
        return np.inf
    return float(np.average(bounds[bounded], weights=taken[bounded]))


def _pooled(sample: Sample, rows: np.ndarray | slice) -> Sample:
    """Sort some rows as one stratum, evenly thinned if there are very many."""
    where = np.arange(len(sample.rows))[rows]
    weights = sample.weights[rows]
    if len(where) > _MOST_ROWS:
        totals = weights.cumsum()
        drawn = totals.searchsorted(np.linspace(0, totals[-1], _MOST_ROWS))
        drawn, counts = np.unique(drawn, return_counts=True)
        where = where[drawn]
        weights = 1.0 * counts
    elif len(where) == len(sample.rows) and not sample.stratum[-1]:
        return sample
    size = len(where)
    return Sample.sort(
        time=sample.time[where],
        left=sample.left[where],
        right=sample.right[where],
        event=sample.event[where],
        exog=np.empty((0, size)),
        weights=weights,
        stratum=np.zeros(size, np.intp),
        offset=np.zeros(size),
        closed=sample.closed,
    )


def _judge(sample: Sample, rows: np.ndarray | slice, fewest_events: float) -> Doubt | None:
    time = sample.time[rows]
    counts = sample.counts[rows]
    edge = _edge(sample.right[rows], counts)
    first = time.min()
    last = time.max()
    if first == last or edge - last > last - first:
        return None
    # On a grid the windows may end up to a step past the last time that they can hold.
    tied = 2 * len(sample.mass) < sample.ties.sum()
    end = edge
    if tied:
        reach = grid_step(sample) * (0.999 if sample.closed[1] else 1.001)
        if last < edge <= last + reach:
            end = last
    tenth = end - 0.1 * (end - first)
    fifth = end - 0.2 * (end - first)
    if last < tenth or counts @ (time >= fifth) < fewest_events:
        return None
    pooled = _pooled(sample, rows)
    try:
        fit = Nonparametric().fit(pooled, Control(50, 0.01))
    except EstimationError:  # windows that do not connect have a warning of their own
        return None
    assert fit.point is not None
    mass = fit.point.mass / fit.point.mass.sum()
    times = fit.sample.event_times
    share = float(mass[times >= fifth].sum())
    if share <= _IN_LAST_FIFTH or mass[times >= tenth].sum() <= _IN_LAST_TENTH:
        return None
    one_window = not pooled.start.any() and pooled.end.min() == len(pooled.mass)
    return Doubt(share, float(fifth), edge, bool(one_window), None)
