"""What is saved of a nonparametric fit."""

from dataclasses import dataclass

import numpy as np

from truncreg.curves.distribution import Causes, Distribution
from truncreg.results.record import Record
from truncreg.saving.state import Stored


@dataclass(frozen=True)
class NPMLEOptions(Stored):
    """The constructor's options, checked."""

    disconnected: str


@dataclass(frozen=True, kw_only=True)
class NPMLERecord(Record):
    """A nonparametric fit. A resample's row holds each cause's hazards at the fit's times."""

    curve: Distribution
    group_rows: np.ndarray
    causes: Causes | None = None
    has_limits: np.ndarray | None = None  # with intervals, whether each group's are valid
