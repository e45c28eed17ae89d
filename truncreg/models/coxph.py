"""The Cox model with delayed entry."""

from typing import Any

from truncreg.errors import one_of
from truncreg.estimators.coxph import PartialLikelihood
from truncreg.models.base import Cautions
from truncreg.models.cox import TIES, CoxModel, CoxResults
from truncreg.models.dependence import DependenceTest, dependence_test
from truncreg.models.saving import public


@public
class CoxPH(CoxModel["CoxPHResults"]):
    """Cox regression for left-truncated and right-censored data, by partial likelihood.

    Parameters
    ----------
    endog : Surv
        The response. It may have no right bound.
    exog : array_like, shape (n, p), optional
        Numeric covariates, without a constant.
    ties : {"efron", "breslow"}
        The rule for tied event times.
    freq_weights : array_like or str, optional
        Whole numbers: a count of 2 equals the row written twice.
    groups, strata, offset : array_like or str, optional
        The clusters, the strata, and a known part of the linear predictor. Here and in
        ``freq_weights``, a string names a column of the data.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    See Also
    --------
    CoxEM : For right or double truncation.

    Examples
    --------
    >>> import truncreg as tr
    >>> formula = "Surv(time, left, event=event, closed='right') ~ sex"
    >>> tr.CoxPH.from_formula(formula, tr.datasets.load_channing()).fit().params.round(3)
    sex[T.Male]    0.322
    dtype: float64
    """

    _cov_types = ("nonrobust", "sandwich")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        ties: str = "efron",
        freq_weights: Any = None,
        groups: Any = None,
        strata: Any = None,
        offset: Any = None,
        missing: str = "drop",
    ) -> None:
        per_row = dict(zip(self._per_row, (freq_weights, groups, strata, offset), strict=True))
        super().__init__(endog, exog, missing, per_row, {"ties": one_of("ties", ties, TIES)})

    def _check(self) -> None:
        self._refuse_right_bounds("Use CoxEM, or CoxIPW if the bounds are independent.")
        super()._check()

    def _takes_chains(self) -> bool:
        return True

    def _estimator(self, settings: dict[str, Any]) -> PartialLikelihood:
        return PartialLikelihood(**self._options)

    def _describe(self, fit: Any, record: dict[str, Any], cautions: Cautions) -> None:
        record["llf"] = fit.point.loglik


@public
class CoxPHResults(CoxResults):
    """The fit of a :class:`CoxPH` model. ``llf`` is the log partial likelihood."""

    _model_class = CoxPH
    _title = "Cox regression (CoxPH)"

    def residual_dependence_test(self, terms: str = "tertiles") -> DependenceTest:
        """Test whether the entry time predicts the event, given the covariates.

        This is Jones and Crowley's test. It uses the likelihood ratio, or a robust Wald
        statistic if the fit has clusters or a sandwich or bootstrap covariance.

        Parameters
        ----------
        terms : {"tertiles", "linear", "rank"}
            Add indicators of the entry time's first two tertiles, the time itself, or its rank.

        Returns
        -------
        DependenceTest
            With ``statistic``, ``df``, ``pvalue``, and the terms' coefficients ``params``.
        """
        self.model._refuse_chains("The test of the entry time")
        fit = self._converged_fit()
        groups = self.model._groups(fit.sample)
        robust = groups is not None or self.cov_type in ("sandwich", "bootstrap")
        return dependence_test(fit, {"entry": fit.sample.left}, terms, groups, robust)

    def _assumptions(self) -> str:
        return "proportional hazards; entry and censoring independent of time given covariates"
