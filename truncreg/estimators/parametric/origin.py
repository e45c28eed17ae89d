"""Integrals over an origin that is known only to lie in a window.

Time is counted from the window's start, and the origin u has a density in proportion to
exp(growth u) on [0, width]. An event at t then has a delay between max(t - width, 0) and t.
docs/methods/parametric.md has the derivation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from truncreg.estimators.parametric.families import Array, Family
from truncreg.estimators.parametric.jets import Jet, log_sum

Integrand = Callable[[Array, Array], Jet]  # a log, of (nodes, rows) delays and a mask of those rows


class Quadrature(NamedTuple):
    """Nodes in (0, 1), and weights that add up to 1."""

    nodes: Array
    weights: Array

    @classmethod
    def gauss_legendre(cls, count: int) -> "Quadrature":
        """Return a rule for a smooth function."""
        nodes, weights = np.polynomial.legendre.leggauss(count)
        return cls((nodes + 1) / 2, weights / 2)


_FAR_FROM_ZERO = Quadrature.gauss_legendre(16)
_NEAR_ZERO = Quadrature.gauss_legendre(28)
_PANEL = Quadrature.gauss_legendre(8)
# One rule serves up to so many quartile ranges of the delay, and so many e-folds of growth.
_MOST_SPREADS = 3.0
_MOST_FOLDS = 10.0
# Past that, panels end at these shares of F at the longest delay, these gains in cumulative hazard
# from the shortest, and these e-folds from the likeliest origin.
_SHARES = np.array([1e-9, 1e-5, 3e-3, 0.1, 0.5])[:, None]
_HAZARDS = np.array([2.0, 5.0, 11.0, 22.0])[:, None]
_FOLDS = np.array([4.0, 12.0, 26.0])[:, None]
_QUARTILES = -np.log([[0.75], [0.25]])
_SHORTEST = 1e-300


class Origin(NamedTuple):
    """The windows of some rows' origins. Every width is positive."""

    width: Array
    growth: float

    def take(self, rows: Array) -> "Origin":
        """Return some rows."""
        return Origin(self.width[rows], self.growth)

    def log_density(self, u: Array) -> Array:
        """Return the log density at some points within the windows."""
        return self.growth * u - _log_area(self.growth, self.width)

    def log_after(self, t: Array) -> Array:
        """Return log P(u > t), for t within the windows."""
        return self.log_density(t) + _log_area(self.growth, self.width - t)

    def median(self) -> Array:
        """Return the median origin."""
        if self.growth == 0:
            return self.width / 2
        rate = abs(self.growth)
        from_likeliest = -np.log1p(np.expm1(-rate * self.width) / 2) / rate
        if self.growth > 0:
            return self.width - from_likeliest
        return from_likeliest

    def shortest_delay(self, t: Array) -> Array:
        """Return the least delay that an event at t can have."""
        return np.maximum(t - self.width, 0.0)


def _log_area(growth: float, length: Array) -> Array:
    """Return the log of the integral of exp(growth u) over [0, length]."""
    folds = growth * length
    return np.log(length * special.exprel(-np.abs(folds))) + np.maximum(folds, 0)


def log_integral(
    integrand: Integrand, family: Family, origin: Origin, t: Array, m: Array, s: Array
) -> Jet:
    """Integrate a probability of the delay t - u against the origin's density, over u < t."""
    shortest = origin.shortest_delay(t)
    length = np.minimum(t, origin.width)
    low, high = family.time_at(_QUARTILES, m, s)
    is_smooth = (length <= _MOST_SPREADS * (high - low)) & (high < np.inf)
    is_smooth &= abs(origin.growth) * length <= _MOST_FOLDS
    is_far = shortest >= length / 4
    out = Jet.zeros(len(t))

    def integrate(rows: Array, delays: Array, weights: Array) -> None:
        terms = integrand(delays, rows)
        log_weights = np.log(weights) + origin.take(rows).log_density(t[rows] - delays)
        weighted = terms._replace(value=terms.value + log_weights)
        out.put(rows, log_sum(weighted, np.ones(len(delays))))

    if (rows := is_smooth & is_far).any():
        delays = shortest[rows] + length[rows] * _FAR_FROM_ZERO.nodes[:, None]
        integrate(rows, delays, length[rows] * _FAR_FROM_ZERO.weights[:, None])
    if (rows := is_smooth & ~is_far).any():
        integrate(rows, *_in_cube_roots(_NEAR_ZERO, np.array([shortest[rows], t[rows]])))
    if (rows := ~is_smooth).any():
        cuts = _panel_ends(family, origin.growth, shortest[rows], t[rows], m[rows], s[rows])
        integrate(rows, *_in_cube_roots(_PANEL, cuts))
    return out


def _in_cube_roots(rule: Quadrature, cuts: Array) -> tuple[Array, Array]:
    """Return nodes and weights between rising cuts. A tail is smoother at zero in the cube root."""
    roots = np.cbrt(cuts)
    lengths = np.diff(roots, axis=0)
    nodes = roots[:-1] + lengths * rule.nodes[:, None, None]
    squares = nodes * nodes
    weights = 3 * squares * lengths * rule.weights[:, None, None]
    delays = np.maximum(squares * nodes, _SHORTEST)
    # An empty panel has no weight, but its nodes must still have finite derivatives.
    delays = np.where(weights > 0, delays, (cuts[0] + cuts[-1]) / 2)
    return delays.reshape(-1, cuts.shape[1]), weights.reshape(-1, cuts.shape[1])


def _panel_ends(
    family: Family, growth: float, shortest: Array, longest: Array, m: Array, s: Array
) -> Array:
    """Cut each range of delays wherever the delay's tails or the origin's density change fast."""
    share = np.exp(family.log_cdf(longest, m, s).value)
    hazard = np.where(shortest > 0, -family.log_sf(np.maximum(shortest, _SHORTEST), m, s).value, 0)
    hazards = np.vstack([-np.log1p(-share * _SHARES), hazard + _HAZARDS])
    cuts = [shortest, longest, (shortest + longest) / 2, family.time_at(hazards, m, s)]
    if growth > 0:
        cuts.append(shortest + _FOLDS / growth)
    elif growth < 0:
        cuts.append(longest + _FOLDS / growth)
    return np.sort(np.fmax(np.fmin(np.vstack(cuts), longest), shortest), axis=0)
