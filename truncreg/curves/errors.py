"""Standard errors of predicted curves: by the delta method, or from resamples."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np
import pandas as pd

from truncreg.curves.baseline import Baseline, BaselineReader
from truncreg.curves.cox import StepBaseline
from truncreg.curves.steps import refuse_huge_table, steps_taken
from truncreg.errors import DataError
from truncreg.estimators.base import Fit
from truncreg.estimators.capabilities import HasCurveErrors, HasLikelihood
from truncreg.fitting.analysis import Analysis
from truncreg.inference.bootstrap import Resampling
from truncreg.inference.parallel import one_thread
from truncreg.inference.sandwich import inverse
from truncreg.inputs.coding import Rows

_VALUES_AT_ONCE = 1 << 21


@dataclass(frozen=True)
class Curves:
    """Some rows' curves, for those who are alive at ``given``."""

    baseline: Baseline
    rows: Rows
    given: float | None

    def survival(self, times: np.ndarray) -> np.ndarray:
        """Return (times, rows) values."""
        refuse_huge_table(len(times), len(self.rows))
        values = self.baseline.survival(self.rows, times, self.given)
        if self.given is not None and (np.isnan(values) & self.rows.complete).any():
            raise DataError(
                f"conditional_on={self.given:g} is past the end of a curve: nobody is alive."
            )
        return values

    def areas(self, edges: np.ndarray) -> Iterator[np.ndarray]:
        """Yield each row's areas under its curve, between neighbouring times."""
        widths, middles = np.diff(edges), (edges[1:] + edges[:-1]) / 2
        height = _VALUES_AT_ONCE // len(edges) + 1
        for begin in range(0, len(self.rows), height):
            some = replace(self, rows=self.rows.take(slice(begin, begin + height)))
            yield from some.survival(middles).T * widths


class CurveErrors(Protocol):
    """A way to find standard errors for some :class:`Curves`."""

    def of_survival(self, times: np.ndarray) -> np.ndarray:
        """Return those of the (times, rows) values."""

    def of_area(self, edges: np.ndarray) -> np.ndarray:
        """Return those of each row's whole area between the first and last of some edges."""


@dataclass(frozen=True)
class _Redrawn:
    """A summary of the same rows' curves under any other fit."""

    reader: BaselineReader
    rows: Rows
    given: float | None
    times: np.ndarray
    reduce: Callable[[np.ndarray], np.ndarray] = np.ravel

    def __call__(self, fit: Fit) -> np.ndarray:
        return self.reduce(self.reader(fit).survival(self.rows, self.times, self.given))


@dataclass(frozen=True)
class ResampledErrors:
    """Errors from the bootstrap, which suit any model."""

    curves: Curves
    analysis: Analysis
    reader: BaselineReader
    resampling: Resampling

    def _spread(self, statistic: _Redrawn) -> np.ndarray:
        values = self.analysis.resample(self.resampling, statistic).values
        # A resample whose curve has ended before `conditional_on` says nothing of it.
        return pd.DataFrame(values).std().to_numpy()

    def _at(self, times: np.ndarray) -> _Redrawn:
        return _Redrawn(self.reader, self.curves.rows, self.curves.given, times)

    def of_survival(self, times: np.ndarray) -> np.ndarray:
        return self._spread(self._at(times)).reshape(len(times), len(self.curves.rows))

    def of_area(self, edges: np.ndarray) -> np.ndarray:
        middles = self._at((edges[1:] + edges[:-1]) / 2)
        refuse_huge_table(len(edges), len(self.curves.rows))
        return self._spread(replace(middles, reduce=partial(np.matmul, np.diff(edges))))


class StepErrors:
    """Analytic errors for a Cox fit, whose curves are weighted sums of its hazard jumps."""

    def __init__(self, curves: Curves, analysis: Analysis) -> None:
        assert isinstance(curves.baseline, StepBaseline)
        self.curves, self.baseline, self.analysis = curves, curves.baseline, analysis
        rows, standard = curves.rows, analysis.standard
        self.exog = (rows.exog - standard.centre[:, rows.stratum]) / standard.scale[:, None]
        predictor = analysis.fit.params @ self.exog + rows.offset - standard.offset[rows.stratum]
        self.relative = np.exp(np.minimum(predictor, 700))

    @cached_property
    def _influence(self) -> np.ndarray | None:
        """The rows' influence on the coefficients, unless the model's own variance is trusted."""
        fit = self.analysis.fit
        if isinstance(fit, HasLikelihood) and not self.analysis.robust:
            return None
        scores = fit.scores()
        return inverse(fit.information()) @ scores

    @cached_property
    def _covariance(self) -> np.ndarray:
        if self._influence is None:
            return inverse(self.analysis.fit.information())
        return self.analysis.units.meat(self._influence)

    def _faced(self, stratum: int, until: float) -> slice:
        """Return the slots whose hazard a row faces, after the condition and up to a time."""
        since = -np.inf if self.curves.given is None else self.curves.given
        passed = steps_taken(self.baseline.steps(stratum), np.array([since, until]))
        return slice(*(self.baseline.edges[stratum] + passed))

    def _of_sum(self, slots: slice, factor: np.ndarray | float, rows: np.ndarray) -> np.ndarray:
        """Return the standard error of some rows' hazard jumps, weighted and summed."""
        fit, factors = self.analysis.fit, np.zeros(len(self.baseline.time))
        assert isinstance(fit, HasCurveErrors)
        factors[slots] = factor
        with one_thread():
            covariance, part = self._covariance, fit.baseline_sum(factors)
            slope = self.exog[:, rows] * (factors @ fit.hazard()) - part.slope[:, None]
            variance = (slope * (covariance @ slope)).sum(axis=0)
            if self._influence is None:
                variance += part.variance
            else:
                both = np.vstack([fit.baseline_influence(part.response), self._influence])
                joint = self.analysis.units.meat(both)[0]
                variance += joint[0] + 2 * joint[1:] @ slope
        return self.relative[rows] * np.sqrt(np.maximum(variance, 0))

    def of_survival(self, times: np.ndarray) -> np.ndarray:
        rows = self.curves.rows
        se = np.full((len(times), len(rows)), np.nan)
        for stratum in np.unique(rows.stratum[rows.complete]):
            own = np.flatnonzero(rows.complete & (rows.stratum == stratum))
            for k, time in enumerate(times):
                se[k, own] = self._of_sum(self._faced(stratum, time), 1.0, own)
        return se * self.curves.survival(times)

    def of_area(self, edges: np.ndarray) -> np.ndarray:
        rows, complete = self.curves.rows, self.curves.rows.complete
        se = np.full(len(rows), np.nan)
        for row, areas in enumerate(self.curves.areas(edges)):
            if not complete[row]:
                continue
            # A jump in the hazard lowers all the area that follows it.
            later = np.append(areas[::-1].cumsum()[::-1], 0.0)
            slots = self._faced(rows.stratum[row], edges[-1])
            factors = later[edges.searchsorted(self.baseline.time[slots].clip(edges[0], edges[-1]))]
            se[row] = self._of_sum(slots, factors, np.array([row]))[0]
        return se
