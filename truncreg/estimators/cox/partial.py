"""The Cox partial likelihood with delayed entry."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from truncreg.estimators.base import Objective, Start
from truncreg.estimators.newton import Control, Step, Trace, ascend, newton_step
from truncreg.estimators.sample import Sample
from truncreg.kernels.conjugate import WindowSystem
from truncreg.kernels.cox import CoxSweep, RiskSets, Unseen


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

    @property
    def system(self) -> WindowSystem | None:
        """The whitened information about the baseline, unless that is the identity."""
        return None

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
