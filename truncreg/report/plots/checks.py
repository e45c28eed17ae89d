"""Plots that check a model's assumptions."""

from collections.abc import Iterable, Sequence

import numpy as np

from truncreg.report.plots import style
from truncreg.report.plots.curves import Curve, plot_curves
from truncreg.report.plots.style import Axes

_MOST_POINTS = 5_000
_A_TICKS = np.array([-0.99, -0.95, -0.9, -0.75, -0.5, 0, 1, 3, 9, 20])


def plot_scatter(
    x: np.ndarray, y: np.ndarray, xlabel: str, ylabel: str, marks: Iterable[float], ax: Axes | None
) -> Axes:
    """Draw points, thinned if there are very many, with vertical lines at ``marks``."""
    ax, some = style.axes(ax), slice(None, None, len(x) // _MOST_POINTS + 1)
    ax.scatter(x[some], y[some], s=10, color=style.colour(0), alpha=0.45, linewidths=0)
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
    low, high = min(curve.x[0] for curve in in_a), max(curve.x[-1] for curve in in_a)
    ticks = _A_TICKS[(low <= _A_TICKS) & (high >= _A_TICKS)]
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_xlim(low, high)
    return ax


def _smooth(x: np.ndarray, y: np.ndarray, weights: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Fit a local line at each point of a grid. statsmodels' lowess takes no weights."""
    values = []
    for point in grid:
        near = weights * np.exp(-0.5 * ((x - point) / (0.15 * np.ptp(x))) ** 2)
        values.append(np.polyfit(x - point, y, 1, w=np.sqrt(near))[1])
    return np.array(values)


def plot_schoenfeld(
    x: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    times: np.ndarray,
    estimate: float,
    xlabel: str,
    name: str,
    ax: Axes | None,
) -> Axes:
    """Draw scaled residuals against transformed times, on an axis that is labelled in times."""
    ax = plot_scatter(x, y, xlabel, f"Coefficient of {name}", [], ax)
    grid, order = np.linspace(x.min(), x.max(), 50), np.lexsort((times, x))
    ax.plot(grid, _smooth(x, y, weights, grid), color=style.colour(1), label="smooth")
    ax.axhline(estimate, color=style.GREY, linestyle="--", linewidth=1, label="fitted constant")
    ticks = np.linspace(x.min(), x.max(), 6)
    ax.set_xticks(
        ticks,
        [f"{t:.4g}" if t >= 1000 else f"{t:.3g}" for t in np.interp(ticks, x[order], times[order])],
    )
    ax.legend(frameon=False)
    return ax
