"""Conjugate gradients for the information of a likelihood that conditions on windows.

Conditioning subtracts one rank-one term per row from an information matrix that is easy to
factor. After whitening by that factor, the system is

    (I - G' diag(curvature) G) y = b,
    G y = window_sum(scale * (y[p:] - (root @ y[:p]) @ border)),

for p coefficients followed by one parameter per slot. A product costs O(n p). Where a person has
several rows, G adds up those rows' window sums, each times a factor of its own.

Narrow windows leave smooth directions with little information, which slows the iteration. So a
large system is preconditioned by its exact inverse among vectors that are ``scale`` times a
constant in each *block* of slots.
"""

from functools import cached_property

import numpy as np

from truncreg.errors import EstimationError
from truncreg.kernels.compiled import in_place, prefetch, vectorised_in_place
from truncreg.kernels.ranges import Ranges, risk_into, window_into

SOLVED = 0
INDEFINITE = 1
EXHAUSTED = 2
_LARGE, _BLOCK_BITS = 20_000, 8  # slots; the blocks number at most 2 ** _BLOCK_BITS
_NO_ROOT = np.empty((0, 0))


@in_place
def _block(block: int, shift: int, size: int) -> range:
    """Return a block's slots. Unsigned, they need no check for a negative index."""
    return range(np.uint64(block << shift), np.uint64(min((block + 1) << shift, size)))


@vectorised_in_place
def _turn(
    vectors: np.ndarray,
    ratio: float,
    coarse: np.ndarray,
    scale: np.ndarray,
    border: np.ndarray,
    root: np.ndarray,
    shift: int,
) -> None:
    """Take the next direction, and write what goes into its window sums."""
    p = len(root)
    residual = vectors[1]
    direction = vectors[2]
    left = residual[p:]
    along = direction[p:]
    part = vectors[3][p:]
    for k in range(p):
        direction[k] = residual[k] + coarse[k] + ratio * direction[k]
    for block in range(len(coarse) - p):  # a block stays in the cache
        slots = _block(block, shift, len(scale))
        level = coarse[p + block]
        for j in slots:
            part[j] = along[j] = left[j] + level * scale[j] + ratio * along[j]
        for k in range(p):
            change = 0.0
            for i in range(p):
                change += root[k, i] * direction[i]
            for j in slots:
                part[j] -= change * border[k, j]
        for j in slots:
            part[j] *= scale[j]


@vectorised_in_place
def _advance(
    vectors: np.ndarray,
    size: float,
    sums: np.ndarray,
    scale: np.ndarray,
    border: np.ndarray,
    root: np.ndarray,
    shift: int,
) -> float:
    """Finish the product from its risk sums, and step. Write the residual's block ``sums``.

    Return its squared length, or -1 if the direction has no positive curvature.
    """
    solution = vectors[0]
    residual = vectors[1]
    direction = vectors[2]
    product = vectors[3]
    p = len(root)
    bend = 0.0
    left = residual[p:]
    along = direction[p:]
    part = product[p:]
    for k in range(p):
        product[k] = direction[k]
    for block in range(len(sums) - p):
        slots = _block(block, shift, len(scale))
        for k in range(p):
            total = 0.0
            for j in slots:
                total += border[k, j] * (part[j] * scale[j])
            for i in range(p):
                product[i] += total * root[k, i]
        for j in slots:
            part[j] = along[j] - part[j] * scale[j]
            bend += along[j] * part[j]
    for k in range(p):
        bend += direction[k] * product[k]
    if not bend > 0.0:
        return -1.0
    length = size / bend
    norm = 0.0
    for j in range(len(product)):
        solution[j] += length * direction[j]
        residual[j] -= length * product[j]
        norm += residual[j] * residual[j]
    for block in range(len(sums) - p):
        total = 0.0
        for j in _block(block, shift, len(scale)):
            total += scale[j] * left[j]
        sums[p + block] = total
    for k in range(p):
        sums[k] = residual[k]
    return norm


@in_place
def _by_person(edges: np.ndarray, factors: np.ndarray, rows: np.ndarray) -> None:
    for person in range(len(edges) - 1):
        total = 0.0
        for i in range(edges[person], edges[person + 1]):
            total += factors[i] * rows[i]
        for i in range(edges[person], edges[person + 1]):
            rows[i] = total


@in_place
def _overlaps(
    start: np.ndarray,
    stop: np.ndarray,
    curvature: np.ndarray,
    through: np.ndarray,
    shift: int,
    out: np.ndarray,
) -> None:
    """Add up half of each window's outer product, in terms of running totals at the blocks' edges.

    The transpose is the other half.
    """
    for i in range(len(start)):
        ahead = min(i + 64, len(start) - 1)
        prefetch(through, start[ahead] - 1), prefetch(through, stop[ahead] - 1)
        if start[i] < stop[i]:
            low = start[i] >> shift
            high = (stop[i] - 1) >> shift
            before = through[start[i] - 1] if start[i] > low << shift else 0.0
            upto = through[stop[i] - 1]
            edges = (low, low + 1, high, high + 1)
            parts = (before - 1, -before, 1 - upto, upto)
            for a in range(4):
                weight = curvature[i] * parts[a]
                out[edges[a], edges[a]] += weight * parts[a] / 2
                for b in range(a):
                    out[edges[a], edges[b]] += weight * parts[b]


def forcing(size: float) -> float:
    """Say how closely to solve for a Newton step whose gradient has this length.

    Loosely while far away. Near the end a loose solve would miss a direction in which the
    likelihood is flat, and so take a maximum at infinity for a finite one. Such a direction
    shows itself long before the gradient is down to rounding error.
    """
    return 0.1 if size < 1e-10 else min(0.1, max(0.03 * size, 1e-5))


class WindowSystem:
    """The whitened system of the module's docstring.

    ``people`` are their edges and factors. The system may be singular in ``flat`` directions, to
    which every right-hand side is then orthogonal.
    """

    def __init__(
        self,
        ranges: Ranges,
        scale: np.ndarray,
        curvature: np.ndarray,
        people: tuple[np.ndarray, np.ndarray] | None = None,
        flat: int = 0,
    ) -> None:
        self.flat = flat
        self.ranges = ranges
        self.scale = scale
        self.curvature = curvature
        self.people = people
        self._shift = max(ranges.size.bit_length() - _BLOCK_BITS, 8)
        self._blocks = ((ranges.size - 1) >> self._shift) + 1

    def _block_sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values * self.scale, np.arange(self._blocks) << self._shift)

    @cached_property
    def _coarse(self) -> tuple[np.ndarray, np.ndarray]:
        """The length of ``scale`` in each block, and G' C G among those parts of it, made unit."""
        through = np.zeros((self._blocks, 1 << self._shift))
        np.square(self.scale, out=through.ravel()[: len(self.scale)])
        widths = np.maximum(through.cumsum(axis=1, out=through)[:, -1], 1e-300)
        through /= widths[:, None]
        out = np.zeros((self._blocks + 1,) * 2)
        ranges = self.ranges
        _overlaps(ranges.start, ranges.stop, self.curvature, through.ravel(), self._shift, out)
        lengths = np.sqrt(widths)
        totals = (out + out.T)[:0:-1, :0:-1].cumsum(0).cumsum(1)
        return lengths, totals[::-1, ::-1] * np.outer(lengths, lengths)

    def _preconditioner(self, border: np.ndarray, root: np.ndarray) -> np.ndarray | None:
        """Return the matrix that turns a residual's block sums into a correction, if that pays."""
        if self.ranges.size < _LARGE or self.people is not None:
            return None
        lengths, overlaps = self._coarse
        means = np.reshape([self._block_sums(column) for column in border], (-1, self._blocks))
        basis = np.vstack([-root.T @ means / lengths, np.eye(self._blocks)])
        lost = basis @ overlaps @ basis.T
        if not np.isfinite(lost).all():
            return None
        shares, directions = np.linalg.eigh(lost)
        # Stretching a flat direction would blow up the rounding error that lies along it.
        shares[max(len(shares) - self.flat, 0) :] = 0.0
        directions /= np.append(np.ones(len(root)), lengths)[:, None]
        # The floor keeps it positive definite where the system is flat, or is not concave.
        return directions * (1 / np.maximum(np.abs(1 - shares), 1e-4) - 1) @ directions.T

    def attempt(
        self,
        rhs: np.ndarray,
        tolerance: float,
        border: np.ndarray | None = None,
        root: np.ndarray = _NO_ROOT,
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """Return the iterate reached (an ascent direction), its residual, and how it ended."""
        ranges = self.ranges
        p = len(root)
        border = np.empty((0, ranges.size)) if border is None else border
        shared = self.scale, border, np.ascontiguousarray(root), self._shift
        vectors = np.zeros((4, len(rhs)))  # the solution, residual, direction and product
        vectors[1], slots = rhs, vectors[3, p:]
        rows = np.empty(len(ranges.cells))
        work = np.empty(ranges.work_size)
        sums, coarse = np.zeros((2, p + self._blocks))
        preconditioner = self._preconditioner(border, root)
        if preconditioner is not None:
            sums = np.append(rhs[:p], self._block_sums(rhs[p:]))
        norm = float(rhs @ rhs)
        previous = np.inf
        status = EXHAUSTED
        target = tolerance * tolerance * norm
        for iteration in range(min(100 + 10 * len(rhs), 20_000)):
            if norm <= target:
                status = SOLVED
                break
            size = norm
            if preconditioner is not None:
                coarse = preconditioner @ sums
                size += float(sums @ coarse)
            _turn(vectors, size / previous, coarse, *shared)
            window_into(ranges.cells, ranges.shift, slots, work, rows)
            if self.people is not None:
                _by_person(*self.people, rows)
            slots.fill(0.0)
            risk_into(ranges.cells, ranges.shift, rows, self.curvature, work, slots)
            norm = _advance(vectors, size, sums, *shared)
            previous = size
            if norm < 0:
                return vectors[0 if iteration else 2], vectors[1], INDEFINITE
        return vectors[0], vectors[1], status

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
        return self.solve_roughly(rhs, 1e-10)[0].copy()
