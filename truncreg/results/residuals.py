"""Residuals and the test of proportional hazards, in the forms that each sampling allows."""

import numpy as np
import pandas as pd
from scipy import special

from truncreg.errors import DataError, EstimationError, listed, one_of, warn
from truncreg.estimators.capabilities import HasLikelihood, HasResiduals
from truncreg.estimators.sample import Sample
from truncreg.inference.parallel import one_thread
from truncreg.inference.sandwich import inverse
from truncreg.inference.wald import quadratic_form
from truncreg.kernels.ranges import Ranges
from truncreg.kernels.times import count_before
from truncreg.report.plots.checks import plot_schoenfeld
from truncreg.report.plots.style import Axes
from truncreg.results.coefficients import CoefficientResults


def time_transform(sample: Sample, transform: str) -> np.ndarray:
    """Return g(t) at each slot. The strata are pooled, as in R's ``cox.zph``."""
    one_of("transform", transform, ("km", "rank", "identity", "log"))
    if transform == "log" and sample.slot_time.min() <= 0:
        raise DataError("transform='log' needs positive event times. Use transform='km'.")
    if transform in ("identity", "log"):
        return sample.slot_time if transform == "identity" else np.log(sample.slot_time)
    times, rank = np.unique(sample.time, return_inverse=True)
    if transform == "rank":
        counts = np.bincount(rank, sample.weights)
        values = counts.cumsum() - (counts - 1) / 2
    else:
        start = count_before(times, sample.left, sample.resolution, not sample.closed[0])
        at_risk = Ranges(start, rank + 1, len(times)).risk_sum(sample.weights)
        hazard = np.bincount(rank, sample.weights * sample.event) / np.maximum(at_risk, 1e-300)
        values = 1 - np.append(1.0, np.cumprod(1 - hazard))[:-1]
    return values[times.searchsorted(sample.slot_time)]


def _events_in_order(sample: Sample) -> np.ndarray:
    """Return the events' places in a sample, by stratum, time and the caller's order."""
    events = np.flatnonzero(sample.event)
    return events[np.lexsort((sample.rows[events], sample.stop[events]))]


class ResidualResults(CoefficientResults):
    """The residuals of a regression result. Each is for one subject, whatever its count."""

    def _with_residuals(self) -> HasResiduals:
        fit = self._converged_analysis().fit
        if not isinstance(fit, HasResiduals):
            raise EstimationError(
                "No residuals or test of proportional hazards are valid for this estimator. They "
                "exist for CoxPH, CoxIPW, and CoxEM with method='em' or 'newton'."
            )
        return fit

    def _row_frame(self, values: np.ndarray) -> pd.DataFrame:
        values, labels = self._analysis.by_row(values)
        return pd.DataFrame(values.T, labels, self.params.index)

    @property
    def _scale(self) -> np.ndarray:
        return self._analysis.coefficients.scale

    @property
    def resid_martingale(self) -> pd.Series:
        """Each row's event less its expected number, with mean zero given the covariates."""
        residuals = self._with_residuals().martingale_residuals()
        return pd.Series(*self._analysis.by_row(residuals), name="martingale")

    @property
    def resid_score(self) -> pd.DataFrame:
        """Each row's part in the estimating function, net of the baseline and any weights."""
        return self._row_frame(self._with_residuals().scores() * self._scale[:, None])

    @property
    def resid_dfbeta(self) -> pd.DataFrame:
        """About how far each coefficient would fall if the row, with its weight, were left out."""
        fit = self._with_residuals()
        scores = fit.scores() * self._analysis.units.each
        return self._row_frame(inverse(fit.information()) @ scores / self._scale[:, None])

    @property
    def resid_schoenfeld(self) -> pd.DataFrame:
        """Each event's covariates less their mean at its time, in order of stratum and time."""
        residuals, sample = self._with_residuals().schoenfeld().residuals, self._analysis.fit.sample
        events = _events_in_order(sample)
        labels = self._study.labels[sample.rows[events]]
        return pd.DataFrame(residuals[:, events].T * self._scale, labels, self.params.index)

    def proportional_hazards_test(self, transform: str = "km") -> pd.DataFrame:
        """Test whether each term's coefficients change with time.

        It is the score test for adding the covariates times g(t). Its variance is robust for
        CoxIPW, with clusters, and under a sandwich or bootstrap covariance.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"}
            g(t): one minus the product-limit curve, the rank, the time, or its log.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue`` by term, and a last row ``GLOBAL``.
        """
        fit, analysis = self._with_residuals(), self._analysis
        sample = analysis.fit.sample
        g = time_transform(sample, transform)
        if not len(self.params) or not np.ptp(g):
            raise DataError(f"The test needs a covariate, and {transform!r} times that differ.")
        robust = analysis.robust or not isinstance(fit, HasLikelihood)
        with one_thread():
            tilted = fit.tilt((g - g @ sample.mass / sample.mass.sum()) / np.ptp(g), robust)
            explained = tilted.cross @ inverse(fit.information())
            if tilted.scores is None:
                variance = tilted.own - explained @ tilted.cross.T
            else:
                variance = analysis.units.meat(tilted.scores - explained @ fit.scores())
        terms = [*self._term_rows().items(), ("GLOBAL", np.eye(len(self.params)))]
        tests = [quadratic_form(rows @ tilted.score, rows @ variance @ rows.T) for _, rows in terms]
        table = pd.DataFrame(tests, [name for name, _ in terms], ["statistic", "df"])
        table["pvalue"] = special.chdtrc(table["df"], table["statistic"])
        if table["pvalue"].iloc[-1] < 0.05:
            term, median = table["pvalue"].iloc[:-1].idxmin(), np.median(sample.time[sample.event])
            warn(
                f"The test rejects proportional hazards, most of all for {term!r}. To let that "
                "effect change at a time of your choice, add a term like "
                f"{term}:after({median:.3g})."
            )
        return table

    def plot_proportional_hazards(
        self, name: str | None = None, transform: str = "km", *, ax: Axes | None = None
    ) -> Axes:
        """Draw a coefficient's scaled Schoenfeld residuals over time, with a smooth.

        The smooth estimates the coefficient at each time. It is flat under proportional hazards.

        Parameters
        ----------
        name : str, optional
            A label of ``params``. By default, the first.
        transform : str
            As in :meth:`proportional_hazards_test`.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        fit, names = self._with_residuals(), list(self.params.index)
        name = names[0] if name is None and names else name
        if name not in names:
            raise DataError(f"{name!r} is not a coefficient. Choose from {listed(names)}.")
        sample, k = self._analysis.fit.sample, names.index(name)
        (residuals, weights, information), events = fit.schoenfeld(), _events_in_order(sample)
        change = weights[events].sum() * inverse(information)[k] @ residuals[:, events]
        return plot_schoenfeld(
            x=time_transform(sample, transform)[sample.stop[events] - 1],
            y=self.params[name] + change / self._scale[k],
            weights=weights[events],
            times=sample.time[events],
            estimate=self.params[name],
            xlabel=self._coding.time_name,
            name=str(name),
            ax=ax,
        )
