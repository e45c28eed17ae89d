"""The log probability of an interval, without cancellation.

P(a < T <= b) is S(a) - S(b) or F(b) - F(a), whichever takes the smaller tails. If the origin is
uniform within a cell of width ``blur``, each tail is replaced by its mean over [t - blur, t]
(Park et al., 2024). Then a and b are multiples of ``blur``.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from truncreg.estimators.parametric.families import Array, Family
from truncreg.estimators.parametric.jets import Jet, log_difference, log_sum

Rule = tuple[Array, Array]  # nodes in (0, 1), and weights that add up to 1
Measure = Callable[[Array, Array, Array, Array], Jet]  # of (a, b, m, s)
_NARROW = 1e-5


def _gauss(count: int) -> Rule:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _tanh_sinh(count: int) -> Rule:
    u = np.linspace(-3, 3, count)
    nodes = special.expit(np.pi * np.sinh(u))
    weights = np.cosh(u) * nodes * (1 - nodes)
    return nodes, weights / weights.sum()


# A tail is not smooth at zero, so the first cell's nodes crowd towards its ends.
_FIRST_CELL = _tanh_sinh(61)
_LATER_CELL = _gauss(16)
_SLIVER = _gauss(3)


@dataclass(frozen=True)
class Intervals:
    """A family's log probabilities, with one method for each shape of interval."""

    family: Family
    blur: float = 0.0

    def by_shape(self, a: Array, b: Array) -> list[tuple[Measure, Array]]:
        """Pair each method with the intervals that it suits. [0, inf) needs none."""
        starts = a > 0
        ends = b < np.inf
        exact = a == b
        narrow = (b - a < _NARROW * a) & (not self.blur)
        return [
            (self._point, exact),
            (self._sliver, narrow & ~exact),
            (self._above, starts & ~ends),
            (self._below, ~starts & ends),
            (self._between, starts & ends & ~narrow),
        ]

    def log_probability(self, a: Array, b: Array, m: Array, s: Array) -> Jet:
        """Return the jets of any intervals. Where a equals b, that is the density's."""
        out = np.zeros((6, len(a)))
        for measure, own in self.by_shape(a, b):
            if own.any():
                out[:, own] = measure(a[own], b[own], m[own], s[own])
        return out

    def _tail(self, tail: Callable[..., Jet], t: Array, m: Array, s: Array) -> Jet:
        if not self.blur:
            return tail(t, m, s)
        out = np.empty((6, len(t)))
        first = t < 1.5 * self.blur
        for (nodes, weights), own in ((_FIRST_CELL, first), (_LATER_CELL, ~first)):
            if own.any():
                times = np.maximum(t[own] - self.blur, 0) + self.blur * nodes[:, None]
                out[:, own] = log_sum(tail(times, m[own], s[own]), weights)
        return out

    def _point(self, a: Array, b: Array, m: Array, s: Array) -> Jet:
        return self.family.log_pdf(a, m, s)

    def _sliver(self, a: Array, b: Array, m: Array, s: Array) -> Jet:
        """Integrate the density, where the two tails would be nearly equal."""
        nodes, weights = _SLIVER
        out = log_sum(self.family.log_pdf(a + (b - a) * nodes[:, None], m, s), weights)
        out[0] += np.log(b - a)
        return out

    def _above(self, a: Array, b: Array, m: Array, s: Array) -> Jet:
        return self._tail(self.family.log_sf, a, m, s)

    def _below(self, a: Array, b: Array, m: Array, s: Array) -> Jet:
        return self._tail(self.family.log_cdf, b, m, s)

    def _between(self, a: Array, b: Array, m: Array, s: Array) -> Jet:
        out = np.empty((6, len(a)))
        family = self.family
        early = family.log_sf(b - self.blur / 2, m, s)[0] > -np.log(2)
        for tail, own, ends in ((family.log_cdf, early, (b, a)), (family.log_sf, ~early, (a, b))):
            if own.any():
                times = np.concatenate([end[own] for end in ends])
                both = self._tail(tail, times, np.tile(m[own], 2), np.tile(s[own], 2))
                half = len(times) // 2
                out[:, own] = log_difference(both[:, :half], both[:, half:])
        return out
