"""Durations in the forms that pandas has: timedeltas, and the differences of Periods."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from truncreg.errors import DataError

_DAY = 86_400.0
SECONDS = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3_600.0,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": 365.25 / 12 * _DAY,
    "quarters": 365.25 / 4 * _DAY,
    "years": 365.25 * _DAY,
}
_UNIT_OF_OFFSET = {
    pd.offsets.Second: "seconds",
    pd.offsets.Minute: "minutes",
    pd.offsets.Hour: "hours",
    pd.offsets.Day: "days",
    pd.offsets.Week: "weeks",
    pd.offsets.MonthEnd: "months",
    pd.offsets.QuarterEnd: "quarters",
    pd.offsets.YearEnd: "years",
}
_DURATIONS = (datetime.timedelta, np.timedelta64, *_UNIT_OF_OFFSET)


def _first_duration(column: pd.Series) -> Any:
    """Return the first cell that is neither blank nor a number, if that is a duration."""
    for cell in column.to_numpy():
        if isinstance(cell, _DURATIONS) and not pd.isna(cell):
            return cell
        if not (isinstance(cell, int | float) or pd.isna(cell)):
            break
    return None


def among_objects(column: pd.Series) -> bool:
    """Say whether a column of objects holds durations, as it does after ``fillna(np.inf)``."""
    return _first_duration(column) is not None


def unit_of_periods(column: pd.Series) -> str | None:
    """Return the unit of a column of differences between Periods, or None for any other."""
    if column.dtype != object:
        return None
    return _UNIT_OF_OFFSET.get(type(_first_duration(column)))


def _seconds(cell: Any, name: str) -> float:
    if pd.isna(cell):
        return np.nan
    if type(cell) in _UNIT_OF_OFFSET:
        return cell.n * SECONDS[_UNIT_OF_OFFSET[type(cell)]]
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(cell) / pd.Timedelta(seconds=1)
    if cell in (0, np.inf, -np.inf):  # the same in every unit
        return float(cell)
    raise DataError(
        f"{name!r} holds durations, and also {cell!r}, which has no unit. Write that as a duration "
        "too, as in pd.Timedelta(days=30)."
    )


def in_seconds(column: pd.Series, name: str) -> np.ndarray:
    """Convert a column of durations."""
    if column.dtype.kind == "m":
        return column.to_numpy() / np.timedelta64(1, "s")
    return np.array([_seconds(cell, name) for cell in column.to_numpy()], float)
