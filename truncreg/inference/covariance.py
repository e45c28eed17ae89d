"""The kinds of covariance: one class for each ``cov_type``, listed in ``KINDS``.

An ``Analytic`` kind gives the covariance of any statistic from the rows' influence on it, and a
``Refitted`` one from its value in refits. Coefficients and curves ask the same class.
"""

from typing import ClassVar, NamedTuple, Protocol

import numpy as np
import pandas as pd

from truncreg.errors import Caution
from truncreg.estimators.base import Estimator, Fit
from truncreg.estimators.ipw.published_variance import published_pieces
from truncreg.estimators.ipw.weighted import InverseWeighting, WeightedFit
from truncreg.inference.bootstrap import FEW_UNITS, Refits, Replicates, Resampling, Scheme
from truncreg.inference.sandwich import Units, inverse, sandwich
from truncreg.inference.wald import NORMAL


class Analysed(Protocol):
    """What a covariance may know of a fit."""

    @property
    def estimator(self) -> Estimator: ...

    @property
    def fit(self) -> Fit: ...

    @property
    def units(self) -> Units: ...


class Linearisation(NamedTuple):
    """The fit whose rows' influence is taken, and the units over which that is summed."""

    fit: Fit
    units: Units


class Covariance:
    """A way to measure uncertainty."""

    name: ClassVar[str]
    in_every_model: ClassVar[bool] = False  # otherwise a model names it in its _cov_types
    robust: ClassVar[bool] = True  # whether it does without the model's own information
    takes_weights: ClassVar[bool] = True  # whether it holds under sampling weights
    options: ClassVar[tuple[str, ...]] = ()  # the fields of Resampling that it uses

    def degrees_of_freedom(self, analysis: Analysed) -> float:
        """Return those of every interval and test, or raise if the data do not suit this kind."""
        return NORMAL

    def linearisation(self, analysis: Analysed) -> Linearisation:
        """Return what analytic errors are worked out from. The fit must keep its event times."""
        return Linearisation(analysis.fit, analysis.units)


class NoCovariance(Covariance):
    """Estimates alone."""

    name = "none"
    in_every_model = True
    robust = False


class Analytic(Covariance):
    """A covariance that needs no refits."""

    def of_coefficients(self, analysis: Analysed) -> np.ndarray:
        """Return it on the estimator's scale, given a fit as ``linearisation`` left it."""
        raise NotImplementedError


class Nonrobust(Analytic):
    """The inverse of the information."""

    name = "nonrobust"
    robust = False
    takes_weights = False

    def of_coefficients(self, analysis: Analysed) -> np.ndarray:
        return inverse(analysis.fit.information())


class Sandwich(Analytic):
    """The sum of the squares of the units' influence."""

    name = "sandwich"

    def of_coefficients(self, analysis: Analysed) -> np.ndarray:
        variance = analysis.units.meat(analysis.fit.scores())
        return sandwich(analysis.fit.information(), variance)


class Published(Analytic):
    """Web Appendix B of Vakulenko-Lagun et al. (2020), for their weighted estimator."""

    name = "published"
    takes_weights = False

    def of_coefficients(self, analysis: Analysed) -> np.ndarray:
        assert isinstance(analysis.fit, WeightedFit)
        assert isinstance(analysis.estimator, InverseWeighting)
        information, scores = published_pieces(analysis.fit, analysis.estimator.origin)
        return sandwich(information, analysis.units.meat(scores))


class Refitted(Covariance):
    """The spread of a statistic over refits to reweighted rows."""

    options: ClassVar[tuple[str, ...]] = ("progress",)

    def refits(self, analysis: Analysed, resampling: Resampling) -> Refits:
        """Say how many refits there are, and what weights the rows have in each."""
        raise NotImplementedError

    def few_units_warning(self, analysis: Analysed) -> Caution | None:
        """Speak if the data give these refits too little to work with."""
        return None

    def inflation(self, count: int) -> float:
        """Return a statistic's variance as a multiple of its sample variance in so many refits."""
        return 1.0

    def covariance(self, replicates: Replicates) -> np.ndarray:
        """Return the covariance of some statistics."""
        return replicates.covariance() * self.inflation(len(replicates.values))

    def standard_errors(self, values: np.ndarray, skip_nan: bool = False) -> np.ndarray:
        """Return those of some statistics, from their (refits, k) values."""
        spread = pd.DataFrame(values).std(skipna=skip_nan).to_numpy()
        return spread * np.sqrt(self.inflation(len(values)))


class Bootstrap(Refitted):
    """Refits to subjects or clusters that are drawn with replacement."""

    name = "bootstrap"
    in_every_model = True
    options = ("n_boot", "rng", "progress")

    def refits(self, analysis: Analysed, resampling: Resampling) -> Refits:
        return Scheme(analysis.fit.sample, analysis.units.clusters).refits(resampling)

    def few_units_warning(self, analysis: Analysed) -> Caution | None:
        scheme = Scheme(analysis.fit.sample, analysis.units.clusters)
        if scheme.typical_size >= FEW_UNITS:
            return None
        text = (
            "The bootstrap has fewer than 10 subjects or clusters to draw from in a typical "
            "stratum, so its standard errors are unreliable."
        )
        if scheme.cluster is None:
            text += " For matched sets, add a cluster() term for the set."
        return Caution("small-bootstrap", text)


NONE = NoCovariance()
NONROBUST = Nonrobust()
SANDWICH = Sandwich()
BOOTSTRAP = Bootstrap()

KINDS: dict[str, Covariance] = {
    kind.name: kind
    for kind in (
        NONROBUST,
        SANDWICH,
        Published(),
        BOOTSTRAP,
        NONE,
    )
}
