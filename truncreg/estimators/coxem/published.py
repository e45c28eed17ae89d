"""Rennert and Xie's own iteration: their weights w_ij, with equations (3) and (4).

It spreads each row's truncated companions over the observed event times, at O(n d) a step.
The mass past the last event time is left out, so its fixed point is not the maximum of the
conditional likelihood.
"""

from dataclasses import dataclass

import numpy as np

from truncreg.estimators.base import Fit, Objective, Start
from truncreg.estimators.blocks import connected, noting_trimmed
from truncreg.estimators.cox.partial import CoxProblem
from truncreg.estimators.coxem.em import ConditionalLikelihood
from truncreg.estimators.newton import Control, Trace, newton_step
from truncreg.estimators.sample import Sample
from truncreg.kernels.cox import gram

MAX_ROWS = 20_000
_CELLS = 1 << 16
_MEMORY = 8


def _iterate(sample: Sample, state: np.ndarray) -> tuple[np.ndarray, float]:
    """Map the coefficients and log jumps to their next values. Also return equation (2)."""
    exog = sample.exog
    (p, n) = sample.exog.shape
    size = len(sample.event_times)
    params = state[:p]
    hazard = np.exp(state[p:])
    predictor = params @ exog + sample.offset
    relative = np.exp(predictor)
    entered = np.append(0.0, hazard)
    slot_mass = np.zeros(size)
    sums = np.zeros((p + 1, size))
    row_mass = np.empty(n)
    expected = np.empty(n)
    loglik = float(sample.mass @ (state[p:] - np.log(sample.mass)) + sample.weights @ predictor)
    loads = np.vstack([relative, exog * relative])
    row_edges = sample.stratum.searchsorted(np.arange(len(sample.edges)))
    for stratum, (low, high) in enumerate(zip(sample.edges[:-1], sample.edges[1:], strict=True)):
        slots = np.arange(low, high)
        jumps = hazard[low:high]
        cumulative = np.append(0.0, entered[low + 1 : high + 1].cumsum())
        height = max(_CELLS // max(high - low, 1), 1)
        for begin in range(row_edges[stratum], row_edges[stratum + 1], height):
            rows = slice(begin, min(begin + height, row_edges[stratum + 1]))
            start, stop, end, e = (
                x[rows] for x in (sample.start, sample.stop, sample.end, relative)
            )
            before = cumulative[start - low]
            within = np.where(sample.right[rows] == np.inf, np.inf, cumulative[end - low] - before)
            seen = -np.expm1(-e * within)
            faced = e * (cumulative[stop - low] - before)
            loglik -= float(sample.weights[rows] @ (faced + np.log(seen)))
            # The density over alpha, with the survival to entry cancelled from both.
            weights = np.exp((before[:, None] - cumulative[1:]) * e[:, None])
            weights *= (slots < start[:, None]) | (slots >= end[:, None])
            weights *= jumps * (e / seen)[:, None]
            weights[np.arange(len(e)), stop - 1 - low] = 1.0
            weights *= sample.weights[rows, None]
            slot_mass[low:high] += weights.sum(axis=0)
            at_risk = weights[:, ::-1].cumsum(axis=1)[:, ::-1]
            row_mass[rows] = at_risk[:, 0]
            expected[rows] = e * (at_risk @ jumps)
            sums[:, low:high] += loads[:, rows] @ at_risk
    # One Newton step in (4). Any positive definite matrix gives the same fixed point, and the
    # one at the old jumps saves a second pass.
    means = sums[1:] / sums[0]
    second = gram(exog, expected)
    information = second - gram(means, hazard * sums[0])
    change = newton_step(exog @ row_mass - means @ slot_mass, information, second.diagonal()).params
    return np.concatenate([params + change, np.log(slot_mass / sums[0]) - change @ means]), loglik


@dataclass(frozen=True)
class PublishedFit(Fit):
    """A fixed point of the published iteration."""

    jumps: np.ndarray

    def hazard(self) -> np.ndarray:
        return self.jumps

    def log_inverse_seen(self) -> np.ndarray:
        sample = self.sample
        relative = np.exp(self.params @ sample.exog + sample.offset)
        within = np.where(sample.right < np.inf, sample.windows.window_sum(self.jumps), np.inf)
        return relative * sample.before(self.jumps, sample.start) - np.log(
            -np.expm1(-relative * within)
        )


@dataclass(frozen=True)
class PublishedEM:
    """The published estimator, with Anderson acceleration."""

    disconnected: str = "trim"

    def fit(self, sample: Sample, control: Control, start: Start | None = None) -> PublishedFit:
        whole = sample
        sample = connected(sample, self.disconnected)
        # As in the paper, start from the Cox fit that ignores truncation.
        naive = CoxProblem.of(sample, "breslow", start=sample.edges[sample.stratum])
        with noting_trimmed(whole, sample):
            point, trace = naive.maximize(Control(), None)
        if not trace.converged:
            return PublishedFit(sample, point.params, trace, point.terms.hazard)
        state = np.concatenate([point.params, np.log(point.terms.hazard)])
        images: list[np.ndarray] = []
        changes: list[np.ndarray] = []
        history: list[float] = []
        outcome = "maxiter"
        size = np.inf
        for _ in range(control.maxiter + 1):
            image, loglik = _iterate(sample, state)
            change = image - state
            if len(images) > 1 and not np.abs(change).max() < 2 * size:
                state, images, changes = images[-1], [], []  # the extrapolation went astray
                continue
            size = float(np.abs(change).max())
            history.append(loglik)
            if not size > control.tol:
                outcome = "converged" if np.isfinite(size) else "stalled"
                break
            images = [*images[-_MEMORY:], image]
            changes = [*changes[-_MEMORY:], change]
            state = image
            if len(images) > 1:
                mix = np.linalg.lstsq(np.diff(changes, axis=0).T, change, rcond=1e-10)[0]
                state = image - mix @ np.diff(images, axis=0)
        p = len(sample.exog)
        trace = Trace(outcome, history, size, em_steps=len(history) - 1)
        return PublishedFit(sample, state[:p], trace, np.exp(state[p:]))

    def objective(self, sample: Sample, params: np.ndarray) -> Objective:
        return ConditionalLikelihood("breslow", "free", self.disconnected).objective(sample, params)
