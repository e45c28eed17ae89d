"""Find the transformation parameter, on the scale u = log(1 + a).

The criteria are step functions, or nearly so, and NaN where a Cox fit fails. Both searches start
at a = 0 and work outward, so that each fit starts from a close one and ties go the same way.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from truncreg.errors import EstimationError

LOWEST = np.log(0.01)
HIGHEST = np.log(21.0)
_BELOW = np.array([-0.25, -0.5, -0.75, -1.0, -1.3, -1.6, -2.0, -2.5, -3.2, LOWEST])
_ABOVE = np.array([0.25, 0.5, 0.75, 1.0, 1.4, 2.0, HIGHEST])
_ROUNDS = 3
_WIDTH = 1e-7

Criterion = Callable[[float], float]


class NoEstimateError(EstimationError):
    """The criterion is NaN wherever it was tried."""


class Found(NamedTuple):
    """Where a search ended. ``status`` is "found", "no root" or "edge"."""

    u: float
    status: str


def minimise(criterion: Criterion, known: dict[float, float] | None = None) -> Found:
    """Scan a grid for the least absolute value, and then finer grids around the best point."""
    values: dict[float, float] = {}
    if known is not None:
        values.update(known)

    def best_of(points: np.ndarray) -> float:
        values.update({u: criterion(u) for u in points.tolist() if u not in values})
        usable = [u for u, value in values.items() if np.isfinite(value)]
        if not usable:
            raise NoEstimateError("The transformation cannot be estimated at any value of a.")
        # Among equal values, take the one nearest to a = 0.
        return min(usable, key=lambda u: (round(abs(values[u]), 9), abs(u), u))

    grid = np.concatenate([[0.0], _BELOW, _ABOVE])
    best = best_of(grid)
    reach = float(np.sort(np.abs(grid - best))[2])  # to the second nearest point of the grid
    for _ in range(_ROUNDS):
        finer = best + reach / 4 * np.array([-3, -2, -1, 1, 2, 3])
        best = best_of(finer.clip(LOWEST, HIGHEST))
        reach /= 4
    if LOWEST + 0.05 < best < HIGHEST - 0.05:
        return Found(best, "found")
    return Found(best, "edge")


def find_root(criterion: Criterion) -> Found:
    """Solve within the sign change nearest to a = 0, or else take the least absolute value."""
    values = {0.0: criterion(0.0)}
    if values[0.0] == 0:
        return Found(0.0, "found")

    def remembered(u: float) -> float:
        if u in values:
            return values[u]
        return criterion(u)

    inner = {-1.0: 0.0, 1.0: 0.0}  # on each side of 0, the last u whose value was finite
    for u in sorted([*_BELOW.tolist(), *_ABOVE.tolist()], key=abs):
        values[u] = criterion(u)
        side = np.sign(u)
        if values[u] * values[inner[side]] <= 0:
            try:
                root = optimize.brentq(remembered, inner[side], u, xtol=_WIDTH)
            except ValueError:  # a fit inside the bracket failed
                break
            # At a jump, take the side that is nearer zero.
            beside = [root - 2 * _WIDTH, root + 2 * _WIDTH]
            return Found(min(beside, key=lambda x: round(abs(criterion(x)), 9)), "found")
        if np.isfinite(values[u]):
            inner[side] = u
    return minimise(criterion, values)._replace(status="no root")
