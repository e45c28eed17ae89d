"""Survival regression for left, right and doubly truncated data."""

from truncreg import datasets, simulate
from truncreg.errors import DataError, EstimationError, TruncationWarning
from truncreg.inputs.surv import Surv
from truncreg.models.additive import AdditiveHazards
from truncreg.models.additive_results import AdditiveHazardsResults
from truncreg.models.coxem import CoxEM, CoxEMResults
from truncreg.models.coxipw import CoxIPW, CoxIPWResults
from truncreg.models.coxph import CoxPH, CoxPHResults
from truncreg.models.hypothesis import ChiSquaredTest
from truncreg.models.npmle import NPMLE
from truncreg.models.npmle_results import NPMLEResults

__version__ = "0.1.0"

__all__ = [
    "NPMLE",
    "AdditiveHazards",
    "AdditiveHazardsResults",
    "ChiSquaredTest",
    "CoxEM",
    "CoxEMResults",
    "CoxIPW",
    "CoxIPWResults",
    "CoxPH",
    "CoxPHResults",
    "DataError",
    "EstimationError",
    "NPMLEResults",
    "Surv",
    "TruncationWarning",
    "datasets",
    "simulate",
]
