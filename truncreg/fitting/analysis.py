"""One estimator on one study. This is all that results and curves know of the rows."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from truncreg.errors import Caution
from truncreg.estimators.base import Estimator, Fit, Start
from truncreg.estimators.blocks import DisconnectedError
from truncreg.estimators.far_values import FarValueError, fit_despite_far_values
from truncreg.estimators.newton import Control, UnidentifiedError
from truncreg.estimators.sample import Sample
from truncreg.estimators.warm_start import warm_start
from truncreg.fitting.refusals import in_callers_names
from truncreg.fitting.scaling import Coefficients, Scaling
from truncreg.fitting.settings import Settings
from truncreg.inference.bootstrap import (
    FEW_UNITS,
    Replicates,
    Resampling,
    Scheme,
    Statistic,
    bootstrap,
    fitted_params,
)
from truncreg.inference.parallel import one_thread
from truncreg.inference.sandwich import Units
from truncreg.inputs.study import Study

_TOO_MANY_FAILURES = 0.05
F = TypeVar("F", bound=Fit)


def units_of(study: Study, sample: Sample) -> Units:
    """Return the independent units among some sorted rows of a study."""
    clusters = None if study.groups is None else study.groups[sample.rows]
    return Units(sample.weights, clusters, sample.weight_each)


def estimate(
    study: Study, sample: Sample, estimator: Estimator, settings: Settings, start: Start | None
) -> Fit:
    """Run an estimator, and put its refusals in the caller's own names."""
    try:
        # A step that overflows is rejected and halved, so NumPy need not warn of it.
        with np.errstate(all="ignore"), one_thread():
            start = warm_start(estimator, sample) if start is None else start
            control = Control(settings.maxiter, settings.tol)
            return fit_despite_far_values(estimator, sample, control, start)
    except (UnidentifiedError, DisconnectedError, FarValueError) as error:
        raise in_callers_names(study, error) from None


@dataclass(frozen=True)
class Analysis:
    """A fit, with what it takes to read it in the caller's terms and to repeat it."""

    study: Study
    scaling: Scaling
    coefficients: Coefficients
    estimator: Estimator
    settings: Settings
    fit: Fit
    is_merged: bool = False  # whether the study holds the caller's distinct rows, with counts

    def fit_as(self, kind: type[F]) -> F:
        """Return the fit, for code that knows which estimator made it."""
        assert isinstance(self.fit, kind)
        return self.fit

    @property
    def units(self) -> Units:
        """The fit's independent rows or clusters."""
        return units_of(self.study, self.fit.sample)

    @property
    def robust(self) -> bool:
        """Whether a test should use the scores' own variance, in place of the information."""
        by_design = self.study.groups is not None or self.study.sampling is not None
        return by_design or self.settings.cov_type in ("sandwich", "bootstrap")

    def by_row(self, values: np.ndarray) -> tuple[np.ndarray, pd.Index]:
        """Put values over the fit's sorted rows, on the last axis, in the caller's order."""
        rows = self.fit.sample.rows
        order = np.argsort(rows)
        return values[..., order], self.study.labels[rows[order]]

    def resample(
        self,
        resampling: Resampling,
        statistic: Statistic = fitted_params,
        quiet: bool = False,
    ) -> Replicates:
        """Bootstrap a statistic of the fit, and warn if the resamples cannot be trusted.

        A fit asks for ``quiet``, since it gives the same warnings as notices, and records them.
        """
        scheme = Scheme(self.fit.sample, self.units.clusters)
        if not quiet and (caution := self.small_bootstrap_warning()):
            caution.warn()
        control = Control(self.settings.maxiter, self.settings.tol, on_trust=True)
        replicates = bootstrap(self.estimator, self.fit, control, scheme, resampling, statistic)
        if not quiet and (caution := failures_warning(replicates.failed, resampling.n_boot)):
            caution.warn()
        return replicates

    def small_bootstrap_warning(self) -> Caution | None:
        """Speak if a typical stratum has few units to resample."""
        scheme = Scheme(self.fit.sample, self.units.clusters)
        if scheme.typical_size >= FEW_UNITS:
            return None
        text = (
            "The bootstrap has fewer than 10 subjects or clusters to draw from in a typical "
            "stratum, so its standard errors are unreliable."
        )
        if scheme.unit is None:
            text += " For matched sets, add a cluster() term for the set."
        return Caution("small-bootstrap", text)


def failures_warning(failed: int, n_boot: int) -> Caution | None:
    """Speak if many resamples could not be fitted."""
    if failed <= _TOO_MANY_FAILURES * n_boot:
        return None
    return Caution(
        "failed-resamples",
        f"{failed:,} of {n_boot:,} resamples could not be fitted. "
        "The intervals rest on the others, and are probably too narrow.",
    )
