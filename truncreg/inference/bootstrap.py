"""The one bootstrap. A resample is the sorted data with new counts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from truncreg.errors import EstimationError
from truncreg.estimators.base import Estimator, Fit, Start
from truncreg.estimators.newton import Control
from truncreg.estimators.sample import Sample
from truncreg.inference.parallel import entropy_of, run_tasks

FEW_UNITS = 10
Statistic = Callable[[Fit], np.ndarray]
Seed = int | Sequence[int] | np.random.Generator | np.random.RandomState | None


class Resampling(NamedTuple):
    """The options of a bootstrap."""

    n_boot: int = 500
    rng: Seed = None
    n_jobs: int | None = None
    progress: bool | None = None


class Replicates(NamedTuple):
    """The statistic in each resample that could be fitted, and what became of the others."""

    values: np.ndarray  # (fitted, k)
    failed: int
    trimmed: int

    def covariance(self) -> np.ndarray:
        """Return the covariance of the replicates, or NaN if there are too few."""
        count, width = self.values.shape
        if count < 2:
            return np.full((width, width), np.nan)
        centred = self.values - self.values.mean(axis=0)
        return centred.T @ centred / (count - 1)


def interval(values: np.ndarray, estimate: np.ndarray, alpha: float, method: str) -> np.ndarray:
    """Return the (2, k) limits of the percentile or the basic interval."""
    if len(values) < 2:
        return np.full((2, len(estimate)), np.nan)
    limits = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0)
    return limits if method == "percentile" else 2 * estimate - limits[::-1]


class Scheme:
    """Draws subjects, or whole clusters, with replacement within strata.

    Clusters are drawn from all strata together if they span strata, or if the strata hold only a
    few each, as matched sets do.
    """

    def __init__(self, sample: Sample, groups: np.ndarray | None) -> None:
        self.counts = sample.counts
        self.each = sample.weight_each
        self.unit = None
        stratum = sample.stratum
        counts = self.counts
        if groups is not None:
            # Number the clusters by first appearance, so that they too are sorted by stratum.
            _, first, unit = np.unique(groups, return_index=True, return_inverse=True)
            self.unit = np.argsort(np.argsort(first))[unit]
            within = np.bincount(stratum[first])
            many_in_each = within @ within >= FEW_UNITS * len(first)
            nested = many_in_each and (stratum[first][unit] == stratum).all()
            stratum = stratum[np.sort(first)] * nested
            counts = np.ones(len(first))
        sizes = np.bincount(stratum)
        self.begins = (sizes.cumsum() - sizes)[stratum]
        self.sizes = sizes[stratum]
        self.single = bool(stratum[-1] == stratum[0])
        self.totals = np.bincount(stratum, counts)
        self.shares = None
        if counts.max() > 1:
            self.shares = np.split(counts / self.totals[stratum], sizes.cumsum()[:-1])

    @property
    def typical_size(self) -> float:
        """The number of units in the stratum of the average unit."""
        return float(self.totals @ self.totals / self.totals.sum())

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return each row's weight in one resample. A row that is drawn keeps its own."""
        return self._counts(rng) * self.each

    def _counts(self, rng: np.random.Generator) -> np.ndarray:
        if self.shares is not None:
            pairs = zip(self.totals, self.shares, strict=True)
            return np.concatenate([rng.multinomial(int(n), p) for n, p in pairs if n]).astype(float)
        size = len(self.sizes)
        picks = (
            rng.integers(size, size=size) if self.single else self.begins + rng.integers(self.sizes)
        )
        counts = np.bincount(picks, minlength=size).astype(float)
        return counts if self.unit is None else counts[self.unit] * self.counts


def one_per_cluster(sample: Sample, groups: np.ndarray | None) -> Sample:
    """Keep each cluster's first row, for a test that needs independent ones."""
    if groups is None:
        return sample
    # Chosen by position, which unlike the sorted order says nothing about the time.
    order = np.argsort(sample.rows)
    chosen = order[np.unique(groups[order], return_index=True)[1]]
    return sample.reweighted(np.bincount(chosen, minlength=len(order)) * sample.weight_each)


def at_most(sample: Sample, most: float) -> Sample:
    """Draw subjects without replacement, with a fixed seed, if there are more rows than this."""
    if len(sample.rows) <= most:
        return sample
    totals = sample.counts.cumsum()
    drawn = np.random.default_rng(0).choice(int(totals[-1]), int(most), replace=False)
    counts = np.bincount(totals.searchsorted(drawn, "right"), minlength=len(totals))
    return sample.reweighted(counts * sample.weight_each)


def fitted_params(fit: Fit) -> np.ndarray:
    """Return the default statistic."""
    return fit.params


@dataclass(frozen=True)
class _Refit:
    estimator: Estimator
    sample: Sample
    control: Control
    start: Start
    scheme: Scheme
    statistic: Statistic
    entropy: list[int]

    def __call__(self, number: int) -> tuple[np.ndarray | None, bool]:
        weights = self.scheme.draw(np.random.default_rng([*self.entropy, number]))
        try:
            with np.errstate(all="ignore"):
                resample = self.sample.reweighted(weights)
                fit = self.estimator.fit(resample, self.control, self.start)
                value = self.statistic(fit) if fit.trace.converged else None
        except (EstimationError, np.linalg.LinAlgError):
            return None, False
        return value, value is not None and len(fit.sample.rows) < len(resample.rows)


def bootstrap(
    estimator: Estimator,
    fit: Fit,
    control: Control,
    scheme: Scheme,
    options: Resampling,
    statistic: Statistic = fitted_params,
) -> Replicates:
    """Repeat the whole estimator on resamples of a fit's rows, each started from that fit."""
    # The copy leaves the sample's caches behind, so that workers are sent less.
    task = _Refit(
        estimator, replace(fit.source()), control, fit.start(), scheme, statistic,
        entropy_of(options.rng),
    )  # fmt: skip
    outcomes = run_tasks(task, options.n_boot, options.n_jobs, options.progress, "Resampling")
    values = [value for value, _ in outcomes if value is not None]
    return Replicates(
        np.reshape(values, (len(values), len(values[0] if values else statistic(fit)))),
        options.n_boot - len(values),
        sum(trimmed for _, trimmed in outcomes),
    )
