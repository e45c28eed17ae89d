"""What curves and checks need from a Cox fit, under any of the three ways of sampling.

A partial likelihood, a weighted equation and the conditional likelihood share the kernel's
form. They differ in who else is at risk (``unseen``), and in how the baseline answers a nudge
(``respond``, which is the identity unless the likelihood conditions on windows).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from truncreg.estimators.base import Fit, Objective, Start
from truncreg.estimators.capabilities import BaselineSum, Schoenfeld, Tilt
from truncreg.estimators.cox.partial import CoxPoint, CoxProblem
from truncreg.estimators.newton import Control
from truncreg.estimators.sample import Sample
from truncreg.kernels.cox import CoxSweep, Moments, gram, score_terms

_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class CoxFit(Fit):
    """A root of Cox's equation, with residuals and analytic errors for its curves."""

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

    def schoenfeld(self) -> Schoenfeld:
        """Return each event's covariates less their mean at its time."""
        sweep = self.sweep()
        return Schoenfeld(sweep.score_terms()[0], sweep.weights, sweep.information)

    def baseline_sum(self, factors: np.ndarray) -> BaselineSum:
        """Differentiate ``factors @ hazard()``."""
        point, jumps = self.point, self.point.jumps
        whitened = factors * self.event_weight * jumps.root
        response = point.respond(whitened)
        slope = point.moments.whitened @ whitened - point.share_slope(whitened * jumps.root)
        return BaselineSum(float(whitened @ response), slope, response * jumps.root)

    def baseline_influence(self, response: np.ndarray) -> np.ndarray:
        """Return the derivative of a :class:`BaselineSum` in each row's weight."""
        point, sets, jumps = self.point, self.point.sets, self.point.jumps
        faced = sets.exposure(response, jumps.mean_fraction * response[sets.tied_slots])
        if point.unseen is not None:
            faced += point.unseen.share * point.unseen.ranges.window_sum(response)
        own = (response / jumps.root * (jumps.total / jumps.root) / point.mass)[
            sets.slot
        ] * sets.event
        return self.hazard_scores(own, point.relative * faced)

    def martingale_residuals(self) -> np.ndarray:
        """Return each row's event less its expected number, with the unseen that it stands for."""
        sweep = self.sweep()
        return (sweep.observed - sweep.expected) / self.sample.weights

    def tilt(self, g: np.ndarray, with_scores: bool) -> Tilt:
        """Let the coefficients vary with a value per slot, keeping the baseline at its best."""
        point, sweep = self.point, self.sweep()
        sets, jumps, exog, tied = sweep.sets, sweep.jumps, sweep.exog, sweep.sets.tied_slots

        def expected(factor: np.ndarray) -> np.ndarray:
            return sweep.load * sweep.exposure(factor)

        once = expected(g)
        score = exog @ (sweep.observed * g[sets.slot] - once)
        cross, own = gram(exog, once), gram(exog, expected(g * g))
        along, own_sums = sweep.moments.whitened * g, sweep.moments.tied * g[tied]
        system = point.system
        if system is not None:  # the terms for conditioning on the windows
            plain, tilted = (system.ranges.window_sum(jumps.total * factor) for factor in (1, g))
            cross -= gram(exog, system.curvature * plain * tilted)
            own -= gram(exog, system.curvature * tilted**2)
            along -= system.ranges.risk_sums(system.curvature * tilted, exog) * jumps.root
        response = np.reshape([point.respond(column) for column in along], along.shape)
        spread = own_sums * jumps.fraction_spread
        cross -= (
            along @ point.moments.whitened.T
            + spread @ (point.moments.tied * jumps.fraction_spread).T
        )
        cross += point.score_slope(g)
        own -= along @ response.T + spread @ spread.T
        if not with_scores:
            return Tilt(score, cross, own, None)
        moments = Moments(response, own_sums)
        terms = score_terms(sets, exog, sweep.relative, jumps, moments, sweep.mass, sweep.unseen, g)
        return Tilt(score, cross, own, self.total_scores(*terms))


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
