"""Spread independent pieces of one large job over the cores.

Each piece is computed alone and in a fixed way, so no number depends on how many threads run.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")
Value = TypeVar("Value")
_LEAST_ROWS = 50_000
_MOST_THREADS = 4  # memory is the limit: each thread has work arrays of the sample's size

# How many the caller allows. ``inference.parallel.one_thread`` sets it.
CORES: ContextVar[int | None] = ContextVar("cores", default=None)


def each(function: Callable[[Item], Value], items: Sequence[Item], rows: int) -> list[Value]:
    """Apply a function that releases Python's lock, in threads if it works on many rows."""
    threads = min(CORES.get() or 1, len(items), _MOST_THREADS) if rows >= _LEAST_ROWS else 1
    if threads <= 1:
        return [function(item) for item in items]

    settings = np.geterr()  # a new thread starts without these, and without CORES

    def alone(item: Item) -> Value:
        with np.errstate(**settings):
            return function(item)

    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(alone, items))
