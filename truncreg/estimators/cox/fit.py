"""What curves and checks need from a Cox fit, under any of the three ways of sampling.

A partial likelihood, a weighted equation and the conditional likelihood share the kernel's
form. They differ in who else is at risk (``unseen``), and in how the baseline answers a nudge
(``respond``, which is the identity unless the likelihood conditions on windows).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from truncreg.estimators.base import Fit, Objective, Start
from truncreg.estimators.capabilities import BaselineSum, Schoenfeld, TimeVaryingScore
from truncreg.estimators.cox.partial import CoxPoint, CoxProblem
from truncreg.estimators.cox.pieces import Pieces
from truncreg.estimators.newton import Control
from truncreg.estimators.sample import Sample
from truncreg.kernels.cox import CoxSweep, gram
from truncreg.kernels.mesh import Influences, Mesh, nodes_between
from truncreg.kernels.ranges import Ranges
from truncreg.kernels.risk_sets import Moments

_VALUES_AT_ONCE = 1_500_000  # a column in work takes about fifteen arrays of its size


@dataclass(frozen=True)
class CoxFit(Fit):
    """A root of Cox's equation, with residuals and analytic errors for its curves."""

    point: CoxPoint

    @property
    def event_weight(self) -> np.ndarray | float:
        """The factor between the kernel's jumps and the baseline's."""
        return 1.0

    @property
    def problem(self) -> CoxProblem:
        """The rows that the kernel sees."""
        return self.point.problem

    def sweep(self) -> CoxSweep:
        """Return the risk sets as a Cox fit sees them."""
        return self.point

    def with_columns(self, columns: np.ndarray) -> Self:
        """Fit again, with these in place of any columns beyond the sample's own."""
        p = len(self.sample.exog)
        problem = self.problem
        problem = problem._replace(
            exog=np.concatenate([problem.exog[:p], problem.by_piece(columns)])
        )
        start = Start(np.append(self.params[:p], np.zeros(len(columns))))
        point, trace = problem.maximize(Control(), start)
        return replace(self, params=point.params, trace=trace, point=point)

    def hazard_factors(self) -> tuple[np.ndarray | float, np.ndarray | float]:
        """Return what multiplies the kernel's two parts of a baseline's derivative in a weight."""
        return 1.0, 1.0

    def log_inverse_seen(self) -> np.ndarray:
        sample = self.sample
        first = self.sample.edges[self.sample.stratum]
        if sample.stages is None:
            return self.point.risks.relative * sample.before(self.hazard(), sample.start)
        pieces, exog = Pieces.of(sample, first, sample.start)
        faced = Ranges(pieces.low, pieces.high, len(sample.mass)).window_sum(self.hazard())
        return pieces.totals(faced * np.exp(self.params @ exog + sample.offset[pieces.owner]))

    def hazard(self) -> np.ndarray:
        return self.point.terms.baseline() * self.event_weight

    def information(self) -> np.ndarray:
        return self.point.information

    def scores(self) -> np.ndarray:
        point = self.point
        scores = np.empty((len(point.params), len(self.sample.rows)))
        width = max(_VALUES_AT_ONCE // scores.shape[1], 1)
        for begin in range(0, len(scores), width):
            columns = slice(begin, begin + width)
            scores[columns] = self.total_scores(*point.score_parts(point.moments, columns))
        return scores

    def total_scores(self, observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Combine the kernel's event terms and compensators into derivatives in the weights."""
        observed -= expected
        return self.problem.by_person(observed)

    def schoenfeld(self) -> Schoenfeld:
        """Return each event's covariates less their mean at its time."""
        sweep = self.sweep()
        by_person = self.problem.by_person
        weights = by_person(sweep.risks.weights * sweep.sets.event)
        return Schoenfeld(by_person(sweep.schoenfeld()), weights, sweep.information)

    def baseline_sum(self, factors: np.ndarray) -> BaselineSum:
        """Differentiate ``factors @ hazard()``."""
        point = self.point
        root = self.point.terms.hazard_se
        whitened = factors * self.event_weight * root
        response = point.respond(whitened)
        slope = point.moments.cross @ whitened - point.unseen_slope(whitened * root)
        return BaselineSum(float(whitened @ response), slope, response)

    def baseline_influence(self, response: np.ndarray) -> np.ndarray:
        """Return the derivative of a :class:`BaselineSum` in each row's weight."""
        point = self.point
        by_person = self.problem.by_person
        own, faced = point.baseline_change(response)
        own *= point.terms.event_score
        for_own, for_faced = self.hazard_factors()
        return for_own * by_person(own) - for_faced * by_person(point.risks.relative * faced)

    def baseline_slopes(self) -> np.ndarray | None:
        """Return each jump's (p, slots) part in a sum's slope, if this fit can work on a mesh."""
        if self.problem.pieces is not None:
            return None
        return self.point.moments.cross * (self.point.terms.hazard_se * self.event_weight)

    def baseline_variances(self) -> np.ndarray | None:
        """Return each jump's variance under the model, if the jumps are uncorrelated."""
        return self.point.terms.hazard_se**2 if self.point.system is None else None

    def baseline_band(
        self, stratum: int, first: int, cuts: np.ndarray, halved: bool, robust: bool
    ) -> np.ndarray | Influences:
        """Return the variances of the jumps summed from ``first`` to each cut, on a mesh.

        If ``robust``, return the rows' influence on those sums instead.
        """
        point = self.point
        terms = self.point.terms
        ranges = self.point.sets.ranges
        (low, high) = self.sample.edges[stratum : stratum + 2]
        ends = np.append(cuts, first)
        nodes = np.union1d([low, high], ends)  # enough where the level is constant
        if point.system is not None:
            nodes = nodes_between(low, high, ends, halved)
        whitened = terms.hazard_se * self.event_weight
        mesh = Mesh(nodes, terms.hazard_se * whitened)
        sums = mesh.between(np.full(len(cuts), first), cuts).matrix().toarray().T
        responses = mesh.solve(sums, point.system)
        if not robust:
            return (sums * responses).sum(axis=0)
        (own, faced) = terms.baseline_change(whitened)
        (for_own, for_faced) = self.hazard_factors()
        risk_weight = for_faced * point.risks.relative
        unfaced = ranges.window_sum(terms.hazard_se * whitened) - faced
        rows = mesh.level(point.sets.time_index).times(
            for_own * own * terms.event_score + risk_weight * unfaced
        )
        rows = rows.plus(mesh.between(ranges.start, ranges.stop).times(-risk_weight))
        if (unseen := point.unseen) is not None:
            windows = mesh.between(unseen.ranges.start, unseen.ranges.stop)
            rows = rows.plus(windows.times(-risk_weight * unseen.expected))
        return Influences(rows, responses)

    def martingale_residuals(self) -> np.ndarray:
        """Return each row's event less its expected number, with the unseen that it stands for."""
        sweep = self.sweep()
        return self.problem.by_person(sweep.observed - sweep.expected) / self.sample.weights

    def tilt(self, g: np.ndarray, with_scores: bool) -> TimeVaryingScore:
        """Let the coefficients vary with a value per slot, keeping the baseline at its best."""
        point = self.point
        sweep = self.sweep()
        terms = sweep.terms
        exog = sweep.exog
        risk_weight = sweep.risks.risk_weight
        expected = risk_weight * sweep.exposure(g)
        score = exog @ (sweep.observed * g[sweep.sets.time_index] - expected)
        less_cross, less_own, less_along = point.conditioning(g)
        cross = gram(exog, sweep.curvature(expected, g)) - less_cross
        own = gram(exog, sweep.curvature(risk_weight * sweep.exposure(g * g), g * g)) - less_own
        along = sweep.moments.cross * g - less_along
        tied = sweep.moments.tied * g[sweep.sets.tied_times]
        response = np.reshape([point.respond(column) for column in along], along.shape)
        cross -= along @ point.moments.cross.T + terms.within_ties(tied, point.moments.tied)
        cross += point.score_slope(g)
        own -= along @ response.T + terms.within_ties(tied, tied)
        if not with_scores:
            return TimeVaryingScore(score, cross, own, None)
        parts = sweep.score_parts(Moments(response, tied), tilt=g)
        return TimeVaryingScore(score, cross, own, self.total_scores(*parts))


@dataclass(frozen=True)
class LikelihoodFit(CoxFit):
    """A Cox fit that maximises a likelihood."""

    def loglik(self) -> float:
        """Return the maximum."""
        return self.point.loglik


@dataclass(frozen=True)
class PartialLikelihood:
    """Cox's estimator."""

    ties: str = "efron"

    def fit(self, sample: Sample, control: Control, start: Start | None = None) -> LikelihoodFit:
        point, trace = CoxProblem.of(sample, self.ties).maximize(control, start)
        return LikelihoodFit(sample, point.params, trace, point)

    def objective(self, sample: Sample, params: np.ndarray) -> Objective:
        return CoxPoint(CoxProblem.of(sample, self.ties), params).objective()
