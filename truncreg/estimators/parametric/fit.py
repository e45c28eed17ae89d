"""The estimator: starting values from the times alone, then Newton's method."""

from dataclasses import dataclass, replace

import numpy as np

from truncreg.estimators.base import Fit, Objective, Start
from truncreg.estimators.newton import Control
from truncreg.estimators.parametric.families import Family, Spread
from truncreg.estimators.parametric.intervals import Intervals
from truncreg.estimators.parametric.likelihood import Evaluation, Layout, Likelihood
from truncreg.estimators.parametric.peaks import Peak, ranked_peaks
from truncreg.estimators.parametric.search import Search
from truncreg.estimators.parametric.spans import Spans
from truncreg.estimators.sample import Sample


def spread_of(spans: Spans, weights: np.ndarray) -> Spread:
    """Measure the times, widely enough that none lies far out in a tail."""
    times = spans.middle()
    positive = times > 0
    times = times[positive]
    weights = weights[positive]
    if not len(times):
        return Spread(1.0, 1.0, 1.0)
    shares = weights / weights.sum()
    logs = np.log(times)
    centre = shares @ logs
    typical = np.exp(centre)
    log_sd = max(np.sqrt(shares @ (logs - centre) ** 2), (logs.max() - centre) / 5)
    sd = max(np.sqrt(shares @ (times - typical) ** 2), (times.max() - typical) / 5)
    if log_sd > 1e-9:
        return Spread(typical, sd, log_sd)
    return Spread(typical, typical, 1.0)


@dataclass(frozen=True)
class ParametricFit(Fit):
    """The maximum, or the point at which the search gave up."""

    search: Search
    evaluation: Evaluation
    lead: float = np.inf  # in log-likelihood, over the next highest peak that was found

    def loglik(self) -> float:
        return self.evaluation.value

    def log_effects(self) -> np.ndarray:
        layout = self.search.likelihood.layout
        effects = np.zeros(len(self.sample.exog))
        effects[: layout.main] = self.params[1 : layout.split]
        return effects

    def information(self) -> np.ndarray:
        return self.evaluation.information

    def scores(self) -> np.ndarray:
        return self.search.likelihood.scores(self.params)

    def log_inverse_seen(self) -> np.ndarray:
        return -self.search.likelihood.log_selection(self.params).value

    def predictors(self, rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        """Return m and s for some of the sample's rows."""
        layout = self.search.likelihood.layout
        m, s = layout.predictors(self.params, layout.columns(self.sample.exog[:, rows]))
        return m + self.sample.offset[rows], s


@dataclass(frozen=True)
class MaximumLikelihood:
    """A family on rounded or exact times. ``step`` is 0 for exact ones."""

    family: Family
    layout: Layout
    spread: Spread
    step: float
    origin_rounded: bool  # whether every origin has a window of one step
    growth: float = 0.0

    def spans(self, sample: Sample) -> Spans:
        """Return what a sample's rows say of their times and origins."""
        return Spans.of(sample, self.step, self.origin_rounded)

    def likelihood(self, sample: Sample) -> Likelihood:
        """Prepare a sample's likelihood."""
        intervals = Intervals(self.family, self.growth)
        return Likelihood(sample, self.spans(sample), intervals, self.layout)

    def objective(self, sample: Sample, params: np.ndarray) -> Objective:
        evaluation = self.likelihood(sample).at(params)
        return Objective(evaluation.value, evaluation.score, evaluation.information)

    def fit(self, sample: Sample, control: Control, start: Start | None = None) -> ParametricFit:
        search = Search(self.likelihood(sample), self.spread.typical)
        if start is None:
            first = self.first_guess(sample, widening=1.0)
            second = self.first_guess(sample, widening=3.0)
        else:
            first = start.params
            second = self.first_guess(sample, widening=1.0)
        point, trace = search.climb(first, control)
        # The likelihood is not concave, so one path to infinity does not rule out a maximum.
        if not trace.converged and len(trace.loglik) <= control.maxiter:
            other, other_trace = search.climb(second, control)
            if other.loglik > point.loglik + 1e-6:
                point = other
                trace = other_trace
        lead = np.inf
        if start is None and trace.converged and sample.right_truncated:
            highest, *lower = ranked_peaks(Peak(point, trace), sample.exog, control)
            point, trace = highest
            if lower:
                lead = point.loglik - lower[0].point.loglik
        fit = ParametricFit(sample, point.natural, trace, search, point.evaluation, lead)
        if trace.converged and self._is_a_spike(fit):
            second_parameters = np.arange(self.layout.split, len(fit.params))
            trace = replace(trace, outcome="unbounded", runaway=second_parameters)
            return replace(fit, trace=trace)
        return fit

    def _is_a_spike(self, fit: ParametricFit) -> bool:
        """Say whether the spread ran towards zero until the rounding of both ends hid it."""
        cell = min(self.step, fit.search.likelihood.spans.origin_width.min())
        if cell == 0:
            return False
        m, s = fit.predictors(slice(None))
        rows = [m.argmin(), m.argmax(), s.argmin(), s.argmax()]
        low, high = self.family.time_at(-np.log([[0.75], [0.25]]), m[rows], s[rows])
        quartile_range = high - low
        return bool(((quartile_range < cell / 6) & (quartile_range < low / 2)).any())

    def first_guess(self, sample: Sample, widening: float) -> np.ndarray:
        """Return parameters with no effects, for times ``widening`` times as spread out."""
        typical, sd, log_sd = self.spread
        params = np.zeros(1 + len(sample.exog) + self.layout.has_second)
        s = 0.0
        if self.layout.has_second:
            s = self.family.start(Spread(typical, widening * sd, widening * log_sd))
            params[self.layout.split] = s / self.layout.unit
        params[0] = self.family.level(typical, s).value
        return params
