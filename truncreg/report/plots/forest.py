"""Estimates with intervals, one row per term."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from truncreg.report.plots import style
from truncreg.report.plots.style import Axes

_FARTHEST = 50.0  # an interval is cut this many times beyond the outermost ratio


def _limits(values: np.ndarray, ratio: bool) -> tuple[float, float]:
    """Return an axis range that holds every estimate and the line of no effect."""
    with np.errstate(divide="ignore"):
        values = np.log(values) if ratio else values
    finite, estimates = values[np.isfinite(values)], values[np.isfinite(values[:, 0]), 0]
    low, high = finite.min(initial=0), finite.max(initial=0)
    if ratio:
        # One boundless interval would squeeze all the others into a point.
        low = max(low, estimates.min(initial=0) - np.log(_FARTHEST), -100)
        high = min(high, estimates.max(initial=0) + np.log(_FARTHEST), 100)
    margin = 0.06 * (high - low) or 0.5
    low, high = low - margin, high + margin
    return (np.exp(low), np.exp(high)) if ratio else (low, high)


def plot_forest(
    tables: Mapping[str | None, pd.DataFrame], xlabel: str, ratio: bool, ax: Axes | None = None
) -> Axes:
    """Draw tables indexed by term, with the columns ``estimate``, ``lower`` and ``upper``.

    A table's key is its entry in the legend. Ratios go on a log scale, and an interval that
    runs off the axis ends in an arrowhead.
    """
    terms = list(dict.fromkeys(term for table in tables.values() for term in table.index))
    if not terms:
        raise ValueError("There is no coefficient to plot.")
    ax = style.axes(ax, (6.4, min(1.5 + len(terms) * (0.2 + 0.17 * len(tables)), 30)))
    values = [table[["estimate", "lower", "upper"]].to_numpy(float) for table in tables.values()]
    low, high = _limits(np.concatenate(values), ratio)
    ax.set_xscale("log" if ratio else "linear")
    ax.set(xlim=(low, high), ylim=(len(terms) - 0.5, -0.5), xlabel=style.literal(xlabel))
    ax.axvline(float(ratio), color=style.GREY, linewidth=0.8)
    step = min(0.25, 0.7 / len(tables))
    for k, (label, table) in enumerate(tables.items()):
        estimate, lower, upper = values[k].T
        y = np.array([terms.index(t) for t in table.index]) + step * (k - (len(tables) - 1) / 2)
        name = None if label is None else style.literal(label)
        ax.hlines(y, lower.clip(low, high), upper.clip(low, high), color=style.colour(k))
        ax.plot(estimate, y, linestyle="", markersize=5, label=name, **style.marker(k))
        for cut, edge, arrow in ((lower < low, low, "<"), (upper > high, high, ">")):
            if cut.any():
                ax.plot([edge] * cut.sum(), y[cut], arrow, color=style.colour(k), clip_on=False)
    ax.set_yticks(range(len(terms)), [style.literal(term) for term in terms])
    ax.tick_params(axis="y", length=0)
    ax.set_ylabel("Term")
    if ratio:
        style.ratio_scale(ax.xaxis)
        # The line of no effect always has its label, with room around it.
        apart = 0.06 * np.log(high / low)
        ticks = [x for x in ax.get_xticks() if low <= x <= high and abs(np.log(x)) > apart]
        ax.set_xticks(sorted([1.0, *ticks]))
    if any(label is not None for label in tables):
        # Above the axes, where it can hide no interval.
        place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": min(len(tables), 3)}
        ax.legend(frameon=False, **place)
    return ax
