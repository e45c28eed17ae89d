"""Look for other peaks of a right truncated likelihood.

For a row whose times lie far past its window, the likelihood is flat in the covariates. If that
plateau is not far below the fit, a steep slope can make another peak: it puts the rows at one end
of a covariate within their windows, and leaves the rest on the plateau.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from truncreg.estimators.newton import Control, Trace
from truncreg.estimators.parametric.families import ProportionalHazards
from truncreg.estimators.parametric.search import Point

_NEAR = 30.0  # in log-likelihood
_FAR = 20.0  # in m
_SLOPES = (5.0, 30.0)  # covariates lie in [-1, 1]


class Peak(NamedTuple):
    """A local maximum, and how the search got there."""

    point: Point
    trace: Trace


def _steep_starts(found: Point, exog: np.ndarray) -> Iterator[np.ndarray]:
    """Yield starting values, unless the plateau is far below the peak that was found."""
    likelihood = found.search.likelihood
    # Two groups each find their own level, so only a column with more values matters.
    numeric = [
        k
        for k, x in enumerate(exog[: likelihood.layout.main])
        if ((x.min() < x) & (x < x.max())).any()
    ]
    if not numeric:
        return
    later = 1  # the direction in m that makes the times longer
    if isinstance(likelihood.intervals.family, ProportionalHazards):
        later = -1
    no_effects = found.natural.copy()
    no_effects[: likelihood.layout.split] = 0.0
    no_effects = found.search.natural(no_effects)
    plateau = no_effects.copy()
    plateau[0] += later * _FAR
    if likelihood.at(plateau).value <= found.loglik - _NEAR:
        return
    for k in numeric:
        for end, direction in (exog[k].min(), later), (exog[k].max(), -later):
            for slope in _SLOPES:
                start = no_effects.copy()
                start[1 + k] = direction * slope
                start[0] -= direction * slope * end
                yield start


def ranked_peaks(found: Peak, exog: np.ndarray, control: Control) -> list[Peak]:
    """Return a peak and any others that can be found, from the highest down."""
    peaks = [found]
    for start in _steep_starts(found.point, exog):
        point, trace = found.point.search.climb(start, control)
        if trace.converged and all(abs(point.loglik - peak.point.loglik) > 1e-3 for peak in peaks):
            peaks.append(Peak(point, trace))
    return sorted(peaks, key=lambda peak: -peak.point.loglik)
