"""What a likelihood must offer for its profile intervals."""

from typing import NamedTuple, Protocol

import numpy as np


class HeldMaximum(NamedTuple):
    """Where a climb with one linear combination held fixed came to an end."""

    params: np.ndarray
    loglik: float
    found: bool  # whether that is a maximum


class Profiled(Protocol):
    """A likelihood at its maximum, which can be maximised again under a constraint."""

    params: np.ndarray
    loglik: float
    information: np.ndarray

    def held_maximum(self, combination: np.ndarray, start: np.ndarray) -> HeldMaximum:
        """Climb from ``start``, keeping ``combination @ params`` as it is there."""
