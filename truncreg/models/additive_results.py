"""Curves and checks from a fitted additive hazards model."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from truncreg.errors import DataError, EstimationError, rows_named
from truncreg.graphics.curves import Curve, plot_additivity
from truncreg.inference.curves import plot_times, steps_taken
from truncreg.inputs.columns import as_levels
from truncreg.inputs.table import aligned
from truncreg.models.additive import AdditiveHazards
from truncreg.models.baselines import additive_parts
from truncreg.models.hypothesis import ChiSquaredTest
from truncreg.models.npmle import NPMLE
from truncreg.models.predicting import as_times
from truncreg.models.results import RegressionResults
from truncreg.models.saving import public
from truncreg.models.summary import p_value


@public
class AdditiveHazardsResults(RegressionResults):
    """The fit of an :class:`AdditiveHazards` model. It has no likelihood, and so no ``llf``."""

    _model_class = AdditiveHazards
    _title = "Additive hazards regression (AdditiveHazards)"
    _effect = "hazard difference"

    @property
    def _baseline(self) -> dict[str, Any]:
        if not self._record["baseline"]["observed"][-1]:
            raise EstimationError("Without follow-up the baseline hazard cannot be estimated.")
        return self._record["baseline"]

    @property
    def baseline_cumulative_hazard(self) -> pd.Series:
        """The cumulative hazard at zero covariates, at each entry and exit time.

        It jumps at the events and slopes in between, so it need not rise.
        """
        baseline = self._baseline
        values = (
            baseline["jumps"] - baseline["drift"] - baseline["predictor"] * baseline["observed"]
        )
        return pd.Series(values, pd.Index(baseline["time"], name="time"), name="cumulative_hazard")

    def truncation_cdf(self, times: Any) -> pd.Series:
        """Return the distribution function of the entry time in the population.

        This is Huang and Qin's H: each row counts by the inverse of its chance of surviving to
        its entry, from the first entry on. It assumes that entry does not depend on the covariates.

        Parameters
        ----------
        times : array_like

        Returns
        -------
        Series
        """
        self.model._refuse_chains("The distribution of entry")
        baseline, sample, grid = self._baseline, self.model._sample, as_times(times)
        rows = np.flatnonzero(sample.left <= self.model._options["upper"])
        rows = rows[np.argsort(sample.extras["entry_knot"][rows])]
        entry = baseline["time"][sample.extras["entry_knot"][rows]]
        _, central, observed = additive_parts(baseline, entry, inclusive=not sample.closed[0])
        predictor = self.predict().to_numpy()[sample.rows[rows]] - baseline["predictor"]
        hazard = central + predictor * observed
        weights = np.append(0.0, (sample.weights[rows] * np.exp(hazard - hazard.max())).cumsum())
        values = weights[steps_taken(entry, grid)] / weights[-1]
        return pd.Series(values, pd.Index(grid, name="time"), name="truncation_cdf")

    def independence_test(self) -> ChiSquaredTest:
        """Test that entry does not depend on the covariates, which the pairwise part assumes.

        It is a Wald test that the pairwise and the conditional estimates agree. It can also
        reject because the hazards are not additive.

        Returns
        -------
        ChiSquaredTest
            With ``statistic``, ``df`` and ``pvalue``.
        """
        test = self._record.get("independence") or self.model._compare(self._converged_fit())
        table = pd.DataFrame(
            np.transpose(test["params"]), self.params.index, ["conditional", "pairwise"]
        )
        name, null = (
            "Pairwise against conditional estimate",
            "entry does not depend on the covariates",
        )
        return ChiSquaredTest(name, null, test["statistic"], test["df"], table)

    def plot_additivity(
        self, by: Any, *, conditional_on: float | None = None, ax: Any = None
    ) -> Any:
        """Compare groups' product-limit curves with what a constant hazard difference implies.

        For each group but the first, a dashed line shows the first group's curve times
        ``exp(-difference * t)``, with the conditional estimate of the difference between those
        groups alone. Under additivity it follows the group's own curve.

        Parameters
        ----------
        by : str or array_like
            A column of the data, in the formula or not, or a label for each row used.
        conditional_on : float, optional
            Where the curves start. By default, the earliest time from which all can be drawn.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        study, upper = self.model._study, self.model._options["upper"]
        name = by if isinstance(by, str) else "group"
        column = study.table.column(by) if isinstance(by, str) else aligned(by, "by", study.labels)
        codes, levels = as_levels(column)
        if (codes < 0).any():
            raise DataError(f"{name!r} is missing in {rows_named(study.labels, codes < 0)}.")
        if not 2 <= len(levels) <= 7:
            raise DataError(
                f"{name!r} has {len(levels)} levels. Group it into 2 to 7, as with pd.qcut."
            )
        shared, indicators = {"freq_weights": study.weights}, np.eye(len(levels))[codes, 1:]
        with warnings.catch_warnings(action="ignore"):  # an early end is dealt with below
            curves = NPMLE(study.response, codes, **shared).fit(cov_type="none")
        model = AdditiveHazards(
            study.response, indicators, estimator="conditional", upper=upper, **shared
        )
        differences, sample = model.fit(cov_type="none").params, curves._fit.sample
        entries = [max(study.response.left[codes == k].min(), 0) for k in range(len(levels))]
        exits = np.array([study.response.time[codes == k].max() for k in range(len(levels))])
        early = (curves._fit.discrete >= 1) & (sample.slot_time < exits[sample.slot_stratum])
        start = (
            max(*entries, *sample.slot_time[early]) if conditional_on is None else conditional_on
        )
        grid = plot_times(sample, sample.slot_time, start)
        grid = grid[grid <= upper]
        survival = curves.sf(grid, conditional_on=start).to_numpy()
        survival = np.where(grid[:, None] <= exits, survival, np.nan).T
        observed = [
            Curve(level, grid, values) for level, values in zip(levels, survival, strict=True)
        ]
        implied = [survival[0] * np.exp(-difference * (grid - start)) for difference in differences]
        return plot_additivity(observed, implied, self.model.endog_names, name, ax)

    def _own_facts(self) -> list[tuple[str, str]]:
        options, facts = self.model._options, [("Estimator", self._record["estimator"])]
        if self._record["estimator"] == "combined":
            scale = options["time_scale"]
            facts.append(("Time scale", scale if scale == "auto" else f"{scale:g}"))
        if options["upper"] < np.inf:
            facts.append(("Follow-up ends", f"{options['upper']:g}"))
        if "independence" in self._record:
            facts.append(("Independence p", p_value(self.independence_test().pvalue)))
        return facts

    def _assumptions(self) -> str:
        shared = "additive hazards; entry and censoring independent of time given covariates"
        if self._record["estimator"] == "conditional":
            return shared
        return f"{shared}; entry independent of the covariates"

    def _notes(self) -> list[str]:
        return ["Hazard differences are per unit of time.", *super()._notes()]
