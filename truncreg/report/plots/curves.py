"""Curves with bands, and a table of the numbers at risk below them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from truncreg.report.plots import style
from truncreg.report.plots.style import Axes

_LINE = 13  # points


class Curve(NamedTuple):
    """A labelled curve, with or without a band."""

    label: Hashable
    x: np.ndarray
    y: np.ndarray
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None


def plot_curves(
    curves: Sequence[Curve],
    xlabel: str,
    ylabel: str,
    ax: Axes | None = None,
    steps: bool = True,
    legend: str | None = None,
) -> Axes:
    """Draw curves, as steps or as lines."""
    ax = style.axes(ax)
    for k, (label, x, y, lower, upper) in enumerate(curves):
        name = None if label is None else style.literal(label)
        ax.plot(x, y, drawstyle="steps-post" if steps else None, label=name, **style.line(k))
        if lower is not None:
            step = "post" if steps else None
            ax.fill_between(x, lower, upper, step=step, color=style.colour(k), alpha=0.18, lw=0)
    ax.set(xlabel=style.literal(xlabel), ylabel=style.literal(ylabel))
    if any(curve.label is not None for curve in curves):
        ax.legend(frameon=False, title=legend and style.literal(legend))
    return ax


def add_risk_table(
    ax: Axes, count: Callable[[np.ndarray], Mapping[Hashable, np.ndarray]], coloured: bool = True
) -> None:
    """Write each group's number at risk under the ticks of the time axis."""
    low, high = ax.get_xlim()
    ticks = np.array([tick for tick in ax.get_xticks() if low <= tick <= high])

    def write(text: str, x: float, row: int, along: str, shift: float = 0, **font: Any) -> None:
        place = {"xycoords": (along, "axes fraction"), "textcoords": "offset points"}
        ax.annotate(text, (x, 0), (shift, -48 - _LINE * row), fontsize="small", **place, **font)

    write("Number at risk", 0, 0, "axes fraction", weight="bold")
    for k, (label, numbers) in enumerate(count(ticks).items()):
        colour = style.colour(k) if coloured else "black"
        if label is not None:
            write(style.literal(label), 0, k + 1, "axes fraction", -14, ha="right", color=colour)
        for tick, number in zip(ticks, numbers, strict=True):
            write(f"{number:,.0f}", tick, k + 1, "data", ha="center", color=colour)


def plot_additivity(
    observed: Sequence[Curve],
    implied: Sequence[np.ndarray],
    xlabel: str,
    legend: str,
    ax: Axes | None,
) -> Axes:
    """Draw each group's curve, and after the first also the one that additivity implies."""
    ax = style.axes(ax)
    for k, (label, x, y, _, _) in enumerate(observed):
        ax.step(x, y, where="post", color=style.colour(k), label=style.literal(label))
        if k:
            name = style.literal(f"{label}, if additive")
            ax.step(x, implied[k - 1], "--", where="post", color=style.colour(k), label=name)
    ax.set(xlabel=style.literal(xlabel), ylabel=f"Survival, given alive at {observed[0].x[0]:.4g}")
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False, title=style.literal(legend))
    return ax
