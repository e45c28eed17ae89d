"""The one way that this package compiles a function."""

from collections.abc import Callable
from typing import Any

import numba


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no cache folder can be written
        return numba.njit(**options)(function)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, and cache on disk where that is possible."""
    return _compile(function)


def vectorised(function: Callable[..., Any]) -> Any:
    """Compile a function whose sums may be reordered to use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract"})
