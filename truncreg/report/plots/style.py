"""Axes and colours."""

from typing import Any, TypeAlias

Axes: TypeAlias = Any  # matplotlib's, which need not be installed

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^v"
GREY = "#666666"
_MOST_INSIDE = 6  # entries of a legend
_SIGNS = {" <= ": " \N{LESS-THAN OR EQUAL TO} ", " >= ": " \N{GREATER-THAN OR EQUAL TO} "}
_SIGNS |= {" == ": " = ", " != ": " \N{NOT EQUAL TO} ", " - ": " \N{MINUS SIGN} "}


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.4)) -> Axes:
    """Return the caller's axes, or new ones."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Run: pip install matplotlib (it is truncreg's 'plot' extra)."
        ) from error
    ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def colour(k: int) -> str:
    """Return the k-th series' colour."""
    return _COLOURS[k % len(_COLOURS)]


def line(k: int) -> dict[str, str]:
    """Return the k-th series' line style, which differs in print too."""
    return {"color": colour(k), "linestyle": _DASHES[k % len(_DASHES)]}


def marker(k: int) -> dict[str, str]:
    """Return the k-th series' marker style."""
    return {"color": colour(k), "marker": _MARKERS[k % len(_MARKERS)]}


def literal(text: object) -> str:
    """Set a name's signs, and keep matplotlib from reading it as mathematics or hiding it."""
    text = str(text).replace("$", r"\$")
    for typed, printed in _SIGNS.items():
        text = text.replace(typed, printed)
    return f" {text}" if text.startswith("_") else text


def legend(ax: Axes, title: str | None = None) -> None:
    """Add a legend if anything has a label. A long one goes beside the axes."""
    if entries := len(ax.get_legend_handles_labels()[1]):
        place = {}
        if entries > _MOST_INSIDE:
            place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}
        if title is not None:
            title = literal(title)
        ax.legend(frameon=False, title=title, alignment="left", **place)


def round_ticks(axis: Any) -> None:
    """Give an axis few and round ticks, whole if it has room, whatever the figure's size."""
    from matplotlib import ticker

    axis.set_major_locator(ticker.MaxNLocator(8, steps=[1, 2, 5, 10], integer=True, min_n_ticks=4))


def ratio_scale(axis: Any) -> None:
    """Label a log axis with plain numbers."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    if high / low < 5:
        axis.set_major_locator(ticker.MaxNLocator(6))
    elif high / low > 300:
        axis.set_major_locator(ticker.LogLocator(subs=(1.0,)))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1.0, 2.0, 5.0)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())
