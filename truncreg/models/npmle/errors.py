"""The uncertainty of nonparametric curves: by the sandwich, or from resamples."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from truncreg.curves.distribution import SlotRanges
from truncreg.errors import EstimationError
from truncreg.estimators.base import Fit
from truncreg.estimators.npmle.distribution import log_survival
from truncreg.fitting.analysis import Analysis
from truncreg.fitting.cautions import Cautions
from truncreg.inference.bootstrap import Replicates, Resampling
from truncreg.inference.parallel import one_thread


@dataclass(frozen=True)
class _Redrawn:
    origin: np.ndarray
    groups: int
    ranges: SlotRanges | None

    def __call__(self, fit: Fit) -> np.ndarray:
        if np.count_nonzero(np.bincount(fit.sample.stratum)) < self.groups:
            raise EstimationError("A group is absent from the resample.")
        hazard = np.zeros(len(self.origin))
        hazard[self.origin.searchsorted(fit.sample.slot_origin)] = fit.hazard()
        return hazard if self.ranges is None else np.exp(log_survival(hazard, *self.ranges)).ravel()


def redraw(
    analysis: Analysis, run: Resampling, ranges: SlotRanges | None, cautions: Cautions | None = None
) -> Replicates:
    """Return each resample's hazards on the fit's slots, or its survival over ranges of them."""
    sample = analysis.fit.sample
    statistic = _Redrawn(sample.slot_origin, len(sample.edges) - 1, ranges)
    return analysis.resample(run, statistic, cautions)


def group_errors(analysis: Analysis, influences: Iterable[np.ndarray]) -> np.ndarray:
    """Return (statistics, groups) standard errors, from each statistic's influence by row."""
    sample, clusters = analysis.fit.sample, analysis.units.clusters
    groups = len(sample.edges) - 1
    with one_thread():
        if clusters is None:
            variances = [np.bincount(sample.stratum, sample.weights * x**2) for x in influences]
            return np.sqrt(np.reshape(variances, (-1, groups)))
        size = clusters.max() + 1
        units, unit = np.unique(sample.stratum * size + clusters, return_inverse=True)
        totals = (np.bincount(unit, sample.weights * x) for x in influences)
        variances = [np.bincount(units // size, total**2) for total in totals]
    alone = np.bincount(units // size) < 2  # a lone cluster's influence sums to zero
    return np.where(alone, np.nan, np.sqrt(np.reshape(variances, (-1, groups))))
