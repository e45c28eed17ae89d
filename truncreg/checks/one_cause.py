"""Warnings that have one cause are said as one."""

from truncreg.errors import Caution

# By the code of a warning that names a cause, the codes of those that follow from it.
FOLLOW_FROM = {
    "positivity": ("selection-weights", "dominant-rows"),
    "sampling-weights": ("selection-weights", "dominant-rows"),
    "few-clusters": ("small-bootstrap", "failed-resamples"),
    "few-clusters-in-curve": ("small-bootstrap",),
    "few-events": ("few-rows",),
    "rare-value": ("few-rows", "failed-resamples"),
    "open-end": ("report-bursts",),
    "partial-cell": ("report-bursts",),
    "flat-likelihood": ("several-peaks", "failed-resamples"),
}


def by_cause(cautions: list[Caution]) -> list[Caution]:
    """Join each warning to the one that names its cause, under that one's code."""
    joined = list(cautions)
    for cause in cautions:
        if cause not in joined:
            continue
        effects = [other for other in joined if other.code in FOLLOW_FROM.get(cause.code, ())]
        text = " A related sign: ".join(caution.text for caution in [cause, *effects])
        joined[joined.index(cause)] = cause._replace(text=text)
        joined = [caution for caution in joined if caution not in effects]
    return joined
