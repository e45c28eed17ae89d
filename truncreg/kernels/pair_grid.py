"""The pair sums of ``pairs`` in linear time, and the choice between the two ways.

The kernels are smooth and depend only on differences. So the rows are spread onto an even grid
by local interpolation, convolved with each kernel by FFT, and read back. The grid grows with
the product of the two ranges, so outlying rows are kept off it and summed exactly.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import fft

from truncreg.kernels.compiled import vectorised
from truncreg.kernels.pairs import exact_sums, kernels_into
from truncreg.kernels.threads import each

TOLERANCE = 1e-9  # in the rows that are checked, which leaves a margin for 1e-8 in all
_ORDER = 8
_STEP = 0.12  # the most that a pair's argument changes between neighbouring nodes
_FEWEST_CELLS = 24
_MOST_VALUES = 25_000_000
_NODES = np.arange(_ORDER) - (_ORDER // 2 - 1.0)
_BARYCENTRIC = 1 / (_NODES[:, None] - _NODES + np.eye(_ORDER)).prod(axis=1)
_MANY_ROWS = 50_000


@vectorised
def _stencil(position: float, weights: np.ndarray) -> int:
    cell = int(position)
    within = position - cell
    below = 1.0
    above = 1.0
    for k in range(_ORDER):
        weights[k] = _BARYCENTRIC[k] * below
        below *= within - _NODES[k]
    for k in range(_ORDER - 1, -1, -1):
        weights[k] *= above
        above *= within - _NODES[k]
    return cell


@vectorised
def _spread(
    x: np.ndarray, y: np.ndarray, columns: np.ndarray, first: int, grid: np.ndarray
) -> None:
    across = np.empty(_ORDER)
    along = np.empty(_ORDER)
    lanes = len(columns)
    flat = grid.reshape(len(grid), -1)
    part = np.empty(_ORDER * lanes)
    for i in range(len(x)):
        row = _stencil(x[i], across)
        place = _stencil(y[i], along) * lanes
        for lane in range(lanes):
            value = columns[lane, np.uint64(first + i)]
            for b in range(_ORDER):
                part[np.uint64(b * lanes + lane)] = along[b] * value
        for a in range(_ORDER):
            line = flat[row + a, place : place + len(part)]
            share = across[a]
            for j in range(len(part)):
                line[j] += share * part[j]


@vectorised
def _gather(x: np.ndarray, y: np.ndarray, grid: np.ndarray, out: np.ndarray) -> None:
    across = np.empty(_ORDER)
    along = np.empty(_ORDER)
    lanes = out.shape[1]
    flat = grid.reshape(len(grid), -1)
    part = np.empty(_ORDER * lanes)
    for i in range(len(x)):
        row = _stencil(x[i], across)
        place = _stencil(y[i], along) * lanes
        for j in range(len(part)):
            total = 0.0
            for a in range(_ORDER):
                total += across[a] * flat[np.uint64(row + a), np.uint64(place + j)]
            part[j] = total
        for lane in range(lanes):
            total = 0.0
            for b in range(_ORDER):
                total += along[b] * part[np.uint64(b * lanes + lane)]
            out[i, lane] = total


def interpolated_sums(
    predictor: np.ndarray, entry: np.ndarray, columns: np.ndarray, cells: int
) -> np.ndarray:
    """Return the sums of all rows over each other, on a grid with this many cells a side."""
    spacing = [(np.ptp(values) or 1e-100) / cells for values in (predictor, entry)]
    # The half cell puts the extreme rows, which are checked, where the error is largest.
    x, y = ((v - v.min()) / h + 0.5 for v, h in zip((predictor, entry), spacing, strict=True))
    side = cells + _ORDER
    width = len(columns)
    # The number of parts follows from the size alone, so that the sums never change their order.
    count = 2 if len(x) > _MANY_ROWS else 1
    parts = [slice(k * len(x) // count, (k + 1) * len(x) // count) for k in range(count)]

    def spread(part: slice) -> np.ndarray:
        grid = np.zeros((side, side, width))
        _spread(x[part], y[part], columns, part.start, grid)
        return grid

    grid = functools.reduce(np.add, each(spread, parts, len(x)))

    padded = fft.next_fast_len(2 * side - 1, real=True)
    lags = np.fft.fftfreq(padded, 1 / padded)
    kernels = np.empty((3, padded * padded))
    kernels_into(
        (-spacing[0] * lags).repeat(padded), np.tile(-spacing[1] * lags, padded), 0.0, 0.0, kernels
    )
    spectra = fft.rfft2(kernels.reshape(3, padded, padded))
    del kernels
    sums = np.empty((side, side, 2 * width + 1))
    for k in range(width):
        source = fft.fft(fft.rfft(grid[:, :, k], padded), padded, axis=0)
        for kernel, lane in [(1, 1 + k), (2, 1 + width + k), (0, 0)][: 2 if k else 3]:
            lines = fft.ifft(source * spectra[kernel], axis=0, overwrite_x=True)[:side]
            sums[:, :, lane] = fft.irfft(lines, padded)[:, :side]
    out = np.empty((len(x), 2 * width + 1))
    each(lambda part: _gather(x[part], y[part], sums, out[part]), parts, len(x))
    return out


class _Plan(NamedTuple):
    cost: float  # in exact pairs
    cells: int = 0  # none for the exact path
    limits: np.ndarray = np.empty(0)  # (2, 2): the rows within these go on the grid


def _plan(points: np.ndarray, width: int, step: float) -> _Plan:
    """Find the cheapest number of outlying rows to leave off the grid at each end."""
    size = points.shape[1]
    best = _Plan(float(size) ** 2)
    limits = np.array([points.min(1), points.max(1)])
    outlying = 0
    ordered = None
    while 8 * outlying * size < best.cost and 8 * outlying < size:
        if outlying:
            ordered = np.sort(points) if ordered is None else ordered
            limits = ordered[:, [outlying, -1 - outlying]].T
        cells = max(float(np.prod(limits[1] - limits[0])) / step, _FEWEST_CELLS)
        values = (cells + _ORDER) ** 2 * (2 * width + 1)
        cost = 3e5 + 20 * values + (100 + 8 * outlying + 50 * bool(outlying)) * size
        if values < _MOST_VALUES and cost < best.cost:
            best = _Plan(cost, int(np.ceil(cells)), limits)
        if best.cost < 200 * size:
            break
        outlying = max(1, 4 * outlying)
    return best


def _checked(points: np.ndarray, columns: np.ndarray, cells: int) -> np.ndarray | None:
    """Interpolate, and compare some rows with their exact sums. Extreme rows err the most."""
    sums = interpolated_sums(points[0], points[1], columns, cells)
    rows = np.array(
        [*points.argmin(axis=1), *points.argmax(axis=1), len(sums) // 3, len(sums) // 2]
    )
    exact = exact_sums(points[0, rows], points[1, rows], points[0], points[1], columns)
    # A signed column's sums may cancel, but not far below the weights' own over root n.
    width = len(columns)
    typical = np.abs(exact[:, [0, 1, 1 + width]]).max(axis=0).repeat([1, width, width])
    size = np.abs(columns[:, :: max(len(sums) // 1000, 1)]).mean(axis=1)
    typical[1:] *= np.tile(size / size[0] / np.sqrt(len(sums)), 2)
    typical = np.maximum(typical, np.abs(exact).max(axis=0))
    return sums if (np.abs(sums[rows] - exact) <= TOLERANCE * typical).all() else None


def pair_sums(predictor: np.ndarray, entry: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return each row's (2 L + 1) sums over all rows, by the cheaper path."""
    size = len(entry)
    step = _STEP
    if size <= 600 or not np.isfinite(predictor).all():
        return exact_sums(predictor, entry, predictor, entry, columns)
    points = np.array([predictor, entry])
    plan = _plan(points, len(columns), step)
    some = slice(None, None, size // 600)
    if plan.cost > 200 * size and len(np.unique(predictor[some] + 1j * entry[some])) < 400:
        merged, row = np.unique(predictor + 1j * entry, return_inverse=True)
        totals = np.array([np.bincount(row, column) for column in columns])
        return pair_sums(merged.real.copy(), merged.imag.copy(), totals)[row]
    while plan.cells:
        inside = ((plan.limits[0, :, None] <= points) & (points <= plan.limits[1, :, None])).all(
            axis=0
        )
        if inside.all():
            if (sums := _checked(points, columns, plan.cells)) is not None:
                return sums
        elif (sums := _with_outliers(points, columns, np.asarray(inside), plan.cells)) is not None:
            return sums
        step = min(step / 1.5, float(np.prod(plan.limits[1] - plan.limits[0])) / plan.cells / 1.5)
        plan = _plan(points, len(columns), step) if step > 1e-3 else _Plan(np.inf)
    return exact_sums(predictor, entry, predictor, entry, columns)


def _with_outliers(
    points: np.ndarray, columns: np.ndarray, inside: np.ndarray, cells: int
) -> np.ndarray | None:
    core = points.compress(inside, axis=1)
    rest = points.compress(~inside, axis=1)
    among = _checked(core, columns.compress(inside, axis=1), cells)
    if among is None:
        return None
    among += exact_sums(core[0], core[1], rest[0], rest[1], columns.compress(~inside, axis=1))
    sums = np.empty((len(inside), among.shape[1]))
    sums[inside], sums[~inside] = among, exact_sums(rest[0], rest[1], points[0], points[1], columns)
    return sums
