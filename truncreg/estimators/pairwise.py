"""The pairwise pseudo-likelihood of the entry times (Huang and Qin, section 2.2).

Sums over pairs are scaled by 2 / (n - 1), which makes them n times the paper's averages.
"""

from functools import cached_property

import numpy as np

from truncreg.kernels.cox import gram
from truncreg.kernels.pair_grid import pair_sums


class Pairs:
    """Entry times with their (p, n) covariates. Rows without weight are in no pair."""

    def __init__(self, exog: np.ndarray, entry: np.ndarray, weights: np.ndarray) -> None:
        self.exog, self.entry, self.weights = exog, entry, weights
        self.size = float(weights.sum())
        self.factor = 2 / max(self.size - 1, 1)
        self.columns = np.empty((len(exog) + 1, len(weights)))
        self.columns[0] = weights
        np.multiply(exog, weights, out=self.columns[1:])


class PairwisePoint:
    """The log pseudo-likelihood (4) and its derivatives at some coefficients."""

    def __init__(self, pairs: Pairs, params: np.ndarray) -> None:
        self.pairs, p, exog, weights = pairs, len(params), pairs.exog, pairs.weights
        sums = pair_sums(params @ exog, pairs.entry, pairs.columns).T
        # A row's pair with itself has x = 0, and adds log 2.
        self.loglik = -pairs.factor * float(weights @ sums[0] - pairs.size * np.log(2)) / 2
        self.second_moment = pairs.factor * gram(exog, weights * sums[p + 2])
        products = pairs.factor * (pairs.columns[1:] @ sums.T)
        self.score, cross = -products[:, 1], products[:, p + 3 :]
        self.information = self.second_moment - (cross + cross.T) / 2
        self._slopes = sums[1 : p + 2]

    @cached_property
    def scores(self) -> np.ndarray:
        """Each row's part in the score: the projection of the U-statistic."""
        pairs, slopes = self.pairs, vars(self).pop("_slopes")
        scores = pairs.exog * slopes[0]
        scores -= slopes[1:]
        scores *= -pairs.factor * (pairs.weights > 0)
        return scores

    @property
    def variance(self) -> np.ndarray:
        """The variance of the score: n times the paper's V1."""
        return gram(self.scores, self.pairs.weights) * self.pairs.size * self.pairs.factor / 2
