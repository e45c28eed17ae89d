"""Whether the transformation model fits, and whether its censoring is as it assumes."""

import numpy as np

from truncreg.checks.base import Fitted
from truncreg.errors import Caution
from truncreg.estimators.grid import grid_step
from truncreg.estimators.transformation.censoring_checks import check_censoring
from truncreg.estimators.transformation.latent_entry import TransformationFit
from truncreg.inference.bootstrap import one_per_cluster
from truncreg.inference.parallel import one_thread
from truncreg.inference.sandwich import weight_summary
from truncreg.report.cells import p_aside

_CENSORING_LEVEL = 0.01
_COARSE_ENTRY = 0.3  # of the bounds' standard deviation
_NEAR_MINUS_ONE = -0.95


def _in_segment(fit: TransformationFit, segment: int) -> str:
    if len(fit.a) == 1:
        return ""
    return f" in segment {segment + 1}"


def no_root_warning(fitted: Fitted, segment: int) -> Caution | None:
    """Speak if no a makes a segment's latent entry independent of the time."""
    fit = fitted.analysis.fit_as(TransformationFit)
    if fit.status[segment] != "no root":
        return None
    return Caution(
        "no-root-for-a",
        f"The equation for a has no root{_in_segment(fit, segment)}, so a = {fit.a[segment]:.3g} "
        "only comes nearest.",
    )


def extreme_a_warning(fitted: Fitted, segment: int) -> Caution | None:
    """Speak if a segment's estimate of a lies at an end of its range."""
    fit = fitted.analysis.fit_as(TransformationFit)
    a = fit.a[segment]
    status = fit.status[segment]
    if status == "edge":
        place = "at the edge of the search"
    elif status != "fixed" and a < _NEAR_MINUS_ONE:
        place = "near -1"
    else:
        return None
    return Caution(
        "extreme-a", f"a = {a:.3g} is {place}{_in_segment(fit, segment)}: the model may not fit."
    )


def censoring_weights_warning(fitted: Fitted) -> Caution | None:
    """Speak if a few inverse probabilities of escaping censoring dominate."""
    cox = fitted.analysis.fit_as(TransformationFit).cox
    _, complaint = weight_summary(cox.sample.weights, cox.inverse_probability)
    if not complaint:
        return None
    return Caution(
        "censoring-weights",
        f"{complaint} The censoring is too heavy for its weights to be trusted.",
    )


def coarse_bounds_warning(fitted: Fitted) -> Caution | None:
    """Speak of many tied bounds, which lead the ranks and tertiles of the latent entry astray."""
    fit = fitted.analysis.fit_as(TransformationFit)
    sample = fit.sample
    bounded = sample.left > -np.inf
    left = sample.left[bounded]
    weights = sample.weights[bounded]
    if grid_step(sample) <= _COARSE_ENTRY * np.sqrt(np.cov(left, aweights=weights, ddof=0)):
        return None
    return Caution(
        "coarse-bounds",
        f"The times lie on a grid that is coarse for the spread of the bounds, so a = "
        f"{fit.a[0]:.3g} and the coefficients may be biased. Use estimator='cox1'.",
    )


def dependent_censoring_warning(fitted: Fitted) -> Caution | None:
    """Speak if the censoring is such that the events alone cannot stand for all rows."""
    sample = fitted.sample
    if sample.event.all():
        return None
    with np.errstate(all="ignore"), one_thread():
        found = check_censoring(sample, one_per_cluster(sample, fitted.analysis.units.clusters))
    seen = []
    if found.survivors:
        seen.append(f"follow-up ends with about {found.survivors:.0%} still free of the event")
    if found.entry_pvalue < _CENSORING_LEVEL:
        seen.append(f"censoring depends on entry {p_aside(found.entry_pvalue)}")
    if found.covariate_pvalue < _CENSORING_LEVEL:
        seen.append(f"censoring depends on the covariates {p_aside(found.covariate_pvalue)}")
    if not seen:
        return None
    return Caution(
        "dependent-censoring",
        f"The model's censoring assumptions fail: {'; '.join(seen)}. It fits the events alone, so "
        "a, the coefficients and the curves may be badly biased. Use CoxPH.",
    )
