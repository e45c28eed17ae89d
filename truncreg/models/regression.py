"""Fitting a regression model: the estimate, then its covariance."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from truncreg.curves.baseline import BaselineReader
from truncreg.curves.left_edge import LeftEdge
from truncreg.errors import EstimationError
from truncreg.estimators.base import Objective, RegressionEstimator
from truncreg.estimators.capabilities import HasLikelihood
from truncreg.fitting.analysis import Analysis
from truncreg.inference.bootstrap import Resampling
from truncreg.inference.covariance import Analytic, Refitted
from truncreg.inference.parallel import one_thread
from truncreg.models.base import OptionsT, ResultsT, TruncatedModel
from truncreg.results.record import Record, RegressionRecord


class RegressionModel(TruncatedModel[OptionsT, ResultsT]):
    """A model with coefficients. A subclass also names its ``_baseline_reader``."""

    def _estimator(self, options: OptionsT) -> RegressionEstimator:
        raise NotImplementedError

    def _baseline_reader(self, options: OptionsT) -> BaselineReader:
        """Return the function that reads the baseline off this model's fits."""
        raise NotImplementedError

    def _reader_of(self, analysis: Analysis, options: OptionsT) -> BaselineReader:
        return self._behind(analysis)._baseline_reader(options)

    def _describe(
        self, analysis: Analysis, options: OptionsT, record: RegressionRecord
    ) -> RegressionRecord:
        """Add this model's own fields to the record."""
        return record

    def _covariance(self, analysis: Analysis) -> np.ndarray:
        """Return an analytic covariance, on the estimator's own scale."""
        kind = analysis.settings.covariance
        assert isinstance(kind, Analytic)
        return kind.of_coefficients(analysis.linearised)

    def _objective(self, params: ArrayLike) -> Objective:
        """Return the objective with its derivatives, on the caller's scale."""
        estimator = self._estimator(self._settled(self._options, "none"))
        inner = self._inner(params, "params")
        scale = self._coefficients.scale
        with np.errstate(all="ignore"):
            value, score, information = estimator.objective(self._sample, inner)
        return Objective(value, score * scale, information * np.outer(scale, scale))

    def loglike(self, params: ArrayLike) -> float:
        """Return the objective that the estimator maximises, with the baseline profiled out."""
        objective = self._objective(params)
        if np.isnan(objective.value) and np.isfinite(objective.score).all():
            raise EstimationError("This estimating equation is not the gradient of any objective.")
        return objective.value

    def score(self, params: ArrayLike) -> np.ndarray:
        """Return the gradient of :meth:`loglike`."""
        return self._objective(params).score

    def hessian(self, params: ArrayLike) -> np.ndarray:
        """Return the Hessian of :meth:`loglike`."""
        return -self.information(params)

    def information(self, params: ArrayLike) -> np.ndarray:
        """Return minus the Hessian of :meth:`loglike`."""
        return self._objective(params).information

    def predict(self, params: ArrayLike, exog: ArrayLike | None = None) -> np.ndarray:
        """Return ``exog @ params`` for coded columns. ``results.predict`` takes raw rows."""
        if exog is None:
            exog = self._study.exog.T
        return np.asarray(exog, float) @ np.asarray(params)

    def _complete(
        self, analysis: Analysis, options: OptionsT, record: Record, run: Resampling
    ) -> RegressionRecord:
        fit = analysis.fit
        coefficients = self._coefficients
        kind = record.settings.covariance
        p = len(coefficients.names)
        unweighted = self._study.sampling is None
        record = RegressionRecord(
            **vars(record),
            names=list(coefficients.names),
            params=coefficients.reported(fit.params),
            covariance=np.full((p, p), np.nan),
            baseline=self._baseline_reader(options)(fit),
            llf=fit.loglik() if isinstance(fit, HasLikelihood) and unweighted else None,
        )
        baseline = record.baseline
        if not (baseline.smooth or baseline.reversed):  # a family goes back before the first entry
            edge = LeftEdge.of(fit, len(baseline.last), record.settings.checks)
            record = replace(record, left_edge=edge)
        record = self._describe(analysis, options, record)
        if isinstance(kind, Refitted) and fit.trace.converged:
            drawn = analysis.resample(run, quiet=True, kind=kind)
            for values in drawn.values:
                values[:p] = coefficients.reported(values)
            covariance = kind.covariance(drawn, record.params)
            record = replace(record, bootstrap=drawn, covariance=covariance)
        elif isinstance(kind, Analytic) and p:
            with one_thread():
                record = replace(record, covariance=self._analytic(analysis))
        return record

    def _analytic(self, analysis: Analysis) -> np.ndarray:
        """Give no standard error to a coefficient that has not settled."""
        params = analysis.fit.params
        trace = analysis.fit.trace
        covariance = np.full((len(params), len(params)), np.nan)
        if trace.converged:
            covariance = self._covariance(analysis)
        elif len(trace.runaway):
            with np.errstate(all="ignore"), suppress(EstimationError):
                covariance = self._covariance(analysis)
                covariance[trace.runaway] = covariance[:, trace.runaway] = np.nan
        return self._coefficients.covariance(params, covariance)
