"""Functions of the entry time as covariates, which test whether it predicts the event time."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from truncreg.estimators.sample import Sample
from truncreg.kernels.times import ranks

BasisFunction = Callable[[np.ndarray], ArrayLike]
Basis = str | Sequence[BasisFunction]


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, parts: int) -> np.ndarray:
    """Return the values that cut the rows, each counted by its weight, into equal parts."""
    order = np.argsort(values)
    totals = weights[order].cumsum()
    return values[order[(parts * totals).searchsorted(np.arange(1, parts) * totals[-1])]]


def entry_terms(sample: Sample, entry: np.ndarray, basis: Basis) -> np.ndarray:
    """Return (q, n) terms: "linear", "rank", the first two "tertiles", or the caller's own.

    A row without a bound counts as the earliest to enter.
    """
    if basis == "rank":
        rank = ranks(entry, sample.resolution)
        counts = np.bincount(rank, sample.weights)
        return ((counts.cumsum() - counts / 2) / counts.sum())[rank][None]
    if entry.min() == -np.inf:
        entry = np.maximum(entry, entry.min(where=entry > -np.inf, initial=sample.time.max()))
    if basis == "linear":
        return entry[None]
    if basis == "tertiles":
        cuts = weighted_quantiles(entry, sample.weights, 3)
        terms = 1.0 * (entry <= (cuts + sample.resolution.at(cuts))[:, None])
        terms[1] -= terms[0]
        return terms
    assert not isinstance(basis, str)
    parts = [np.asarray(function(entry.copy()), float) for function in basis]
    return np.vstack([part.T if len(part) == len(entry) else part for part in parts])
