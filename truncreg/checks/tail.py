"""Whether a free or a stated tail means what it seems to."""

import numpy as np

from truncreg.checks.base import Fitted
from truncreg.errors import Caution
from truncreg.results.sensitivity import TailRow


def unknown_tail_warning(fitted: Fitted) -> Caution | None:
    """Speak of a stratum whose rows all share one hazard and have a right bound.

    Its likelihood is the same for any share beyond the windows.
    """
    sample = fitted.sample
    if sample.stages is not None:
        return None
    begins = np.flatnonzero(np.diff(sample.stratum, prepend=-1))
    unknown = np.maximum.reduceat(sample.right, begins) < np.inf
    for column in (*sample.exog, sample.offset):
        unknown &= np.minimum.reduceat(column, begins) == np.maximum.reduceat(column, begins)
    if not unknown.any():
        return None
    where = ""
    if (strata := fitted.study.strata) is not None:
        where = f" of {strata.levels[sample.stratum[begins[unknown][0]]]!r}"
    return Caution(
        "unknown-tail",
        "tail='free' learns the share beyond the windows from rows of different risk, and the "
        f"rows{where} all have the same. So the level of their curve is arbitrary. In place of "
        "tail='free', state the share with tail_mass=.",
    )


def far_tail_row_warning(fitted: Fitted, at: TailRow) -> Caution | None:
    """Speak if a stated share refers to covariates far outside the data."""
    return at.far_warning(fitted.study)
