"""The results of a regression model, with pandas labels."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import LikelihoodModelResults

from truncreg.errors import EstimationError, one_of
from truncreg.estimators.base import Fit, Start
from truncreg.graphics.forest import plot_forest
from truncreg.inference.bootstrap import interval
from truncreg.inference.curves import critical_value
from truncreg.models.fitted import Fitted
from truncreg.models.likelihood_ratio import LikelihoodRatio, likelihood_ratio
from truncreg.models.predicting import Predictions
from truncreg.models.residuals import Residuals
from truncreg.models.summary import Report, number, p_value
from truncreg.models.wald import WaldTests, propagate


class RegressionResults(Fitted, WaldTests, Predictions, Residuals, LikelihoodModelResults):
    """The fit of a regression model.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The coefficients, their standard errors, z statistics and two-sided p-values.
    nobs : int
        The rows used, each counted by its frequency weight.
    converged : bool
    mle_retvals : dict
        ``iterations``, ``loglike_history`` (the objective at the start and after each step),
        ``gradient_norm`` (the final gradient's length, in standard errors) and ``outcome``.
    cov_type : str
    """

    _effect: ClassVar[str] = "hazard ratio"

    def __init__(self, model: Any, record: dict[str, Any], fit: Fit | None = None) -> None:
        names = pd.Index(record.get("names", model.exog_names), dtype=object)
        params = pd.Series(record["params"], names, float, copy=True)
        LikelihoodModelResults.__init__(self, model, params, record["covariance"].copy())
        Fitted.__init__(self, model, record, fit)
        self.df_model, self.df_resid = len(names), self.nobs - len(names)

    def _restart(self) -> Start | None:
        return Start(self._record["params"] * self.model._scale)

    @property
    def bse(self) -> pd.Series:
        """The standard errors. They are NaN under ``cov_type="none"``."""
        return pd.Series(np.sqrt(self._record["covariance"].diagonal()), self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        """The z statistics."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of the z statistics."""
        return 2 * special.ndtr(-self.tvalues.abs())

    @property
    def llf(self) -> float:
        """The maximised log-likelihood, for the estimators that maximise one."""
        if self._record.get("llf") is None:
            raise AttributeError("This estimator maximises no likelihood, so it has no llf or AIC.")
        return float(self._record["llf"])

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the coefficients only."""
        return 2 * self.df_model - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of events as the sample size."""
        return float(np.log(self._record["counts"]["events"])) * self.df_model - 2 * self.llf

    @property
    def bootstrap_params(self) -> pd.DataFrame | None:
        """The coefficients of each resample that could be fitted, or None without a bootstrap."""
        drawn = self._record["bootstrap"]
        return drawn and pd.DataFrame(drawn["values"], columns=self.params.index, copy=True)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Return the covariance of the coefficients, or of combinations of them.

        Parameters
        ----------
        r_matrix, other : array_like, optional
            Give ``r_matrix @ covariance @ other.T``. By default ``other`` is ``r_matrix``.
        column : int, str or list of them, optional
            Give the part for these coefficients.
        scale : float, optional
            A factor to multiply by.
        cov_p : array_like, optional
            Another covariance to use.

        Returns
        -------
        DataFrame, ndarray or float
        """
        if (column is not None and r_matrix is not None) or (
            other is not None and r_matrix is None
        ):
            raise ValueError("Give either column, or r_matrix with an optional other.")
        matrix = np.asarray(self._record["covariance"] if cov_p is None else cov_p)
        matrix = matrix * (1.0 if scale is None else scale)
        if r_matrix is not None:
            sides = [np.atleast_2d(x) for x in (r_matrix, r_matrix if other is None else other)]
            product = propagate(sides[0], matrix, sides[1])
            return product.squeeze()[()] if np.ndim(r_matrix) == 1 else product
        frame = pd.DataFrame(matrix, self.params.index, self.params.index)
        if column is None:
            return frame
        by_position = np.asarray(column).dtype.kind in "iu"
        return (frame.iloc if by_position else frame.loc)[column, column]

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Return confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald", "percentile", "basic"}
            The last two need ``cov_type="bootstrap"``.

        Returns
        -------
        DataFrame
            The lower and upper limits, in columns 0 and 1.
        """
        estimate, z = self.params.to_numpy(), critical_value(alpha)
        if one_of("method", method, ("wald", "percentile", "basic")) == "wald":
            limits = estimate + np.outer([-z, z], self.bse)
        else:
            limits = interval(self._replicates(method)["values"], estimate, alpha, method)
        return pd.DataFrame(limits.T, self.params.index)

    def _replicates(self, method: str) -> dict[str, Any]:
        if self.cov_type != "bootstrap":
            raise ValueError(f"A {method} interval needs fit(cov_type='bootstrap').")
        if self._record["bootstrap"] is None:
            raise EstimationError("The fit did not converge, so it was not resampled.")
        return self._record["bootstrap"]

    def summary_frame(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Return the table of coefficients as numbers.

        Parameters
        ----------
        alpha, method
            As in :meth:`conf_int`.

        Returns
        -------
        DataFrame
            ``coef``, ``se``, ``z``, ``pvalue``, ``lower`` and ``upper``. A Cox model adds
            ``hazard_ratio``, ``hazard_ratio_lower`` and ``hazard_ratio_upper``.
        """
        limits = self.conf_int(alpha, method)
        table = {"coef": self.params, "se": self.bse, "z": self.tvalues, "pvalue": self.pvalues}
        table |= {"lower": limits[0], "upper": limits[1]}
        if self._effect == "hazard ratio":
            with np.errstate(over="ignore"):
                for source, suffix in (("coef", ""), ("lower", "_lower"), ("upper", "_upper")):
                    table[f"hazard_ratio{suffix}"] = np.exp(table[source])
        return pd.DataFrame(table)

    def summary(
        self, alpha: float = 0.05, method: str = "wald", title: str | None = None
    ) -> Report:
        """Return the printed page of results.

        Parameters
        ----------
        alpha, method
            As in :meth:`conf_int`.
        title : str, optional

        Returns
        -------
        Report
            Print it, or call ``as_text``, ``as_html`` or ``as_latex``.
        """
        frame, ratio = self.summary_frame(alpha, method), self._effect == "hazard ratio"
        prefix, decimals = ("hazard_ratio_", 3) if ratio else ("", 4)
        table = {
            "coef" if ratio else self._effect: frame["coef"].map(number),
            "std err": frame["se"].map(number),
            "z": frame["z"].map("{:.2f}".format),
            "P>|z|": frame["pvalue"].map(p_value),
        }
        shown = {self._effect: "hazard_ratio"} if ratio else {}
        shown |= {f"[{alpha / 2:g}": f"{prefix}lower", f"{1 - alpha / 2:g}]": f"{prefix}upper"}
        table |= {name: frame[k].map(lambda x: number(x, decimals)) for name, k in shown.items()}
        facts = self._facts() + ([("Intervals", method)] if method != "wald" else [])
        if self._record.get("llf") is not None:
            facts += [("Log-likelihood", f"{self.llf:.2f}"), ("AIC", f"{self.aic:.2f}")]
        frames = [pd.DataFrame(table), *self._own_tables(alpha, method)]
        return Report(title or self._title, facts, frames, self._notes())

    def _own_tables(self, alpha: float, method: str) -> list[pd.DataFrame]:
        return []

    def plot_forest(self, alpha: float = 0.05, method: str = "wald", *, ax: Any = None) -> Any:
        """Draw the hazard ratios, or differences, with their intervals.

        Parameters
        ----------
        alpha, method
            As in :meth:`conf_int`.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        frame, ratio = self.summary_frame(alpha, method), self._effect == "hazard ratio"
        table = frame.iloc[:, -3:] if ratio else frame[["coef", "lower", "upper"]]
        table = table.set_axis(["estimate", "lower", "upper"], axis=1)
        scale = " in reversed time" if self._record["baseline"].get("reversed") else ""
        label = f"{self._effect.capitalize()}{scale} ({100 - 100 * alpha:g}% interval)"
        return plot_forest({None: table}, label, ratio, ax)

    def compare_lr_test(self, restricted: "RegressionResults") -> LikelihoodRatio:
        """Test a smaller model, fitted to the same rows, against this one.

        Parameters
        ----------
        restricted : results
            Of the same class and options, with covariates that this model's can reproduce.

        Returns
        -------
        LikelihoodRatio
            The tuple ``(statistic, pvalue, df)``, as in statsmodels, with those attributes.
        """
        return likelihood_ratio(self, restricted)
