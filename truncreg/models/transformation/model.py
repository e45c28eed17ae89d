"""Cox regression under dependent truncation, by a transformation of the entry time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from truncreg.checks import shared, transformation
from truncreg.checks.base import Check
from truncreg.checks.ties import ties_warning
from truncreg.curves.cox import StepReader
from truncreg.errors import Caution, DataError, between, one_of, rows_named, whole_number
from truncreg.estimators.base import Start
from truncreg.estimators.cox.entry_terms import BasisFunction, entry_terms
from truncreg.estimators.grid import entry_between_times
from truncreg.estimators.sample import Sample
from truncreg.estimators.transformation.latent_entry import (
    ObservedEntry,
    Transformation,
    TransformationFit,
)
from truncreg.fitting.analysis import Analysis
from truncreg.fitting.refusals import columns_named
from truncreg.fitting.scaling import Coefficients
from truncreg.fitting.settings import Settings
from truncreg.inference.bootstrap import Resampling
from truncreg.inputs.study import Study
from truncreg.inputs.surv import Surv
from truncreg.models.base import PerRow
from truncreg.models.cox import APPROXIMATE_TIES, WEIGHTINGS
from truncreg.models.regression import RegressionModel
from truncreg.models.transformation.clock import Clock
from truncreg.models.transformation.results import (
    TransformationCoxOptions,
    TransformationCoxRecord,
    TransformationCoxResults,
)
from truncreg.results.dependence import TERM_SUFFIXES
from truncreg.results.record import Record, RegressionRecord


class TransformationCox(RegressionModel[TransformationCoxOptions, TransformationCoxResults]):
    """Cox regression when the one bound depends on the event time, even given the covariates.

    It assumes a latent entry time, ``(left + a * time) / (1 + a)``, that does not. Right
    truncation is fitted in reversed time, where a positive coefficient means a longer time.

    Parameters
    ----------
    endog : Surv
        The response: left truncated and perhaps censored, or right truncated.
    exog : array_like, shape (n, p), optional
        Numeric covariates, without a constant.
    estimator : {"cox2", "cox1", "kendall"}
        How ``a`` is chosen: to make the coefficients of ``basis`` smallest, to make that of the
        latent entry zero, or to make the conditional Kendall tau zero, ignoring covariates.
    a : float or sequence of float, optional
        A fixed value above -1, or one for each segment, in place of an estimate.
    segments : int or sequence of float
        The number of stretches of time with their own ``a``, or the breakpoints between them.
    transform : {"linear", "log", "exp"}
        The scale of time on which the formula holds.
    weighting : {"stabilized", "unstabilized"}
        Whether the censoring weights apply to the risk sets alone, or to the events too.
    ties : {"efron", "breslow"}
        The rule for tied event times.
    basis : callable or sequence of callable, optional
        Functions of the array of latent entry times, each giving one or more columns. By
        default, indicators of the first two tertiles.
    keep_terms : bool
        Report the coefficients of the latent entry's terms with those of the covariates.
    freq_weights, groups, strata, offset, missing
        As in :class:`CoxPH`.

    Notes
    -----
    The default covariance is the bootstrap, which estimates ``a`` and the weights afresh.
    ``fit(cov_type="sandwich")`` holds both fixed.

    References
    ----------
    Qian, J., Chiou, S. H. and Betensky, R. A. (2022). Transformation model based regression with
    dependently truncated and independently censored data. *Journal of the Royal Statistical
    Society C* 71, 395-416.
    """

    _not_per_row = ("weights",)
    _cov_types = ("bootstrap", "sandwich")
    _results_class = TransformationCoxResults

    def __init__(
        self,
        endog: Surv | Study,
        exog: Any = None,
        *,
        estimator: str = "cox2",
        a: ArrayLike | None = None,
        segments: int | Sequence[float] = 1,
        transform: str = "linear",
        weighting: str = "stabilized",
        ties: str = "efron",
        basis: BasisFunction | Sequence[BasisFunction] | None = None,
        keep_terms: bool = False,
        missing: str = "drop",
        **per_row: Unpack[PerRow],
    ) -> None:
        one_of("estimator", estimator, ("cox2", "cox1", "kendall"))
        functions = _as_functions(basis)
        estimates_by_terms = estimator == "cox2" and a is None
        uses_terms = estimator != "cox1" and (keep_terms or estimates_by_terms)
        if functions and not uses_terms:
            raise ValueError("basis is used only when cox2 estimates a, or with keep_terms=True.")
        if a is not None and estimator != "cox2" and not keep_terms:
            text = f"estimator={estimator!r} has no effect when a is fixed."
            Caution("unused-option", text).warn()
        options = TransformationCoxOptions(
            estimator=estimator,
            a=_as_a(a),
            segments=_as_segments(segments),
            transform=one_of("transform", transform, ("linear", "log", "exp")),
            weighting=one_of("weighting", weighting, WEIGHTINGS),
            ties=one_of("ties", ties, APPROXIMATE_TIES),
            keep_terms=bool(keep_terms),
            basis=functions,
        )
        super().__init__(endog, exog, options, missing, per_row)

    @cached_property
    def _clock(self) -> Clock:
        return Clock.of(self._study.response, self._options.transform)

    @cached_property
    def _sample(self) -> Sample:
        response = self._clock.response(self._study.response)
        sample = self._scaling.sort(replace(self._study, response=response))
        # A bound that is tied with event times would cross them at the smallest a.
        entry = entry_between_times(sample) if self._options.split_ties else sample.left
        if self._options.transform == "log":
            entry = np.where(sample.left == 0, 0.0, entry)
        return replace(sample, method_values=ObservedEntry(entry))

    @cached_property
    def _breakpoints(self) -> np.ndarray:
        return self._clock.breakpoints(self._sample, self._options.segments)

    @cached_property
    def _term_names(self) -> list[str]:
        """The names of the latent entry's terms."""
        basis = self._options.terms
        sample = self._sample
        if isinstance(basis, str):
            return [f"latent_entry{suffix}" for suffix in TERM_SUFFIXES[basis]]
        try:
            terms = entry_terms(sample, np.array(sample.left), basis)
        except ValueError as error:
            raise DataError(f"basis must give one value or row per entry time: {error}") from error
        if terms.shape[1] != len(sample.rows):
            raise DataError(
                f"basis gave {terms.shape[1]} values for {len(sample.rows)} entry times."
            )
        return [f"latent_entry[basis {k + 1}]" for k in range(len(terms))]

    @cached_property
    def _coefficients(self) -> Coefficients:
        kept = self._term_names if self._options.keep_terms else []
        scale = np.append(self._scaling.scale, np.ones(len(kept)))
        return Coefficients([*self._coding.design.names, *kept], scale)

    def _check(self) -> None:
        response = self._study.response
        options = self._options
        if response.truncation == "double":
            raise DataError(
                "TransformationCox takes one bound, and these data have two. Use CoxEM."
            )
        if response.truncation == "none":
            raise DataError("These data have no bound to transform. Use CoxPH.")
        super()._check()
        time = self._clock.turned(response.time)
        bad = (time <= 0) | ((response.left < 0) & np.isfinite(response.left))
        if options.transform == "log" and bad.any():
            forward = self._clock.mirror is None
            need = "positive times and entries" if forward else "times before the last bound"
            raise DataError(
                f"transform='log' needs {need}, which fails in {rows_named(response.labels, bad)}. "
                "Use transform='linear'."
            )
        count = len(self._breakpoints) + 1
        if options.a is not None and len(options.a) not in (1, count):
            raise ValueError(f"a needs one value, or one for each of the {count} segments.")
        if options.a is None and not np.ptp(np.maximum(self._sample.left, -1e300)):
            raise DataError("The bound is the same in every row, so it cannot depend on the time.")
        self._refuse_constant_among_events()
        self._term_names  # noqa: B018 (tries the caller's functions)

    def _refuse_constant_among_events(self) -> None:
        sample = self._sample
        constant = np.flatnonzero(np.ptp(sample.exog[:, sample.event], axis=1) == 0)
        if len(constant):
            raise DataError(
                f"{columns_named(self._coding.design.names, constant)} has one value in all the "
                "rows with an event, and TransformationCox fits those alone. Remove the term, or "
                "merge a level that has no events with another."
            )

    def _settings(
        self, cov_type: str | None, run: Resampling, maxiter: int, tol: float
    ) -> Settings:
        if cov_type == "jackknife":
            raise ValueError(
                "TransformationCox takes no cov_type='jackknife': its estimate of a moves in "
                "steps, which the jackknife cannot measure. Use cov_type='bootstrap', which draws "
                "whole clusters."
            )
        return super()._settings(cov_type, run, maxiter, tol)

    def _estimator(self, options: TransformationCoxOptions) -> Transformation:
        segments = len(self._breakpoints) + 1
        return Transformation(
            estimator=options.estimator,
            a=None if options.a is None else np.broadcast_to(options.a, segments).copy(),
            breakpoints=self._breakpoints,
            transform=options.transform,
            weighting=options.weighting,
            ties=options.ties,
            basis=options.terms,
            keep_terms=options.keep_terms,
            split_ties=options.split_ties,
        )

    def _analysis(
        self, options: TransformationCoxOptions, settings: Settings, start: Start | None
    ) -> Analysis:
        # The search for a gains nothing from a fit to a few rows, which is the default start.
        if start is None:
            start = Start(np.zeros(len(self._sample.exog)))
        return super()._analysis(options, settings, start)

    def _baseline_reader(self, options: TransformationCoxOptions) -> StepReader:
        return StepReader(self._scaling, mirror=self._clock.mirror)

    def _describe(
        self, analysis: Analysis, options: TransformationCoxOptions, record: RegressionRecord
    ) -> TransformationCoxRecord:
        fit = analysis.fit_as(TransformationFit)
        breakpoints = self._clock.turned(self._breakpoints)
        return TransformationCoxRecord(**vars(record), a=fit.a, breakpoints=breakpoints)

    def _notices(self, options: TransformationCoxOptions, record: Record) -> list[Check]:
        notices: list[Check] = []
        for segment in range(len(self._breakpoints) + 1):
            notices.append(partial(transformation.no_root_warning, segment=segment))
            notices.append(partial(transformation.extreme_a_warning, segment=segment))
        return notices + super()._notices(options, record)

    def _checks(self, options: TransformationCoxOptions, record: Record) -> list[Check]:
        checks = list(shared.OF_DATA)
        checks.append(transformation.censoring_weights_warning)
        if options.a is None and options.estimator != "cox1":
            checks.append(transformation.coarse_bounds_warning)
        remedy = "This model has no exact form for them. Compare with CoxEM(ties='grouped')."
        checks.append(partial(ties_warning, rule=options.ties, remedy=remedy))
        checks.append(transformation.dependent_censoring_warning)
        return checks + shared.OF_COEFFICIENTS


def _as_functions(basis: BasisFunction | Sequence[BasisFunction] | None) -> list[BasisFunction]:
    if basis is None:
        return []
    if callable(basis):
        return [basis]
    functions = list(basis)
    if not functions or not all(map(callable, functions)):
        raise ValueError("basis must be a function of the latent entry times, or several.")
    return functions


def _as_a(a: ArrayLike | None) -> list[float] | None:
    if a is None:
        return None
    return [between("a", x, -1, np.inf) for x in np.ravel(a).tolist()]


def _as_segments(segments: int | Sequence[float]) -> int | list[float]:
    if np.ndim(segments) == 0:
        return whole_number("segments", segments, 1)
    return [between("a breakpoint", x, -np.inf, np.inf) for x in np.ravel(segments).tolist()]
