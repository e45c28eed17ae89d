"""The log-likelihood: the sum of w_i {log P(span i) - log P(window i)}.

The parameters are an intercept and coefficients for m, then an intercept and coefficients for s.
Spans and windows are summed apart, so that equal ones can be merged even if their rows differ.
docs/methods/parametric.md has the derivation.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from truncreg.estimators.parametric.intervals import Intervals, LogProbability
from truncreg.estimators.parametric.jets import Jet
from truncreg.estimators.parametric.spans import Spans
from truncreg.estimators.sample import Sample

# Intervals that stay in the cache. All at once, a fit to 200,000 rows takes half as long again.
_CHUNK = 1 << 14
# If so many rows are nearly all distinct, none are merged. That saves 17% of such a fit.
_TRIAL_ROWS = 4_000
_LARGEST_TERM = 1e8


@dataclass(frozen=True)
class Layout:
    """Which parameters and covariates belong to m, and which to s."""

    main: int  # the number of covariates that act on m; the rest act on s
    has_second: bool
    unit: float = 1.0  # s is this times its linear predictor, so that a rate is of order one

    @property
    def split(self) -> int:
        """The position of the second parameter's intercept."""
        return self.main + 1

    def columns(self, exog: np.ndarray) -> np.ndarray:
        """Return the design, with one row for each parameter, from (p, n) covariates."""
        ones = np.ones((1, exog.shape[1]))
        blocks = [ones, exog[: self.main]]
        if self.has_second:
            blocks += [self.unit * ones, self.unit * exog[self.main :]]
        return np.concatenate(blocks)

    def predictors(self, params: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return m without any offset, and s."""
        m = params[: self.split] @ columns[: self.split]
        s = params[self.split :] @ columns[self.split :]
        return m, s

    def score(self, jet: Jet, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the gradient in the parameters of the weighted sum of a jet's values."""
        x_m = columns[: self.split]
        x_s = columns[self.split :]
        return np.concatenate([x_m @ (weights * jet.d_m), x_s @ (weights * jet.d_s)])

    def hessian(self, jet: Jet, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the Hessian in the parameters of that sum."""
        of_m = slice(self.split)
        of_s = slice(self.split, None)
        x_m = columns[of_m]
        x_s = columns[of_s]
        hessian = np.empty((len(columns), len(columns)))
        hessian[of_m, of_m] = (x_m * (weights * jet.d_mm)) @ x_m.T
        hessian[of_s, of_m] = (x_s * (weights * jet.d_ms)) @ x_m.T
        hessian[of_m, of_s] = hessian[of_s, of_m].T
        hessian[of_s, of_s] = (x_s * (weights * jet.d_ss)) @ x_s.T
        return hessian


class Evaluation(NamedTuple):
    """The log-likelihood with its derivatives."""

    value: float
    score: np.ndarray
    information: np.ndarray
    reference: np.ndarray  # the information's diagonal, before spans and windows cancel


class RowTerms(NamedTuple):
    """The log probability of each row's span or window, with its slopes."""

    value: np.ndarray
    d_m: np.ndarray
    d_s: np.ndarray


class _Batch(NamedTuple):
    """Distinct intervals (a, b] of one shape, each with the total weight of its rows."""

    log_probability: LogProbability
    a: np.ndarray
    b: np.ndarray
    width: np.ndarray  # of the origin's window
    offset: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    rows: np.ndarray  # of the sample
    interval_of_row: np.ndarray | slice  # for each of ``rows``, its position in the arrays above


class Likelihood:
    """The log-likelihood of one sample."""

    def __init__(self, sample: Sample, spans: Spans, intervals: Intervals, layout: Layout) -> None:
        self.sample = sample
        self.intervals = intervals
        self.layout = layout
        self.total_weight = float(sample.weights.sum())
        self.spans = spans
        self._spans = list(self._batches(spans.low, spans.high))
        self._windows = list(self._batches(spans.left, spans.right))

    @np.errstate(all="ignore")
    def at(self, params: np.ndarray) -> Evaluation:
        """Evaluate it. The value is -inf wherever it cannot be computed."""
        value = 0.0
        magnitude = 0.0
        score = np.zeros(len(params))
        information = np.zeros((len(params), len(params)))
        reference = np.zeros(len(params))
        for sign, batches in ((1, self._spans), (-1, self._windows)):
            for batch in batches:
                for chunk, jet in self._log_probabilities(batch, params):
                    weights = sign * batch.weights[chunk]
                    columns = batch.columns[:, chunk]
                    total = (weights * jet.value).sum()
                    hessian = self.layout.hessian(jet, columns, weights)
                    value += total
                    score += self.layout.score(jet, columns, weights)
                    information -= hessian
                    magnitude += abs(total)
                    reference += np.abs(hessian.diagonal())
        # Huge terms of both signs would leave only rounding error, which might look like a gain.
        cancelled = magnitude > _LARGEST_TERM * self.total_weight and magnitude > 1e6 * abs(value)
        if cancelled or not np.isfinite(value + information.sum()):
            value = -np.inf
        return Evaluation(float(value), score, information, reference)

    def scores(self, params: np.ndarray) -> np.ndarray:
        """Return the (p, n) gradients of the rows' terms, without their weights."""
        span = self._by_row(self._spans, params)
        window = self._by_row(self._windows, params)
        scores = self.layout.columns(self.sample.exog)
        scores[: self.layout.split] *= span.d_m - window.d_m
        scores[self.layout.split :] *= span.d_s - window.d_s
        return scores

    def terms(self, params: np.ndarray) -> np.ndarray:
        """Return the rows' terms, without their weights."""
        return self._by_row(self._spans, params).value - self.log_selection(params).value

    def log_selection(self, params: np.ndarray) -> RowTerms:
        """Return the log probability of each row's window."""
        return self._by_row(self._windows, params)

    def _log_probabilities(self, batch: _Batch, params: np.ndarray) -> Iterator[tuple[slice, Jet]]:
        """Yield each chunk of a batch, with the log probabilities of its intervals."""
        size = _CHUNK
        if batch.width[0] > 0:
            size //= 8  # each interval has many quadrature nodes
        for begin in range(0, len(batch.a), size):
            chunk = slice(begin, begin + size)
            m, s = self.layout.predictors(params, batch.columns[:, chunk])
            m += batch.offset[chunk]
            jet = batch.log_probability(batch.a[chunk], batch.b[chunk], batch.width[chunk], m, s)
            yield chunk, jet

    @np.errstate(all="ignore")
    def _by_row(self, batches: list[_Batch], params: np.ndarray) -> RowTerms:
        out = np.zeros((len(RowTerms._fields), len(self.sample.rows)))
        for batch in batches:
            chunks = self._log_probabilities(batch, params)
            distinct = np.hstack([(jet.value, jet.d_m, jet.d_s) for _, jet in chunks])
            out[:, batch.rows] = distinct[:, batch.interval_of_row]
        return RowTerms(*out)

    def _batches(self, a: np.ndarray, b: np.ndarray) -> Iterator[_Batch]:
        """Group the rows' intervals by shape, and merge those that are alike in everything."""
        sample = self.sample
        width = self.spans.origin_width
        keys = [a, b, sample.offset, *sample.exog]
        if sample.origin_window is not None:
            keys.append(width)
        for log_probability, has_shape in self.intervals.by_shape(a, b, width):
            if not has_shape.any():
                continue
            rows = np.flatnonzero(has_shape)
            kept = rows
            weights = sample.weights[rows]
            interval_of_row: np.ndarray | slice = slice(None)
            merged = _distinct(keys, rows)
            if merged is not None:
                kept, kinds = merged
                weights = np.bincount(kinds, weights)
                interval_of_row = kinds
            yield _Batch(
                log_probability,
                a=a[kept],
                b=b[kept],
                width=width[kept],
                offset=sample.offset[kept],
                columns=self.layout.columns(sample.exog.take(kept, axis=1)),
                weights=weights,
                rows=rows,
                interval_of_row=interval_of_row,
            )


def _distinct(keys: list[np.ndarray], rows: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return one of each kind of row, and every row's kind, unless too few are alike.

    Merging makes a fit to 20,000 rounded delays 17 times as fast. With ``np.unique(axis=1)`` in
    place of the digest, that fit takes twice as long.
    """

    def digest(some: np.ndarray) -> np.ndarray:
        total = np.zeros(len(some))
        for k, key in enumerate(keys):
            total += np.sin(k + 1) * np.where(key[some] == np.inf, -1.0, key[some])
        return total

    if len(rows) > _TRIAL_ROWS and len(np.unique(digest(rows[:_TRIAL_ROWS]))) > 0.9 * _TRIAL_ROWS:
        return None
    _, first, kinds = np.unique(digest(rows), return_index=True, return_inverse=True)
    kept = rows[first]
    if len(kept) == len(rows):
        return None
    # Unequal rows might share a digest.
    if any((key[kept][kinds] != key[rows]).any() for key in keys):
        return None
    return kept, kinds
