"""Whether times that a parametric model takes as exact seem to be rounded."""

import numpy as np

from truncreg.checks.base import Fitted
from truncreg.errors import Caution
from truncreg.estimators.parametric.spans import Spans
from truncreg.estimators.sample import Sample

_FEW_EXACT = 0.1  # of the events
_COARSE = 0.1
_FEWEST_ON_A_GRID = 6


def which_rounding(sample: Sample, step: str = "") -> str:
    """Say which rounding to pass, with the text of any ``step`` argument."""
    if sample.origin_window is not None:
        return f"rounding='floor'{step} if each stands for the step that starts there"
    return (
        f"rounding='both'{step} if each is a difference of two whole dates, or "
        f"rounding='floor'{step} if it is rounded down, as an age is"
    )


def off_grid(values: np.ndarray, step: float) -> np.ndarray:
    """Mark the finite values that are not multiples of a step."""
    cells = np.where(np.isfinite(values), values, 0.0) / step
    return np.abs(cells - np.rint(cells)) > 1e-6


def _grid(times: np.ndarray, counts: np.ndarray) -> float:
    """Return the step of which some sorted times are all multiples, or 0."""
    gaps = np.diff(times)
    if times[-1] < 2**53 and not off_grid(times[:20], 1).any() and not off_grid(times, 1).any():
        return float(np.gcd.reduce(np.rint(times).astype(np.int64)))
    has_ties = not gaps.all() or counts.max() > 1
    if not has_ties or not gaps.any():
        return 0.0
    step = float(gaps[gaps > 0].min())
    if off_grid(times, step).any():
        return 0.0
    return step


def _too_few_for_a_grid(times: np.ndarray, counts: np.ndarray) -> bool:
    return bool(times[0] == times[-1] or counts.sum() < _FEWEST_ON_A_GRID)


def _spread(values: np.ndarray, weights: np.ndarray) -> float:
    """Return the smaller of the standard deviation and the quartile range of sorted values."""
    totals = weights.cumsum()
    low, high = values[totals.searchsorted(totals[-1] * np.array([0.25, 0.75]))]
    deviations = values - np.average(values, weights=weights)
    return min(high - low, np.sqrt(np.average(deviations**2, weights=weights)))


def rounded_times_warning(fitted: Fitted, step: float) -> Caution | None:
    """Speak if the event times lie on a coarse grid that the options do not allow for."""
    sample = fitted.sample
    spans = Spans.of(sample, step)
    single = sample.event & (spans.high - spans.low <= 1.5 * step)
    # Among intervals, a few times that are taken as exact do no harm.
    if sample.counts @ single <= _FEW_EXACT * sample.ties.sum():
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
        return Caution(
            "wrong-step",
            f"The event times are all multiples of {grid:g}, but step={step:g}. That takes them as "
            f"more exact than they are, and biases the fit. Pass step={grid:.10g}.",
        )
    if grid == 1:
        seen = "whole numbers"
        advice = which_rounding(sample)
    else:
        seen = f"multiples of {grid:g}"
        advice = which_rounding(sample, f", step={grid:.10g}")
    return Caution(
        "rounded-times",
        f"The event times are all {seen}, which is coarse beside their spread or their windows. "
        f"Taking them as exact biases the fit. Pass {advice}.",
    )
