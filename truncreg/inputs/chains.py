"""Recognise (start, stop] rows: one person's follow-up, split where covariates change."""

import numpy as np

from truncreg.inputs.surv import Surv
from truncreg.kernels.times import Resolution, ranks


def chained_rows(response: Surv, groups: np.ndarray) -> np.ndarray:
    """Mark the rows that start where another row of their cluster ends.

    On a coarse time scale that also happens by chance, as between relatives. So nothing is marked
    if rows of one cluster overlap, which one person's cannot, and the same coincidence also
    occurs between clusters.
    """
    entry, leave = ranks(np.array([response.left, response.time]), Resolution.of(response.time))
    real, base = entry < leave, groups * (leave.max() + 1)
    joins = real & np.isin(base + entry, (base + leave)[real])
    if not joins.any():
        return joins
    overlap = (np.sort((base + entry)[real])[1:] < np.sort((base + leave)[real])[:-1]).any()
    by_chance = overlap and (real & ~joins & np.isin(entry, leave[real])).any()
    return joins & (not by_chance)
