"""The fields of the response. Reading, subsetting, merging and saving all go by this table."""

from typing import Literal, NamedTuple

import numpy as np


class Field(NamedTuple):
    """An argument of ``Surv`` that has a value for each row."""

    name: str
    holds: Literal["times", "flags", "labels"]
    if_blank: str  # what a blank often means, and how to say so. {0} stands for the column
    default: float | None = None  # without one, a field that is not given is None
    events_only: bool = False  # whether a censored row may leave it blank


FIELDS = (
    Field(
        "time",
        "times",
        "If a blank means no event so far, those rows are censored, and without them the fit is "
        "badly biased. Fill in the end of follow-up, as in "
        "Surv((died - born).fillna(end - born), event=died.notna()).",
    ),
    Field(
        "left",
        "times",
        "If a blank means that there is no bound, write {0}.fillna(-np.inf).",
        default=-np.inf,
    ),
    Field(
        "right",
        "times",
        "If a blank means that there is no bound, write {0}.fillna(np.inf).",
        default=np.inf,
    ),
    Field("event", "flags", "If a blank means no event, write event={0}.fillna(0).", default=1.0),
    Field(
        "until",
        "times",
        "If a blank means no event so far, write until={0}.fillna(np.inf).",
        events_only=True,
    ),
    Field(
        "cause",
        "labels",
        "Their events then count for no cause. To keep them, give them a cause of their own, as in "
        "cause={0}.fillna('unknown').",
        events_only=True,
    ),
    Field(
        "origin_window",
        "times",
        "If a blank means that the origin is known exactly, fill in a width of 0. If it means that "
        "the window's start is unknown, fill in the earliest start that is possible.",
    ),
)
FIELD = {field.name: field for field in FIELDS}
POSITIONAL = ("time", "left", "right", "event")
BOUNDS = ("left", "right")
OPTIONS = ("closed", "unit")  # the arguments of Surv that hold for all rows

# Whether the left end and the right end belong to the window.
CLOSED = {
    "both": (True, True),
    "right": (False, True),
    "left": (True, False),
    "neither": (False, False),
}


def positional_bounds(count: int) -> tuple[str, ...]:
    """Return the bounds that are among the first ``count`` arguments."""
    return tuple(name for name in POSITIONAL[:count] if name in BOUNDS)
