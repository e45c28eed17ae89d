"""The grouped conditional likelihood, maximised over the share that outlives every window too.

The data say little about that share. So the likelihood can have several peaks, and its highest
can lie at a share of zero. docs/methods/tail.md has the details.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from truncreg.errors import EstimationError
from truncreg.estimators.base import Objective, Start
from truncreg.estimators.blocks import connected, noting_trimmed
from truncreg.estimators.coxem.em import ConditionalFit, climb, em_step, require_maximum
from truncreg.estimators.coxem.likelihood import ConditionalPoint, Conditioning, reaches_last_time
from truncreg.estimators.coxem.stated_tail import constrained_maximum
from truncreg.estimators.newton import Control, ascend
from truncreg.estimators.sample import Sample

_NOBODY = 1e-5  # the expected number beyond the last event time at which a tail counts as zero
_HIGHER = 1e-5  # the gain in log-likelihood that tells another peak from the same one
_STARTING_SHARES = (0.3, 0.9)  # at the covariates' centre
_ROUGHLY = Control(maxiter=15, tol=1e-2)


def _without_tail(sample: Sample, point: ConditionalPoint) -> Conditioning | None:
    """Return the likelihood in its limit, if the tail has newly run to zero in some stratum."""
    last = reaches_last_time(sample)
    ended = np.bincount(sample.stratum, sample.weights * point.expected_unseen * last) < _NOBODY
    if np.isinf(point.problem.tail_hazard[last & ended[sample.stratum]]).all():
        return None
    return point.problem.unbounded_in(last & ended[sample.stratum])


def _starts_with_tails(problem: Conditioning, sample: Sample) -> Iterator[Start]:
    for share in _STARTING_SHARES:
        with suppress(EstimationError):
            point, _ = constrained_maximum(problem, sample, share, _ROUGHLY, None)
            yield Start(point.params, sample.by_original_index(point.terms.denominator))


@dataclass(frozen=True)
class FreeTailLikelihood:
    """The maximum likelihood estimator given the windows, without positivity."""

    disconnected: str = "trim"
    method: str = "em"

    def _peak(
        self, problem: Conditioning, sample: Sample, control: Control, start: Start | None
    ) -> ConditionalFit:
        """Climb from one start. A tail of zero is a peak like any other: its last step is inf."""
        fit = climb(problem, sample, control, start, self.method)
        rescue = em_step if self.method == "em" else None
        while (ended := _without_tail(sample, fit.point)) is not None:
            point = ended.point(fit.params, fit.point.terms.denominator)
            point, trace = ascend(point, control, fit.trace.loglik, rescue)
            trace = replace(trace, em_steps=fit.trace.em_steps)
            fit = ConditionalFit(sample, point.params, trace, point)
        return fit

    def _highest(
        self, problem: Conditioning, sample: Sample, control: Control, start: Start | None
    ) -> ConditionalFit:
        fit = self._peak(problem, sample, control, start)
        if not control.maxiter:
            return fit
        others: list[Start | None] = list(_starts_with_tails(problem, sample))
        if start is not None:
            others.append(None)  # the usual start, which has almost no tail
        for other in others:
            with suppress(EstimationError):
                rival = self._peak(problem, sample, control, other)
                if rival.loglik() > fit.loglik() + _HIGHER:
                    fit = rival
        return fit

    def fit(self, sample: Sample, control: Control, start: Start | None = None) -> ConditionalFit:
        whole = sample
        sample = connected(sample, self.disconnected)
        with noting_trimmed(whole, sample):
            return self._highest(Conditioning.of(sample, "grouped", "free"), sample, control, start)

    def objective(self, sample: Sample, params: np.ndarray) -> Objective:
        sample = connected(sample, self.disconnected)
        problem = Conditioning.of(sample, "grouped", "free")
        fit = self._highest(problem.holding(params), sample, Control(maxiter=500), None)
        require_maximum(fit.trace)
        problem = fit.point.problem._replace(cox=problem.cox)
        point = ConditionalPoint(problem, params, fit.point.terms.denominator)
        return Objective(point.loglik, point.score, point.information)
