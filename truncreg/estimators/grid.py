"""Times that come in whole units."""

import numpy as np

from truncreg.estimators.sample import Sample


def grid_step(sample: Sample) -> float:
    """Return the usual gap between event times, or 0 unless most events share their time."""
    times, slot = np.unique(sample.slot_time, return_inverse=True)
    events = np.bincount(slot, sample.mass)
    if len(times) < 2 or 2 * events[events > 1].sum() < events.sum():
        return 0.0
    gaps = np.diff(times)
    order = np.argsort(gaps)
    # A gap counts by its smaller neighbour, so that a stray time does not set the step.
    support = np.minimum(events[1:], events[:-1])[order].cumsum()
    return float(gaps[order[support.searchsorted(support[-1] / 2)]])


def entry_between_times(sample: Sample) -> np.ndarray:
    """Move each left bound off the event times, by half a step, without changing a risk set.

    A closed bound moves earlier and an open one later. Nothing moves unless some bound is
    itself an event time.
    """
    times, closed = np.unique(sample.slot_time), sample.closed[0]
    tolerance = sample.resolution.at(times)
    below = (times + tolerance).searchsorted(sample.left)
    up_to = (times - tolerance).searchsorted(sample.left, "right")
    if len(times) < 2 or (below == up_to).all():
        return sample.left
    step = grid_step(sample) or float(np.diff(times).min())
    with np.errstate(invalid="ignore"):
        if closed:
            room = sample.left - np.append(-np.inf, times)[below]
        else:
            room = np.append(times, np.inf)[up_to] - sample.left
    return sample.left + (-0.5 if closed else 0.5) * np.fmin(room, step)
