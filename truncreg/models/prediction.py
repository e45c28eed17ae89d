"""Predicted survival curves with pointwise intervals, and summaries of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from truncreg.errors import DataError, between, counted
from truncreg.estimators.cox_inference import baseline_influence, baseline_sum
from truncreg.graphics.curves import Curve, add_risk_table, plot_curves
from truncreg.inference import curves
from truncreg.inference.bootstrap import Resampling
from truncreg.inference.parallel import one_thread
from truncreg.inference.sandwich import inverse, meat
from truncreg.inputs.design import NewRows
from truncreg.models.base import Cautions, sort_study
from truncreg.models.baselines import stratum_slots, survival

_MOST_CURVES = 12


@dataclass(frozen=True)
class Curves:
    """A summary of some rows' curves, as a function of any fit."""

    baselines: Any
    rows: NewRows
    stratum: np.ndarray
    given: float | None
    times: np.ndarray
    reduce: Callable[[np.ndarray], np.ndarray] = np.ravel

    def __call__(self, fit: Any) -> np.ndarray:
        predictor = self.baselines.standard.params(fit.params) @ self.rows.exog + self.rows.offset
        values = survival(self.baselines(fit), predictor, self.stratum, self.times, self.given)
        return self.reduce(values)


class Delta:
    """Analytic variances of weighted sums of the rows' hazard jumps, by the delta method."""

    def __init__(self, result: Any, rows: NewRows, stratum: np.ndarray) -> None:
        self.fit = fit = result._converged_fit()
        standard, self.groups = result.model._standard, result.model._groups(fit.sample)
        self.exog = (rows.exog - standard.centre[:, stratum]) / standard.scale[:, None]
        self.relative = np.exp(
            np.minimum(fit.params @ self.exog + rows.offset - standard.offset[stratum], 700)
        )
        self.influence = None
        if (
            result.cov_type in ("nonrobust", "none")
            and result._record.get("llf")
            and self.groups is None
        ):
            self.covariance = inverse(fit.information())
        else:
            scores = fit.scores()
            self.influence = inverse(fit.information()) @ scores
            self.covariance = meat(self.influence, fit.sample.weights, self.groups)

    def se(self, factors: np.ndarray, rows: Any) -> np.ndarray:
        """Return the standard error of ``factors @ jumps`` for each of some rows."""
        fit, part = self.fit, baseline_sum(self.fit, factors)
        slope = self.exog[:, rows] * (factors @ fit.hazard()) - part.slope[:, None]
        variance = (slope * (self.covariance @ slope)).sum(axis=0)
        if self.influence is None:
            variance += part.variance
        else:
            both = np.vstack([baseline_influence(fit, part.response), self.influence])
            joint = meat(both, fit.sample.weights, self.groups)[0]
            variance += joint[0] + 2 * joint[1:] @ slope
        return self.relative[rows] * np.sqrt(np.maximum(variance, 0))


class Prediction:
    """Survival curves for some rows, from a result's ``get_prediction``.

    Attributes
    ----------
    times : ndarray
    survival, se : DataFrame
        One row per time, and one column per new row.
    """

    def __init__(
        self,
        result: Any,
        rows: NewRows,
        stratum: np.ndarray,
        times: np.ndarray | None,
        given: float | None,
        resampling: Resampling | None,
    ) -> None:
        self._result, self._rows, self._stratum = result, rows, stratum
        self._given, self._resampling, self._chosen = given, resampling, times is not None
        self._baseline = result._baseline
        self._complete = np.flatnonzero(
            (stratum >= 0) & ~np.isnan(rows.offset + rows.exog.sum(axis=0))
        )
        if times is None:
            steps = np.concatenate(
                [[], *(self._steps(k) for k in np.unique(stratum[self._complete]))]
            )
            times = curves.thinned(steps if given is None else steps[steps >= given])
        self.times = times
        self.survival = pd.DataFrame(
            self._survival(times), pd.Index(times, name="time"), rows.labels
        )

    @cached_property
    def se(self) -> pd.DataFrame:
        """The curves' standard errors. They are NaN where a value rests on no data."""
        if self._chosen:
            curves.warn_past_data(self._past_data(self.times), self._last)
        return pd.DataFrame(self._curve_se(self.times), self.survival.index, self.survival.columns)

    @property
    def _last(self) -> np.ndarray:
        """Each row's last time of follow-up, in its stratum."""
        return np.where(self._stratum < 0, np.inf, self._baseline["last"][self._stratum])

    def _past_data(self, times: np.ndarray) -> np.ndarray:
        return curves.past_data(times, self._last)

    @property
    def _slopes(self) -> bool:
        """Whether the curves also fall between their steps."""
        return "drift" in self._baseline

    def _row_curve(self, row: int, times: np.ndarray) -> np.ndarray:
        alone = self._rows._replace(exog=self._rows.exog[:, [row]], offset=self._rows.offset[[row]])
        return self._result._survival(alone, self._stratum[[row]], times, self._given)[:, 0]

    def _crossing(self, row: Any, level: float, by_assumption: bool = True) -> float:
        """Return the first time at which a row's curve is at or below a level."""
        times = self._steps(self._stratum[row])
        for _ in range(7 if self._slopes else 1):
            curve = self._row_curve(row, times)
            if not by_assumption:
                curve = curve[: len(curve) - bool(self._baseline.get("reversed"))]
                times = times[: len(curve)]
            elif not self._slopes and self._baseline["ends"][self._stratum[row]]:
                curve[-1] = 0.0  # whoever is left has the event just after the last one
            found = float(curves.first_below(times, curve, level))
            if np.isnan(found):
                break
            times = np.linspace(times[max(int(times.searchsorted(found)) - 1, 0)], found, 64)
        return found

    def _steps(self, stratum: int) -> np.ndarray:
        return np.sort(self._baseline["time"][stratum_slots(self._baseline, stratum)])

    def _survival(self, times: np.ndarray) -> np.ndarray:
        return self._result._survival(self._rows, self._stratum, times, self._given)

    @cached_property
    def _delta(self) -> Delta:
        return Delta(self._result, self._rows, self._stratum)

    def _resampled_se(self, times: np.ndarray, reduce: Any = np.ravel) -> np.ndarray:
        result, settings = self._result, self._result._record["settings"]
        baselines = result.model._baselines(settings)
        statistic = Curves(baselines, self._rows, self._stratum, self._given, times, reduce)
        fit = result._converged_fit()
        values = result.model._resample(
            fit, settings, self._resampling, Cautions(), statistic
        ).values
        # A resample whose curve has ended before `conditional_on` says nothing of it.
        return pd.DataFrame(values).std().to_numpy()

    def _slots(self, stratum: int, until: float) -> slice:
        """Return the slots whose hazard a row faces, after the condition and up to a time."""
        first, steps = stratum_slots(self._baseline, stratum).start, self._steps(stratum)
        since = -np.inf if self._given is None else self._given
        return slice(*(first + curves.steps_taken(steps, np.array([since, until]))))

    def _hazard_se(self, stratum: int, until: float, rows: Any, factors: Any = 1.0) -> np.ndarray:
        weights = np.zeros(len(self._baseline["time"]))
        weights[self._slots(stratum, until)] = factors
        with one_thread():
            return self._delta.se(weights, rows)

    def _curve_se(self, times: np.ndarray) -> np.ndarray:
        values = self._survival(times)
        assumed = self._past_data(times)
        if self._baseline.get("reversed"):  # that curve is zero from the last event itself
            assumed |= ~curves.past_data(-times, -self._last)
        if self._resampling is not None:
            return np.where(assumed, np.nan, self._resampled_se(times).reshape(values.shape))
        se = np.full(values.shape, np.nan)
        for stratum in np.unique(self._stratum[self._complete]):
            rows = self._complete[self._stratum[self._complete] == stratum]
            se[:, rows] = np.reshape(
                [self._hazard_se(stratum, t, rows) for t in times], (-1, len(rows))
            )
        return np.where(assumed, np.nan, se * values)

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
        lower, upper = curves.survival_limits(values, se, alpha)
        labels = self._rows.labels.to_flat_index()
        table = {"row": labels.repeat(len(self.times)), "time": np.tile(self.times, len(labels))}
        return pd.DataFrame(table | {"survival": values, "se": se, "lower": lower, "upper": upper})

    def quantile(self, p: Any = 0.5, alpha: float = 0.05) -> pd.DataFrame:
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
        levels = np.array([between("p", level, 0, 1) for level in np.ravel(p).tolist()])
        out = np.full((len(self._stratum), len(levels), 3), np.nan)
        for row in self._complete:
            out[row, :, 0] = [self._crossing(row, 1 - level) for level in levels]
        grid = np.unique(out[..., 0][np.isfinite(out[..., 0])])
        se = self._curve_se(grid)
        for row, k in zip(*np.isfinite(out[..., 0]).nonzero(), strict=True):
            if np.isnan(self._crossing(row, 1 - levels[k], by_assumption=False)):
                continue
            at = se[grid.searchsorted(out[row, k, 0]), row]
            out[row, k, 1:] = [
                self._crossing(row, s, by_assumption=False)
                for s in curves.quantile_levels(levels[k], at, alpha)
            ]
        labels = self._rows.labels.to_flat_index()
        table = pd.DataFrame({"row": labels.repeat(len(levels)), "p": np.tile(levels, len(labels))})
        table[["quantile", "lower", "upper"]] = out.reshape(-1, 3)
        return table

    def restricted_mean(self, horizon: float, alpha: float = 0.05) -> pd.DataFrame:
        """Return the mean time lived up to ``horizon``, counted from 0 or ``conditional_on``.

        Parameters
        ----------
        horizon : float
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``row``, ``horizon``, ``restricted_mean``, ``se``, ``lower`` and ``upper``.
        """
        known, start = self._baseline["time"], self._given or 0.0
        if self._given is None and known.min() < 0:
            raise DataError("Some times are negative. Say where to start with conditional_on=.")
        horizon = between("horizon", horizon, start, np.inf)
        between_knots = np.linspace(start, horizon, 4001 if self._slopes else 2)
        edges = np.unique(np.append(known, between_knots).clip(start, horizon))
        widths, middles = np.diff(edges), (edges[1:] + edges[:-1]) / 2
        areas = widths[:, None] * self._survival(middles)
        mean, se = areas.sum(axis=0), np.full(len(self._stratum), np.nan)
        if self._resampling is not None:
            se = self._resampled_se(middles, partial(np.matmul, widths))
        else:
            for row in self._complete:
                # A jump in the hazard lowers all the area that follows it.
                later = np.append(areas[::-1, row].cumsum()[::-1], 0.0)
                steps = known[self._slots(self._stratum[row], horizon)]
                factors = later[edges.searchsorted(steps.clip(start, horizon))]
                se[row] = self._hazard_se(self._stratum[row], horizon, [row], factors)[0]
        past = self._past_data(np.array([horizon]))
        curves.warn_past_data(past, self._last)
        se = np.where(past[0], np.nan, se)
        limits = (mean + np.outer([-1, 1], curves.critical_value(alpha) * se)).clip(
            0, horizon - start
        )
        table = {
            "row": self._rows.labels.to_flat_index(),
            "horizon": horizon,
            "restricted_mean": mean,
        }
        return pd.DataFrame(table | {"se": se, "lower": limits[0], "upper": limits[1]})

    def plot(self, alpha: float = 0.05, *, at_risk: bool = True, ax: Any = None) -> Any:
        """Draw the curves with their pointwise bands.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        at_risk : bool
            Add a table of the fitted rows that have entered and not yet left, by stratum.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        model, labels = self._result.model, self._rows.labels
        if len(labels) > _MOST_CURVES:
            raise DataError(f"{counted(len(labels), 'curve')} are too many to draw. Choose rows.")
        sample, order = sort_study(model._study), np.argsort(self.times)
        times = (
            self.times[order]
            if self._chosen
            else curves.plot_times(sample, self.times, self._given)
        )
        values = self._survival(times)
        se = self.se.to_numpy()[order] if self._chosen else self._curve_se(times)
        if not self._chosen:
            values = np.where(self._past_data(times), np.nan, values)
        limits = curves.survival_limits(values, se, alpha)
        names = labels if len(labels) > 1 else [None]
        drawn = [
            Curve(name, times, *(x[:, k] for x in (values, *limits)))
            for k, name in enumerate(names)
        ]
        ylabel = "Survival" + ("" if self._given is None else f", given alive at {self._given:g}")
        ax = plot_curves(drawn, model.endog_names, ylabel, ax, not self._chosen, labels.name)
        ax.set_ylim(0, 1.02)
        if at_risk:
            used = {
                (model._strata_levels or [None])[k]: k
                for k in np.unique(self._stratum[self._complete])
            }
            add_risk_table(
                ax, lambda t: {name: sample.at_risk(t)[:, k] for name, k in used.items()}, False
            )
        return ax

    def __repr__(self) -> str:
        return repr(self.summary_frame())
