"""The pairwise pseudo-likelihood of the entry times (Huang and Qin, section 2.2).

Sums over pairs are scaled by 2 / (n - 1), which makes them n times the paper's averages.
"""

import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from truncreg.estimators.additive.lin_ying import Equation
from truncreg.kernels.cox import gram
from truncreg.kernels.pair_grid import pair_sums

_BLOCK = 4096  # rows that stay in the cache. All at once, a fit to 200,000 takes 15% longer.


class PartnerSums(NamedTuple):
    """For each row, sums over its partners k, with the terms that ``kernels.pairs`` defines."""

    loss: np.ndarray  # of w_k loss
    slope: np.ndarray  # of w_k slope
    slope_z: np.ndarray  # (p, n), of w_k slope Z_k
    curvature: np.ndarray  # of w_k curvature
    curvature_z: np.ndarray  # (p, n), of w_k curvature Z_k

    def take(self, rows: slice) -> "PartnerSums":
        """Return those of some rows."""
        return PartnerSums(*(part[..., rows] for part in self))

    def scores(self, exog: np.ndarray) -> np.ndarray:
        """Return each row's sum of w_k psi_ik, where psi_ik is -(Z_i - Z_k) times the slope."""
        return self.slope_z - exog * self.slope


class Pairs:
    """Entry times with their (p, n) covariates. Rows without weight are in no pair."""

    def __init__(self, exog: np.ndarray, entry: np.ndarray, weights: np.ndarray) -> None:
        self.exog = exog
        self.entry = entry
        self.weights = weights
        self.size = float(weights.sum())
        self.factor = 2 / max(self.size - 1, 1)
        self.columns = np.vstack([weights, exog * weights])
        self._latest: Callable[[], PairwisePoint | None] = lambda: None

    def at(self, params: np.ndarray) -> "PairwisePoint":
        """Evaluate the pseudo-likelihood."""
        # The test of independence starts where the fit ended. Reusing that point saves 10% to 20%.
        point = self._latest()
        if point is None or not np.array_equal(point.params, params):
            point = PairwisePoint(self, params)
            self._latest = weakref.ref(point)  # a cycle would keep the arrays alive
        return point

    def partner_sums(self, params: np.ndarray) -> PartnerSums:
        """Sum over every row's partners, itself included."""
        sums = pair_sums(params @ self.exog, self.entry, self.columns).T
        slopes, curvatures = np.split(sums[1:], 2)
        return PartnerSums(
            loss=sums[0],
            slope=slopes[0],
            slope_z=slopes[1:],
            curvature=curvatures[0],
            curvature_z=curvatures[1:],
        )


class PairwisePoint:
    """The log pseudo-likelihood (4) and its derivatives at some coefficients."""

    def __init__(self, pairs: Pairs, params: np.ndarray) -> None:
        self.pairs = pairs
        self.params = params
        loss = 0.0
        score = np.zeros(len(params))
        second_moment, cross, squares = np.zeros((3, len(params), len(params)))
        all_sums = pairs.partner_sums(params)
        for begin in range(0, len(pairs.weights), _BLOCK):
            rows = slice(begin, begin + _BLOCK)
            sums = all_sums.take(rows)
            exog = pairs.exog[:, rows]
            weights = pairs.weights[rows]
            weighted_exog = pairs.columns[1:, rows]
            loss += float(weights @ sums.loss)
            score -= weighted_exog @ sums.slope
            second_moment += gram(exog, weights * sums.curvature)
            cross += weighted_exog @ sums.curvature_z.T
            squares += gram(sums.scores(exog), weights)
        # A row's pair with itself has x = 0, and adds log 2. Every other pair is counted twice.
        loss = (loss - pairs.size * np.log(2)) / 2
        self.equation = Equation(
            objective=-pairs.factor * loss,
            score=pairs.factor * score,
            information=pairs.factor * (second_moment - (cross + cross.T) / 2),
            variance=4 * pairs.size * (pairs.factor / 2) ** 3 * squares,
            second_moment=pairs.factor * second_moment,
        )

    def scores(self) -> np.ndarray:
        """Return each row's part in the score: the projection of the U-statistic."""
        pairs = self.pairs
        scores = pairs.partner_sums(self.params).scores(pairs.exog)
        return scores * (pairs.factor * (pairs.weights > 0))
