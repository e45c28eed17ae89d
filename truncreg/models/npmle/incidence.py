"""Cumulative incidences from the nonparametric estimate: values, intervals and table."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from truncreg.curves import steps
from truncreg.curves.curve_set import Estimates
from truncreg.errors import DataError
from truncreg.estimators.npmle.distribution import DistributionFit
from truncreg.estimators.npmle.incidence import incidence, incidence_influences
from truncreg.inputs.coding import as_condition, as_times
from truncreg.models.npmle.base import GroupedResults
from truncreg.report.cells import estimate_cell


class IncidenceResults(GroupedResults):
    """The risk of each of some competing causes."""

    @property
    def _causes(self) -> pd.Index:
        if self._record.causes is None:
            raise DataError(
                "This fit has no causes. Name them with Surv(..., cause=), or use cdf for the "
                "risk of its one kind of event."
            )
        return pd.Index(self._record.causes.levels, name="cause", tupleize_cols=False)

    def _incidence_reader(self, times: np.ndarray, given: float | None) -> partial[np.ndarray]:
        curve = self._record.curve
        given = as_condition(given)
        steps.refuse_huge_table(len(times), len(self._causes) * len(curve.last))
        high = curve.ranges(times, given)[1]
        return partial(incidence, edges=curve.edges, low=curve.start(given), high=high)

    def cumulative_incidence(
        self, times: ArrayLike | None = None, *, conditional_on: float | None = None
    ) -> pd.DataFrame | pd.Series:
        """Return each cause's risk by some times, with the other causes acting.

        The causes' risks and :meth:`sf` add up to one. :meth:`summary_frame` has the intervals.

        Parameters
        ----------
        times : float or array_like, optional
            By default, every event time.
        conditional_on : float, optional
            Give the risks of those who have had no event by this time.

        Returns
        -------
        DataFrame or Series
            One column per cause, and one row per time, or per (group, time). For a single time,
            a Series by cause, or a frame with a row per group.

        Examples
        --------
        >>> import truncreg as tr
        >>> exposed = tr.datasets.load_pregnancy().query("exposed == 1")
        >>> formula = "Surv(time, left, cause=cause, closed='right') ~ 1"
        >>> result = tr.NPMLE.from_formula(formula, exposed).fit()
        >>> print(result.cumulative_incidence(40)["miscarriage"].round(3))
        0.362
        """
        times = self._times(times)
        grid = as_times(times)
        causes = self._causes
        values = self._incidence_reader(grid, conditional_on)(self._hazards)
        rows = values.T.reshape(-1, len(causes))
        index = pd.Index(grid, name="time")
        if self._groups is None:
            frame = pd.DataFrame(rows, index, causes)
            return frame.iloc[0] if np.ndim(times) == 0 else frame
        if np.ndim(times) == 0:
            return pd.DataFrame(rows, self._groups, causes)
        return pd.DataFrame(rows, pd.MultiIndex.from_product([self._groups, index]), causes)

    def _influences(self, times: np.ndarray, given: float | None) -> Iterator[np.ndarray]:
        cause = self._study.response.cause
        fit = self._analysis.linearised.fit_as(DistributionFit)
        assert cause is not None
        low = self._record.curve.start(as_condition(given))
        high = self._ranges(times, given)[1]
        return incidence_influences(fit, cause.codes[fit.sample.rows], len(cause.levels), low, high)

    def _incidences(
        self, times: np.ndarray, alpha: float, method: str, given: float | None
    ) -> Estimates:
        """Return (times, groups, causes) risks. Times within the data may differ by group."""
        read = self._incidence_reader(times, given)
        risk = read(self._hazards)
        se = self._errors(risk.shape, read, partial(self._influences, times, given))
        if method == "wald":
            found = Estimates.of_risk(risk, se, alpha, self._record.df)
        else:
            found = self._with_drawn_limits(risk, se, read, alpha, method)
        # A risk of zero or one says nothing of its own uncertainty.
        unknown = (risk == 0) | (risk > 1 - 1e-12)
        if times.ndim == 1:
            unknown |= self._carried_on(times, given)
        return found.blanked(unknown).map(lambda x: np.moveaxis(x, 0, -1))

    def _incidence_table(self, alpha: float) -> pd.DataFrame:
        """Write each cause's events, and its risk by the end of its group's follow-up."""
        cause = self._study.response.cause
        last = self._record.curve.last
        assert cause is not None
        sample = self._fit.sample
        cell = sample.stratum * len(cause.levels) + cause.codes[sample.rows]
        size = len(last) * len(cause.levels)
        events = np.bincount(cell[sample.event], sample.counts[sample.event], size)
        found = self._incidences(last[None], alpha, "wald", None).map(np.ravel)
        risks = zip(found.value, found.lower, found.upper, strict=True)
        table = {
            "cause": [str(level) for level in cause.levels] * len(last),
            "events": [f"{count:,.0f}" for count in events],
            "by time": [f"{time:.4g}" for time in last.repeat(len(cause.levels))],
            "cumulative incidence": [estimate_cell(*row) for row in risks],
        }
        if self._groups is None:
            return pd.DataFrame(table).set_index("cause")
        return pd.DataFrame(table, self._groups.repeat(len(cause.levels)))
