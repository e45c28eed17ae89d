"""Whether a parametric likelihood has one clear maximum, and the data show its spread."""

from truncreg.checks.base import Fitted
from truncreg.checks.short_wald import short_wald_warning
from truncreg.errors import Caution
from truncreg.estimators.parametric.fit import MaximumLikelihood, ParametricFit
from truncreg.fitting import extrapolation
from truncreg.fitting.analysis import Analysis
from truncreg.fitting.parametric_profiles import ParametricProfiles

_CLEAR_LEAD = 10.0  # in log-likelihood
ESCAPES = {
    "right": "the fitted times move past the right bounds, since the events show no sign of "
    "thinning out before them",
    "left": "the fitted times move before the left bounds, since the data show only their tail",
}


def other_models(fit: ParametricFit, side: str | None) -> str:
    """Say what to try in place of a family whose mass escapes on some side, or on none."""
    other = "Try the other families with tr.compare_families"
    if side is None:
        return f"{other}, or use fewer terms."
    model = "CoxEM" if fit.sample.right_truncated else "CoxPH"
    return f"{other}, or describe only the times within the windows, with NPMLE or {model}."


def flat_likelihood_warning(fitted: Fitted, method: MaximumLikelihood) -> Caution | None:
    """Speak if the data do not rule out a fit at the edge of the family, or one far away."""
    if not fitted.converged:
        return None
    row = extrapolation.doubtful_row(fitted.analysis)
    if row is None:
        return None
    rival = extrapolation.distant_rival(fitted.analysis, row)
    if rival is None:
        return short_wald_warning(fitted, _short_limit)
    side = extrapolation.escaping_side(rival, method)
    escape = "a parameter runs to infinity" if side is None else ESCAPES[side]
    return Caution(
        "flat-likelihood",
        f"The likelihood has nearly no finite maximum: it stays within the 95% limit as {escape}. "
        "Wald intervals, curves and means cannot be trusted. Use conf_int(method='profile'). "
        f"{other_models(rival, side)}",
    )


def _short_limit(analysis: Analysis, z: float) -> tuple[int, int] | None:
    return ParametricProfiles(analysis).short_wald_limit(z)


def several_peaks_warning(fitted: Fitted) -> Caution | None:
    """Speak if the likelihood has another peak that is nearly as high."""
    lead = fitted.analysis.fit_as(ParametricFit).lead
    if not lead < _CLEAR_LEAD:
        return None
    return Caution(
        "several-peaks",
        "The likelihood has more than one peak. This is the highest that was found, by "
        f"{lead:.2g} in log-likelihood, and its intervals ignore the others. That "
        "happens when many rows' fitted times lie past their windows. Put numeric "
        "covariates in groups, or try the other families with tr.compare_families.",
    )


def narrow_fit_warning(fitted: Fitted, method: MaximumLikelihood) -> Caution | None:
    """Speak if the fitted distribution lies within one step of the rounding."""
    fit = fitted.analysis.fit_as(ParametricFit)
    if not fitted.converged or not extrapolation.narrower_than_rounding(fit, method):
        return None
    return Caution(
        "narrow-fit",
        f"The fitted distribution is far narrower than the step of {method.step:g}, so "
        "its location and spread rest on the family's shape within one step. Use more "
        "exact times, or report only the share in each step, from NPMLE.",
    )
