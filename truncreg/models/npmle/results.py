"""Curves, quantiles and means from the nonparametric estimate, with its page and its plot."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from truncreg.curves import steps
from truncreg.curves.counts import governing_counts
from truncreg.curves.distribution import time_lost
from truncreg.errors import DataError, between
from truncreg.estimators.npmle.distribution import masses
from truncreg.inference.wald import critical_value
from truncreg.inputs.coding import as_condition, as_times
from truncreg.models.npmle.base import ByTime
from truncreg.models.npmle.incidence import IncidenceResults
from truncreg.models.npmle.standard_errors import survival_errors, survival_over
from truncreg.models.npmle.windows import WindowResults
from truncreg.report.cells import quantile_cell
from truncreg.report.labels import Groups, UserLabels
from truncreg.report.page import Report
from truncreg.report.plots.curves import Curve
from truncreg.report.plots.style import Axes
from truncreg.report.plots.survival import (
    CurvePlot,
    Table,
    given_words,
    kind_with_causes,
    refuse_too_many,
)


class NPMLEResults(IncidenceResults, WindowResults):
    """The fit of an :class:`NPMLE`.

    Without groups its curves are Series by time. With groups they are frames with a column per
    group. ``conditional_on=t0`` gives the distribution of those who are alive at t0.

    With ``Surv(..., cause=)``, :meth:`cumulative_incidence`, :meth:`summary_frame` and
    :meth:`plot` are by cause. The other methods are for the time to an event of any cause.

    Attributes
    ----------
    nobs : int
        The rows used, each counted by its frequency weight.
    converged : bool
    mle_retvals : dict
    """

    _trims = True
    _title = "Nonparametric maximum likelihood estimate (NPMLE)"

    def sf(self, times: ArrayLike | None = None, *, conditional_on: float | None = None) -> ByTime:
        """Return the survival function, P(T > t).

        Parameters
        ----------
        times : float or array_like, optional
            By default, every event time.
        conditional_on : float, optional

        Returns
        -------
        float, Series or DataFrame
        """
        times = self._times(times)
        return self._labelled(
            np.exp(self._log_survival(as_times(times), conditional_on)), times, "sf"
        )

    def cdf(self, times: ArrayLike | None = None, *, conditional_on: float | None = None) -> ByTime:
        """Return the distribution function, P(T <= t). The arguments are those of :meth:`sf`."""
        times = self._times(times)
        values = 0.0 - np.expm1(self._log_survival(as_times(times), conditional_on))
        return self._labelled(values, times, "cdf")

    def _se(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the standard errors of the survival over some ranges."""
        if self.cov_type == "sandwich" and self.converged:
            return survival_errors(self._as_fitted, low, high)
        read = partial(survival_over, low=low, high=high)
        return self._errors(low.shape, read, lambda: map(self._fit.survival_influence, low, high))

    def summary_frame(
        self,
        times: ArrayLike | None = None,
        alpha: float = 0.05,
        method: str = "wald",
        *,
        conditional_on: float | None = None,
    ) -> pd.DataFrame:
        """Return the curves with pointwise intervals, which stay within [0, 1].

        Parameters
        ----------
        times : array_like, optional
            By default the event times, thinned to 500 if there are more.
        alpha : float
            One minus the confidence level.
        method : {"wald", "percentile", "basic"}
            "wald" works on the log(-log) scale. The others need ``cov_type="bootstrap"``.
        conditional_on : float, optional

        Returns
        -------
        DataFrame
            ``group`` if there are groups, ``time``, ``survival``, ``se``, the limits ``lower``
            and ``upper`` of the survival, and ``cdf``, ``cdf_lower``, ``cdf_upper``.
            With causes: ``group`` if there are groups, ``cause``, ``time``,
            ``cumulative_incidence``, and its ``se``, ``lower`` and ``upper``.
        """
        method = self._checked_method(method)
        grid = steps.thinned(self._record.curve.time) if times is None else as_times(times)
        last = self._record.curve.last
        if self._record.causes is None:
            frame = self._survival_frame(grid, alpha, method, conditional_on)
            past = steps.past_data(grid, last)
        else:
            frame = self._incidence_frame(grid, alpha, method, conditional_on)
            past = self._carried_on(grid, conditional_on)
        if times is not None:
            steps.warn_past_data(past, last)
        return frame

    def _survival_frame(
        self, grid: np.ndarray, alpha: float, method: str, given: float | None
    ) -> pd.DataFrame:
        low, high = self._ranges(grid, given)
        survival = np.exp(self._log_survival(grid, given))
        se = self._se(low, high)
        if method == "wald":
            lower, upper = steps.survival_limits(survival, se, alpha, self._record.df)
        else:
            read = partial(survival_over, low=low, high=high)
            lower, upper = self._drawn_limits(survival, read, alpha, method)
        past = steps.past_data(grid, self._record.curve.last)
        # A curve that has reached zero says nothing of its own uncertainty.
        se, lower, upper = (np.where(past | (survival == 0), np.nan, x) for x in (se, lower, upper))
        table = {
            "time": grid[:, None],
            "survival": survival,
            "se": se,
            "lower": lower,
            "upper": upper,
        }
        return self._stacked(
            table | {"cdf": 1 - survival, "cdf_lower": 1 - upper, "cdf_upper": 1 - lower}
        )

    def quantile(
        self, p: ArrayLike = 0.5, alpha: float = 0.05, *, conditional_on: float | None = None
    ) -> pd.DataFrame:
        """Return the first time at which the distribution function reaches ``p``.

        Parameters
        ----------
        p : float or array_like
        alpha : float
            One minus the confidence level.
        conditional_on : float, optional

        Returns
        -------
        DataFrame
            ``group`` if there are groups, ``p``, ``quantile``, ``lower`` and ``upper``. A time
            that the curve never reaches is NaN.
        """
        levels = steps.as_shares(p)
        own = self._record.curve.curves(as_condition(conditional_on))
        found = np.column_stack([steps.first_below(*c, 1 - levels) for c in own])
        se = self._se(*self._ranges(np.where(np.isnan(found), np.inf, found), conditional_on))
        if self._record.truncation in ("right", "double"):  # the last step is by assumption
            own = [(times[:-1], survival[:-1]) for times, survival in own]
        limits = np.array(
            [
                [
                    steps.first_below(*c, steps.quantile_levels(level, s, alpha, self._record.df))
                    for c, s in zip(own, row, strict=True)
                ]
                for level, row in zip(levels, se, strict=True)
            ]
        )
        table = {"p": levels[:, None], "quantile": found}
        return self._stacked(table | {"lower": limits[..., 0], "upper": limits[..., 1]})

    def restricted_mean(
        self, horizon: float, alpha: float = 0.05, *, conditional_on: float | None = None
    ) -> pd.DataFrame:
        """Return the mean time lived up to ``horizon``, counted from 0 or ``conditional_on``.

        It is the area under :meth:`sf`. There is no interval before the first event, or for a
        curve that has to be carried past its data.

        Parameters
        ----------
        horizon : float
        alpha : float
            One minus the confidence level.
        conditional_on : float, optional

        Returns
        -------
        DataFrame
            ``group`` if there are groups, ``horizon``, ``restricted_mean``, ``se``, ``lower``
            and ``upper``.
        """
        curve = self._record.curve
        given = as_condition(conditional_on)
        if given is None and curve.time.min() < 0:
            raise DataError("Some times are negative. Say where to start with conditional_on=.")
        start = given or 0.0
        if not np.isfinite(start):
            raise DataError("The mean is counted from conditional_on, which must be finite.")
        if not (isinstance(horizon, float) and horizon == np.inf):
            horizon = between("horizon", horizon, start, np.inf)
        # The curves are level past the data, and a far horizon would round the rest away.
        reach = min(horizon, max(curve.last.max(), start))
        level = np.exp(curve.log_survival(np.array([reach]), given))
        beyond = level * np.where(level > 0, horizon - reach, 0.0)
        low = curve.start(given)
        remaining = np.maximum(reach - curve.time, 0.0)
        read = partial(time_lost, edges=curve.edges, low=low, remaining=remaining)
        lost = read(self._hazards)
        mass = masses(curve.hazard, curve.edges, low)
        se = self._errors(lost.shape, read, lambda: [self._fit.mean_influence(mass, remaining)])
        past = self._carried_on(np.array([horizon]), given)
        steps.warn_past_data(past, curve.last)
        # No event, or all at one time, says nothing of the mean's uncertainty.
        se = np.where(past | (se <= 1e-12 * lost), np.nan, se)
        mean = reach - start - lost[None] + beyond
        margin = critical_value(alpha, self._record.df) * se
        lower, upper = np.clip([mean - margin, mean + margin], 0, horizon - start)
        table = {"horizon": np.array([[horizon]]), "restricted_mean": mean}
        return self._stacked(table | {"se": se, "lower": lower, "upper": upper})

    def _assumptions(self) -> str:
        outcome = "time" if self._record.causes is None else "time and cause"
        if self._record.truncation in ("left", "none"):
            return f"entry and censoring independent of {outcome}; no events before the first entry"
        return f"windows independent of {outcome}; every time can be seen (positivity)"

    def summary(self, alpha: float = 0.05) -> Report:
        """Return the printed page of results, with each curve's quartiles and each cause's risk.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Report
        """
        facts = self._facts()
        if self.model.endog is None:  # the rows were removed
            note = "The table of quartiles needs the rows, which remove_data() took away."
            return Report(self._title, facts, [], [note, *self._notes()])
        quartiles = self.quantile([0.25, 0.5, 0.75], alpha)
        cells = [
            quantile_cell(*row) for row in quartiles[["quantile", "lower", "upper"]].to_numpy()
        ]
        labels = ["all"] if self._groups is None else self._groups
        table = pd.DataFrame(np.reshape(cells, (-1, 3)), labels, ["25%", "median", "75%"])
        table.insert(0, "rows", [f"{n:,.0f}" for n in self._record.group_rows])
        shares = np.ravel(self.share_observed)
        table.insert(1, "seen", ["unknown" if np.isnan(x) else f"{x:.1%}" for x in shares])
        legend = f"Quartiles have {1 - alpha:.0%} intervals. 'seen' is the share of the population."
        tables = [table]
        if self._record.causes is not None:
            tables.append(self._incidence_table(alpha))
            legend += (
                " Quartiles are of the time to any cause. A cumulative incidence is the risk of "
                "that cause by the end of follow-up, with the other causes acting."
            )
        return Report(self._title, facts, tables, [legend, *self._notes()])

    def plot(
        self,
        kind: str | None = None,
        *,
        cause: Hashable | None = None,
        alpha: float = 0.05,
        conditional_on: float | None = None,
        band: bool = True,
        at_risk: bool = True,
        labels: UserLabels = None,
        unit: str | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the curves with their pointwise bands.

        Parameters
        ----------
        kind : {"sf", "cdf", "cumhaz", "incidence"}, optional
            The survival, the distribution function, the cumulative hazard (minus the log of the
            survival), or each cause's risk. By default "incidence" if there are causes, and
            otherwise "sf".
        cause : label, optional
            Draw this cause's incidence alone.
        alpha, conditional_on
            As in :meth:`summary_frame`.
        band : bool
            Draw the bands.
        at_risk : bool
            Add a table of the count that governs the curves' precision. See the notes.
        labels : dict, optional
            Names to show, by variable, by pair (variable, level), or for ``"time"``, as in
            ``{"time": "Age", "arm": "Treatment", ("arm", 0): "Placebo"}``.
        unit : str, optional
            The unit of times that were given as plain numbers. That of durations is known.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes

        Notes
        -----
        The table counts the rows by which the estimate divides the events at t. Without a right
        bound those are the rows *at risk*, with ``left <= t <= time``. Under a right bound alone
        the estimate is a product that runs back from the last time, over the rows *at risk in
        reversed time*, with ``time <= t <= right``. A small count then blurs the whole curve
        before t. Under both bounds there is no risk set in either direction: the events are
        divided by a weighted count of the rows *with an open window*, ``left <= t <= right``.
        A bound that lies beyond every time counts as none.
        """
        has_causes = self._record.causes is not None
        kind = kind_with_causes(kind, cause, has_causes)
        groups = Groups.of_strata(self._coding, "group")
        causes = None
        refuse_too_many(len(groups.levels), "group", "Merge some, or fit a few with subset=.")
        if has_causes or kind == "incidence":
            causes = Groups([self._study.response.names.get("cause", "cause")], list(self._causes))
        plot = CurvePlot.of(
            self._coding,
            groups,
            causes,
            kind=kind,
            alpha=alpha,
            band=band,
            labels=labels,
            unit=unit,
            ax=ax,
        )
        sample = self._fit.sample
        given = as_condition(conditional_on)
        grid = steps.plot_times(sample, self._record.curve.time, given)
        ends = self._record.curve.last
        grid = np.union1d(grid, ends[ends >= grid[0]])
        table = Table(governing_counts(sample), groups) if at_risk else None
        if causes is not None and kind == "incidence":
            risks = self._incidence_curves(grid, cause, alpha, given)
            ylabel = plot.quantity + "{}" + given_words(given)
            return plot.incidence(risks, causes.variables[0], ylabel, table)
        frame = self._survival_frame(grid, alpha, "wald", given)[["survival", "lower", "upper"]]
        parts = np.split(frame.to_numpy(), len(groups.levels))
        curves = []
        for part, last in zip(parts, ends, strict=True):
            curves.append(Curve(None, grid[grid <= last], *part[grid <= last].T))
        ylabel = f"{plot.quantity}, all causes" if has_causes else plot.quantity
        return plot.survival(curves, ylabel + given_words(given), table)
