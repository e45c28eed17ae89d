"""What the Cox models share: a baseline hazard in steps, one for each stratum."""

from typing import Any

import numpy as np
import pandas as pd

from truncreg.errors import warn
from truncreg.models.base import R
from truncreg.models.baselines import CoxBaselines, cox_hazard
from truncreg.models.regression import RegressionModel
from truncreg.models.results import RegressionResults

_LARGEST_EXPONENT = 680.0  # near where exp() leaves the range of a float
TIES = ("efron", "breslow")
WEIGHTINGS = ("stabilized", "unstabilized")


class CoxModel(RegressionModel[R]):
    """A proportional hazards model."""

    def _baselines(self, settings: dict[str, Any]) -> CoxBaselines:
        return CoxBaselines(self._standard)


class CoxResults(RegressionResults):
    """The fit of a proportional hazards model."""

    def _own_facts(self) -> list[tuple[str, str]]:
        return [("Ties", self.model._options["ties"].capitalize())]

    @property
    def baseline_cumulative_hazard(self) -> pd.Series:
        """The cumulative hazard at zero covariates and offset, at each event time.

        It allows for the truncation. With strata, the index is (stratum, time).
        """
        baseline, levels = self._record["baseline"], self.model._strata_levels
        steps = [np.sort(own) for own in np.split(baseline["time"], baseline["edges"][1:-1])]
        values = [cox_hazard(baseline, k, np.zeros(1), own)[:, 0] for k, own in enumerate(steps)]
        index = pd.Index(np.concatenate(steps), name="time")
        if np.abs(baseline["predictor"]).max() > _LARGEST_EXPONENT:
            warn(
                "Zero covariates lie so far from the data that the baseline there underflows to 0 "
                "or overflows. Centre them, as in center(x), or use predict_survival for real rows."
            )
        if levels is not None:
            stratum = pd.Index(levels, tupleize_cols=False).repeat(np.diff(baseline["edges"]))
            index = pd.MultiIndex.from_arrays([stratum, index], names=["stratum", "time"])
        return pd.Series(np.concatenate(values), index, name="cumulative_hazard")
