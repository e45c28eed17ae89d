"""The log probability of an interval, without cancellation.

P(a < T <= b) is S(a) - S(b) or F(b) - F(a), whichever takes the smaller tails. A row's span and
its window are both such intervals.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from truncreg.estimators.parametric.families import Array, Family
from truncreg.estimators.parametric.jets import Jet, log_difference, log_sum
from truncreg.estimators.parametric.origin import LogTail, Quadrature, mean_over_origin

LogProbability = Callable[[Array, Array, Array, Array], Jet]  # of (a, b, m, s)
_NARROW = 1e-5  # an interval's length over its start
_NARROW_RULE = Quadrature.gauss_legendre(3)


@dataclass(frozen=True)
class Intervals:
    """A family's log probabilities, with one method for each shape of interval."""

    family: Family
    origin_width: float = 0.0  # 0 for an exact origin; otherwise a and b are multiples of it

    def by_shape(self, a: Array, b: Array) -> list[tuple[LogProbability, Array]]:
        """Pair each method with a mask of the intervals that it suits. [0, inf) needs none."""
        has_start = a > 0
        has_end = b < np.inf
        exact = a == b
        narrow = (b - a < _NARROW * a) & (self.origin_width == 0)
        return [
            (self._exact, exact),
            (self._narrow, narrow & ~exact),
            (self._above, has_start & ~has_end),
            (self._below, ~has_start & has_end),
            (self._between, has_start & has_end & ~narrow),
        ]

    def log_probability(self, a: Array, b: Array, m: Array, s: Array) -> Jet:
        """Return the log probability of any intervals, or the log density where a equals b."""
        out = Jet.zeros(len(a))
        for method, rows in self.by_shape(a, b):
            if rows.any():
                out.put(rows, method(a[rows], b[rows], m[rows], s[rows]))
        return out

    def _exact(self, a: Array, b: Array, m: Array, s: Array) -> Jet:
        """Return log f(a)."""
        return self.family.log_pdf(a, m, s)

    def _narrow(self, a: Array, b: Array, m: Array, s: Array) -> Jet:
        """Integrate the density, where the two tails would be nearly equal."""
        times = a + (b - a) * _NARROW_RULE.nodes[:, None]
        log_mean = log_sum(self.family.log_pdf(times, m, s), _NARROW_RULE.weights)
        return log_mean._replace(value=log_mean.value + np.log(b - a))

    def _above(self, a: Array, b: Array, m: Array, s: Array) -> Jet:
        """Return log S(a)."""
        return self._tail(self.family.log_sf, a, m, s)

    def _below(self, a: Array, b: Array, m: Array, s: Array) -> Jet:
        """Return log F(b)."""
        return self._tail(self.family.log_cdf, b, m, s)

    def _between(self, a: Array, b: Array, m: Array, s: Array) -> Jet:
        """Return log{F(b) - F(a)} if b is before the median, and log{S(a) - S(b)} if not."""
        family = self.family
        early = family.log_sf(b - self.origin_width / 2, m, s).value > -np.log(2)
        late = ~early
        out = Jet.zeros(len(a))
        if early.any():
            out.put(early, self._difference(family.log_cdf, b[early], a[early], m[early], s[early]))
        if late.any():
            out.put(late, self._difference(family.log_sf, a[late], b[late], m[late], s[late]))
        return out

    def _difference(self, log_tail: LogTail, t: Array, less: Array, m: Array, s: Array) -> Jet:
        """Return the log of a tail at ``t`` minus that tail at ``less``."""
        both = self._tail(log_tail, np.concatenate([t, less]), np.tile(m, 2), np.tile(s, 2))
        larger = both.take(slice(len(t)))
        smaller = both.take(slice(len(t), None))
        return log_difference(larger, smaller)

    def _tail(self, log_tail: LogTail, t: Array, m: Array, s: Array) -> Jet:
        if self.origin_width == 0:
            return log_tail(t, m, s)
        return mean_over_origin(log_tail, t, self.origin_width, m, s)
