"""The Cox kernel: delayed entry, weights, offsets, strata, and Efron or Breslow ties.

Strata are disjoint stretches of slots, so they need no code here. Covariates are held one
per row of a (p, n) array.

Under Efron's rule a slot with D events has D hazard jumps. Jump r, from 0, is the mean event
weight over ``risk - (r / D) * tied``, where ``tied`` is those events' own part of the risk sum.
Breslow's rule is the same with D = 1. Some quantities have no usual name:

=============  ===============================================================================
fraction       r / D, the part of the tied events that has left before jump r
denominator    of a slot's last jump. This one number fixes all its jumps
unfaced        the part of a slot's hazard that its own events do not face
root           one over the square root of the information about a slot's total jump
whitened       multiplied by ``root``, so that this information becomes the identity
unseen         people who are at risk but have no row, such as those who outlive a window
=============  ===============================================================================
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from truncreg.kernels.compiled import compiled
from truncreg.kernels.ranges import Ranges

_BLOCK = 1 << 16


class Jumps(NamedTuple):
    """Sums over each slot's hazard jumps, with q = a jump over its own denominator."""

    log_denominator: float  # over all slots, each term with its mean event weight
    total: np.ndarray  # the sum of the jumps
    root: np.ndarray  # the square root of the sum of q
    # The rest are for tied slots only.
    unfaced: np.ndarray  # the sum of fraction * jump
    mean_fraction: np.ndarray  # weighted by q
    fraction_spread: np.ndarray  # the square root of the sum of q * (fraction - mean)**2


@compiled
def _efron(
    slots: np.ndarray,
    counts: np.ndarray,
    denominator: np.ndarray,
    tied: np.ndarray,
    mass: np.ndarray,
    total: np.ndarray,
    root: np.ndarray,
    out: np.ndarray,
) -> float:
    excess = 0.0
    for k in range(len(slots)):
        j, count = slots[k], counts[k]
        rise = tied[k] / (count * denominator[j])
        logs, product = 0.0, 1.0
        s0 = s1 = q0 = q1 = q2 = 0.0
        # Count down from the largest jump, in units of it, so that nothing overflows.
        for back in range(count):
            ratio = 1.0 + back * rise
            product *= ratio
            if product > 1e100:
                logs, product = logs + np.log(product), 1.0
            x = 1.0 / ratio
            s0, s1 = s0 + x, s1 + x * back
            q0, q1, q2 = q0 + x * x, q1 + x * x * back, q2 + (x * back) ** 2
        share = mass[j] / count
        excess += share * (logs + np.log(product))
        total[j] = share * s0 / denominator[j]
        root[j] = np.sqrt(share * q0) / denominator[j]
        out[0, k] = share * ((count - 1) * s0 - s1) / (count * denominator[j])
        out[1, k] = (count - 1 - q1 / q0) / count
        out[2, k] = np.sqrt(share * max(q2 - q1 * q1 / q0, 0.0)) / (count * denominator[j])
    return excess


@compiled
def _group_sums(
    rows: np.ndarray, group: np.ndarray, load: np.ndarray, columns: np.ndarray, out: np.ndarray
) -> None:
    for k in range(len(columns)):
        for i in range(len(rows)):
            out[k, group[i]] += load[rows[i]] * columns[k, rows[i]]


@compiled
def _whiten(
    first: np.ndarray,
    slots: np.ndarray,
    tied: np.ndarray,
    mean_fraction: np.ndarray,
    root: np.ndarray,
) -> None:
    for k in range(len(first)):
        for t in range(len(slots)):
            first[k, slots[t]] -= mean_fraction[t] * tied[k, t]
        for j in range(len(root)):
            first[k, j] *= root[j]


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


class RiskSets:
    """Who is at risk at each slot, and whose events are tied there.

    Row i is at risk over ``[start[i], stop[i])``, and an event falls in the last of those
    slots. ``counts`` holds each slot's D.
    """

    def __init__(
        self, start: np.ndarray, stop: np.ndarray, event: np.ndarray, counts: np.ndarray
    ) -> None:
        self.ranges = Ranges(start, stop, len(counts))
        self.event = event
        self.slot = np.maximum(stop - 1, 0)
        is_tied = counts > 1
        self.tied_slots = is_tied.nonzero()[0]
        self.tied_counts = counts[self.tied_slots]
        self.tied_rows = (event & is_tied[self.slot]).nonzero()[0]
        self.tied_group = self.tied_slots.searchsorted(self.slot[self.tied_rows])
        self.last_share = 1 - 1 / self.tied_counts

    def event_sum(self, values: np.ndarray) -> np.ndarray:
        """Sum a value per row over each slot's events."""
        return np.bincount(self.slot, values * self.event, self.ranges.size)

    def tied_sum(self, load: np.ndarray) -> np.ndarray:
        """Sum a value per row over each tied slot's events."""
        return np.bincount(self.tied_group, load[self.tied_rows]).astype(float, copy=False)

    def tied_sums(self, load: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Sum ``load * column`` over each tied slot's events."""
        out = np.zeros((len(columns), len(self.tied_slots)))
        _group_sums(self.tied_rows, self.tied_group, load, columns, out)
        return out

    def last_denominator(self, risk: np.ndarray, tied: np.ndarray) -> np.ndarray:
        """Turn risk sums, in place, into the denominator of each slot's last jump."""
        risk[self.tied_slots] -= self.last_share * tied
        return risk

    def jumps(self, denominator: np.ndarray, tied: np.ndarray, mass: np.ndarray) -> Jumps:
        """Sum each slot's jumps, from its last denominator and its events' total weight."""
        total, root = mass / denominator, np.sqrt(mass) / denominator
        out = np.empty((3, len(tied)))
        excess = _efron(
            self.tied_slots, self.tied_counts, denominator, tied, mass, total, root, out
        )
        return Jumps(
            float(mass @ np.log(denominator)) + excess, total, root, out[0], out[1], out[2]
        )

    def exposure(self, total: np.ndarray, unfaced: np.ndarray) -> np.ndarray:
        """Sum a value per slot over each row's time at risk, less a tied event's unfaced part."""
        exposure = self.ranges.window_sum(total)
        exposure[self.tied_rows] -= unfaced[self.tied_group]
        return exposure

    def whiten(self, first: np.ndarray, tied_first: np.ndarray, jumps: Jumps) -> np.ndarray:
        """Turn risk sums of the covariates, in place, into ``sqrt(mass)`` times their means."""
        _whiten(first, self.tied_slots, tied_first, jumps.mean_fraction, jumps.root)
        return first


class Unseen(NamedTuple):
    """Censored copies of the rows, with other ranges and ``share`` times their weights."""

    ranges: Ranges
    share: np.ndarray


class Moments(NamedTuple):
    """The covariates' means over the risk sets, in the form that derivatives need."""

    whitened: np.ndarray  # (p, slots): root * (risk sum - mean_fraction * tied sum)
    tied: np.ndarray  # (p, tied slots): the tied events' own sums


def _exposure(
    sets: RiskSets, jumps: Jumps, unseen: Unseen | None, tilt: np.ndarray | None
) -> np.ndarray:
    total, unfaced = jumps.total, jumps.unfaced
    if tilt is not None:
        total, unfaced = total * tilt, unfaced * tilt[sets.tied_slots]
    exposure = sets.exposure(total, unfaced)
    if unseen is not None:
        exposure += unseen.share * unseen.ranges.window_sum(total)
    return exposure


def score_terms(
    sets: RiskSets,
    exog: np.ndarray,
    relative: np.ndarray,
    jumps: Jumps,
    moments: Moments,
    mass: np.ndarray,
    unseen: Unseen | None = None,
    tilt: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's event term and compensator in the score, per unit of its weight.

    Both are (p, n). The first is the Schoenfeld residual, and their difference is the score
    residual: the derivative of the score in the row's weight, with each D held fixed. With a
    ``tilt`` per slot they are for the covariates times it, whose ``moments`` must be given.
    """
    tied, exposure = sets.tied_slots, _exposure(sets, jumps, unseen, tilt)
    own_tilt = 1.0 if tilt is None else tilt[sets.slot]
    observed, expected = np.empty_like(exog), np.empty_like(exog)
    for k, (column, whitened, own) in enumerate(zip(exog, *moments, strict=True)):
        mean = whitened * (jumps.total / jumps.root) / mass
        mean[tied] += (jumps.mean_fraction * jumps.total[tied] - jumps.unfaced) * own / mass[tied]
        observed[k] = (column * own_tilt - mean[sets.slot]) * sets.event
        drift = whitened * jumps.root
        faced = sets.exposure(
            drift,
            jumps.mean_fraction * drift[tied] - jumps.fraction_spread * own * jumps.fraction_spread,
        )
        if unseen is not None:
            faced += unseen.share * unseen.ranges.window_sum(drift)
        expected[k] = relative * (column * exposure - faced)
    return observed, expected


class CoxSweep:
    """The log partial likelihood at one linear predictor. Derivatives follow on demand."""

    def __init__(
        self,
        sets: RiskSets,
        exog: np.ndarray,
        predictor: np.ndarray,
        weights: np.ndarray,
        mass: np.ndarray,
        unseen: Unseen | None = None,
    ) -> None:
        self.sets, self.exog, self.weights, self.mass = sets, exog, weights, mass
        self.unseen = unseen
        self.relative = np.exp(predictor)
        self.load = weights * self.relative
        risk = sets.ranges.risk_sum(self.load)
        if unseen is not None:
            unseen.ranges.risk_sum(self.load * unseen.share, out=risk)
        tied = sets.tied_sum(self.load)
        self.denominator = sets.last_denominator(risk, tied)
        self.jumps = sets.jumps(self.denominator, tied, mass)
        self.observed = weights * sets.event
        self.loglik = float(self.observed @ predictor) - self.jumps.log_denominator

    def exposure(self, tilt: np.ndarray | None = None) -> np.ndarray:
        """Sum the baseline jumps that each row and its unseen copies face, times any ``tilt``."""
        return _exposure(self.sets, self.jumps, self.unseen, tilt)

    @cached_property
    def expected(self) -> np.ndarray:
        """Each row's weighted expected number of events."""
        exposure = self.exposure()
        exposure *= self.load
        return exposure

    @cached_property
    def score(self) -> np.ndarray:
        """The gradient in the coefficients."""
        return self.exog @ (self.observed - self.expected)

    @cached_property
    def moments(self) -> Moments:
        """The covariates' means over the risk sets."""
        first = self.sets.ranges.risk_sums(self.load, self.exog)
        if self.unseen is not None:
            self.unseen.ranges.risk_sums(self.load * self.unseen.share, self.exog, out=first)
        tied = self.sets.tied_sums(self.load, self.exog)
        return Moments(self.sets.whiten(first, tied, self.jumps), tied)

    @cached_property
    def second_moment(self) -> np.ndarray:
        """The information before the risk sets' means are taken out."""
        return gram(self.exog, self.expected)

    @cached_property
    def information(self) -> np.ndarray:
        """Minus the Hessian in the coefficients."""
        whitened, tied = self.moments.whitened, self.moments.tied * self.jumps.fraction_spread
        return self.second_moment - whitened @ whitened.T - tied @ tied.T

    def score_terms(self, columns: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Return the event terms and compensators of :func:`score_terms`, for some columns."""
        exog, moments = self.exog[columns], Moments(*(part[columns] for part in self.moments))
        return score_terms(
            self.sets, exog, self.relative, self.jumps, moments, self.mass, self.unseen
        )
