"""The nonparametric maximum likelihood estimate of a truncated distribution, in each stratum.

Without right bounds it is the product-limit estimate. Otherwise it maximises
``sum(D log f) - sum(w log P)`` (Efron and Petrosian, 1999), where P is the mass f in a row's
window. That is concave in log f, and flat only along a common factor in each stratum.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from truncreg.estimators.base import Fit, Start
from truncreg.estimators.blocks import connected
from truncreg.estimators.newton import Control, Step, Trace, ascend
from truncreg.estimators.sample import Sample
from truncreg.kernels.conjugate import WindowSystem, forcing
from truncreg.kernels.mesh import Combination, Influences, Mesh, nodes_between
from truncreg.kernels.ranges import Ranges
from truncreg.kernels.segments import running_sum

_NONE = np.zeros(0)
_LONGEST_STEP = 5.0
_SELF_CONSISTENT_STEPS = 2


class MassPoint:
    """The Efron-Petrosian likelihood at some masses, which need not sum to one."""

    params = _NONE

    def __init__(self, sample: Sample, mass: np.ndarray) -> None:
        self.sample = sample
        self.mass = mass
        self.seen = sample.windows.window_sum(mass)
        self.inverse = sample.weights / self.seen
        self.loglik = float(sample.mass @ np.log(mass) - sample.weights @ np.log(self.seen))

    @cached_property
    def cover(self) -> np.ndarray:
        """The risk sum of 1 / P, to which the selection probability is proportional."""
        return self.sample.windows.risk_sum(self.inverse)

    @cached_property
    def _whitened(self) -> tuple[WindowSystem, np.ndarray]:
        root = np.sqrt(self.mass * self.cover)
        scale = self.mass / root
        curvature = self.inverse / self.seen
        strata = np.count_nonzero(np.diff(self.sample.edges))  # each has a total that is free
        return WindowSystem(self.sample.windows, scale, curvature, flat=int(strata)), root

    def _balanced(self, gradient: np.ndarray) -> np.ndarray:
        """Whiten a gradient, and clear the rounding error that lies along the flat directions."""
        sample = self.sample
        root = self._whitened[1]
        excess = sample.stratum_total(gradient) / sample.stratum_total(root * root)
        balanced = gradient / root - excess * root
        if len(sample.edges) > 2 or len(root) == 1:
            balanced[np.diff(sample.edges)[sample.time_stratum] == 1] = 0.0
        return balanced

    def step(self) -> Step:
        system, root = self._whitened
        rhs = self._balanced(self.sample.mass - root * root)
        solution = system.attempt(rhs, forcing(float(np.sqrt(rhs @ rhs))))[0]
        change = solution / root
        change *= min(1.0, _LONGEST_STEP / max(np.abs(change).max(), 1e-300))
        return Step(_NONE, float(rhs @ solution), change)

    def moved(self, step: Step, length: float) -> "MassPoint":
        return MassPoint(self.sample, self.mass * np.exp(length * step.baseline))

    @property
    def system(self) -> WindowSystem:
        """The whitened information about the log masses."""
        return self._whitened[0]

    def mesh(self, nodes: np.ndarray) -> tuple[Mesh, Combination, Combination]:
        """Return a mesh, with the two parts of each row's score on it: its time's and window's."""
        sample = self.sample
        slot = self.sample.stop - 1
        mesh = Mesh(nodes, self.system.scale**2)
        window = mesh.between(sample.start, sample.end).times(-1 / self.seen)
        return mesh, mesh.level(slot).times(1 / self.cover[slot]), window

    def influence(self, gradient: np.ndarray) -> np.ndarray:
        """Differentiate, in the row weights, a scale-free function with this gradient in log f."""
        system, root = self._whitened
        rhs = self._balanced(gradient)
        if rhs @ rhs <= 1e-26 * ((gradient / root) ** 2).sum():
            return np.zeros(len(self.seen))
        solved = system.solve(rhs) / root
        windows = self.sample.windows.window_sum(self.mass * solved)
        return solved[self.sample.stop - 1] - windows / self.seen


def _product_limit_hazard(sample: Sample, backward: bool) -> np.ndarray:
    """Return the share of those at risk who have the event at each slot."""
    first, last = (sample.stop - 1, sample.end) if backward else (sample.start, sample.stop)
    return sample.mass / Ranges(first, last, len(sample.mass)).risk_sum(sample.weights)


def _product_limit_mass(sample: Sample, backward: bool) -> np.ndarray:
    """Return the closed form for one-sided windows: backward in time it is Lynden-Bell's."""
    hazard = _product_limit_hazard(sample, backward)
    logs = np.log1p(-np.where(hazard < 1 - 1e-14, hazard, 0.0))
    return hazard * np.exp(running_sum(logs, sample.edges, backward) - logs)


def efron_petrosian(
    sample: Sample, control: Control, start: Start | None
) -> tuple[MassPoint, Trace]:
    """Maximise the likelihood of a connected, uncensored sample."""
    if not (sample.left_truncated and sample.right_truncated):
        return ascend(
            MassPoint(sample, _product_limit_mass(sample, sample.right_truncated)), control
        )
    mass = sample.mass
    if start is not None and start.per_time is not None:
        mass = mass / start.per_time[sample.original_index]
    for _ in range(_SELF_CONSISTENT_STEPS):
        inverse = sample.weights / sample.windows.window_sum(mass)
        mass = sample.mass / sample.windows.risk_sum(inverse)
    return ascend(MassPoint(sample, mass), control)


def log_survival(hazard: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the log chance of outliving the slots ``[low, high)``, from discrete hazards."""
    certain = hazard >= 1 - 1e-14
    logs = np.append(0.0, np.log1p(-np.where(certain, 0.0, hazard)).cumsum())
    ended = np.append(0, certain.cumsum())
    return np.where(ended[high] > ended[low], -np.inf, logs[high] - logs[low])


def masses(hazard: np.ndarray, edges: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Return the chance of an event at each slot, for those who reach their stratum's ``low``."""
    slots = np.arange(len(hazard))
    first = low.repeat(np.diff(edges))
    reached = np.exp(log_survival(hazard, first, np.maximum(first, slots)))
    return np.where(slots >= first, hazard * reached, 0.0)


@dataclass(frozen=True)
class DistributionFit(Fit):
    """A distribution, held as the discrete hazard at each slot."""

    discrete: np.ndarray
    point: MassPoint | None  # None for the product-limit estimate

    def start(self) -> Start:
        return Start(
            _NONE, None if self.point is None else self.sample.by_original_index(self.point.cover)
        )

    def hazard(self) -> np.ndarray:
        return self.discrete

    @cached_property
    def _risk(self) -> Ranges:
        return Ranges(self.sample.start, self.sample.stop, len(self.discrete))

    def seen(self) -> np.ndarray:
        """Return the chance that an event time falls in each row's window."""
        sample = self.sample
        if self.point is not None:
            totals = np.bincount(sample.time_stratum, self.point.mass)
            return self.point.seen / totals[sample.stratum]
        seen = np.exp(log_survival(self.discrete, sample.edges[sample.stratum], sample.start))
        # After the curve has reached zero, a later entry cannot be given a weight.
        return np.where(seen > 0, seen, np.nan)

    def survival_influence(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Differentiate, in the weights, each stratum's chance of outliving ``[low, high)``."""
        sample = self.sample
        slots = np.arange(len(self.discrete))
        survival = np.exp(log_survival(self.discrete, low, high))[sample.time_stratum]
        entered = slots >= low[sample.time_stratum]
        beyond = slots >= high[sample.time_stratum]
        if self.point is not None:
            mass = self.point.mass * entered
            total = np.maximum(sample.stratum_total(mass), 1e-300)
            return self.point.influence(mass * (beyond - survival) / total)
        survivors = sample.mass / self.discrete - sample.mass
        effect = survival * (entered & ~beyond) / np.maximum(survivors, 1e-300)
        own = effect[np.maximum(sample.stop - 1, 0)] * sample.event
        return self._risk.window_sum(effect * self.discrete) - own

    def survival_band(self, stratum: int, first: int, cuts: np.ndarray, halved: bool) -> Influences:
        """Do that on a mesh, for one stratum's chances of outliving ``[first, cut)``."""
        sample = self.sample
        firsts = np.full(len(cuts), first)
        (low, high) = sample.edges[stratum : stratum + 2]
        ends = np.append(cuts, first)
        survival = np.exp(log_survival(self.discrete, firsts, cuts))
        if self.point is None:
            effect = self._per_survivor(self.discrete / sample.mass)
            mesh = Mesh(np.union1d([low, high], ends), effect * self.discrete)
            slot = sample.stop - 1
            own = mesh.level(slot).times(-effect[slot] * sample.event)
            sums = mesh.between(firsts, cuts).matrix().toarray().T * survival
            return Influences(
                mesh.between(sample.start, sample.stop).plus(own), mesh.solve(sums, None)
            )
        mesh, own, window = self.point.mesh(nodes_between(low, high, ends, halved))
        last = np.full(len(cuts), high)
        beyond = mesh.between(cuts, last).plus(mesh.between(firsts, last).times(-survival))
        sums = beyond.matrix().toarray().T / self.point.mass[first:high].sum()
        return Influences(own.plus(window), mesh.solve(sums, self.point.system))

    def _through_hazard(self, gradient: np.ndarray) -> np.ndarray:
        """Differentiate, in the weights, a function with this gradient in product-limit hazards."""
        sample = self.sample
        effect = gradient * self.discrete / sample.mass
        own = effect[np.maximum(sample.stop - 1, 0)] * sample.event
        return own - self._risk.window_sum(effect * self.discrete)

    def _per_survivor(self, values: np.ndarray) -> np.ndarray:
        """Divide by one minus the hazard. No weight can move a hazard of one."""
        left_alive = 1 - self.discrete
        return np.divide(values, left_alive, out=np.zeros(len(values)), where=left_alive > 1e-14)

    def mean_influence(self, mass: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Differentiate each stratum's ``sum(mass * values)``, for ``mass`` from ``masses``."""
        terms = mass * values
        if self.point is not None:
            return self.point.influence(terms - mass * self.sample.stratum_total(terms))
        later = running_sum(terms, self.sample.edges, backward=True) - terms
        # Before the condition, the hazard has no part in the sum.
        return self._through_hazard(terms / self.discrete - self._per_survivor(later) * (mass > 0))

    def share_seen(self) -> np.ndarray:
        """Return the share of each stratum's population whose time falls in its window."""
        sample = self.sample
        population = np.bincount(sample.stratum, sample.weights / self.seen())
        return np.bincount(sample.stratum, sample.weights) / population

    def share_seen_influence(self) -> np.ndarray:
        """Differentiate :meth:`share_seen` in the weights."""
        sample = self.sample
        # A stratum whose share is unknown must not spoil the sums of the others.
        inverse = np.nan_to_num(1 / self.seen())
        people = sample.weights * inverse
        population = np.bincount(sample.stratum, people)
        if self.point is not None:
            mass = self.point.mass / sample.stratum_total(self.point.mass)
            pull = sample.windows.risk_sum(people * inverse)
            moved = self.point.influence(mass * (population[sample.time_stratum] - pull))
        else:
            before_entry = Ranges(sample.edges[sample.stratum], sample.start, len(self.discrete))
            moved = self._through_hazard(self._per_survivor(before_entry.risk_sum(people)))
        share = self.share_seen()[sample.stratum]
        return (1 - share * (inverse + moved)) / population[sample.stratum]


@dataclass(frozen=True)
class Nonparametric:
    """The NPMLE."""

    disconnected: str = "trim"

    def fit(self, sample: Sample, control: Control, start: Start | None = None) -> DistributionFit:
        if not sample.right_truncated:
            hazard = _product_limit_hazard(sample, backward=False)
            return DistributionFit(sample, _NONE, Trace("converged", [np.nan], 0.0), hazard, None)
        sample = connected(sample, self.disconnected)
        point, trace = efron_petrosian(sample, control, start)
        hazard = point.mass / running_sum(point.mass, sample.edges, backward=True)
        return DistributionFit(sample, _NONE, trace, hazard, point)
