"""Whether events go on up to the edge of what the windows can see.

No data show who outlives every window. But a distribution that has not died away at the last
right bounds is unlikely to end there. That may show in the curve of all rows, or only
in that of the rows with the lowest risk.
"""

from collections.abc import Callable, Iterator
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
# A thinner tail, or one group's, needs so many events in the last fifth, and a mass there of so
# many standard errors of its curve at the median.
_FEWEST_LATE = 5
_ERRORS = 2.0
# Further strata, and smaller ones, are judged together.
_MOST_STRATA = 12
_FEWEST_ROWS = 50
_MOST_EARLY_ROWS = 8_000
_MOST_LATE_ROWS = 2_000


class LowRisk(NamedTuple):
    """A stratum's rows of lowest risk: their number, and their fitted chance to reach each time."""

    people: float
    reaching: Callable[[np.ndarray], np.ndarray]


class Doubt(NamedTuple):
    """A ``share`` of the estimated distribution lies after ``since``, close to the ``edge``."""

    share: float
    since: float
    edge: float
    one_window: bool
    stratum: int | None  # None for rows of several strata, or for data without any
    low_risk: bool = False  # whether the share is of that group alone


def positivity_doubt(
    sample: Sample, low_risk: Callable[[int], LowRisk | None] = lambda stratum: None
) -> Doubt | None:
    """Judge each large stratum, and the rest together. Return the first doubt, if any."""
    if not sample.right_truncated:
        return None
    parts = list(_parts(sample))
    # With more parts, more events are needed, since one of them may be unlucky.
    fewest_events = 2 + 2 * np.log2(len(parts))
    for stratum, rows in parts:
        end = _end_of_range(sample, rows)
        if end is None or end.late_events < fewest_events:
            continue
        many_late = end.late_events >= fewest_events + _FEWEST_LATE - 2
        doubt = _judge_all(sample, rows, end, many_late)
        is_slight = doubt is None or doubt.share <= _IN_LAST_FIFTH
        if is_slight and many_late and isinstance(rows, slice):  # a slice is one stratum
            in_group = _judge_low_risk(low_risk(stratum or 0), end)
            if in_group is not None:
                doubt = in_group
        if doubt is not None:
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


def _thinned(where: np.ndarray, weights: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Take evenly spaced rows, with weights that stand for all."""
    if len(where) <= most:
        return where, weights[where]
    totals = weights[where].cumsum()
    step = totals[-1] / most
    drawn, counts = np.unique(
        totals.searchsorted(step * (np.arange(most) + 0.5)), return_counts=True
    )
    return where[drawn], step * counts


def _pooled(sample: Sample, rows: np.ndarray | slice, late_from: float) -> Sample:
    """Sort some rows as one stratum. Very many are thinned, the few late ones apart."""
    where = np.arange(len(sample.rows))[rows]
    weights = sample.weights[rows]
    if len(where) > _MOST_EARLY_ROWS + _MOST_LATE_ROWS:
        is_late = sample.time[rows] >= late_from
        early, early_weights = _thinned(where[~is_late], sample.weights, _MOST_EARLY_ROWS)
        late, late_weights = _thinned(where[is_late], sample.weights, _MOST_LATE_ROWS)
        where = np.append(early, late)
        weights = np.append(early_weights, late_weights)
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


class _End(NamedTuple):
    """Where the last tenth and fifth begin, of the range from the first time to the ``edge``."""

    edge: float
    tenth: float
    fifth: float
    late_events: float  # in the last fifth


def _end_of_range(sample: Sample, rows: np.ndarray | slice) -> _End | None:
    """Return the end of the range, unless the events stop short of it."""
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
    if last < tenth:
        return None
    return _End(edge, float(tenth), float(fifth), float(counts @ (time >= fifth)))


def _is_heavy(in_fifth: float, in_tenth: float) -> bool:
    return in_fifth > _IN_LAST_FIFTH and in_tenth > _IN_LAST_TENTH


def _exceeds_chance(share: float, people: float) -> bool:
    """Compare a share with the standard error of so many people's curve at its median."""
    return bool(share > _ERRORS * 0.5 / np.sqrt(people))


def _judge_low_risk(group: LowRisk | None, end: _End) -> Doubt | None:
    if group is None:
        return None
    in_fifth, in_tenth = group.reaching(np.array([end.fifth, end.tenth]))
    if not (_is_heavy(in_fifth, in_tenth) and _exceeds_chance(in_fifth, group.people)):
        return None
    return Doubt(float(in_fifth), end.fifth, end.edge, False, None, low_risk=True)


def _judge_all(
    sample: Sample, rows: np.ndarray | slice, end: _End, many_late: bool
) -> Doubt | None:
    pooled = _pooled(sample, rows, end.fifth)
    try:
        fit = Nonparametric().fit(pooled, Control(50, 0.01))
    except EstimationError:  # windows that do not connect have a warning of their own
        return None
    assert fit.point is not None
    mass = fit.point.mass / fit.point.mass.sum()
    times = fit.sample.event_times
    share = float(mass[times >= end.fifth].sum())
    in_tenth = mass[times >= end.tenth].sum()
    effective = 1 / (mass**2 / fit.sample.mass).sum()
    # A tail that dies away within the last fifth leaves little past it.
    goes_on = in_tenth > share * _IN_LAST_TENTH / _IN_LAST_FIFTH
    thin_but_matters = many_late and goes_on and _exceeds_chance(share, effective)
    if not (_is_heavy(share, in_tenth) or thin_but_matters):
        return None
    one_window = not pooled.start.any() and pooled.end.min() == len(pooled.mass)
    return Doubt(share, end.fifth, end.edge, bool(one_window), None)
