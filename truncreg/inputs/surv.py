"""The response: a time, the window in which it could be seen, and whether it is an event."""

import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from truncreg.errors import DataError, counted, one_of, rows_named, warn
from truncreg.inputs.columns import (
    SECONDS,
    Levels,
    as_events,
    as_levels,
    as_numbers,
    as_series,
    is_yes_no,
    plain,
    warn_of_lookalikes,
)
from truncreg.inputs.precision import is_rounded, settled
from truncreg.inputs.table import aligned
from truncreg.kernels.times import Resolution

CLOSED = {
    "both": (True, True),
    "right": (False, True),
    "left": (True, False),
    "neither": (False, False),
}
FIELDS = ("time", "left", "right", "event")
EVENT_DETAILS = ("until", "cause")  # a censored row may leave these blank
_ABSENT = {"left": -np.inf, "right": np.inf, "event": 1.0}
_NO_CAUSE = ("0", "alive", "cens", "censor", "censored", "censoring", "none")
_R_SPELLING = (
    "The order is Surv(time, left, right), not R's. For R's Surv(time, status) write "
    "Surv(time, event=status), and for R's Surv(entry, exit, status) write "
    "Surv(exit, left=entry, event=status, closed='right')."
)


def _is_single(value: Any) -> bool:
    return not isinstance(value, list | tuple) and np.ndim(value) == 0


def refuse_status_as_bound(values: Any, name: str, field: str) -> None:
    """Refuse a positional bound that looks like an event indicator."""
    if values is None or _is_single(values):
        return
    column = plain(as_series(values, name).rename(name))
    suspect = is_yes_no(column)
    if not suspect and column.dtype.kind not in "mM":
        for part in (column.iloc[:8], column):  # most bounds are cleared by their first rows
            if part.dtype.kind not in "iuf":
                part = pd.to_numeric(part.astype(object), errors="coerce")
            codes = set(part.dropna().unique().tolist())
            if not codes <= {0, 1, 2}:
                return
        words = not codes and column.nunique() == 2  # such as "alive" and "dead"
        suspect = words or codes in ({0, 1}, {1, 2}, {0, 1, 2})
    if suspect:
        raise DataError(
            f"{name!r} looks like an event indicator, but stands where the {field} bound goes. "
            f"{_R_SPELLING} If it really is a bound, pass it as {field}=."
        )


class Surv:
    """Event times, each with the window in which it could have been seen.

    Use it on the left of a formula, or as a model's ``endog``.

    Parameters
    ----------
    time : array_like, shape (n,)
        The time of the event, or of censoring. Numbers or durations.
    left, right : array_like or scalar, optional
        A row is in the data only because its time lies between these bounds. None or an
        infinite value is no bound. A missing value makes the row incomplete.
    event : array_like, optional
        1, True or "yes" for an event; 0, False or "no" for right censoring. By default every
        row is an event.
    until : array_like, optional
        With it, an event is known only to lie between ``time`` and ``until``. An equal value is
        an exact time. A censored row has no use for it. Only the parametric models take it.
    cause : array_like, optional
        Each event's cause, for competing risks. It may be blank where ``event`` is 0.
    closed : {"both", "right", "left", "neither"}
        Which ends belong to the window. R's survival package uses "right".
    unit : {"days", "years", "months", "weeks", "hours", "minutes", "seconds"}
        The unit to which durations are converted. A year is 365.25 days, and a month a twelfth
        of that.

    Attributes
    ----------
    time, left, right, event : ndarray, shape (n,)
        The values as floats, with NaN where they are missing.
    until : ndarray or None
        Infinite in a censored row.
    cause : (codes, levels) or None
        Each event's position among the causes, and -1 in other rows.

    Raises
    ------
    DataError
        If a time is infinite or outside its window, or the arguments seem to be in R's order.

    Examples
    --------
    >>> Surv([4, 7, 9], left=[1, 3, 2], right=10)
    <Surv: 3 rows, 3 events, double truncation>
    """

    time: np.ndarray
    left: np.ndarray
    right: np.ndarray
    event: np.ndarray
    until: np.ndarray | None = None
    cause: Levels | None = None
    durations: bool = False  # whether the times were converted, so that ``unit`` is theirs
    labelled: bool  # whether the labels are the caller's own index
    _positional: int

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        """Note which bounds came by position, since only those can be R's spelling."""
        self = super().__new__(cls)
        self._positional = len(args)
        return self

    def __init__(
        self,
        time: Any,
        left: Any = None,
        right: Any = None,
        event: Any = None,
        *,
        until: Any = None,
        cause: Any = None,
        closed: str = "both",
        unit: str = "days",
    ) -> None:
        values = {"time": time, "left": left, "right": right, "event": event}
        values |= {"until": until, "cause": cause}
        names = {field: str(getattr(v, "name", None) or field) for field, v in values.items()}
        for field in FIELDS[1 : min(self._positional, 3)]:
            refuse_status_as_bound(values[field], names[field], field)
        indexes = [value.index for value in values.values() if isinstance(value, pd.Series)]
        labels = indexes[0] if indexes else pd.RangeIndex(len(as_series(time, names["time"])))
        self._read(values, names, labels, bool(indexes), closed, unit)

    @classmethod
    def _named(
        cls,
        values: dict[str, Any],
        names: dict[str, str],
        labels: pd.Index,
        closed: str = "both",
        unit: str = "days",
    ) -> "Surv":
        """Build from values that are known to be in the order of ``labels``."""
        self = cls.__new__(cls)
        names = {field: field for field in (*FIELDS, *EVENT_DETAILS)} | names
        self._read(values, names, labels, False, closed, unit)
        return self

    def _read(
        self,
        values: dict[str, Any],
        names: dict[str, str],
        labels: pd.Index,
        labelled: bool,
        closed: str,
        unit: str,
    ) -> None:
        self.closed, self.unit = (
            one_of("closed", closed, [*CLOSED]),
            one_of("unit", unit, [*SECONDS]),
        )
        self.names, self.labels, self.labelled = names, labels, labelled
        durations, rounded = False, set()
        for field in (*FIELDS, *EVENT_DETAILS):
            value: Any = values.get(field)
            name = names[field]
            if value is None and field != "time":
                if field in _ABSENT:
                    setattr(self, field, np.full(len(labels), _ABSENT[field]))
                continue
            single = field != "time" and _is_single(value)
            column = pd.Series([value]) if single else aligned(value, name, labels, labelled)
            column = plain(column)
            if field == "cause":
                column = column.repeat(len(labels)) if single else column
                self.cause = self._causes(column, marked=values.get("event") is not None)
                continue
            durations |= column.dtype.kind == "m"
            if field == "event":
                numbers = as_events(column, name, labels)
            else:
                numbers = as_numbers(column, name, labels, unit)
                if is_rounded(column):
                    rounded.add(field)
            setattr(self, field, numbers.repeat(len(labels)) if single else numbers.copy())
        times = [*FIELDS[:3]]
        if self.until is not None:
            self.until[self.event == 0] = np.inf
            times.append("until")
        if rounded:
            vars(self).update(settled({field: getattr(self, field) for field in times}, rounded))
        self.durations = durations
        if unit != "days" and not durations:
            warn(f"unit={unit!r} converts durations, but these times are numbers: none changed.")
        self._check()

    def _causes(self, column: pd.Series, marked: bool) -> Levels:
        """Read the events' causes. Unless events are ``marked``, none may look like censoring."""
        name, is_event = self.names["cause"], self.event == 1
        found = as_levels(column[is_event])
        codes = np.full(len(column), -1)
        codes[is_event] = found.codes
        warn_of_lookalikes(found.levels, name)
        if not marked:
            problem = f"Every row counts as an event, but {name!r} is"
            remedy = "If those rows are censored, say so with event="
            blank = (codes < 0) & ~np.isnan(self.time)
            self._refuse(blank, f"{problem} blank", f"{remedy}{name}.notna().")
            for k, level in enumerate(found.levels):
                if level == 0 or str(level).strip().lower() in _NO_CAUSE:
                    spelling = f"({name} != {level!r}). If not, write event=1."
                    self._refuse(codes == k, f"{problem} {level!r}", remedy + spelling)
        return Levels(codes, found.levels)

    def _check(self) -> None:
        time, left, right = (repr(self.names[field]) for field in FIELDS[:3])
        self._refuse(
            np.isinf(self.time), f"{time} is infinite", "Give a finite time, or drop them."
        )
        resolution = Resolution.of(self.time[~np.isnan(self.time)])
        tolerance, latest = resolution.at(self.time), self.time
        if self.until is not None:
            problem = f"{self.names['until']!r} is before {time}"
            remedy = "An event lies between the time and until=. Swap the two, or correct the rows."
            self._refuse(self.until < self.time - tolerance, problem, remedy)
            # An interval need only reach into its window.
            latest = np.where(self.event == 1, self.until, self.time)
        if len(self) and (self.left > latest).mean() > 0.9:
            self._refuse(self.left > latest, f"{time} is before its bound {left}", _R_SPELLING)
        with np.errstate(invalid="ignore"):
            after, before = latest - self.left, self.right - self.time
        if not ((after <= tolerance) | (before <= tolerance)).any():
            return
        remedy = "Such a row could not have been seen. Correct or drop it, and check the units."
        crossed = self.left - 2 * tolerance > self.right
        self._refuse(crossed, f"The left bound {left} exceeds the right bound {right}", remedy)
        for gap, side, problem in (
            (after, "left", f"{time} is before its left bound {left}"),
            (before, "right", f"{time} is after its right bound {right}"),
        ):
            outside = gap < -tolerance
            if outside.any():
                self._refuse(outside, problem, self._rounding(side, gap[outside]) or remedy)
        ends = zip(CLOSED[self.closed], (after, before), (left, right), strict=True)
        for is_closed, gap, bound in ends:
            if not is_closed:
                self._refuse(
                    (gap <= tolerance) & (self.event == 1),
                    f"{time} equals its bound {bound}, which closed={self.closed!r} leaves out,",
                    "Use closed='both', or correct or drop those rows.",
                )

    def _rounding(self, side: str, gaps: np.ndarray) -> str:
        """Explain rows that miss a bound only because the times are in whole units, if any do."""
        slight, time = int((gaps > -1).sum()), self.time[~np.isnan(self.time)]
        if not slight or (time != np.rint(time)).any():
            return ""
        rounded = f"np.{'floor' if side == 'left' else 'ceil'}(bound)"
        return (
            f"The times are whole numbers, as completed years are, and the bound is not: "
            f"{counted(slight, 'row')} can be explained by that rounding. Dropping such rows would "
            "bias the fit. Compute the times from dates, as exactly as the bounds, or else round "
            f"both bounds as the times were rounded, as with {rounded} on bounds that are numbers."
        )

    def _refuse(self, mask: np.ndarray, problem: str, remedy: str) -> None:
        if mask.any():
            raise DataError(f"{problem} in {rows_named(self.labels, mask)}. {remedy}")

    def _keep(self, mask: np.ndarray) -> "Surv":
        kept = copy.copy(self)
        if not mask.all():
            for field in (*FIELDS, "labels"):
                setattr(kept, field, getattr(self, field)[mask])
            if self.until is not None:
                kept.until = self.until[mask]
            if self.cause is not None:
                codes = self.cause.codes[mask]
                used = np.unique(codes[codes >= 0])
                levels = [self.cause.levels[k] for k in used]
                kept.cause = Levels(np.where(codes < 0, -1, used.searchsorted(codes)), levels)
        return kept

    @property
    def truncation(self) -> str:
        """The sides with any finite bound: "none", "left", "right" or "double"."""
        left, right = np.isfinite(self.left).any(), np.isfinite(self.right).any()
        return "double" if left and right else "left" if left else "right" if right else "none"

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        kind = "no" if self.truncation == "none" else self.truncation
        events = counted(np.nansum(self.event), "event")
        return f"<Surv: {counted(len(self), 'row')}, {events}, {kind} truncation>"
