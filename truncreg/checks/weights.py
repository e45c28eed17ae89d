"""Whether a few rows' weights dominate a fit."""

from truncreg.checks.base import Fitted
from truncreg.errors import Caution
from truncreg.estimators.ipw.weighted import WeightedFit
from truncreg.inference.sandwich import weight_summary

_FEWEST_EFFECTIVE = 100  # above this, uneven sampling weights do the sandwich no harm


def sampling_weights_warning(fitted: Fitted) -> Caution | None:
    """Speak if the caller's sampling weights leave few effective rows."""
    sample = fitted.sample
    if sample.sampling is None:
        return None
    effective, complaint = weight_summary(sample.counts, sample.sampling)
    if not complaint or effective >= _FEWEST_EFFECTIVE:
        return None
    return Caution("sampling-weights", f"{complaint} The intervals are probably too narrow.")


def selection_weights_warning(fitted: Fitted) -> Caution | None:
    """Speak if a few inverse selection probabilities dominate."""
    fit = fitted.analysis.fit_as(WeightedFit)
    sample = fit.source()
    _, complaint = weight_summary(sample.counts, sample.weight_each * fit.inverse_probability)
    if not complaint:
        return None
    return Caution("selection-weights", f"{complaint} Compare with CoxEM, or set max_weight.")
