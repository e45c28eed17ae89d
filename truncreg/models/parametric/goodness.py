"""The fitted distribution beside the NPMLE, both given a time in the range that the data see."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from truncreg.errors import DataError, counted, listed, warn
from truncreg.estimators.newton import Control
from truncreg.estimators.npmle.distribution import Nonparametric
from truncreg.estimators.parametric.fit import MaximumLikelihood, ParametricFit
from truncreg.estimators.parametric.spans import Spans
from truncreg.estimators.parametric.turnbull import turnbull
from truncreg.estimators.sample import Sample
from truncreg.fitting.analysis import Analysis
from truncreg.fitting.refusals import refuse_chains
from truncreg.inference.bootstrap import at_most
from truncreg.inputs.coding import as_times
from truncreg.inputs.columns import as_levels
from truncreg.report.plots.checks import plot_against_npmle
from truncreg.report.plots.curves import Curve
from truncreg.report.plots.style import Axes

_MOST_GROUPS, _MOST_ROWS, _MOST_INTERVALS, _POINTS = 7, 400, 20_000, 200


def _nonparametric(sample: Sample, step: float) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Return the NPMLE's times and hazards, and the range that it is conditional on.

    Under rounding, a time is the end of its cell.
    """
    spans = Spans.of(sample, step)
    if "until" in sample.extras or (sample.right_truncated and not sample.event.all()):
        sample = at_most(sample, _MOST_INTERVALS)
        times, hazard, settled = turnbull(Spans.of(sample, step), sample.weights)
        low, high = spans.left.min(), spans.right.max()
    else:
        bare = replace(sample, exog=sample.exog[:0], offset=np.zeros(len(sample.rows)))
        fit = Nonparametric("trim").fit(bare, Control())
        times, hazard = fit.sample.slot_time + step, fit.hazard()
        low, high, settled = spans.left.min(), spans.right.max(), fit.trace.converged
        # Trimmed rows take their stretch of time with them, and a bounded curve ends with its data.
        if fit.sample.time[0] > sample.time[0]:
            low = fit.sample.time[0] * (1 - 1e-9)
        if fit.sample.time[-1] < sample.time[-1] or high < np.inf:
            high = times[-1]
    if not settled:
        warn("The NPMLE did not settle, as when few windows overlap. Its curve is only rough.")
    return times, hazard, low, high


def _fitted(fit: ParametricFit, own: np.ndarray, times: np.ndarray, high: float) -> np.ndarray:
    """Return some rows' population mass between each time and ``high``, up to a factor."""
    logs = fit.log_inverse_seen()[own] + np.log(fit.sample.weights[own])
    rows, totals = np.flatnonzero(own), np.exp(logs - logs.max()).cumsum()
    rows = rows[totals.searchsorted((np.arange(_MOST_ROWS) + 0.5) / _MOST_ROWS * totals[-1])]
    inside = times < high
    a = times[inside].repeat(len(rows))
    m, s = (np.tile(values, inside.sum()) for values in fit.predictors(rows))
    logs = fit.search.likelihood.intervals.log_probability(a, np.full(len(a), high), m, s)[0]
    mass = np.zeros(len(times))
    mass[inside] = np.exp(logs - logs.max()).reshape(-1, len(rows)).sum(axis=1)
    return mass


def _pair(
    fit: ParametricFit, step: float, own: np.ndarray, label: Hashable, given: float | None
) -> tuple[Curve, Curve]:
    sample = fit.sample.reweighted(np.where(own, fit.sample.weights, 0.0))
    times, hazard, low, high = _nonparametric(sample, step)
    last = times[np.isfinite(times)].max(initial=sample.time.max() + step)
    if given is not None:
        low = max(low, step * (np.floor(given / step + 1e-9) + 1) if step else given)
        if low >= last:
            raise DataError(f"conditional_on={given:g} is past the end of the NPMLE's curve.")
        times, hazard = times[times > low], hazard[times > low]
    survival = np.cumprod(1 - hazard)
    if (survival[times < sample.time.max()] <= 0).any():
        warn(
            "The NPMLE reaches zero early, when few rows are at risk, so it is no guide. "
            "Pass conditional_on= with a later time."
        )
    grid = np.linspace(low, last, _POINTS)
    if step:
        cells = np.rint(np.linspace(low, last, 5 * _POINTS) / step)
        grid = step * np.unique(cells)
    fitted, finite = _fitted(fit, own, grid, high), np.isfinite(times)
    x, y = np.append(low, times[finite]), np.append(1.0, survival[finite])
    return (
        Curve(label, np.append(x, last) - step, np.append(y, y[-1])),
        Curve(label, grid - step, fitted / fitted[0]),
    )


def plot_fit(analysis: Analysis, by: str | None, given: float | None, ax: Axes | None) -> Axes:
    """Draw both curves, for all rows or for each value of one column."""
    study, fit, method = analysis.study, analysis.fit_as(ParametricFit), analysis.estimator
    assert isinstance(method, MaximumLikelihood)
    refuse_chains(study, "plot_fit")
    given = None if given is None else float(as_times(given)[0])
    groups: dict[Hashable, np.ndarray] = {None: np.ones(len(fit.sample.rows), bool)}
    if by is not None:
        columns = study.design.names if study.design.columns is None else study.design.columns
        if by not in columns:
            raise DataError(f"{by!r} is not among the model's columns: {listed(columns)}.")
        from_arrays = study.design.columns is None
        values = pd.Series(study.exog[columns.index(by)]) if from_arrays else study.table.column(by)
        codes, levels = as_levels(values)
        if len(levels) > _MOST_GROUPS:
            raise DataError(f"{by!r} has {counted(len(levels), 'value')}, too many to draw.")
        groups = {level: codes[fit.sample.rows] == k for k, level in enumerate(levels)}
    with np.errstate(all="ignore"):
        pairs = [_pair(fit, method.step, own, label, given) for label, own in groups.items()]
    xlabel = study.response.names["time"] if study.response.until is None else "time"
    xlabel += ", as recorded" if method.step else ""
    return plot_against_npmle(pairs, method.family.label, xlabel, by, bool(method.step), ax)
