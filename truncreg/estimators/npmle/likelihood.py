"""Efron and Petrosian's (1999) likelihood, ``sum(d log f) - sum(w log P)``.

f is the mass at each event time, and P the mass in a row's window. The likelihood is concave in
log f, and flat only along a common factor in each stratum. See docs/methods/npmle-ipw.md.
"""

from functools import cached_property

import numpy as np

from truncreg.estimators.base import Start
from truncreg.estimators.newton import Control, Step, Trace, ascend
from truncreg.estimators.sample import Sample
from truncreg.kernels.conjugate import WindowSystem, forcing
from truncreg.kernels.mesh import Combination, Mesh
from truncreg.kernels.ranges import Ranges
from truncreg.kernels.segments import running_sum

NO_PARAMS = np.zeros(0)
CERTAIN = 1 - 1e-14  # a hazard this high is 1, but for rounding
_LONGEST_STEP = 5.0
_SELF_CONSISTENT_STEPS = 2  # before Newton's; they save 23% of a fit to 100,000 rows


class MassPoint:
    """The likelihood at some masses f, which need not sum to one."""

    params = NO_PARAMS

    def __init__(self, sample: Sample, mass: np.ndarray) -> None:
        self.sample = sample
        self.mass = mass
        self.window_mass = sample.windows.window_sum(mass)  # P
        self.window_weights = sample.weights / self.window_mass  # w / P
        self.loglik = float(sample.mass @ np.log(mass) - sample.weights @ np.log(self.window_mass))

    @cached_property
    def coverage(self) -> np.ndarray:
        """C, the risk sum of w / P. The selection probability is proportional to it."""
        return self.sample.windows.risk_sum(self.window_weights)

    @cached_property
    def _scale(self) -> np.ndarray:
        """The square root of f C, the expected events. It standardizes the log masses."""
        return np.sqrt(self.mass * self.coverage)

    @cached_property
    def system(self) -> WindowSystem:
        """The information about the log masses, divided on both sides by ``_scale``."""
        curvature = self.window_weights / self.window_mass
        n_strata = int(np.count_nonzero(np.diff(self.sample.edges)))  # each has a free total
        return WindowSystem(self.sample.windows, self.mass / self._scale, curvature, flat=n_strata)

    def _standardized(self, gradient: np.ndarray) -> np.ndarray:
        """Divide by ``_scale``, and clear the rounding error along the flat directions."""
        sample = self.sample
        scale = self._scale
        excess = sample.stratum_total(gradient) / sample.stratum_total(scale * scale)
        standardized = gradient / scale - excess * scale
        if len(sample.edges) > 2 or len(scale) == 1:
            only_time = np.diff(sample.edges)[sample.time_stratum] == 1
            standardized[only_time] = 0.0
        return standardized

    def step(self) -> Step:
        """Return Newton's step in log f."""
        expected_events = self._scale * self._scale
        score = self._standardized(self.sample.mass - expected_events)
        tolerance = forcing(float(np.sqrt(score @ score)))
        solution = self.system.attempt(score, tolerance)[0]
        change = solution / self._scale
        change *= min(1.0, _LONGEST_STEP / max(np.abs(change).max(), 1e-300))
        return Step(NO_PARAMS, float(score @ solution), change)

    def moved(self, step: Step, length: float) -> "MassPoint":
        return MassPoint(self.sample, self.mass * np.exp(length * step.baseline))

    def influence(self, gradient: np.ndarray) -> np.ndarray:
        """Differentiate, in the row weights, a scale-free function with this gradient in log f.

        With ``information @ response = gradient``, that is each row's score times the response.
        """
        sample = self.sample
        standardized = self._standardized(gradient)
        if standardized @ standardized <= 1e-26 * ((gradient / self._scale) ** 2).sum():
            return np.zeros(len(sample.weights))  # nothing but rounding error is left
        response = self.system.solve(standardized) / self._scale
        window_mean = sample.windows.window_sum(self.mass * response) / self.window_mass
        return response[sample.stop - 1] - window_mean

    def mesh(self, nodes: np.ndarray) -> tuple[Mesh, Combination, Combination]:
        """Return a mesh, with the two terms of :meth:`influence` on it: the time's and window's."""
        sample = self.sample
        time_index = sample.stop - 1
        mesh = Mesh(nodes, self.system.scale**2)
        time_term = mesh.level(time_index).times(1 / self.coverage[time_index])
        window_term = mesh.between(sample.start, sample.end).times(-1 / self.window_mass)
        return mesh, time_term, window_term


def product_limit_hazard(sample: Sample, backward: bool) -> np.ndarray:
    """Return the share of those at risk who have the event at each event time."""
    n_times = len(sample.event_times)
    if backward:
        at_risk = Ranges(sample.stop - 1, sample.end, n_times)
    else:
        at_risk = Ranges(sample.start, sample.stop, n_times)
    return sample.mass / at_risk.risk_sum(sample.weights)


def _product_limit_mass(sample: Sample, backward: bool) -> np.ndarray:
    """Return the closed form for one-sided windows: backward in time it is Lynden-Bell's."""
    hazard = product_limit_hazard(sample, backward)
    log_surviving = np.log1p(-np.where(hazard < CERTAIN, hazard, 0.0))
    log_reaching = running_sum(log_surviving, sample.edges, backward) - log_surviving
    return hazard * np.exp(log_reaching)


def efron_petrosian(
    sample: Sample, control: Control, start: Start | None
) -> tuple[MassPoint, Trace]:
    """Maximise the likelihood of a connected, uncensored sample."""
    if not (sample.left_truncated and sample.right_truncated):
        mass = _product_limit_mass(sample, backward=sample.right_truncated)
        return ascend(MassPoint(sample, mass), control)
    mass = sample.mass
    if start is not None and start.per_time is not None:
        mass = mass / start.per_time[sample.original_index]  # an earlier fit's coverage
    for _ in range(_SELF_CONSISTENT_STEPS):  # f = d / C
        window_weights = sample.weights / sample.windows.window_sum(mass)
        mass = sample.mass / sample.windows.risk_sum(window_weights)
    return ascend(MassPoint(sample, mass), control)
