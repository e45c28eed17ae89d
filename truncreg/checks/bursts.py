"""Whether reports come in bursts, which errors for independent rows do not allow for."""

import numpy as np

from truncreg.checks.base import Fitted
from truncreg.errors import Caution
from truncreg.estimators.cells import Patterns
from truncreg.fitting.report_dates import grid_obstacle, size_obstacle, study_obstacle
from truncreg.inference.covariance import NONE, REPORT_DATE
from truncreg.inference.report_dates import bursts

_LEVEL = 0.01
_HARMFUL = 1.5  # a dispersion, at which errors are about a fifth too small
_CELLS_PER_ROW = 4  # that the test may use, within these limits
_FEWEST_CELLS = 10_000
_MOST_CELLS = 100_000


def _may_be_reports(fitted: Fitted) -> bool:
    """Say whether these may be tied delays up to one cut-off. The cheapest signs come first."""
    sample = fitted.sample
    if sample.sampling is not None or 2 * len(sample.event_times) > fitted.record.counts.rows:
        return False
    if sample.left.max() > 0 or study_obstacle(fitted.study):
        return False
    return grid_obstacle(fitted.analysis.estimator, sample) is None


def bursts_warning(fitted: Fitted) -> Caution | None:
    """Speak if the totals by report date vary far more than the fit allows."""
    if fitted.record.settings.covariance in (NONE, REPORT_DATE) or not fitted.converged:
        return None
    if not _may_be_reports(fitted):
        return None
    analysis = fitted.analysis
    sample = fitted.sample
    most = min(max(_CELLS_PER_ROW * len(sample.rows), _FEWEST_CELLS), _MOST_CELLS)
    with np.errstate(all="ignore"):
        found = bursts(analysis.estimator, analysis.fit, Patterns.of(sample).thinned(most))
    if not (found.pvalue < _LEVEL and found.dispersion > _HARMFUL):
        return None
    remedy = "If all rows share one cut-off, use fit(cov_type='report-date')."
    if too_large := size_obstacle(analysis.estimator, sample):
        remedy += f" That {too_large}"
    return Caution(
        "report-bursts",
        "Reports seem to come in bursts: their totals by date (the right bound less the time) "
        f"have {found.dispersion:,.1f} times the variance that the fit allows. These intervals "
        f"take the rows to be independent, so they are probably too narrow. {remedy} Delays "
        "that differ by date of onset look the same, as when an epidemic rises and falls within "
        "steps as long as a week: use finer dates if you have them.",
    )
