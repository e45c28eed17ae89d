"""The log-likelihood: the sum of w_i {log P(span i) - log P(window i)}.

The parameters are an intercept and coefficients for m, then an intercept and coefficients for s.
Spans and windows are summed apart, so that equal ones can be merged even if their rows differ.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from truncreg.estimators.parametric.intervals import Intervals, Measure
from truncreg.estimators.parametric.jets import Jet
from truncreg.estimators.parametric.spans import Spans
from truncreg.estimators.sample import Sample

_CHUNK = 1 << 14  # values at once, which stay in the cache
_TRIAL = 4_000
_LARGEST_TERM = 1e8


@dataclass(frozen=True)
class Layout:
    """Which covariates act on m. The others act on s, whose parameters count in ``unit``."""

    main: int
    has_second: bool
    unit: float = 1.0

    @property
    def split(self) -> int:
        """The position of the second parameter's intercept."""
        return self.main + 1

    def columns(self, exog: np.ndarray) -> np.ndarray:
        """Return one row for each parameter, from (p, n) covariates."""
        ones = np.ones((1, exog.shape[1]))
        second = [self.unit * ones, self.unit * exog[self.main :]] if self.has_second else []
        return np.concatenate([ones, exog[: self.main], *second])

    def predictors(self, params: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return m without any offset, and s."""
        k = self.split
        return params[:k] @ columns[:k], params[k:] @ columns[k:]

    def gradient(self, slopes: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Carry derivatives in (m, s), with rows on the last axis, over to the parameters."""
        part = (np.arange(len(columns)) >= self.split).astype(int)
        return slopes[part] * np.expand_dims(columns, tuple(range(1, slopes.ndim - 1)))


class Evaluation(NamedTuple):
    """The log-likelihood with its derivatives."""

    value: float
    score: np.ndarray
    information: np.ndarray
    reference: np.ndarray  # the information's diagonal, before spans and windows cancel


class _Terms(NamedTuple):
    """Distinct intervals of one shape. Row ``rows[i]`` of the sample has term ``place[i]``."""

    measure: Measure
    sign: int
    a: np.ndarray
    b: np.ndarray
    offset: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    rows: np.ndarray
    place: np.ndarray | slice


def _distinct(keys: list[np.ndarray], rows: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return one of each kind of row, and every row's kind, unless too few are alike."""

    def digest(some: np.ndarray) -> np.ndarray:
        total = np.zeros(len(some))
        for k, key in enumerate(keys):
            total += np.sin(k + 1) * np.where(key[some] == np.inf, -1.0, key[some])
        return total

    if len(rows) > _TRIAL and len(np.unique(digest(rows[:_TRIAL]))) > 0.9 * _TRIAL:
        return None
    _, first, place = np.unique(digest(rows), return_index=True, return_inverse=True)
    kept = rows[first]
    # Unequal rows might share a digest.
    if len(kept) == len(rows) or any((key[kept][place] != key[rows]).any() for key in keys):
        return None
    return kept, place


class Likelihood:
    """The log-likelihood of one sample."""

    def __init__(self, sample: Sample, spans: Spans, intervals: Intervals, layout: Layout) -> None:
        self.sample = sample
        self.intervals = intervals
        self.layout = layout
        self.total_weight = float(sample.weights.sum())
        self._terms = [
            self._merged(measure, sign, a, b, np.flatnonzero(own))
            for sign, a, b in ((1, spans.low, spans.high), (-1, spans.left, spans.right))
            for measure, own in intervals.by_shape(a, b)
            if own.any()
        ]

    def _merged(
        self, measure: Measure, sign: int, a: np.ndarray, b: np.ndarray, rows: np.ndarray
    ) -> _Terms:
        sample = self.sample
        kept = rows
        weights = sample.weights[rows]
        place: np.ndarray | slice = slice(None)
        if found := _distinct([a, b, sample.offset, *sample.exog], rows):
            kept, place = found
            weights = np.bincount(found[1], weights)
        columns = self.layout.columns(sample.exog.take(kept, axis=1))
        return _Terms(
            measure, sign, a[kept], b[kept], sample.offset[kept], columns, weights, rows, place
        )

    def _jets(self, terms: _Terms, params: np.ndarray) -> Iterator[tuple[slice, Jet]]:
        size = _CHUNK // 8 if self.intervals.blur else _CHUNK
        for begin in range(0, len(terms.a), size):
            part = slice(begin, begin + size)
            m, s = self.layout.predictors(params, terms.columns[:, part])
            yield part, terms.measure(terms.a[part], terms.b[part], m + terms.offset[part], s)

    @np.errstate(all="ignore")
    def at(self, params: np.ndarray) -> Evaluation:
        """Evaluate it. The value is -inf wherever it cannot be computed."""
        p = len(params)
        k = self.layout.split
        value = 0.0
        size = 0.0
        score = np.zeros(p)
        information = np.zeros((p, p))
        reference = np.zeros(p)
        for terms in self._terms:
            for part, jets in self._jets(terms, params):
                jets *= terms.sign * terms.weights[part]
                main = terms.columns[:k, part]
                second = terms.columns[k:, part]
                hessian = np.empty((p, p))
                hessian[:k, :k] = (main * jets[3]) @ main.T
                hessian[k:, :k] = (second * jets[4]) @ main.T
                hessian[:k, k:] = hessian[k:, :k].T
                hessian[k:, k:] = (second * jets[5]) @ second.T
                total = jets[0].sum()
                value = value + total
                size = size + abs(total)
                score[:k] += main @ jets[1]
                score[k:] += second @ jets[2]
                information -= hessian
                reference += np.abs(hessian.diagonal())
        # Huge terms of both signs would leave only rounding error, which might look like a gain.
        lost = size > _LARGEST_TERM * self.total_weight and size > 1e6 * abs(value)
        if lost or not np.isfinite(value + information.sum()):
            value = -np.inf
        return Evaluation(float(value), score, information, reference)

    def scores(self, params: np.ndarray) -> np.ndarray:
        """Return each row's gradient, as (p, n)."""
        slopes = self._by_row(params, 1)[1:] - self._by_row(params, -1)[1:]
        return self.layout.gradient(slopes, self.layout.columns(self.sample.exog))

    def log_seen(self, params: np.ndarray) -> np.ndarray:
        """Return the log probability of each row's window, with its slopes in m and s."""
        return self._by_row(params, -1)

    def _by_row(self, params: np.ndarray, sign: int) -> np.ndarray:
        out = np.zeros((3, len(self.sample.rows)))
        for terms in self._terms:
            if terms.sign == sign:
                with np.errstate(all="ignore"):
                    values = np.hstack([jets[:3] for _, jets in self._jets(terms, params)])
                out[:, terms.rows] = values[:, terms.place]
        return out
