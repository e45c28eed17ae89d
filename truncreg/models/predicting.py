"""The methods by which a regression result predicts."""

from typing import Any

import numpy as np
import pandas as pd

from truncreg.errors import DataError, warn, whole_number
from truncreg.inference.bootstrap import Resampling
from truncreg.inference.curves import past_data, warn_past_data
from truncreg.inference.parallel import entropy_of
from truncreg.inputs.columns import as_levels, as_numbers, as_series, recode
from truncreg.inputs.design import NewRows
from truncreg.inputs.table import aligned
from truncreg.models.baselines import Baseline, survival
from truncreg.models.prediction import Prediction
from truncreg.models.standardized import StandardizedSurvival


def as_times(times: Any) -> np.ndarray:
    """Read the times at which a curve is wanted."""
    column = as_series([times] if np.ndim(times) == 0 else times, "times")
    if column.dtype.kind in "mM":
        raise DataError("times must be numbers, in the unit of the fitted times.")
    values = as_numbers(column, "times", column.index)
    if np.isnan(values).any():
        raise DataError("times holds a missing value.")
    return values


def _as_condition(conditional_on: Any) -> float | None:
    if conditional_on is not None and np.ndim(conditional_on):
        raise DataError("conditional_on must be one time, which holds for every row.")
    return None if conditional_on is None else float(as_times(conditional_on)[0])


class Predictions:
    """Linear predictors and survival curves for new rows."""

    model: Any
    params: pd.Series
    cov_type: str
    _record: dict[str, Any]
    _converged_fit: Any

    @property
    def _baseline(self) -> Baseline:
        return self._record["baseline"]

    def _new_rows(
        self, newdata: Any, strata: Any = None, offset: Any = None, with_strata: bool = True
    ) -> tuple[NewRows, np.ndarray]:
        """Code new rows. Also return their strata's numbers, with -1 where one is missing."""
        model, design = self.model, self.model._design
        stratified = with_strata and model._strata_levels is not None
        if newdata is None:
            if design.names or design.columns:
                raise DataError("Pass newdata: the rows for which to predict.")
            newdata = pd.DataFrame(index=range(np.size(strata if stratified else offset)))
        rows = design.rebuild(newdata, with_strata)
        given: dict[str, pd.Series] = {}
        for name, value, used in (
            ("strata", strata, stratified),
            ("offset", offset, model._has_offset),
        ):
            needed = used and design.columns is None
            if needed and value is None:
                raise DataError(f"The model has {name}, so pass {name}= for the new rows too.")
            if value is not None and not needed:
                raise DataError(f"{name}= is only for a model that was built from arrays with it.")
            if needed:
                value = [value] * len(rows.labels) if np.ndim(value) == 0 else value
                given[name] = aligned(value, name, rows.labels, isinstance(newdata, pd.DataFrame))
        if "offset" in given:
            rows = rows._replace(offset=as_numbers(given["offset"], "offset", rows.labels))
        if not stratified:
            return rows, np.zeros(len(rows.labels), np.intp)
        found = as_levels(given["strata"]) if rows.strata is None else rows.strata
        return rows, recode(
            found, model._strata_levels, ", ".join(design.strata) or "strata", rows.labels
        )

    def predict(self, newdata: Any = None, *, offset: Any = None) -> pd.Series:
        """Return the linear predictor: covariates times coefficients, plus any offset.

        Parameters
        ----------
        newdata : DataFrame, mapping or array_like, optional
            Raw rows, which are coded as in the fit. By default, the model's own rows. A row
            with a missing value gives NaN.
        offset : array_like, optional
            The new rows' offsets, for a model that was built from arrays with one.

        Returns
        -------
        Series
        """
        params = self.params.to_numpy()[: len(self.model._design.names)]
        if newdata is None and offset is None:
            study = self.model._study
            own = 0.0 if study.offset is None else study.offset
            return pd.Series(params @ study.exog + own, study.labels)
        rows, _ = self._new_rows(newdata, offset=offset, with_strata=False)
        return pd.Series(params @ rows.exog + rows.offset, rows.labels)

    def _survival(
        self, rows: NewRows, stratum: np.ndarray, times: np.ndarray, given: float | None
    ) -> np.ndarray:
        predictor = self.params.to_numpy()[: len(rows.exog)] @ rows.exog + rows.offset
        values = survival(self._baseline, predictor, stratum, times, given)
        if given is not None and (np.isnan(values) & ~np.isnan(predictor) & (stratum >= 0)).any():
            raise DataError(
                f"conditional_on={given:g} is past the end of a curve: nobody is alive."
            )
        return values

    def predict_survival(
        self,
        newdata: Any = None,
        times: Any = None,
        conditional_on: float | None = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Return survival curves in the untruncated population.

        A curve is 1 until the first event, so it is for those who survive to the earliest time
        that the data could see. Past the last event it is zero if the model assumes positivity
        under right truncation. Otherwise it stays flat, with a warning past the last follow-up.

        Parameters
        ----------
        newdata : DataFrame, mapping or array_like
            As in :meth:`predict`. A model without covariates needs none.
        times : array_like, optional
            By default, every time at which the baseline changes.
        conditional_on : float, optional
            Give the survival of those who are alive at this time. ``times`` keep their origin.
        strata, offset : array_like, optional
            Those of the new rows, for a model that was built from arrays with them.

        Returns
        -------
        DataFrame
            One row per time, and one column per new row.
        """
        rows, stratum = self._new_rows(newdata, strata, offset)
        grid = np.unique(self._baseline["time"]) if times is None else as_times(times)
        values = self._survival(rows, stratum, grid, _as_condition(conditional_on))
        if times is not None:  # a curve that has ended is not carried on
            last = self._baseline["last"][stratum]
            warn_past_data(past_data(grid, last) & (values > 0), last)
        return pd.DataFrame(values, pd.Index(grid, name="time"), rows.labels)

    def _resampling(
        self, n_boot: int | None, rng: Any, n_jobs: int | None, progress: bool | None
    ) -> Resampling:
        """Fill in what is not given from the fit's own bootstrap."""
        settings = self._record["settings"]
        count = whole_number("n_boot", settings.get("n_boot", 500) if n_boot is None else n_boot, 2)
        seed = settings["rng"] if rng is None and "rng" in settings else entropy_of(rng)
        return Resampling(count, seed, n_jobs, progress)

    def get_prediction(
        self,
        newdata: Any = None,
        times: Any = None,
        conditional_on: float | None = None,
        *,
        strata: Any = None,
        offset: Any = None,
        n_boot: int | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Prediction:
        """Return survival curves with intervals for the coefficients, baseline and any weights.

        They are analytic for CoxPH, CoxEM and CoxIPW, unless the fit used the bootstrap or
        ``n_boot`` is given. For the other models they come from the bootstrap.

        Parameters
        ----------
        newdata, conditional_on, strata, offset
            As in :meth:`predict_survival`.
        times : array_like, optional
            By default the times at which the baseline changes, thinned to 500.
        n_boot, rng, n_jobs, progress
            As in :meth:`CoxPH.fit`. By default, the resamples are those of the fit, or 500.

        Returns
        -------
        Prediction
        """
        rows, stratum = self._new_rows(newdata, strata, offset)
        analytic = hasattr(self._converged_fit(), "sweep") and self.cov_type != "bootstrap"
        resampling = None
        if n_boot is not None or not analytic:
            resampling = self._resampling(n_boot, rng, n_jobs, progress)
        elif rng is not None or n_jobs is not None:
            warn("These intervals are analytic, so rng and n_jobs have no effect without n_boot.")
        grid = None if times is None else as_times(times)
        return Prediction(self, rows, stratum, grid, _as_condition(conditional_on), resampling)

    def standardized_survival(
        self,
        column: str,
        values: Any,
        times: Any,
        *,
        n_boot: int | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> StandardizedSurvival:
        """Average the curves over the untruncated population, with one column set to each value.

        Each row counts by the inverse of its chance of being seen.

        Parameters
        ----------
        column : str
            A column of the data that the right side of the formula uses.
        values : sequence
            The values to give everyone in turn.
        times : array_like
        n_boot, rng, n_jobs, progress
            As in :meth:`get_prediction`.

        Returns
        -------
        StandardizedSurvival
            With ``summary_frame()``, ``difference()`` and ``plot()``.
        """
        resampling = self._resampling(n_boot, rng, n_jobs, progress)
        self._baseline  # noqa: B018 (raises if there is none)
        return StandardizedSurvival(self, column, values, as_times(times), resampling)
