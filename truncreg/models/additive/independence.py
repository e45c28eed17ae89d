"""What the data offer each of the two equations, and the test that those agree."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from truncreg.errors import EstimationError
from truncreg.estimators.additive.equations import Additive, AdditiveFit
from truncreg.estimators.additive.lin_ying import RowKnots
from truncreg.estimators.newton import Control
from truncreg.estimators.sample import Sample
from truncreg.fitting.analysis import Analysis
from truncreg.fitting.refusals import refuse_chains
from truncreg.inference.parallel import one_thread
from truncreg.inference.sandwich import inverse, sandwich
from truncreg.inference.wald import quadratic_form
from truncreg.saving.state import Stored


class FollowUp(NamedTuple):
    """What the conditional and the pairwise equation have to go on."""

    at_risk: float
    events: float
    varied_entry: bool

    @classmethod
    def of(cls, sample: Sample, knots: np.ndarray, upper: float) -> "FollowUp":
        """Measure the follow-up up to ``upper``."""
        entry = sample.values(RowKnots).entry
        leave = sample.values(RowKnots).exit
        entered = entry[sample.left <= upper]
        return cls(
            at_risk=float(sample.weights @ (knots[leave] - knots[entry])),
            events=float(sample.mass @ (sample.event_times <= upper)),
            varied_entry=bool(len(entered) and np.ptp(entered) and len(sample.exog)),
        )

    @property
    def has_events(self) -> bool:
        """Whether the conditional equation says anything."""
        return bool(self.at_risk and self.events)


@dataclass(frozen=True)
class Independence(Stored):
    """The Wald test of the pairwise estimate against the conditional one."""

    statistic: float
    df: int
    params: list[np.ndarray]  # conditional, then pairwise


def compare_equations(analysis: Analysis) -> Independence:
    """Make the two fits, reusing what the analysis has."""
    refuse_chains(analysis.study, "The independence test")
    fit = analysis.fit_as(AdditiveFit)
    estimator = analysis.estimator
    units = analysis.units
    assert isinstance(estimator, Additive)
    follow_up = FollowUp.of(fit.sample, estimator.knots, estimator.upper)
    if not (follow_up.has_events and follow_up.varied_entry):
        raise EstimationError("The test needs a covariate, follow-up, and varied entry times.")
    # Each evaluation is costly on large data, where a test needs no more than this.
    control = Control(tol=1e-3) if len(fit.sample.rows) > 40_000 else Control()

    def fit_by(name: str) -> AdditiveFit:
        if name == estimator.estimator:
            return fit
        other = replace(estimator, estimator=name)
        return other.fit(fit.sample, control, fit.start(), fit.point.parts)

    with np.errstate(all="ignore"), one_thread():
        fits = [fit_by("conditional"), fit_by("pairwise")]
        if not all(one.trace.converged for one in fits):
            raise EstimationError("The pairwise estimate that the test needs is infinite.")
        if units.clusters is None:
            first, second = (sandwich(one.information(), one.variance()) for one in fits)
            covariance = first + second
        else:  # within a cluster, one row's entry may be related to another's follow-up
            first, second = (inverse(one.information()) @ one.scores() for one in fits)
            covariance = units.meat(second - first)
    statistic, df = quadratic_form(fits[1].params - fits[0].params, covariance)
    return Independence(statistic, df, [analysis.coefficients.reported(f.params) for f in fits])
