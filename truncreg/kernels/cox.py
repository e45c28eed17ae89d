"""The Cox kernel: delayed entry, weights, offsets and strata, under any rule for tied times.

Strata are disjoint stretches of slots, so they need no code here. ``risk_sets.py`` defines the
terms.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from truncreg.kernels.ranges import Ranges
from truncreg.kernels.risk_sets import EventTerms, Moments, RiskSets, RowRisks
from truncreg.kernels.threads import each

_BLOCK = 1 << 16


def gram(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted cross-products of (p, n) columns, without a copy of their size."""
    if columns.size <= _BLOCK:
        return (columns * weights) @ columns.T
    step = max(_BLOCK // max(len(columns), 1), 1024)
    total = (columns[:, :step] * weights[:step]) @ columns[:, :step].T
    for begin in range(step, len(weights), step):
        part = columns[:, begin : begin + step]
        total += (part * weights[begin : begin + step]) @ part.T
    return total


class Unseen(NamedTuple):
    """Censored copies of the rows, with other ranges and ``share`` times their weights."""

    ranges: Ranges
    expected: np.ndarray


class Sweep:
    """The events' terms with the exposures of everyone at risk. Derivatives follow on demand."""

    def __init__(self, terms: EventTerms, exog: np.ndarray, unseen: Unseen | None) -> None:
        self.terms = terms
        self.exog = exog
        self.unseen = unseen
        self.sets = terms.sets
        self.risks = terms.risks

    def exposure(self, tilt: np.ndarray | None = None) -> np.ndarray:
        """Sum the baseline hazard that each row and its unseen copies face, times any tilt."""
        exposure = self.terms.exposure(tilt)
        if self.unseen is not None:
            hazard = self.terms.hazard if tilt is None else self.terms.hazard * tilt
            exposure += self.unseen.expected * self.unseen.ranges.window_sum(hazard)
        return exposure

    @property
    def observed(self) -> np.ndarray:
        """Each row's weighted event, as far as it says anything."""
        return self.risks.weights * self.terms.event_score

    @cached_property
    def expected(self) -> np.ndarray:
        """Each row's weighted expected number of events."""
        exposure = self.exposure()
        exposure *= self.risks.risk_weight
        return exposure

    def curvature(self, expected: np.ndarray, tilt: np.ndarray | None = None) -> np.ndarray:
        """Add the events' own curvature, times any tilt, to the expected numbers."""
        if self.terms.saturation is None:
            return expected
        own = self.observed * self.terms.saturation
        return expected + (own if tilt is None else own * tilt[self.sets.time_index])

    @cached_property
    def score(self) -> np.ndarray:
        """The gradient in the coefficients."""
        return self.exog @ (self.observed - self.expected)

    def baseline_change(
        self, whitened: np.ndarray, tied: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Move the baseline, as in :meth:`EventTerms.along`, for the unseen too."""
        own, faced = self.terms.baseline_change(whitened, tied)
        if self.unseen is not None:
            faced += self.unseen.expected * self.unseen.ranges.window_sum(
                whitened * self.terms.hazard_se
            )
        return own, faced

    def score_parts(
        self, moments: Moments, columns: slice = slice(None), tilt: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's event term and compensator in the score, per unit of its weight.

        Both are (p, n), for some columns. Their difference is the score residual: the derivative
        of the score in the row's weight, with the number of ties held fixed. With a tilt they
        are for the covariates times it, to which the ``moments`` must then belong.
        """
        exog = self.exog[columns]
        exposure = self.exposure(tilt)
        own_tilt = 1.0 if tilt is None else tilt[self.sets.time_index]
        observed = np.empty_like(exog)
        expected = np.empty_like(exog)

        def fill(k: int) -> None:
            mean, faced = self.baseline_change(moments.cross[columns][k], moments.tied[columns][k])
            np.multiply(exog[k] * own_tilt - mean, self.terms.event_score, out=observed[k])
            np.multiply(self.risks.relative, exog[k] * exposure - faced, out=expected[k])

        each(fill, range(len(exog)), len(exposure))
        return observed, expected


def risk_sum(sets: RiskSets, risks: RowRisks, unseen: Unseen | None) -> np.ndarray:
    """Sum the risk_weight of the rows and of their unseen copies at each slot."""
    risk = sets.ranges.risk_sum(risks.risk_weight)
    if unseen is not None:
        unseen.ranges.risk_sum(risks.risk_weight * unseen.expected, out=risk)
    return risk


class CoxSweep(Sweep):
    """The likelihood at one linear predictor, with the baseline that is best for it."""

    def __init__(
        self, sets: RiskSets, exog: np.ndarray, risks: RowRisks, unseen: Unseen | None = None
    ) -> None:
        risk = risk_sum(sets, risks, unseen)
        super().__init__(sets.terms(risks, sets.best_denominator(risks, risk)), exog, unseen)
        self.loglik = self.terms.profile_loglik(risk)

    def risk_sums(self) -> np.ndarray:
        """Sum the covariates times the risk_weight over those at risk at each slot."""
        sums = self.sets.ranges.risk_sums(self.risks.risk_weight, self.exog)
        if self.unseen is not None:
            self.unseen.ranges.risk_sums(
                self.risks.risk_weight * self.unseen.expected, self.exog, out=sums
            )
        return sums

    @cached_property
    def moments(self) -> Moments:
        """The covariates' means over the risk sets."""
        return self.terms.moments(self.risk_sums(), self.exog)

    @cached_property
    def second_moment(self) -> np.ndarray:
        """The information before the risk sets' means are taken out."""
        return gram(self.exog, self.curvature(self.expected))

    @cached_property
    def information(self) -> np.ndarray:
        """Minus the Hessian in the coefficients."""
        whitened, tied = self.moments
        return self.second_moment - whitened @ whitened.T - self.terms.within_ties(tied, tied)

    def schoenfeld(self) -> np.ndarray:
        """Return (p, n) residuals of the events, whose sum over a slot is its part of the score."""
        if self.terms.saturation is None:
            return self.score_parts(self.moments)[0]
        # In a cell, the score compares the events with those who survive it.
        risk = risk_sum(self.sets, self.risks, self.unseen)
        means = self.risk_sums() / np.where(risk > 0, risk, np.inf)
        return (self.exog - means[:, self.sets.time_index]) * self.terms.event_score
