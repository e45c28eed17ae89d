"""Curves, quantiles and selection probabilities from the nonparametric estimate."""

import warnings
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from truncreg.curves import steps
from truncreg.curves.distribution import Distribution, SlotRanges
from truncreg.errors import DataError, between, listed, one_of
from truncreg.estimators.npmle.distribution import DistributionFit, log_survival
from truncreg.inference.bootstrap import interval
from truncreg.inputs.coding import as_condition, as_times
from truncreg.models.npmle.errors import group_errors, redraw
from truncreg.report.cells import quantile_cell
from truncreg.report.page import Report
from truncreg.report.plots.curves import Curve, add_risk_table, plot_curves
from truncreg.report.plots.style import Axes
from truncreg.results.base import Results
from truncreg.results.record import Record
from truncreg.saving.state import Stored

ByTime: TypeAlias = float | pd.Series | pd.DataFrame


@dataclass(frozen=True)
class NPMLEOptions(Stored):
    """The constructor's options, checked."""

    disconnected: str


@dataclass(frozen=True, kw_only=True)
class NPMLERecord(Record):
    """A nonparametric fit. A resample's row holds its hazards at the fit's event times."""

    curve: Distribution
    group_rows: np.ndarray


class NPMLEResults(Results):
    """The fit of an :class:`NPMLE`.

    Without groups its curves are Series by time. With groups they are frames with a column per
    group. ``conditional_on=t0`` gives the distribution of those who are alive at t0.

    Attributes
    ----------
    nobs : int
        The rows used, each counted by its frequency weight.
    converged : bool
    mle_retvals : dict
    """

    _record: NPMLERecord
    _trims = True
    _title = "Nonparametric maximum likelihood estimate (NPMLE)"

    @property
    def _fit(self) -> DistributionFit:
        return self._analysis.fit_as(DistributionFit)

    @property
    def _groups(self) -> pd.Index | None:
        levels = self._coding.strata_levels
        return None if levels is None else pd.Index(levels, name="group", tupleize_cols=False)

    def _labelled(self, values: np.ndarray, times: ArrayLike, name: str) -> ByTime:
        """Label (times, groups) values."""
        index = pd.Index(as_times(times), name="time")
        if self._groups is not None:
            frame = pd.DataFrame(values, index, self._groups)
            return frame.iloc[0] if np.ndim(times) == 0 else frame
        if np.ndim(times) == 0:
            return float(values[0, 0])
        return pd.Series(values[:, 0], index, name=name)

    def _stacked(self, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        """Turn (k, groups) arrays into a long frame."""
        shape = np.broadcast_shapes(*(values.shape for values in columns.values()))
        frame = pd.DataFrame({k: np.broadcast_to(v, shape).ravel("F") for k, v in columns.items()})
        if self._groups is not None:
            frame.insert(0, "group", self._groups.repeat(shape[0]))
        return frame

    def _ranges(self, times: np.ndarray, given: float | None) -> SlotRanges:
        return self._record.curve.ranges(times, as_condition(given))

    def _log_survival(self, times: np.ndarray, given: float | None) -> np.ndarray:
        return self._record.curve.log_survival(times, as_condition(given))

    def _times(self, times: ArrayLike | None) -> ArrayLike:
        return np.unique(self._record.curve.time) if times is None else times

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

    def _draws(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return each resample's survival over some ranges, flattened."""
        settings, drawn = self._record.settings, self._record.bootstrap
        if drawn is None:
            run = settings.resampling(n_jobs=settings.n_jobs)
            return redraw(self._converged_analysis(), run, (low, high)).values
        draws = [np.exp(log_survival(hazard, low, high)) for hazard in drawn.values]
        return np.reshape(draws, (len(draws), low.size))

    def _se(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return standard errors. The sandwich takes one solve per time, for all groups."""
        if self.cov_type == "none" or not self.converged:
            return np.full(low.shape, np.nan)
        if self.cov_type == "bootstrap":
            return self._draws(low, high).std(axis=0, ddof=1).reshape(low.shape)
        return group_errors(self._analysis, map(self._fit.survival_influence, low, high))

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
        """
        grid = steps.thinned(self._record.curve.time) if times is None else as_times(times)
        ranges = self._ranges(grid, conditional_on)
        survival, se = np.exp(self._log_survival(grid, conditional_on)), self._se(*ranges)
        if one_of("method", method, ("wald", "percentile", "basic")) == "wald":
            lower, upper = steps.survival_limits(survival, se, alpha)
        elif self.cov_type != "bootstrap":
            raise ValueError(f"A {method} interval needs fit(cov_type='bootstrap').")
        else:
            limits = interval(
                self._draws(*ranges), survival.ravel(), between("alpha", alpha, 0, 1), method
            )
            lower, upper = limits.clip(0, 1).reshape(2, *survival.shape)
        last = self._record.curve.last
        past = steps.past_data(grid, last)
        if times is not None:
            steps.warn_past_data(past, last)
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
        levels, own = steps.as_shares(p), self._record.curve.curves(as_condition(conditional_on))
        found = np.column_stack([steps.first_below(*c, 1 - levels) for c in own])
        se = self._se(*self._ranges(np.where(np.isnan(found), np.inf, found), conditional_on))
        if self._record.truncation in ("right", "double"):  # the last step is by assumption
            own = [(times[:-1], survival[:-1]) for times, survival in own]
        limits = np.array(
            [
                [
                    steps.first_below(*c, steps.quantile_levels(level, s, alpha))
                    for c, s in zip(own, row, strict=True)
                ]
                for level, row in zip(levels, se, strict=True)
            ]
        )
        table = {"p": levels[:, None], "quantile": found}
        return self._stacked(table | {"lower": limits[..., 0], "upper": limits[..., 1]})

    def _window_mass(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each window's probability in the population, and the size of each population."""
        sample = self._fit.sample
        inverse = sample.weights / self._fit.seen()
        population = np.bincount(sample.stratum, inverse)
        return inverse / population[sample.stratum], population

    @property
    def share_observed(self) -> float | pd.Series:
        """The estimated share of the population whose time falls in its window, by group.

        It is NaN, as are the other estimates about the bounds, if rows enter after the curve
        has reached zero.
        """
        share = self._record.group_rows / self._window_mass()[1]
        return float(share[0]) if self._groups is None else pd.Series(share, self._groups)

    @property
    def bounds_distribution(self) -> pd.DataFrame:
        """The distribution of the windows in the population: a probability on each row's."""
        sample = self._fit.sample
        values, labels = self._analysis.by_row(
            np.array([sample.left, sample.right, self._window_mass()[0]])
        )
        frame = pd.DataFrame(values.T, labels, ["left", "right", "probability"])
        if self._groups is not None:
            frame.insert(0, "group", self._groups[self._analysis.by_row(sample.stratum)[0]])
        return frame

    def selection_probability(self, times: ArrayLike | None = None) -> ByTime:
        """Return W(t), the chance that an event at time t would be seen.

        Parameters
        ----------
        times : float or array_like, optional
            By default, every event time.

        Returns
        -------
        float, Series or DataFrame
        """
        times = self._times(times)
        values = self._fit.sample.covering(as_times(times), self._window_mass()[0])
        return self._labelled(np.minimum(values, 1.0), times, "selection_probability")

    def _assumptions(self) -> str:
        if self._record.truncation in ("left", "none"):
            return "entry and censoring independent of time; no events before the first entry"
        return "windows independent of time; every time can be seen (positivity)"

    def summary(self, alpha: float = 0.05) -> Report:
        """Return the printed page of results, with the quartiles of each curve.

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
            return Report(self._title, facts, [], self._notes())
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
        return Report(self._title, facts, [table], [legend, *self._notes()])

    def plot(
        self,
        kind: str = "sf",
        *,
        alpha: float = 0.05,
        conditional_on: float | None = None,
        at_risk: bool = True,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the curves with their pointwise bands.

        Parameters
        ----------
        kind : {"sf", "cdf"}
        alpha, conditional_on
            As in :meth:`summary_frame`.
        at_risk : bool
            Add a table of the rows that have entered and not yet left.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        names = {"sf": ["survival", "lower", "upper"], "cdf": ["cdf", "cdf_lower", "cdf_upper"]}
        columns = names[one_of("kind", kind, [*names])]
        labels = [None] if self._groups is None else list(self._groups)
        if len(labels) > 12:
            raise DataError(f"There are too many groups to draw: {listed(labels)}.")
        sample = self._fit.sample
        grid = steps.plot_times(sample, self._record.curve.time, conditional_on)
        with warnings.catch_warnings(action="ignore"):  # each curve is cut where its data end
            table = self.summary_frame(grid, alpha, conditional_on=conditional_on)
        values = table[columns].to_numpy()
        drawn = []
        for k, (label, part) in enumerate(zip(labels, np.split(values, len(labels)), strict=True)):
            shown = grid <= sample.time[sample.stratum == k].max()
            drawn.append(Curve(label, grid[shown], *part[shown].T))
        ylabel = "Survival" if kind == "sf" else "Cumulative probability"
        ylabel += "" if conditional_on is None else f", given alive at {conditional_on:g}"
        ax = plot_curves(drawn, self._coding.time_name, ylabel, ax)
        ax.set_ylim(0, 1.02)
        if at_risk:
            add_risk_table(ax, lambda t: dict(zip(labels, sample.at_risk(t).T, strict=True)))
        return ax
