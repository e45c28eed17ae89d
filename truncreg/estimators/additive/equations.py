"""The four estimators of Huang and Qin (2013) for the additive hazards model.

Each solves ``M1 @ phi + M2 @ psi = 0`` for its own matrices, the ``multipliers``. Here phi is the
conditional equation, and psi the pairwise score. Time is in the units of ``knots``, which the
caller chooses so that the coefficients are of order one. docs/methods/additive.md has the
derivation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from truncreg.errors import EstimationError
from truncreg.estimators.additive.lin_ying import Equation, Integrals, LinYing, RowKnots
from truncreg.estimators.additive.pairwise import Pairs, PairwisePoint
from truncreg.estimators.base import Fit, Objective, Start
from truncreg.estimators.newton import Control, Step, Trace, ascend, inverse_root, newton_step
from truncreg.estimators.sample import Sample

_SHIFT = 1e-5


class Parts(NamedTuple):
    """The two equations, and the weight of each. The pairs are needed only if they have one."""

    conditional: LinYing
    pairs: Pairs | None
    shares: tuple[float, ...]  # one for each equation in use
    precisions: tuple[np.ndarray, ...] | None = None  # GMM's weights, in place of shares


class AdditivePoint:
    """A concave objective whose gradient is the weighted sum, or else minus GMM's criterion."""

    def __init__(self, parts: Parts, params: np.ndarray) -> None:
        self.parts = parts
        self.params = params
        self.equations: list[Equation] = [parts.conditional.at(params)]
        self.pairwise: PairwisePoint | None = None
        if parts.pairs is not None:
            self.pairwise = parts.pairs.at(params)
            self.equations.append(self.pairwise.equation)

        self.loglik = 0.0
        self.multipliers: list[np.ndarray] = []
        if parts.precisions is None:
            for equation, share in zip(self.equations, parts.shares, strict=True):
                self.loglik += share * equation.objective
                self.multipliers.append(share * np.eye(len(params)))
        else:
            for equation, precision in zip(self.equations, parts.precisions, strict=True):
                self.loglik -= equation.score @ precision @ equation.score / 2
                self.multipliers.append(equation.information @ precision)

        self.score = np.zeros(len(params))
        self.information = np.zeros((len(params), len(params)))
        self.reference = np.zeros((len(params), len(params)))  # what rounding error is relative to
        for equation, multiplier in zip(self.equations, self.multipliers, strict=True):
            self.score += multiplier @ equation.score
            self.information += multiplier @ equation.information
            self.reference += multiplier @ equation.second_moment
        if parts.precisions is not None:
            self.reference = self.information

    def step(self) -> Step:
        return newton_step(self.score, self.information, self.reference.diagonal())

    def moved(self, step: Step, length: float) -> "AdditivePoint":
        return AdditivePoint(self.parts, self.params + length * step.params)


@dataclass(frozen=True)
class AdditiveFit(Fit):
    """A root of the weighted equations."""

    point: AdditivePoint

    def log_effects(self) -> None:
        return None

    def information(self) -> np.ndarray:
        return self.point.information

    def variance(self) -> np.ndarray:
        """Return the paper's variance of the estimating function, for independent rows."""
        point = self.point
        variance = np.zeros(point.information.shape)
        # The two equations are uncorrelated.
        for equation, multiplier in zip(point.equations, point.multipliers, strict=True):
            variance += multiplier @ equation.variance @ multiplier.T
        return variance

    def scores(self) -> np.ndarray:
        point = self.point
        scores = point.multipliers[0] @ point.parts.conditional.scores(self.params)
        if point.pairwise is not None:
            scores += point.multipliers[1] @ point.pairwise.scores()
        return scores

    def log_inverse_seen(self) -> np.ndarray:
        sample = self.sample
        jumps, drift, observed = self.integrals()
        entry = sample.values(RowKnots).entry
        predictor = self.params @ sample.exog
        if sample.closed[0]:  # an event at the moment of entry would have been seen
            jumps = np.append(0.0, jumps[:-1])
        cumulative_hazard = jumps[entry] - drift[entry] + predictor * observed[entry]
        entered = sample.left <= self.point.parts.conditional.upper
        return np.where(entered, cumulative_hazard, -np.inf)

    def integrals(self) -> Integrals:
        """Return the baseline at each knot, in parts."""
        return self.point.parts.conditional.integrals(self.params)


@dataclass(frozen=True)
class Additive:
    """An estimator. The combined one divides the pairwise score by ``time_scale``."""

    estimator: str
    knots: np.ndarray
    upper: float  # on the sample's own scale
    time_scale: float | None = None  # None: the time at risk per event

    def _parts(self, sample: Sample, known: Parts | None = None) -> Parts:
        """Prepare the equations, reusing those that are ``known`` for the same sample."""
        if known is None:
            conditional = LinYing(sample, self.knots, self.upper)
            pairs = None
        else:
            conditional = known.conditional
            pairs = known.pairs
        if self.estimator != "pairwise" and not conditional.counted.any():
            raise EstimationError("No event is left.")
        if self.estimator == "conditional":
            return Parts(conditional, None, (1.0,))
        if pairs is None:
            entry = self.knots[sample.values(RowKnots).entry]
            pairs = Pairs(sample.exog, entry, sample.weights * (sample.left <= self.upper))
        if self.estimator == "pairwise":
            return Parts(conditional, pairs, (0.0, 1.0))
        scale = self.time_scale
        if scale is None:
            scale = conditional.time_per_event
        # These are as 1 to 1 / scale, and neither is over 1.
        return Parts(conditional, pairs, (min(scale, 1.0), min(1.0, 1 / scale)))

    def _solve(
        self, parts: Parts, control: Control, start: Start | None
    ) -> tuple[AdditivePoint, Trace]:
        if start is None:
            start = Start(parts.conditional.solution())
        point, trace = ascend(AdditivePoint(parts, start.params), control)
        if self.estimator != "gmm" or not trace.converged:
            return point, trace
        precisions = tuple(_precision(equation.variance) for equation in point.equations)
        point = AdditivePoint(parts._replace(precisions=precisions), point.params)
        # Gauss-Newton steps: the criterion's other curvature vanishes as the sample grows.
        return ascend(point, control._replace(on_trust=False))

    def fit(
        self,
        sample: Sample,
        control: Control,
        start: Start | None = None,
        known: Parts | None = None,
    ) -> AdditiveFit:
        point, trace = self._solve(self._parts(sample, known), control, start)
        return AdditiveFit(sample, point.params, trace, point)

    def objective(self, sample: Sample, params: np.ndarray) -> Objective:
        parts = self._parts(sample)
        if self.estimator != "gmm":
            point = AdditivePoint(parts, params)
            return Objective(point.loglik, point.score, point.information)
        solution, _ = self._solve(parts, Control(), None)
        parts = solution.parts  # with GMM's weights
        point = AdditivePoint(parts, params)
        # The point's information is Gauss-Newton's, so the Hessian is found by differences.
        shifts = _SHIFT * np.eye(len(params))
        above = [AdditivePoint(parts, params + shift).score for shift in shifts]
        below = [AdditivePoint(parts, params - shift).score for shift in shifts]
        return Objective(point.loglik, point.score, np.subtract(below, above) / (2 * _SHIFT))


def _precision(variance: np.ndarray) -> np.ndarray:
    """Invert an equation's variance."""
    factor, flat = inverse_root(variance, variance.diagonal())
    if len(flat):
        raise EstimationError("GMM's weights are singular. Use estimator='combined'.")
    return factor @ factor.T
