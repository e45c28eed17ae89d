"""Strongly connected blocks of the graph 'this time lies in that row's window'."""

import numpy as np

from truncreg.kernels.compiled import in_place


@in_place
def _close(
    slot: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    stack: np.ndarray,
) -> None:
    for i in range(len(slot)):
        low[slot[i]] = min(low[slot[i]], start[i])
        high[slot[i]] = max(high[slot[i]], end[i])
    # Absorb what is reached to the left, then to the right. A slot that leaves the stack is
    # covered by the one that removed it, so each is absorbed once in each direction.
    size = len(low)
    for backward in range(2):
        top = 0
        for step in range(size):
            j = size - 1 - step if backward else step
            while top and low[j] <= stack[top - 1] < high[j]:
                top -= 1
                low[j] = min(low[j], low[stack[top]])
                high[j] = max(high[j], high[stack[top]])
            stack[top] = j
            top += 1


def block_keys(slot: np.ndarray, start: np.ndarray, end: np.ndarray, size: int) -> np.ndarray:
    """Give each slot a key that it shares with its block alone, in linear time.

    A window holds its own row's slot, so all that a slot can reach is one range, and two slots
    reach each other exactly when those ranges are equal. Keys rise with the range's start.
    """
    low = np.arange(size, dtype=np.intp)
    high = low + 1
    _close(slot, start, end, low, high, np.empty(size, np.intp))
    return low * (size + 1) + high
