"""Profile-likelihood limits: where 2 {l(estimate) - max l given c'params} reaches a threshold."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from truncreg.errors import EstimationError
from truncreg.estimators.newton import Control
from truncreg.estimators.parametric.search import Point

_CONTROL = Control(maxiter=60, tol=1e-4)
_FAR, _FAR_IN_WALD_LIMITS = 50.0, 4.0  # a limit beyond both counts as infinite
_MOST_STRIDES = 40


class Profile:
    """The deviance of one linear combination, on one ``side`` (-1 or 1) of its estimate.

    The combination is of the search's own parameters. Distances are in the model's standard
    errors, and the threshold is z squared.
    """

    def __init__(self, estimate: Point, combination: np.ndarray, side: int, z: float) -> None:
        self.search = replace(estimate.search, held=combination)
        self.top = estimate.loglik
        self.z = z
        tangent = np.linalg.solve(estimate.information, combination)
        self.se = float(np.sqrt(combination @ tangent))
        self.tangent = side * tangent / self.se
        self.path = {0.0: estimate.params}
        # One standard error on the estimator's scale, where the data's units do not matter.
        self.reach = self.se / np.abs(combination).max()

    def _excess(self, distance: float) -> float:
        """Return the root of the deviance less z, or NaN if the maximum was not found."""
        near, *others = sorted(self.path, key=lambda known: abs(known - distance))
        slope = self.tangent
        if others:
            slope = (self.path[near] - self.path[others[0]]) / (near - others[0])
        start = self.search.natural(self.path[near] + (distance - near) * slope)
        point, trace = self.search.climb(start, _CONTROL)
        excess = np.sqrt(2 * max(self.top - point.loglik, 0.0)) - self.z
        gradient_norm = trace.gradient_norm
        if np.isnan(gradient_norm):  # the climb began on a plateau, and took no step
            gradient_norm = np.sqrt(point.step().decrement)
        # Any point shows that a value is inside. Only a maximum shows that it is outside.
        if excess > 0 and not (trace.converged or gradient_norm < 1e-2):
            return np.nan
        if all(abs(known - distance) > 1e-3 for known in self.path):
            self.path[distance] = point.params
        return float(excess)

    def bracket(self) -> tuple[float, float]:
        """Return distances inside and outside the limit. The second is inf if there is none."""
        inside = 0.0
        stride = min(1.25 * self.z, 5 / self.reach)
        for _ in range(_MOST_STRIDES):
            excess = self._excess(inside + stride)
            if excess > 0:
                return inside, inside + stride
            if np.isnan(excess):
                stride /= 3
                continue
            inside = inside + stride
            stride = 2 * stride
            if inside > max(_FAR / self.reach, _FAR_IN_WALD_LIMITS * self.z):
                return inside, np.inf
        raise EstimationError("The profile likelihood could not be followed to its limit.")

    def farthest(self) -> np.ndarray:
        """Return the natural parameters at the far end of the path so far."""
        return self.search.natural(self.path[max(self.path)])

    def limit(self) -> float:
        """Return how far the limit lies from the estimate, in the combination's own units."""
        inside, outside = self.bracket()
        if outside == np.inf:
            return np.inf
        try:
            return self.se * optimize.brentq(self._excess, inside, outside, xtol=1e-7)
        except ValueError:
            raise EstimationError("The profile likelihood has no maximum near its limit.") from None
