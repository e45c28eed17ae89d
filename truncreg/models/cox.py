"""What the Cox models share: a baseline hazard in steps, one for each stratum."""

from typing import Any

import numpy as np
import pandas as pd

from truncreg.models.base import R
from truncreg.models.baselines import CoxBaselines, cox_hazard
from truncreg.models.regression import RegressionModel
from truncreg.models.results import RegressionResults

TIES = ("efron", "breslow")
WEIGHTINGS = ("stabilized", "unstabilized")


class CoxModel(RegressionModel[R]):
    """A proportional hazards model."""

    def _baselines(self, settings: dict[str, Any]) -> CoxBaselines:
        study = self._study
        offset = 0.0 if study.offset is None else float(study.offset.mean())
        return CoxBaselines(study.standard[0], self._scale, offset, len(self._strata_levels or [0]))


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
        if levels is not None:
            stratum = pd.Index(levels, tupleize_cols=False).repeat(np.diff(baseline["edges"]))
            index = pd.MultiIndex.from_arrays([stratum, index], names=["stratum", "time"])
        return pd.Series(np.concatenate(values), index, name="cumulative_hazard")
