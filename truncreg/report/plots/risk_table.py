"""A table of counts under the ticks of a time axis."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from truncreg.report.labels import ONE_GROUP, Groups
from truncreg.report.plots import style
from truncreg.report.plots.style import Axes

LINE = 13  # points
_TOP = 52


class RiskCounts(NamedTuple):
    """A count, with the name under which it is shown."""

    title: str
    at: Callable[[np.ndarray], np.ndarray]  # from times to (times, groups) counts
    groups: Groups = ONE_GROUP

    def of_groups(self, positions: np.ndarray) -> "RiskCounts":
        """Keep some of the groups."""
        kept = Groups(self.groups.variables, [self.groups.levels[k] for k in positions])
        return RiskCounts(self.title, lambda times: self.at(times)[:, positions], kept)


def add_risk_table(
    ax: Axes, counts: RiskCounts, variable: str | None, names: Sequence[str | None], coloured: bool
) -> None:
    """Write each group's count under each tick, and again whenever the axis' range is changed."""
    written: list[Any] = []

    def write(text: str, x: float, row: int, along: str, shift: float = 0, **font: Any) -> None:
        place = {"xycoords": (along, "axes fraction"), "textcoords": "offset points"}
        offset = shift, -_TOP - LINE * row
        written.append(ax.annotate(text, (x, 0), offset, fontsize="small", **place, **font))

    def fill(_: Axes) -> None:
        while written:
            written.pop().remove()
        low, high = sorted(ax.get_xlim())
        ticks = np.array([tick for tick in ax.get_xticks() if low <= tick <= high])
        rows = [[f"{n:,.0f}" for n in row] for row in counts.at(ticks).T] if len(ticks) else []
        # A count under the axis' very end reaches out to the left, by half its width.
        margin = -8 - 2.7 * max((len(row[0]) for row in rows), default=0)
        write(counts.title, 0, 0, "axes fraction", weight="bold")
        if variable is not None:
            write(style.literal(variable), 0, 0, "axes fraction", margin, ha="right", weight="bold")
        for k, (name, row) in enumerate(zip(names, rows, strict=False)):
            font: dict[str, Any] = {"color": style.colour(k) if coloured else "black"}
            if name is not None:
                write(style.literal(name), 0, k + 1, "axes fraction", margin, ha="right", **font)
            for tick, text in zip(ticks, row, strict=True):
                write(text, tick, k + 1, "data", ha="center", **font)

    fill(ax)
    ax.callbacks.connect("xlim_changed", fill)
