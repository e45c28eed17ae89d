"""The four estimators of Huang and Qin (2013) for the additive hazards model.

Each solves ``A @ conditional + B @ pairwise = 0`` for its own matrices A and B. Time is in the
units of ``knots``, which the caller chooses so that the coefficients are of order one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from truncreg.errors import EstimationError
from truncreg.estimators.additive.lin_ying import LinYing, RowKnots
from truncreg.estimators.additive.pairwise import Pairs
from truncreg.estimators.base import Fit, Objective, Start
from truncreg.estimators.newton import Control, Step, Trace, ascend, inverse_root, newton_step
from truncreg.estimators.sample import Sample


class Parts(NamedTuple):
    """The two equations, and the weight of each. The pairs are needed only if they have one."""

    conditional: LinYing
    pairs: Pairs | None
    shares: tuple[float, float]
    precisions: tuple[np.ndarray, np.ndarray] | None = None  # GMM's weights, in place of shares


class AdditivePoint:
    """A concave objective whose gradient is the weighted sum, or else minus GMM's criterion."""

    def __init__(self, parts: Parts, params: np.ndarray) -> None:
        self.parts = parts
        self.params = params
        linear = parts.conditional
        self.pairwise = None if parts.pairs is None else parts.pairs.at(params)
        scores = [linear.events - linear.exposure @ params]
        slopes = [linear.exposure]
        moments = [linear.second_moment]
        values = [float(params @ (linear.events + scores[0])) / 2]
        if self.pairwise is not None:
            scores.append(self.pairwise.score)
            slopes.append(self.pairwise.information)
            moments.append(self.pairwise.second_moment)
            values.append(self.pairwise.loglik)
        if parts.precisions is None:
            self.mix = [share * np.eye(len(params)) for share in parts.shares[: len(scores)]]
            self.loglik = float(np.dot(parts.shares[: len(scores)], values))
        else:
            self.mix = [
                slope @ weight for slope, weight in zip(slopes, parts.precisions, strict=True)
            ]
            self.loglik = -sum(u @ w @ u for u, w in zip(scores, parts.precisions, strict=True)) / 2
        self.score, self.information, self.reference = (
            np.sum([m @ term for m, term in zip(self.mix, terms, strict=True)], axis=0)
            for terms in (scores, slopes, moments)
        )
        if parts.precisions is not None:
            self.reference = self.information

    def step(self) -> Step:
        return newton_step(self.score, self.information, self.reference.diagonal())

    def moved(self, step: Step, length: float) -> "AdditivePoint":
        return AdditivePoint(self.parts, self.params + length * step.params)

    @property
    def variances(self) -> list[np.ndarray]:
        """The paper's B1 and V1, times n. The two equations are uncorrelated."""
        own = [self.parts.conditional.variance]
        return own if self.pairwise is None else [*own, self.pairwise.variance]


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
        pairs = zip(self.point.mix, self.point.variances, strict=True)
        return np.sum([mix @ variance @ mix.T for mix, variance in pairs], axis=0)

    def scores(self) -> np.ndarray:
        point = self.point
        scores = point.mix[0] @ point.parts.conditional.scores(self.params)
        return scores if point.pairwise is None else scores + point.mix[1] @ point.pairwise.scores()

    def log_inverse_seen(self) -> np.ndarray:
        sample = self.sample
        (jumps, drift, observed) = self.integrals()
        entry = sample.values(RowKnots).entry
        predictor = self.params @ sample.exog
        before = np.append(0.0, jumps)[entry + (not sample.closed[0])]
        logs = before - drift[entry] + predictor * observed[entry]
        return np.where(sample.left <= self.point.parts.conditional.upper, logs, -np.inf)

    def integrals(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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
        linear = known.conditional if known else LinYing(sample, self.knots, self.upper)
        if self.estimator != "pairwise" and not linear.counted.any():
            raise EstimationError("No event is left.")
        if self.estimator == "conditional":
            return Parts(linear, None, (1.0, 0.0))
        pairs = known.pairs if known else None
        if pairs is None:
            entry = self.knots[sample.values(RowKnots).entry]
            pairs = Pairs(sample.exog, entry, sample.weights * (sample.left <= self.upper))
        if self.estimator == "pairwise":
            return Parts(linear, pairs, (0.0, 1.0))
        scale = self.time_scale or linear.time_per_event
        return Parts(linear, pairs, (min(scale, 1.0), min(1.0, 1 / scale)))

    def _solve(
        self, parts: Parts, control: Control, start: Start | None
    ) -> tuple[AdditivePoint, Trace]:
        linear = parts.conditional
        params = newton_step(linear.events, linear.exposure, linear.second_moment.diagonal()).params
        point, trace = ascend(
            AdditivePoint(parts, params if start is None else start.params), control
        )
        if self.estimator != "gmm" or not trace.converged:
            return point, trace
        roots = [inverse_root(variance, variance.diagonal()) for variance in point.variances]
        if any(len(flat) for _, flat in roots):
            raise EstimationError("GMM's weights are singular. Use estimator='combined'.")
        first, second = (root @ root.T for root, _ in roots)
        # Gauss-Newton steps: the criterion's other curvature vanishes as the sample grows.
        return ascend(
            AdditivePoint(parts._replace(precisions=(first, second)), point.params),
            control._replace(on_trust=False),
        )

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
        parts = self._solve(parts, Control(), None)[0].parts
        point = AdditivePoint(parts, params)
        shifts = 1e-5 * np.eye(len(params))
        above, below = (
            [AdditivePoint(parts, params + s).score for s in d] for d in (shifts, -shifts)
        )
        return Objective(point.loglik, point.score, np.subtract(below, above) / 2e-5)
