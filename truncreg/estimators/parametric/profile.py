"""The parametric likelihood, as the search for profile limits takes it."""

from dataclasses import replace

import numpy as np

from truncreg.estimators.newton import Control
from truncreg.estimators.parametric.search import Point, Search
from truncreg.estimators.profiled import HeldMaximum

_CONTROL = Control(maxiter=60, tol=1e-4)


class ProfiledSearch:
    """A search at its maximum. Parameters and combinations are in the search's coordinates."""

    def __init__(self, search: Search, natural: np.ndarray) -> None:
        maximum = Point(search, natural)
        self.search = search
        self.params = maximum.params
        self.loglik = maximum.loglik
        self.information = maximum.information

    def held_maximum(self, combination: np.ndarray, start: np.ndarray) -> HeldMaximum:
        return held_climb(replace(self.search, held=combination), start)


def held_climb(search: Search, start: np.ndarray) -> HeldMaximum:
    """Climb from some parameters in the search's own coordinates."""
    point, trace = search.climb(search.natural(start), _CONTROL)
    gradient_norm = trace.gradient_norm
    if np.isnan(gradient_norm):  # the climb began on a plateau, and took no step
        gradient_norm = np.sqrt(point.step().decrement)
    return HeldMaximum(point.params, point.loglik, trace.converged or gradient_norm < 1e-2)
