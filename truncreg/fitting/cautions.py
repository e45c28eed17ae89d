"""Warnings that several models share. Each says what was seen, its effect, and the remedy."""

import numpy as np

from truncreg.errors import TruncationWarning, counted, warn
from truncreg.estimators.grid import Coarseness, may_be_coarse
from truncreg.estimators.newton import Trace
from truncreg.estimators.npmle.positivity import positivity_doubt
from truncreg.estimators.sample import Sample
from truncreg.fitting.alternatives import models_that_take
from truncreg.fitting.refusals import columns_named
from truncreg.inference.bootstrap import FEW_UNITS
from truncreg.inference.parallel import one_thread
from truncreg.inputs.study import Study
from truncreg.kernels.ranges import Ranges

_FEW_SWITCHES = 5
_STRAY_SHARE = 0.15  # of the switches that are due after the event
_FEWEST_DUE = 2


class Cautions(list[str]):
    """Warnings that are raised now and repeated in the summary."""

    def add(self, message: str | None, category: type[Warning] = TruncationWarning) -> None:
        """Warn and remember, if there is anything to say."""
        if message:
            warn(message, category)
            self.append(message)


def why_not_converged(trace: Trace, names: list[str]) -> str:
    """Explain how an iteration failed."""
    if trace.outcome == "maxiter":
        steps = counted(len(trace.loglik) - 1, "iteration")
        return f"It stopped after {steps}: raise maxiter."
    if trace.outcome == "stalled":
        return f"No step improved it, with a gradient of length {trace.gradient_norm:.1e}."
    if not len(trace.runaway):
        return "There is no finite maximum: the baseline hazard runs to zero or infinity."
    return (
        f"There is no finite maximum: the coefficient of {columns_named(names, trace.runaway)} "
        "runs to infinity, as when a covariate separates early events from late ones. Merge rare "
        "levels, look for an extreme outlier, or remove the term."
    )


def positivity(study: Study, sample: Sample, remedy: str) -> str | None:
    """Speak if events go on up to the edge of what the windows can see."""
    with np.errstate(all="ignore"), one_thread():
        doubt = positivity_doubt(sample)
    if doubt is None:
        return None
    where = ""
    if doubt.stratum is not None and study.strata is not None:
        where = f" for {study.strata.levels[doubt.stratum]!r}"
    effect = "The fit assumes that nobody outlives them. If some do, its curves fall too fast"
    effect += " and its hazard ratios are biased." if study.design.names else "."
    if doubt.one_window:
        effect += " All rows share one window, so it equals a fit that ignores truncation."
    if "ParametricPH" in models_that_take(study):
        remedy += (
            " To estimate past the windows, assume a family with ParametricPH or ParametricAFT."
        )
    return (
        f"There is doubt about positivity{where}: events go on up to the last right bounds, "
        f"near {doubt.edge:.4g}, with an estimated {doubt.share:.0%} of them after "
        f"{doubt.since:.4g}. {effect} {remedy}"
    )


def curve_of(study: Study, stratum: int) -> str:
    """Name a stratum's curve, to open a sentence."""
    if study.strata is None:
        return "The curve"
    return f"The curve of {study.strata.levels[stratum]!r}"


def early_zero_warning(study: Study, sample: Sample, certain: np.ndarray) -> str | None:
    """Speak if rows remain after a slot at which the event is ``certain``."""
    last_row = sample.stratum.searchsorted(sample.time_stratum, "right") - 1
    early = np.flatnonzero(certain & (sample.event_times < sample.time[last_row]))
    if not len(early):
        return None
    return (
        f"{curve_of(study, sample.time_stratum[early[0]])} reaches zero at time "
        f"{sample.event_times[early[0]]:g}, when everyone at risk has the event, though later rows "
        "remain. Use conditional_on= with a later time."
    )


def few_clusters(clusters: int | None, coefficients: int) -> str | None:
    """Speak if the clusters are too few for a robust covariance."""
    if clusters is None or clusters >= FEW_UNITS * coefficients:
        return None
    return (
        f"With only {clusters} clusters for {counted(coefficients, 'coefficient')}, the standard "
        f"errors run small, and joint tests reject far too often. Allow about {FEW_UNITS} "
        "clusters for each coefficient: use fewer terms, or put the cluster in strata() to "
        "compare within it."
    )


def rare_values(sample: Sample, names: list[str]) -> str | None:
    """Speak of two-valued columns with few events at one value, whose intervals run short."""
    events = sample.ties.sum()
    head = sample.exog[:, :8]
    low = head.min(axis=1, keepdims=True)
    high = head.max(axis=1, keepdims=True)
    rare = []
    for k in np.flatnonzero(((head == low) | (head == high)).all(axis=1)):
        column = sample.exog[k]
        upper = column == column.max()
        count = sample.counts @ (upper & sample.event)
        if min(count, events - count) < min(15, 0.05 * events) and not np.ptp(column[~upper]):
            rare.append(k)
    if not rare:
        return None
    return (
        f"{columns_named(names, np.array(rare))} has under 15 events at its rarer value, so its "
        "interval is probably too narrow. If it is a factor, merge rare levels."
    )


def unsuitable_ties(sample: Sample, rule: str, remedy: str = "Use ties='grouped'.") -> str | None:
    """Speak if a rule for tied times is biased on these data."""
    if rule != "grouped" and not may_be_coarse(sample):
        return None
    found = Coarseness.of(sample)
    if rule == "grouped":
        if not found.too_sparse_to_group or found.needs_grouping():
            return None
        return (
            f"A typical risk set holds only {1 / found.inverse_size:.0f} people, so the grouped "
            "likelihood, which has a parameter for each, exaggerates the coefficients. Use "
            "ties='efron', or fewer strata."
        )
    if not found.needs_grouping(rule):
        return None
    return (
        f"The times are coarse: on average {found.share:.0%} of those at risk have the event at "
        f"the same time as another. With {found.events:,.0f} events, the bias of "
        f"{rule.capitalize()}'s rule may be large beside the standard errors. {remedy}"
    )


def switches_seen_only_before_events(study: Study) -> str | None:
    """Speak of a switch that seems to go unrecorded once the event has happened."""
    response = study.response
    bounded = np.isfinite(response.right)
    if study.switches is None or not bounded.any():
        return None
    left = response.left[bounded]
    time = response.time[bounded]
    right = response.right[bounded]
    counts = study.weights[bounded]
    for name, switch in zip(study.design.switches, study.switches.times[:, bounded], strict=True):
        if name in study.design.steps:
            continue
        earlier = (left < switch) & (switch < time)
        later = (time < switch) & (switch < right)
        never = (switch >= right) & (time < right)
        if min(counts @ earlier, counts @ never) < _FEW_SWITCHES:
            continue
        # Mantel and Haenszel's ratio of the rates of switching after and before the event.
        unswitched = np.nextafter(switch, np.inf)
        before = _count_within(left, np.minimum(time, unswitched), counts, switch)
        after = _count_within(time, np.minimum(right, unswitched), counts, switch)
        share_after = after / np.maximum(before + after, 1)
        seen = (counts * later) @ (1 - share_after)
        due = (counts * earlier) @ share_after
        if seen <= _STRAY_SHARE * (due - _FEWEST_DUE):
            strays = f"only {counts @ later:,.0f}" if later.any() else "none"
            return (
                f"{name!r} switches before the event in {counted(counts @ earlier, 'row')}, and "
                f"after it in {strays}. Under a right bound the switch must be known even when "
                "the event came first, as a calendar date is and a treatment is not. Otherwise its "
                "coefficient is badly biased. Remove the term, or record those switches too."
            )
    return None


def _count_within(
    low: np.ndarray, high: np.ndarray, counts: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Count the open intervals (low, high) that hold each time."""
    order = np.argsort(times)
    ordered = times[order]
    start = ordered.searchsorted(low, "right")
    stop = np.maximum(ordered.searchsorted(high), start)
    totals = np.empty(len(times))
    totals[order] = Ranges(start, stop, len(times)).risk_sum(counts)
    return totals
