"""Plots of coefficients."""

from collections.abc import Mapping

import pandas as pd

from truncreg.report.plots import style
from truncreg.report.plots.curves import Curve, plot_curves
from truncreg.report.plots.style import Axes


def plot_sensitivity(
    table: pd.DataFrame, names: Mapping[str, str], level: float, ax: Axes | None = None
) -> Axes:
    """Draw hazard ratios against the tail mass, from a table indexed by (tail mass, term)."""
    columns = ["tail_mass", "hazard_ratio", "hazard_ratio_lower", "hazard_ratio_upper"]
    curves = [
        Curve(names[term], *rows.reset_index().sort_values("tail_mass")[columns].to_numpy().T)
        for term, rows in table.groupby("term", sort=False)
    ]
    xlabel = "Tail mass: share beyond every window, at zero covariates"
    ax = plot_curves(curves, xlabel, f"Hazard ratio ({level:.0%} interval)", ax, steps=False)
    for k, curve in enumerate(curves):
        ax.plot(curve.x, curve.y, linestyle="", markersize=3, **style.marker(k))
    ax.axhline(1, color=style.GREY, linewidth=0.8)
    ax.set_yscale("log")
    # An interval can be boundless where a root is about to vanish.
    ratios = table["hazard_ratio"]
    low, high = ax.get_ylim()
    ax.set_ylim(max(low, min(ratios.min(), 1) / 20), min(high, max(ratios.max(), 1) * 20))
    style.ratio_scale(ax.yaxis)
    failed = table.index[~table["converged"]].get_level_values("tail_mass").unique()
    if len(failed):
        place = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(failed, [0.03] * len(failed), "kx", label="no root", **place)
        ax.legend(frameon=False)
    return ax
