"""Conjugate gradients for the information of a likelihood that conditions on windows.

Conditioning subtracts one rank-one term per row from an information matrix that is easy to
factor. After whitening by that factor, the system is

    (I - G' diag(curvature) G) y = b,    G y = window_sum(scale * (y[p:] - y[:p] @ border)),

for p coefficients followed by one parameter per slot. A product costs O(n p).
"""

from typing import NamedTuple

import numpy as np

from truncreg.errors import EstimationError
from truncreg.kernels.compiled import compiled, vectorised
from truncreg.kernels.ranges import Ranges, risk_into, window_into

SOLVED, INDEFINITE, EXHAUSTED = 0, 1, 2


@vectorised
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@compiled
def _iterate(
    cells: np.ndarray,
    shift: int,
    scale: np.ndarray,
    curvature: np.ndarray,
    border: np.ndarray,
    tolerance: float,
    maxiter: int,
    vectors: np.ndarray,
    rows: np.ndarray,
    work: np.ndarray,
) -> int:
    p = len(border)
    solution, residual, direction, product = vectors[0], vectors[1], vectors[2], vectors[3]
    slots, along = product[p:], direction[p:]
    norm = _dot(residual, residual)
    target = tolerance * tolerance * norm
    for iteration in range(maxiter):
        if norm <= target:
            return SOLVED
        for j in range(len(slots)):
            slots[j] = scale[j] * along[j]
        for k in range(p):
            for j in range(len(slots)):
                slots[j] -= scale[j] * border[k, j] * direction[k]
        window_into(cells, shift, slots, work, rows)
        for j in range(len(slots)):
            slots[j] = 0.0
        risk_into(cells, shift, rows, curvature, work, slots)
        for j in range(len(slots)):
            slots[j] *= scale[j]
        for k in range(p):
            product[k] = -_dot(border[k], slots)
        for j in range(len(product)):
            product[j] = direction[j] - product[j]
        bend = _dot(direction, product)
        if not bend > 0.0:
            if iteration == 0:
                for j in range(len(product)):
                    solution[j] = direction[j]
            return INDEFINITE
        length = norm / bend
        for j in range(len(product)):
            solution[j] += length * direction[j]
            residual[j] -= length * product[j]
        previous, norm = norm, _dot(residual, residual)
        for j in range(len(product)):
            direction[j] = residual[j] + norm / previous * direction[j]
    return EXHAUSTED


class WindowSystem(NamedTuple):
    """The whitened system of the module's docstring."""

    ranges: Ranges
    scale: np.ndarray
    curvature: np.ndarray

    def attempt(
        self, rhs: np.ndarray, tolerance: float, border: np.ndarray | None = None
    ) -> tuple[np.ndarray, int]:
        """Return the iterate reached, always an ascent direction, and how the solve ended."""
        ranges = self.ranges
        vectors = np.zeros((4, len(rhs)))
        vectors[1:3] = rhs
        status = _iterate(
            ranges.cells,
            ranges.shift,
            self.scale,
            self.curvature,
            np.empty((0, ranges.size)) if border is None else border,
            tolerance,
            min(100 + 10 * len(rhs), 20_000),
            vectors,
            np.empty(len(ranges.cells)),
            np.empty(ranges.work_size),
        )
        return vectors[0], status

    def solve(self, rhs: np.ndarray, tolerance: float = 1e-10) -> np.ndarray:
        """Solve for the slots alone, or raise."""
        solution, status = self.attempt(rhs, tolerance)
        if status != SOLVED:
            raise EstimationError(
                "The information about the distribution of the event times is singular, so "
                "there are no analytic standard errors. The windows overlap too little."
            )
        return solution
