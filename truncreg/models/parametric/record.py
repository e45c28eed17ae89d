"""What is saved of a parametric fit."""

from dataclasses import dataclass

import numpy as np

from truncreg.results.record import RegressionRecord
from truncreg.saving.state import Stored


@dataclass(frozen=True)
class ParametricOptions(Stored):
    """The constructor's options, checked."""

    family: str
    ancillary: str | None
    rounding: str
    step: float
    growth: float | None = None  # None if it was not stated, when origins are uniform

    @property
    def cell(self) -> float:
        """The width of a recorded time, which is 0 if times are exact."""
        return 0.0 if self.rounding == "none" else self.step


@dataclass(frozen=True, kw_only=True)
class ParametricRecord(RegressionRecord):
    """A parametric fit."""

    outside: np.ndarray  # the fitted mass before, between and after the windows
    intervals: int  # the events known only to lie in an interval
    reference: np.ndarray  # the mean of the coded covariates, and last the offset's
    origin_widths: np.ndarray | None = None  # the least and the greatest origin_window
    # The 95% limits at ``reference`` that are the profile's, worked out as the rows are removed.
    profile_limits: list[tuple[str, np.ndarray]] | None = None
