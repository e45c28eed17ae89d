"""Selection probabilities W(T), with the derivatives that a sandwich needs.

``influence(effect)`` takes the derivative of some statistic in each row's log(1 / W), and
returns its derivative in each row's weight by way of W. ``on_mesh(direct, nodes)`` adds the same
to the influences on many statistics that do not change when all weights are scaled alike.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from truncreg.estimators.npmle.distribution import MassPoint
from truncreg.estimators.sample import RowValues, Sample
from truncreg.kernels.harmonic import harmonic_squares, harmonic_sum
from truncreg.kernels.mesh import Influences, Mesh
from truncreg.kernels.segments import running_sum
from truncreg.kernels.times import ranks


@dataclass(frozen=True)
class SelectionInputs(RowValues):
    """What a weighted fit may need of each row, beyond its times and covariates."""

    probability: np.ndarray | None = None  # of being selected, where that is known
    right_rank: np.ndarray | None = None  # under right truncation alone
    is_modelled: np.ndarray | None = None  # whether its event is of the cause in question


class Selection(Protocol):
    """Each row's chance of being seen, given its time."""

    probability: np.ndarray

    def influence(self, effect: np.ndarray) -> np.ndarray: ...

    def on_mesh(self, direct: Influences, nodes: np.ndarray) -> Influences: ...


class KnownSelection:
    """Probabilities that are given, and so add no variance."""

    def __init__(self, probability: np.ndarray) -> None:
        self.probability = probability

    def influence(self, effect: np.ndarray) -> np.ndarray:
        return np.zeros(len(effect))

    def on_mesh(self, direct: Influences, nodes: np.ndarray) -> Influences:
        return direct


class NPMLESelection:
    """The chance that a window covers T, when windows have mass proportional to 1 / P."""

    def __init__(self, point: MassPoint) -> None:
        self.point = point
        sample = point.sample
        self.population = np.bincount(sample.stratum, point.inverse)
        cover = point.cover / self.population[sample.time_stratum]
        self.probability = np.minimum(cover, 1.0)[sample.stop - 1]

    def influence(self, effect: np.ndarray) -> np.ndarray:
        # At the maximum, log(1 / W) = log f - log D + log(population).
        point = self.point
        sample = self.point.sample
        by_slot = np.bincount(sample.stop - 1, effect)
        common = np.bincount(sample.stratum, effect, len(self.population))[sample.stratum]
        common /= self.population[sample.stratum] * point.seen
        gradient = by_slot - point.mass * sample.windows.risk_sum(common * point.inverse)
        return point.influence(gradient) - (by_slot / sample.mass)[sample.stop - 1] + common

    def on_mesh(self, direct: Influences, nodes: np.ndarray) -> Influences:
        mesh, own, window = self.point.mesh(nodes)
        sums = own.cross(direct.rows, self.point.sample.weights) @ direct.responses
        responses = mesh.solve(sums, self.point.system)
        # The term in log D takes away what would be the response without any windows.
        through_windows = responses - mesh.solve(sums, None)
        rows = direct.rows.plus(own, beside=True).plus(window, beside=True)
        return Influences(rows, np.vstack([direct.responses, through_windows, responses]))


def right_bound_ranks(sample: Sample) -> np.ndarray:
    """Number the distinct right bounds in order of stratum and size, once for all resamples."""
    rank = ranks(sample.right, sample.resolution)
    if sample.stratum[-1]:
        rank = np.unique(sample.stratum * (rank.max() + 1) + rank, return_inverse=True)[1]
    return rank


class RightBoundSelection:
    """exp(-cumulative hazard of R), where R is left truncated by T. It is never zero.

    D tied bounds among N at risk add 1/N + 1/(N - 1) + ... to the hazard if ``split_ties``.
    Nelson and Aalen's D/N is too small where bounds are tied, however large the sample.
    """

    def __init__(self, sample: Sample, split_ties: bool) -> None:
        rank = sample.values(SelectionInputs).right_rank
        assert rank is not None
        self.sample = sample
        self.rank = rank
        leaving = np.bincount(self.rank, sample.weights)
        # Each distinct bound acts on the slots from `end` to the last of its stratum.
        self.end = np.zeros(len(leaving), np.intp)
        self.acts = np.zeros(len(leaving), bool)
        self.end[self.rank] = sample.end
        self.acts[self.rank] = sample.end < sample.edges[sample.stratum + 1]
        self.end *= self.acts
        entered = np.append(0.0, sample.mass.cumsum())[self.end]
        at_risk = np.where(self.acts, entered - (leaving.cumsum() - leaving), np.inf)
        self.at_risk = at_risk
        self.leaving = leaving
        self.split_ties = split_ties
        # Under sampling weights, the tied bounds leave one by one with their mean weight.
        self.tied = np.bincount(self.rank, sample.counts)
        self.mean = np.divide(leaving, self.tied, out=np.ones(len(leaving)), where=self.tied > 0)
        hazard = harmonic_sum(at_risk / self.mean, self.tied) if split_ties else leaving / at_risk
        cumulative = running_sum(self._by_slot(hazard), sample.edges)
        self.probability = np.exp(-cumulative)[sample.stop - 1]

    @cached_property
    def _slope(self) -> np.ndarray:
        """Minus the derivative of each bound's hazard in the weight at risk."""
        if self.split_ties:
            return harmonic_squares(self.at_risk / self.mean, self.tied) / self.mean
        return self.leaving / self.at_risk**2

    @cached_property
    def _leavers(self) -> np.ndarray:
        """The derivative in the leavers' own weight, over that. Their number is held fixed."""
        return np.where(self.acts, self.at_risk, 0.0) / np.where(self.leaving > 0, self.leaving, 1)

    def _by_slot(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.end, values, len(self.sample.mass))

    def influence(self, effect: np.ndarray) -> np.ndarray:
        sample = self.sample
        slot = self.sample.stop - 1
        later = running_sum(np.bincount(slot, effect), sample.edges, backward=True)
        shared = later[self.end] * self._slope
        own = shared * self._leavers
        return (own - shared.cumsum())[self.rank] + self._by_slot(shared).cumsum()[slot]

    def on_mesh(self, direct: Influences, nodes: np.ndarray) -> Influences:
        sample = self.sample
        slot = self.sample.stop - 1
        end = self.end
        by_time = Mesh(nodes, sample.mass)
        inside = (by_time.low <= slot) & (slot < by_time.high)
        ours = self.acts & (by_time.low < end) & (end < by_time.high)
        sums = by_time.level(slot).cross(direct.rows, sample.weights) @ direct.responses
        later = -by_time.solve(sums, None)  # the effects from each node on, since all sum to 0
        own = by_time.total(sample.end).times((ours * self._slope * self._leavers)[self.rank])
        # A row is at risk for the bounds from its own time on, up to its own bound.
        reached = np.append(0, np.bincount(end[ours], minlength=len(sample.mass)).cumsum())
        first = int(ours.argmax())
        by_bound = Mesh(
            np.union1d(first + reached[nodes], first + reached[-1] + 1),
            np.append(ours * self._slope, 0.0),
        )
        numbers = np.arange(len(end))
        shared = by_bound.level(numbers).cross(by_time.total(end), ours * self._slope) @ later
        at_risk = by_bound.between(first + reached[slot + 1], self.rank + 1).times(-1.0 * inside)
        rows = direct.rows.plus(own, beside=True).plus(at_risk, beside=True)
        return Influences(rows, np.vstack([direct.responses, later, by_bound.solve(shared, None)]))
