"""The Cox likelihood conditional on each row's window (Rennert and Xie, equation 2).

    loglik = sum_i  log(jump_i) + eta_i - e_i A_i - log(1 - exp(-e_i B_i))

A sums the hazard jumps from a row's entry to its own time, and B those in its whole window.

Tied events have one jump each, but at any maximum those jumps have the kernel's Efron form. So
one positive number per slot, the denominator of its last jump, describes the baseline, and
counts in the millions need no more memory than single rows.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from truncreg.estimators.cox.partial import CoxProblem, PlainResponse
from truncreg.estimators.newton import Step, inverse_root
from truncreg.estimators.sample import Sample
from truncreg.kernels.conjugate import INDEFINITE, WindowSystem, forcing
from truncreg.kernels.cox import Moments, Unseen, gram, score_terms
from truncreg.kernels.ranges import Ranges
from truncreg.kernels.slot_steps import log_changes, whiten_off_maximum

_LONGEST_STEP = 5.0


class Conditioning(NamedTuple):
    """A Cox problem with the windows that its likelihood conditions on."""

    cox: CoxProblem
    windows: Ranges
    unbounded: np.ndarray  # infinite where nobody outlives the window, which drops the last term

    @classmethod
    def of(cls, sample: Sample, ties: str, tail: str) -> "Conditioning":
        """Set up the likelihood of a sample."""
        unbounded = sample.right == np.inf
        if tail == "zero":
            unbounded |= sample.end == sample.edges[sample.stratum + 1]
        end = np.where(unbounded, sample.start, sample.end)
        windows = Ranges(sample.start, end, len(sample.slot_time))
        return cls(CoxProblem.of(sample, ties), windows, np.where(unbounded, np.inf, 0.0))


class Blocks(NamedTuple):
    """The information, with the baseline whitened by the kernel's ``root``."""

    params: np.ndarray  # (p, p)
    cross: np.ndarray  # (p, slots)
    tied: np.ndarray  # (p, tied slots)
    curvature: np.ndarray  # per row, of the conditioning term in B
    reference: np.ndarray  # the size of the diagonal of `params` before cancellation


class ConditionalPoint(PlainResponse):
    """The conditional likelihood at some coefficients and some baseline."""

    def __init__(self, problem: Conditioning, params: np.ndarray, denominator: np.ndarray) -> None:
        self.problem, self.params, self.denominator = problem, params, denominator
        cox = problem.cox
        self.sets, self.mass = cox.sets, cox.mass
        predictor = params @ cox.exog
        predictor += cox.offset
        self.relative = np.exp(predictor)
        self.load = cox.weights * self.relative
        self.tied = cox.sets.tied_sum(self.load)
        self.jumps = cox.sets.jumps(denominator, self.tied, cox.mass)
        self.expected = cox.sets.exposure(self.jumps.total, self.jumps.unfaced)
        self.expected *= self.load
        self.window_hazard = problem.windows.window_sum(self.jumps.total)
        self.window_hazard *= self.relative
        # The E-step: how many entered with this row and outlived its window.
        with np.errstate(over="ignore"):
            self.share = 1 / np.expm1(self.window_hazard + problem.unbounded)
        self.observed = cox.weights * cox.sets.event
        self.loglik = float(
            self.observed @ predictor
            - self.jumps.log_denominator
            - self.expected.sum()
            + cox.weights @ np.log1p(self.share)
        )

    @property
    def unseen(self) -> Unseen:
        """The subjects that the rows stand for."""
        return Unseen(self.problem.windows, self.share)

    @property
    def _unseen_expected(self) -> np.ndarray:
        return self.problem.cox.weights * self.share * self.window_hazard

    @cached_property
    def score(self) -> np.ndarray:
        """The gradient in the coefficients."""
        return self.problem.cox.exog @ (self.observed - self.expected - self._unseen_expected)

    @cached_property
    def blocks(self) -> Blocks:
        """The pieces of the information."""
        cox, windows, _ = self.problem
        outliving = 1 + self.share
        lost = 1 - outliving * self.window_hazard
        unseen_load = self.load * self.share
        cross = cox.sets.ranges.risk_sums(self.load, cox.exog)
        windows.risk_sums(unseen_load * lost, cox.exog, out=cross)
        tied = cox.sets.tied_sums(self.load, cox.exog)
        spread = tied * self.jumps.fraction_spread
        second = gram(cox.exog, self.expected + self._unseen_expected * lost)
        cross = cox.sets.whiten(cross, tied, self.jumps)
        curvature = unseen_load * outliving * self.relative
        return Blocks(second - spread @ spread.T, cross, tied, curvature, np.abs(second.diagonal()))

    def completed_denominator(self) -> np.ndarray:
        """Return the baseline of the M-step at these coefficients."""
        cox, windows, _ = self.problem
        risk = cox.sets.ranges.risk_sum(self.load)
        windows.risk_sum(self.load * self.share, out=risk)
        return cox.sets.last_denominator(risk, self.tied)

    def step(self) -> Step:
        """Return an inexact Newton step in the coefficients and the log jumps."""
        sets, jumps, blocks = self.problem.cox.sets, self.jumps, self.blocks
        p = len(self.params)
        scale, rhs, cross = (
            np.empty_like(self.denominator),
            np.empty(p + len(self.denominator)),
            np.empty_like(blocks.cross),
        )
        whiten_off_maximum(
            self.denominator,
            self.completed_denominator(),
            jumps.root,
            blocks.cross,
            scale,
            rhs[p:],
            cross,
        )
        root, flat = inverse_root(blocks.params - cross @ cross.T, blocks.reference)
        rhs[:p] = (self.score - cross @ rhs[p:]) @ root
        system = WindowSystem(self.problem.windows, scale, blocks.curvature)
        solution, baseline, status = system.attempt(
            rhs, forcing(float(rhs @ rhs) ** 0.5), cross, root
        )
        params, baseline = root @ solution[:p], baseline[p:]  # the residual's memory is reused
        tied = sets.tied_slots, (jumps.mean_fraction - sets.last_share) * (params @ blocks.tied)
        largest = log_changes(
            params, cross, solution[p:], scale, jumps.root, self.denominator, *tied, baseline
        )
        if largest > _LONGEST_STEP:
            params, baseline = (change * (_LONGEST_STEP / largest) for change in (params, baseline))
        return Step(params, float(rhs @ solution), baseline, flat, status != INDEFINITE)

    def moved(self, step: Step, length: float) -> "ConditionalPoint":
        denominator = self.denominator * np.exp(length * step.baseline)
        return ConditionalPoint(self.problem, self.params + length * step.params, denominator)

    @property
    def system(self) -> WindowSystem:
        """The whitened information about the baseline, valid where that is at its maximum."""
        return WindowSystem(self.problem.windows, self.jumps.root, self.blocks.curvature)

    def respond(self, whitened: np.ndarray) -> np.ndarray:
        return self.system.solve(whitened)

    @cached_property
    def moments(self) -> Moments:
        """How the best baseline moves with each coefficient, in the role of risk-set means."""
        whitened = np.empty_like(self.blocks.cross)
        for k, cross in enumerate(self.blocks.cross):
            whitened[k] = self.respond(cross)
        return Moments(whitened, self.blocks.tied)

    @cached_property
    def information(self) -> np.ndarray:
        """The profile information about the coefficients: a Schur complement."""
        cross = self.blocks.cross
        if "moments" in vars(self):
            explained = cross @ self.moments.whitened.T
            return self.blocks.params - (explained + explained.T) / 2
        # In this form the error is the square of the solves' error, so they can stop early.
        solved, residuals = np.empty_like(cross), np.empty_like(cross)
        for k, column in enumerate(cross):
            solved[k], residuals[k] = self.system.solve_roughly(column, 1e-6)
        explained = solved @ cross.T + residuals @ solved.T
        return self.blocks.params - (explained + explained.T) / 2

    def score_terms(self, columns: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Return the event terms and compensators of the efficient scores, for some columns."""
        exog = self.problem.cox.exog[columns]
        moments = Moments(*(part[columns] for part in self.moments))
        return score_terms(
            self.sets, exog, self.relative, self.jumps, moments, self.mass, self.unseen
        )
