"""Module paths that the first release showed, and that programs may still import from."""

import importlib
import sys

from truncreg import models

_NOW_IN = {
    "dependence": "results.dependence",
    "hypothesis": "report.chi_squared",
    "likelihood_ratio": "results.likelihood_ratio",
    "prediction": "curves.prediction",
    "results": "results.regression",
    "sensitivity": "models.coxipw.sensitivity",
    "standardized": "curves.standardized",
    "summary": "report.page",
}


def register() -> None:
    """Make each ``truncreg.models.<name>`` another name for the module that has its classes."""
    for name, path in _NOW_IN.items():
        module = importlib.import_module(f"truncreg.{path}")
        sys.modules[f"truncreg.models.{name}"] = module
        setattr(models, name, module)
