"""Predicted survival curves with pointwise intervals, and summaries of them."""

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from truncreg.curves import steps
from truncreg.curves.counts import governing_counts
from truncreg.curves.delta import StepErrors
from truncreg.curves.standard_errors import CurveErrors, Curves
from truncreg.errors import DataError, between
from truncreg.estimators.sample import Sample
from truncreg.fitting.scaling import sort_study
from truncreg.inference.wald import critical_value
from truncreg.inputs.coding import Coding
from truncreg.inputs.study import Study
from truncreg.report.labels import Groups, UserLabels
from truncreg.report.plots.curves import Curve
from truncreg.report.plots.style import Axes
from truncreg.report.plots.survival import CurvePlot, Table, given_words, refuse_too_many


class Prediction:
    """Survival curves for some rows, from a result's ``get_prediction``.

    Attributes
    ----------
    times : ndarray
    """

    def __init__(
        self,
        curves: Curves,
        errors: CurveErrors,
        df: float,
        times: np.ndarray | None,
        study: Study,
        groups: Groups,
        trimmed: Sample | None,
    ) -> None:
        self._groups, self._trimmed = groups, trimmed  # the rows used, if some were left out
        self._curves = curves
        self._errors = errors
        self._df = df
        self._study = study
        self._baseline = curves.baseline
        self._rows = curves.rows
        self._given = curves.given
        self._earliest = None if curves.given is None else float(np.nanmin(curves.given))
        self._strata = np.unique(self._rows.stratum[self._rows.complete])
        self._times_chosen = times is not None
        if times is None:
            times = np.concatenate([[], *map(self._baseline.steps, self._strata)])
            times = steps.thinned(
                times if self._earliest is None else times[times >= self._earliest]
            )
        self.times = times
        if self._times_chosen:
            steps.refuse_huge_table(len(times), len(self._rows))
        curves.survival(np.array([self._earliest or 0.0]))  # a curve that has ended is refused now

    @cached_property
    def survival(self) -> pd.DataFrame:
        """The curves, with one row per time and one column per new row."""
        index = pd.Index(self.times, name="time")
        return pd.DataFrame(self._curves.survival(self.times), index, self._rows.labels)

    @cached_property
    def se(self) -> pd.DataFrame:
        """The curves' standard errors. They are NaN where a value rests on no data."""
        if self._times_chosen:
            self._past_data(self.times, warn=True)
        return pd.DataFrame(self._curve_se(self.times), self.survival.index, self.survival.columns)

    def _past_data(self, times: np.ndarray, warn: bool = False) -> np.ndarray:
        last = self._baseline.data_end(self._rows)
        past = steps.past_data(times, last)
        if warn:
            steps.warn_past_data(past, last)
        return past

    def _curve_se(self, times: np.ndarray) -> np.ndarray:
        # A curve that has reached zero says nothing of its own uncertainty.
        assumed = self._baseline.without_data(self._rows, times) | (
            self._curves.survival(times) == 0
        )
        return np.where(assumed, np.nan, self._errors.of_survival(times))

    def _crossings(self, levels: np.ndarray | float, assumed: bool) -> np.ndarray:
        levels = np.broadcast_to(levels, len(self._rows))
        return self._baseline.crossings(self._rows, levels, self._given, assumed)

    def _se_at(self, times: np.ndarray) -> np.ndarray:
        """Return the curves' errors at (k, rows) times of their own."""
        if isinstance(self._errors, StepErrors):
            quick = [self._errors.at_own_times(own) for own in times]
            if all(se is not None for se in quick):
                return np.reshape(np.array(quick), times.shape)
        grid = np.unique(times[np.isfinite(times)])
        se = np.pad(self._curve_se(grid), ((0, 1), (0, 0)), constant_values=np.nan)
        return np.take_along_axis(se, grid.searchsorted(times), axis=0)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the curves with pointwise intervals, which stay within [0, 1].

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``row``, ``time``, ``survival``, ``se``, ``lower`` and ``upper``.
        """
        values, se = (frame.to_numpy().ravel("F") for frame in (self.survival, self.se))
        lower, upper = steps.survival_limits(values, se, alpha, self._df)
        labels = self._rows.labels.to_flat_index()
        table = {"row": labels.repeat(len(self.times)), "time": np.tile(self.times, len(labels))}
        return pd.DataFrame(table | {"survival": values, "se": se, "lower": lower, "upper": upper})

    def quantile(self, p: ArrayLike = 0.5, alpha: float = 0.05) -> pd.DataFrame:
        """Return the first time by which a share ``p`` has had the event.

        Parameters
        ----------
        p : float or array_like
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``row``, ``p``, ``quantile``, ``lower`` and ``upper``. A time that the curve never
            reaches is NaN.
        """
        levels = steps.as_shares(p)
        out = np.full((len(self._rows), len(levels), 3), np.nan)
        for k, level in enumerate(levels):
            out[:, k, 0] = self._crossings(1 - level, assumed=True)
        for k, (level, se) in enumerate(zip(levels, self._se_at(out[..., 0].T), strict=True)):
            se = np.where(np.isnan(self._crossings(1 - level, assumed=False)), np.nan, se)
            limits = steps.quantile_levels(level, se, alpha, self._df)
            out[:, k, 1], out[:, k, 2] = (self._crossings(x, assumed=False) for x in limits)
        labels = self._rows.labels.to_flat_index()
        table = pd.DataFrame({"row": labels.repeat(len(levels)), "p": np.tile(levels, len(labels))})
        table[["quantile", "lower", "upper"]] = out.reshape(-1, 3)
        return table

    def restricted_mean(self, horizon: float, alpha: float = 0.05) -> pd.DataFrame:
        """Return the mean time lived up to ``horizon``, counted from 0 or ``conditional_on``.

        Parameters
        ----------
        horizon : float
            With ``np.inf`` this is the mean remaining life, which is infinite if a curve stays
            above zero or falls too slowly.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``row``, ``horizon``, ``restricted_mean``, ``se``, ``lower`` and ``upper``.
        """
        start = 0.0 if self._given is None else self._given
        if self._given is None and self._baseline.steps().min() < 0:
            raise DataError("Some times are negative. Say where to start with conditional_on=.")
        if not (isinstance(horizon, float) and horizon == np.inf):
            horizon = between("horizon", horizon, np.nanmax(start), np.inf)
        edges = self._baseline.mesh(self._earliest or 0.0, horizon)
        mean = self._curves.area(edges)
        assumed = self._past_data(np.array([horizon]), warn=True)[0] | np.isinf(mean)
        se = np.full(len(mean), np.nan)
        if not assumed.all():
            se = np.where(assumed, np.nan, self._errors.of_area(edges))
        limits = mean + np.outer([-1, 1], critical_value(alpha, self._df) * se)
        lower, upper = limits.clip(0, horizon - start)
        table = {"row": self._rows.labels.to_flat_index(), "horizon": horizon}
        return pd.DataFrame(
            table | {"restricted_mean": mean, "se": se, "lower": lower, "upper": upper}
        )

    def plot(
        self,
        alpha: float = 0.05,
        *,
        kind: str = "sf",
        band: bool = True,
        at_risk: bool = True,
        labels: UserLabels = None,
        unit: str | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the curves with their pointwise bands.

        The legend names the new rows by their index, or if that only numbers them, by the
        columns in which they differ.

        Parameters
        ----------
        alpha, kind, band, at_risk, labels, unit, ax
            As in :meth:`NPMLEResults.plot`. The table counts the fitted rows, by stratum.

        Returns
        -------
        matplotlib.axes.Axes
        """
        study = self._study
        coding = Coding.of(self._study)
        refuse_too_many(len(self._rows), "curve", "Predict for fewer rows at a time.")
        plot = CurvePlot.of(
            coding, self._groups, kind=kind, alpha=alpha, band=band, labels=labels, unit=unit, ax=ax
        )
        sample = self._trimmed or sort_study(study)
        if self._times_chosen:
            order = np.argsort(self.times)
            times = self.times[order]
            values = self.survival.to_numpy()[order]
            se = self.se.to_numpy()[order] if band else np.nan * values
        else:
            times = steps.plot_times(sample, self.times, self._earliest)
            values = np.where(self._past_data(times), np.nan, self._curves.survival(times))
            se = self._curve_se(times) if band else np.nan * values
        columns = values, *steps.survival_limits(values, se, alpha, self._df)
        drawn = [Curve(None, times, *(x[:, k] for x in columns)) for k in range(len(self._rows))]
        table = None
        if at_risk:
            counts = governing_counts(sample, study.response.until is not None)
            variables, levels = Groups.of_strata(coding, "stratum")
            strata = Groups(variables, [levels[k] for k in self._strata])
            table = Table(counts.of_groups(self._strata), strata)
        in_steps = not (self._times_chosen or self._baseline.smooth)
        return plot.survival(drawn, plot.quantity + given_words(self._given), table, in_steps)

    def __repr__(self) -> str:
        return repr(self.summary_frame())
