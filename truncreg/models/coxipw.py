"""Cox regression weighted by the inverse selection probability."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from truncreg.errors import DataError, EstimationError, between, one_of, rows_named, warn
from truncreg.estimators.base import Fit
from truncreg.estimators.ipw import InverseWeighting
from truncreg.estimators.kendall import covariate_test
from truncreg.estimators.published_variance import published_pieces
from truncreg.estimators.sample import Sample
from truncreg.estimators.selection import right_bound_ranks
from truncreg.inference.bootstrap import Resampling
from truncreg.inference.sandwich import meat, sandwich, weight_summary
from truncreg.inputs.study import Study
from truncreg.models.base import Cautions, sort_study
from truncreg.models.baselines import CoxBaselines
from truncreg.models.cox import TIES, WEIGHTINGS, CoxModel, CoxResults
from truncreg.models.saving import public
from truncreg.models.sensitivity import Sensitivity, as_tail_mass

_FROM_RIGHT_BOUNDS = ("fleming-harrington", "nelson-aalen")
_ESTIMATED = ("auto", "npmle", *_FROM_RIGHT_BOUNDS)
_SCREENED_ROWS, _SCREENED_COLUMNS = 500, 10


def _is_known(selection: Any) -> bool:
    return not (isinstance(selection, str) and selection in _ESTIMATED)


def _dependence_pvalue(sample: Sample) -> float:
    """Screen the bounds against the first covariates, on few enough rows to cost little."""
    stride = -(-len(sample.rows) // _SCREENED_ROWS)
    if stride > 1:
        kept = np.zeros(len(sample.rows))
        kept[::stride] = sample.weights[::stride]
        sample = sample.reweighted(kept)
    try:
        statistic, df = covariate_test(replace(sample, exog=sample.exog[:_SCREENED_COLUMNS]))
    except (DataError, EstimationError):  # no covariate, no bound that varies, or too few pairs
        return np.nan
    return float(special.chdtrc(df, statistic))


@public
class CoxIPW(CoxModel["CoxIPWResults"]):
    """Cox regression weighted by the inverse of each time's chance of being seen.

    It is for left, right or double truncation that is independent of both the event time and
    the covariates.

    Parameters
    ----------
    endog : Surv
        The response, without censoring.
    exog : array_like, shape (n, p), optional
        Numeric covariates, without a constant.
    ties : {"efron", "breslow"}
        The rule for tied event times.
    weighting : {"stabilized", "unstabilized"}
        Weight the risk sets alone (IPW-S), or the events too (IPW-NS), which is more variable.
    selection : {"auto", "npmle", "fleming-harrington", "nelson-aalen"}, array_like or str
        How the selection probabilities are estimated. "auto" is "fleming-harrington" under right
        truncation alone and "npmle" otherwise. "nelson-aalen" is the paper's, which is biased
        when bounds are tied. An array or a column name gives known probabilities, which are
        used in place of the bounds.
    tail_mass : float
        The share, at zero covariates, whose time lies beyond every right bound. Above 0 this
        gives IPW-SA or IPW-NSA.
    max_weight : float, optional
        A cap on the inverse probabilities, which trades bias for stability.
    disconnected : {"trim", "raise"}
        As in :class:`CoxEM`. It applies to NPMLE weights.
    freq_weights, groups, strata, offset, missing
        As in :class:`CoxPH`.

    Notes
    -----
    The default covariance, "sandwich", is the infinitesimal jackknife of the whole procedure,
    weights included. ``fit(cov_type="published")`` is Web Appendix B of Vakulenko-Lagun et al.
    It changes when a constant is added to a covariate, and is only for reproducing that paper.
    A bootstrap estimates the weights afresh in each resample.

    References
    ----------
    Mandel, M., de Uña-Álvarez, J., Simon, D. K. and Betensky, R. A. (2018). Inverse probability
    weighted Cox regression for doubly truncated data. *Biometrics* 74, 481-487.

    Vakulenko-Lagun, B., Mandel, M. and Betensky, R. A. (2019). Supporting information for
    Inverse probability weighting methods for Cox regression with right-truncated data.
    """

    _cov_types = ("sandwich", "published")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        ties: str = "efron",
        weighting: str = "stabilized",
        selection: Any = "auto",
        tail_mass: float = 0,
        max_weight: float | None = None,
        disconnected: str = "trim",
        freq_weights: Any = None,
        groups: Any = None,
        strata: Any = None,
        offset: Any = None,
        missing: str = "drop",
    ) -> None:
        per_row = dict(zip(self._per_row, (freq_weights, groups, strata, offset), strict=True))
        if selection is None:
            one_of("selection", selection, _ESTIMATED)
        if _is_known(selection):
            per_row["selection"] = selection
        known = _is_known(selection) or (isinstance(endog, Study) and "selection" in endog.extras)
        options = {
            "ties": one_of("ties", ties, TIES),
            "weighting": one_of("weighting", weighting, WEIGHTINGS),
            "selection": "known" if known else selection,
            "tail_mass": as_tail_mass(tail_mass),
            "max_weight": None
            if max_weight is None
            else between("max_weight", max_weight, 1, np.inf),
            "disconnected": one_of("disconnected", disconnected, ("trim", "raise")),
        }
        super().__init__(endog, exog, missing, per_row, options)

    @classmethod
    def _take_per_row(cls, options: dict[str, Any]) -> dict[str, Any]:
        per_row = super()._take_per_row(options)
        if options.get("selection") is not None and _is_known(options["selection"]):
            per_row["selection"] = options.pop("selection")
        return per_row

    @cached_property
    def _sample(self) -> Sample:
        sample = sort_study(self._study)
        if self._selection({}) in _FROM_RIGHT_BOUNDS:
            return replace(sample, extras={"right_rank": right_bound_ranks(sample)})
        return sample

    def _selection(self, settings: dict[str, Any]) -> str:
        """Say what "auto" means for a fit. The paper's covariance is for the paper's weights."""
        if "selection" in settings or self._options["selection"] != "auto":
            return settings.get("selection", self._options["selection"])
        if self._study.response.truncation not in ("right", "none"):
            return "npmle"
        return "nelson-aalen" if settings.get("cov_type") == "published" else "fleming-harrington"

    def _check(self) -> None:
        response, options = self._study.response, self._options
        if not response.event.all():
            raise DataError(
                f"CoxIPW takes no censoring, and {response.names['event']!r} marks "
                f"{rows_named(response.labels, response.event == 0)} as censored. Use CoxPH."
            )
        super()._check()
        sample = self._sample
        if options["selection"] == "known":
            self._check_known(sample)
        late = sample.start > sample.edges[sample.stratum]
        if options["selection"] in _FROM_RIGHT_BOUNDS and late.any():
            raise DataError(
                f"selection={options['selection']!r} is for right truncation alone, and would "
                f"ignore the left bound {response.names['left']!r}. Use selection='npmle'."
            )
        self._check_tail_mass(options["tail_mass"])

    def _check_tail_mass(self, tail_mass: float) -> None:
        if tail_mass and self._options["selection"] != "known" and not self._sample.right_truncated:
            raise DataError("tail_mass is the share beyond every right bound, but there is none.")

    def _check_known(self, sample: Sample) -> None:
        given = self._study.extras["selection"]
        bad = ~((given > 0) & (given <= 1))
        if bad.any():
            raise DataError(
                f"selection must hold probabilities above 0 and at most 1, and does not in "
                f"{rows_named(self._study.labels, bad)}. Pass probabilities, not their inverses."
            )
        given = sample.extras["selection"]
        differ = (np.diff(sample.stop) == 0) & ~np.isclose(given[1:], given[:-1], atol=0)
        if differ.any() and self._options["weighting"] == "stabilized":
            warn(
                "Rows with equal times have different selection probabilities. Stabilized weights "
                "need them to depend on the time alone: use weighting='unstabilized'."
            )

    def _estimator(self, settings: dict[str, Any]) -> InverseWeighting:
        return InverseWeighting(
            **self._options | {"selection": self._selection(settings)},
            origin=self._standard.centre / self._scale[:, None],
            offset_origin=self._standard.offset,
        )

    def _covariance(self, fit: Any, cov_type: str) -> np.ndarray:
        if cov_type != "published":
            return super()._covariance(fit, cov_type)
        information, scores = published_pieces(fit, self._estimator({}).origin)
        return sandwich(information, meat(scores, fit.sample.weights, self._groups(fit.sample)))

    def _diagnosis(self, fit: Fit) -> str:
        if fit.trace.outcome == "no root":
            return f"The equation has no root at tail_mass={self._options['tail_mass']:g}."
        return super()._diagnosis(fit)

    def _describe(self, fit: Any, record: dict[str, Any], cautions: Cautions) -> None:
        sample, probability = fit.sample, fit.selection.probability
        effective, complaint = weight_summary(sample.weights, fit.inverse)
        record["weights"] = {
            "smallest": float(probability.min()),
            "effective": effective,
            "capped": int(sample.weights @ (fit.inverse < 1 / probability)),
        }
        if complaint:
            cautions.add(f"{complaint} Compare with CoxEM, or set max_weight.")
        if self._options["selection"] == "known":
            if record["truncation"] != "none":
                cautions.add(
                    "The bounds go unused: the known selection probabilities take their place, "
                    "and must already allow for the truncation. Leave the bounds out of Surv, or "
                    "leave out selection= to estimate the probabilities from them."
                )
            return
        if not self._options["tail_mass"]:
            remedy = "To see how much that matters, call sensitivity([0, 0.1, 0.3]) on the result."
            remedy = remedy if self._design.names else "Assume a share for them with tail_mass=."
            self._check_positivity(sample, cautions, remedy)
        if self._study.groups is None:
            pvalue = _dependence_pvalue(sample)
            if pvalue < 0.001:
                cautions.add(
                    f"The bounds seem to depend on the covariates (p = {pvalue:.1g}), which "
                    "biases a weighted fit. Use CoxEM."
                )

    def _baselines(self, settings: dict[str, Any]) -> CoxBaselines:
        return replace(super()._baselines(settings), zero_tail=not self._options["tail_mass"])

    def _run(self, settings: dict[str, Any], resampling: Resampling) -> tuple[dict[str, Any], Fit]:
        plain = {"weighting": "stabilized", "selection": "nelson-aalen", "max_weight": None}
        settings["selection"] = self._selection(settings)
        used = self._options | {"selection": settings["selection"]}
        is_plain = plain.items() <= used.items() and not self._options["tail_mass"]
        if settings["cov_type"] == "published" and not is_plain:
            raise ValueError(
                "cov_type='published' is for right truncation alone, with stabilized Nelson-Aalen "
                "weights and no tail_mass or max_weight. Use cov_type='sandwich'."
            )
        return super()._run(settings, resampling)


@public
class CoxIPWResults(CoxResults):
    """The fit of a :class:`CoxIPW` model. It has no likelihood, and so no ``llf``."""

    _model_class = CoxIPW
    _title = "Cox regression with inverse probability weights (CoxIPW)"

    @property
    def selection_probabilities(self) -> pd.Series:
        """Each row's chance of being seen, given its time. No cap is applied here."""
        return pd.Series(
            *self._by_row(self._fit.selection.probability), name="selection_probability"
        )

    @property
    def effective_sample_size(self) -> float:
        """The squared sum of the weights over their sum of squares."""
        return float(self._record["weights"]["effective"])

    def sensitivity(
        self, tail_mass: Any, *, n_jobs: int | None = None, progress: bool | None = None
    ) -> Sensitivity:
        """Refit along a grid of values for the share that no window can see.

        Parameters
        ----------
        tail_mass : array_like
            Values in [0, 1), each the share at zero covariates.
        n_jobs, progress
            As in :meth:`CoxPH.fit`, over the grid.

        Returns
        -------
        Sensitivity
            Its intervals are of this fit's ``cov_type``, with "sandwich" for "published".
        """
        return Sensitivity(self, tail_mass, n_jobs, progress)

    def _own_facts(self) -> list[tuple[str, str]]:
        options, weights = self.model._options, self._record["weights"]
        facts = [
            ("Weighting", options["weighting"]),
            ("Selection", self.model._selection(self._record["settings"])),
            ("Smallest prob.", f"{weights['smallest']:.3g}"),
            ("Effective size", f"{weights['effective']:,.1f}"),
            *super()._own_facts(),
            ("Tail mass", f"{options['tail_mass']:g}"),
        ]
        if options["max_weight"] is not None:
            facts.append(
                ("Largest weight", f"{options['max_weight']:g} ({weights['capped']:,} capped)")
            )
        return facts

    def _assumptions(self) -> str:
        options = self.model._options
        windows = "windows independent of time and covariates"
        windows = (
            "the given selection probabilities" if options["selection"] == "known" else windows
        )
        tail = (
            "the given tail mass" if options["tail_mass"] else "every time can be seen (positivity)"
        )
        return f"proportional hazards; {windows}; {tail}"

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if self.cov_type == "published":
            notes.append("These standard errors depend on where the covariates have their zero.")
        return notes
