"""The covariance in Web Appendix B of Vakulenko-Lagun, Mandel and Betensky, by prefix sums.

The appendix does not centre the covariates in its term for the weights, so its standard errors
change when a constant is added to one. It is here to reproduce that paper.
"""

import numpy as np

from truncreg.estimators.cox.partial import CoxPoint, CoxProblem
from truncreg.estimators.ipw.weighted import WeightedFit
from truncreg.kernels.times import ranks


def _sum_onward(values: np.ndarray) -> np.ndarray:
    return values[::-1].cumsum()[::-1]


def _weight_terms(
    time: np.ndarray, right: np.ndarray, weights: np.ndarray, effects: np.ndarray
) -> np.ndarray:
    """Return the appendix's a: the sums over k of ``effects[:, k] * xi(T_i, R_i, T_k) / n``.

    ``time`` and ``right`` are ranks on one scale.
    """
    n_ranks = right.max() + 2
    entering = np.bincount(time, weights, n_ranks)
    leaving = np.bincount(right, weights, n_ranks)
    at_risk = entering.cumsum() - leaving.cumsum() + leaving  # n Q, with closed intervals
    per_at_risk = 1 / np.where(at_risk > 0.5, at_risk, np.inf)

    terms = np.empty_like(effects)
    for column, effect in enumerate(effects):
        at_time = np.bincount(time, effect, n_ranks)
        later = _sum_onward(at_time) * per_at_risk**2
        # The first three terms of xi lie past R_i. The last is over the bounds in [T_i, R_i].
        past_bound = _sum_onward(at_time * per_at_risk + later * (entering - leaving))
        exits = _sum_onward(later * leaving)
        terms[column] = past_bound[right] - (exits[time] - exits[right + 1])
    return terms


def published_pieces(fit: WeightedFit, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the appendix's information and its (p, n) scores. Its sums treat ties as Breslow."""
    sample = fit.sample
    sets = CoxProblem.of(sample, "breslow", sample.edges[sample.stratum]).sets
    point = CoxPoint(fit.point.problem._replace(sets=sets), fit.params)
    observed, expected = point.score_parts(point.moments)
    uncentred = sample.exog + origin[:, sample.stratum]
    # What multiplies xi(., ., T_k) in a: row k as the event, less row k at risk.
    effects = (uncentred - observed) * sample.weights - uncentred * point.expected
    scores = observed - expected
    edges = sample.stratum.searchsorted(np.arange(len(sample.edges)))
    for rows in map(slice, edges[:-1], edges[1:]):
        time, right = ranks(np.array([sample.time[rows], sample.right[rows]]), sample.resolution)
        scores[:, rows] += _weight_terms(time, right, sample.weights[rows], effects[:, rows])
    return point.information, scores
