"""The delta method, for any function of a row's two predictors m and s."""

import numpy as np

from truncreg.estimators.parametric.likelihood import Layout


def predictor_variances(layout: Layout, exog: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return each row's variance of m, covariance of m and s, and variance of s."""
    columns = layout.columns(exog)
    main = slice(layout.split)
    second = slice(layout.split, None)
    pairs = (main, main), (main, second), (second, second)
    return np.array([(columns[i] * (covariance[i, j] @ columns[j])).sum(axis=0) for i, j in pairs])


def delta_method(slopes: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return standard errors from slopes in (m, s), and each row's (mm, ms, ss) variances."""
    d_m, d_s = slopes
    variance_m, covariance, variance_s = variances
    total = d_m**2 * variance_m + 2 * d_m * d_s * covariance + d_s**2 * variance_s
    return np.sqrt(np.maximum(total, 0))
