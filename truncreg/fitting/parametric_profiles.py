"""The profiles of a parametric fit's coefficients and quantities, and where Wald's limits fail."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from truncreg.estimators.parametric.fit import ParametricFit
from truncreg.estimators.parametric.profile import ProfiledSearch
from truncreg.estimators.parametric.quantity_profile import AtRow, ProfiledQuantity, Target
from truncreg.estimators.parametric.search import Search
from truncreg.estimators.profiled import Profiled
from truncreg.fitting.analysis import Analysis
from truncreg.fitting.profiles import robust_covariance
from truncreg.inference.profile import (
    Profile,
    design_factor,
    least_certain,
    profile_margins,
    side_twice_as_far,
)

# Wald misleads if the root of the deviance at one of its limits is off by this share of z. At the
# 95% level, that limit is then missed in 4.8% of samples or in 1.2%, and not in 2.5%.
_MISLEADING = 0.15
_FEW_ROWS = 8


class RowProfile(NamedTuple):
    """The likelihood of one quantity at one row, and the threshold for its limits."""

    row: AtRow
    target: Target
    likelihood: Profiled
    combination: np.ndarray
    z: float

    def wald_misleads(self) -> bool:
        """Judge by the likelihood at the two Wald limits."""
        if self._reaches_infinity():
            return True
        for side in (1, -1):
            excess = Profile(self.likelihood, self.combination, side, self.z).excess(self.z)
            if not abs(excess) < _MISLEADING * self.z:
                return True
        return False

    def margins(self, name: str) -> np.ndarray:
        """Return what to add to u for its two limits."""
        open_side = int(self._reaches_infinity())
        return profile_margins(self.likelihood, self.combination, self.z, name, open_side)

    def _reaches_infinity(self) -> bool:
        """Say whether s may cross zero, past which a log-logistic or Gompertz mean is infinite."""
        row = self.row
        crossed = -1e-9 * row.s
        if not np.isinf(self.target.quantity(row.m, crossed)[0]):
            return False
        likelihood = ProfiledSearch(Search(row.likelihood, None), row.params)
        split = row.likelihood.layout.split
        second = np.eye(len(row.params))[split]
        profile = Profile(likelihood, second, -int(np.sign(row.s[0])), self.z)
        return profile.excess(abs(row.params[split]) / profile.se) < 0


class ParametricProfiles:
    """Sets up the profiles of one converged fit."""

    def __init__(self, analysis: Analysis, reported: np.ndarray | None = None) -> None:
        self.reported = reported  # the fit's own covariance
        self.analysis = analysis
        self.fit = analysis.fit_as(ParametricFit)

    @cached_property
    def _covariance(self) -> np.ndarray:
        return robust_covariance(self.analysis, self.reported)

    @cached_property
    def _combinations(self) -> np.ndarray:
        """The reported coefficients, in terms of the estimator's."""
        reported = self.analysis.coefficients.reported
        units = np.eye(len(self.fit.params))
        return np.column_stack([reported(unit) - reported(0 * unit) for unit in units])

    def of_coefficient(self, k: int, z: float) -> tuple[Profiled, np.ndarray, float]:
        """Return a coefficient's likelihood, its combination, and the threshold for its limits."""
        combination = self._combinations[k]
        search = self.fit.search
        if combination[0] != 0:  # the intercept itself can be held only in the natural parameters
            search = replace(search, typical=None)
        z *= design_factor(self.fit.information(), self._covariance, combination)
        return ProfiledSearch(search, self.fit.params), combination, z

    def short_wald_limit(self, z: float) -> tuple[int, int] | None:
        """Return a coefficient and a side on which the profile reaches twice as far as Wald.

        Only the few least certain coefficients are tried.
        """
        rows = self._combinations
        variances = np.diag(rows @ self._covariance @ rows.T)
        margins = z * np.sqrt(variances) / np.abs(rows).max(axis=1)
        tried = np.flatnonzero(self._rests_on_many())
        sample = self.fit.sample
        for k in tried[least_certain(margins[tried], sample.counts @ sample.event)]:
            if side := side_twice_as_far(*self.of_coefficient(k, z)):
                return int(k), side
        return None

    def _rests_on_many(self) -> np.ndarray:
        """Mark the coefficients that no outliers rule. Those bend a profile, yet Wald covers."""
        sample = self.fit.sample
        squares = self.fit.search.likelihood.layout.columns(sample.exog) ** 2
        effective = (squares @ sample.counts) ** 2 / (squares**2 @ sample.counts)
        return effective >= _FEW_ROWS

    def at(self, target: Target, exog: np.ndarray, offset: float, z: float) -> RowProfile:
        """Return a quantity's profile at one row, which is on the caller's scale."""
        scaling = self.analysis.scaling
        exog = (exog - scaling.centre[:, 0]) / scaling.scale
        row = AtRow(self.fit, exog, offset - scaling.offset[0])
        gradient = row.gradient(target)
        z *= design_factor(self.fit.information(), self._covariance, gradient @ row.matrix)
        if gradient[0] == 0:  # a shape, whose u is linear in s
            likelihood = ProfiledSearch(Search(row.likelihood, None), row.params)
            return RowProfile(row, target, likelihood, gradient, z)
        return RowProfile(row, target, ProfiledQuantity(row, target), np.eye(len(gradient))[0], z)
