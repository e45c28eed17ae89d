"""Survival regression for left, right and doubly truncated data."""

from truncreg import datasets, simulate
from truncreg.errors import DataError, EstimationError, TruncationWarning
from truncreg.inputs.surv import Surv
from truncreg.models.coxem import CoxEM, CoxEMResults
from truncreg.models.coxph import CoxPH, CoxPHResults

__version__ = "0.1.0"

__all__ = [
    "CoxEM",
    "CoxEMResults",
    "CoxPH",
    "CoxPHResults",
    "DataError",
    "EstimationError",
    "Surv",
    "TruncationWarning",
    "datasets",
    "simulate",
]
