"""Normal-theory intervals and statistics."""

import numpy as np
from scipy import special

from truncreg.errors import between


def critical_value(alpha: float) -> float:
    """Return the normal quantile of a two-sided interval."""
    return float(-special.ndtri(between("alpha", alpha, 0, 1) / 2))


def propagate(left: np.ndarray, covariance: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return ``left @ covariance @ right.T``, which is NaN only where it draws on a NaN."""
    unknown = np.isnan(covariance)
    product = left @ np.where(unknown, 0.0, covariance) @ right.T
    return np.where((left != 0) @ unknown @ (right != 0).T, np.nan, product)


def quadratic_form(effect: np.ndarray, covariance: np.ndarray) -> tuple[float, int]:
    """Return a Wald statistic and its degrees of freedom, whatever the effects' units."""
    if not np.isfinite(covariance).all():
        return np.nan, len(effect)
    size = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(covariance / size / size[:, None])
    kept = values > 1e-11
    return float((((effect / size) @ vectors[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum())
