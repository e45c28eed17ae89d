"""Times that a parametric model cannot take."""

import copy

import numpy as np

from truncreg.checks.rounding import off_grid, which_rounding
from truncreg.errors import DataError, rows_named
from truncreg.estimators.parametric.spans import Spans
from truncreg.estimators.sample import Sample
from truncreg.inputs.study import Study
from truncreg.inputs.surv import Surv
from truncreg.models.parametric.record import ParametricOptions


def with_plain_intervals(response: Surv, step: float) -> Surv:
    """Start each interval at zero at the earliest, and make a censoring of one with no end."""
    assert response.until is not None
    plain = copy.copy(response)
    is_event = response.event == 1
    endless = is_event & (response.until == np.inf)
    plain.time = np.where(is_event, np.maximum(response.time, 0.0), response.time)
    # Such an event may lie in its first cell, whereas a censored row has outlived its own.
    plain.time -= step * endless
    plain.event = np.where(endless, 0.0, response.event)
    return plain


def refuse_origin_options(response: Surv, options: ParametricOptions) -> None:
    """Refuse two windows for the origin, and growth within none."""
    has_window = response.origin_window is not None
    if has_window and options.rounding == "both":
        raise DataError(
            "rounding='both' gives the origin a window of one step, and origin_window= gives it "
            "another. Pass rounding='floor', with a width that takes in the whole of the window's "
            "last step: an origin on one known day has a width of 1 day."
        )
    if options.growth is not None and not has_window and options.rounding != "both":
        raise DataError(
            "growth= says where an origin lies within its window, but these origins are exact. "
            "Give Surv an origin_window=, pass rounding='both', or leave growth= out."
        )


def refuse_times(study: Study, sample: Sample, step: float) -> None:
    """Refuse times that have no probability. ``step`` is 0 without rounding."""
    response = study.response
    names = study.response.names

    def refuse(mask: np.ndarray, problem: str, remedy: str) -> None:
        if mask.any():
            raise DataError(f"{problem} in {rows_named(study.labels, mask)}. {remedy}")

    def in_callers_order(mask: np.ndarray) -> np.ndarray:
        return np.bincount(sample.rows[mask], minlength=len(mask)) > 0

    remedy = "These distributions start at zero. Measure from an earlier origin"
    if response.until is None:
        refuse(
            response.time < 0,
            f"{names['time']!r} is negative",
            f"{remedy}, or use CoxEM or NPMLE. For an event known only to come before some time, "
            "write Surv(0 * t, until=t).",
        )
    else:
        censored = response.event == 0
        refuse(censored & (response.time < 0), f"{names['time']!r} is negative", f"{remedy}.")
        refuse(response.until < 0, f"{names['until']!r} is negative", f"{remedy}.")
    for field in ("time", "until", "left", "right") if step else ():
        if (values := getattr(response, field)) is not None:
            refuse(
                off_grid(np.maximum(values, 0), step),
                f"With rounding=, times and bounds count whole steps of {step:g}, but "
                f"{names[field]!r} is not a multiple of that",
                "Set step= to the unit of rounding, or round that column as the times were.",
            )
    spans = Spans.of(sample, step)
    refuse(
        in_callers_order(~sample.event & (spans.low >= spans.right)),
        f"{names['time']!r} is censored at its right bound {names['right']!r}",
        "That leaves no time for the event. If the bound only ends follow-up, leave it out.",
    )
    refuse(
        in_callers_order(spans.high <= 0),
        f"{names['time']!r} is an event at exactly 0",
        "A continuous time cannot be that, so the times are probably rounded. Pass "
        f"{which_rounding(sample)}, with step= if the unit is not 1.",
    )
    if not (spans.high < np.inf).any():
        raise DataError(f"{names['until']!r} is infinite in every event, so all rows are censored.")
