"""The coefficients that add up to an effect in each period, when it changes in steps."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from truncreg.inputs.design import Design


class Period(NamedTuple):
    """One effect over the times (start, stop]."""

    term: str
    start: float
    stop: float
    contrast: np.ndarray


def period_contrasts(design: Design, term_rows: dict[str, np.ndarray]) -> list[Period]:
    """Match each column that has a step with the column that it is a step in."""
    # By the effect's name, each coefficient with the time from which it counts.
    parts: dict[str, list[tuple[float, np.ndarray]]] = defaultdict(list)
    for term in design.terms:
        steps = [factor for factor in term if factor in design.steps]
        since = max((design.steps[step] for step in steps), default=-np.inf)
        for row in term_rows[":".join(term)]:
            name = f":{design.names[row.argmax()]}:"
            for step in steps:
                name = name.replace(f":{step}:", ":")
            parts[name[1:-1]].append((since, row))
    periods = []
    for name, own in parts.items():
        starts = sorted({since for since, _ in own})
        if starts != [-np.inf]:
            for start, stop in zip(starts, [*starts[1:], np.inf], strict=True):
                contrast = np.sum([row for since, row in own if since <= start], axis=0)
                periods.append(Period(name, start, stop, contrast))
    return periods
