"""The exact likelihood for times in whole units (Prentice and Gloeckler, 1978).

A slot is a cell of time, with one step in the cumulative hazard. A row is at risk over the cells
that it survives. An event adds ``log(1 - exp(-x))``, where x is its own hazard in its own cell.
In log x, that has the derivative q = x / (exp(x) - 1), and the second one -q (q + x - 1).

A cell that nobody survives is *certain*: its step is infinite, and its events say nothing.
"""

import math

import numpy as np

from truncreg.kernels.compiled import in_place
from truncreg.kernels.ranges import Ranges
from truncreg.kernels.risk_sets import EventTerms, Moments, RiskSets, RowRisks, group_sums

_CERTAIN = 1e100  # stands for an infinite step, since sums over ranges never subtract


@in_place
def _share_of_one(x: float) -> float:
    """Return q. Most x are small, where its Bernoulli series is much quicker, and as exact."""
    if x > 0.5:
        return x / (math.exp(x) - 1.0) if x < 700.0 else 0.0
    y = x * x
    late = 1 / 47900160 + y * (-691 / 1307674368000 + y / 74724249600)
    return (
        1.0
        - x / 2
        + y * (1 / 12 + y * (-1 / 720 + y * (1 / 30240 + y * (-1 / 1209600 + y * late))))
    )


@in_place
def _solve(
    edges: np.ndarray, relative: np.ndarray, weights: np.ndarray, risk: np.ndarray, out: np.ndarray
) -> None:
    """In each cell, solve sum(w q) = hazard * risk by Newton's method on the logs of both."""
    for j in range(len(risk)):
        mass = risk_weight = 0.0
        for i in range(edges[j], edges[j + 1]):
            mass = mass + weights[i]
            risk_weight = risk_weight + weights[i] * relative[i]
        if risk[j] == 0.0:
            out[j] = 0.0
            continue
        hazard = (
            math.log1p(risk_weight / risk[j]) * mass / risk_weight
        )  # exact if the events are alike
        limit = 2.0
        previous = 0.0
        for _ in range(200 if edges[j + 1] - edges[j] > 1 else 0):
            first = second = 0.0
            for i in range(edges[j], edges[j + 1]):
                x = relative[i] * hazard
                q = _share_of_one(x)
                first = first + weights[i] * q
                second = second + weights[i] * q * (q + x)
            change = math.log(first / (hazard * risk[j])) * first / second if first else -limit
            if change * previous < 0:
                limit = min(limit, abs(previous) / 2)
            previous = min(max(change, -limit), limit)
            hazard *= math.exp(previous)
            if not abs(change) > 1e-7:  # what is left is about its square
                break
        out[j] = mass / hazard


@in_place
def _evaluate(
    edges: np.ndarray,
    events: np.ndarray,
    relative: np.ndarray,
    weights: np.ndarray,
    hazard: np.ndarray,
    score: np.ndarray,
    saturation: np.ndarray,
    sums: np.ndarray,
) -> float:
    loglik = 0.0
    for j in range(len(hazard)):
        logs = first = curvature = 0.0
        for k in range(edges[j], edges[j + 1]):
            i = events[k]
            x = relative[i] * hazard[j]
            q = _share_of_one(x)
            if q != 0.0:
                score[i] = q
                saturation[i] = q + x - 1.0
                logs += weights[i] * math.log(x / (q + x))
                first = first + weights[i] * q
                curvature = curvature + weights[i] * q * saturation[i]
        loglik = loglik + logs
        sums[0, j] = first
        sums[1, j] = curvature
    return loglik


class GroupedSets(RiskSets):
    """Row i survives the slots ``[start[i], stop[i])``, but for the last if it is an event."""

    def __init__(self, start: np.ndarray, stop: np.ndarray, event: np.ndarray, size: int) -> None:
        super().__init__(stop, event)
        self.ranges = Ranges(start, stop - event, size)
        self.events = np.flatnonzero(event)  # in order of their slots, as the rows are
        self.event_time_index = self.time_index[self.events]
        self.edges = self.event_time_index.searchsorted(np.arange(size + 1))

    def best_denominator(self, risks: RowRisks, risk: np.ndarray) -> np.ndarray:
        out = np.empty(len(risk))
        _solve(self.edges, risks.relative[self.events], risks.weights[self.events], risk, out)
        return out

    def terms(self, risks: RowRisks, denominator: np.ndarray) -> "GroupedTerms":
        return GroupedTerms(self, risks, denominator)

    def feasible(self, denominator: np.ndarray, mass: np.ndarray, unseen: Ranges) -> np.ndarray:
        everyone = np.ones(len(self.event))
        survived = unseen.risk_sum(everyone, out=self.ranges.risk_sum(everyone)) > 0
        return survived * np.where(denominator > 0, denominator, mass)


class GroupedTerms(EventTerms):
    """The denominator is the events' weight over the step, and so 0 in a certain cell."""

    sets: GroupedSets
    saturation: np.ndarray

    def __init__(self, sets: GroupedSets, risks: RowRisks, denominator: np.ndarray) -> None:
        self.sets = sets
        self.risks = risks
        self.denominator = denominator
        self.hazard = np.full(len(denominator), _CERTAIN)
        np.divide(risks.mass, denominator, out=self.hazard, where=denominator != 0)
        self.event_score, self.saturation = np.zeros((2, len(sets.event)))
        sums = np.empty((2, len(denominator)))
        self.loglik = _evaluate(
            sets.edges, sets.events, risks.relative, risks.weights, self.hazard,
            self.event_score, self.saturation, sums,
        )  # fmt: skip
        self.score_sum, self.curvature_sum = sums
        self.hazard_se = self._root(self.score_sum + self.curvature_sum)

    def _root(self, log_information: np.ndarray) -> np.ndarray:
        return self.hazard / np.sqrt(np.where(log_information > 0, log_information, np.inf))

    def baseline(self) -> np.ndarray:
        return np.where(self.denominator == 0, np.inf, self.hazard)

    def profile_loglik(self, risk: np.ndarray) -> float:
        return self.loglik - float(self.hazard @ risk)

    def exposure(self, tilt: np.ndarray | None = None) -> np.ndarray:
        return self.sets.ranges.window_sum(self.hazard if tilt is None else self.hazard * tilt)

    def moments(self, risk_sums: np.ndarray, exog: np.ndarray) -> Moments:
        curvature = self.risks.weights * self.event_score * self.saturation
        own = np.zeros(risk_sums.shape)
        group_sums(self.sets.events, self.sets.event_time_index, curvature, exog, own)
        risk_sums += own / self.hazard
        risk_sums *= self.hazard_se
        return Moments(risk_sums, np.empty((len(exog), 0)))

    def baseline_change(
        self, whitened: np.ndarray, tied: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        change = whitened * self.hazard_se
        return (change / self.hazard)[self.sets.time_index], self.sets.ranges.window_sum(change)

    def off_maximum(
        self, risk: np.ndarray, cross: np.ndarray, score: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        expected = self.hazard * risk
        scale = self._root(expected + self.curvature_sum)
        score[:] = (self.score_sum - expected) * (scale / self.hazard)
        return scale, cross * (scale / np.where(self.hazard_se > 0, self.hazard_se, np.inf))

    def log_changes(
        self, params: np.ndarray, moments: Moments, solved: np.ndarray, scale: np.ndarray
    ) -> np.ndarray:
        return (params @ moments.cross - solved) * (scale / self.hazard)
