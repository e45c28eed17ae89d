"""Whether the weights of Fine and Gray's model can be trusted."""

import re
from dataclasses import replace
from decimal import ROUND_CEILING, Context

import numpy as np
import pandas as pd
from scipy import special

from truncreg.checks.base import Fitted
from truncreg.checks.positivity import positivity_warning
from truncreg.checks.ties import ties_warning
from truncreg.errors import Caution, EstimationError, rows_named
from truncreg.estimators.base import Start
from truncreg.estimators.finegray.screen import movement_residuals
from truncreg.estimators.finegray.selection import Outcomes, each_group
from truncreg.estimators.finegray.subdistribution import SubdistributionFit
from truncreg.estimators.ipw.screen import blocked_sums
from truncreg.estimators.newton import Control
from truncreg.estimators.sample import Sample
from truncreg.fitting.analysis import units_of
from truncreg.inference.bootstrap import at_most, one_per_cluster
from truncreg.inference.wald import quadratic_form
from truncreg.kernels.ranges import Ranges
from truncreg.report.cells import p_aside

_LEVEL = 0.01
_HARMLESS = 0.25  # standard errors
_MANY_ROWS = 5_000  # with fewer, a departure that can be detected is a large one
_MOST_TESTED = 50_000  # rows
_FEW_LEVELS = 10
_WILD_SHARE = 0.1  # of all exposure, for one person
_WILD_MULTIPLE = 10  # of the mean exposure
_ENOUGH_AT_RISK = 30
_MISSED_HAZARD = 0.1
_MISSED_EVENTS = 10


def _seen_as(fitted: Fitted, sample: Sample) -> Fitted:
    """Show a check that other models share some other view of the rows."""
    analysis = fitted.analysis
    return fitted._replace(analysis=replace(analysis, fit=replace(analysis.fit, sample=sample)))


def coarse_times_warning(fitted: Fitted, rule: str) -> Caution | None:
    """Speak if the rule for ties is biased, in risk sets that keep the other causes."""
    sample = fitted.sample
    all_causes = fitted.analysis.fit.source()
    start = sample.start
    if sample.right_truncated:
        start = sample.edges[sample.stratum]
    stays = all_causes.event & ~sample.event
    stop = np.where(stays, sample.edges[sample.stratum + 1], sample.stop)
    remedy = "Compare with the cumulative incidence by group from NPMLE, which ties do not bias."
    if rule == "breslow":
        remedy = "Use ties='efron'."
    return ties_warning(_seen_as(fitted, replace(sample, start=start, stop=stop)), rule, remedy)


def unseen_tail_warning(fitted: Fitted) -> Caution | None:
    """Speak if events of any cause go on up to a group's last right bounds."""
    sample = fitted.analysis.fit.source()
    if not sample.right_truncated:
        return None
    remedy = "Report the fit as conditional on an event by that time."
    if fitted.study.selection_groups is not None:
        remedy = (
            "That is in one group of selection_by. Keep the rows with an event by that time in "
            "every group, cap the right bounds at it, and report the fit as conditional on that."
        )
    for _, own in each_group(sample):
        if caution := positivity_warning(_seen_as(fitted, own), remedy):
            return caution
    return None


def _rounded_up(time: float) -> str:
    return f"{float(Context(prec=4, rounding=ROUND_CEILING).create_decimal(repr(float(time)))):g}"


def _start_later(fitted: Fitted, time: float) -> str:
    names = fitted.study.response.names
    start = _rounded_up(time)
    return (
        f"Start at {start}: write left=np.maximum({names['left']}, {start}) in Surv, and keep the "
        f"rows with {names['time']} > {start}. The risks are then for those who reach that time."
    )


def wild_weights_warning(fitted: Fitted) -> Caution | None:
    """Speak if one person, by their weight, makes up much of all the risk sets."""
    fit = fitted.analysis.fit_as(SubdistributionFit)
    sample = fit.source()
    if not fitted.converged:
        return None
    exposure = fit.point.exposure()
    shares = fit.carried.exposure(fit.hazard()) * sample.weight_each / (sample.weights @ exposure)
    limit = max(_WILD_SHARE, _WILD_MULTIPLE / sample.counts.sum())
    heaviest = shares.argmax()
    if shares[heaviest] <= limit:
        return None
    is_heaviest = np.arange(len(fitted.study.labels)) == sample.rows[heaviest]
    remedy = "Compare with a fit that leaves that row out."
    group = sample.values(Outcomes).group
    peers = (group == group[heaviest]) & (sample.stratum == sample.stratum[heaviest])
    at_risk = Ranges(sample.start, sample.stop, len(sample.mass)).risk_sum(sample.counts * peers)
    thick = np.flatnonzero(at_risk >= min(_ENOUGH_AT_RISK, at_risk.max() / 2))[0]
    if sample.left_truncated and sample.time[heaviest] < np.median(sample.time[peers]):
        remedy = _start_later(fitted, max(sample.time[heaviest], sample.event_times[thick]))
    return Caution(
        "selection-weights",
        f"The weights are wild: few could be seen at {sample.time[heaviest]:.4g}, so one person "
        f"with an event then, in {rows_named(fitted.study.labels, is_heaviest)}, makes up "
        f"{shares[heaviest]:.0%} of the risk sets. The estimates are unstable, and their "
        f"intervals probably too narrow. {remedy}",
    )


def late_group_warning(fitted: Fitted) -> Caution | None:
    """Speak if a selection group is first seen after the other causes have begun to act."""
    sample = fitted.analysis.fit.source()
    outcomes = sample.values(Outcomes)
    if not outcomes.group.any() or not sample.left_truncated:
        return None
    n_times = len(sample.mass)
    is_other = sample.event & ~outcomes.is_modelled
    others = np.bincount(sample.stop, sample.weights * is_other, n_times + 1)[1:]
    at_risk = Ranges(sample.start, sample.stop, n_times).risk_sum(sample.weights)
    cell = outcomes.group * len(sample.edges) + sample.stratum
    first_seen = np.full(cell.max() + 1, n_times)
    np.minimum.at(first_seen, cell, sample.start)
    hazard = sample.before(others / at_risk, first_seen[cell])
    is_late = (hazard > _MISSED_HAZARD) & (
        sample.before(others, first_seen[cell]) >= _MISSED_EVENTS
    )
    if not is_late.any():
        return None
    entry = max(sample.left[cell == late].min() for late in np.unique(cell[is_late]))
    return Caution(
        "late-group",
        f"In one group of selection_by nobody enters before {entry:.4g}, when about "
        f"{-np.expm1(-hazard[is_late].max()):.0%} of the rest have had another cause. No weight "
        "can stand for those, so the groups are not compared fairly. "
        f"{_start_later(fitted, entry)}",
    )


def _selection_pvalue(fitted: Fitted, sample: Sample, columns: slice) -> float:
    """Test the windows and the censoring against some covariates, within the groups."""
    if sample.right_truncated:
        sums = [blocked_sums(own, own.exog[columns]) for _, own in each_group(sample)]
    else:
        residuals = movement_residuals(sample, sample.exog[columns])
        sums = [(residuals @ sample.weights, units_of(fitted.study, sample).meat(residuals))]
    tests = [quadratic_form(total, variance) for total, variance in sums if len(total)]
    df = sum(df for _, df in tests)
    if not df:
        return 1.0
    return float(special.chdtrc(df, sum(statistic for statistic, _ in tests)))


def _split_by(sample: Sample, column: np.ndarray) -> Sample:
    """Cut each selection group in two, near its median of a covariate."""
    outcomes = sample.values(Outcomes)
    is_high = np.zeros(len(column), bool)
    for code in np.unique(outcomes.group):
        members = outcomes.group == code
        values = column[members]
        order = values.argsort()
        below = sample.counts[members][order].cumsum()
        median = values[order[below.searchsorted(below[-1] / 2)]]
        if median == values.max():
            is_high[members] = values == median
        else:
            is_high[members] = values > median
    return replace(sample, method_values=replace(outcomes, group=2 * outcomes.group + is_high))


def _shift(fitted: Fitted, column: int) -> float:
    """Return how many standard errors a split by a covariate moves the estimate, or NaN."""
    analysis = fitted.analysis
    fit = analysis.fit
    sample = fit.source()
    try:
        with np.errstate(all="ignore"):
            split = _split_by(sample, sample.exog[column])
            refit = analysis.estimator.fit(split, Control(), Start(fit.params))
        # The same scale under every cov_type, so that the warning does not depend on it.
        se = np.sqrt(analysis.analytic_covariance().diagonal())
    except EstimationError:
        return np.nan
    if not refit.trace.converged:
        return np.nan
    return float((np.abs(refit.params - fit.params) / se).max())


def _grouping_remedy(fitted: Fitted, name: str) -> str:
    study = fitted.study
    if study.selection_groups is not None:
        return "Split the groups of selection_by further, by that covariate."
    variables = [
        variable
        for variable in study.design.columns or []
        if re.search(rf"(?<![\w.]){re.escape(variable)}(?!\w)", name)
    ]
    if not variables:
        return "Pass its levels, or a few bands of it, as selection_by=."
    variable = variables[0]
    values = study.table.column(variable)
    if values.nunique() <= _FEW_LEVELS or not pd.api.types.is_numeric_dtype(values):
        return f"Give each of its groups its own weights, with selection_by={variable!r}."
    return (
        "Give bands of it their own weights, as with "
        f"selection_by=pd.qcut(data[{variable!r}], 3, labels=False, duplicates='drop')."
    )


def dependent_selection_warning(fitted: Fitted) -> Caution | None:
    """Speak if a covariate predicts the windows or the censoring, and that moves the estimate."""
    study = fitted.study
    fit = fitted.analysis.fit_as(SubdistributionFit)
    sample = fit.source()
    if not (len(sample.exog) and fitted.converged and fit.carried.inverse_probability.any()):
        return None
    what = "Entry or censoring seems"
    if sample.right_truncated:
        what = "The bounds seem"
        if study.groups is not None:
            sample = one_per_cluster(sample, study.groups[sample.rows])
    sample = at_most(sample, _MOST_TESTED)
    pvalue = _selection_pvalue(fitted, sample, slice(None))
    if not pvalue < _LEVEL:
        return None
    alone = [_selection_pvalue(fitted, sample, slice(k, k + 1)) for k in range(len(sample.exog))]
    suspects = [k for k in np.argsort(alone).tolist() if alone[k] <= max(_LEVEL, min(alone))]
    for column in suspects:
        shift = _shift(fitted, column)
        if shift < _HARMLESS and fitted.record.counts.rows >= _MANY_ROWS:
            continue
        harm = "The weights assume otherwise."
        if np.isfinite(shift):
            harm += f" Allowing for it moves a coefficient by {shift:.1f} standard errors."
        name = study.design.names[column]
        return Caution(
            "dependent-bounds",
            f"{what} to depend on {name!r} {p_aside(pvalue)}. {harm} "
            f"{_grouping_remedy(fitted, name)}",
        )
    return None
