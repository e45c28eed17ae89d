"""What curves and checks need from a Cox fit, under any of the three ways of sampling.

A partial likelihood, a weighted equation and the conditional likelihood share the kernel's
form. They differ in who else is at risk (``unseen``), and in how the baseline answers a nudge
(``respond``, which is the identity unless the likelihood conditions on windows).
"""

from typing import Any, NamedTuple

import numpy as np

from truncreg.kernels.cox import Moments, gram, score_terms


class BaselineSum(NamedTuple):
    """A weighted sum of the baseline's jumps, as a statistic at fixed coefficients."""

    variance: float  # under the model
    slope: np.ndarray  # minus its derivative in the coefficients
    response: np.ndarray  # per slot, from which the rows' influence follows


def baseline_sum(fit: Any, factors: np.ndarray) -> BaselineSum:
    """Differentiate ``factors @ fit.hazard()``."""
    point, jumps = fit.point, fit.point.jumps
    whitened = factors * fit.event_weight * jumps.root
    response = point.respond(whitened)
    slope = point.moments.whitened @ whitened - point.share_slope(whitened * jumps.root)
    return BaselineSum(float(whitened @ response), slope, response * jumps.root)


def baseline_influence(fit: Any, response: np.ndarray) -> np.ndarray:
    """Return the derivative of a :class:`BaselineSum` in each row's weight."""
    point, sets, jumps = fit.point, fit.point.sets, fit.point.jumps
    faced = sets.exposure(response, jumps.lean * response[sets.tied_slots])
    if point.unseen is not None:
        faced += point.unseen.share * point.unseen.ranges.window_sum(response)
    own = (response / jumps.root * (jumps.total / jumps.root) / point.mass)[sets.slot] * sets.event
    return fit.hazard_scores(own, point.relative * faced)


def martingale_residuals(fit: Any) -> np.ndarray:
    """Return each row's event less its expected number, with the unseen that it stands for."""
    sweep = fit.sweep()
    return (sweep.observed - sweep.expected) / fit.sample.weights


class Tilt(NamedTuple):
    """The score for adding covariates times g(t) to a fit, with minus its derivatives."""

    score: np.ndarray
    cross: np.ndarray  # in the fitted coefficients
    own: np.ndarray  # in the new ones, valid for a likelihood
    scores: np.ndarray | None  # (p, n) derivatives in the row weights


def tilt(fit: Any, g: np.ndarray, with_scores: bool) -> Tilt:
    """Let the coefficients vary with a value per slot, keeping the baseline at its best."""
    point, sweep = fit.point, fit.sweep()
    sets, jumps, exog, tied = sweep.sets, sweep.jumps, sweep.exog, sweep.sets.tied_slots

    def expected(factor: np.ndarray) -> np.ndarray:
        return sweep.load * sweep.exposure(factor)

    once = expected(g)
    score = exog @ (sweep.observed * g[sets.slot] - once)
    cross, own = gram(exog, once), gram(exog, expected(g * g))
    along, own_sums = sweep.moments.whitened * g, sweep.moments.tied * g[tied]
    system = point.system
    if system is not None:  # the terms for conditioning on the windows
        plain, tilted = (system.ranges.window_sum(jumps.total * factor) for factor in (1, g))
        cross -= gram(exog, system.curvature * plain * tilted)
        own -= gram(exog, system.curvature * tilted**2)
        along -= system.ranges.risk_sums(system.curvature * tilted, exog) * jumps.root
    response = np.reshape([point.respond(column) for column in along], along.shape)
    spread = own_sums * jumps.spread
    cross -= along @ point.moments.whitened.T + spread @ (point.moments.tied * jumps.spread).T
    cross += point.score_slope(g)
    own -= along @ response.T + spread @ spread.T
    if not with_scores:
        return Tilt(score, cross, own, None)
    moments = Moments(response, own_sums)
    terms = score_terms(sets, exog, sweep.relative, jumps, moments, sweep.mass, sweep.unseen, g)
    return Tilt(score, cross, own, fit.total_scores(*terms))
