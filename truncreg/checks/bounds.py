"""Whether the bounds depend on the covariates, where an estimator assumes that they do not."""

from dataclasses import replace

import numpy as np
from scipy import special

from truncreg.checks.base import Fitted
from truncreg.errors import Caution, DataError, EstimationError
from truncreg.estimators.ipw.weighted import WeightedFit
from truncreg.estimators.kendall.tau import covariate_test
from truncreg.estimators.sample import Sample
from truncreg.report.chi_squared import ChiSquaredTest

_SCREENED_ROWS = 500
_SCREENED_COLUMNS = 10
_BOUNDS_LEVEL = 0.001
_ENTRY_LEVEL = 0.01


def dependent_bounds_warning(fitted: Fitted) -> Caution | None:
    """Speak if the covariates predict the bounds of a weighted fit."""
    if fitted.study.groups is not None:
        return None
    pvalue = _dependence_pvalue(fitted.analysis.fit_as(WeightedFit).source())
    if not pvalue < _BOUNDS_LEVEL:
        return None
    return Caution(
        "dependent-bounds",
        f"The bounds seem to depend on the covariates (p = {pvalue:.1g}), which "
        "biases a weighted fit. Use CoxEM.",
    )


def _dependence_pvalue(sample: Sample) -> float:
    """Screen the bounds against the first covariates, on few enough rows to cost little."""
    stride = int(np.ceil(len(sample.rows) / _SCREENED_ROWS))
    if stride > 1:
        kept = np.zeros(len(sample.rows))
        kept[::stride] = sample.weights[::stride]
        sample = sample.reweighted(kept)
    exog = sample.exog
    if sample.stages is not None:  # a covariate at the row's own time would depend on that time
        fixed = (sample.stages.exog == exog).all(axis=(0, 2))
        exog = np.vstack([sample.stages.cuts, exog[fixed]])
    people = replace(sample, exog=exog[:_SCREENED_COLUMNS], weights=sample.counts, sampling=None)
    try:
        statistic, df = covariate_test(people)
    except (DataError, EstimationError):  # no covariate, no bound that varies, or too few pairs
        return np.nan
    return float(special.chdtrc(df, statistic))


def dependent_entry_warning(fitted: Fitted, statistic: float, df: int, used: str) -> Caution | None:
    """Speak if the additive model's two equations disagree, by their Wald test."""
    pvalue = ChiSquaredTest("", "", statistic, df).pvalue
    if not pvalue < _ENTRY_LEVEL:
        return None
    return Caution(
        "dependent-entry",
        f"Entry seems to depend on the covariates (p = {pvalue:.2g}), which biases the "
        f"{used} estimator. Use estimator='conditional'.",
    )
