"""How much of a parametric distribution the data could see, and whether that pins it down."""

from dataclasses import replace

import numpy as np

from truncreg.errors import EstimationError
from truncreg.estimators.parametric.delta import delta_method, predictor_variances
from truncreg.estimators.parametric.fit import MaximumLikelihood, ParametricFit
from truncreg.estimators.parametric.intervals import Intervals
from truncreg.estimators.parametric.likelihood import Likelihood
from truncreg.estimators.parametric.profile import ProfiledSearch
from truncreg.estimators.parametric.spans import Spans
from truncreg.estimators.sample import Sample
from truncreg.fitting.analysis import Analysis
from truncreg.inference.profile import Profile, design_factor
from truncreg.inference.wald import NORMAL, critical_value

_MOST_VALUES = 200_000
# The relative error of a window's log probability. Fits near an edge of the family have over 0.2.
_WELL_SEEN = 0.1
_GLANCE = 10_000
_OUTLIERS = 4  # so few rows with extreme covariates do not speak for the fit


def _typical_rows(weights: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Return all rows with their shares, or at most so many at even steps of weight."""
    if len(weights) <= most:
        return np.arange(len(weights)), weights / weights.sum()
    totals = weights.cumsum()
    return totals.searchsorted((np.arange(most) + 0.5) / most * totals[-1]), np.full(most, 1 / most)


def shares_outside(fit: ParametricFit, estimator: MaximumLikelihood) -> np.ndarray:
    """Return the fitted mass before, between and after all windows, averaged over the rows."""
    spans = estimator.spans(fit.sample)
    left = np.sort(np.maximum(spans.left - spans.origin_width, 0))
    right = np.sort(spans.right)
    gaps = np.flatnonzero(left[1:] > right[:-1])
    starts = np.r_[0, right[gaps], right[-1]]
    stops = np.r_[left[0], left[gaps + 1], np.inf]
    part = np.r_[0, np.ones(len(gaps), int), 2]  # before, between or after
    real = starts < stops
    rows, shares = _typical_rows(fit.sample.weights, _MOST_VALUES // len(starts) + 1)
    m, s = (np.tile(values, real.sum()) for values in fit.predictors(rows))
    a = starts[real].repeat(len(rows))
    b = stops[real].repeat(len(rows))
    with np.errstate(all="ignore"):
        mass = np.exp(Intervals(estimator.family).log_probability(a, b, m, s).value)
    return np.bincount(part[real], mass.reshape(-1, len(rows)) @ shares, 3).astype(float)


def _doubt(likelihood: Likelihood, params: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the relative error of each window's log probability."""
    variances = predictor_variances(likelihood.layout, likelihood.sample.exog, covariance)
    window = likelihood.log_selection(params)
    slopes = np.array([window.d_m, window.d_s])
    return delta_method(slopes, variances) / np.maximum(-window.value, 1)


def _telling_rows(sample: Sample) -> Sample:
    """Keep rows at even steps of time, and those at the extremes of any column."""
    chosen = np.zeros(len(sample.time), bool)
    chosen[:: len(chosen) // _GLANCE] = True
    chosen[sample.event.argmax()] = True
    for column in (*sample.exog, sample.offset, sample.left, sample.right):
        chosen[[column.argmin(), column.argmax()]] = True
    return sample.reweighted(sample.weights * chosen)


def doubtful_row(analysis: Analysis) -> int | None:
    """Return a row whose window's mass is much in doubt, or None if all are well known."""
    fit = analysis.fit_as(ParametricFit)
    sample = fit.sample
    if not (sample.left_truncated or sample.right_truncated):
        return None
    covariance = analysis.analytic_covariance()
    if len(sample.time) > 10 * _GLANCE:  # this saves a fifth of a million-row fit
        assert isinstance(analysis.estimator, MaximumLikelihood)
        some = analysis.estimator.likelihood(_telling_rows(sample))
        if _doubt(some, fit.params, covariance).max() < _WELL_SEEN / 4:
            return None
    doubt = _doubt(fit.search.likelihood, fit.params, covariance)
    if doubt.max() < _WELL_SEEN:
        return None
    order = np.argsort(-doubt)
    rank = int(sample.counts[order].cumsum().searchsorted(_OUTLIERS + 1))
    return int(order[min(rank, len(order) - 1)])


def distant_rival(analysis: Analysis, chosen: int) -> ParametricFit | None:
    """Return a fit at the edge of the family that a 5% likelihood-ratio test cannot reject.

    It is sought along the profiles of one row's m and s.
    """
    fit = analysis.fit_as(ParametricFit)
    sample = fit.sample
    likelihood = fit.search.likelihood
    covariance = analysis.analytic_covariance()
    row = likelihood.layout.columns(sample.exog[:, [chosen]])[:, 0]
    in_m = np.arange(len(row)) < likelihood.layout.split
    estimate = ProfiledSearch(fit.search, fit.params)
    for combination in filter(np.any, (row * in_m, row * ~in_m)):
        gradient = fit.search.natural_gradient(combination, fit.params)
        z = critical_value(0.05, NORMAL) * design_factor(fit.information(), covariance, gradient)
        for side in (-1, 1):
            if _has_no_limit(profile := Profile(estimate, combination, side, z)):
                return replace(fit, params=fit.search.natural(profile.farthest()))
    return None


def _has_no_limit(profile: Profile) -> bool:
    try:
        with np.errstate(all="ignore"):
            return profile.bracket()[1] == np.inf
    except EstimationError:  # it stayed flat for as far as it could be computed
        return True


def escaping_side(fit: ParametricFit, estimator: MaximumLikelihood) -> str | None:
    """Name the bound, "left" or "right", beyond which some row has nearly all its mass."""
    spans = Spans.of(fit.sample, estimator.step)
    family = estimator.family
    rows, _ = _typical_rows(fit.sample.weights, _MOST_VALUES)
    m, s = fit.predictors(rows)
    first = spans.left[spans.left > 0].min(initial=np.inf)
    last = spans.right.max()
    if last == np.inf:
        last = spans.right[spans.right < np.inf].max(initial=0.0)
    beyond = {"left": 0.0, "right": 0.0}
    with np.errstate(all="ignore"):
        if first < np.inf:
            beyond["left"] = np.exp(family.log_cdf(np.full(len(m), first), m, s).value).max()
        if last > 0:
            beyond["right"] = np.exp(family.log_sf(np.full(len(m), last), m, s).value).max()
    side = max(beyond, key=beyond.__getitem__)
    if beyond[side] > 0.99:
        return side
    return None


def narrower_than_rounding(fit: ParametricFit, estimator: MaximumLikelihood) -> bool:
    """Say whether many rows have quartiles within a quarter of a step, or half a step of 0."""
    if not estimator.step:
        return False
    rows, shares = _typical_rows(fit.sample.weights, 100)
    hazards = -np.log([[0.75], [0.25]])
    with np.errstate(all="ignore"):
        low, high = estimator.family.time_at(hazards, *fit.predictors(rows))
        return bool(shares @ (np.minimum(4 * (high - low), 2 * high) < estimator.step) > 0.1)
