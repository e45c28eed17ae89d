"""Spread independent pieces of one large job over the cores.

Each piece is computed alone and in a fixed way, so no number depends on how many threads run.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import Context, ContextVar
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

    settings = np.geterr()
    numbers = iter(range(len(items)))
    values: dict[int, Value] = {}

    def work() -> None:
        try:
            with np.errstate(**settings):
                for number in numbers:
                    values[number] = function(items[number])
        finally:
            list(numbers)  # after an error or an interrupt, leave the other threads nothing

    with ThreadPoolExecutor(threads - 1) as pool:
        helpers = [pool.submit(work) for _ in range(threads - 1)]
        # This thread works too, since it can reuse the memory that it has freed. Like a new
        # thread it starts with no CORES, so that a piece does not spread any further.
        Context().run(work)
    for helper in helpers:
        helper.result()
    return [values[number] for number in range(len(items))]
