"""The covariance in Web Appendix B of Vakulenko-Lagun, Mandel and Betensky, by prefix sums.

The appendix does not centre the covariates in its term for the weights, so its standard errors
change when a constant is added to one. It is here to reproduce that paper.
"""

import numpy as np

from truncreg.estimators.cox.partial import CoxPoint, CoxProblem
from truncreg.estimators.ipw.weighted import WeightedFit
from truncreg.kernels.times import ranks


def _weight_terms(time: np.ndarray, right: np.ndarray, w: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the sums over j of ``b[:, j] * xi(T_i, R_i, T_j) / n``, given joint ranks."""
    size = right.max() + 2
    entering = np.bincount(time, w, size)
    leaving = np.bincount(right, w, size)
    at_risk = entering.cumsum() - leaving.cumsum() + leaving  # n Q, with closed intervals
    inverse = 1 / np.where(at_risk > 0.5, at_risk, np.inf)

    def onward(values: np.ndarray) -> np.ndarray:
        return values[::-1].cumsum()[::-1]

    terms = np.empty_like(b)
    for k, column in enumerate(b):
        at = np.bincount(time, column, size)
        later = onward(at) * inverse**2
        exits = onward(later * leaving)
        terms[k] = onward(at * inverse + later * (entering - leaving))[right]
        terms[k] -= exits[time] - exits[right + 1]
    return terms


def published_pieces(fit: WeightedFit, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the appendix's information and its (p, n) scores. Its sums treat ties as Breslow."""
    sample = fit.sample
    sets = CoxProblem.of(sample, "breslow", sample.edges[sample.stratum]).sets
    point = CoxPoint(fit.point.problem._replace(sets=sets), fit.params)
    observed, expected = point.score_parts(point.moments)
    uncentred = sample.exog + origin[:, sample.stratum]
    b = (uncentred - observed) * sample.weights - uncentred * point.expected
    scores = observed - expected
    edges = sample.stratum.searchsorted(np.arange(len(sample.edges)))
    for rows in map(slice, edges[:-1], edges[1:]):
        time, right = ranks(np.array([sample.time[rows], sample.right[rows]]), sample.resolution)
        scores[:, rows] += _weight_terms(time, right, sample.weights[rows], b[:, rows])
    return point.information, scores
