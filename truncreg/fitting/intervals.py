"""Studies in which some events are known only to lie in an interval."""

import copy
from dataclasses import replace

import numpy as np

from truncreg.errors import DataError, rows_named
from truncreg.estimators.intervals.cells import Cuts
from truncreg.estimators.sample import Sample
from truncreg.fitting.scaling import Scaling
from truncreg.inputs.study import Study
from truncreg.inputs.surv import Surv
from truncreg.kernels.times import Resolution


def _is_event(response: Surv) -> np.ndarray:
    """Mark the events. One whose interval has no end is a censoring."""
    if response.until is None:
        return response.event == 1
    return (response.event == 1) & (response.until < np.inf)


def has_intervals(response: Surv) -> bool:
    """Say whether some event lies in an interval, as a censored one does under a right bound."""
    is_event = _is_event(response)
    if not is_event.all() and np.isfinite(response.right).any():
        return True
    if response.until is None:
        return False
    time = response.time
    is_wide = response.until - time > Resolution.of(time).at(time)
    # An endless interval that starts before its window is no ordinary censoring.
    return bool((is_wide & (is_event | (time < response.left))).any())


def sort_intervals(study: Study, scaling: Scaling) -> Sample:
    """Sort a study that may have ``until``. The sample keeps that only if there are intervals."""
    response = study.response
    if response.until is None:
        return scaling.sort(study)
    plain = copy.copy(response)
    plain.event = _is_event(response).astype(float)
    sample = scaling.sort(replace(study, response=plain))
    if not has_intervals(response):
        return sample
    return replace(sample, until=response.until[sample.rows])


def refuse_empty_intervals(study: Study, sample: Sample) -> None:
    """Refuse rows that leave no time for their event, and a study in which none has an end."""
    names = study.response.names
    if study.response.until is not None and not sample.event.any():
        raise DataError(f"{names['until']!r} is infinite in every event, so all rows are censored.")
    if not sample.right_truncated:
        return
    empty = np.zeros(len(sample.rows), bool)
    empty[sample.rows] = Cuts.of(sample).empty
    if empty.any():
        raise DataError(
            f"The event comes after {names['time']!r}, which is at its right bound "
            f"{names['right']!r}, in {rows_named(study.labels, empty)}. That leaves no time for "
            "the event. If the bound only ends follow-up, leave it out."
        )
