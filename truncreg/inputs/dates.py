"""Read dates from text. Only ISO 8601 is taken, since 01/02/2005 can be read in two ways."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from truncreg.errors import DataError, listed, rows_named

_ISO = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d(?::?\d\d)?)?)?"
_ZONED = r":\d\d(?:\.\d+)?[Z+-]"
REMEDY = (
    "Only dates written as YYYY-MM-DD are read from text. For others, state the order first, as "
    "in pd.to_datetime(column, format='%d/%m/%Y'), and then subtract the time origin."
)


def iso_dates(column: pd.Series, name: str, labels: pd.Index) -> pd.Series | None:
    """Convert a column of text, or return None if most of it is not ISO dates."""
    codes, values = pd.factorize(column)
    texts = pd.Series([str(value).strip() for value in values], dtype=object)
    iso = texts.str.fullmatch(_ISO).to_numpy(bool)
    filled = (texts != "").to_numpy()
    if not iso.any() or 2 * iso.sum() < filled.sum():
        return None
    zoned = texts[iso].str.contains(_ZONED)
    if zoned.any() and not zoned.all():
        raise DataError(f"{name!r} gives a time zone for some dates only. Give all, or none.")
    dates = pd.to_datetime(texts.where(iso), format="ISO8601", errors="coerce", utc=zoned.any())
    unreadable = np.append(dates.isna().to_numpy() & filled, False)[codes]
    if unreadable.any():
        raise DataError(
            f"{name!r} holds text that is not a date in {rows_named(labels, unreadable)}: "
            f"{listed(column[unreadable].unique())}. Write those cells as YYYY-MM-DD, or mark them "
            "as missing with read_csv(..., na_values=...)."
        )
    return pd.Series(dates.array.take(codes, allow_fill=True), column.index)


def holds_periods(column: pd.Series) -> bool:
    """Say whether a column holds pandas' Periods."""
    return pd.api.types.infer_dtype(column, skipna=True) == "period"


def as_date(value: Any, beside: Any) -> Any:
    """Convert one side of a subtraction if it is a date in some form, and else return it."""
    if isinstance(value, str) and isinstance(getattr(beside, "dtype", None), pd.PeriodDtype):
        return pd.Period(value, beside.dt.freq)
    if isinstance(value, str):
        dates = iso_dates(pd.Series([value]), "The formula", pd.RangeIndex(1))
        if dates is None:
            raise DataError(f"Cannot subtract with the text {value!r}. Write a date as YYYY-MM-DD.")
        return dates.iloc[0]
    if isinstance(value, pd.Series) and value.dtype.kind == "O":
        dates = iso_dates(value, str(value.name), value.index)
        return value if dates is None else dates
    return pd.Timestamp(value) if type(value) is datetime.date else value


def _local_dates(value: Any) -> Any:
    """Return dates without their time zone if all are local midnights, and else None."""
    if isinstance(value, pd.Timestamp) and value.tz is not None:
        local = value.tz_localize(None)
        return local if local == local.normalize() else None
    if isinstance(value, pd.Series) and isinstance(value.dtype, pd.DatetimeTZDtype):
        local = value.dt.tz_localize(None)
        return local if local.equals(local.dt.normalize()) else None
    return None


def difference(left: Any, right: Any) -> Any:
    """Subtract. Local dates are whole days apart, whatever the clocks did between them."""
    later = _local_dates(left)
    earlier = _local_dates(right)
    if later is None or earlier is None:
        return left - right
    return later - earlier
