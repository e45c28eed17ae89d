"""Survival regression for left, right and doubly truncated data."""

from truncreg import datasets, simulate
from truncreg.diagnostics.compare import Comparison, compare
from truncreg.diagnostics.diagnose import Diagnosis, diagnose
from truncreg.diagnostics.groups import GroupTest, compare_groups
from truncreg.diagnostics.kendall import KendallTest, kendall_test
from truncreg.errors import DataError, EstimationError, TruncationWarning
from truncreg.inputs.surv import Surv
from truncreg.models.additive import AdditiveHazards
from truncreg.models.additive_results import AdditiveHazardsResults
from truncreg.models.coxem import CoxEM, CoxEMResults
from truncreg.models.coxipw import CoxIPW, CoxIPWResults
from truncreg.models.coxph import CoxPH, CoxPHResults
from truncreg.models.dependence import DependenceTest
from truncreg.models.hypothesis import ChiSquaredTest
from truncreg.models.npmle import NPMLE
from truncreg.models.npmle_results import NPMLEResults
from truncreg.models.transformation import TransformationCox
from truncreg.models.transformation_results import TransformationCoxResults

__version__ = "0.1.0"

__all__ = [
    "NPMLE",
    "AdditiveHazards",
    "AdditiveHazardsResults",
    "ChiSquaredTest",
    "Comparison",
    "CoxEM",
    "CoxEMResults",
    "CoxIPW",
    "CoxIPWResults",
    "CoxPH",
    "CoxPHResults",
    "DataError",
    "DependenceTest",
    "Diagnosis",
    "EstimationError",
    "GroupTest",
    "KendallTest",
    "NPMLEResults",
    "Surv",
    "TransformationCox",
    "TransformationCoxResults",
    "TruncationWarning",
    "compare",
    "compare_groups",
    "datasets",
    "diagnose",
    "kendall_test",
    "simulate",
]
