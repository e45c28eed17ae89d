"""One cause's absolute risk under Fine and Gray's model: 1 - exp(-its cumulative hazard)."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from truncreg.curves import steps
from truncreg.curves.counts import governing_counts, regrouped
from truncreg.curves.curve_set import CurveSet, Estimates
from truncreg.curves.plot import CurvePlot, kind_with_causes, refuse_too_many
from truncreg.curves.standard_errors import CurveErrors, Curves
from truncreg.errors import DataError
from truncreg.fitting.analysis import Analysis
from truncreg.inputs.coding import Coding
from truncreg.report.labels import Groups, UserLabels
from truncreg.report.plots.style import Axes


class RiskSource(NamedTuple):
    """What errors and plots ask of a fit. They need its rows, which the risks do not."""

    analysis: Callable[[], Analysis]
    errors: Callable[[Curves], CurveErrors]
    df: float


class SubdistributionRisk:
    """The chance of one cause by some times, from :meth:`FineGrayResults.absolute_risk`.

    Attributes
    ----------
    times : ndarray
    risk, se : DataFrame
        One row per time, and one column per new row, labelled by that row and the cause.
    """

    def __init__(
        self,
        curves: Curves,
        times: np.ndarray | None,
        cause: Hashable,
        groups: Groups,
        source: RiskSource,
        entry: np.ndarray | float,
    ) -> None:
        self._curves = curves
        self._causes = pd.Index([cause], tupleize_cols=False)
        self._groups = groups
        self._source = source
        self._entry = entry
        self._times_chosen = times is not None
        self._last = curves.baseline.data_end(curves.rows)
        if times is None:
            times = steps.thinned(curves.baseline.steps(), 100)
        else:
            steps.warn_past_data(steps.past_data(times, self._last), self._last)
        self.times = times
        self._labels = curves.rows.labels.to_flat_index()
        columns = pd.MultiIndex.from_product([self._labels, [cause]], names=["row", "cause"])
        self.risk = pd.DataFrame(1 - curves.survival(times), pd.Index(times, name="time"), columns)

    @cached_property
    def se(self) -> pd.DataFrame:
        """The standard errors, which allow for the coefficients, the baseline and the weights."""
        se = self._source.errors(self._curves).of_survival(self.times)
        se[steps.past_data(self.times, self._last)] = np.nan
        return pd.DataFrame(se, self.risk.index, self.risk.columns)

    def _risks(self, alpha: float, band: bool) -> Estimates:
        risk = self.risk.to_numpy()[..., None]
        if not band:
            return Estimates.without_errors(risk)
        return Estimates.of_risk(risk, self.se.to_numpy()[..., None], alpha, self._source.df)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the risks with pointwise intervals, which stay within [0, 1].

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``row``, ``cause``, ``time``, ``risk``, ``se``, ``lower`` and ``upper``.
        """
        keys = {"row": self._labels, "cause": self._causes}
        return CurveSet(self.times, self._risks(alpha, band=True)).frame("risk", keys)

    def plot(
        self,
        alpha: float = 0.05,
        *,
        kind: str | None = None,
        cause: Hashable = None,
        band: bool = True,
        at_risk: bool = False,
        labels: UserLabels = None,
        unit: str | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the risks with their pointwise bands.

        Parameters
        ----------
        alpha, kind, cause, band, at_risk, labels, unit, ax
            As in :meth:`NPMLEResults.plot`, but the only kind is "incidence". The table counts
            all fitted rows that are still free of every cause.

        Returns
        -------
        matplotlib.axes.Axes
        """
        kind = kind_with_causes(kind, cause, has_causes=True)
        if kind != "incidence":
            raise DataError(
                f"FineGray gives one cause's risk, and kind={kind!r} needs all causes. Call "
                "absolute_risk() on a fit of CoxPH or CoxIPW."
            )
        analysis = self._source.analysis()
        refuse_too_many(len(self._labels), "row", "Predict for fewer rows at a time.")
        plot = CurvePlot.of(
            Coding.of(analysis.study),
            self._groups,
            Groups([analysis.study.response.names["cause"]], self._causes.tolist()),
            kind=kind,
            alpha=alpha,
            band=band,
            at_risk=at_risk,
            labels=labels,
            unit=unit,
            ax=ax,
        )
        if cause is None:
            cause = self._causes[0]
        plot = plot.of_cause(cause, "Choose fewer rows.")
        sample = analysis.fit.source()
        times = self.times
        estimates = self._risks(alpha, band)
        if not self._times_chosen:
            times = np.append(steps.plot_times(sample, times, None)[0], times)
            estimates = estimates.map(lambda values: np.insert(values, 0, 0.0, axis=0))
        counts = governing_counts(regrouped(sample))
        in_steps = not self._times_chosen
        curves = CurveSet(times, estimates, counts, in_steps=in_steps, entry=self._entry)
        return plot.draw([curves], "Absolute risk")

    def __repr__(self) -> str:
        return repr(self.summary_frame())
