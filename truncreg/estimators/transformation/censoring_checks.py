"""Signs that censoring weights cannot make the events stand for everyone.

A fit to the events alone needs every event time to have a chance of being observed, and
censoring that is unrelated to entry and to the covariates.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from truncreg.errors import DataError, EstimationError
from truncreg.estimators.cox.fit import PartialLikelihood
from truncreg.estimators.kendall.tau import quasi_independence_test
from truncreg.estimators.newton import Control
from truncreg.estimators.sample import Sample
from truncreg.kernels.ranges import Ranges
from truncreg.kernels.times import ranks

_FEWEST_CENSORED = 10
_SURELY_LEFT = 0.04
_LEFT_AT_A_CLOSE = 0.02


class CensoringChecks(NamedTuple):
    """What the checks found. A p-value is NaN where there was nothing to test."""

    survivors: float  # the share alive when follow-up ends, or 0 if it may well be negligible
    entry_pvalue: float
    covariate_pvalue: float


def check_censoring(sample: Sample, tested: Sample) -> CensoringChecks:
    """Run the checks. ``tested`` holds independent rows of the sample."""
    entry = covariates = np.nan
    if tested.weights @ ~tested.event >= _FEWEST_CENSORED:
        flipped = _censoring_as_event(tested)
        entry = _entry_pvalue(flipped)
        covariates = _covariate_pvalue(flipped)
    return CensoringChecks(_survivors(sample), entry, covariates)


def _survivors(sample: Sample) -> float:
    """Return the height at which the strata's survival curves end, if it is clearly above 0."""
    strata = len(sample.edges) - 1
    outliving = ~sample.event & (sample.stop == sample.edges[sample.stratum + 1])
    if not outliving.any():
        return 0.0
    at_risk = Ranges(sample.start, sample.stop, len(sample.mass)).risk_sum(sample.weights)
    with np.errstate(all="ignore"):
        steps = -np.log1p(-np.minimum(sample.mass / at_risk, 1.0))
        greenwood = sample.mass / (at_risk * (at_risk - sample.mass))
        hazard = np.bincount(sample.time_stratum, steps, strata)
        se = np.sqrt(np.bincount(sample.time_stratum, greenwood, strata))
        lower = np.nan_to_num(np.exp(-hazard * np.exp(1.96 * se / hazard)))
    shares = np.bincount(sample.stratum, sample.weights) / sample.weights.sum()
    height = float(shares @ np.exp(-hazard))
    # A closing date leaves a crowd who outlive the last event.
    crowd = sample.weights @ outliving >= _FEWEST_CENSORED * strata
    if shares @ lower > _SURELY_LEFT or (crowd and height > _LEFT_AT_A_CLOSE):
        return height
    return 0.0


def _censoring_as_event(sample: Sample) -> Sample:
    """Turn the event flag over. At a tied time the events come first, and so have left."""
    time, left = 2.0 * ranks(np.array([sample.time, sample.left]), sample.resolution)
    if not sample.closed[0]:
        left += 0.5
    time -= sample.event
    at_risk = left <= time
    size = int(at_risk.sum())
    return Sample.sort(
        time=time[at_risk],
        left=left[at_risk],
        right=np.full(size, np.inf),
        event=~sample.event[at_risk],
        exog=sample.exog[:, at_risk],
        weights=sample.weights[at_risk],
        stratum=sample.stratum[at_risk],
        offset=np.zeros(size),
    )


def _entry_pvalue(flipped: Sample) -> float:
    try:
        found = quasi_independence_test(flipped)
    except (DataError, EstimationError):  # no pair is comparable, as at one closing date
        return np.nan
    return float(special.chdtrc(found.df, found.statistic))


def _covariate_pvalue(flipped: Sample) -> float:
    if not len(flipped.exog) or not flipped.event.any():
        return np.nan
    try:
        # Breslow's rule, since censoring times are often tied exactly, and not by rounding.
        history = PartialLikelihood("breslow").fit(flipped, Control(20, 0.01)).trace.loglik
    except EstimationError:
        return np.nan
    likelihood_ratio = max(2 * (history[-1] - history[0]), 0.0)
    return float(special.chdtrc(len(flipped.exog), likelihood_ratio))
