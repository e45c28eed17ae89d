"""Strongly connected blocks of the graph 'this time lies in that row's window'."""

import numpy as np

from truncreg.kernels.compiled import in_place


@in_place
def _close(
    time_index: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    stack: np.ndarray,
) -> None:
    for i in range(len(time_index)):
        low[time_index[i]] = min(low[time_index[i]], start[i])
        high[time_index[i]] = max(high[time_index[i]], end[i])
    # Absorb what is reached to the left, then to the right. A time that leaves the stack is
    # covered by the one that removed it, so each is absorbed once in each direction.
    n_times = len(low)
    for backward in range(2):
        top = 0
        for step in range(n_times):
            j = n_times - 1 - step if backward else step
            while top and low[j] <= stack[top - 1] < high[j]:
                top -= 1
                low[j] = min(low[j], low[stack[top]])
                high[j] = max(high[j], high[stack[top]])
            stack[top] = j
            top += 1


def block_keys(
    time_index: np.ndarray, start: np.ndarray, end: np.ndarray, n_times: int
) -> np.ndarray:
    """Give each event time a key that it shares with its block alone, in linear time.

    A window holds its row's time, so all that a time can reach is one range, and two times
    reach each other exactly when those ranges are equal. Keys rise with the range's start.
    """
    low = np.arange(n_times, dtype=np.intp)
    high = low + 1
    _close(time_index, start, end, low, high, np.empty(n_times, np.intp))
    return low * (n_times + 1) + high
