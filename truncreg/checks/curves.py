"""Curves that rest on a few rows."""

import itertools

import numpy as np

from truncreg.checks.base import Fitted
from truncreg.errors import Caution
from truncreg.estimators.npmle.distribution import log_survival
from truncreg.estimators.sample import Sample
from truncreg.inference.bootstrap import FEW_UNITS
from truncreg.inference.sandwich import weight_summary
from truncreg.inputs.study import Study

_CERTAIN = 1 - 1e-14  # a discrete hazard of 1, but for rounding


def curve_of(study: Study, stratum: int) -> str:
    """Name a stratum's curve, to open a sentence."""
    if study.strata is None:
        return "The curve"
    return f"The curve of {study.strata.levels[stratum]!r}"


def _early_zeros(sample: Sample, certain: np.ndarray) -> np.ndarray:
    """Return the event times, by index, at which the event is ``certain`` though rows remain."""
    last_row = sample.stratum.searchsorted(sample.time_stratum, "right") - 1
    return np.flatnonzero(certain & (sample.event_times < sample.time[last_row]))


def _early_zero_warning(fitted: Fitted, certain: np.ndarray) -> Caution | None:
    sample = fitted.sample
    early = _early_zeros(sample, certain)
    if not len(early):
        return None
    j = early[0]
    return Caution(
        "early-zero",
        f"{curve_of(fitted.study, sample.time_stratum[j])} reaches zero at time "
        f"{sample.event_times[j]:g}, when everyone at risk has the event, though later rows "
        "remain. Use conditional_on= with a later time.",
    )


def infinite_hazard_warning(fitted: Fitted) -> Caution | None:
    """Speak if a Cox model's curve for grouped times reaches zero while rows remain."""
    return _early_zero_warning(fitted, np.isinf(fitted.analysis.fit.hazard()))


def certain_event_warning(fitted: Fitted) -> Caution | None:
    """Speak if an NPMLE reaches zero while rows remain."""
    return _early_zero_warning(fitted, fitted.analysis.fit.hazard() >= _CERTAIN)


def dominant_rows_warning(fitted: Fitted) -> Caution | None:
    """Speak of the first NPMLE whose mass sits on a few rows, unless one reaches zero early."""
    sample = fitted.sample
    hazard = fitted.analysis.fit.hazard()
    if len(_early_zeros(sample, hazard >= _CERTAIN)):
        return None
    first = sample.edges[sample.time_stratum]
    mass = hazard * np.exp(log_survival(hazard, first, np.arange(len(hazard))))
    for stratum, (low, high) in enumerate(itertools.pairwise(sample.edges)):
        if sample.ties[low:high].sum() < FEW_UNITS:
            continue
        events = sample.mass[low:high]
        mass_each = mass[low:high] / events
        if sample.right_truncated:
            _, complaint = weight_summary(events, mass_each)
            remedy = "Gather more rows with wide windows, or fit only the earlier times."
        else:
            # Censoring makes late steps large, and only early ones carry into the rest.
            fullest = (events / hazard[low:high]).argmax()
            largest = mass_each[:fullest].max(initial=0)
            if largest <= max(0.1, 5 / events.sum()):
                continue
            complaint = f"A few weights dominate: one early event has {largest:.0%}."
            remedy = "Use conditional_on= with a time at which more have entered."
        if complaint:
            return Caution(
                "dominant-rows",
                f"{complaint} {curve_of(fitted.study, stratum)} and the share seen rest on "
                f"those rows, and may be far off. {remedy}",
            )
    return None
