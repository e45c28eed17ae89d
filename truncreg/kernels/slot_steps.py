"""The passes over the slots before and after a Newton solve, each fused into one loop."""

import numpy as np

from truncreg.kernels.compiled import compiled


@compiled
def whiten_off_maximum(
    denominator: np.ndarray,
    completed: np.ndarray,
    root: np.ndarray,
    cross: np.ndarray,
    scale: np.ndarray,
    score: np.ndarray,
    whitened: np.ndarray,
) -> None:
    """Whiten the baseline's gradient and cross information away from its maximum.

    On the log scale a jump's curvature gains the factor ``completed / denominator``.
    """
    for j in range(len(denominator)):
        stiffness = np.sqrt(denominator[j] / completed[j])
        scale[j] = root[j] * stiffness
        score[j] = (denominator[j] - completed[j]) * scale[j]
        for k in range(len(cross)):
            whitened[k, j] = cross[k, j] * stiffness


@compiled
def log_changes(
    params: np.ndarray,
    cross: np.ndarray,
    solved: np.ndarray,
    scale: np.ndarray,
    root: np.ndarray,
    denominator: np.ndarray,
    tied_slots: np.ndarray,
    tied_change: np.ndarray,
    out: np.ndarray,
) -> float:
    """Turn the change in each slot's total jump into that in its log last denominator.

    Return the largest in size.
    """
    for j in range(len(out)):
        total = -solved[j]
        for k in range(len(params)):
            total += params[k] * cross[k, j]
        out[j] = total * (scale[j] / root[j]) / (root[j] * denominator[j])
    for t in range(len(tied_slots)):
        out[tied_slots[t]] += tied_change[t] / denominator[tied_slots[t]]
    largest = 1e-300
    for j in range(len(out)):
        largest = max(largest, abs(out[j]))
    return largest
