"""What the results of the Cox models share: a baseline hazard in steps."""

import numpy as np
import pandas as pd
from scipy import special

from truncreg.curves.cox import StepBaseline
from truncreg.errors import DataError, warn
from truncreg.inference.wald import critical_value, propagate
from truncreg.results.periods import period_contrasts
from truncreg.results.regression import RegressionResults

_LARGEST_EXPONENT = 680.0  # near where exp() leaves the range of a float


class CoxResults(RegressionResults):
    """The fit of a proportional hazards model."""

    @property
    def _baseline(self) -> StepBaseline:
        assert isinstance(self._record.baseline, StepBaseline)
        return self._record.baseline

    @property
    def baseline_cumulative_hazard(self) -> pd.Series:
        """The cumulative hazard at zero covariates and offset, at each event time.

        It allows for the truncation. With strata, the index is (stratum, time).
        """
        baseline, levels = self._baseline, self._coding.strata_levels
        steps = [baseline.steps(k) for k in range(len(baseline.predictor))]
        values = [baseline.in_stratum(k, np.zeros(1), own)[:, 0] for k, own in enumerate(steps)]
        index = pd.Index(np.concatenate(steps), name="time")
        if np.abs(baseline.predictor).max() > _LARGEST_EXPONENT:
            warn(
                "Zero covariates lie so far from the data that the baseline there underflows to 0 "
                "or overflows. Centre them, as in center(x), or use predict_survival for real rows."
            )
        if levels is not None:
            stratum = pd.Index(levels, tupleize_cols=False).repeat(np.diff(baseline.edges))
            index = pd.MultiIndex.from_arrays([stratum, index], names=["stratum", "time"])
        return pd.Series(np.concatenate(values), index, name="cumulative_hazard")

    def hazard_ratios_by_period(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the hazard ratio in each period, for every effect that changes in steps.

        Those are the terms written as in ``arm + arm:after(5) + arm:after(10)``.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Indexed by (term, period), with ``start``, ``stop``, and the columns of
            :meth:`summary_frame`, whose intervals are Wald's.
        """
        contrasts = period_contrasts(self._coding.design, self._term_rows())
        if not contrasts:
            raise DataError("No effect changes in steps, as it does in arm + arm:after(5).")
        rows = np.array([period.contrast for period in contrasts])
        coef = rows @ self._record.params
        se = np.sqrt(propagate(rows, self._record.covariance, rows).diagonal())
        lower, upper = coef + np.outer([-1, 1], critical_value(alpha) * se)
        labels = [(p.term, f"({p.start:g}, {p.stop:g}]") for p in contrasts]
        index = pd.MultiIndex.from_tuples(labels, names=["term", "period"])
        table = pd.DataFrame([(p.start, p.stop) for p in contrasts], index, ["start", "stop"])
        with np.errstate(all="ignore"):
            z = coef / se
            table = table.assign(coef=coef, se=se, z=z, pvalue=2 * special.ndtr(-np.abs(z)))
            return table.assign(
                lower=lower,
                upper=upper,
                hazard_ratio=np.exp(coef),
                hazard_ratio_lower=np.exp(lower),
                hazard_ratio_upper=np.exp(upper),
            )
