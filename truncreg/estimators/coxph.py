"""The Cox partial likelihood with delayed entry."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from truncreg.estimators.base import Fit, Objective, Start
from truncreg.estimators.newton import Control, Step, Trace, ascend, newton_step
from truncreg.estimators.sample import Sample
from truncreg.kernels.cox import CoxSweep, RiskSets, Unseen

_VALUES_AT_ONCE = 2_000_000


class CoxProblem(NamedTuple):
    """All that a partial likelihood depends on, apart from the coefficients."""

    sets: RiskSets
    exog: np.ndarray
    offset: np.ndarray
    weights: np.ndarray
    mass: np.ndarray
    unseen: Unseen | None = None

    @classmethod
    def of(cls, sample: Sample, ties: str) -> "CoxProblem":
        """Set up the ordinary fit to a sample."""
        return cls(sample.risk_sets(ties), sample.exog, sample.offset, sample.weights, sample.mass)

    def maximize(self, control: Control, start: Start | None) -> tuple["CoxPoint", Trace]:
        """Maximise the partial likelihood."""
        params = np.zeros(len(self.exog)) if start is None else start.params
        return ascend(CoxPoint(self, params), control)


class PlainResponse:
    """How a fit answers a nudge, where nothing but its own risk sets is involved."""

    system: Any = None

    def respond(self, whitened: np.ndarray) -> np.ndarray:
        """Apply the inverse of the whitened information about the baseline."""
        return whitened

    def share_slope(self, per_slot: np.ndarray) -> np.ndarray | float:
        """Return minus the change in ``per_slot @ risk sums`` that is due to the shares."""
        return 0.0

    def score_slope(self, tilt: np.ndarray | float) -> np.ndarray | float:
        """Return minus the change in the tilted score that is due to the shares."""
        return 0.0


class CoxPoint(CoxSweep, PlainResponse):
    """The partial likelihood at some coefficients."""

    def __init__(self, problem: CoxProblem, params: np.ndarray) -> None:
        self.problem, self.params = problem, params
        predictor = params @ problem.exog
        predictor += problem.offset
        super().__init__(
            problem.sets, problem.exog, predictor, problem.weights, problem.mass, problem.unseen
        )

    @cached_property
    def _step(self) -> Step:
        return newton_step(self.score, self.information, self.second_moment.diagonal())

    def step(self) -> Step:
        return self._step

    def moved(self, step: Step, length: float) -> "CoxPoint":
        return CoxPoint(self.problem, self.params + length * step.params)

    def objective(self) -> Objective:
        """Return the value with its derivatives."""
        return Objective(self.loglik, self.score, self.information)


@dataclass(frozen=True)
class CoxFit(Fit):
    """A maximised partial likelihood."""

    point: CoxPoint

    @property
    def event_weight(self) -> np.ndarray | float:
        """The factor between the kernel's jumps and the baseline's."""
        return 1.0

    def sweep(self) -> CoxSweep:
        """Return the risk sets as a Cox fit sees them."""
        return self.point

    def with_columns(self, columns: np.ndarray) -> Self:
        """Fit again, with these in place of any columns beyond the sample's own."""
        p = len(self.sample.exog)
        problem = self.point.problem._replace(exog=np.concatenate([self.sample.exog, columns]))
        start = Start(np.append(self.params[:p], np.zeros(len(columns))))
        point, trace = problem.maximize(Control(), start)
        return replace(self, params=point.params, trace=trace, point=point)

    def hazard_scores(self, own: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Combine the kernel's two parts of a baseline's derivative in the row weights."""
        return own - expected

    def log_inverse_seen(self) -> np.ndarray:
        return self.point.relative * self.sample.before(self.hazard(), self.sample.start)

    def hazard(self) -> np.ndarray:
        return self.point.jumps.total * self.event_weight

    def information(self) -> np.ndarray:
        return self.point.information

    def scores(self) -> np.ndarray:
        scores = np.empty((len(self.point.params), len(self.sample.rows)))
        width = max(_VALUES_AT_ONCE // scores.shape[1], 1)
        for begin in range(0, len(scores), width):
            columns = slice(begin, begin + width)
            scores[columns] = self.total_scores(*self.point.score_terms(columns))
        return scores

    def total_scores(self, observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Combine event terms and compensators, in place, into derivatives in the row weights."""
        observed -= expected
        return observed


@dataclass(frozen=True)
class PartialLikelihood:
    """Cox's estimator."""

    ties: str = "efron"

    def fit(self, sample: Sample, control: Control, start: Start | None = None) -> CoxFit:
        point, trace = CoxProblem.of(sample, self.ties).maximize(control, start)
        return CoxFit(sample, point.params, trace, point)

    def objective(self, sample: Sample, params: np.ndarray) -> Objective:
        return CoxPoint(CoxProblem.of(sample, self.ties), params).objective()
