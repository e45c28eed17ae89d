"""Parametric regression: one likelihood, behind two classes whose coefficients differ in sign."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from truncreg.checks import parametric, shared
from truncreg.checks.base import Check
from truncreg.checks.bursts import bursts_warning
from truncreg.checks.edges import edge_cell_warning
from truncreg.checks.family import better_family_warning
from truncreg.checks.growth import growth_warning
from truncreg.checks.notices import why_not_converged
from truncreg.checks.rounding import rounded_times_warning
from truncreg.checks.weights import sampling_weights_warning
from truncreg.errors import DataError, between, one_of
from truncreg.estimators.base import Fit, Objective
from truncreg.estimators.parametric.families import FAMILIES, Family
from truncreg.estimators.parametric.fit import MaximumLikelihood, ParametricFit, spread_of
from truncreg.estimators.parametric.likelihood import Layout
from truncreg.estimators.parametric.spans import Spans
from truncreg.estimators.sample import Sample
from truncreg.fitting import extrapolation
from truncreg.fitting.analysis import Analysis
from truncreg.fitting.refusals import columns_named
from truncreg.inputs.coding import Coding
from truncreg.inputs.study import Study, refuse_collinear
from truncreg.inputs.surv import Surv
from truncreg.inputs.terms import Source
from truncreg.models.base import PerRow, ResultsT
from truncreg.models.parametric.ancillary import (
    TwoDesigns,
    parts,
    read_ancillary,
    with_ancillary,
)
from truncreg.models.parametric.coefficients import WithIntercepts
from truncreg.models.parametric.curves import ParametricReader
from truncreg.models.parametric.record import ParametricOptions, ParametricRecord
from truncreg.models.parametric.results import ParametricAFTResults, ParametricPHResults
from truncreg.models.parametric.times import (
    refuse_origin_options,
    refuse_times,
    with_plain_intervals,
)
from truncreg.models.regression import RegressionModel
from truncreg.results.record import Record, RegressionRecord
from truncreg.saving.rows import pack_design, pack_rows, unpack_design, unpack_rows
from truncreg.saving.state import State, from_state, to_state


class ParametricModel(RegressionModel[ParametricOptions, ResultsT]):
    """What the two parametric models share."""

    _form: ClassVar[str]
    _cov_types = ("nonrobust", "sandwich", "report-date")
    _takes_intervals = True
    _tries_other_families = True

    def __init__(
        self,
        endog: Surv | Study,
        exog: Any = None,
        *,
        family: str = "weibull",
        ancillary: str | None = None,
        rounding: str = "none",
        step: float = 1,
        growth: float | None = None,
        missing: str = "drop",
        **per_row: Unpack[PerRow],
    ) -> None:
        offered = FAMILIES[self._form]
        for kind, families in FAMILIES.items():
            if isinstance(family, str) and family in families and family not in offered:
                raise ValueError(f"family={family!r} belongs to Parametric{kind}. Use that class.")
        one_of("family", family, [*offered])
        one_of("rounding", rounding, ("none", "floor", "both"))
        if between("step", step, 0, np.inf) != 1 and rounding == "none":
            raise ValueError("step= is the unit of rounding, so pass rounding='floor' or 'both'.")
        if ancillary is not None and not read_ancillary(ancillary).covariates:
            ancillary = None
        if ancillary is not None and offered[family].second is None:
            raise ValueError(
                f"The {family} has no second parameter for ancillary=. Use family='weibull'."
            )
        if growth is not None:
            growth = between("growth", growth, -np.inf, np.inf)
        options = ParametricOptions(family, ancillary, rounding, float(step), growth)
        super().__init__(endog, exog, options, missing, per_row)

    @classmethod
    def _other_terms(cls, options: dict[str, Any]) -> list[Source]:
        if options.get("ancillary") is None:
            return []
        return read_ancillary(options["ancillary"]).factors

    def _adopt(self, options: ParametricOptions, coding: Coding, study: Study | None) -> None:
        second = FAMILIES[self._form][options.family].second
        if options.ancillary and study is not None and not isinstance(study.design, TwoDesigns):
            study = with_ancillary(study, options.ancillary, str(second))
            coding = Coding.of(study)
        super()._adopt(options, coding, study)
        names = coding.design.names
        main = len(parts(coding.design)[0].names)
        self._main = main
        self._names = ["Intercept", *names[:main]]
        if second is not None:
            self._names += [second, *names[main:]]
        self.data.xnames = list(self._names)

    @property
    def _family(self) -> Family:
        return FAMILIES[self._form][self._options.family]

    @cached_property
    def _sample(self) -> Sample:
        response = self._study.response
        if response.until is None:
            sample = self._scaling.sort(self._study)
        else:
            plain = with_plain_intervals(response, self._options.cell)
            sample = self._scaling.sort(replace(self._study, response=plain))
            sample = replace(sample, until=response.until[sample.rows])
        if response.origin_window is not None:
            sample = replace(sample, origin_window=response.origin_window[sample.rows])
        return sample

    @cached_property
    def _method(self) -> MaximumLikelihood:
        family = self._family
        options = self._options
        sample = self._sample
        spread = spread_of(Spans.of(sample, options.cell), sample.weights)
        unit = 1.0
        if family.second_is_rate:
            unit = 1 / spread.sd
        layout = Layout(self._main, family.second is not None, unit)
        origin_rounded = options.rounding == "both"
        growth = 0.0 if options.growth is None else options.growth
        return MaximumLikelihood(family, layout, spread, options.cell, origin_rounded, growth)

    @cached_property
    def _coefficients(self) -> WithIntercepts:
        return WithIntercepts.of(self._names, self._scaling, self._method.layout)

    def _check(self) -> None:
        study = self._study
        names = self._coding.design.names
        main = self._main
        if study.strata is not None:
            raise DataError(
                "A parametric model has no strata. To give each group its own distribution, make "
                "the group a term of the formula and name it in ancillary= too."
            )
        if len(set(self._names)) < len(self._names):
            raise DataError(
                f"A covariate has the name of a parameter, 'Intercept' or {self._family.second!r}. "
                "Rename it."
            )
        refuse_origin_options(study.response, self._options)
        sample = self._sample
        # Under a right bound, even a censored row has its event within a known interval.
        if not study.response.event.any() and not sample.right_truncated:
            name = study.response.names["event"]
            raise DataError(f"{name!r} marks no event in the rows used. Check its coding.")
        for part in (slice(main), slice(main, None)):
            refuse_collinear(sample.exog[part], sample.stratum, names[part])
        refuse_times(study, sample, self._options.cell)

    def _estimator(self, options: ParametricOptions) -> MaximumLikelihood:
        return self._method

    def _baseline_reader(self, options: ParametricOptions) -> ParametricReader:
        horizon = float(Spans.of(self._sample, options.cell).middle().max())
        return ParametricReader(self._form, options.family, self._main, self._coefficients, horizon)

    def _objective(self, params: ArrayLike) -> Objective:
        inner = self._inner(params, "params")
        inverse = self._coefficients.inverse
        with np.errstate(all="ignore"):
            value, score, information = self._method.objective(self._sample, inner)
            return Objective(value, score @ inverse, inverse.T @ information @ inverse)

    def loglike(self, params: ArrayLike) -> float:
        """Return the log-likelihood, for the density of the time and not of its log."""
        return super().loglike(params)

    def predict(self, params: ArrayLike, exog: ArrayLike | None = None) -> np.ndarray:
        """Return the intercept plus ``exog`` times its coefficients, for coded columns."""
        values = np.asarray(params, float)
        if exog is None:
            exog = self._study.exog.T
        columns = np.asarray(exog, float)
        return values[0] + columns[..., : self._main] @ values[1 : self._main + 1]

    def _analytic(self, analysis: Analysis) -> np.ndarray:
        # When the mass leaves the windows, every parameter may still be on the move.
        fit = analysis.fit_as(ParametricFit)
        if not fit.trace.converged and (
            not fit.trace.gradient_norm < 1e-3 or extrapolation.escaping_side(fit, self._method)
        ):
            return np.full((len(fit.params), len(fit.params)), np.nan)
        return super()._analytic(analysis)

    def _why_not_converged(self, fit: Fit, options: ParametricOptions) -> str:
        assert isinstance(fit, ParametricFit)
        trace = fit.trace
        side = extrapolation.escaping_side(fit, self._method)
        if side and (trace.outcome != "maxiter" or len(trace.loglik) > 30):
            return (
                "There is no finite maximum: the likelihood keeps rising as "
                f"{parametric.ESCAPES[side]}. The {self._family.label} then cannot tell how many "
                "were missed, so its curves and means are arbitrary. "
                f"{parametric.other_models(fit, side)}"
            )
        if trace.outcome == "maxiter":
            return why_not_converged(trace, self._names)
        if trace.outcome == "stalled":
            return (
                f"{why_not_converged(trace, self._names)} The maximum may lie at an edge of the "
                f"family, as when the times are all alike. {parametric.other_models(fit, None)}"
            )
        # The intercept moves with any term whose reference rows run away.
        moving = trace.runaway
        if moving.any():
            moving = moving[moving > 0]
        return (
            "There is no single finite maximum: the data do not settle "
            f"{columns_named(self._names, moving)}, as when a group has no events, or its "
            "times take too few values to show a spread. Merge rare levels, remove the term, or "
            "use a family with fewer parameters."
        )

    def _describe(
        self, analysis: Analysis, options: ParametricOptions, record: RegressionRecord
    ) -> ParametricRecord:
        fit = analysis.fit_as(ParametricFit)
        method = self._method
        study = self._study
        spans = Spans.of(fit.sample, options.cell)
        weights = study.weights
        if study.sampling is not None:
            weights = weights * study.sampling
        wide = fit.sample.event & (spans.high - spans.low > 1.5 * options.cell)
        offset = 0.0
        if study.offset is not None:
            offset = study.offset @ weights
        origin_widths = None
        if (width := study.response.origin_window) is not None:
            origin_widths = np.array([width.min(), width.max()])
        return ParametricRecord(
            **vars(record),
            outside=extrapolation.shares_outside(fit, method),
            intervals=int(fit.sample.counts @ wide),
            reference=np.append(study.exog @ weights, offset) / weights.sum(),
            origin_widths=origin_widths,
        )

    def _checks(self, options: ParametricOptions, record: Record) -> list[Check]:
        of_data: list[Check] = [sampling_weights_warning]
        if options.cell and self._study.response.until is None:
            of_data = [edge_cell_warning, sampling_weights_warning]
        of_origins: list[Check] = []
        if options.growth is None:
            of_origins = [partial(growth_warning, method=self._method)]
        of_family: list[Check] = []
        if self._tries_other_families:
            of_family = [partial(better_family_warning, form=self._form, family=options.family)]
        return [
            *of_data,
            partial(rounded_times_warning, step=options.cell),
            *of_origins,
            partial(parametric.flat_likelihood_warning, method=self._method),
            parametric.several_peaks_warning,
            partial(parametric.narrow_fit_warning, method=self._method),
            *of_family,
            bursts_warning,
            *shared.OF_COEFFICIENTS,
        ]

    def _leave_out_other_families(self) -> None:
        """Skip the check against the other families, for a caller that fits them all."""
        self._tries_other_families = False
        if self._merged is not None:
            self._merged._tries_other_families = False

    # The two designs are saved apart, each in the form that every model uses.

    def _state(self) -> State:
        if not self._options.ancillary:
            return super()._state()
        main, second = parts(self._coding.design)
        rows = None
        ancillary_exog = None
        if self._rows is not None:
            rows = replace(self._rows, exog=self._rows.exog[: self._main], design=main)
            ancillary_exog = self._rows.exog[self._main :]
        return {
            "options": to_state(self._options),
            **pack_rows(replace(self._coding, design=main), rows),
            "ancillary_design": pack_design(second),
            "ancillary_exog": ancillary_exog,
        }

    def _restore(self, state: State) -> None:
        options = from_state(state["options"])
        coding, study = unpack_rows(state)
        if options.ancillary:
            second = unpack_design(state["ancillary_design"])
            if (fitted := coding.design.fitted_rows) is not None:
                second.fitted_rows = fitted._replace(exog=state["ancillary_exog"], offset=None)
            prefix = str(FAMILIES[self._form][options.family].second)
            coding = replace(coding, design=TwoDesigns.of(coding.design, second, prefix))
            if study is not None:
                exog = np.vstack([study.exog, state["ancillary_exog"]])
                study = replace(study, exog=exog, design=coding.design)
        self._adopt(options, coding, study)


class ParametricPH(ParametricModel[ParametricPHResults]):
    """Parametric proportional hazards, under any truncation and any censoring.

    A positive coefficient means a higher hazard, and so a shorter time.

    Parameters
    ----------
    endog : Surv
        The response. It may have ``until``, ``origin_window``, and censoring under a right bound.
    exog : array_like, shape (n, p), optional
        Numeric covariates, without a constant.
    family : {"weibull", "gompertz", "exponential"}
        With m the linear predictor, the Weibull's cumulative hazard is ``exp(m) * t**shape``, the
        Gompertz's hazard is ``exp(m + slope * t)``, and the exponential's is ``exp(m)``.
    ancillary : str, optional
        The right side of a formula for the second parameter, such as ``"sex"``. For a model
        built from arrays, it names columns of ``exog``.
    rounding : {"none", "floor", "both"}
        Under "floor", a time or bound k means [k, k + step), as for an age at last birthday.
        Under "both", it is a difference of two whole dates, so the origin is rounded too.
    step : float
        The unit of rounding.
    growth : float, optional
        The rate at which origins, such as infections, grow in number per unit of time: log(2) over
        the doubling time, and negative in a decline. Within its window an origin then has a density
        in proportion to ``exp(growth * u)``. It needs ``origin_window`` or ``rounding="both"``. By
        default origins are uniform, and the fit warns if whole dates show that this matters.
    freq_weights, weights, groups, offset, missing
        As in :class:`CoxPH`. There are no strata.

    See Also
    --------
    ParametricAFT : For time ratios, and the lognormal, log-logistic and gamma families.
    compare_families : Ranks the families of both by AIC.

    Examples
    --------
    >>> import truncreg as tr
    >>> formula = "Surv(time / 12, left / 12, event=event) ~ sex"
    >>> data = tr.datasets.load_channing()
    >>> tr.ParametricPH.from_formula(formula, data, family="gompertz").fit().params.round(3)
    Intercept     -10.680
    sex[T.Male]     0.362
    slope           0.095
    dtype: float64
    """

    _results_class = ParametricPHResults
    _form = "PH"

    def _takes_chains(self) -> bool:
        # A right bound or an uncertain origin belongs to the whole person, not to one row.
        response = self._study.response
        if self._options.cell or response.origin_window is not None:
            return False
        return not np.isfinite(response.right).any()


class ParametricAFT(ParametricModel[ParametricAFTResults]):
    """Accelerated failure time regression, under any truncation and any censoring.

    A positive coefficient means a longer time.

    Parameters
    ----------
    endog : Surv
        The response. It may have ``until``, ``origin_window``, and censoring under a right bound.
    exog : array_like, shape (n, p), optional
        Numeric covariates, without a constant.
    family : {"weibull", "lognormal", "loglogistic", "gamma"}
        With m the linear predictor, the first three have ``log T = m + sigma * W``, as in R's
        ``survreg``. The gamma has the mean ``exp(m)``.
    ancillary, rounding, step, growth
        As in :class:`ParametricPH`.
    freq_weights, weights, groups, offset, missing
        As in :class:`CoxPH`. There are no strata.

    See Also
    --------
    ParametricPH : For hazard ratios, the Gompertz family, and (start, stop] rows.
    compare_families : Ranks the families of both by AIC.

    Examples
    --------
    >>> import truncreg as tr
    >>> formula = "Surv(time, left, event=event) ~ sex"
    >>> result = tr.ParametricAFT.from_formula(formula, tr.datasets.load_channing()).fit()
    >>> round(float(result.summary_frame().time_ratio["sex[T.Male]"]), 2)
    0.96
    """

    _results_class = ParametricAFTResults
    _form = "AFT"
