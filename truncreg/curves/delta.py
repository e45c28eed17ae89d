"""Analytic errors for a Cox fit's curves, which are weighted sums of its hazard jumps."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from truncreg.curves.cox import StepBaseline
from truncreg.curves.errors import Curves
from truncreg.curves.steps import steps_taken
from truncreg.estimators.capabilities import BaselineSum, HasCurveErrors, HasLikelihood
from truncreg.fitting.analysis import Analysis
from truncreg.inference.parallel import one_thread
from truncreg.inference.sandwich import inverse
from truncreg.inputs.coding import Rows


class HazardSum(NamedTuple):
    """Some rows' hazard jumps, weighted and summed, to first order."""

    baseline: BaselineSum
    slope: np.ndarray  # (p, rows) derivatives in the coefficients, with the baseline at its best
    factor: np.ndarray  # by row, what all of this is to be multiplied by


class Delta:
    """The delta method for one fit."""

    def __init__(self, analysis: Analysis, baseline: StepBaseline) -> None:
        assert isinstance(analysis.fit, HasCurveErrors)
        self.analysis, self.baseline, self.fit = analysis, baseline, analysis.fit
        self.jumps = np.where(np.isinf(baseline.jumps), 0.0, baseline.jumps)
        self.robust = analysis.robust or not isinstance(analysis.fit, HasLikelihood)

    @cached_property
    def _influence(self) -> np.ndarray:
        """The rows' influence on the coefficients."""
        scores = self.fit.scores()
        return inverse(self.fit.information()) @ scores

    @cached_property
    def _covariance(self) -> np.ndarray:
        if self.robust:
            return self.analysis.units.meat(self._influence)
        return inverse(self.fit.information())

    def hazard_sum(self, rows: Rows, slots: slice, factors: np.ndarray | float) -> HazardSum:
        """Differentiate a sum for rows of one stratum, or for one row if covariates switch."""
        stratum, standard = rows.stratum[0], self.analysis.standard
        cuts, predictors = self.baseline.stages(rows, stratum)
        exog = rows.exog[None] if rows.switches is None else rows.switches.exog
        exog = (exog - standard.centre[:, [stratum]]) / standard.scale[:, None]
        weights, totals = np.zeros(len(self.jumps)), np.zeros(len(exog))
        weights[slots] = factors
        edges = self.baseline.edges[stratum] + cuts[:, 0]
        for stage, own in enumerate(map(slice, edges[:-1], edges[1:])):
            weights[own] *= np.exp(predictors[stage, 0] - predictors[0, 0])
            totals[stage] = weights[own] @ self.jumps[own]
        part = self.fit.baseline_sum(weights)
        slope = np.tensordot(totals, exog, 1) - part.slope[:, None]
        return HazardSum(part, slope, np.exp(np.minimum(predictors[0], 700)))

    def se(self, total: HazardSum) -> np.ndarray:
        """Return the standard error for each of its rows."""
        variance = (total.slope * (self._covariance @ total.slope)).sum(axis=0)
        if self.robust:
            own = self.fit.baseline_influence(total.baseline.response)
            joint = self.analysis.units.meat(np.vstack([own, self._influence]))[0]
            variance += joint[0] + 2 * joint[1:] @ total.slope
        else:
            variance += total.baseline.variance
        return total.factor * np.sqrt(np.maximum(variance, 0))

    def influence(self, total: HazardSum) -> np.ndarray:
        """Return the derivative of one row's sum in the weight of each fitted row."""
        own = self.fit.baseline_influence(total.baseline.response)
        return total.factor[0] * (own + total.slope[:, 0] @ self._influence)


class StepErrors:
    """The errors of some curves with one ``given``."""

    def __init__(self, delta: Delta, curves: Curves) -> None:
        self.delta, self.curves, self.baseline = delta, curves, delta.baseline

    def _faced(self, stratum: int, until: float) -> slice:
        """Return the slots whose hazard a row faces, after the condition and up to a time."""
        since = -np.inf if self.curves.given is None else self.curves.given
        passed = steps_taken(self.baseline.steps(stratum), np.array([since, until]))
        return slice(*(self.baseline.edges[stratum] + passed))

    def of_survival(self, times: np.ndarray) -> np.ndarray:
        rows, delta = self.curves.rows, self.delta
        complete, se = np.flatnonzero(rows.complete), np.full((len(times), len(rows)), np.nan)
        alike = rows.stratum[complete] if rows.switches is None else complete
        with one_thread():
            for own in (complete[alike == key] for key in np.unique(alike)):
                some = rows.take(own)
                for k, time in enumerate(times):
                    slots = self._faced(some.stratum[0], time)
                    se[k, own] = delta.se(delta.hazard_sum(some, slots, 1.0))
        return se * self.curves.survival(times)

    def of_area(self, edges: np.ndarray) -> np.ndarray:
        rows, complete, delta = self.curves.rows, self.curves.rows.complete, self.delta
        se = np.full(len(rows), np.nan)
        with one_thread():
            for row, areas in enumerate(self.curves.areas(edges)):
                if not complete[row]:
                    continue
                # A jump in the hazard lowers all the area that follows it.
                later = np.append(areas[::-1].cumsum()[::-1], 0.0)
                slots = self._faced(rows.stratum[row], edges[-1])
                steps = self.baseline.time[slots].clip(edges[0], edges[-1])
                total = delta.hazard_sum(rows.take([row]), slots, later[edges.searchsorted(steps)])
                se[row] = delta.se(total)[0]
        return se
