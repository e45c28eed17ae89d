"""Efron's and Breslow's rules for tied times.

Under Efron's rule a slot with D events has D hazard jumps. Jump r, from 0, is the mean event
weight over ``risk - (r / D) * tied``, where ``tied`` is those events' own part of the risk sum.
Breslow's rule is the same with D = 1. The slot's denominator is that of its last jump.

A jump's *fraction* is r / D. The *unfaced* part of a slot's hazard is what its own events miss.
"""

import numpy as np

from truncreg.kernels.compiled import in_place
from truncreg.kernels.ranges import Ranges
from truncreg.kernels.risk_sets import EventTerms, Moments, RiskSets, RowRisks, group_sums


@in_place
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
    """Sum over the jumps of each tied slot, with q = a jump over its own denominator.

    ``total`` gets their sum, and ``root`` the square root of the sum of q. ``out`` gets the
    unfaced part, the mean fraction under q, and the root of the fractions' squared deviations.
    """
    excess = 0.0
    for k in range(len(slots)):
        j = slots[k]
        count = counts[k]
        rise = tied[k] / (count * denominator[j])
        logs = 0.0
        product = 1.0
        s0 = s1 = q0 = q1 = q2 = 0.0
        # Count down from the largest jump, in units of it, so that nothing overflows.
        for back in range(count):
            ratio = 1.0 + back * rise
            product *= ratio
            if product > 1e100:
                logs = logs + np.log(product)
                product = 1.0
            x = 1.0 / ratio
            s0 = s0 + x
            s1 = s1 + x * back
            q0 = q0 + x * x
            q1 = q1 + x * x * back
            q2 = q2 + (x * back) ** 2
        share = mass[j] / count
        excess += share * (logs + np.log(product))
        total[j] = share * s0 / denominator[j]
        root[j] = np.sqrt(share * q0) / denominator[j]
        out[0, k] = share * ((count - 1) * s0 - s1) / (count * denominator[j])
        out[1, k] = (count - 1 - q1 / q0) / count
        out[2, k] = np.sqrt(share * max(q2 - q1 * q1 / q0, 0.0)) / (count * denominator[j])
    return excess


@in_place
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


@in_place
def _whiten_off_maximum(
    denominator: np.ndarray,
    completed: np.ndarray,
    root: np.ndarray,
    cross: np.ndarray,
    scale: np.ndarray,
    score: np.ndarray,
    whitened: np.ndarray,
) -> None:
    """Whiten the baseline's gradient and cross information away from its maximum.

    On the log scale a jump's curvature gains the factor ``completed / denominator``.
    """
    for j in range(len(denominator)):
        stiffness = np.sqrt(denominator[j] / completed[j])
        scale[j] = root[j] * stiffness
        score[j] = (denominator[j] - completed[j]) * scale[j]
        for k in range(len(cross)):
            whitened[k, j] = cross[k, j] * stiffness


@in_place
def _log_changes(
    params: np.ndarray,
    cross: np.ndarray,
    solved: np.ndarray,
    scale: np.ndarray,
    root: np.ndarray,
    denominator: np.ndarray,
    tied_times: np.ndarray,
    tied_change: np.ndarray,
    out: np.ndarray,
) -> None:
    """Turn the change in each slot's total jump into that in its log denominator."""
    for j in range(len(out)):
        total = -solved[j]
        for k in range(len(params)):
            total += params[k] * cross[k, j]
        out[j] = total * (scale[j] / root[j]) / (root[j] * denominator[j])
    for t in range(len(tied_times)):
        out[tied_times[t]] += tied_change[t] / denominator[tied_times[t]]


class EfronSets(RiskSets):
    """Row i is at risk over ``[start[i], stop[i])``. ``counts`` holds each slot's D."""

    def __init__(
        self, start: np.ndarray, stop: np.ndarray, event: np.ndarray, counts: np.ndarray
    ) -> None:
        super().__init__(stop, event)
        self.ranges = Ranges(start, stop, len(counts))
        is_tied = counts > 1
        self.tied_times = is_tied.nonzero()[0]
        self.tied_counts = counts[self.tied_times]
        self.tied_rows = (event & is_tied[self.time_index]).nonzero()[0]
        self.tied_group = self.tied_times.searchsorted(self.time_index[self.tied_rows])
        self.last_share = 1 - 1 / self.tied_counts

    def tied_sum(self, risk_weight: np.ndarray) -> np.ndarray:
        """Sum a value per row over each tied slot's events."""
        return np.bincount(self.tied_group, risk_weight[self.tied_rows]).astype(float, copy=False)

    def best_denominator(self, risks: RowRisks, risk: np.ndarray) -> np.ndarray:
        if not len(self.tied_times):
            return risk
        denominator = risk.copy()
        denominator[self.tied_times] -= self.last_share * self.tied_sum(risks.risk_weight)
        return denominator

    def terms(self, risks: RowRisks, denominator: np.ndarray) -> "EfronTerms":
        return EfronTerms(self, risks, denominator)


class EfronTerms(EventTerms):
    """Each event adds its linear predictor and the log of one jump."""

    sets: EfronSets

    def __init__(self, sets: EfronSets, risks: RowRisks, denominator: np.ndarray) -> None:
        self.sets = sets
        self.risks = risks
        self.denominator = denominator
        mass = risks.mass
        tied = sets.tied_sum(risks.risk_weight)
        self.hazard = mass / denominator
        self.hazard_se = np.sqrt(mass) / denominator
        out = np.empty((3, len(tied)))
        excess = 0.0
        if len(tied):
            slots = sets.tied_times
            counts = sets.tied_counts
            excess = _efron(
                slots, counts, denominator, tied, mass, self.hazard, self.hazard_se, out
            )
        self.unfaced, self.mean_fraction, self.fraction_spread = out
        self.event_score = sets.event
        log_denominators = float(mass @ np.log(denominator)) + excess
        self.loglik = float((risks.weights * sets.event) @ risks.predictor) - log_denominators

    def profile_loglik(self, risk: np.ndarray) -> float:
        return self.loglik  # the partial likelihood leaves out the exposures, a constant here

    def _faced(self, by_slot: np.ndarray, unfaced: np.ndarray) -> np.ndarray:
        faced = self.sets.ranges.window_sum(by_slot)
        faced[self.sets.tied_rows] -= unfaced[self.sets.tied_group]
        return faced

    def exposure(self, tilt: np.ndarray | None = None) -> np.ndarray:
        if tilt is None:
            return self._faced(self.hazard, self.unfaced)
        return self._faced(self.hazard * tilt, self.unfaced * tilt[self.sets.tied_times])

    def moments(self, risk_sums: np.ndarray, exog: np.ndarray) -> Moments:
        sets = self.sets
        tied = np.zeros((len(exog), len(sets.tied_times)))
        if len(sets.tied_times):
            group_sums(sets.tied_rows, sets.tied_group, self.risks.risk_weight, exog, tied)
        _whiten(risk_sums, sets.tied_times, tied, self.mean_fraction, self.hazard_se)
        return Moments(risk_sums, tied)

    def within_ties(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return (first * self.fraction_spread) @ (second * self.fraction_spread).T

    def baseline_change(
        self, whitened: np.ndarray, tied: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        slots = self.sets.tied_times
        mass = self.risks.mass
        change = whitened * self.hazard_se
        own = whitened * (self.hazard / self.hazard_se) / mass
        unfaced = self.mean_fraction * change[slots]
        if tied is not None:
            own[slots] += (
                (self.mean_fraction * self.hazard[slots] - self.unfaced) * tied / mass[slots]
            )
            unfaced -= self.fraction_spread * tied * self.fraction_spread
        return own[self.sets.time_index], self._faced(change, unfaced)

    def off_maximum(
        self, risk: np.ndarray, cross: np.ndarray, score: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        best = self.sets.best_denominator(self.risks, risk)
        scale = np.empty_like(best)
        whitened = np.empty_like(cross)
        _whiten_off_maximum(self.denominator, best, self.hazard_se, cross, scale, score, whitened)
        return scale, whitened

    def log_changes(
        self, params: np.ndarray, moments: Moments, solved: np.ndarray, scale: np.ndarray
    ) -> np.ndarray:
        sets = self.sets
        out = np.empty(len(solved))
        tied = (self.mean_fraction - sets.last_share) * (params @ moments.tied)
        _log_changes(
            params, moments.cross, solved, scale, self.hazard_se, self.denominator,
            sets.tied_times, tied, out,
        )  # fmt: skip
        return out
