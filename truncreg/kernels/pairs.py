"""Exact sums over all pairs of rows, for the pairwise likelihood of the entry times.

For a pair, d is the difference in entry time, and x is d times the difference in the linear
predictor. With s the logistic function, and L columns of values per row, a row's 2 L + 1 sums
over all partners are those of

    log(1 + exp(x)) times the first column, d s(x) times each, and d**2 s'(x) times each.
"""

import math

import numpy as np

from truncreg.kernels.compiled import vectorised
from truncreg.kernels.threads import each

_TILE = 512
_PAIRS_PER_CALL = 20_000_000  # Ctrl-C is noticed only between calls
_EXP = np.array([1 / math.factorial(k) for k in range(15, -1, -1)])
_ATANH = 2 / np.arange(31.0, 0, -2)


@vectorised
def kernels_into(
    predictor: np.ndarray,
    entry: np.ndarray,
    own_predictor: float,
    own_entry: float,
    out: np.ndarray,
) -> None:
    """Write the three kernels of one row against some partners to the rows of ``out``."""
    value = out[0]
    slope = out[1]
    bend = out[2]
    for j in range(len(entry)):
        d = own_entry - entry[j]
        x = (own_predictor - predictor[j]) * d
        # exp(-|x|) and its log1p by series, because library calls would not vectorise.
        small = -min(abs(x), 40.0) / 64
        t = 0.0
        for k in range(16):
            t = t * small + _EXP[k]
        for _ in range(6):
            t *= t
        t = t if abs(x) < 40.0 else 0.0
        ratio = t / (2 + t)
        series = 0.0
        for k in range(16):
            series = series * (ratio * ratio) + _ATANH[k]
        larger = 1 / (1 + t)
        value[j] = max(x, 0.0) + ratio * series
        slope[j] = d * (larger if x > 0 else t * larger)
        bend[j] = d * d * t * larger * larger


@vectorised
def _tiles(
    own_predictor: np.ndarray,
    own_entry: np.ndarray,
    predictor: np.ndarray,
    entry: np.ndarray,
    columns: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    width = len(columns)
    for begin in range(0, len(entry), _TILE):
        end = begin + _TILE
        for i in range(len(own_entry)):
            kernels_into(
                predictor[begin:end], entry[begin:end], own_predictor[i], own_entry[i], work
            )
            for lane in range(2 * width + 1):
                kernel = work[(lane + width - 1) // width]
                column = columns[max(lane - 1, 0) % width][begin:end]
                total = 0.0
                for j in range(len(column)):
                    total += kernel[j] * column[j]
                out[i, lane] += total


def exact_sums(
    own_predictor: np.ndarray,
    own_entry: np.ndarray,
    predictor: np.ndarray,
    entry: np.ndarray,
    columns: np.ndarray,
) -> np.ndarray:
    """Return the (rows, 2 L + 1) sums of some rows over partners with (L, n) ``columns``."""
    out = np.zeros((len(own_entry), 2 * len(columns) + 1))
    # At least two pieces, so that a check of a few rows uses a second thread.
    height = max(min(_PAIRS_PER_CALL // max(len(entry), 1), (len(out) + 1) // 2), 1)

    def fill(begin: int) -> None:
        rows = slice(begin, begin + height)
        work = np.empty((3, _TILE))
        _tiles(own_predictor[rows], own_entry[rows], predictor, entry, columns, work, out[rows])

    each(fill, range(0, len(out), height), len(entry))
    return out
