"""A fit as it sees the table of all cells: their fitted counts, and the influence of a row."""

from dataclasses import replace

import numpy as np

from truncreg.estimators.base import Estimator, Fit
from truncreg.estimators.cells import Cells
from truncreg.estimators.coxem.em import ConditionalFit
from truncreg.estimators.coxem.likelihood import ConditionalPoint, Conditioning
from truncreg.estimators.coxem.stated_tail import StatedTailPoint
from truncreg.estimators.npmle.distribution import DistributionFit
from truncreg.estimators.npmle.likelihood import MassPoint
from truncreg.estimators.parametric.fit import MaximumLikelihood, ParametricFit
from truncreg.estimators.parametric.search import Search
from truncreg.estimators.sample import Sample
from truncreg.kernels.segments import running_sum

_CERTAIN = 500.0  # a step in the cumulative hazard that nobody outlives
_MOST_RAKINGS = 200


def _cox_chances(fit: ConditionalFit, cells: Cells) -> np.ndarray:
    sample = fit.sample
    relative = np.exp(fit.params @ cells.exog(sample) + sample.offset[cells.row])
    steps = np.minimum(relative * fit.hazard()[cells.time_index], _CERTAIN)
    edges = np.flatnonzero(np.diff(cells.pattern, prepend=-1, append=-1))
    reached = np.exp(steps - running_sum(steps, edges))
    last = edges[1:] - 1
    steps[last[np.isinf(fit.point.problem.tail_hazard[cells.row[last]])]] = np.inf
    return reached * -np.expm1(-steps)


def raked(cells: Cells, expected: np.ndarray) -> np.ndarray:
    """Scale some counts until their totals by time and by pattern are the observed ones."""
    by_time = np.bincount(cells.time_index, cells.observed)
    for _ in range(_MOST_RAKINGS):
        fitted = np.maximum(np.bincount(cells.time_index, expected), 1e-300)
        if ((by_time - fitted) ** 2 <= 1e-3 * (fitted + 1e-3)).all():
            break
        expected = cells.shared_out(expected * (by_time / fitted)[cells.time_index])
    return expected


def fitted_counts(estimator: Estimator, fit: Fit, sample: Sample, cells: Cells) -> np.ndarray:
    """Return mu for the cells of a sample, given each pattern's count."""
    if isinstance(fit, DistributionFit):
        assert fit.point is not None
        return cells.shared_out(fit.point.mass[cells.time_index])
    if isinstance(fit, ConditionalFit):
        expected = cells.shared_out(_cox_chances(fit, cells))
        if fit.point.problem.ties == "grouped":
            return expected
        return raked(cells, expected)  # another rule's steps are not quite a cell's
    assert isinstance(estimator, MaximumLikelihood)
    terms = estimator.likelihood(cells.as_sample(sample)).terms(fit.params)
    return cells.shared_out(np.nan_to_num(np.exp(terms)))


def with_local_growth(
    estimator: MaximumLikelihood, fit: ParametricFit, cells: Cells, expected: np.ndarray
) -> np.ndarray:
    """Move some counts as each step's own growth would move its origins, to first order.

    Origins lie late in their steps while a wave rises, and early while it falls.
    """
    bounds, bound_of_row = np.unique(fit.sample.right, return_inverse=True)
    if len(bounds) < 2:
        return expected
    totals = np.bincount(bound_of_row, fit.sample.weights * np.exp(fit.log_inverse_seen()))
    growth = np.nan_to_num(np.gradient(np.log(totals), -bounds)) - estimator.growth
    shift = np.clip(growth * estimator.step / 12, -0.25, 0.25)[bound_of_row[cells.row]]
    has_next = np.append(np.diff(cells.pattern) == 0, False)
    following = np.where(has_next, np.roll(expected, -1), expected)
    leaving = shift * (expected + following) / 2
    arriving = np.roll(leaving * has_next, 1)
    return cells.shared_out(np.maximum(expected + arriving - leaving, expected / 4))


def fit_on_cells(estimator: Estimator, fit: Fit, sample: Sample, cells: Cells) -> Fit:
    """Return the same estimate with a row for each cell. They must be in order of time."""
    table = cells.as_sample(sample)
    if isinstance(fit, DistributionFit):
        assert fit.point is not None
        return replace(fit, sample=table, point=MassPoint(table, fit.point.mass))
    if isinstance(fit, ConditionalFit):
        old = fit.point
        unbounded = np.isinf(old.problem.tail_hazard[cells.row])
        problem = Conditioning.of(table, old.problem.ties, "free").unbounded_in(unbounded)
        point: ConditionalPoint
        if isinstance(old, StatedTailPoint):
            point = StatedTailPoint(problem, fit.params, fit.hazard(), old.tail)
        else:
            point = ConditionalPoint(problem, fit.params, old.terms.denominator)
        return replace(fit, sample=table, point=point)
    assert isinstance(estimator, MaximumLikelihood) and isinstance(fit, ParametricFit)
    search = Search(estimator.likelihood(table), estimator.spread.typical)
    return replace(fit, sample=table, search=search)
