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


def count_pairs(
    entry: np.ndarray,
    leave: np.ndarray,
    event: np.ndarray,
    score: np.ndarray,
    weights: np.ndarray,
    stratum: np.ndarray,
    closed_entry: bool,
) -> Pairs:
    """Compare rows, or pieces of rows, in any order. A higher score predicts an earlier event."""
    size = len(leave)
    sample = Sample.sort(
        time=leave,
        left=entry,
        right=np.full(size, np.inf),
        event=event,
        exog=np.empty((0, size)),
        weights=weights,
        stratum=stratum,
        offset=np.zeros(size),
        closed=(closed_entry, True),
    )
    # A row outlives the events in the slots [start, end).
    start, end = sample.start, sample.stop - sample.event
    if not (end > start).any():
        raise EstimationError(
            "No row outlives an event while it is at risk, so there is no pair to compare."
        )
    # Equal covariates can give scores that differ by rounding.
    rank = ranks(score, Resolution.of(score))[sample.rows]
    partners = _partners(start, end, sample.event, rank, sample.weights)
    concordant, tied, discordant = np.maximum(partners @ sample.weights / 2, 0.0).tolist()
    pairs = concordant + tied + discordant
    statistic = (concordant + tied / 2) / pairs
    influence = np.empty(size)
    influence[sample.rows] = (np.array([1.0, 0.5, 0.0]) - statistic) @ partners / pairs
    return Pairs(concordant, tied, discordant, statistic, influence)


def _partners(
    start: np.ndarray, end: np.ndarray, event: np.ndarray, rank: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return the (3, n) weight of each sorted row's concordant, tied and discordant partners."""
    n_ranks = int(rank.max()) + 1
    # A row comes into the comparisons at its start, and goes out at its end.
    slots = np.concatenate([start, end])
    order = np.argsort(slots, kind="stable")
    slots, moving = slots[order], np.tile(rank, 2)[order]
    changes = np.concatenate([weights, -weights])[order]
    event_slots, event_ranks = end[event], rank[event]

    passed = np.empty((3, len(slots)))
    passed[:, order] = weigh_by_rank(
        event_slots, event_ranks, weights[event], slots - 1, moving, n_ranks
    )
    at_start, at_end = np.split(passed, 2, axis=1)
    partners = (at_end - at_start)[::-1]  # the survivor of a concordant pair has the lower rank
    partners[:, event] += weigh_by_rank(slots, moving, changes, event_slots, event_ranks, n_ranks)
    return partners
