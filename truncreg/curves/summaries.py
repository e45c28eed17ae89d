"""Quantiles and restricted means, with their intervals, for survival curves from any source."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from truncreg.curves.baseline import Given
from truncreg.curves.curve_set import Estimates, Keys
from truncreg.errors import DataError, between
from truncreg.inference.wald import critical_value

# The first time at which each curve is at or below its level, or NaN. The flag says whether a
# fall counts that the model assumes, and the data do not show.
Crossings = Callable[[np.ndarray | float, bool], np.ndarray]
# The curves' standard errors at (k, curves) times.
ErrorsAt = Callable[[np.ndarray], np.ndarray]
# Each curve's area from its start to a horizon, and the standard errors of those.
Areas = Callable[[float], tuple[np.ndarray, np.ndarray]]


def quantiles(
    crossings: Crossings, se_at: ErrorsAt, keys: Keys, p: ArrayLike, alpha: float, df: float
) -> pd.DataFrame:
    """Read the limits of each share back through the curves (Woodruff, 1952)."""
    shares = np.array([between("p", share, 0, 1) for share in np.ravel(p).tolist()])
    times = np.array([crossings(1 - share, True) for share in shares])
    found = Estimates.without_errors(times).map(np.copy)
    for k, se in enumerate(se_at(times) if len(shares) else []):
        level = 1 - shares[k]
        # A curve that has ended, in the data or by assumption, says nothing of its uncertainty.
        informed = (se > 0) & ~np.isnan(crossings(level, False))
        levels = Estimates.of_survival(np.array(level), np.where(informed, se, np.nan), alpha, df)
        found.lower[k] = crossings(levels.upper, False)
        found.upper[k] = crossings(levels.lower, False)
    return found.frame("quantile", {**keys, "p": shares}).drop(columns="se")


def restricted_means(
    areas: Areas,
    steps: np.ndarray,
    given: Given,
    keys: Keys,
    horizon: float,
    alpha: float,
    df: float,
) -> pd.DataFrame:
    """Return the areas under curves that change at ``steps``, with limits that could be areas."""
    start = given
    if start is None:
        if steps.min() < 0:
            raise DataError("Some times are negative. Say where to start with conditional_on=.")
        start = 0.0
    if not (isinstance(horizon, float) and horizon == np.inf):
        horizon = between("horizon", horizon, np.nanmax(start), np.inf)
    mean, se = areas(horizon)
    margin = critical_value(alpha, df) * se
    lower, upper = np.clip([mean - margin, mean + margin], 0, horizon - start)
    found = Estimates(mean, se, lower, upper)
    return found.frame("restricted_mean", {**keys, "horizon": np.array([horizon])})
