"""What the Cox models share: the rule for ties, and one cause among several."""

from collections.abc import Hashable

import numpy as np

from truncreg.errors import DataError, listed
from truncreg.estimators.grid import Coarseness, may_be_coarse
from truncreg.estimators.sample import Sample
from truncreg.inputs.columns import plain_level
from truncreg.inputs.surv import Surv

APPROXIMATE_TIES = ("efron", "breslow")
TIES = (*APPROXIMATE_TIES, "grouped")
WEIGHTINGS = ("stabilized", "unstabilized")

# The remedies for a doubt about positivity.
SENSITIVITY_REMEDY = (
    "To see how much that matters, call sensitivity([0, 0.1, 0.3]) on the result. Those are "
    "shares at zero covariates, unless at= gives another row."
)
FREE_TAIL_REMEDY = (
    "For an interval that assumes no share, fit CoxEM with tail='free' and call "
    "conf_int(method='profile')."
)


def automatic_ties(sample: Sample) -> str:
    """Keep Efron's rule where it is harmless. The covariates play no part, so nested fits agree."""
    if may_be_coarse(sample) and Coarseness.of(sample).needs_grouping():
        return "grouped"
    return "efron"


def as_cause(cause: Hashable) -> Hashable:
    """Reduce the option to a value that can be saved."""
    if np.ndim(cause):  # type: ignore[arg-type]
        raise DataError("cause= takes one cause. The column of causes goes in Surv(..., cause=).")
    if cause is None:
        return None
    return plain_level(cause)


def events_of(cause: Hashable, response: Surv) -> np.ndarray:
    """Mark the events whose hazard is modelled: those of one cause, if there are causes."""
    if response.cause is None:
        if cause is not None:
            raise DataError(f"cause={cause!r} needs each event's cause, as in Surv(..., cause=).")
        return response.event == 1
    codes, levels = response.cause
    choices = f"with cause= one of {listed(levels)}."
    if cause is None:
        raise DataError(f"Say whose hazard to fit, {choices}")
    if cause not in levels:
        raise DataError(f"No event has {cause=}. Choose, {choices}")
    return codes == levels.index(cause)
