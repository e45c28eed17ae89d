"""The pairwise pseudo-likelihood of the entry times (Huang and Qin, section 2.2).

Sums over pairs are scaled by 2 / (n - 1), which makes them n times the paper's averages.
"""

import weakref
from collections.abc import Callable

import numpy as np

from truncreg.kernels.cox import gram
from truncreg.kernels.pair_grid import pair_sums

_BLOCK = 4096


class Pairs:
    """Entry times with their (p, n) covariates. Rows without weight are in no pair."""

    def __init__(self, exog: np.ndarray, entry: np.ndarray, weights: np.ndarray) -> None:
        self.exog = exog
        self.entry = entry
        self.weights = weights
        self.size = float(weights.sum())
        self.factor = 2 / max(self.size - 1, 1)
        self.columns = np.empty((len(exog) + 1, len(weights)))
        self.columns[0] = weights
        np.multiply(exog, weights, out=self.columns[1:])
        self._latest: Callable[[], PairwisePoint | None] = lambda: None

    def at(self, params: np.ndarray) -> "PairwisePoint":
        """Evaluate the pseudo-likelihood. A second fit starts where the first ended, for free."""
        point = self._latest()
        if point is None or not np.array_equal(point.params, params):
            point = PairwisePoint(self, params)
            self._latest = weakref.ref(point)  # a cycle would keep the arrays alive
        return point


class PairwisePoint:
    """The log pseudo-likelihood (4) and its derivatives at some coefficients."""

    def __init__(self, pairs: Pairs, params: np.ndarray) -> None:
        self.pairs = pairs
        self.params = params
        p = len(params)
        sums = self._sums()
        value = 0.0
        products = np.zeros((p, 2 * p + 3))
        second, squares = np.zeros((2, p, p))
        for begin in range(0, len(sums), _BLOCK):
            rows = slice(begin, begin + _BLOCK)
            block = sums[rows].T
            exog = pairs.exog[:, rows]
            weights = pairs.weights[rows]
            value += float(weights @ block[0])
            products += pairs.columns[1:, rows] @ block.T
            second += gram(exog, weights * block[p + 2])
            squares += gram(exog * block[1] - block[2 : p + 2], weights)
        # A row's pair with itself has x = 0, and adds log 2.
        self.loglik = -pairs.factor * (value - pairs.size * np.log(2)) / 2
        self.score = -pairs.factor * products[:, 1]
        cross = products[:, p + 3 :]
        self.second_moment = pairs.factor * second
        self.information = pairs.factor * (second - (cross + cross.T) / 2)
        self.variance = squares * pairs.size * pairs.factor**3 / 2  # n times the paper's V1

    def _sums(self) -> np.ndarray:
        return pair_sums(self.params @ self.pairs.exog, self.pairs.entry, self.pairs.columns)

    def scores(self) -> np.ndarray:
        """Return each row's part in the score: the projection of the U-statistic."""
        pairs = self.pairs
        sums = self._sums().T
        scores = sums[2 : len(self.params) + 2] - pairs.exog * sums[1]
        return scores * (pairs.factor * (pairs.weights > 0))
