"""Signs that a response is coded the other way round from how it is read."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from truncreg.errors import Caution, calling_frame, rows_named
from truncreg.inputs.columns import OBJECT

_NO_CAUSE = ("0", "alive", "cens", "censor", "censored", "censoring", "none")
# Not "cens", which in many data sets of R marks the events.
_CENSORING = re.compile(r"cnsr|censor")
_NEGATION = re.compile(r"(not|non|no|un)[\W_]*(cnsr|censor)")


def means_censoring(cause: Hashable) -> bool:
    """Say whether a cause's label is one that people give to censored rows."""
    return cause == 0 or str(cause).strip().lower() in _NO_CAUSE


def was_recoded(flag: pd.Series) -> bool:
    """Say whether a series only inherited its name, as ``data.CNSR == 0`` does.

    It did if a frame of the caller's has other values under that name.
    """
    if not _CENSORING.search(str(flag.name).lower()):
        return False
    frame, _ = calling_frame()
    for value in [*frame.f_locals.values(), *frame.f_globals.values()]:
        if isinstance(value, pd.DataFrame) and list(value.columns).count(flag.name) == 1:
            column = value[flag.name]
            if column.index.equals(flag.index):
                return bool((column.astype(OBJECT) != flag.astype(OBJECT)).mean() > 0.5)
    # No frame tells. A condition was most likely written on purpose.
    return pd.api.types.is_bool_dtype(flag) and not str(flag.name).lower().endswith("censored")


def flag_warnings(name: str, event: np.ndarray) -> list[Caution]:
    """Speak if the name of the event flag says that it marks censoring."""
    if not _CENSORING.search(name.lower()) or _NEGATION.search(name.lower()):
        return []
    source = name if name.isidentifier() else f"`{name}`"
    text = (
        f"The {np.count_nonzero(event == 1):,} rows in which {name!r} is 1 or true count as "
        "events, but its name says that they are censored. If so, this is a fit to the censoring "
        f"times: write event=({source} == 0). If they are events, write event=({source} == 1)."
    )
    return [Caution("censoring-flag", text)]


def interval_warnings(
    times: dict[str, np.ndarray], event: np.ndarray, names: dict[str, str], labels: pd.Index
) -> list[Caution]:
    """Speak if only censored rows have an interval, as when the flag marks the exact times."""
    has_interval = (times["until"] > times["time"]) & (times["until"] < np.inf)
    if not has_interval.any() or (has_interval & (event != 0)).any():
        return []
    text = (
        f"{names['until']!r} gives an interval only where {names['event']!r} is 0, in "
        f"{rows_named(labels, has_interval)}. Those rows count as censored at {names['time']!r}, "
        "and their interval is not used. If their events lie in it, as in lifelines' coding, the "
        "fit is biased: leave event= out."
    )
    return [Caution("unused-intervals", text)]
