"""Whether Turnbull's estimate puts its mass in an early cell, where few rows have entered."""

from decimal import ROUND_CEILING, Context

from truncreg.checks.base import Fitted
from truncreg.checks.curves import curve_of
from truncreg.errors import Caution
from truncreg.estimators.intervals.fit import IntervalFit
from truncreg.estimators.npmle.turnbull import Collapse, Turnbull


def early_fall_warning(collapse: Collapse, curve: str) -> str:
    """Describe a collapse of the named curve."""
    later = Context(prec=4, rounding=ROUND_CEILING).create_decimal(repr(collapse.end))
    return (
        f"{curve} falls by {collapse.fall:.0%} by time {collapse.end:.4g}, though later rows have "
        f"yet to enter and only {collapse.survivors:,.0f} are known to outlive that step. With so "
        "few, the mass collapses into an early cell, and the rest of the curve may be far too "
        f"low. Use conditional_on={float(later):g}, or a later time."
    )


def collapse_warning(fitted: Fitted) -> Caution | None:
    """Speak of the first curve that collapses."""
    collapse = Turnbull(fitted.analysis.fit_as(IntervalFit)).collapse()
    if collapse is None:
        return None
    curve = curve_of(fitted.study, collapse.stratum)
    return Caution("early-collapse", early_fall_warning(collapse, curve))
