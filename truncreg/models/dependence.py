"""Jones and Crowley's (1992) test of whether entry predicts the event, given the covariates."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from truncreg.errors import DataError, EstimationError, one_of
from truncreg.estimators.base import Start
from truncreg.estimators.coxph import CoxFit
from truncreg.estimators.entry_terms import entry_terms
from truncreg.estimators.newton import Control, UnidentifiedError
from truncreg.inference.sandwich import inverse, meat, sandwich
from truncreg.models.hypothesis import ChiSquaredTest
from truncreg.models.wald import quadratic_form

TERM_NAMES = {"linear": ["entry"], "tertiles": ["entry[tertile 1]", "entry[tertile 2]"]}


@dataclass(frozen=True, repr=False)
class DependenceTest(ChiSquaredTest):
    """A test of the entry time's coefficients. ``table`` holds them with standard errors."""

    @property
    def params(self) -> pd.Series:
        """The coefficients of the entry time's terms."""
        assert self.table is not None
        return self.table["coef"]


def dependence_test(
    fit: CoxFit, entry: np.ndarray, terms: str, groups: np.ndarray | None, robust: bool
) -> DependenceTest:
    """Add terms in the entry time to a fit: a likelihood-ratio test, or a robust Wald test."""
    sample, p = fit.sample, len(fit.sample.exog)
    columns = entry_terms(sample, entry, one_of("terms", terms, [*TERM_NAMES]))
    scale = np.ptp(columns, axis=1)
    varies = scale > 0
    if varies.all() and len(columns) == 2 and not np.ptp(columns.sum(axis=0)):
        varies[1] = False  # ties leave the last tertile empty
    if not varies.any():
        raise DataError("The entry times do not vary enough to be tested. Try terms='linear'.")
    columns, scale = columns[varies], scale[varies]
    columns = (columns - columns.mean(axis=1, keepdims=True)) / scale[:, None]
    problem = fit.point.problem._replace(exog=np.concatenate([sample.exog, columns]))
    try:
        with np.errstate(all="ignore"):
            point, trace = problem.maximize(Control(), Start(np.append(fit.params[:p], 0 * scale)))
    except UnidentifiedError:
        raise DataError("The entry time is collinear with the covariates or the strata.") from None
    if not trace.converged:
        raise EstimationError("The entry time separates the events, so its effect is infinite.")
    if robust:
        scores = replace(fit, point=point).scores()
        covariance = sandwich(point.information, meat(scores, sample.weights, groups))[p:, p:]
        statistic = quadratic_form(point.params[p:], covariance)[0]
    else:
        covariance = inverse(point.information)[p:, p:]
        statistic = 2 * (point.loglik - fit.point.loglik)
    table = pd.DataFrame(
        {"coef": point.params[p:] / scale, "se": np.sqrt(covariance.diagonal()) / scale},
        np.array(TERM_NAMES[terms])[varies],
    )
    name = f"Jones and Crowley's test ({'Wald' if robust else 'likelihood ratio'})"
    null = "given the covariates, entry says nothing about the event time"
    return DependenceTest(name, null, statistic, len(table), table)
