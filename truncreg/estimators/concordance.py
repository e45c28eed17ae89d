"""Harrell's concordance, over the pairs of rows that were at risk together.

An event is paired with each row of its stratum that is at risk then and has no event then. With
weights ``w_i w_j``, the statistic is ``(concordant + tied / 2) / pairs``, where a pair is
concordant if the event has the higher score.
"""

from typing import NamedTuple

import numpy as np

from truncreg.errors import EstimationError
from truncreg.estimators.sample import Sample
from truncreg.kernels.concordance import weigh_by_rank
from truncreg.kernels.times import Resolution, ranks


class Pairs(NamedTuple):
    """The weight of each kind of pair, and the statistic with its derivative in the row weights."""

    concordant: float
    tied: float
    discordant: float
    statistic: float
    influence: np.ndarray


def count_pairs(sample: Sample, event: np.ndarray, scores: np.ndarray, cuts: np.ndarray) -> Pairs:
    """Compare a sample's rows at the marked events. A higher score predicts an earlier one.

    ``scores`` is (switches + 1, n), and ``cuts`` is (switches, n): a row takes its next score
    from each of its cuts, which are indices of event times.
    """
    size = len(event)
    since = np.vstack([np.zeros(size, np.intp), cuts])
    until = np.vstack([cuts, sample.stop])
    last = sample.stop - event  # for an event, the index of its time
    ends_in_event = (event & (since <= last) & (last < until)).ravel()
    # A piece of a row outlives the events at the event times [start, end).
    end = np.minimum(last, until)
    start = np.minimum(np.maximum(since, sample.start), end).ravel()
    end = end.ravel()
    if not (end > start).any():
        raise EstimationError(
            "No row outlives an event while it is at risk, so there is no pair to compare."
        )
    # Equal covariates can give scores that differ by rounding.
    rank = ranks(scores.ravel(), Resolution.of(scores.ravel()))
    by_piece = _partners(start, end, ends_in_event, rank, np.tile(sample.weights, len(scores)))
    partners = by_piece.reshape(3, -1, size).sum(axis=1)
    concordant, tied, discordant = np.maximum(partners @ sample.weights / 2, 0.0).tolist()
    pairs = concordant + tied + discordant
    statistic = (concordant + tied / 2) / pairs
    influence = (np.array([1.0, 0.5, 0.0]) - statistic) @ partners / pairs
    return Pairs(concordant, tied, discordant, statistic, influence)


def _partners(
    start: np.ndarray, end: np.ndarray, event: np.ndarray, rank: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return the (3, n) weight of each piece's concordant, tied and discordant partners."""
    n_ranks = int(rank.max()) + 1
    # A row comes into the comparisons at its start, and goes out at its end.
    moves = np.concatenate([start, end])
    order = np.argsort(moves, kind="stable")
    moves = moves[order]
    moving_ranks = np.tile(rank, 2)[order]
    changes = np.concatenate([weights, -weights])[order]
    events = np.flatnonzero(event)[np.argsort(end[event], kind="stable")]
    event_index = end[events]
    event_ranks = rank[events]

    passed = np.empty((3, len(moves)))
    passed[:, order] = weigh_by_rank(
        event_index, event_ranks, weights[events], moves - 1, moving_ranks, n_ranks
    )
    at_start, at_end = np.split(passed, 2, axis=1)
    partners = (at_end - at_start)[::-1]  # the survivor of a concordant pair has the lower rank
    partners[:, events] += weigh_by_rank(
        moves, moving_ranks, changes, event_index, event_ranks, n_ranks
    )
    return partners
