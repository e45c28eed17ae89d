"""What the Cox models share: a baseline hazard in steps, one for each stratum."""

from typing import Any

import numpy as np
import pandas as pd

from truncreg.inference.curves import steps_taken
from truncreg.inputs.design import NewRows
from truncreg.models.base import Cautions, R
from truncreg.models.regression import RegressionModel
from truncreg.models.results import RegressionResults

TIES = ("efron", "breslow")
WEIGHTINGS = ("stabilized", "unstabilized")


class CoxModel(RegressionModel[R]):
    """A proportional hazards model."""

    def _describe(self, fit: Any, record: dict[str, Any], cautions: Cautions) -> None:
        study, sample = self._study, fit.sample
        strata = 1 if study.strata is None else len(study.strata.levels)
        # Kept at a central linear predictor: at zero covariates it could overflow.
        centre = record["params"] @ study.standard[0]
        record["baseline"] = {
            "time": sample.slot_time,
            "edges": sample.slot_stratum.searchsorted(np.arange(strata + 1)),
            "hazard": fit.hazard(),
            "predictor": float(centre + (0.0 if study.offset is None else study.offset.mean())),
            "ends": np.zeros(strata, bool),  # whether survival is zero past the last event
        }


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
        parts = np.split(baseline["hazard"], baseline["edges"][1:-1])
        with np.errstate(over="ignore"):
            values = np.concatenate([p.cumsum() for p in parts]) * np.exp(-baseline["predictor"])
        index = pd.Index(baseline["time"], name="time")
        if levels is not None:
            stratum = pd.Index(levels, tupleize_cols=False).repeat(np.diff(baseline["edges"]))
            index = pd.MultiIndex.from_arrays([stratum, index], names=["stratum", "time"])
        return pd.Series(values, index, name="cumulative_hazard")

    def _cumulative_hazard(
        self, rows: NewRows, stratum: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        baseline = self._record["baseline"]
        predictor = self.params.to_numpy() @ rows.exog + rows.offset - baseline["predictor"]
        out = np.full((len(times), len(stratum)), np.nan)
        for code in np.unique(stratum[stratum >= 0]):
            slots = slice(*baseline["edges"][code : code + 2])
            known = baseline["time"][slots]
            cumulative = np.append(0.0, baseline["hazard"][slots].cumsum())
            cumulative = cumulative[steps_taken(known, times)]
            if baseline["ends"][code]:
                cumulative[steps_taken(known, times, inclusive=False) == len(known)] = np.inf
            with np.errstate(all="ignore"):
                logs = np.log(cumulative)[:, None] + predictor[stratum == code]
                out[:, stratum == code] = np.exp(logs)
        return out
