"""Times that a parametric model cannot take, and times that seem to be rounded."""

import copy

import numpy as np

from truncreg.errors import DataError, rows_named
from truncreg.estimators.parametric.spans import Spans
from truncreg.estimators.sample import Sample
from truncreg.inputs.study import Study
from truncreg.inputs.surv import Surv

_WHICH_ROUNDING = (
    "rounding='both'{step} if each is a difference of two whole dates, or rounding='floor'{step} "
    "if it is rounded down, as an age is"
)
_COARSE = 0.1
_FEWEST_ON_A_GRID = 6


def _off_grid(values: np.ndarray, step: float) -> np.ndarray:
    cells = np.where(np.isfinite(values), values, 0.0) / step
    return np.abs(cells - np.rint(cells)) > 1e-6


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
        censored_under_bound = not response.event.all() and sample.right_truncated
        others = "" if censored_under_bound else ", or use CoxEM or NPMLE"
        refuse(
            response.time < 0,
            f"{names['time']!r} is negative",
            f"{remedy}{others}. For an event known only to come before some time, write "
            "Surv(0 * t, until=t).",
        )
    else:
        censored = response.event == 0
        refuse(censored & (response.time < 0), f"{names['time']!r} is negative", f"{remedy}.")
        refuse(response.until < 0, f"{names['until']!r} is negative", f"{remedy}.")
    for field in ("time", "until", "left", "right") if step else ():
        if (values := getattr(response, field)) is not None:
            refuse(
                _off_grid(np.maximum(values, 0), step),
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
        f"{_WHICH_ROUNDING.format(step='')}, with step= if the unit is not 1.",
    )
    if not (spans.high < np.inf).any():
        raise DataError(f"{names['until']!r} is infinite in every event, so all rows are censored.")


def _grid(times: np.ndarray, counts: np.ndarray) -> float:
    """Return the step of which some sorted times are all multiples, or 0."""
    gaps = np.diff(times)
    if times[-1] < 2**53 and not _off_grid(times[:20], 1).any() and not _off_grid(times, 1).any():
        return float(np.gcd.reduce(np.rint(times).astype(np.int64)))
    has_ties = not gaps.all() or counts.max() > 1
    if not has_ties or not gaps.any():
        return 0.0
    step = float(gaps[gaps > 0].min())
    return 0.0 if _off_grid(times, step).any() else step


def _too_few_for_a_grid(times: np.ndarray, counts: np.ndarray) -> bool:
    return bool(times[0] == times[-1] or counts.sum() < _FEWEST_ON_A_GRID)


def _spread(values: np.ndarray, weights: np.ndarray) -> float:
    """Return the smaller of the standard deviation and the quartile range of sorted values."""
    totals = weights.cumsum()
    low, high = values[totals.searchsorted(totals[-1] * np.array([0.25, 0.75]))]
    deviations = values - np.average(values, weights=weights)
    return min(high - low, np.sqrt(np.average(deviations**2, weights=weights)))


def coarse_times(sample: Sample, step: float) -> str | None:
    """Speak if the event times lie on a coarse grid that the options do not allow for."""
    spans = Spans.of(sample, step)
    single = sample.event & (spans.high - spans.low <= 1.5 * step)
    if not single.any():
        return None
    times = sample.time[single]
    weights = sample.weights[single]
    if times[0] == times[-1] and sample.counts[single].sum() < _FEWEST_ON_A_GRID:
        return None
    grid = _grid(times, sample.counts[single])
    # A few times can share a factor by chance, and one time is a multiple of itself.
    if grid > 1 and not step and _too_few_for_a_grid(times, sample.counts[single]):
        grid = 1.0 if grid == round(grid) else 0.0
    if grid <= 1.5 * step or (step and np.count_nonzero(np.diff(times)) < 5):
        return None
    if grid <= _COARSE * min(_spread(times, weights), np.median(spans.right - spans.left)):
        return None
    if step:
        return (
            f"The event times are all multiples of {grid:g}, but step={step:g}. That takes them as "
            f"more exact than they are, and biases the fit. Pass step={grid:.10g}."
        )
    seen = "whole numbers" if grid == 1 else f"multiples of {grid:g}"
    advice = _WHICH_ROUNDING.format(step="" if grid == 1 else f", step={grid:.10g}")
    return (
        f"The event times are all {seen}, which is coarse beside their spread or their windows. "
        f"Taking them as exact biases the fit. Pass {advice}."
    )
