"""What the results of the Cox models share: a baseline hazard in steps."""

import numpy as np
import pandas as pd

from truncreg.curves.cox import StepBaseline
from truncreg.errors import warn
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
