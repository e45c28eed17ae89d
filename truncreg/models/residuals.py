"""Residuals and the test of proportional hazards, in the forms that each sampling allows."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from truncreg.errors import DataError, EstimationError, listed, one_of
from truncreg.estimators.cox_inference import martingale_residuals, tilt
from truncreg.estimators.sample import Sample
from truncreg.graphics.checks import plot_schoenfeld
from truncreg.inference.parallel import one_thread
from truncreg.inference.sandwich import inverse, meat
from truncreg.kernels.ranges import Ranges
from truncreg.kernels.times import count_before
from truncreg.models.wald import quadratic_form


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
        hazard = np.bincount(rank, sample.weights * sample.event) / np.maximum(at_risk, 1)
        values = 1 - np.append(1.0, np.cumprod(1 - hazard))[:-1]
    return values[times.searchsorted(sample.slot_time)]


class Residuals:
    """The residuals of a regression result. Each is for one subject, whatever its count."""

    model: Any
    params: pd.Series
    cov_type: str
    _by_row: Any
    _converged_fit: Any
    _term_rows: Any

    def _residual_fit(self) -> Any:
        fit = self._converged_fit()
        if not hasattr(fit, "sweep"):
            raise EstimationError(
                "No residuals or test of proportional hazards are valid for this estimator. They "
                "exist for CoxPH, CoxIPW, and CoxEM with method='em' or 'newton'."
            )
        return fit

    def _row_frame(self, values: np.ndarray) -> pd.DataFrame:
        values, labels = self._by_row(values)
        return pd.DataFrame(values.T, labels, self.params.index)

    @property
    def resid_martingale(self) -> pd.Series:
        """Each row's event less its expected number, with mean zero given the covariates."""
        return pd.Series(
            *self._by_row(martingale_residuals(self._residual_fit())), name="martingale"
        )

    @property
    def resid_score(self) -> pd.DataFrame:
        """Each row's part in the estimating function, net of the baseline and any weights."""
        return self._row_frame(self._residual_fit().scores() * self.model._scale[:, None])

    @property
    def resid_dfbeta(self) -> pd.DataFrame:
        """About how far each coefficient would fall if the row were left out."""
        fit = self._residual_fit()
        scores = fit.scores()
        return self._row_frame(inverse(fit.information()) @ scores / self.model._scale[:, None])

    def _schoenfeld(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the events' places in the sample, and their (p, events) residuals."""
        fit = self._residual_fit()
        events = np.flatnonzero(fit.sample.event)
        events = events[np.lexsort((fit.sample.rows[events], fit.sample.stop[events]))]
        return events, fit.sweep().score_terms()[0][:, events]

    @property
    def resid_schoenfeld(self) -> pd.DataFrame:
        """Each event's covariates less their mean at its time, in order of stratum and time."""
        events, values = self._schoenfeld()
        labels = self.model._study.labels[self._residual_fit().sample.rows[events]]
        return pd.DataFrame(values.T * self.model._scale, labels, self.params.index)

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
        fit = self._residual_fit()
        sample, groups = fit.sample, self.model._groups(fit.sample)
        g = time_transform(sample, transform)
        if not len(self.params) or not np.ptp(g):
            raise DataError(f"The test needs a covariate, and {transform!r} times that differ.")
        robust = groups is not None or self.cov_type in ("sandwich", "bootstrap")
        robust |= "nonrobust" not in self.model._cov_types
        with one_thread():
            tilted = tilt(fit, (g - g @ sample.mass / sample.mass.sum()) / np.ptp(g), robust)
            explained = tilted.cross @ inverse(fit.information())
            if tilted.scores is None:
                variance = tilted.own - explained @ tilted.cross.T
            else:
                variance = meat(tilted.scores - explained @ fit.scores(), sample.weights, groups)
        terms = [*self._term_rows().items(), ("GLOBAL", np.eye(len(self.params)))]
        tests = [quadratic_form(rows @ tilted.score, rows @ variance @ rows.T) for _, rows in terms]
        table = pd.DataFrame(tests, [name for name, _ in terms], ["statistic", "df"])
        return table.assign(pvalue=special.chdtrc(table["df"], table["statistic"]))

    def plot_proportional_hazards(
        self, name: str | None = None, transform: str = "km", *, ax: Any = None
    ) -> Any:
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
        fit, names = self._residual_fit(), list(self.params.index)
        name = names[0] if name is None and names else name
        if name not in names:
            raise DataError(f"{name!r} is not a coefficient. Choose from {listed(names)}.")
        k, sweep, (events, values) = names.index(name), fit.sweep(), self._schoenfeld()
        change = sweep.mass.sum() * inverse(sweep.information)[k] @ values / self.model._scale[k]
        x = time_transform(fit.sample, transform)[fit.sample.stop[events] - 1]
        points = x, self.params[name] + change, sweep.weights[events], fit.sample.time[events]
        return plot_schoenfeld(*points, self.params[name], self.model.endog_names, str(name), ax)
