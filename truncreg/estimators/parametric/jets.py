"""Logs of probabilities, each with two derivatives in a family's two parameters, m and s.

For a sum of probabilities with shares p_k, the log has gradient g = sum p_k g_k and Hessian
sum p_k {H_k + (g_k - g)(g_k - g)'}. A difference is the same, with one share negative.
"""

from typing import NamedTuple

import numpy as np


class Jet(NamedTuple):
    """A function of (m, s) with its first and second derivatives. All six have one shape."""

    value: np.ndarray
    d_m: np.ndarray
    d_s: np.ndarray
    d_mm: np.ndarray
    d_ms: np.ndarray
    d_ss: np.ndarray

    @classmethod
    def zeros(cls, size: int) -> "Jet":
        """Return the log of a probability of 1, so many times."""
        return cls(*np.zeros((len(cls._fields), size)))

    def plus(self, other: "Jet") -> "Jet":
        """Return the jet of the sum of the two functions."""
        return Jet(*map(np.add, self, other))

    def minus(self, other: "Jet") -> "Jet":
        """Return the jet of the difference of the two functions."""
        return Jet(*map(np.subtract, self, other))

    def take(self, rows: np.ndarray | slice | int) -> "Jet":
        """Return some rows."""
        return Jet(*(part[rows] for part in self))

    def put(self, rows: np.ndarray | slice, source: "Jet") -> None:
        """Overwrite some rows."""
        for part, values in zip(self, source, strict=True):
            part[rows] = values


def log_difference(larger: Jet, smaller: Jet) -> Jet:
    """Return the jet of log{exp(larger) - exp(smaller)}."""
    gap = larger.minus(smaller)
    odds = 1 / np.expm1(gap.value)  # the smaller probability over the difference
    shift_m = odds * gap.d_m
    shift_s = odds * gap.d_s
    scaled_m = (1 + odds) * gap.d_m
    scaled_s = (1 + odds) * gap.d_s
    return Jet(
        value=larger.value + np.log(-np.expm1(-gap.value)),
        d_m=larger.d_m + shift_m,
        d_s=larger.d_s + shift_s,
        d_mm=larger.d_mm + odds * gap.d_mm - shift_m * scaled_m,
        d_ms=larger.d_ms + odds * gap.d_ms - shift_m * scaled_s,
        d_ss=larger.d_ss + odds * gap.d_ss - shift_s * scaled_s,
    )


def log_sum(terms: Jet, weights: np.ndarray) -> Jet:
    """Return the jet of log sum_k weights[k] exp(terms[k]), for terms of shape (k, n)."""
    largest = terms.value.max(axis=0)
    shares = np.exp(terms.value - largest) * weights[:, None]
    total = shares.sum(axis=0)
    shares /= total

    def mean(values: np.ndarray) -> np.ndarray:
        return np.einsum("kn,kn->n", values, shares)

    d_m = mean(terms.d_m)
    d_s = mean(terms.d_s)
    centred_m = terms.d_m - d_m
    centred_s = terms.d_s - d_s
    return Jet(
        value=largest + np.log(total),
        d_m=d_m,
        d_s=d_s,
        d_mm=mean(terms.d_mm) + mean(centred_m * centred_m),
        d_ms=mean(terms.d_ms) + mean(centred_m * centred_s),
        d_ss=mean(terms.d_ss) + mean(centred_s * centred_s),
    )
