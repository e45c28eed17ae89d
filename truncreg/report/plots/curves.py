"""Lines and steps with bands."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from truncreg.report.plots import style
from truncreg.report.plots.style import Axes


class Curve(NamedTuple):
    """A labelled curve, with or without a band."""

    label: Hashable
    x: np.ndarray
    y: np.ndarray
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None


def draw(ax: Axes, curve: Curve, steps: bool, **line: Any) -> None:
    """Draw one curve and its band."""
    label, x, y, lower, upper = curve
    name = None if label is None else style.literal(label)
    ax.plot(x, y, drawstyle="steps-post" if steps else None, label=name, **line)
    if lower is None or upper is None:
        return
    if steps:  # written out, so that the step before a missing limit keeps its band
        x = x.repeat(2)[1:]
        lower = lower.repeat(2)[:-1]
        upper = upper.repeat(2)[:-1]
    ax.fill_between(x, lower, upper, color=line["color"], alpha=0.16, linewidth=0)


def plot_curves(
    curves: Sequence[Curve], xlabel: str, ylabel: str, ax: Axes | None = None, steps: bool = True
) -> Axes:
    """Draw curves, as steps or as lines."""
    ax = style.axes(ax)
    for k, curve in enumerate(curves):
        draw(ax, curve, steps, **style.line(k))
    ax.set(xlabel=style.literal(xlabel), ylabel=style.literal(ylabel))
    style.legend(ax)
    return ax
