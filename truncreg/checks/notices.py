"""Notices. They test no assumption, but say what a fit left out, replaced or failed to do."""

from statsmodels.tools.sm_exceptions import ConvergenceWarning

from truncreg.checks.base import Fitted
from truncreg.errors import Caution, counted
from truncreg.estimators.newton import Trace
from truncreg.fitting.refusals import columns_named
from truncreg.inference.covariance import Refitted


def not_converged_warning(reason: str) -> Caution:
    """Say that there is no estimate, and why."""
    return Caution("not-converged", f"The fit did not converge. {reason}", ConvergenceWarning)


def why_not_converged(trace: Trace, names: list[str]) -> str:
    """Explain how an iteration failed."""
    if trace.outcome == "maxiter":
        steps = counted(len(trace.loglik) - 1, "iteration")
        return f"It stopped after {steps}: raise maxiter."
    if trace.outcome == "stalled":
        return f"No step improved it, with a gradient of length {trace.gradient_norm:.1e}."
    if not len(trace.runaway):
        return "There is no finite maximum: the baseline hazard runs to zero or infinity."
    return (
        f"There is no finite maximum: the coefficient of {columns_named(names, trace.runaway)} "
        "runs to infinity, as when a covariate separates early events from late ones. Merge rare "
        "levels, look for an extreme outlier, or remove the term."
    )


def small_bootstrap_warning(fitted: Fitted) -> Caution | None:
    """Speak if a bootstrap has few units to draw from."""
    kind = fitted.record.settings.covariance
    if fitted.record.bootstrap is None or not isinstance(kind, Refitted):
        return None
    return kind.few_units_warning(fitted.analysis)


def failed_resamples_warning(fitted: Fitted) -> Caution | None:
    """Speak if too many of a covariance's refits failed."""
    kind = fitted.record.settings.covariance
    if fitted.record.bootstrap is None or not isinstance(kind, Refitted):
        return None
    return kind.failures_warning(fitted.record.bootstrap)


def unused_bounds_warning(fitted: Fitted) -> Caution | None:
    """Speak if there are bounds beside known selection probabilities."""
    if fitted.record.truncation == "none":
        return None
    return Caution(
        "unused-bounds",
        "The bounds go unused: the known selection probabilities take their place, "
        "and must already allow for the truncation. Leave the bounds out of Surv, or "
        "leave out selection= to estimate the probabilities from them.",
    )


def reduced_estimator_warning(fitted: Fitted, wanted: str, used: str) -> Caution | None:
    """Speak if the data leave only one of the additive model's two equations."""
    if used == wanted or not fitted.study.design.names:
        return None
    lack = "There is no follow-up" if used == "pairwise" else "The entry times do not vary"
    return Caution(
        "reduced-estimator", f"{lack}, so the {wanted} estimator reduces to the {used} one."
    )


def untested_entry_warning(fitted: Fitted, reason: str) -> Caution | None:
    """Speak if something stopped the additive model's test of independence."""
    if not reason:
        return None
    return Caution(
        "untested-entry", f"Whether entry depends on the covariates was not tested. {reason}"
    )
