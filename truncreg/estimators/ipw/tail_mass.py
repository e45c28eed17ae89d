"""The weighted Cox equation when a known share outlives every window (IPW-SA and IPW-NSA).

If that share is a0 at zero covariates, it is c = a0 ** exp(eta) for a row, which then stands
for c / (1 - c) others who are at risk throughout (Vakulenko-Lagun, Mandel and Betensky).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from truncreg.estimators.cox.partial import CoxPoint, CoxProblem
from truncreg.estimators.newton import Control, Step, Trace, ascend, inverse_root
from truncreg.kernels.cox import Unseen
from truncreg.kernels.ranges import Ranges

_STAGES = 8


class TailProblem(NamedTuple):
    """A weighted Cox problem, with what it takes to find each row's c."""

    cox: CoxProblem
    throughout: Ranges  # all the event times of each row's stratum
    uncentred: np.ndarray  # (p, n) covariates with the caller's own zero
    offset: np.ndarray  # the caller's own offset
    tail_mass: float


class TailPoint(CoxPoint):
    """The equation at some coefficients. It is no gradient, so there is no likelihood.

    ``loglik`` is minus the squared length of ``score @ metric``, which a line search can raise.
    """

    def __init__(self, tail: TailProblem, params: np.ndarray, metric: np.ndarray) -> None:
        self.tail = tail
        self.metric = metric
        predictor = params @ tail.uncentred + tail.offset
        # c = exp(-total_hazard), so c / (1 - c) = 1 / expm1(total_hazard).
        self.total_hazard = np.minimum(-np.log(tail.tail_mass) * np.exp(predictor), 1e3)
        self.expected_unseen = 1 / np.expm1(self.total_hazard)
        unseen = Unseen(tail.throughout, self.expected_unseen)
        super().__init__(tail.cox._replace(unseen=unseen), params)
        self.loglik = -float(((self.score @ metric) ** 2).sum())

    def _slope(self, values: np.ndarray) -> np.ndarray:
        """Weight (k, n) values by minus the derivative, in the params, of each row's unseen."""
        unseen = self.expected_unseen
        slope = self.risks.risk_weight * unseen * (1 + unseen) * self.total_hazard
        return (values * slope) @ self.tail.uncentred.T

    def unseen_slope(self, per_time: np.ndarray) -> np.ndarray:
        return self._slope(self.tail.throughout.window_sum(per_time[None]))[0]

    def score_slope(self, time_factor: np.ndarray | float) -> np.ndarray:
        throughout = self.tail.throughout
        drift = throughout.window_sum(self.moments.cross * (self.terms.hazard_se * time_factor))
        return self._slope(
            drift - self.exog * throughout.window_sum(self.terms.hazard * time_factor)
        )

    @cached_property
    def information(self) -> np.ndarray:
        """Minus the equation's Jacobian, which is not symmetric."""
        return super().information + self.score_slope(1.0)

    def step(self) -> Step:
        jacobian = self.metric.T @ self.information @ self.metric
        score = self.score @ self.metric
        if not np.isfinite(jacobian).all() or np.linalg.cond(jacobian) > 1e12:
            return Step(np.zeros(len(score)), np.inf, exact=False)
        change = np.linalg.solve(jacobian, score)
        # A root at which the equation rises is not the one that continues the ordinary fit.
        falling = bool((np.linalg.eigvals(jacobian).real > 0).all())
        return Step(self.metric @ change, float(score @ score), exact=falling)

    def moved(self, step: Step, length: float) -> "TailPoint":
        # A far covariate value makes its coefficient huge on this scale.
        strides = np.abs(step.params) / np.maximum(np.abs(self.params) / 10, 1.0)
        shrink = min(1.0, 2 / max(strides.max(initial=0.0), 1e-300))
        return TailPoint(self.tail, self.params + length * shrink * step.params, self.metric)


def solve(tail: TailProblem, ordinary: CoxPoint, control: Control) -> tuple[CoxPoint, Trace]:
    """Find the root that continues the fit without a tail: at once, or else in stages."""
    metric = inverse_root(ordinary.information, ordinary.second_moment.diagonal())[0]
    if not len(metric):
        return TailPoint(tail, ordinary.params, metric), Trace("converged", [0.0], 0.0)
    for stages in (1, _STAGES):
        params = ordinary.params
        for stage in range(1, stages + 1):
            partway = tail._replace(tail_mass=tail.tail_mass * (stage / stages))
            point, trace = ascend(TailPoint(partway, params, metric), control)
            params = point.params
            if not trace.converged:
                break
        else:
            return point, trace
    return point, Trace("no root", trace.loglik, trace.gradient_norm)
