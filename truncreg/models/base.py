"""What all models share: reading the data, sorting it once, and running an estimator."""

import copy
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
from statsmodels.base.model import LikelihoodModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from truncreg.errors import (
    DataError,
    TruncationWarning,
    between,
    counted,
    listed,
    one_of,
    rows_named,
    warn,
    whole_number,
)
from truncreg.estimators.base import Estimator, Fit, Start
from truncreg.estimators.blocks import DisconnectedError, outside_largest_block
from truncreg.estimators.coarse import coarse_start
from truncreg.estimators.newton import Control, UnidentifiedError
from truncreg.estimators.positivity import positivity_doubt
from truncreg.estimators.sample import Sample
from truncreg.inference.bootstrap import (
    FEW_UNITS,
    Replicates,
    Resampling,
    Scheme,
    bootstrap,
    coefficients,
)
from truncreg.inference.parallel import entropy_of, one_thread
from truncreg.inputs import readers
from truncreg.inputs.chains import chained_rows
from truncreg.inputs.study import Study, refuse_collinear
from truncreg.inputs.surv import CLOSED
from truncreg.models import saving
from truncreg.models.standard import Standard

_TOO_MANY_FAILURES = 0.05
R = TypeVar("R")


def sort_study(study: Study) -> Sample:
    """Sort a study, with its covariates standardised and its offset centred."""
    return Standard.of(study).sort(study)


class Cautions(list[str]):
    """Warnings that are raised now and repeated in the summary."""

    def add(self, message: str, category: type[Warning] = TruncationWarning) -> None:
        """Warn, and remember."""
        warn(message, category)
        self.append(message)


class TruncatedModel(saving.Saved, LikelihoodModel, Generic[R]):
    """A model of truncated event times. Subclasses say what is estimated."""

    _per_row: ClassVar[tuple[str, ...]] = ("freq_weights", "groups", "strata", "offset")
    _cov_types: ClassVar[tuple[str, ...]]
    _by_group: ClassVar[bool] = False  # whether the formula's terms are groups, not covariates
    _starts_coarse: ClassVar[bool] = True
    _results_class: ClassVar[Any]

    def __init__(
        self, endog: Any, exog: Any, missing: str, per_row: dict[str, Any], options: dict[str, Any]
    ) -> None:
        self._options = options
        if not isinstance(endog, Study):
            endog = readers.from_arrays(endog, exog, missing, per_row)
        self._adopt(endog)
        if not self._takes_chains():
            self._refuse_chains(f"{type(self).__name__} with these options")
        elif CLOSED[endog.response.closed][0] and (where := self._chains()):
            raise DataError(
                f"{where} With the left end closed, a person would be at risk twice at the join. "
                "Write Surv(stop, left=start, event=event, closed='right')."
            )
        self._check()

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, subset: Any = None, missing: str = "drop", **options: Any
    ) -> Self:
        """Build the model from a formula.

        A formula is Python code, as in statsmodels: never take one from an untrusted source.

        Parameters
        ----------
        formula : str
            For example ``"Surv(time, left, right) ~ age + sex + cluster(family)"``.
        data : DataFrame or mapping
            A pandas or polars frame, or a dict of columns. It is not changed.
        subset : array_like, optional
            A boolean mask, or the index labels of the rows to use.
        missing : {"drop", "raise"}
            What to do with incomplete rows.
        **options
            The constructor's options. Those with a value per row may name a column.

        Returns
        -------
        model
        """
        per_row = cls._take_per_row(options)
        return cls(
            readers.from_formula(formula, data, subset, missing, per_row, cls._by_group), **options
        )  # type: ignore[call-arg]

    @classmethod
    def _take_per_row(cls, options: dict[str, Any]) -> dict[str, Any]:
        if "exog" in options:
            raise TypeError("from_formula() takes its covariates from the formula, not exog=.")
        return {name: options.pop(name) for name in cls._per_row if name in options}

    def _adopt(self, study: Study) -> None:
        self._rows: Study | None = study
        self._design, self.formula = study.design, study.formula
        self._strata_levels = None if study.strata is None else study.strata.levels
        self._has_offset = study.offset is not None
        self._name_columns(study.response.time, study.exog.T, study.response.names["time"])

    def _name_columns(self, endog: np.ndarray, exog: np.ndarray, response: str) -> None:
        LikelihoodModel.__init__(self, endog, exog, hasconst=False)
        self.data.xnames, self.data.ynames = list(self._design.names), response

    @property
    def _study(self) -> Study:
        if self._rows is None:
            raise DataError("This needs the rows of the data, which remove_data() took away.")
        return self._rows

    def _check(self) -> None:
        """Refuse data that this model cannot take."""
        if not self._study.response.event.any():
            name = self._study.response.names["event"]
            raise DataError(f"{name!r} marks no event in the rows used. Check its coding.")
        refuse_collinear(self._sample.exog, self._sample.stratum, self._design.names)

    def _takes_chains(self) -> bool:
        """Say whether one person may be split into (start, stop] rows."""
        return False

    def _chains(self) -> str:
        study = self._study
        if study.groups is None or not (joins := chained_rows(study.response, study.groups)).any():
            return ""
        where = rows_named(study.labels, joins)
        return f"In {where}, follow-up starts where another row of the same cluster ends."

    def _refuse_chains(self, what: str) -> None:
        if where := self._chains():
            raise DataError(
                f"{where} {what} would read such (start, stop] rows as different people. Only "
                "the fits of CoxPH and AdditiveHazards(estimator='conditional') take them."
            )

    def _refuse_right_bounds(self, remedy: str) -> None:
        response = self._study.response
        bounded = np.isfinite(response.right)
        if bounded.any():
            raise DataError(
                f"{type(self).__name__} cannot allow for a right bound, and "
                f"{response.names['right']!r} gives one in "
                f"{rows_named(response.labels, bounded)}. {remedy}"
            )

    @cached_property
    def _sample(self) -> Sample:
        return self._standard.sort(self._study)

    @cached_property
    def _standard(self) -> Standard:
        return Standard.of(self._study)

    def _check_positivity(self, sample: Sample, cautions: Cautions, remedy: str) -> None:
        """Warn if events go on up to the edge of what the windows can see."""
        with np.errstate(all="ignore"), one_thread():
            doubt = positivity_doubt(sample)
        if doubt is None:
            return
        where = ""
        if doubt.stratum is not None and self._strata_levels is not None:
            where = f" for {self._strata_levels[doubt.stratum]!r}"
        effect = "The fit assumes that nobody outlives them. If some do, its curves fall too fast"
        effect += " and its hazard ratios are biased." if self._design.names else "."
        if doubt.one_window:
            effect += " All rows share one window, so it equals a fit that ignores truncation."
        cautions.add(
            f"There is doubt about positivity{where}: events go on up to the last right bounds, "
            f"near {doubt.edge:.4g}, with an estimated {doubt.share:.0%} of them after "
            f"{doubt.since:.4g}. {effect} {remedy}"
        )

    def _estimator(self, settings: dict[str, Any]) -> Estimator:
        """Return the estimator for this model's options and one fit's settings."""
        raise NotImplementedError

    def _groups(self, sample: Sample) -> np.ndarray | None:
        return None if self._study.groups is None else self._study.groups[sample.rows]

    def _settings(
        self, cov_type: str | None, resampling: Resampling, maxiter: int, tol: float
    ) -> dict[str, Any]:
        """Check the arguments of ``fit``, and return them as plain values."""
        clustered = self._study.groups is not None
        if cov_type is None:
            cov_type = self._cov_types[0]
            cov_type = "sandwich" if clustered and cov_type == "nonrobust" else cov_type
        one_of("cov_type", cov_type, [*dict.fromkeys([*self._cov_types, "bootstrap", "none"])])
        settings = {
            "cov_type": cov_type,
            "maxiter": whole_number("maxiter", maxiter, 0),
            "tol": between("tol", tol, 0, np.inf),
        }
        if cov_type == "bootstrap":
            settings["n_boot"] = whole_number("n_boot", resampling.n_boot, 2)
            settings["rng"] = entropy_of(resampling.rng)
            return settings
        defaults = Resampling()._asdict()
        unused = [k for k, value in resampling._asdict().items() if value != defaults[k]]
        if unused:
            warn(f"{listed(unused)} has no effect unless cov_type='bootstrap'.")
        if clustered and cov_type == "nonrobust":
            warn("cov_type='nonrobust' treats the rows of a cluster as independent.")
        return settings

    def fit(
        self,
        *,
        cov_type: str | None = None,
        n_boot: int = 500,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        maxiter: int = 100,
        tol: float = 1e-8,
    ) -> R:
        """Fit the model.

        Parameters
        ----------
        cov_type : str, optional
            "bootstrap", "none", or one of the model's analytic covariances. The default is
            "nonrobust" for a model with a likelihood and no clusters, "bootstrap" for one with
            no full analytic covariance, and "sandwich" otherwise.
        n_boot : int
            The number of resamples.
        rng : int or numpy.random.Generator, optional
            The bootstrap's seed. It gives the same numbers for any ``n_jobs``.
        n_jobs : int, optional
            The number of joblib workers, or -1 for one per core.
        progress : bool, optional
            Whether to show a bar. By default one appears after three seconds.
        maxiter : int
            The most iterations to take.
        tol : float
            Stop when the gradient puts the maximum within this many standard errors.

        Returns
        -------
        results
        """
        resampling = Resampling(n_boot, rng, n_jobs, progress)
        settings = self._settings(cov_type, resampling, maxiter, tol)
        return self._results_class(self, *self._run(settings, resampling))

    def _run(self, settings: dict[str, Any], resampling: Resampling) -> tuple[dict[str, Any], Fit]:
        """Fit, and return the record of the results."""
        raise NotImplementedError

    def _estimate(self, settings: dict[str, Any], start: Start | None = None) -> Fit:
        """Run the estimator, and put its refusals in the caller's own names."""
        control = Control(settings["maxiter"], settings["tol"])
        try:
            # A step that overflows is rejected and halved, so NumPy need not warn of it.
            with np.errstate(all="ignore"), one_thread():
                estimator = self._estimator(settings)
                if start is None and self._starts_coarse:
                    start = coarse_start(estimator, self._sample)
                return estimator.fit(self._sample, control, start)
        except UnidentifiedError as error:
            raise DataError(
                f"{self._trimming()}The data say nothing about {self._named(error.columns)}: "
                "among the rows that are compared at each event time, they are constant or "
                "collinear. Remove one."
            ) from None
        except DisconnectedError as error:
            raise DataError(f"{self._disconnected(error.rows)} {error}") from None

    def _trimming(self) -> str:
        """Say which rows the connectivity rule leaves out, if it applies and there are any."""
        sample, options = self._sample, self._options
        selection = options.get("selection", "npmle")
        by_npmle = selection == "npmle" or (selection == "auto" and sample.left_truncated)
        applies = "disconnected" in options and by_npmle
        if not (applies and sample.right_truncated):
            return ""
        outside = sample.rows[outside_largest_block(sample)]
        return f"{self._disconnected(outside)} " if len(outside) else ""

    def _named(self, columns: np.ndarray) -> str:
        names = [*self._design.names, *["the model's own terms"] * (max(columns, default=0) + 1)]
        return listed(dict.fromkeys(names[k] for k in columns))

    def _disconnected(self, rows: np.ndarray) -> str:
        mask = np.zeros(len(self._study.labels), bool)
        mask[rows] = True
        return (
            "The windows do not connect all the event times: the largest connected block leaves "
            f"out {rows_named(self._study.labels, mask)}."
        )

    def _record(self, fit: Fit, settings: dict[str, Any], cautions: Cautions) -> dict[str, Any]:
        """Describe a fit in plain values, and warn of trimmed rows or a failure to converge."""
        study, sample, trace = self._study, fit.sample, fit.trace
        for caution in study.cautions:
            cautions.add(caution)
        excluded = np.empty(0, np.intp)
        if len(sample.rows) < len(study.labels):
            excluded = np.setdiff1d(self._sample.rows, sample.rows, assume_unique=True)
            excluded.sort()
            cautions.add(
                f"{self._disconnected(excluded)} The fit is to that block; see excluded_rows."
            )
        if not trace.converged:
            cautions.add(f"The fit did not converge. {self._diagnosis(fit)}", ConvergenceWarning)
        groups = self._groups(sample)
        return {
            "settings": settings,
            "retvals": {
                "converged": trace.converged,
                "outcome": trace.outcome,
                "iterations": len(trace.loglik) - 1,
                "gradient_norm": trace.gradient_norm,
                "loglike_history": np.array(trace.loglik),
            },
            "excluded": saving.pack_index(study.labels[excluded]),
            "counts": {
                "rows": int(sample.weights.sum()),
                "events": int(sample.mass.sum()),
                "missing": study.n_missing,
                "excluded": int(study.weights[excluded].sum()),
                "clusters": None if groups is None else int(np.count_nonzero(np.bincount(groups))),
            },
            "truncation": study.response.truncation,
            "closed": study.response.closed,
            "bootstrap": None,
        }

    def _diagnosis(self, fit: Fit) -> str:
        trace = fit.trace
        if trace.outcome == "maxiter":
            return f"It stopped after {counted(len(trace.loglik) - 1, 'iteration')}: raise maxiter."
        if trace.outcome == "stalled":
            return f"No step improved it, with a gradient of length {trace.gradient_norm:.1e}."
        if not len(trace.runaway):
            return "There is no finite maximum: the baseline hazard runs to zero or infinity."
        return (
            f"There is no finite maximum: the coefficient of {self._named(trace.runaway)} runs to "
            "infinity, as when a covariate separates early events from late ones. Merge rare "
            "levels, look for an extreme outlier, or remove the term."
        )

    def _resample(
        self,
        fit: Fit,
        settings: dict[str, Any],
        resampling: Resampling,
        cautions: Cautions,
        statistic: Any = coefficients,
    ) -> Replicates:
        """Bootstrap a statistic of the fit, and warn if the resamples cannot be trusted."""
        scheme = Scheme(fit.sample, self._groups(fit.sample))
        if scheme.typical_size < FEW_UNITS:
            cautions.add(
                "The bootstrap has fewer than 10 subjects or clusters to draw from in a typical "
                "stratum, so its standard errors are unreliable."
                + " For matched sets, add a cluster() term for the set."
                * (scheme.unit is None)
            )
        control = Control(settings["maxiter"], settings["tol"], on_trust=True)
        replicates = bootstrap(
            self._estimator(settings), fit, control, scheme, resampling, statistic
        )
        if replicates.failed > _TOO_MANY_FAILURES * resampling.n_boot:
            cautions.add(
                f"{replicates.failed:,} of {resampling.n_boot:,} resamples could not be fitted. "
                "The intervals rest on the others, and are probably too narrow."
            )
        return replicates

    def _without_rows(self) -> Self:
        stripped = type(self).__new__(type(self))
        stripped._restore(self._state(with_rows=False))
        stripped._design, stripped._options = self._design, copy.copy(self._options)
        return stripped

    def _state(self, with_rows: bool = True) -> dict[str, Any]:
        keep = with_rows and self._rows is not None
        return {
            "options": {name: saving.pack_name(value) for name, value in self._options.items()},
            "design": saving.pack_design(self._design),
            "study": saving.pack_study(self._study) if keep else None,
            "formula": self.formula,
            "response": self.endog_names,
            "strata_levels": self._strata_levels,
            "has_offset": self._has_offset,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        self._options = {name: saving.unpack_name(v) for name, v in state["options"].items()}
        self._design = saving.unpack_design(state["design"])
        if state["study"] is not None:
            self._adopt(saving.unpack_study(state["study"], self._design))
            return
        self._rows, self.formula = None, state["formula"]
        self._strata_levels, self._has_offset = state["strata_levels"], state["has_offset"]
        self._name_columns(np.zeros(2), np.zeros((2, len(self._design.names))), state["response"])
        self.endog = self.exog = self.data.endog = self.data.exog = None
