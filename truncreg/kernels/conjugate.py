"""Conjugate gradients for the information of a likelihood that conditions on windows.

Conditioning subtracts one rank-one term per row from an information matrix that is easy to
factor. After whitening by that factor, the system is

    (I - G' diag(curvature) G) y = b,
    G y = window_sum(scale * (y[p:] - (root @ y[:p]) @ border)),

for p coefficients followed by one parameter per slot. A product costs O(n p). Where a person has
several rows, G adds up those rows' window sums, each times a factor of its own.
"""

from typing import NamedTuple

import numpy as np

from truncreg.errors import EstimationError
from truncreg.kernels.compiled import compiled, vectorised
from truncreg.kernels.ranges import Ranges, risk_into, window_into

SOLVED, INDEFINITE, EXHAUSTED = 0, 1, 2
_STRETCH = 2048


@vectorised
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@compiled
def _add(target: np.ndarray, factor: float, values: np.ndarray) -> None:
    for j in range(len(target)):
        target[j] += factor * values[j]


@compiled
def _iterate(
    cells: np.ndarray,
    shift: int,
    scale: np.ndarray,
    curvature: np.ndarray,
    border: np.ndarray,
    root: np.ndarray,
    tolerance: float,
    maxiter: int,
    vectors: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    people: tuple[np.ndarray, np.ndarray],
    rows: np.ndarray,
    work: np.ndarray,
) -> int:
    p = len(border)
    solution, residual, direction, product = vectors
    slots, along = product[p:], direction[p:]
    norm = _dot(residual, residual)
    target = tolerance * tolerance * norm
    for iteration in range(maxiter):
        if norm <= target:
            return SOLVED
        # Work through the slots in stretches that stay in the cache.
        for begin in range(0, len(slots), _STRETCH):
            end = begin + _STRETCH
            part, source, factor = slots[begin:end], along[begin:end], scale[begin:end]
            for j in range(len(part)):
                part[j] = source[j]
            for k in range(p):
                _add(part, -_dot(root[k], direction[:p]), border[k][begin:end])
            for j in range(len(part)):
                part[j] *= factor[j]
        window_into(cells, shift, slots, work, rows)
        edges, factors = people
        for person in range(len(edges) - 1):
            total = 0.0
            for i in range(edges[person], edges[person + 1]):
                total += factors[i] * rows[i]
            for i in range(edges[person], edges[person + 1]):
                rows[i] = total
        for j in range(len(product)):
            product[j] = 0.0
        risk_into(cells, shift, rows, curvature, work, slots)
        for begin in range(0, len(slots), _STRETCH):
            end = begin + _STRETCH
            part, source, factor = slots[begin:end], along[begin:end], scale[begin:end]
            for j in range(len(part)):
                part[j] *= -factor[j]
            for k in range(p):
                _add(product[:p], -_dot(border[k][begin:end], part), root[k])
            _add(part, 1.0, source)
        _add(product[:p], 1.0, direction[:p])
        bend = _dot(direction, product)
        if not bend > 0.0:
            if iteration == 0:
                for j in range(len(product)):
                    solution[j] = direction[j]
            return INDEFINITE
        length = norm / bend
        _add(residual, -length, product)
        previous, norm = norm, _dot(residual, residual)
        for j in range(len(product)):
            solution[j] += length * direction[j]
            direction[j] = residual[j] + norm / previous * direction[j]
    return EXHAUSTED


def forcing(size: float) -> float:
    """Say how closely to solve for a Newton step whose gradient has this length.

    Loosely while far away. Near the end a loose solve would miss a direction in which the
    likelihood is flat, and so take a maximum at infinity for a finite one. Such a direction
    shows itself long before the gradient is down to rounding error.
    """
    return 0.1 if size < 1e-10 else min(0.1, max(0.03 * size, 1e-5))


class WindowSystem(NamedTuple):
    """The whitened system of the module's docstring."""

    ranges: Ranges
    scale: np.ndarray
    curvature: np.ndarray
    people: tuple[np.ndarray, np.ndarray] = (np.empty(0, np.intp), np.empty(0))  # edges, factors

    def attempt(
        self,
        rhs: np.ndarray,
        tolerance: float,
        border: np.ndarray | None = None,
        root: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """Return the iterate reached (an ascent direction), its residual, and how it ended."""
        ranges = self.ranges
        solution, residual = np.zeros(len(rhs)), rhs.copy()
        status = _iterate(
            ranges.cells,
            ranges.shift,
            self.scale,
            self.curvature,
            np.empty((0, ranges.size)) if border is None else border,
            np.empty((0, 0)) if root is None else np.ascontiguousarray(root),
            tolerance,
            min(100 + 10 * len(rhs), 20_000),
            (solution, residual, rhs.copy(), np.empty(len(rhs))),
            self.people,
            np.empty(len(ranges.cells)),
            np.empty(ranges.work_size),
        )
        return solution, residual, status

    def solve_roughly(self, rhs: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the solution for the slots alone and its residual, or raise."""
        solution, residual, status = self.attempt(rhs, tolerance)
        if status != SOLVED:
            raise EstimationError(
                "The information about the distribution of the event times is singular, so "
                "there are no analytic standard errors. The windows overlap too little."
            )
        return solution, residual

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """Solve for the slots alone."""
        return self.solve_roughly(rhs, 1e-10)[0]
