"""The nonparametric estimate of a truncated distribution."""

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from truncreg.errors import DataError, EstimationError, counted, one_of
from truncreg.estimators.base import Fit
from truncreg.estimators.npmle import Nonparametric, log_survival
from truncreg.inference.bootstrap import FEW_UNITS, Resampling
from truncreg.inference.sandwich import weight_summary
from truncreg.models.base import Cautions, TruncatedModel
from truncreg.models.saving import public

if TYPE_CHECKING:
    from truncreg.models.npmle_results import NPMLEResults  # noqa: F401

_MOST_STORED = 20_000_000  # resamples x event times


@dataclass(frozen=True)
class _Curve:
    """A resample's hazards on the fit's slots, or its survival over some ranges of them."""

    origin: np.ndarray
    groups: int
    ranges: tuple[np.ndarray, np.ndarray] | None = None

    def __call__(self, fit: Any) -> np.ndarray:
        if np.count_nonzero(np.bincount(fit.sample.stratum)) < self.groups:
            raise EstimationError("A group is absent from the resample.")
        hazard = np.zeros(len(self.origin))
        hazard[self.origin.searchsorted(fit.sample.slot_origin)] = fit.discrete
        return hazard if self.ranges is None else np.exp(log_survival(hazard, *self.ranges)).ravel()


@public
class NPMLE(TruncatedModel["NPMLEResults"]):
    """The nonparametric maximum likelihood estimate of the distribution of the event time.

    It is the Efron-Petrosian estimate under double truncation, Lynden-Bell's under right
    truncation, and the product-limit estimate under left truncation with censoring. The formula
    is ``"Surv(...) ~ 1"``, or ``"Surv(...) ~ group"`` for one curve per group.

    Parameters
    ----------
    endog : Surv
        The response. Censoring is allowed only when there is no right bound.
    exog : array_like, shape (n,), optional
        Each row's group.
    disconnected : {"trim", "raise"}
        As in :class:`CoxEM`.
    freq_weights, groups, strata, missing
        As in :class:`CoxPH`. ``groups`` are clusters, and ``strata`` is the same as ``exog``.

    Examples
    --------
    >>> import truncreg as tr
    >>> formula = "Surv(time, left, event=event) ~ 1"
    >>> result = tr.NPMLE.from_formula(formula, tr.datasets.load_channing()).fit()
    >>> round(result.sf(1020, conditional_on=816), 2)
    0.46
    """

    _per_row = ("freq_weights", "groups", "strata")
    _cov_types = ("sandwich",)
    _by_group = True

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        disconnected: str = "trim",
        freq_weights: Any = None,
        groups: Any = None,
        strata: Any = None,
        missing: str = "drop",
    ) -> None:
        if exog is not None and strata is not None:
            raise DataError("Give the groups as exog or as strata=, not both.")
        if isinstance(exog, pd.DataFrame) and exog.shape[1] == 1:
            exog = exog.iloc[:, 0]
        values = (freq_weights, groups, strata if exog is None else exog)
        options = {"disconnected": one_of("disconnected", disconnected, ("trim", "raise"))}
        super().__init__(
            endog, None, missing, dict(zip(self._per_row, values, strict=True)), options
        )

    def _estimator(self, settings: dict[str, Any]) -> Nonparametric:
        return Nonparametric(**self._options)

    def _replicate(
        self, fit: Fit, settings: dict[str, Any], run: Resampling, cautions: Cautions, ranges: Any
    ) -> Any:
        statistic = _Curve(fit.sample.slot_origin, len(fit.sample.edges) - 1, ranges)
        run = run._replace(n_boot=settings["n_boot"], rng=settings["rng"])
        return self._resample(fit, settings, run, cautions, statistic)

    def _check_weights(self, fit: Any, cautions: Cautions) -> None:
        """Warn of the first curve whose mass sits on a few rows."""
        sample, hazard = fit.sample, fit.hazard()
        first = sample.edges[sample.slot_stratum]
        mass = hazard * np.exp(log_survival(hazard, first, np.arange(len(hazard))))
        for stratum, (low, high) in enumerate(itertools.pairwise(sample.edges)):
            events, each = sample.mass[low:high], mass[low:high] / sample.mass[low:high]
            if events.sum() < FEW_UNITS:
                continue
            if not sample.right_truncated:
                # Censoring makes late steps large, and only early ones carry into the rest.
                peak = (events / hazard[low:high]).argmax()
                if each[:peak].max(initial=0) <= max(0.1, 5 / events.sum()):
                    continue
                complaint = f"A few weights dominate: one early event has {each[:peak].max():.0%}."
                remedy = "Use conditional_on= with a time at which more have entered."
            else:
                complaint = weight_summary(events, each)[1] or ""
                remedy = "Gather more rows with wide windows, or fit only the earlier times."
            if complaint:
                names = self._strata_levels
                group = "" if names is None else f" of {names[stratum]!r}"
                cautions.add(
                    f"{complaint} The curve{group} and the share seen rest on those rows, and may "
                    f"be far off. {remedy}"
                )
                return

    def _run(self, settings: dict[str, Any], resampling: Resampling) -> tuple[dict[str, Any], Fit]:
        fit, cautions = self._estimate(settings), Cautions()
        record, sample, hazard = self._record(fit, settings, cautions), fit.sample, fit.hazard()
        record["curve"] = {"time": sample.slot_time, "edges": sample.edges, "hazard": hazard}
        rows = sample.stratum.searchsorted(np.arange(len(sample.edges) - 1), "right")
        record["curve"]["last"] = sample.time[rows - 1]
        record["group_rows"] = np.bincount(sample.stratum, sample.weights)
        last = sample.time[sample.stratum.searchsorted(sample.slot_stratum, "right") - 1]
        early = np.flatnonzero((hazard >= 1) & (sample.slot_time < last))
        if len(early):
            names = self._strata_levels
            group = "" if names is None else f" of {names[sample.slot_stratum[early[0]]]!r}"
            cautions.add(
                f"The curve{group} reaches zero at time {sample.slot_time[early[0]]:g}, when "
                "everyone at risk has the event, though later rows remain. Use conditional_on= "
                "with a later time."
            )
        remedy = "Report them as conditional on an event by that time."
        self._check_positivity(sample, cautions, remedy)
        if not len(early):
            self._check_weights(fit, cautions)
        clusters = self._groups(sample)
        if clusters is not None and settings["cov_type"] != "none":
            size = clusters.max() + 1
            fewest = np.bincount(np.unique(sample.stratum * size + clusters) // size).min()
            if fewest < FEW_UNITS:
                cautions.add(
                    f"A curve rests on {counted(fewest, 'cluster')}, too few for its intervals."
                )
        if settings["cov_type"] == "bootstrap":
            settings["n_jobs"] = resampling.n_jobs
            # Curves too large to keep are resampled later, at the times that are asked for.
            if fit.trace.converged and settings["n_boot"] * len(hazard) <= _MOST_STORED:
                drawn = self._replicate(fit, settings, resampling, cautions, None)
                record["bootstrap"] = drawn._asdict()
        return record | {"cautions": [*cautions]}, fit
