"""Estimates with intervals, one row per term."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from truncreg.report.cells import rounded_cell
from truncreg.report.effects import Row, merged
from truncreg.report.plots import style
from truncreg.report.plots.style import Axes

_FARTHEST = 50.0  # an interval is cut this many times beyond the outermost ratio


class Effects(NamedTuple):
    """One fit's rows, with ``estimate``, ``lower`` and ``upper`` by coefficient."""

    rows: Sequence[Row]
    table: pd.DataFrame


def _limits(values: np.ndarray, ratio: bool) -> tuple[float, float]:
    """Return an axis range that holds every estimate and the line of no effect."""
    if ratio:
        with np.errstate(divide="ignore"):
            values = np.log(values)
    finite = values[np.isfinite(values)]
    estimates = values[np.isfinite(values[:, 0]), 0]
    low = finite.min(initial=0)
    high = finite.max(initial=0)
    if ratio:
        # One boundless interval would squeeze all the others into a point.
        low = max(low, estimates.min(initial=0) - np.log(_FARTHEST), -100)
        high = min(high, estimates.max(initial=0) + np.log(_FARTHEST), 100)
    margin = 0.06 * (high - low)
    if margin == 0:
        margin = 0.5
    if ratio:
        return np.exp(low - margin), np.exp(high + margin)
    return low - margin, high + margin


def _write_numbers(ax: Axes, fit: Effects, heading: str, ratio: bool) -> None:
    """Write a single fit's estimates in a column to the right."""
    place = {"xytext": (10, 0), "textcoords": "offset points", "annotation_clip": False}
    ax.annotate(heading, (1, 1), xycoords="axes fraction", va="bottom", weight="bold", **place)
    for y, row in enumerate(fit.rows):
        text = "Reference"
        if row.name is not None:
            text = rounded_cell(fit.table.loc[row.name], ratio)
        text = re.sub(r"(?<!e)-", "\N{MINUS SIGN}", text)
        ax.annotate(text, (1, y), xycoords=("axes fraction", "data"), va="center", **place)


def plot_forest(
    fits: Mapping[str | None, Effects], effect: str, level: str, ratio: bool, ax: Axes | None = None
) -> Axes:
    """Draw some fits' effects. A fit's key is its entry in the legend, or None if it is alone.

    Ratios go on a log scale, and an interval that runs off the axis ends in an arrowhead. A
    reference is a hollow mark on the line of no effect.
    """
    rows = merged(fit.rows for fit in fits.values())
    if not rows:
        raise ValueError("There is no coefficient to plot.")
    places = {row.key: y for y, row in enumerate(rows)}
    names = [row.label for row in rows]
    estimated = {row.key for fit in fits.values() for row in fit.rows if row.name is not None}
    column_width = 1.6  # for a single fit's numbers
    if None not in fits:
        column_width = 0
        names = [row.label + ("" if row.key in estimated else " (reference)") for row in rows]
    width = max(6.4, 3.2 + 0.08 * max(map(len, names)) + column_width)
    ax = style.axes(ax, (width, min(1.2 + len(rows) * (0.14 + 0.15 * len(fits)), 30)))
    columns = ["estimate", "lower", "upper"]
    low, high = _limits(
        np.concatenate([f.table[columns] for f in fits.values()], dtype=float), ratio
    )
    ax.set_xscale("log" if ratio else "linear")
    has_limits = any(fit.table["lower"].notna().any() for fit in fits.values())
    heading = "Estimate"
    if has_limits:
        heading += f" ({level} CI)"
        effect += f" ({level} interval)"
    xlabel = style.literal(effect)
    ax.set(xlim=(low, high), ylim=(len(rows) - 0.5, -0.5), xlabel=xlabel)
    ax.axvline(float(ratio), color=style.GREY, linewidth=0.8)
    step = min(0.25, 0.7 / len(fits))
    marks = {"linestyle": "", "markersize": 5}
    for k, (label, fit) in enumerate(fits.items()):
        terms = [row.name for row in fit.rows if row.name is not None]
        estimate, lower, upper = fit.table.loc[terms, columns].to_numpy(float).T
        y = np.array([places[row.key] for row in fit.rows]) + step * (k - (len(fits) - 1) / 2)
        is_reference = np.array([row.name is None for row in fit.rows], bool)
        references = y[is_reference]
        y = y[~is_reference]
        name = None if label is None else style.literal(label)
        ax.hlines(y, lower.clip(low, high), upper.clip(low, high), color=style.colour(k))
        ax.plot(estimate, y, label=name, **marks, **style.marker(k))
        if len(references) and not np.isnan(estimate).all():
            hollow = style.marker(k) | {"markerfacecolor": "white"}
            ax.plot([float(ratio)] * len(references), references, **marks, **hollow)
        for cut, edge, arrow in ((lower < low, low, "<"), (upper > high, high, ">")):
            if cut.any():
                ax.plot([edge] * cut.sum(), y[cut], arrow, color=style.colour(k), clip_on=False)
    ax.set_yticks(range(len(rows)), [style.literal(name) for name in names])
    ax.tick_params(axis="y", length=0)
    if ratio:
        style.ratio_scale(ax.xaxis)
        # The line of no effect always has its label, with room around it.
        apart = 0.08 * np.log(high / low)
        ticks = [x for x in ax.get_xticks() if low <= x <= high and abs(np.log(x)) > apart]
        ax.set_xticks(sorted([1.0, *ticks]))
    else:
        ax.locator_params(axis="x", nbins=4)
    if None in fits:
        _write_numbers(ax, fits[None], heading, ratio)
    else:
        if any(r.name is None and r.key in estimated for fit in fits.values() for r in fit.rows):
            ax.plot([], [], "o", color=style.GREY, markerfacecolor="white", label="Reference")
        # Above the axes, where it can hide no interval.
        place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3}
        ax.legend(frameon=False, **place)
    return ax
