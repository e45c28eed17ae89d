"""Cox regression weighted by the inverse selection probability.

Stabilized weighting (Mandel et al., 2018, equation 8) weights the risk sets alone, which is an
offset of -log W. Unstabilized weighting (Rennert and Xie, equation 1) weights the events too.
On grouped times, the same offset weights each row's terms in a cell by W(cell) / W(its own time).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from truncreg.estimators.base import Objective, Start
from truncreg.estimators.blocks import largest_block, noting_trimmed
from truncreg.estimators.cox.fit import CoxFit
from truncreg.estimators.cox.partial import CoxPoint, CoxProblem
from truncreg.estimators.ipw.selection import (
    KnownSelection,
    NPMLESelection,
    RightBoundSelection,
    Selection,
    SelectionInputs,
)
from truncreg.estimators.ipw.tail_mass import TailPoint, TailProblem, solve
from truncreg.estimators.newton import Control, Trace
from truncreg.estimators.npmle.distribution import efron_petrosian
from truncreg.estimators.sample import Sample
from truncreg.kernels.mesh import Influences, nodes_between
from truncreg.kernels.ranges import Ranges
from truncreg.kernels.threads import each


def weighted_problem(
    sample: Sample, inverse: np.ndarray, stabilized: bool, ties: str, start: np.ndarray
) -> CoxProblem:
    """Set up a Cox fit in which each row counts ``inverse`` times and enters at ``start``."""
    problem = CoxProblem.of(sample, ties, start)
    inverse = problem.by_piece(inverse)
    if stabilized:
        return problem._replace(offset=problem.offset + np.log(inverse))
    weights = problem.weights * inverse
    return problem._replace(weights=weights, mass=problem.sets.event_sum(weights))


@dataclass(frozen=True)
class WeightedFit(CoxFit):
    """A weighted Cox fit. Its scores allow for the weights having been estimated."""

    selection: Selection
    inverse: np.ndarray  # each row's weight, after any cap
    stabilized: bool
    all_causes: Sample | None = None  # if ``sample`` counts the other causes as censored

    def source(self) -> Sample:
        return self.all_causes or self.sample

    def start(self) -> Start:
        if isinstance(self.selection, NPMLESelection):
            return Start(self.params, self.source().by_original_index(self.selection.point.cover))
        return Start(self.params)

    @cached_property
    def event_weight(self) -> np.ndarray | float:
        """What the kernel's jumps lack: stabilized weighting leaves out the events' weights."""
        if not self.stabilized:
            return 1.0
        sample = self.sample
        weighted = sample.weights * self.inverse * sample.event
        return np.bincount(sample.stop, weighted, len(sample.mass) + 1)[1:] / sample.mass

    def hazard_factors(self) -> tuple[np.ndarray | float, np.ndarray | float]:
        # Under either weighting, the baseline is the one with weighted events and risk sets.
        if not self.stabilized:
            return self.inverse, self.inverse
        return self.inverse / np.take(self.event_weight, self.sample.stop - 1), 1.0

    def baseline_influence(self, response: np.ndarray) -> np.ndarray:
        direct = super().baseline_influence(response)
        return direct + self.through_weights(direct)

    def baseline_slopes(self) -> np.ndarray | None:
        capped = (self.inverse < 1 / self.selection.probability).any()
        return None if capped or self.point.unseen is not None else super().baseline_slopes()

    def baseline_band(
        self, stratum: int, first: int, cuts: np.ndarray, halved: bool, robust: bool
    ) -> Influences:
        direct = super().baseline_band(stratum, first, cuts, halved, robust=True)
        assert isinstance(direct, Influences)
        low, high = self.sample.edges[stratum : stratum + 2]
        return self.selection.on_mesh(direct, nodes_between(low, high, np.array([first]), halved))

    def log_inverse_seen(self) -> np.ndarray:
        unseen = self.point.unseen
        return np.log(self.inverse * (1 + (0.0 if unseen is None else unseen.expected)))

    def through_weights(self, effect: np.ndarray) -> np.ndarray:
        """Pass derivatives in each row's log weight, per unit of its count, on to the counts."""
        uncapped = self.inverse >= 1 / self.selection.probability
        return self.selection.influence(effect * self.sample.weights * uncapped)

    def total_scores(self, observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Also add what each row's weight does by way of the selection probabilities."""
        by_person = self.problem.by_person
        saturation = self.point.terms.saturation
        scores = np.empty((len(observed), len(self.inverse)))

        def fill(k: int) -> None:
            own = observed[k]
            compensator = expected[k]
            total = scores[k]
            total[:] = by_person(own - compensator)
            if not self.stabilized:
                total *= self.inverse
                total += self.through_weights(total)
                return
            if saturation is not None:  # an offset also moves the event's own term
                compensator += own * saturation
            total -= self.through_weights(by_person(compensator))

        each(fill, range(len(scores)), len(self.inverse))
        return scores


@dataclass(frozen=True)
class InverseWeighting:
    """The weighted estimator. ``selection`` is one of CoxIPW's, or "known"."""

    ties: str
    weighting: str
    selection: str
    tail_mass: float
    max_weight: float | None
    disconnected: str
    origin: np.ndarray  # (p, strata): added to the centred covariates, this gives uncentred ones
    offset_origin: np.ndarray  # the same for the offset

    def _weigh(
        self, sample: Sample, control: Control, start: Start | None
    ) -> tuple[Sample, Selection, np.ndarray, CoxProblem, Trace | None]:
        selection: Selection
        trace = None
        if self.selection == "npmle":
            sample = largest_block(sample, self.disconnected)
            point, trace = efron_petrosian(sample, control, start)
            selection = NPMLESelection(point)
        elif self.selection == "known":
            known = sample.values(SelectionInputs).probability
            assert known is not None
            selection = KnownSelection(known)
        else:
            selection = RightBoundSelection(sample, self.selection == "fleming-harrington")
        inverse = 1 / selection.probability
        if self.max_weight is not None:
            inverse = np.minimum(inverse, self.max_weight)
        modelled = self._modelled(sample)
        stabilized = self.weighting == "stabilized"
        first = modelled.edges[modelled.stratum]
        problem = weighted_problem(modelled, inverse, stabilized, self.ties, first)
        return sample, selection, inverse, problem, trace

    @staticmethod
    def _modelled(sample: Sample) -> Sample:
        """Count the events of other causes as censored, if one cause is modelled."""
        inputs = sample.method_values
        if not isinstance(inputs, SelectionInputs) or inputs.is_modelled is None:
            return sample
        return sample.reweighted(sample.weights, inputs.is_modelled)

    def _tail(self, sample: Sample, problem: CoxProblem) -> TailProblem:
        first = sample.edges[sample.stratum]
        last = sample.edges[sample.stratum + 1]
        throughout = Ranges(first, last, len(sample.mass))
        uncentred = sample.exog + self.origin[:, sample.stratum]
        offset = sample.offset + self.offset_origin[sample.stratum]
        return TailProblem(problem, throughout, uncentred, offset, self.tail_mass)

    def fit(self, sample: Sample, control: Control, start: Start | None = None) -> WeightedFit:
        whole = sample
        sample, selection, inverse, problem, weighing = self._weigh(whole, control, start)
        with noting_trimmed(whole, sample):
            point, trace = problem.maximize(control, start)
        if self.tail_mass and trace.converged:
            point, trace = solve(self._tail(sample, problem), point, control)
        if weighing is not None and not weighing.converged:
            trace = replace(weighing, runaway=trace.runaway)
        stabilized = self.weighting == "stabilized"
        return WeightedFit(
            self._modelled(sample),
            point.params,
            trace,
            point,
            selection,
            inverse,
            stabilized,
            sample,
        )

    def objective(self, sample: Sample, params: np.ndarray) -> Objective:
        sample, _, _, problem, _ = self._weigh(sample, Control(500), None)
        if not self.tail_mass:
            return CoxPoint(problem, params).objective()
        point = TailPoint(self._tail(sample, problem), params, np.eye(len(params)))
        return point.objective()._replace(value=np.nan)
