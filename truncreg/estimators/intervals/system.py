"""The information about the coefficients and some cells' steps, and its linear equations.

A row adds one number to a square block of the steps' information: that of its interval, less
that of its window. With few cells the matrix is built. With many it is only multiplied by.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from truncreg.kernels.ranges import Ranges

# The matrix is built if it has at most this many cells, or this many entries for each row.
_FEW_CELLS = 400
_ENTRIES_PER_ROW = 8
_MOST_ITERATIONS = 2_000
# Shares of the diagonal that are added in turn, until the information is positive definite.
_DAMPINGS = (1e-11, 1e-7, 1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 1e2, 1e4, 1e8)
_NEGLIGIBLE_DAMPING = 1e-7


class Blocks(NamedTuple):
    """Each row adds its ``value`` to the square of the cells ``[start, stop)``."""

    start: np.ndarray
    stop: np.ndarray
    value: np.ndarray

    def upper_triangle(self, size: int) -> np.ndarray:
        """Sum the blocks, in time linear in the rows and the entries."""
        corners = np.bincount(self.start * (size + 1) + self.stop, self.value, (size + 1) ** 2)
        from_earlier = corners.reshape(size + 1, size + 1)[:size].cumsum(axis=0)
        return np.triu(from_earlier[:, :0:-1].cumsum(axis=1)[:, ::-1])


class System:
    """The information, with the coefficients first. ``diagonal`` is its size before cancelling."""

    def __init__(
        self, params: np.ndarray, cross: np.ndarray, blocks: list[Blocks], diagonal: np.ndarray
    ) -> None:
        self.params = params
        self.cross = cross
        self.diagonal = np.maximum(diagonal, 1e-200)
        self.damping = _DAMPINGS[0]
        self.matrix = None
        self.sums = []
        self._factors: dict[bytes, np.ndarray] = {}
        size = cross.shape[1]
        rows = max((len(block.value) for block in blocks), default=0)
        if size <= _FEW_CELLS or size**2 <= _ENTRIES_PER_ROW * rows:
            upper = np.zeros((size, size))
            for block in blocks:
                upper += block.upper_triangle(size)
            self.matrix = np.block([[params, cross], [cross.T, upper + np.triu(upper, 1).T]])
        else:
            self.sums = [(Ranges(start, stop, size), value) for start, stop, value in blocks]

    @property
    def is_concave(self) -> bool:
        """Whether the last equations were solved as they stand."""
        return self.damping <= _NEGLIGIBLE_DAMPING

    def times(self, vector: np.ndarray) -> np.ndarray:
        """Multiply a vector by the information."""
        if self.matrix is not None:
            return self.matrix @ vector
        params, steps = np.split(vector, [len(self.params)])
        product = params @ self.cross
        for ranges, value in self.sums:
            ranges.risk_sum(value * ranges.window_sum(steps), out=product)
        return np.append(self.params @ params + self.cross @ steps, product)

    def solve(self, target: np.ndarray, free: np.ndarray, tolerance: float) -> np.ndarray:
        """Solve for the ``free`` entries, with the others at zero. Damp if that is needed."""
        solution = np.zeros(len(target))
        if not free.any():
            return solution
        for damping in _DAMPINGS:
            self.damping = damping
            if self.matrix is None:
                found = self._iterate(target, free, tolerance)
            else:
                found = self._factorise(self.matrix, target, free)
            if found is not None:
                solution[free] = found
                return solution
        return solution + np.nan

    def _factorise(
        self, matrix: np.ndarray, target: np.ndarray, free: np.ndarray
    ) -> np.ndarray | None:
        key = free.tobytes() + np.float64(self.damping).tobytes()
        if key not in self._factors:
            part = matrix[free][:, free]
            part[np.diag_indices_from(part)] += self.damping * self.diagonal[free]
            factor, failed = lapack.dpotrf(part.T, overwrite_a=True)
            if failed:
                return None
            self._factors = {key: factor}
        solution, _ = lapack.dpotrs(self._factors[key], target[free])
        return solution

    def _iterate(self, target: np.ndarray, free: np.ndarray, tolerance: float) -> np.ndarray | None:
        """Run conjugate gradients. Unlike SciPy's, they stop at a direction that curves upward."""
        solution = np.zeros(len(target))
        residual = target * free
        direction = residual / self.diagonal
        size = residual @ direction
        goal = tolerance**2 * size
        for _ in range(_MOST_ITERATIONS):
            if size <= goal:
                return solution[free]
            product = (self.times(direction) + self.damping * self.diagonal * direction) * free
            curvature = direction @ product
            if not curvature > 0:
                return None
            solution += size / curvature * direction
            residual -= size / curvature * product
            scaled = residual / self.diagonal
            previous = size
            size = residual @ scaled
            direction = scaled + size / previous * direction
        return None
