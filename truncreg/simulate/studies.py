"""Run estimators over many simulated samples, and summarise how they did."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from truncreg.errors import DataError, EstimationError, whole_number
from truncreg.inference.bootstrap import Seed
from truncreg.inference.parallel import entropy_of, run_tasks
from truncreg.simulate.listening import all_warnings

_COLUMNS = ["coef", "se", "lower", "upper"]


class _Outcome(NamedTuple):
    """One estimator on one sample."""

    terms: dict[Hashable, list[float]]  # each term's truth, its _COLUMNS, and 1 for a warning
    failure: str | None = None


def _estimates(estimator: Any, data: pd.DataFrame, alpha: float) -> pd.DataFrame | None:
    """Return a table of estimates by term, or None if the fit failed."""
    if hasattr(estimator, "from_formula"):
        model = estimator.from_formula(data.attrs["formula"], data)
        if model._cov_types[0] == "bootstrap":
            result = model.fit(rng=data.attrs["seed"])
        else:
            result = model.fit()
    else:
        result = estimator(data)
    if isinstance(result, pd.DataFrame):
        return result
    if not result.converged:
        return None
    return result.summary_frame(alpha)


@dataclass(frozen=True)
class _Trial:
    design: Callable[..., pd.DataFrame]
    estimators: Mapping[str, Any]
    alpha: float
    entropy: list[int]

    def __call__(self, number: int) -> dict[str, _Outcome]:
        generator = np.random.default_rng([*self.entropy, number])
        data = self.design(rng=generator)
        data.attrs["seed"] = int(generator.integers(2**63))
        return {name: self._outcome(estimator, data) for name, estimator in self.estimators.items()}

    def _outcome(self, estimator: object, data: pd.DataFrame) -> _Outcome:
        with all_warnings() as caught:
            try:
                table = _estimates(estimator, data, self.alpha)
            except (DataError, EstimationError) as error:
                return _Outcome({}, failure=str(error))
        if table is None:
            return _Outcome({}, failure="no convergence")
        truth = data.attrs.get("params", {})
        values = table.reindex(columns=_COLUMNS).to_numpy(float)
        terms = {}
        for term, row in zip(table.index, values, strict=True):
            terms[term] = [truth.get(term, np.nan), *row, bool(caught)]
        return _Outcome(terms)


def _summarise(values: np.ndarray, n_samples: int) -> dict[str, float]:
    truth, coef, se, lower, upper, warned = values.T
    error = coef - truth
    count = len(coef)
    covered = np.where(np.isnan(lower + upper + truth), np.nan, (lower <= truth) & (truth <= upper))

    def spread(x: np.ndarray) -> float:
        return float(x.std(ddof=1)) if count > 1 else np.nan

    sd = spread(coef)
    sqrt_count = np.sqrt(count)
    with np.errstate(invalid="ignore", divide="ignore"):
        sd_error = np.float64(spread((coef - coef.mean()) ** 2)) / (2 * sd * sqrt_count)
    return {
        "truth": truth.mean(),
        "bias": error.mean(),
        "sd": sd,
        "mean_se": se.mean(),
        "mse": (error**2).mean(),
        "coverage": covered.mean(),
        "failures": n_samples - count,
        "warned": int(warned.sum()),
        "bias_mcse": spread(error) / sqrt_count,
        "sd_mcse": sd_error,
        "mean_se_mcse": spread(se) / sqrt_count,
        "mse_mcse": spread(error**2) / sqrt_count,
        "coverage_mcse": spread(covered) / sqrt_count,
    }


def study(
    design: Callable[..., pd.DataFrame],
    estimators: Mapping[str, Any],
    n_samples: int = 1000,
    *,
    alpha: float = 0.05,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Measure the bias, spread and coverage of estimators on a design.

    Parameters
    ----------
    design : callable
        Called as ``design(rng=generator)``. It returns a sample with the true values in
        ``attrs["params"]``, as the generators of this module do.
    estimators : mapping of str to class or callable
        A model class is fitted with its defaults to ``attrs["formula"]``. A function takes the
        sample and returns fitted results, or a frame by term with ``coef`` and any of ``se``,
        ``lower`` and ``upper``. It can seed a bootstrap with ``attrs["seed"]``.
    n_samples : int
    alpha : float
        One minus the level of the intervals.
    rng, n_jobs, progress
        As in :meth:`truncreg.CoxPH.fit`.

    Returns
    -------
    DataFrame
        By estimator and term: ``truth``, ``bias``, ``sd``, ``mean_se``, ``mse``, ``coverage``,
        the number of ``failures`` (fits that raised or did not converge, which the other
        columns leave out), the number of fits that ``warned``, and Monte Carlo standard errors
        in columns that end in ``_mcse``. This package's warnings always count, and any others
        if the warning filters would show them.

    Raises
    ------
    EstimationError
        If an estimator fails on every sample.
    """
    trial = _Trial(design, dict(estimators), alpha, entropy_of(rng))
    trials = run_tasks(trial, whole_number("n_samples", n_samples, 1), n_jobs, progress, "Samples")
    table = {}
    for name in estimators:
        outcomes = [by_estimator[name] for by_estimator in trials]
        terms: dict[Hashable, list[list[float]]] = {}
        for outcome in outcomes:
            for term, row in outcome.terms.items():
                terms.setdefault(term, []).append(row)
        if not terms:
            failures = [outcome.failure for outcome in outcomes if outcome.failure is not None]
            reason = next(iter(failures), "it has no coefficients")
            raise EstimationError(f"{name!r} failed on every sample. The first time: {reason}")
        for term, values in terms.items():
            table[name, term] = _summarise(np.array(values, float), n_samples)
    index = pd.MultiIndex.from_tuples(table, names=["estimator", "term"])
    return pd.DataFrame(list(table.values()), index)
