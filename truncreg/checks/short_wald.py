"""Whether a coefficient's profile interval reaches twice as far as its Wald interval."""

from collections.abc import Callable

from truncreg.checks.base import Fitted
from truncreg.errors import Caution
from truncreg.fitting.analysis import Analysis
from truncreg.inference.wald import NORMAL, critical_value

# From a fit and z, such a coefficient with the side on which it does.
ShortLimit = Callable[[Analysis, float], tuple[int, int] | None]


def short_wald_warning(fitted: Fitted, find: ShortLimit) -> Caution | None:
    """Speak if the summary's Wald limits fall far short of the profile's."""
    if not fitted.converged:
        return None
    short = find(fitted.analysis, critical_value(0.05, NORMAL))
    if short is None:
        return None
    column, side = short
    name = fitted.analysis.coefficients.names[column]
    end = "upper" if side > 0 else "lower"
    return Caution(
        "short-wald",
        f"The likelihood is far from quadratic: the {end} 95% limit of {name!r} lies over twice as "
        "far from the estimate by the profile as by Wald. Wald intervals, p-values and the bands "
        "of curves overstate what is known. Use summary(method='profile').",
    )
