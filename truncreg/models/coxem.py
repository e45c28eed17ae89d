"""The Cox model conditional on each row's window."""

from dataclasses import replace
from typing import Any

from truncreg.errors import DataError, EstimationError, one_of, rows_named, warn
from truncreg.estimators.base import Fit, RegressionEstimator
from truncreg.estimators.coxem import ConditionalLikelihood
from truncreg.estimators.published_em import MAX_ROWS, PublishedEM
from truncreg.inference.bootstrap import Resampling
from truncreg.models.base import Cautions
from truncreg.models.baselines import CoxBaselines
from truncreg.models.cox import TIES, CoxModel, CoxResults
from truncreg.models.dependence import DependenceTest, dependence_test
from truncreg.models.saving import public


@public
class CoxEM(CoxModel["CoxEMResults"]):
    """Cox regression under left, right or double truncation that may depend on the covariates.

    It maximises the likelihood of each time conditional on its window.

    Parameters
    ----------
    endog : Surv
        The response. Censoring is allowed only when there is no right bound.
    exog : array_like, shape (n, p), optional
        Numeric covariates, without a constant.
    ties : {"efron", "breslow"}
        The rule for tied event times.
    tail : {"zero", "free"}
        "zero" takes survival past the last event time to be zero (positivity). "free" does
        not, and on real data often has no finite maximum.
    disconnected : {"trim", "raise"}
        What to do when the windows do not connect all event times: fit the largest block and
        warn, or raise.
    freq_weights, groups, strata, offset, missing
        As in :class:`CoxPH`.

    References
    ----------
    Rennert, L. and Xie, S. X. Cox regression model under dependent truncation.

    Examples
    --------
    >>> import truncreg as tr
    >>> data = tr.simulate.rennert_xie(rng=1)
    >>> tr.CoxEM.from_formula("Surv(time, left, right) ~ z1 + z2", data).fit().converged
    True
    """

    _cov_types = ("nonrobust", "sandwich")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        ties: str = "efron",
        tail: str = "zero",
        disconnected: str = "trim",
        freq_weights: Any = None,
        groups: Any = None,
        strata: Any = None,
        offset: Any = None,
        missing: str = "drop",
    ) -> None:
        options = {
            "ties": one_of("ties", ties, TIES),
            "tail": one_of("tail", tail, ("zero", "free")),
            "disconnected": one_of("disconnected", disconnected, ("trim", "raise")),
        }
        per_row = dict(zip(self._per_row, (freq_weights, groups, strata, offset), strict=True))
        super().__init__(endog, exog, missing, per_row, options)

    def _estimator(self, settings: dict[str, Any]) -> RegressionEstimator:
        if settings.get("method") == "published":
            return PublishedEM(self._options["disconnected"])
        return ConditionalLikelihood(**self._options, method=settings.get("method", "em"))

    def _diagnosis(self, fit: Fit) -> str:
        if self._options["tail"] == "free" and fit.sample.right_truncated and _vanishing(fit):
            runaway = self._named(fit.trace.runaway)
            return (
                "With tail='free' there is no finite maximum: the baseline hazard runs to zero"
                f"{f' and the coefficient of {runaway} to infinity' if runaway else ''}, since the "
                "data cannot tell how many outlive every window. Use tail='zero'."
            )
        return super()._diagnosis(fit)

    def _describe(self, fit: Any, record: dict[str, Any], cautions: Cautions) -> None:
        record["retvals"]["em_steps"] = fit.trace.em_steps
        published = record["settings"]["method"] == "published"
        if published or self._options["tail"] == "zero":
            remedy = "To see how much that matters, use CoxIPW's sensitivity(), or tail='free'."
            self._check_positivity(fit.sample, cautions, remedy)
        if not published:
            record["llf"] = fit.point.loglik
            record["retvals"]["gradient"] = fit.point.score * self._scale

    def _baselines(self, settings: dict[str, Any]) -> CoxBaselines:
        zero_tail = self._options["tail"] == "zero" and settings.get("method") != "published"
        return replace(super()._baselines(settings), zero_tail=zero_tail)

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
        if cov_type not in ("bootstrap", "none"):
            raise ValueError("method='published' takes cov_type='bootstrap' or 'none' only.")
        if self._options["ties"] == "efron" and self._sample.mass.max() > 1:
            warn("method='published' uses Breslow's rule for the ties. Pass ties='breslow'.")

    def fit(
        self,
        *,
        method: str = "em",
        cov_type: str | None = None,
        n_boot: int = 500,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        maxiter: int = 500,
        tol: float = 1e-8,
    ) -> "CoxEMResults":
        """Maximise the conditional likelihood.

        Parameters
        ----------
        method : {"em", "newton", "published"}
            "em" takes exact EM steps and finishes with Newton's method, and "newton" reaches
            the same maximum without them. "published" is the paper's own iteration, with
            Breslow's ties and its own treatment of the tail. It is biased toward zero, and is
            for reproducing that paper.
        cov_type : {"nonrobust", "sandwich", "bootstrap", "none"}, optional
            By default "nonrobust", or "sandwich" if there are clusters. The published method
            has only the last two.
        n_boot, rng, n_jobs, progress, maxiter, tol
            As in :meth:`CoxPH.fit`.

        Returns
        -------
        CoxEMResults
        """
        if one_of("method", method, ("em", "newton", "published")) == "published":
            cov_type = "bootstrap" if cov_type is None else cov_type
            self._check_published(cov_type)
        resampling = Resampling(n_boot, rng, n_jobs, progress)
        settings = self._settings(cov_type, resampling, maxiter, tol) | {"method": method}
        return CoxEMResults(self, *self._run(settings, resampling))


def _vanishing(fit: Any) -> bool:
    """Say whether some rows have almost no chance of an event by the end of the data."""
    point = getattr(fit, "point", None)
    return point is not None and point.jumps.total.sum() * point.relative.min() < 1e-4


@public
class CoxEMResults(CoxResults):
    """The fit of a :class:`CoxEM` model.

    ``llf`` is the conditional log-likelihood. ``mle_retvals`` also holds ``em_steps`` and the
    final ``gradient`` in the coefficients.
    """

    _model_class = CoxEM
    _title = "Cox regression conditional on the windows (CoxEM)"

    def _own_facts(self) -> list[tuple[str, str]]:
        method = self._record["settings"]["method"]
        if method == "published":
            return [("Method", method), ("Ties", "Breslow"), ("Tail", "as published")]
        return [("Method", method), *super()._own_facts(), ("Tail", self.model._options["tail"])]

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
        if self._record["settings"]["method"] == "published":
            raise EstimationError("This test needs the likelihood's maximum. Use method='em'.")
        fit = self._converged_fit()
        groups = self.model._groups(fit.sample)
        robust = groups is not None or self.cov_type in ("sandwich", "bootstrap")
        bounds = {"left": fit.sample.left, "right": fit.sample.right}
        return dependence_test(fit, bounds, terms, groups, robust)

    def _assumptions(self) -> str:
        shared = "proportional hazards; windows independent of time given covariates"
        if self._record["baseline"]["ends"].any():
            return f"{shared}; no survival past the last event time (positivity)"
        return shared
