"""Look for other peaks of a right truncated likelihood.

For a row whose times lie far past its window, the likelihood is flat in the covariates. If that
plateau is not far below the fit, a steep slope can make another peak: it puts the rows at one end
of a covariate within their windows, and leaves the rest on the plateau.
"""

from collections.abc import Iterator

import numpy as np

from truncreg.estimators.newton import Control, Trace
from truncreg.estimators.parametric.families import ProportionalHazards
from truncreg.estimators.parametric.search import Point

_NEAR = 30.0  # in log-likelihood
_FAR = 20.0  # in m
_SLOPES = (5.0, 30.0)  # covariates lie in [-1, 1]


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
    later = -1 if isinstance(likelihood.intervals.family, ProportionalHazards) else 1  # in m
    flat = found.natural.copy()
    flat[: likelihood.layout.split] = 0.0
    flat = found.search.natural(flat)
    if not likelihood.at(np.append(flat[0] + later * _FAR, flat[1:])).value > found.loglik - _NEAR:
        return
    for k in numeric:
        for end, direction in (exog[k].min(), later), (exog[k].max(), -later):
            for slope in _SLOPES:
                start = flat.copy()
                start[1 + k] = direction * slope
                start[0] -= direction * slope * end
                yield start


def ranked_peaks(
    found: Point, trace: Trace, exog: np.ndarray, control: Control
) -> list[tuple[Point, Trace]]:
    """Return a peak and any others that can be found, from the highest down."""
    peaks = [(found, trace)]
    for start in _steep_starts(found, exog):
        point, trace = found.search.climb(start, control)
        if trace.converged and all(abs(point.loglik - other.loglik) > 1e-3 for other, _ in peaks):
            peaks.append((point, trace))
    return sorted(peaks, key=lambda peak: -peak[0].loglik)
