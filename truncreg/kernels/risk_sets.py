"""What a rule for tied times must offer the Cox kernel.

A rule says what the events add to the likelihood, and which slots each row is at risk over.
Covariates are held one per row of a (p, n) array. Some quantities have no usual name:

===========  =================================================================================
denominator  one number for each slot that fixes its hazard: about its events over its hazard
root         one over the square root of the information about a slot's hazard
whitened     multiplied by ``root``, so that this information becomes the identity
tilt         a factor for each slot, by which the covariates' effect may vary with time
unseen       people who are at risk but have no row, such as those who outlive a window
===========  =================================================================================
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from truncreg.kernels.compiled import in_place
from truncreg.kernels.ranges import Ranges


@in_place
def group_sums(
    rows: np.ndarray,
    group: np.ndarray,
    risk_weight: np.ndarray,
    columns: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add ``risk_weight * column`` over some rows to the cell of ``out`` for each one's group."""
    for k in range(len(columns)):
        for i in range(len(rows)):
            out[k, group[i]] += risk_weight[rows[i]] * columns[k, rows[i]]


class RowRisks(NamedTuple):
    """The rows at one linear predictor."""

    predictor: np.ndarray
    relative: np.ndarray  # its exponential
    weights: np.ndarray
    risk_weight: np.ndarray  # the product of those two
    mass: np.ndarray  # by slot, the weight of the events

    @classmethod
    def at(cls, predictor: np.ndarray, weights: np.ndarray, mass: np.ndarray) -> "RowRisks":
        """Exponentiate a linear predictor."""
        relative = np.exp(predictor)
        return cls(predictor, relative, weights, weights * relative, mass)


class Moments(NamedTuple):
    """The covariates' means over the risk sets, in the form that derivatives need."""

    cross: np.ndarray  # (p, slots): the information shared by a coefficient and a hazard
    tied: np.ndarray  # (p, tied slots): the tied events' own sums, under Efron's rule


class EventTerms(ABC):
    """The events' part of the likelihood, at one linear predictor and one baseline."""

    sets: "RiskSets"
    risks: RowRisks
    denominator: np.ndarray
    hazard: np.ndarray
    hazard_se: np.ndarray
    loglik: float
    event_score: np.ndarray  # each row's derivative in its own predictor, per unit of weight
    saturation: np.ndarray | None = None  # minus the second derivative over the first, if not 0

    def baseline(self) -> np.ndarray:
        """Return the hazard as it is reported."""
        return self.hazard

    @abstractmethod
    def profile_loglik(self, risk: np.ndarray) -> float:
        """Return the whole likelihood, given the risk sums that this baseline is best for."""

    @abstractmethod
    def exposure(self, tilt: np.ndarray | None = None) -> np.ndarray:
        """Sum the baseline hazard that each row faces, times any tilt."""

    @abstractmethod
    def moments(self, risk_sums: np.ndarray, exog: np.ndarray) -> Moments:
        """Add the events' part to the covariates' risk sums, and whiten them in place."""

    def within_ties(self, first: np.ndarray, second: np.ndarray) -> np.ndarray | float:
        """Return the information that the baseline absorbs within slots, from two tied sums."""
        return 0.0

    @abstractmethod
    def baseline_change(
        self, whitened: np.ndarray, tied: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Move the baseline. Return the change in each event's log hazard, and in each exposure."""

    @abstractmethod
    def off_maximum(
        self, risk: np.ndarray, cross: np.ndarray, score: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Whiten for a Newton step in the log hazards, which need not be at their best.

        Write their gradient to ``score``. Return the new root, and ``cross`` whitened by it.
        """

    @abstractmethod
    def log_changes(
        self, params: np.ndarray, moments: Moments, solved: np.ndarray, scale: np.ndarray
    ) -> np.ndarray:
        """Turn a solution in those terms into the change in each log denominator."""


class RiskSets(ABC):
    """Who is at risk at each slot. A row's event falls in the slot before its ``stop``."""

    ranges: Ranges
    tied_times: np.ndarray = np.empty(0, np.intp)  # those with columns in Moments.tied

    def __init__(self, stop: np.ndarray, event: np.ndarray) -> None:
        self.event = event
        self.time_index = np.maximum(stop - 1, 0)

    def event_sum(self, values: np.ndarray) -> np.ndarray:
        """Sum a value per row over each slot's events."""
        return np.bincount(self.time_index, values * self.event, self.ranges.size)

    @abstractmethod
    def best_denominator(self, risks: RowRisks, risk: np.ndarray) -> np.ndarray:
        """Return the baseline that is best for some risk sums."""

    @abstractmethod
    def terms(self, risks: RowRisks, denominator: np.ndarray) -> EventTerms:
        """Evaluate the events' terms."""

    def feasible(self, denominator: np.ndarray, mass: np.ndarray, unseen: Ranges) -> np.ndarray:
        """Make a guess at the baseline fit to start from, given where the unseen are at risk."""
        return denominator
