"""Cumulative incidence curves, by cause and group."""

from collections.abc import Hashable, Mapping, Sequence

from truncreg.errors import DataError, counted
from truncreg.report.plots import style
from truncreg.report.plots.curves import Curve, plot_curves
from truncreg.report.plots.style import Axes

_MOST_CAUSES, _MOST_DASHES = 12, 4


def plot_incidence(
    groups: Mapping[Hashable, Sequence[Curve]], xlabel: str, ax: Axes | None
) -> Axes:
    """Draw each group's curves, which are labelled by cause. Without groups the one key is None.

    With groups, a colour stands for a group and a dash for a cause.
    """
    first = next(iter(groups.values()))
    if len(first) > (_MOST_CAUSES if None in groups else _MOST_DASHES):
        raise DataError(f"{counted(len(first), 'cause')} are too many to draw. Choose with cause=.")
    ylabel = "Cumulative incidence"
    if len(first) == 1:
        curves = [own[0]._replace(label=group) for group, own in groups.items()]
        ax = plot_curves(curves, xlabel, f"{ylabel} of {first[0].label}", ax)
    elif None in groups:
        ax = plot_curves(first, xlabel, ylabel, ax)
    else:
        ax = plot_curves([], xlabel, ylabel, ax)
        for g, (group, own) in enumerate(groups.items()):
            colour = style.colour(g)
            for k, (cause, x, y, lower, upper) in enumerate(own):
                line = style.line(k) | {
                    "color": colour,
                    "label": style.literal(f"{group}: {cause}"),
                }
                ax.step(x, y, where="post", **line)
                ax.fill_between(x, lower, upper, step="post", color=colour, alpha=0.12, lw=0)
        ax.legend(frameon=False)
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.02))
    return ax
