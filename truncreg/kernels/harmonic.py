"""Sums over a risk set of Y from which m leave one at a time: Y, Y - 1, ..., Y - m + 1."""

import numpy as np
from scipy import special


def harmonic_sum(at_risk: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    """Return 1/Y + 1/(Y - 1) + ..., the hazard that splits ties (Fleming and Harrington)."""
    total = leaving / at_risk
    tied = (leaving > 1) & (at_risk < np.inf)
    size = at_risk[tied] + 1
    total[tied] = special.digamma(size) - special.digamma(size - leaving[tied])
    return total


def harmonic_squares(at_risk: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    """Return 1/Y**2 + 1/(Y - 1)**2 + ..., which is minus that sum's derivative in Y."""
    total = leaving / at_risk**2
    tied = (leaving > 1) & (at_risk < np.inf)
    size = at_risk[tied] + 1
    total[tied] = special.polygamma(1, size - leaving[tied]) - special.polygamma(1, size)
    return total
