"""A tail probability, when time is counted from the start of a cell that holds the origin.

The origin is uniform in a cell of some width, so S(t) and F(t) are replaced by their means over
[t - width, t] (Park et al., 2024). The means are taken by quadrature.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from truncreg.estimators.parametric.jets import Jet, log_sum

LogTail = Callable[[np.ndarray, np.ndarray, np.ndarray], Jet]  # log S or log F, of (t, m, s)


class Quadrature(NamedTuple):
    """Nodes in (0, 1), and weights that add up to 1."""

    nodes: np.ndarray
    weights: np.ndarray

    @classmethod
    def gauss_legendre(cls, count: int) -> "Quadrature":
        """Return a rule for a smooth function."""
        nodes, weights = np.polynomial.legendre.leggauss(count)
        return cls((nodes + 1) / 2, weights / 2)

    @classmethod
    def tanh_sinh(cls, count: int) -> "Quadrature":
        """Return a rule whose nodes crowd towards the ends."""
        grid = np.linspace(-3, 3, count)
        nodes = special.expit(np.pi * np.sinh(grid))
        weights = np.cosh(grid) * nodes * (1 - nodes)
        return cls(nodes, weights / weights.sum())


_FIRST_CELL = Quadrature.tanh_sinh(61)  # a tail is not smooth at zero
_LATER_CELL = Quadrature.gauss_legendre(16)


def mean_over_origin(
    log_tail: LogTail, t: np.ndarray, width: float, m: np.ndarray, s: np.ndarray
) -> Jet:
    """Return the log of a tail's mean over [t - width, t]. Each t is width, 2 width, or so on."""
    out = Jet.zeros(len(t))
    in_first_cell = t < 1.5 * width
    for rule, rows in ((_FIRST_CELL, in_first_cell), (_LATER_CELL, ~in_first_cell)):
        if rows.any():
            times = np.maximum(t[rows] - width, 0) + width * rule.nodes[:, None]
            out.put(rows, log_sum(log_tail(times, m[rows], s[rows]), rule.weights))
    return out
