"""One saved file per format version. `python -m tests.saved` writes a new version's file."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import truncreg as tr
from tests.samples import truncated

HERE = Path(__file__).parent
TERMS = "bs(x, df=3) + C(site, Sum) + scale(o):b"
BOOTSTRAP = {"cov_type": "bootstrap", "n_boot": 10, "rng": 1}
MODELS = {
    "CoxPH": (f"Surv(time, left) ~ {TERMS} + strata(g) + offset(o) + cluster(id)", {}),
    "CoxEM": (f"Surv(time, left, right) ~ {TERMS}", BOOTSTRAP),
    "CoxIPW": (f"Surv(time, left, right) ~ {TERMS} + strata(g)", {}),
    "FineGray": (f"Surv(time, left, right, cause=id % 2 + 1) ~ {TERMS} + strata(g)", {}),
    "AdditiveHazards": (f"Surv(time, left) ~ {TERMS}", {}),
    "TransformationCox": (f"Surv(time, left) ~ {TERMS}", BOOTSTRAP),
    "NPMLE": ("Surv(time, left, right) ~ g", BOOTSTRAP),
    "ParametricPH": (f"Surv(time, left, right) ~ {TERMS} + offset(o) + cluster(id)", {}),
    "ParametricAFT": (f"Surv(time, left, right, until=time + 0.1) ~ {TERMS}", BOOTSTRAP),
}
OPTIONS = {
    "FineGray": {"cause": 1, "selection_by": "b"},
    "ParametricAFT": {"ancillary": "site + center(x)", "rounding": "floor", "step": 0.05},
}
NEW = pd.DataFrame({"x": [0.1, -0.4], "site": ["a", "c"], "o": [0.2, 0.0], "b": 1, "g": [0, 1]})


def data():
    return truncated(1, 120, grid=0.05).assign(site=list("abc") * 40)


def fit(name):
    formula, options = MODELS[name]
    with warnings.catch_warnings(action="ignore", category=tr.TruncationWarning):
        own = OPTIONS.get(name, {})
        return (
            getattr(tr, name).from_formula(formula, data(), freq_weights="w", **own).fit(**options)
        )


def numbers(result):
    """Everything that a result computes, in one vector."""
    if isinstance(result, tr.NPMLEResults):
        parts = [result.summary_frame([0.5, 1.0]), result.quantile(), result.bounds_distribution]
        return np.concatenate([np.ravel(part) for part in parts])
    if isinstance(result, tr.FineGrayResults):
        curves = result.absolute_risk(NEW, [0.5, 1.0]).summary_frame()[["risk", "se"]]
    else:
        curves = result.predict_survival(NEW, [0.5, 1.0])
    parts = [
        getattr(result, "latent_left", []),
        getattr(result, "selection_probabilities", []),
        result.params,
        result.cov_params(),
        result.predict(),
        curves,
        result.baseline_cumulative_hazard,
        result.wald_test_terms().table,
        result.t_test_pairwise("C(site, Sum)").result_frame.z,
        result.model.loglike(result.params),
        [] if result.bootstrap_params is None else result.bootstrap_params,
    ]
    return np.concatenate([np.ravel(part) for part in parts])
