"""The Cox likelihood conditional on each row's window (Rennert and Xie, equation 2).

    loglik = sum_i  (the event's term) - e_i A_i - log(1 - exp(-e_i B_i))

A sums the hazard that a row faces from its entry to its own time, and B that in its whole
window. Where covariates switch, e A and e B are sums over the row's pieces. The event's term
is the tie rule's. One positive number per slot, its denominator, describes the baseline, so
counts in the millions need no more memory than single rows.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from truncreg.estimators.cox.partial import CoxProblem, PlainResponse
from truncreg.estimators.newton import Step, inverse_root
from truncreg.estimators.sample import Sample
from truncreg.kernels.conjugate import INDEFINITE, WindowSystem, forcing
from truncreg.kernels.cox import Sweep, Unseen, gram, risk_sum
from truncreg.kernels.ranges import Ranges
from truncreg.kernels.risk_sets import Moments
from truncreg.kernels.threads import each

_LONGEST_STEP = 5.0


class Conditioning(NamedTuple):
    """A Cox problem with the windows that its likelihood conditions on."""

    cox: CoxProblem
    windows: Ranges
    weights: np.ndarray  # by person
    unbounded: np.ndarray  # infinite where nobody outlives the window, which drops the last term

    @classmethod
    def of(cls, sample: Sample, ties: str, tail: str) -> "Conditioning":
        """Set up the likelihood of a sample."""
        unbounded = sample.right == np.inf
        if tail == "zero":
            unbounded |= sample.end == sample.edges[sample.stratum + 1]
        start = sample.start
        end = np.where(unbounded, sample.start, sample.end)
        cox = CoxProblem.of(sample, ties, end=sample.stages and np.maximum(end, sample.stop))
        if cox.pieces is not None:
            start = cox.pieces.low
            end = cox.pieces.within(end)
        windows = Ranges(start, end, len(sample.event_times))
        return cls(cox, windows, sample.weights, np.where(unbounded, np.inf, 0.0))

    def point(self, params: np.ndarray, guess: np.ndarray) -> "ConditionalPoint":
        """Evaluate the likelihood at a guess at the denominators."""
        cox = self.cox
        return ConditionalPoint(self, params, cox.sets.feasible(guess, cox.mass, self.windows))


class Blocks(NamedTuple):
    """The information, with the baseline whitened by the kernel's ``root``."""

    params: np.ndarray  # (p, p)
    moments: Moments
    curvature: np.ndarray  # per row, of the conditioning term in B
    reference: np.ndarray  # the size of the diagonal of `params` before cancellation


class ConditionalPoint(Sweep, PlainResponse):
    """The conditional likelihood at some coefficients and some baseline."""

    unseen: Unseen

    def __init__(self, problem: Conditioning, params: np.ndarray, denominator: np.ndarray) -> None:
        self.problem = problem
        self.params = params
        cox = problem.cox
        risks = cox.risks(params)
        terms = cox.sets.terms(risks, denominator)
        self.window_hazard = problem.windows.window_sum(terms.hazard)
        self.window_hazard *= risks.relative
        # The E-step: how many entered with each person and outlived their window.
        with np.errstate(over="ignore"):
            self.expected_unseen = 1 / np.expm1(
                cox.by_person(self.window_hazard) + problem.unbounded
            )
        super().__init__(
            terms, cox.exog, Unseen(problem.windows, cox.by_piece(self.expected_unseen))
        )
        self.own_expected = terms.exposure()
        self.own_expected *= risks.risk_weight
        self.loglik = float(
            terms.loglik
            - self.own_expected.sum()
            + problem.weights @ np.log1p(self.expected_unseen)
        )

    @cached_property
    def expected(self) -> np.ndarray:
        return self.own_expected + self.risks.weights * self.unseen.expected * self.window_hazard

    @property
    def _share_variance(self) -> np.ndarray:
        """By person, the variance of the number unseen, which is what the E-step cannot know."""
        return self.problem.weights * self.expected_unseen * (1 + self.expected_unseen)

    @cached_property
    def blocks(self) -> Blocks:
        """The pieces of the information."""
        cox = self.problem.cox
        windows = self.problem.windows
        risks = self.risks
        variance = self._share_variance
        curvature = self.curvature(self.expected)
        missing = cox.by_piece(variance) * risks.relative
        cross = cox.sets.ranges.risk_sums(risks.risk_weight, cox.exog)
        unseen_load = risks.risk_weight * self.unseen.expected
        if cox.pieces is None:  # the next branch, in fewer passes
            windows.risk_sums(unseen_load - missing * self.window_hazard, cox.exog, out=cross)
            second = gram(cox.exog, curvature - variance * self.window_hazard**2)
            missing *= risks.relative
        else:
            slopes = cox.by_person(cox.exog * self.window_hazard)
            for column, slope, total in zip(cox.exog, slopes, cross, strict=True):
                windows.risk_sum(unseen_load * column - missing * cox.by_piece(slope), out=total)
            second = gram(cox.exog, curvature) - gram(slopes, variance)
        moments = self.terms.moments(cross, cox.exog)
        params = second - self.terms.within_ties(moments.tied, moments.tied)
        # A row whose window holds one event time cancels out of `second` already.
        reference = np.einsum("kn,kn,n->k", cox.exog, cox.exog, curvature)
        return Blocks(params, moments, missing, reference)

    def completed_denominator(self) -> np.ndarray:
        """Return the baseline of the M-step at these coefficients."""
        return self.sets.best_denominator(self.risks, risk_sum(self.sets, self.risks, self.unseen))

    def _system(self, scale: np.ndarray) -> WindowSystem:
        pieces = self.problem.cox.pieces
        people = None if pieces is None else (pieces.edges, self.risks.relative)
        return WindowSystem(self.problem.windows, scale, self.blocks.curvature, people)

    def step(self) -> Step:
        """Return an inexact Newton step in the coefficients and the log denominators."""
        blocks = self.blocks
        p = len(self.params)
        rhs = np.empty(p + len(self.terms.hazard))
        risk = risk_sum(self.sets, self.risks, self.unseen)
        scale, cross = self.terms.off_maximum(risk, blocks.moments.cross, rhs[p:])
        root, flat = inverse_root(blocks.params - cross @ cross.T, blocks.reference)
        rhs[:p] = (self.score - cross @ rhs[p:]) @ root
        tolerance = forcing(float(rhs @ rhs) ** 0.5)
        solution, _, status = self._system(scale).attempt(rhs, tolerance, cross, root)
        params = root @ solution[:p]
        moments = Moments(cross, blocks.moments.tied)
        baseline = self.terms.log_changes(params, moments, solution[p:], scale)
        largest = max(baseline.max(), -baseline.min())
        if largest > _LONGEST_STEP:
            params, baseline = (change * (_LONGEST_STEP / largest) for change in (params, baseline))
        return Step(params, float(rhs @ solution), baseline, flat, status != INDEFINITE)

    def moved(self, step: Step, length: float) -> "ConditionalPoint":
        denominator = self.terms.denominator * np.exp(length * step.baseline)
        return ConditionalPoint(self.problem, self.params + length * step.params, denominator)

    @cached_property
    def system(self) -> WindowSystem:
        """The whitened information about the baseline, valid where that is at its maximum."""
        return self._system(self.terms.hazard_se)

    def respond(self, whitened: np.ndarray) -> np.ndarray:
        return self.system.solve(whitened)

    def conditioning(self, tilt: np.ndarray) -> tuple[np.ndarray, ...]:
        cox = self.problem.cox
        windows = self.problem.windows
        relative = self.risks.relative
        plain = cox.by_person(cox.exog * self.window_hazard)
        tilted = cox.by_person(cox.exog * (relative * windows.window_sum(self.terms.hazard * tilt)))
        weighted = tilted * self._share_variance
        along = windows.risk_sums(relative, cox.by_piece(weighted)) * self.terms.hazard_se
        return weighted @ plain.T, weighted @ tilted.T, along

    @cached_property
    def moments(self) -> Moments:
        """How the best baseline moves with each coefficient, in the role of risk-set means."""
        cross, tied = self.blocks.moments
        return Moments(
            np.reshape(each(self.system.solve, [*cross], cross.shape[1]), cross.shape), tied
        )

    @cached_property
    def information(self) -> np.ndarray:
        """The profile information about the coefficients: a Schur complement."""
        cross = self.blocks.moments.cross
        if "moments" in vars(self):
            explained = cross @ self.moments.cross.T
            return self.blocks.params - (explained + explained.T) / 2
        # In this form the error is the square of the solves' error, so they can stop early.
        system = self.system
        # Their products are a millionth of the whole, so single precision will do.
        solved, residuals = np.empty((2, *cross.shape), np.float32)

        def solve(k: int) -> np.ndarray:
            solution, residuals[k] = system.solve_roughly(cross[k], 1e-6)
            solved[k] = solution
            return cross @ solution

        products = each(solve, range(len(cross)), cross.shape[1])
        explained = np.reshape(products, (len(cross),) * 2) + solved @ residuals.T
        return self.blocks.params - (explained + explained.T) / 2
