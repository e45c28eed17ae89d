"""Running sums that start afresh in each stratum."""

import numpy as np

from truncreg.kernels.compiled import in_place


@in_place
def _running(values: np.ndarray, edges: np.ndarray, backward: bool, out: np.ndarray) -> None:
    for segment in range(len(edges) - 1):
        begin = edges[segment]
        end = edges[segment + 1]
        total = 0.0
        for step in range(end - begin):
            j = end - 1 - step if backward else begin + step
            total += values[j]
            out[j] = total


def running_sum(values: np.ndarray, edges: np.ndarray, backward: bool = False) -> np.ndarray:
    """Sum each value with those before it, or after it, between consecutive ``edges``."""
    out = np.empty(len(values))
    _running(np.ascontiguousarray(values, float), edges, backward, out)
    return out
