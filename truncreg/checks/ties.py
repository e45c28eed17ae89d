"""Whether a Cox model's rule for tied times suits the data."""

from truncreg.checks.base import Fitted
from truncreg.errors import Caution
from truncreg.estimators.grid import Coarseness, may_be_coarse
from truncreg.estimators.intervals.fit import IntervalFit


def _sparse_groups_warning(found: Coarseness, remedy: str) -> Caution:
    return Caution(
        "sparse-groups",
        f"A typical risk set holds only {1 / found.inverse_size:.0f} people, so the grouped "
        f"likelihood, which has a parameter for each, exaggerates the coefficients. {remedy}",
    )


def small_strata_warning(fitted: Fitted) -> Caution | None:
    """Speak if a fit to intervals has strata too small for a baseline each."""
    if fitted.study.strata is None or not len(fitted.sample.exog) or not fitted.converged:
        return None
    found = fitted.analysis.fit_as(IntervalFit).coarseness()
    if not found.too_sparse_to_group:
        return None
    return _sparse_groups_warning(found, "Use fewer strata, or cluster() in their place.")


def ties_warning(
    fitted: Fitted,
    rule: str,
    remedy: str = "Use ties='grouped'.",
    sparse_remedy: str = "Use ties='efron', or fewer strata.",
) -> Caution | None:
    """Speak if a rule for tied times is biased on these data."""
    if rule != "grouped" and not may_be_coarse(fitted.sample):
        return None
    found = Coarseness.of(fitted.sample)
    if rule == "grouped":
        if not found.too_sparse_to_group or found.needs_grouping():
            return None
        return _sparse_groups_warning(found, sparse_remedy)
    if not found.needs_grouping(rule):
        return None
    return Caution(
        "coarse-ties",
        f"The times are coarse: on average {found.share:.0%} of those at risk have the event at "
        f"the same time as another. With {found.events:,.0f} events, the bias of "
        f"{rule.capitalize()}'s rule may be large beside the standard errors. {remedy}",
    )


def ungrouped_tail_warning(fitted: Fitted, rule: str) -> Caution | None:
    """Speak of a free tail under a rule for ties whose likelihood is no probability."""
    if not fitted.sample.right_truncated:
        return None
    return Caution(
        "ungrouped-tail",
        f"With tail='free', {rule.capitalize()}'s rule rewards a hazard near zero, so the "
        "coefficients can be far too large. Build the model with ties='auto', which then takes "
        "the exact grouped likelihood.",
    )
