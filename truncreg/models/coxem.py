"""The Cox model conditional on each row's window."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from truncreg.checks import shared
from truncreg.checks.base import Check
from truncreg.checks.curves import infinite_hazard_warning
from truncreg.checks.positivity import positivity_warning
from truncreg.checks.ties import ties_warning
from truncreg.curves.cox import StepReader
from truncreg.errors import Caution, DataError, EstimationError, one_of, rows_named
from truncreg.estimators.base import Fit, RegressionEstimator
from truncreg.estimators.coxem.em import ConditionalFit, ConditionalLikelihood
from truncreg.estimators.coxem.published import MAX_ROWS, PublishedEM
from truncreg.fitting.analysis import Analysis
from truncreg.fitting.refusals import columns_named
from truncreg.inference.bootstrap import Resampling, Seed
from truncreg.inputs.study import Study
from truncreg.inputs.surv import Surv
from truncreg.models.base import PerRow
from truncreg.models.cox import TIES, automatic_ties
from truncreg.models.regression import RegressionModel
from truncreg.results.base import Facts
from truncreg.results.cox import CoxRecord, CoxResults
from truncreg.results.dependence import DependenceTest, dependence_test
from truncreg.results.periods import period_contrasts
from truncreg.results.record import Record, RegressionRecord
from truncreg.saving.state import Stored


@dataclass(frozen=True)
class CoxEMOptions(Stored):
    """The constructor's options, with the ``method`` of a fit."""

    ties: str
    tail: str
    disconnected: str
    method: str = field(default="em", compare=False)  # "em" and "newton" reach one maximum


@dataclass(frozen=True, kw_only=True)
class CoxEMRecord(CoxRecord):
    """A conditional fit. The published method has no gradient."""

    options: CoxEMOptions
    em_steps: int
    gradient: np.ndarray | None


class CoxEMResults(CoxResults):
    """The fit of a :class:`CoxEM` model.

    ``llf`` is the conditional log-likelihood. ``mle_retvals`` also holds ``em_steps`` and the
    final ``gradient`` in the coefficients.
    """

    _record: CoxEMRecord
    _trims = True
    _title = "Cox regression conditional on the windows (CoxEM)"

    def __init__(
        self, model: "CoxEM", record: CoxEMRecord, analysis: Analysis | None = None
    ) -> None:
        super().__init__(model, record, analysis)
        self.mle_settings["method"] = record.options.method
        self.mle_retvals["em_steps"] = record.em_steps
        if record.gradient is not None:
            self.mle_retvals["gradient"] = record.gradient

    def _own_facts(self) -> Facts:
        options = self._record.options
        ties = options.ties.capitalize()
        tail = options.tail
        if options.method == "published":
            ties = "Breslow"
            tail = "as published"
        return [("Method", options.method), ("Ties", ties), ("Tail", tail)]

    def residual_dependence_test(self, terms: str = "rank") -> DependenceTest:
        """Test whether the bounds predict the event, given the covariates.

        Terms in each bound that varies join the conditional likelihood. The test uses the
        likelihood ratio, or a robust Wald statistic if the fit has clusters or a sandwich or
        bootstrap covariance. In a line list, it rejects when delays drift with the calendar.

        Parameters
        ----------
        terms : {"rank", "tertiles", "linear"}
            Add each bound's rank, from 0 to 1; indicators of its first two tertiles; or the
            bound itself.

        Returns
        -------
        DependenceTest
            With ``statistic``, ``df``, ``pvalue``, and the terms' coefficients ``params``.
        """
        if self._record.options.method == "published":
            raise EstimationError("This test needs the likelihood's maximum. Use method='em'.")
        analysis = self._converged_analysis()
        fit = analysis.fit_as(ConditionalFit)
        robust = analysis.units if analysis.robust else None
        bounds = {"left": fit.sample.left, "right": fit.sample.right}
        return dependence_test(fit, bounds, terms, robust)

    def _assumptions(self) -> str:
        shared = "proportional hazards; windows independent of time given covariates"
        if self._baseline.ends.any():
            return f"{shared}; no survival past the last event time (positivity)"
        return shared


class CoxEM(RegressionModel[CoxEMOptions, CoxEMResults]):
    """Cox regression under left, right or double truncation that may depend on the covariates.

    It maximises the likelihood of each time conditional on its window.

    Parameters
    ----------
    endog : Surv
        The response. Censoring is allowed only when there is no right bound.
    exog : array_like, shape (n, p), optional
        Numeric covariates, without a constant.
    ties : {"auto", "efron", "breslow", "grouped"}
        The rule for tied event times. "auto" is Efron's where that is harmless, and otherwise
        "grouped", the exact likelihood for times in whole units.
    tail : {"zero", "free"}
        "zero" takes survival past the last event time to be zero (positivity). "free" does
        not, and on real data often has no finite maximum.
    disconnected : {"trim", "raise"}
        What to do when the windows do not connect all event times: fit the largest block and
        warn, or raise.
    freq_weights, weights, groups, strata, offset, missing
        As in :class:`CoxPH`.

    References
    ----------
    Rennert, L. and Xie, S. X. (2022). Cox regression model under dependent truncation.
    Biometrics 78. Equations and tables are numbered here as in its preprint.

    Examples
    --------
    >>> import truncreg as tr
    >>> data = tr.simulate.rennert_xie(rng=1)
    >>> tr.CoxEM.from_formula("Surv(time, left, right) ~ z1 + z2", data).fit().converged
    True
    """

    _results_class = CoxEMResults
    _takes_switches = True
    _cov_types = ("nonrobust", "sandwich")

    def __init__(
        self,
        endog: Surv | Study,
        exog: Any = None,
        *,
        ties: str = "auto",
        tail: str = "zero",
        disconnected: str = "trim",
        missing: str = "drop",
        **per_row: Unpack[PerRow],
    ) -> None:
        options = CoxEMOptions(
            ties=one_of("ties", ties, ("auto", *TIES)),
            tail=one_of("tail", tail, ("zero", "free")),
            disconnected=one_of("disconnected", disconnected, ("trim", "raise")),
        )
        super().__init__(endog, exog, options, missing, per_row)

    def fit(
        self,
        *,
        method: str = "em",
        start_params: ArrayLike | None = None,
        cov_type: str | None = None,
        n_boot: int = 500,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        maxiter: int = 500,
        tol: float = 1e-8,
        disp: bool = False,
        checks: bool = True,
    ) -> CoxEMResults:
        """Maximise the conditional likelihood.

        Parameters
        ----------
        method : {"em", "newton", "published"}
            "em" takes exact EM steps and finishes with Newton's method, and "newton" reaches
            the same maximum without them. "published" is the paper's own iteration, with
            Breslow's ties and its own treatment of the tail. It is biased toward zero, and is
            for reproducing that paper.
        cov_type : {"nonrobust", "sandwich", "bootstrap", "jackknife", "none"}, optional
            By default "nonrobust", or "sandwich" if there are clusters. The published method
            has only the last three.
        start_params, n_boot, rng, n_jobs, progress, maxiter, tol, disp, checks
            As in :meth:`CoxPH.fit`.

        Returns
        -------
        CoxEMResults
        """
        if one_of("method", method, ("em", "newton", "published")) == "published":
            if cov_type is None:
                cov_type = "bootstrap"
            self._check_published(cov_type)
            if start_params is not None:
                raise ValueError(
                    "method='published' starts as its paper does, not at start_params."
                )
        run = Resampling(n_boot, rng, n_jobs, progress)
        settings = self._settings(cov_type, run, maxiter, tol).with_checks(checks)
        return self._run(replace(self._options, method=method), settings, run, start_params, disp)

    def _check_published(self, cov_type: str) -> None:
        response = self._study.response
        if len(response) > MAX_ROWS:
            raise DataError(
                f"method='published' costs rows x event times at every step, and is refused over "
                f"{MAX_ROWS:,} rows; there are {len(response):,}. Use method='em'."
            )
        if not response.event.all():
            censored = rows_named(response.labels, response.event == 0)
            raise DataError(f"method='published' takes no censoring: {censored}. Use method='em'.")
        if cov_type not in ("bootstrap", "jackknife", "none"):
            raise ValueError(
                "method='published' takes cov_type='jackknife', 'bootstrap' or 'none'."
            )
        if self._options.ties == "grouped" or self._study.switches is not None:
            raise ValueError(
                "method='published' has no ties='grouped' or after(). Use method='em'."
            )
        if self._options.ties == "efron" and self._sample.ties.max() > 1:
            text = "method='published' uses Breslow's rule for the ties. Pass ties='breslow'."
            Caution("unused-option", text).warn()

    def _settled(self, options: CoxEMOptions, cov_type: str) -> CoxEMOptions:
        if options.method == "published":
            return replace(options, ties="breslow")
        if options.ties == "auto":
            return replace(options, ties=automatic_ties(self._sample))
        return options

    def _estimator(self, options: CoxEMOptions) -> RegressionEstimator:
        if options.method == "published":
            return PublishedEM(options.disconnected)
        return ConditionalLikelihood(**vars(options))

    def _baseline_reader(self, options: CoxEMOptions) -> StepReader:
        zero_tail = options.tail == "zero" and options.method != "published"
        return StepReader(self._scaling, zero_tail=zero_tail)

    def _why_not_converged(self, fit: Fit, options: CoxEMOptions) -> str:
        if options.tail == "zero" or not fit.sample.right_truncated or not _vanishing(fit):
            return super()._why_not_converged(fit, options)
        limits = "the baseline hazard runs to zero"
        if runaway := columns_named(self._coefficients.names, fit.trace.runaway):
            limits += f" and the coefficient of {runaway} to infinity"
        return (
            f"With tail='free' there is no finite maximum: {limits}, since the "
            "data cannot tell how many outlive every window. Use tail='zero'."
        )

    def _describe(
        self, analysis: Analysis, options: CoxEMOptions, record: RegressionRecord
    ) -> CoxEMRecord:
        fit = analysis.fit
        gradient = None
        if isinstance(fit, ConditionalFit):
            gradient = fit.point.score * self._coefficients.scale
        return CoxEMRecord(
            **vars(record),
            periods=period_contrasts(self._study),
            em_steps=fit.trace.em_steps,
            gradient=gradient,
        )

    def _checks(self, options: CoxEMOptions, record: Record) -> list[Check]:
        checks = list(shared.OF_DATA)
        if options.method == "published" or options.tail == "zero":
            remedy = "To see how much that matters, use CoxIPW's sensitivity(), or tail='free'."
            if self._study.switches is not None:  # which sensitivity() does not take
                remedy = "To see how much that matters, use tail='free'."
            checks.append(partial(positivity_warning, remedy=remedy))
        if options.method == "published":
            remedy = "Use method='em' with ties='grouped'."
            checks.append(partial(ties_warning, rule="breslow", remedy=remedy))
        elif self._options.ties != "auto":
            checks.append(partial(ties_warning, rule=options.ties))
        if options.ties == "grouped":
            checks.append(infinite_hazard_warning)
        return checks + shared.OF_COEFFICIENTS


def _vanishing(fit: Fit) -> bool:
    """Say whether some rows have almost no chance of an event by the end of the data."""
    return (
        isinstance(fit, ConditionalFit)
        and fit.hazard().sum() * fit.point.risks.relative.min() < 1e-4
    )
