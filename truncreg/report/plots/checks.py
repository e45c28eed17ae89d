"""Plots that check a model's assumptions."""

from collections.abc import Iterable, Sequence

import numpy as np

from truncreg.report.plots import style
from truncreg.report.plots.curves import Curve, plot_curves
from truncreg.report.plots.style import Axes

_MOST_POINTS = 5_000
_A_TICKS = np.array([-0.99, -0.95, -0.9, -0.75, -0.5, 0, 1, 3, 9, 20])


def scatter(ax: Axes, x: np.ndarray, y: np.ndarray, colour: str) -> None:
    """Draw points, thinned if there are very many."""
    some = slice(None, None, len(x) // _MOST_POINTS + 1)
    ax.scatter(x[some], y[some], s=10, color=colour, alpha=0.45, linewidths=0)


def plot_scatter(
    x: np.ndarray, y: np.ndarray, xlabel: str, ylabel: str, marks: Iterable[float], ax: Axes | None
) -> Axes:
    """Draw points, with vertical lines at ``marks``."""
    ax = style.axes(ax)
    scatter(ax, x, y, style.colour(0))
    for mark in marks:
        ax.axvline(mark, color=style.GREY, linestyle="--", linewidth=0.8)
    ax.set(xlabel=style.literal(xlabel), ylabel=style.literal(ylabel))
    return ax


def plot_criterion(
    curves: Sequence[Curve], chosen: np.ndarray, ylabel: str, ax: Axes | None
) -> Axes:
    """Draw criteria that are given against log(1 + a), on an axis that is labelled in a."""
    in_a = [curve._replace(x=np.expm1(curve.x)) for curve in curves]
    ax = plot_curves(in_a, "a", ylabel, ax, steps=False)
    ax.set_xscale("function", functions=(lambda a: np.log1p(np.maximum(a, -0.9999)), np.expm1))
    for k, (curve, u) in enumerate(zip(curves, chosen, strict=True)):
        ax.plot(np.expm1(u), curve.y[curve.x.searchsorted(u)], **style.marker(k))
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    low = min(curve.x[0] for curve in in_a)
    high = max(curve.x[-1] for curve in in_a)
    ticks = _A_TICKS[(low <= _A_TICKS) & (high >= _A_TICKS)]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_xlim(low, high)
    return ax
