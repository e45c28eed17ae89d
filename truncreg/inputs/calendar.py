"""Make equal delays tie, where the calendar has made them differ.

A month has 28 to 31 days, and a local day 23 to 25 hours. Durations are read as whole months, or
whole days, only if every row is exactly that far apart on some real calendar.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from truncreg.errors import Caution
from truncreg.inputs.durations import SECONDS

_MONTH = SECONDS["months"] / SECONDS["days"]
_FEWEST = 6  # with fewer durations, all could be whole months by chance
_GLANCE = 64  # most data are cleared by their first rows
_LONGEST = 12 * 400  # in months
_SHORT = 60
_NOT_MONTHS = Caution(
    "broken-months",
    "The event times are whole months apart, but some bounds or censoring times are not. So "
    "all are read in days, and equal delays do not tie, which biases the fit. Put every date "
    "on the same day of its month, or subtract Periods, as from .dt.to_period('M'). A cut-off "
    "should name the last month whose reports are all in.",
)


class Reading(NamedTuple):
    """Durations by field, the unit to which they were rounded if any, and what to warn of."""

    durations: dict[str, np.ndarray]
    whole: str = ""
    warnings: tuple[Caution, ...] = ()


@cache
def _month_starts() -> np.ndarray:
    """Return the day on which each month starts, from some centuries before the origins tried."""
    months = np.datetime64("1896-01") + np.arange(-_LONGEST, _LONGEST + 108)
    return months.astype("datetime64[D]").astype(np.int64)


def _are_months(days: np.ndarray) -> bool:
    """Say whether, for each row of (fields, rows) days, one origin makes all whole months."""
    days = np.where(np.isfinite(days), days, 0.0)
    if np.abs(days).max(initial=0) > (_LONGEST - 1) * _MONTH:
        return False
    starts = _month_starts()
    for some in days[:, :_GLANCE], days:
        months = np.rint(some / _MONTH).astype(np.int64)
        if (np.abs(some - months * _MONTH) > 4).any():
            return False
    days = np.unique(days, axis=1)
    months = np.rint(days / _MONTH).astype(np.int64)
    # The nine years around 1900 hold every pattern of leap years.
    for origin in range(_LONGEST, _LONGEST + 108):
        unmatched = (starts[origin + months] - starts[origin] != days).any(axis=0)
        days = days[:, unmatched]
        months = months[:, unmatched]
    return not days.size


def _telling(days: np.ndarray) -> np.ndarray:
    return days[np.isfinite(days) & (days != 0)]


def _near_whole_days(days: np.ndarray) -> bool:
    """Say whether durations are whole days, give or take a change of the clocks."""
    for some in days[..., :_GLANCE], days:
        some = _telling(some)
        hours = 24 * np.abs(some - np.rint(some))
        if not np.isin(hours.round(6), [0, 0.5, 1]).all():
            return False
    return True


def _spans_a_clock_change(days: np.ndarray) -> bool:
    if not _near_whole_days(days):
        return False
    days = _telling(days)
    whole = np.rint(days)
    return bool(len(days) >= _FEWEST and (days != whole).any() and whole.all())


def _to_months(days: np.ndarray) -> np.ndarray:
    return np.rint(days / _MONTH) * _MONTH


def _as_months(
    days: dict[str, np.ndarray], is_event: np.ndarray, right_closed: bool
) -> dict[str, np.ndarray] | None:
    """Round to months if all are whole. A cut-off or a censoring may fall on a month's last day."""
    for cut_off_short in False, True:
        for censoring_short in False, True:
            shifted = dict(days)
            shifted["time"] = days["time"] + (censoring_short & ~is_event)
            if "right" in days:
                shifted["right"] = days["right"] + cut_off_short
            if not _are_months(np.array(list(shifted.values()))):
                continue
            months = {field: _to_months(values) for field, values in shifted.items()}
            # The month that would begin the next day is out of sight.
            months["time"] -= censoring_short & ~is_event
            if "right" in days and cut_off_short and right_closed:
                months["right"] = _to_months(months["right"] - _MONTH)
            return months
    return None


def read(
    durations: dict[str, np.ndarray], is_event: np.ndarray, unit: str, right_closed: bool
) -> Reading:
    """Round the response's durations, given in ``unit``, to what the calendar shows them to be."""
    per_day = SECONDS["days"] / SECONDS[unit]
    days = {field: (values / per_day).round(8) for field, values in durations.items()}
    reading = Reading(durations)
    if _spans_a_clock_change(np.array(list(days.values()))):
        days = {field: np.rint(values) for field, values in days.items()}
        reading = Reading(_in_unit(days, unit), "days")
    events = days["time"][is_event]
    if len(_telling(events)) < _FEWEST or not _are_months(events[None]):
        return reading
    # Multiples of 30 days tie as they are, and may never have been months.
    on_own_grid = np.gcd.reduce(_telling(events).astype(np.int64)) >= 28
    if on_own_grid and SECONDS[unit] < SECONDS["months"]:
        return reading
    if months := _as_months(days, is_event, right_closed):
        return Reading(_in_unit(months, unit), "months")
    # Broken ties do harm where a right bound cuts off delays of a few months.
    is_short = np.ptp(_telling(events)) < _SHORT * _MONTH
    if "right" in days and "until" not in days and is_short and not on_own_grid:
        return reading._replace(warnings=(_NOT_MONTHS,))
    return reading


def _from_days(days: np.ndarray, unit: str) -> np.ndarray:
    return days * SECONDS["days"] / SECONDS[unit]


def _in_unit(days: dict[str, np.ndarray], unit: str) -> dict[str, np.ndarray]:
    return {field: _from_days(values, unit) for field, values in days.items()}


def rounded_like(durations: np.ndarray, unit: str, whole: str) -> np.ndarray:
    """Round other durations as the response's were rounded, wherever they too are ``whole``."""
    if not whole:
        return durations
    days = (durations * SECONDS[unit] / SECONDS["days"]).round(8)
    with np.errstate(invalid="ignore"):
        days = np.where(24 * np.abs(days - np.rint(days)) < 1.001, np.rint(days), days)
        if whole == "months":
            days = np.where(np.abs(days - _to_months(days)) < 3, _to_months(days), days)
    return _from_days(days, unit)
