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


def cox_hazard(
    baseline: dict[str, Any], stratum: int, predictor: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Return the (times, rows) cumulative hazards in one stratum, forward in the caller's time."""
    slots = slice(*baseline["edges"][stratum : stratum + 2])
    known, backward = baseline["time"][slots], baseline.get("reversed", False)
    cumulative = np.append(0.0, baseline["hazard"][slots].cumsum())
    if backward:
        passed = steps_taken(known[::-1], times)
        cumulative = np.where(passed > 0, cumulative[len(known) - passed], np.inf)
    else:
        cumulative = cumulative[steps_taken(known, times)]
        if baseline["ends"][stratum]:
            cumulative[steps_taken(known, times, inclusive=False) == len(known)] = np.inf
    with np.errstate(all="ignore"):
        hazard = np.exp(np.log(cumulative)[:, None] + predictor - baseline["predictor"])
        # In reversed time, exp(-hazard) is the chance of an event by then.
        return 0.0 - np.log(-np.expm1(-hazard)) if backward else hazard


class CoxModel(RegressionModel[R]):
    """A proportional hazards model."""

    def _describe(self, fit: Any, record: dict[str, Any], cautions: Cautions) -> None:
        study, sample = self._study, fit.sample
        strata = 1 if study.strata is None else len(study.strata.levels)
        # Kept at a central linear predictor: at zero covariates it could overflow.
        centre = record["params"][: len(study.exog)] @ study.standard[0]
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
        steps = [np.sort(own) for own in np.split(baseline["time"], baseline["edges"][1:-1])]
        values = [cox_hazard(baseline, k, np.zeros(1), own)[:, 0] for k, own in enumerate(steps)]
        index = pd.Index(np.concatenate(steps), name="time")
        if levels is not None:
            stratum = pd.Index(levels, tupleize_cols=False).repeat(np.diff(baseline["edges"]))
            index = pd.MultiIndex.from_arrays([stratum, index], names=["stratum", "time"])
        return pd.Series(np.concatenate(values), index, name="cumulative_hazard")

    def _cumulative_hazard(
        self, rows: NewRows, stratum: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        predictor = self.params.to_numpy()[: len(rows.exog)] @ rows.exog + rows.offset
        out = np.full((len(times), len(stratum)), np.nan)
        for code in np.unique(stratum[stratum >= 0]):
            own = stratum == code
            out[:, own] = cox_hazard(self._record["baseline"], code, predictor[own], times)
        return out
