"""The connectivity rule: fit the largest strongly connected block of each stratum.

Row i points to row j when j's time lies in i's window. A nonparametric estimate exists and is
unique only when every row can reach every other (Xiao and Hudgens, 2019).
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from truncreg.errors import EstimationError
from truncreg.estimators.newton import UnidentifiedError
from truncreg.estimators.sample import Sample
from truncreg.kernels.connectivity import block_keys


class DisconnectedError(EstimationError):
    """The largest block will not do. ``rows`` are the positions of the rows outside it."""

    rows: np.ndarray


def outside_largest_block(sample: Sample) -> np.ndarray:
    """Mark the rows outside their stratum's largest block. Every row must be an event."""
    time_index = sample.stop - 1
    keys = block_keys(time_index, sample.start, sample.end, len(sample.event_times))
    strata = sample.time_stratum
    if not ((keys[1:] != keys[:-1]) & (strata[1:] == strata[:-1])).any():
        return np.zeros(len(time_index), bool)
    _, member, block = np.unique(keys, return_index=True, return_inverse=True)
    # Of equally large blocks, the earliest is kept.
    order = np.lexsort((member, -np.bincount(block, sample.mass), strata[member]))
    owner = strata[member[order]]
    outside = np.ones(len(order), bool)
    outside[order[0]] = False
    outside[order[1:][owner[1:] != owner[:-1]]] = False
    return outside[block[time_index]]


def connected(sample: Sample, disconnected: str) -> Sample:
    """Apply the rule. Left truncation alone never trims."""
    return largest_block(sample, disconnected) if sample.right_truncated else sample


def largest_block(sample: Sample, disconnected: str) -> Sample:
    """Keep the largest block of each stratum, or raise."""
    outside = outside_largest_block(sample)
    if not outside.any():
        return sample
    kept = sample.weights * ~outside
    too_few = 2 * np.bincount(sample.stratum, kept) < np.bincount(sample.stratum, sample.weights)
    if disconnected == "raise":
        error = DisconnectedError("Pass disconnected='trim' to fit the largest block alone.")
    elif too_few.any():
        where = " of a stratum" if sample.stratum[-1] else ""
        error = DisconnectedError(
            f"The largest block holds under half the rows{where}, so there is no estimate for "
            "the whole. Fit a stretch of time in which the windows overlap, or use fewer strata."
        )
        outside &= too_few[sample.stratum]
    else:
        return sample.reweighted(kept)
    error.rows = sample.rows[outside]
    raise error


def trimmed_rows(whole: Sample, kept: Sample) -> np.ndarray:
    """Return the positions, in order, of the rows that were left out."""
    if len(kept.rows) == len(whole.rows):
        return np.empty(0, np.intp)
    return np.sort(np.setdiff1d(whole.rows, kept.rows, assume_unique=True))


@contextmanager
def noting_trimmed(whole: Sample, kept: Sample) -> Iterator[None]:
    """Tell an error which rows were left out, since that may be why a term is unidentified."""
    try:
        yield
    except UnidentifiedError as error:
        error.trimmed = trimmed_rows(whole, kept)
        raise
