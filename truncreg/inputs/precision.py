"""Settle the near-ties of single-precision times, as Stata stores them, before they are widened.

Afterwards they are exact ties, so no estimator needs to know the precision of its input.
"""

import numpy as np
import pandas as pd

from truncreg.kernels.times import search

_TOLERANCE = 2 * float(np.finfo(np.float32).eps)
_EXACT_WHOLE = 2**24


def is_rounded(column: pd.Series) -> bool:
    """Say whether a column has single-precision rounding error. Whole numbers have none."""
    if column.dtype != np.float32:
        return False
    values = column.to_numpy()
    values = values[np.isfinite(values)]
    return bool(((values != np.rint(values)) | (np.abs(values) > _EXACT_WHOLE)).any())


def _as_typed(values: np.ndarray) -> np.ndarray:
    """Return the short decimal that each value stands for, if any: 0.3 for 0.30000001."""
    with np.errstate(all="ignore"):
        exponent = np.floor(np.log10(np.abs(values)))
        typed = values
        for digits in (7, 6):
            scale = 10.0 ** (digits - 1 - exponent)
            decimal = np.rint(values * scale) / scale
            typed = np.where(decimal.astype(np.float32) == values, decimal, typed)
    return typed


def _merged(time: np.ndarray) -> np.ndarray:
    """Give nearly equal times the least of them."""
    values, place = np.unique(time, return_inverse=True)
    tolerance = _TOLERANCE * np.abs(values)
    with np.errstate(invalid="ignore"):
        opens = ~(np.diff(values, prepend=np.nan) <= tolerance)
        run = opens.cumsum() - 1
        first = values[opens][run]
        last = values[np.roll(opens, -1)][run]
        # Dense times form long runs, whose ends are far from equal.
        return np.where(last - first <= tolerance, first, values)[place]


def _snapped(bound: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Move a bound to its own row's time, or else to the nearest time, if they nearly tie."""
    times = np.unique(time[np.isfinite(time)])
    if not len(times) or not np.isfinite(bound).any():
        return bound
    nearest = times[search((times[1:] + times[:-1]) / 2, bound)]
    snapped = bound
    with np.errstate(invalid="ignore"):
        for target in (nearest, time):
            close = np.isfinite(target) & (np.abs(bound - target) <= _TOLERANCE * np.abs(target))
            snapped = np.where(close, target, snapped)
    return snapped


def settled(values: dict[str, np.ndarray], rounded: set[str]) -> dict[str, np.ndarray]:
    """Return the time and its bounds with near-ties made exact. Some were single precision."""
    values = {name: _as_typed(v) if name in rounded else v for name, v in values.items()}
    if "time" in rounded:
        values["time"] = _merged(values["time"])
    for name in values.keys() - {"time"}:
        if rounded & {name, "time"}:
            values[name] = _snapped(values[name], values["time"])
    return values
