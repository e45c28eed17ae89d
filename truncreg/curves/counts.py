"""The count of rows that governs a curve's precision at each time.

Without a right bound, the hazard at t is the events at t over the rows with left <= t <= time.
Under a right bound alone that product runs backward (Lynden-Bell, 1971), over the rows with
time <= t <= right. Under both, neither product holds: the mass at t is the events at t over a
weighted count of the windows with left <= t <= right (Efron and Petrosian, 1999).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from truncreg.errors import DataError
from truncreg.estimators.sample import Sample
from truncreg.inputs.surv import Surv
from truncreg.report.labels import ONE_GROUP, Groups
from truncreg.report.plots.risk_table import RiskCounts


def governing_counts(
    sample: Sample, groups: Groups = ONE_GROUP, bracketed: bool = False
) -> RiskCounts:
    """Return that count by time and stratum, with its name. A bound that cuts no time is none.

    ``bracketed`` times are the starts of intervals, which may lie before their windows.
    """
    if bracketed:
        sample = replace(sample, time=np.maximum(sample.time, sample.left))
    if sample.right.min() >= sample.time.max():
        return RiskCounts("Number at risk", sample.at_risk, groups)
    # A time that is censored, or only bracketed, has no place in a backward risk set.
    exact = sample.event.all() and not bracketed
    if exact and sample.left.max() <= sample.time.min():
        backward = replace(sample, left=sample.time, closed=(True, sample.closed[1]))
        count = partial(backward.covering, weights=sample.counts)
        return RiskCounts("Number at risk in reversed time", count, groups)
    count = partial(sample.covering, weights=sample.counts)
    return RiskCounts("Number with an open window", count, groups)


def counts_under_prediction(
    response: Surv, sample: Sample, groups: Groups = ONE_GROUP
) -> RiskCounts:
    """Return the counts for a predicted curve, whose time runs from the true origin."""
    if response.origin_window is None:
        return governing_counts(sample, groups, response.until is not None)

    def refuse(times: np.ndarray) -> np.ndarray:
        raise DataError(
            "With origin_window=, it is not known who was at risk at a given delay. Leave out "
            "at_risk=, or pass it to plot_fit(), which draws the times as recorded."
        )

    return RiskCounts("Number at risk", refuse, groups)


def regrouped(sample: Sample, codes: np.ndarray | None = None) -> Sample:
    """Return the rows for counting, pooled or in the groups that ``codes`` give in their order."""
    if codes is None:
        codes = np.zeros(len(sample.rows), np.intp)
    order = np.argsort(codes, kind="stable")
    names = ("time", "left", "right", "event", "weights")
    columns = {name: getattr(sample, name)[order] for name in names}
    sampling = None if sample.sampling is None else sample.sampling[order]
    return replace(sample, **columns, sampling=sampling, stratum=codes[order])
