"""Whether origins grow so fast that taking them as uniform within a step moves the answer."""

from dataclasses import replace

import numpy as np

from truncreg.checks.base import Fitted
from truncreg.checks.rounding import off_grid
from truncreg.errors import Caution
from truncreg.estimators.parametric.fit import MaximumLikelihood, ParametricFit

_WELL_SEEN = 0.2  # a step's chance of being seen, below which its total is too uncertain
_FEWEST_STEPS = 3


def growth_warning(fitted: Fitted, method: MaximumLikelihood) -> Caution | None:
    """Speak if the growth that the right bounds show moves a coefficient by a standard error."""
    if not fitted.converged or not fitted.sample.right_truncated:
        return None
    fit = fitted.analysis.fit_as(ParametricFit)
    growth = growth_of_origins(fit)
    if growth == 0:
        return None
    # One Newton step from this fit is close to the fit with that growth.
    score = replace(method, growth=growth).likelihood(fit.sample).at(fit.params).score
    shift = np.linalg.lstsq(fit.information(), score)[0]
    layout = method.layout
    average = layout.columns(np.average(fit.sample.exog, 1, fit.sample.weights)[:, None])[:, 0]
    average[layout.split :] = 0.0
    measures = np.vstack([np.eye(len(shift)), average])
    variances = ((measures @ fitted.analysis.analytic_covariance()) * measures).sum(axis=1)
    errors = np.max(np.abs(measures @ shift) / np.sqrt(variances))
    if not errors > 1:
        return None
    width = fit.search.likelihood.spans.origin_width[0]
    trend, place, effect = ("grow", "late", "long") if growth > 0 else ("fall", "early", "short")
    return Caution(
        "growth",
        f"By their right bounds, the origins {trend} in number at a rate of about "
        f"{abs(growth):.2g} per unit of time, so they lie {place} in their steps of {width:g}. "
        f"Taking them as uniform makes the delays too {effect} by about "
        f"{abs(growth) * width**2 / 12:.2g}, and moves the fit by {errors:.1f} standard errors. "
        f"Pass growth={growth:.2g}, or a rate that you know better. If the bounds do not come from "
        "one cut-off, and origins are uniform, pass growth=0.",
    )


def growth_of_origins(fit: ParametricFit) -> float:
    """Return the origins' mean rate of growth, or 0 unless they lie in equal, adjoining steps.

    With one cut-off, a row's right bound tells the step of its origin.
    """
    likelihood = fit.search.likelihood
    spans = likelihood.spans
    width = spans.origin_width[0]
    bounded = spans.right < np.inf
    if width == 0 or (spans.origin_width != width).any() or not bounded.any():
        return 0.0
    before_latest = spans.right[bounded] - spans.right.min()
    if off_grid(before_latest, width).any():
        return 0.0
    steps, step_of_row = np.unique(np.rint(before_latest / width), return_inverse=True)
    if len(steps) < _FEWEST_STEPS or np.median(np.diff(steps)) > 1:
        return 0.0
    weights = fit.sample.weights[bounded]
    with np.errstate(over="ignore"):
        totals = np.bincount(step_of_row, weights * np.exp(fit.log_inverse_seen()[bounded]))
    well_seen = np.flatnonzero(np.bincount(step_of_row, weights) >= _WELL_SEEN * totals)
    if len(well_seen) < 2:
        return 0.0
    totals = totals[well_seen[0] : well_seen[-1] + 1]
    rise = (totals[0] - totals[-1]) / totals.sum()
    return float(-np.sign(rise) * np.log1p(-abs(rise)) / width)
