"""Whether the unit and the rounding of time suit the additive model."""

import numpy as np

from truncreg.checks.base import Fitted
from truncreg.errors import Caution
from truncreg.estimators.additive.equations import AdditiveFit
from truncreg.results.record import RegressionRecord

_LOPSIDED = 4.0
_COARSE = 0.2
_NOTICEABLE = 0.4  # standard errors of bias


def coarse_times_warning(fitted: Fitted) -> Caution | None:
    """Weigh the bias from rounding, about half the share that fails at once, against chance."""
    fit = fitted.analysis.fit_as(AdditiveFit)
    record = fitted.record
    assert isinstance(record, RegressionRecord)
    mass = fit.sample.mass
    share = (mass * (mass > 1)) @ fit.point.parts.conditional.hazard / mass.sum()
    with np.errstate(all="ignore"):
        in_errors = share / 2 * np.abs(record.params) / np.sqrt(record.covariance.diagonal())
    if share <= _COARSE and not (in_errors > _NOTICEABLE).any():
        return None
    return Caution(
        "coarse-additive",
        f"At a typical event time, {share:.0%} of those at risk have the event. If the times were "
        f"rounded that coarsely, the hazard differences are about {share / 2:.0%} too small, which "
        "the intervals do not allow for. Use finer times, or CoxPH with ties='grouped'.",
    )


def time_scale_warning(fitted: Fitted, per_event: float, time_scale: float) -> Caution | None:
    """Speak if the unit of time gives one equation nearly all the weight."""
    if abs(np.log(per_event / time_scale)) <= np.log(_LOPSIDED):
        return None
    nearest = "pairwise" if per_event > time_scale else "conditional"
    return Caution(
        "time-scale",
        f"The combined estimator depends on the unit of time. With {per_event:.3g} units at risk "
        f"per event it is nearly the {nearest} one, which is valid but less precise. "
        "Pass time_scale='auto'.",
    )
