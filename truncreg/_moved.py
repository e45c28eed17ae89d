"""Module paths that earlier releases showed, and that programs may still import from."""

import importlib
import sys

_NOW_IN = {
    "coxipw.sensitivity": "results.sensitivity",
    "dependence": "results.dependence",
    "hypothesis": "report.chi_squared",
    "likelihood_ratio": "results.likelihood_ratio",
    "prediction": "curves.prediction",
    "results": "results.regression",
    "sensitivity": "results.sensitivity",
    "standardized": "curves.standardized",
    "summary": "report.page",
}


def register() -> None:
    """Make each ``truncreg.models.<name>`` another name for the module that has its classes."""
    for name, path in _NOW_IN.items():
        module = importlib.import_module(f"truncreg.{path}")
        sys.modules[f"truncreg.models.{name}"] = module
        package, _, attribute = f"truncreg.models.{name}".rpartition(".")
        setattr(sys.modules[package], attribute, module)
