"""Additive hazards regression for prevalent cohorts."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from truncreg.checks import notices, shared
from truncreg.checks.additive import coarse_times_warning, time_scale_warning
from truncreg.checks.base import Check
from truncreg.checks.bounds import dependent_entry_warning
from truncreg.curves.additive import AdditiveReader
from truncreg.errors import DataError, EstimationError, between, one_of, rows_named
from truncreg.estimators.additive.equations import Additive, AdditiveFit
from truncreg.estimators.additive.lin_ying import RowKnots, find_knots
from truncreg.estimators.base import Objective
from truncreg.estimators.sample import Sample
from truncreg.fitting.analysis import Analysis
from truncreg.fitting.refusals import refuse_right_bounds
from truncreg.fitting.scaling import Coefficients
from truncreg.inference.sandwich import sandwich
from truncreg.inputs.study import Study, refuse_collinear
from truncreg.inputs.surv import Surv
from truncreg.models.additive.independence import FollowUp, compare_equations
from truncreg.models.additive.results import (
    AdditiveHazardsOptions,
    AdditiveHazardsRecord,
    AdditiveHazardsResults,
)
from truncreg.models.base import PerRow
from truncreg.models.regression import RegressionModel
from truncreg.results.record import Record, RegressionRecord


class AdditiveHazards(RegressionModel[AdditiveHazardsOptions, AdditiveHazardsResults]):
    """Regression on differences in hazard, for left-truncated and right-censored data.

    The hazard is a baseline plus ``exog @ params``, so a coefficient is per unit of time.

    Parameters
    ----------
    endog : Surv
        The response, with no right bound and no negative time. A negative entry counts as 0.
    exog : array_like, shape (n, p), optional
        Numeric covariates, without a constant.
    estimator : {"combined", "conditional", "pairwise", "gmm"}
        "conditional" uses the follow-up alone (Lin and Ying). "pairwise" uses the entry times
        alone, and assumes that entry does not depend on the covariates. The others use both.
    upper : float, optional
        The paper's tau. Follow-up ends there, and rows that enter later play no part.
    time_scale : "auto" or float
        For "combined": the length of time that counts as 1 when its two equations are added.
        "auto" takes the time at risk per event, which balances the two and makes the estimate
        follow any change of unit exactly. The paper's sum, with 1, depends on the unit.
    freq_weights, groups, missing
        As in :class:`CoxPH`.

    References
    ----------
    Huang, C.-Y. and Qin, J. (2013). Semiparametric estimation for the additive hazards model
    with left-truncated and right-censored data. *Biometrika* 100, 877-888.
    """

    _results_class = AdditiveHazardsResults
    _not_per_row = ("weights", "strata", "offset")
    _cov_types = ("sandwich",)

    def __init__(
        self,
        endog: Surv | Study,
        exog: Any = None,
        *,
        estimator: str = "combined",
        upper: float | None = None,
        time_scale: float | str = "auto",
        missing: str = "drop",
        **per_row: Unpack[PerRow],
    ) -> None:
        one_of("estimator", estimator, ("combined", "conditional", "pairwise", "gmm"))
        if time_scale != "auto":
            time_scale = between("a time_scale other than 'auto'", time_scale, 0, np.inf)
        if estimator != "combined" and time_scale not in (1.0, "auto"):
            raise ValueError("time_scale is for estimator='combined'. The others need none.")
        if upper is None:
            upper = np.inf
        elif upper != np.inf:
            upper = between("upper", upper, 0, np.inf)
        options = AdditiveHazardsOptions(estimator, float(upper), time_scale)
        super().__init__(endog, exog, options, missing, per_row)

    def _check(self) -> None:
        study = self._study
        response = self._study.response
        refuse_right_bounds(study, "AdditiveHazards", "Use CoxEM or CoxIPW.")
        if study.strata is not None or study.offset is not None:
            raise DataError("AdditiveHazards takes no strata() or offset(). CoxPH takes both.")
        if (response.time < 0).any():
            raise DataError(
                f"{response.names['time']!r} is negative in "
                f"{rows_named(response.labels, response.time < 0)}. The additive model's time "
                "starts at 0: move the origin, or correct those rows."
            )
        refuse_collinear(self._sample.exog, self._sample.stratum, study.design.names)
        if self._options.estimator == "pairwise" and not self._follow_up.varied_entry:
            raise DataError(
                "estimator='pairwise' needs covariates and entry times that differ between rows. "
                "Use estimator='conditional'."
            )
        if not self._follow_up.has_events and self._used != "pairwise":
            raise DataError(
                f"{response.names['event']!r} marks no event in the follow-up used. Check its "
                "coding. With entry times alone, use estimator='pairwise'."
            )

    @cached_property
    def _sample_and_knots(self) -> tuple[Sample, np.ndarray]:
        sample = self._scaling.sort(self._study)
        knots, (entry, leave) = find_knots(sample, self._options.upper)
        return replace(sample, method_values=RowKnots(entry, leave)), knots

    @cached_property
    def _sample(self) -> Sample:
        sample, _ = self._sample_and_knots
        return sample

    @property
    def _knots(self) -> np.ndarray:
        _, knots = self._sample_and_knots
        return knots

    @cached_property
    def _follow_up(self) -> FollowUp:
        return FollowUp.of(self._sample, self._knots, self._options.upper)

    @property
    def _used(self) -> str:
        """The estimator that the data leave of the one that was asked for."""
        if not self._follow_up.varied_entry:
            return "conditional"
        wanted = self._options.estimator
        if wanted == "combined" and not self._follow_up.at_risk:
            return "pairwise"
        return wanted

    @cached_property
    def _unit(self) -> float:
        """A typical time, which the estimator counts as 1."""
        if self._follow_up.has_events:
            return self._follow_up.at_risk / self._follow_up.events
        return float(np.ptp(self._knots))

    @cached_property
    def _coefficients(self) -> Coefficients:
        return Coefficients(self._coding.design.names, self._scaling.scale * self._unit)

    def _takes_chains(self) -> bool:
        return self._options.estimator == "conditional"

    def _estimator(self, options: AdditiveHazardsOptions) -> Additive:
        scale = None
        if self._used == "combined" and options.time_scale != "auto":
            scale = float(options.time_scale) / self._unit
        return Additive(self._used, self._knots / self._unit, options.upper, scale)

    def _baseline_reader(self, options: AdditiveHazardsOptions) -> AdditiveReader:
        scaling = replace(self._scaling, scale=self._coefficients.scale)
        return AdditiveReader(scaling, self._knots, self._unit)

    def _objective(self, params: ArrayLike) -> Objective:
        """Undo the estimator's own unit, so that the score is n times the paper's equation."""
        estimator = self._estimator(self._options)
        factor = 1.0
        if estimator.estimator in ("conditional", "combined"):
            factor /= self._unit
            if estimator.time_scale is not None:
                factor /= min(estimator.time_scale, 1.0)
        value, score, information = super()._objective(params)
        return Objective(factor * value, factor * score, factor * information)

    def _covariance(self, analysis: Analysis) -> np.ndarray:
        if self._study.groups is not None:
            return super()._covariance(analysis)
        fit = analysis.fit_as(AdditiveFit)
        return sandwich(fit.information(), fit.variance())

    def _describe(
        self, analysis: Analysis, options: AdditiveHazardsOptions, record: RegressionRecord
    ) -> AdditiveHazardsRecord:
        test = None
        why_untested = ""
        testable = self._used != "conditional" and analysis.fit.trace.converged
        if testable and analysis.settings.checks:
            try:
                test = compare_equations(analysis)
            except EstimationError as error:
                if self._follow_up.has_events:
                    why_untested = str(error)
        record = replace(record, counts=replace(record.counts, events=int(self._follow_up.events)))
        return AdditiveHazardsRecord(
            **vars(record), used=self._used, independence=test, why_untested=why_untested
        )

    def _notices(self, options: AdditiveHazardsOptions, record: Record) -> list[Check]:
        reduced = partial(
            notices.reduced_estimator_warning, wanted=options.estimator, used=self._used
        )
        return [reduced, *super()._notices(options, record)]

    def _checks(self, options: AdditiveHazardsOptions, record: Record) -> list[Check]:
        assert isinstance(record, AdditiveHazardsRecord)
        used = record.used
        checks = list(shared.OF_DATA)
        if used == "combined" and options.time_scale != "auto":
            scale = float(options.time_scale)
            checks.append(partial(time_scale_warning, per_event=self._unit, time_scale=scale))
        if (test := record.independence) is None:
            checks.append(partial(notices.untested_entry_warning, reason=record.why_untested))
        else:
            checks.append(
                partial(dependent_entry_warning, statistic=test.statistic, df=test.df, used=used)
            )
        checks += shared.OF_COEFFICIENTS
        if used != "pairwise":
            checks.append(coarse_times_warning)
        return checks
