"""Shocks that fall on a report date. See docs/methods/report-dates.md."""

from typing import NamedTuple

import numpy as np
from scipy import special

from truncreg.errors import EstimationError
from truncreg.estimators.base import Estimator, Fit
from truncreg.estimators.cell_fits import fit_on_cells, fitted_counts, raked, with_local_growth
from truncreg.estimators.cells import Cells, Patterns, with_every_step
from truncreg.estimators.parametric.fit import MaximumLikelihood, ParametricFit
from truncreg.estimators.sample import Sample
from truncreg.inference.sandwich import Units

MOST_CELLS = 2_000_000
_NEGLIGIBLE = 1e-12  # a fitted count
_FEWEST_EXPECTED = 5  # in a term of Pearson's statistic


def whole_unit(estimator: Estimator, sample: Sample) -> float:
    """Return the step of the grid that holds all the times and right bounds, or 0."""
    if isinstance(estimator, MaximumLikelihood):
        return estimator.step
    values = np.union1d(sample.event_times, sample.right)
    values -= values[0]
    gaps = np.diff(values)
    for step in (gaps.min(initial=np.inf, where=gaps > 1e-9 * values[-1]), 1.0):
        steps = values / step
        if step < np.inf and np.abs(steps - np.rint(steps)).max() < 1e-6:
            return float(step)
    return 0.0


def among_possible_times(estimator: Estimator, sample: Sample) -> Sample:
    """Return the sample, with all the times to which the estimator gives a chance."""
    if isinstance(estimator, MaximumLikelihood):
        return with_every_step(sample, estimator.step)
    return sample


def _report_dates(sample: Sample, cells: Cells, step: float) -> np.ndarray:
    """Number the cells' dates, from the cut-off backward."""
    before_cut_off = (sample.right[cells.row] - sample.event_times[cells.time_index]) / step
    return np.unique(np.rint(before_cut_off - before_cut_off.min()), return_inverse=True)[1]


def by_report_date(estimator: Estimator, fit: Fit) -> tuple[Fit, Units]:
    """Return the fit on all cells, and units that sum their centred counts by date."""
    sample = among_possible_times(estimator, fit.sample)
    cells = Cells.of(sample, Patterns.of(sample))
    expected = fitted_counts(estimator, fit, sample, cells)
    dates = _report_dates(sample, cells, whole_unit(estimator, sample))
    left_over = 1 - expected / cells.pattern_total(cells.observed)
    centred = (cells.observed - expected) / np.sqrt(np.where(left_over > 1e-12, left_over, np.inf))

    # Far in a family's tail, a cell's score cannot be computed, and counts for nothing.
    kept = np.flatnonzero((cells.observed > 0) | (expected > _NEGLIGIBLE))
    kept = kept[np.argsort(cells.time_index[kept], kind="stable")]
    count = np.count_nonzero(np.bincount(dates[kept]))
    if count < 2:
        raise EstimationError("cov_type='report-date' needs several report dates, and has one.")
    units = Units(centred[kept] * np.sqrt(count / (count - 1)), dates[kept])
    return fit_on_cells(estimator, fit, sample, cells.take(kept)), units


class Bursts(NamedTuple):
    """Pearson's test of the dates' totals."""

    dispersion: float  # the statistic over its degrees of freedom
    pvalue: float


def _pooled(expected: np.ndarray) -> np.ndarray:
    """Number runs of neighbouring dates, in each of which enough reports are expected."""
    runs = np.empty(len(expected), np.intp)
    complete = 0
    total = 0.0
    for date, count in enumerate(expected.tolist()):
        runs[date] = complete
        total += count
        if total >= _FEWEST_EXPECTED:
            complete += 1
            total = 0.0
    return np.minimum(runs, max(complete - 1, 0))


def bursts(estimator: Estimator, fit: Fit, patterns: Patterns) -> Bursts:
    """Compare each date's reports with the fitted number, in some patterns of the fit's sample."""
    sample = fit.sample
    if not patterns.widths.any():
        return Bursts(1.0, 1.0)
    cells = Cells.of(sample, patterns)
    # Raking takes out the misfit of a wrong family, which is no burst.
    expected = raked(cells, fitted_counts(estimator, fit, sample, cells))
    dates = _report_dates(sample, cells, whole_unit(estimator, sample))
    found = _pearson(cells, expected, dates)
    if isinstance(estimator, MaximumLikelihood) and estimator.origin_rounded:
        # Nor is a change in where the origins lie within their steps.
        assert isinstance(fit, ParametricFit)
        expected = raked(cells, with_local_growth(estimator, fit, cells, expected))
        found = min(found, _pearson(cells, expected, dates))
    return found


def _pearson(cells: Cells, expected: np.ndarray, dates: np.ndarray) -> Bursts:
    runs = _pooled(np.bincount(dates, expected))[dates]
    df = runs.max()
    if not df:
        return Bursts(1.0, 1.0)
    excess = np.bincount(runs, cells.observed - expected)
    statistic = (excess**2 / np.bincount(runs, expected)).sum()
    return Bursts(float(statistic / df), float(special.chdtrc(df, statistic)))
