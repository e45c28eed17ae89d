"""Cox regression under dependent truncation, by a transformation of the entry time."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from truncreg.errors import DataError, between, listed, one_of, rows_named, warn, whole_number
from truncreg.estimators.censoring_checks import check_censoring
from truncreg.estimators.entry_terms import Basis, entry_terms, weighted_quantiles
from truncreg.estimators.grid import entry_between_times, grid_step
from truncreg.estimators.sample import Sample
from truncreg.estimators.transformation import Transformation, segment_of
from truncreg.inference.bootstrap import one_per_cluster
from truncreg.inference.parallel import one_thread
from truncreg.inference.sandwich import weight_summary
from truncreg.models.base import Cautions
from truncreg.models.baselines import CoxBaselines
from truncreg.models.cox import TIES, WEIGHTINGS, CoxModel
from truncreg.models.dependence import TERM_SUFFIXES
from truncreg.models.saving import public
from truncreg.models.summary import p_aside

if TYPE_CHECKING:
    from truncreg.models.transformation_results import TransformationCoxResults  # noqa: F401

_MIRRORED = {"both": "both", "left": "right", "right": "left", "neither": "neither"}
_FEWEST_EVENTS = 10
_CENSORING_LEVEL = 0.01
_COARSE_ENTRY = 0.3  # of the bounds' standard deviation


@public
class TransformationCox(CoxModel["TransformationCoxResults"]):
    """Cox regression when the one bound depends on the event time, even given the covariates.

    It assumes a latent entry time, ``(left + a * time) / (1 + a)``, that does not. Right
    truncation is fitted in reversed time, where a positive coefficient means a longer time.

    Parameters
    ----------
    endog : Surv
        The response: left truncated and perhaps censored, or right truncated.
    exog : array_like, shape (n, p), optional
        Numeric covariates, without a constant.
    estimator : {"cox2", "cox1", "kendall"}
        How ``a`` is chosen: to make the coefficients of ``basis`` smallest, to make that of the
        latent entry zero, or to make the conditional Kendall tau zero, ignoring covariates.
    a : float or sequence of float, optional
        A fixed value above -1, or one for each segment, in place of an estimate.
    segments : int or sequence of float
        The number of stretches of time with their own ``a``, or the breakpoints between them.
    transform : {"linear", "log", "exp"}
        The scale of time on which the formula holds.
    weighting : {"stabilized", "unstabilized"}
        Whether the censoring weights apply to the risk sets alone, or to the events too.
    ties : {"efron", "breslow"}
        The rule for tied event times.
    basis : callable or sequence of callable, optional
        Functions of the array of latent entry times, each giving one or more columns. By
        default, indicators of the first two tertiles.
    keep_terms : bool
        Report the coefficients of the latent entry's terms with those of the covariates.
    freq_weights, groups, strata, offset, missing
        As in :class:`CoxPH`.

    Notes
    -----
    The default covariance is the bootstrap, which estimates ``a`` and the weights afresh.
    ``fit(cov_type="sandwich")`` holds both fixed.

    References
    ----------
    Qian, J., Chiou, S. H. and Betensky, R. A. (2022). Transformation model based regression with
    dependently truncated and independently censored data. *Journal of the Royal Statistical
    Society C* 71, 395-416.
    """

    _cov_types = ("bootstrap", "sandwich")
    _starts_coarse = False  # the search for a takes no warm start

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        estimator: str = "cox2",
        a: Any = None,
        segments: Any = 1,
        transform: str = "linear",
        weighting: str = "stabilized",
        ties: str = "efron",
        basis: Any = None,
        keep_terms: bool = False,
        freq_weights: Any = None,
        groups: Any = None,
        strata: Any = None,
        offset: Any = None,
        missing: str = "drop",
    ) -> None:
        one_of("estimator", estimator, ("cox2", "cox1", "kendall"))
        functions = [] if basis is None else [basis] if callable(basis) else list(basis)
        if basis is not None and not (functions and all(map(callable, functions))):
            raise ValueError("basis must be a function of the latent entry times, or several.")
        if functions and (
            estimator == "cox1" or not (keep_terms or (estimator == "cox2" and a is None))
        ):
            raise ValueError("basis is used only when cox2 estimates a, or with keep_terms=True.")
        if a is not None and estimator != "cox2" and not keep_terms:
            warn(f"estimator={estimator!r} has no effect when a is fixed.")
        options = {
            "estimator": estimator,
            "a": None if a is None else [between("a", x, -1, np.inf) for x in np.ravel(a).tolist()],
            "segments": whole_number("segments", segments, 1)
            if np.ndim(segments) == 0
            else [between("a breakpoint", x, -np.inf, np.inf) for x in np.ravel(segments).tolist()],
            "transform": one_of("transform", transform, ("linear", "log", "exp")),
            "weighting": one_of("weighting", weighting, WEIGHTINGS),
            "ties": one_of("ties", ties, TIES),
            "keep_terms": bool(keep_terms),
            "split_ties": True,  # False only in results of format 1
            **{f"basis {k}": function for k, function in enumerate(functions)},
        }
        per_row = dict(zip(self._per_row, (freq_weights, groups, strata, offset), strict=True))
        super().__init__(endog, exog, missing, per_row, options)

    @cached_property
    def _mirror(self) -> float | None:
        """Under right truncation, the time from which the clock runs backward."""
        response = self._study.response
        if response.truncation != "right":
            return None
        latest = max(
            response.right.max(where=response.right < np.inf, initial=-np.inf), response.time.max()
        )
        return float(latest) if self._options["transform"] == "log" else 0.0

    def _turned(self, times: Any) -> Any:
        """Convert between the caller's time and the model's, either way."""
        return times if self._mirror is None else self._mirror - times

    @cached_property
    def _sample(self) -> Sample:
        response = copy.copy(self._study.response)
        if self._mirror is not None:
            response.time, response.left = self._turned(response.time), self._turned(response.right)
            response.right = np.full(len(response), np.inf)
            response.closed = _MIRRORED[response.closed]
        sample = self._standard.sort(replace(self._study, response=response))
        # A bound that is tied with event times would cross them at the smallest a.
        entry = entry_between_times(sample) if self._options["split_ties"] else sample.left
        if self._options["transform"] == "log":
            entry = np.where(sample.left == 0, 0.0, entry)
        return replace(sample, extras={"entry": entry})

    def _breakpoints(self, segments: Any) -> np.ndarray:
        """Return the ends of the segments in the model's time, which resamples share."""
        sample = self._sample
        if np.ndim(segments):
            points = np.sort(self._turned(np.array(segments, float)))
        else:
            points = weighted_quantiles(sample.time, sample.weights * sample.event, segments)
        events = np.bincount(
            segment_of(sample, points), sample.weights * sample.event, len(points) + 1
        )
        if len(points) and events.min() < _FEWEST_EVENTS:
            raise DataError(
                f"The breakpoints {listed(self._turned(points))} leave a segment with only "
                f"{events.min():.0f} events. Use fewer segments: each needs {_FEWEST_EVENTS}."
            )
        return points

    @property
    def _basis(self) -> Basis:
        functions = [f for name, f in self._options.items() if name.startswith("basis ")]
        if any(function is NotImplemented for function in functions):
            raise DataError("The basis functions could not be saved, so this needs a new fit.")
        return functions or ("linear" if self._options["estimator"] == "cox1" else "tertiles")

    @cached_property
    def _term_names(self) -> list[str]:
        """The names of the latent entry's terms."""
        basis, sample = self._basis, self._sample
        if isinstance(basis, str):
            return [f"latent_entry{suffix}" for suffix in TERM_SUFFIXES[basis]]
        try:
            terms = entry_terms(sample, np.array(sample.left), basis)
        except ValueError as error:
            raise DataError(f"basis must give one value or row per entry time: {error}") from error
        if terms.shape[1] != len(sample.rows):
            raise DataError(
                f"basis gave {terms.shape[1]} values for {len(sample.rows)} entry times."
            )
        return [f"latent_entry[basis {k + 1}]" for k in range(len(terms))]

    @cached_property
    def _scale(self) -> np.ndarray:
        kept = len(self._term_names) * self._options["keep_terms"]
        return np.append(self._standard.scale, np.ones(kept))

    def _check(self) -> None:
        response, options = self._study.response, self._options
        if response.truncation == "double":
            raise DataError(
                "TransformationCox takes one bound, and these data have two. Use CoxEM."
            )
        if response.truncation == "none":
            raise DataError("These data have no bound to transform. Use CoxPH.")
        super()._check()
        time = self._turned(response.time)
        bad = (time <= 0) | ((response.left < 0) & np.isfinite(response.left))
        if options["transform"] == "log" and bad.any():
            need = (
                "positive times and entries"
                if self._mirror is None
                else "times before the last bound"
            )
            raise DataError(
                f"transform='log' needs {need}, which fails in {rows_named(response.labels, bad)}. "
                "Use transform='linear'."
            )
        count = len(self._breakpoints(options["segments"])) + 1
        if options["a"] is not None and len(options["a"]) not in (1, count):
            raise ValueError(f"a needs one value, or one for each of the {count} segments.")
        if options["a"] is None and not np.ptp(np.maximum(self._sample.left, -1e300)):
            raise DataError("The bound is the same in every row, so it cannot depend on the time.")
        self._term_names  # noqa: B018 (tries the caller's functions)

    def _estimator(self, settings: dict[str, Any]) -> Transformation:
        options = self._options
        points = self._breakpoints(options["segments"])
        a = None if options["a"] is None else np.broadcast_to(options["a"], len(points) + 1).copy()
        shared = {
            k: options[k]
            for k in ("estimator", "transform", "weighting", "ties", "keep_terms", "split_ties")
        }
        return Transformation(a=a, breakpoints=points, basis=self._basis, **shared)

    def _baselines(self, settings: dict[str, Any]) -> CoxBaselines:
        return replace(super()._baselines(settings), mirror=self._mirror)

    def _describe(self, fit: Any, record: dict[str, Any], cautions: Cautions) -> None:
        kept = self._term_names if self._options["keep_terms"] else []
        record["names"], record["a"] = [*self._design.names, *kept], fit.a
        record["breakpoints"] = self._turned(self._breakpoints(self._options["segments"]))
        for k, (a, status) in enumerate(zip(fit.a, fit.status, strict=True)):
            where = f" in segment {k + 1}" if len(fit.a) > 1 else ""
            if status == "no root":
                cautions.add(
                    f"The equation for a has no root{where}, so a = {a:.3g} only comes nearest."
                )
            if status == "edge":
                cautions.add(
                    f"a = {a:.3g} is at the edge of the search{where}: the model may not fit."
                )
            elif status != "fixed" and a < -0.95:
                cautions.add(f"a = {a:.3g} is near -1{where}: the model may not fit.")
        complaint = weight_summary(fit.cox.sample.weights, fit.cox.inverse)[1]
        if complaint:
            cautions.add(f"{complaint} The censoring is too heavy for its weights to be trusted.")
        if self._options["a"] is None and self._options["estimator"] != "cox1":
            self._check_grid(fit, cautions)
        if not fit.sample.event.all():
            self._check_censoring(fit.sample, cautions)

    def _check_grid(self, fit: Any, cautions: Cautions) -> None:
        """Ranks and tertiles of the latent entry are led astray by many tied bounds."""
        sample = fit.sample
        bounded = sample.left > -np.inf
        left, weights = sample.left[bounded], sample.weights[bounded]
        if grid_step(sample) > _COARSE_ENTRY * np.sqrt(np.cov(left, aweights=weights, ddof=0)):
            cautions.add(
                f"The times lie on a grid that is coarse for the spread of the bounds, so a = "
                f"{fit.a[0]:.3g} and the coefficients may be biased. Use estimator='cox1'."
            )

    def _check_censoring(self, sample: Sample, cautions: Cautions) -> None:
        with np.errstate(all="ignore"), one_thread():
            found = check_censoring(sample, one_per_cluster(sample, self._groups(sample)))
        seen = []
        if found.survivors:
            seen.append(f"follow-up ends with about {found.survivors:.0%} still free of the event")
        if found.entry_pvalue < _CENSORING_LEVEL:
            seen.append(f"censoring depends on entry {p_aside(found.entry_pvalue)}")
        if found.covariate_pvalue < _CENSORING_LEVEL:
            seen.append(f"censoring depends on the covariates {p_aside(found.covariate_pvalue)}")
        if seen:
            cautions.add(
                f"The model's censoring assumptions fail: {'; '.join(seen)}. It fits the events "
                "alone, so a, the coefficients and the curves may be badly biased. Use CoxPH."
            )
