"""A coefficient over time, on a transformed axis that is labelled in round times."""

import math
import textwrap

import numpy as np

from truncreg.report.plots import style
from truncreg.report.plots.checks import scatter
from truncreg.report.plots.curves import Curve, draw
from truncreg.report.plots.style import Axes

_FEW_TIMES = 8
_APART = 0.1  # the least distance between ticks, as a share of the axis


def _roundest(low: float, high: float, near: float, whole: bool) -> float | None:
    """Return the roundest number in a range, and of several the nearest to ``near``."""
    if low <= 0 <= high:
        return 0.0
    top = math.floor(math.log10(max(abs(low), abs(high))))
    for power in range(top, -1 if whole else top - 12, -1):
        for step in (5 * 10.0**power, 10.0**power):
            first = math.ceil(low / step)
            last = math.floor(high / step)
            if first <= last:
                return float(f"{step * min(max(round(near / step), first), last):.12g}")
    return None


def round_times(places: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Choose round times that are spread along an axis, where the sorted times have ``places``."""
    shares = (places - places[0]) / np.ptp(places)
    whole = bool((times == np.rint(times)).all())

    def between(begin: float, end: float) -> list[float]:
        low = max(begin + _APART, 0)
        high = min(end - _APART, 1)
        early, late, middle = np.interp([low, high, (low + high) / 2], shares, times).tolist()
        tick = None
        if len(times) <= _FEW_TIMES:
            tick = next(iter(times[(low <= shares) & (shares <= high)].tolist()), None)
        elif high - low > 0.07:  # a narrow stretch seldom holds a round time
            tick = _roundest(early, late, middle, whole)
        if tick is None:
            return []
        # Where a transform is flat, a time may lie outside the stretch that it was chosen for.
        at = min(max(float(np.interp(tick, times, shares)), low), high)
        return [*between(begin, at), tick, *between(at, end)]

    return np.array(between(-_APART, 1 + _APART))


def plot_drift(
    smooth: Curve,
    estimate: float,
    places: np.ndarray,
    times: np.ndarray,
    residuals: np.ndarray | None,
    xlabel: str,
    ylabel: str,
    ax: Axes | None,
) -> Axes:
    """Draw a smooth with its band. Each event has a place on the axis, a time and a residual."""
    ax = style.axes(ax, (6.4, 4.0))
    if residuals is not None:
        scatter(ax, places, residuals, style.GREY)
    draw(ax, smooth, steps=False, color=style.colour(0))
    ax.axhline(estimate, color=style.colour(1), linestyle="--", label="Fitted constant")
    if residuals is None and smooth.upper is not None:
        # Where few events bear on it, the band would squeeze the smooth flat.
        reach = 3 * np.median(smooth.upper - smooth.y)
        low, high = ax.get_ylim()
        least = min(smooth.y.min(), estimate)
        most = max(smooth.y.max(), estimate)
        ax.set_ylim(max(low, least - reach), min(high, most + reach))
    low, high = ax.get_ylim()
    if low < 0 < high:
        ax.axhline(0, color=style.GREY, linewidth=0.6)
    known, first = np.unique(times, return_index=True)
    if len(known) <= _FEW_TIMES or not np.allclose(places, times, rtol=1e-9, atol=0):
        # A stratum's times have the pooled transform, so the places rise with the times.
        ticks = round_times(places[first], known)
        names = [f"{tick:.6g}".replace("-", "\N{MINUS SIGN}") for tick in ticks]
        ax.set_xticks(np.interp(ticks, known, places[first]), names)
    ax.set(xlabel=style.literal(xlabel), ylabel=style.literal(textwrap.fill(ylabel, 40)))
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return ax
