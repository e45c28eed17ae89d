"""Fitting a regression model: the estimate, then its covariance."""

from functools import cached_property
from typing import Any

import numpy as np

from truncreg.errors import DataError, EstimationError, counted, listed
from truncreg.estimators.base import Fit, Objective, RegressionEstimator
from truncreg.estimators.sample import Sample
from truncreg.inference.bootstrap import FEW_UNITS, Resampling
from truncreg.inference.parallel import one_thread
from truncreg.inference.sandwich import inverse, meat, sandwich
from truncreg.models.base import Cautions, R, TruncatedModel


class RegressionModel(TruncatedModel[R]):
    """A model with coefficients."""

    @cached_property
    def _scale(self) -> np.ndarray:
        """What the coefficients are multiplied by inside the estimators."""
        return self._standard.scale

    def _estimator(self, settings: dict[str, Any]) -> RegressionEstimator:
        raise NotImplementedError

    def _objective(self, params: Any) -> Objective:
        values = np.asarray(params, float).ravel()
        if len(values) != len(self._scale):
            raise DataError(f"params needs one value for each of {listed(self.exog_names)}.")
        with np.errstate(all="ignore"):
            return self._estimator({}).objective(self._sample, values * self._scale)

    def loglike(self, params: Any) -> float:
        """Return the objective that the estimator maximises, with the baseline profiled out."""
        objective = self._objective(params)
        if np.isnan(objective.value) and np.isfinite(objective.score).all():
            raise EstimationError("This estimating equation is not the gradient of any objective.")
        return objective.value

    def score(self, params: Any) -> np.ndarray:
        """Return the gradient of :meth:`loglike`."""
        return self._objective(params).score * self._scale

    def hessian(self, params: Any) -> np.ndarray:
        """Return the Hessian of :meth:`loglike`."""
        return -self.information(params)

    def information(self, params: Any) -> np.ndarray:
        """Return minus the Hessian of :meth:`loglike`."""
        return self._objective(params).information * np.outer(self._scale, self._scale)

    def predict(self, params: Any, exog: Any = None) -> np.ndarray:
        """Return ``exog @ params`` for coded columns. ``results.predict`` takes raw rows."""
        return np.asarray(self._study.exog.T if exog is None else exog, float) @ np.asarray(params)

    def _covariance(self, fit: Fit, cov_type: str) -> np.ndarray:
        """Return an analytic covariance, on the estimator's own scale."""
        if cov_type == "nonrobust":
            return inverse(fit.information())
        variance = meat(fit.scores(), fit.sample.weights, self._groups(fit.sample))
        return sandwich(fit.information(), variance)

    def _baselines(self, settings: dict[str, Any]) -> Any:
        """Return the function that gives the baseline of this model's fits."""
        raise NotImplementedError

    def _describe(self, fit: Any, record: dict[str, Any], cautions: Cautions) -> None:
        """Add what this model's results need to the record."""

    def _run(self, settings: dict[str, Any], resampling: Resampling) -> tuple[dict[str, Any], Fit]:
        fit, cautions, scale = self._estimate(settings), Cautions(), self._scale
        record, cov_type, p = (
            self._record(fit, settings, cautions),
            settings["cov_type"],
            len(scale),
        )
        record["params"] = fit.params[:p] / scale
        record["baseline"] = self._baselines(settings)(fit)
        self._describe(fit, record, cautions)
        if fit.trace.converged:
            self._warn_of_rare_values(fit.sample, cautions)
        covariance = np.full((p, p), np.nan)
        if cov_type == "bootstrap" and fit.trace.converged:
            seeded = resampling._replace(rng=settings["rng"])
            replicates = self._resample(fit, settings, seeded, cautions)
            covariance = replicates.covariance()[:p, :p]
            values = replicates.values
            record["bootstrap"] = replicates._asdict() | {"values": values[:, :p] / scale}
            record["bootstrap"]["others"] = values[:, p:]
        elif cov_type not in ("bootstrap", "none") and p:
            with one_thread():
                covariance = self._analytic(fit, cov_type)
        clusters = record["counts"]["clusters"]
        if (
            clusters is not None
            and cov_type not in ("nonrobust", "none")
            and clusters < FEW_UNITS * p
        ):
            cautions.add(
                f"With only {clusters} clusters for {counted(p, 'coefficient')}, the standard "
                "errors run small, and joint tests reject far too often. Allow about "
                f"{FEW_UNITS} clusters for each coefficient: use fewer terms, or put the cluster "
                "in strata() to compare within it."
            )
        record["covariance"], record["cautions"] = covariance / np.outer(scale, scale), [*cautions]
        return record, fit

    def _warn_of_rare_values(self, sample: Sample, cautions: Cautions) -> None:
        """Wald intervals run short for a two-valued column with few events at one value."""
        events, head = sample.mass.sum(), sample.exog[:, :8]
        low, high = head.min(axis=1, keepdims=True), head.max(axis=1, keepdims=True)
        rare = []
        for k in np.flatnonzero(((head == low) | (head == high)).all(axis=1)):
            column = sample.exog[k]
            upper = column == column.max()
            count = sample.weights @ (upper & sample.event)
            if min(count, events - count) < min(15, 0.05 * events) and not np.ptp(column[~upper]):
                rare.append(k)
        if rare:
            cautions.add(
                f"{self._named(np.array(rare))} has under 15 events at its rarer value, so its "
                "interval is probably too narrow. Merge rare levels if you can."
            )

    def _analytic(self, fit: Fit, cov_type: str) -> np.ndarray:
        """Give no standard error to a coefficient that has not settled."""
        p, runaway = len(self._scale), fit.trace.runaway
        if fit.trace.converged:
            return self._covariance(fit, cov_type)[:p, :p]
        covariance = np.full((p, p), np.nan)
        if len(runaway):
            try:
                with np.errstate(all="ignore"):
                    covariance = self._covariance(fit, cov_type)
                covariance[runaway] = covariance[:, runaway] = np.nan
            except EstimationError:
                pass
        return covariance[:p, :p]
