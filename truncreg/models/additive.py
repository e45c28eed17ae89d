"""Additive hazards regression for prevalent cohorts."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from truncreg.errors import DataError, EstimationError, between, one_of, rows_named
from truncreg.estimators.additive import Additive, AdditiveFit
from truncreg.estimators.base import Objective
from truncreg.estimators.lin_ying import find_knots
from truncreg.estimators.newton import Control
from truncreg.estimators.sample import Sample
from truncreg.inference.parallel import one_thread
from truncreg.inference.sandwich import inverse, meat, sandwich
from truncreg.inputs.study import refuse_collinear
from truncreg.models.base import Cautions, sort_study
from truncreg.models.baselines import AdditiveBaselines
from truncreg.models.hypothesis import ChiSquaredTest
from truncreg.models.regression import RegressionModel
from truncreg.models.saving import public
from truncreg.models.wald import quadratic_form

if TYPE_CHECKING:
    from truncreg.models.additive_results import AdditiveHazardsResults  # noqa: F401

_LOPSIDED = 4.0
_COARSE = 0.2


@public
class AdditiveHazards(RegressionModel["AdditiveHazardsResults"]):
    """Regression on differences in hazard, for left-truncated and right-censored data.

    The hazard is a baseline plus ``exog @ params``, so a coefficient is per unit of time.

    Parameters
    ----------
    endog : Surv
        The response, with no right bound and no negative time. A negative entry counts as 0.
    exog : array_like, shape (n, p), optional
        Numeric covariates, without a constant.
    estimator : {"combined", "conditional", "pairwise", "gmm"}
        "conditional" uses the follow-up alone (Lin and Ying). "pairwise" uses the entry times
        alone, and assumes that entry does not depend on the covariates. The others use both.
    upper : float, optional
        The paper's tau. Follow-up ends there, and rows that enter later play no part.
    time_scale : "auto" or float
        For "combined": the length of time that counts as 1 when its two equations are added.
        "auto" takes the time at risk per event, which balances the two and makes the estimate
        follow any change of unit exactly. The paper's sum, with 1, depends on the unit.
    freq_weights, groups, missing
        As in :class:`CoxPH`.

    References
    ----------
    Huang, C.-Y. and Qin, J. (2013). Semiparametric estimation for the additive hazards model
    with left-truncated and right-censored data. *Biometrika* 100, 877-888.
    """

    _per_row = ("freq_weights", "groups")
    _cov_types = ("sandwich",)

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        estimator: str = "combined",
        upper: float | None = None,
        time_scale: float | str = "auto",
        freq_weights: Any = None,
        groups: Any = None,
        missing: str = "drop",
    ) -> None:
        one_of("estimator", estimator, ("combined", "conditional", "pairwise", "gmm"))
        if time_scale != "auto":
            time_scale = between("a time_scale other than 'auto'", time_scale, 0, np.inf)
        if estimator != "combined" and time_scale not in (1.0, "auto"):
            raise ValueError("time_scale is for estimator='combined'. The others need none.")
        upper = np.inf if upper is None or upper == np.inf else between("upper", upper, 0, np.inf)
        options = {"estimator": estimator, "upper": upper, "time_scale": time_scale}
        per_row = {"freq_weights": freq_weights, "groups": groups}
        super().__init__(endog, exog, missing, per_row, options)

    def _check(self) -> None:
        study, response = self._study, self._study.response
        self._refuse_right_bounds("Use CoxEM or CoxIPW.")
        if study.strata is not None or study.offset is not None:
            raise DataError("AdditiveHazards takes no strata() or offset(). CoxPH takes both.")
        if (response.time < 0).any():
            raise DataError(
                f"{response.names['time']!r} is negative in "
                f"{rows_named(response.labels, response.time < 0)}. The additive model's time "
                "starts at 0: move the origin, or correct those rows."
            )
        refuse_collinear(self._sample.exog, self._sample.stratum, self._design.names)
        wanted, (has_events, varied_entry) = self._options["estimator"], self._informative
        if wanted == "pairwise" and not varied_entry:
            raise DataError(
                "estimator='pairwise' needs covariates and entry times that differ between rows. "
                "Use estimator='conditional'."
            )
        if not has_events and not (wanted == "pairwise" or self._used == "pairwise"):
            raise DataError(
                f"{response.names['event']!r} marks no event in the follow-up used. Check its "
                "coding. With entry times alone, use estimator='pairwise'."
            )

    @cached_property
    def _knotted(self) -> tuple[Sample, np.ndarray]:
        sample = sort_study(self._study)
        knots, (entry, leave) = find_knots(sample, self._options["upper"])
        return replace(sample, extras={"entry_knot": entry, "exit_knot": leave}), knots

    @cached_property
    def _sample(self) -> Sample:
        return self._knotted[0]

    @cached_property
    def _follow_up(self) -> tuple[float, float]:
        """The time at risk and the number of events."""
        (sample, knots), upper = self._knotted, self._options["upper"]
        at_risk = knots[sample.extras["exit_knot"]] - knots[sample.extras["entry_knot"]]
        return float(sample.weights @ at_risk), float(sample.mass @ (sample.slot_time <= upper))

    @cached_property
    def _informative(self) -> tuple[bool, bool]:
        """Whether the conditional and the pairwise equation each have something to go on."""
        entry = self._sample.extras["entry_knot"][self._sample.left <= self._options["upper"]]
        return all(self._follow_up), bool(len(entry) and np.ptp(entry) and self._design.names)

    @property
    def _used(self) -> str:
        """The estimator that the data leave of the one that was asked for."""
        if not self._informative[1]:
            return "conditional"
        wanted = self._options["estimator"]
        return "pairwise" if wanted == "combined" and not self._follow_up[0] else wanted

    @cached_property
    def _unit(self) -> float:
        """A typical time, which the estimator counts as 1."""
        at_risk, events = self._follow_up
        return at_risk / events if self._informative[0] else float(np.ptp(self._knotted[1]))

    @cached_property
    def _scale(self) -> np.ndarray:
        return self._study.standard[1] * self._unit

    def _estimator(self, settings: dict[str, Any]) -> Additive:
        scale = self._options["time_scale"]
        fixed = self._used == "combined" and scale != "auto"
        knots, upper = self._knotted[1] / self._unit, self._options["upper"]
        return Additive(self._used, knots, upper, scale / self._unit if fixed else None)

    def _objective(self, params: Any) -> Objective:
        """Undo the estimator's own unit, so that the score is n times the paper's equation."""
        estimator, factor = self._estimator({}), 1.0
        if estimator.estimator in ("conditional", "combined"):
            factor = 1 / (self._unit * min(estimator.time_scale or 1.0, 1.0))
        value, score, information = super()._objective(params)
        return Objective(factor * value, factor * score, factor * information)

    def _covariance(self, fit: Any, cov_type: str) -> np.ndarray:
        if self._study.groups is not None:
            return super()._covariance(fit, cov_type)
        return sandwich(fit.information(), fit.variance())

    def _compare(self, fit: AdditiveFit) -> dict[str, Any]:
        """Test the pairwise estimate against the conditional one."""
        self._refuse_chains("The independence test")
        if not all(self._informative):
            raise EstimationError("The test needs a covariate, follow-up, and varied entry times.")
        # Each evaluation is costly on large data, where a test needs no more than this.
        control = Control(tol=1e-3) if len(fit.sample.rows) > 40_000 else Control()
        groups, parts = self._groups(fit.sample), fit.point.parts
        with np.errstate(all="ignore"), one_thread():
            fits = [
                fit
                if name == self._used
                else replace(self._estimator({}), estimator=name).fit(
                    fit.sample, control, fit.start(), parts
                )
                for name in ("conditional", "pairwise")
            ]
            if not all(one.trace.converged for one in fits):
                raise EstimationError("The pairwise estimate that the test needs is infinite.")
            if groups is None:
                covariance = sum(self._covariance(one, "sandwich") for one in fits)
            else:  # within a cluster, one row's entry may be related to another's follow-up
                first, second = (inverse(one.information()) @ one.scores() for one in fits)
                covariance = meat(second - first, fit.sample.weights, groups)
        statistic, df = quadratic_form(fits[1].params - fits[0].params, np.asarray(covariance))
        return {
            "statistic": statistic,
            "df": df,
            "params": [one.params / self._scale for one in fits],
        }

    def _baselines(self, settings: dict[str, Any]) -> AdditiveBaselines:
        standard = replace(self._standard, scale=self._scale)
        return AdditiveBaselines(standard, self._knotted[1], self._unit)

    def _takes_chains(self) -> bool:
        return self._options["estimator"] == "conditional"

    def _describe(self, fit: Any, record: dict[str, Any], cautions: Cautions) -> None:
        wanted, used, unit = self._options["estimator"], self._used, self._unit
        record["estimator"], record["counts"]["events"] = used, int(self._follow_up[1])
        if used != wanted and self._design.names:
            lack = (
                "The entry times do not vary" if used == "conditional" else "There is no follow-up"
            )
            cautions.add(f"{lack}, so the {wanted} estimator reduces to the {used} one.")
        linear, mass = fit.point.parts.conditional, fit.sample.mass
        if used != "pairwise" and (mass * (mass > 1)) @ linear.hazard > _COARSE * mass.sum():
            cautions.add(
                "Over a fifth of those at risk have the event at a typical event time. If the "
                "times were rounded that coarsely, the hazard differences are biased."
            )
        scale = self._options["time_scale"]
        if used == "combined" and scale != "auto" and abs(np.log(unit / scale)) > np.log(_LOPSIDED):
            cautions.add(
                "The combined estimator depends on the unit of time. With "
                f"{unit:.3g} units at risk per event it is nearly the "
                f"{'pairwise' if unit > scale else 'conditional'} one, which is valid but less "
                "precise. Pass time_scale='auto'."
            )
        if used == "conditional" or not fit.trace.converged:
            return
        try:
            record["independence"] = test = self._compare(fit)
        except EstimationError as error:
            if self._informative[0]:
                cautions.add(f"Whether entry depends on the covariates was not tested. {error}")
            return
        pvalue = ChiSquaredTest("", "", test["statistic"], test["df"]).pvalue
        if pvalue < 0.01:
            cautions.add(
                f"Entry seems to depend on the covariates (p = {pvalue:.2g}), which biases the "
                f"{used} estimator. Use estimator='conditional'."
            )
