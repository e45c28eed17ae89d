"""The likelihood-ratio test of nested fits."""

from typing import NamedTuple

import numpy as np
from scipy import special

from truncreg.errors import DataError, EstimationError, warn
from truncreg.fitting.analysis import Analysis

_SHARED = ("time", "left", "right", "event", "weights", "stratum", "start", "end")


class LikelihoodRatio(NamedTuple):
    """A likelihood-ratio test, in the order of statsmodels' tuple."""

    statistic: float
    pvalue: float
    df: int


def _within_strata(columns: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    """Return (n, k) columns less their means in each stratum, which its baseline absorbs."""
    sizes = np.bincount(stratum)
    centred = [column - (np.bincount(stratum, column) / sizes)[stratum] for column in columns]
    return np.reshape(centred, columns.shape).T


def likelihood_ratio(full: Analysis, restricted: Analysis, gain: float) -> LikelihoodRatio:
    """Check that one fit is nested in another, and test the ``gain`` in log-likelihood."""
    if full.study.groups is not None or restricted.study.groups is not None:
        raise EstimationError("A likelihood ratio ignores clusters. Use wald_test.")
    large, small = full.fit.sample, restricted.fit.sample
    if not all(np.array_equal(getattr(large, name), getattr(small, name)) for name in _SHARED):
        raise DataError(
            "The two fits differ in their rows, order, response or strata. Drop the rows that are "
            "incomplete in either model before fitting both."
        )
    basis = _within_strata(large.exog, large.stratum)
    wanted = _within_strata(np.vstack([small.exog, small.offset - large.offset]), large.stratum)
    left_over = wanted - basis @ np.linalg.lstsq(basis, wanted, rcond=None)[0]
    df = len(large.exog) - len(small.exog)
    if df <= 0 or np.abs(left_over).max() > 1e-6:
        raise DataError(
            "The restricted model is not nested in this one. Call it on the larger fit."
        )
    if full.settings.cov_type == "sandwich":
        warn("A likelihood ratio is not robust, as the sandwich is. wald_test uses the sandwich.")
    statistic = max(2 * gain, 0.0)
    return LikelihoodRatio(statistic, float(special.chdtrc(df, statistic)), df)
