"""Whether the switches of after() terms are known in every row."""

import numpy as np

from truncreg.checks.base import Fitted
from truncreg.errors import Caution, counted
from truncreg.kernels.ranges import Ranges

_FEW_SWITCHES = 5
_STRAY_SHARE = 0.15  # of the switches that are due after the event
_FEWEST_DUE = 2


def unrecorded_switch_warning(fitted: Fitted) -> Caution | None:
    """Speak of a switch that seems to go unrecorded once the event has happened."""
    study = fitted.study
    response = study.response
    bounded = np.isfinite(response.right)
    if study.switches is None or not bounded.any():
        return None
    left = response.left[bounded]
    time = response.time[bounded]
    right = response.right[bounded]
    counts = study.weights[bounded]
    for name, switch in zip(study.design.switches, study.switches.times[:, bounded], strict=True):
        if name in study.design.steps:
            continue
        earlier = (left < switch) & (switch < time)
        later = (time < switch) & (switch < right)
        never = (switch >= right) & (time < right)
        if min(counts @ earlier, counts @ never) < _FEW_SWITCHES:
            continue
        # Mantel and Haenszel's ratio of the rates of switching after and before the event.
        unswitched = np.nextafter(switch, np.inf)
        before = _count_within(left, np.minimum(time, unswitched), counts, switch)
        after = _count_within(time, np.minimum(right, unswitched), counts, switch)
        share_after = after / np.maximum(before + after, 1)
        seen = (counts * later) @ (1 - share_after)
        due = (counts * earlier) @ share_after
        if seen <= _STRAY_SHARE * (due - _FEWEST_DUE):
            strays = f"only {counts @ later:,.0f}" if later.any() else "none"
            return Caution(
                "unrecorded-switch",
                f"{name!r} switches before the event in {counted(counts @ earlier, 'row')}, and "
                f"after it in {strays}. Under a right bound the switch must be known even when "
                "the event came first, as a calendar date is and a treatment is not. Otherwise its "
                "coefficient is badly biased. Remove the term, or record those switches too.",
            )
    return None


def _count_within(
    low: np.ndarray, high: np.ndarray, counts: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Count the open intervals (low, high) that hold each time."""
    order = np.argsort(times)
    ordered = times[order]
    start = ordered.searchsorted(low, "right")
    stop = np.maximum(ordered.searchsorted(high), start)
    totals = np.empty(len(times))
    totals[order] = Ranges(start, stop, len(times)).risk_sum(counts)
    return totals
