"""The Cox partial likelihood with delayed entry."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from truncreg.estimators.base import Objective, Start
from truncreg.estimators.cox.pieces import Pieces
from truncreg.estimators.newton import Control, Step, Trace, ascend, newton_step
from truncreg.estimators.sample import Sample
from truncreg.kernels.conjugate import WindowSystem
from truncreg.kernels.cox import CoxSweep, Unseen
from truncreg.kernels.efron import EfronSets
from truncreg.kernels.grouped import GroupedSets
from truncreg.kernels.risk_sets import RiskSets, RowRisks


def risk_sets(
    sample: Sample, ties: str, start: np.ndarray, stop: np.ndarray, event: np.ndarray
) -> RiskSets:
    """Return the risk sets of some rows among a sample's slots, under a rule for ties."""
    if ties == "grouped":
        return GroupedSets(start, stop, event, len(sample.mass))
    counts = np.rint(sample.ties) if ties == "efron" else np.ones(len(sample.mass))
    return EfronSets(start, stop, event, counts.astype(np.int64))


class CoxProblem(NamedTuple):
    """All that a partial likelihood depends on, apart from the coefficients.

    Its rows are the sample's, or their ``pieces`` if some covariates switch.
    """

    sets: RiskSets
    exog: np.ndarray
    offset: np.ndarray
    weights: np.ndarray
    mass: np.ndarray
    unseen: Unseen | None = None
    pieces: Pieces | None = None

    @classmethod
    def of(
        cls,
        sample: Sample,
        ties: str,
        start: np.ndarray | None = None,
        end: np.ndarray | None = None,
    ) -> "CoxProblem":
        """Set up the ordinary fit, from each row's entry or from another ``start``.

        Pieces go on past a row's own time to ``end``, if that is given.
        """
        start = sample.start if start is None else start
        if sample.stages is None:
            sets = risk_sets(sample, ties, start, sample.stop, sample.event)
            return cls(sets, sample.exog, sample.offset, sample.weights, sample.mass)
        pieces, exog = Pieces.of(sample, start, sample.stop if end is None else end)
        owner = pieces.owner
        stop = pieces.within(sample.stop)
        event = sample.event[owner] & (stop == sample.stop[owner]) & (stop > pieces.low)
        sets = risk_sets(sample, ties, pieces.low, stop, event)
        return cls(
            sets, exog, sample.offset[owner], sample.weights[owner], sample.mass, None, pieces
        )

    def by_piece(self, values: np.ndarray) -> np.ndarray:
        """Give each piece its person's value, on the last axis."""
        return values if self.pieces is None else values.take(self.pieces.owner, axis=-1)

    def by_person(self, values: np.ndarray) -> np.ndarray:
        """Sum values over each person's pieces, on the last axis."""
        return values if self.pieces is None else self.pieces.totals(values)

    def risks(self, params: np.ndarray) -> RowRisks:
        """Return the rows at some coefficients."""
        predictor = params @ self.exog
        predictor += self.offset
        return RowRisks.at(predictor, self.weights, self.mass)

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

    def conditioning(self, tilt: np.ndarray) -> tuple[np.ndarray | float, ...]:
        """Return what conditioning on the windows takes from the information about a tilt.

        The parts are shared with the coefficients, its own, and shared with the whitened baseline.
        """
        return 0.0, 0.0, 0.0

    def unseen_slope(self, per_slot: np.ndarray) -> np.ndarray | float:
        """Return minus the change in ``per_slot @ risk sums`` that is due to the shares."""
        return 0.0

    def score_slope(self, tilt: np.ndarray | float) -> np.ndarray | float:
        """Return minus the change in the tilted score that is due to the shares."""
        return 0.0


class CoxPoint(CoxSweep, PlainResponse):
    """The partial likelihood at some coefficients."""

    def __init__(self, problem: CoxProblem, params: np.ndarray) -> None:
        self.problem = problem
        self.params = params
        super().__init__(problem.sets, problem.exog, problem.risks(params), problem.unseen)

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
